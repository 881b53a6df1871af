"""Our only uses of Lightning's private members, where nothing public serves.

They are why `pyproject.toml` allows only the minor version of Lightning that the tests have run on.
"""

import warnings
from pathlib import Path

from lightning import Trainer
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.trainer.connectors.checkpoint_connector import _CheckpointConnector


class ConfigOnlyCLI(LightningCLI):
    """Takes its settings from configs and flags alone."""

    def _parse_ckpt_path(self) -> None:
        """Lightning's lets a checkpoint's hyperparameters beat the flags, and imports a class from them."""

    def config_text(self) -> str:
        """Every setting of the subcommand, as a config."""
        return self._parser(self.subcommand).dump(self.config[self.subcommand], skip_none=False)


class _NamedCheckpointsOnly(_CheckpointConnector):
    @property
    def _hpc_resume_path(self) -> None:
        if found := super()._hpc_resume_path:
            warnings.warn(f"{Path(found).name} is not used: to resume from it, give --ckpt_path")


def ignore_stray_checkpoints(trainer: Trainer) -> None:
    """Under SLURM, Lightning loads any `hpc_ckpt_*` file that it finds, and has no option against that."""
    trainer._checkpoint_connector = _NamedCheckpointsOnly(trainer)
