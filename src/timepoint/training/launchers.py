"""Under torchrun or SLURM: train one model, and the one that the user named."""

import os
import warnings
from pathlib import Path

from lightning import Trainer
from lightning.pytorch.trainer.connectors.checkpoint_connector import _CheckpointConnector


def torchrun_layout() -> dict[str, int]:
    """The trainer's settings that make torchrun's processes train together."""
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        return {}
    devices = int(os.environ["LOCAL_WORLD_SIZE"])
    return {"devices": devices, "num_nodes": int(os.environ["WORLD_SIZE"]) // devices}


def require_one_model(trainer: Trainer) -> None:
    name = "WORLD_SIZE" if torchrun_layout() else "SLURM_STEP_NUM_TASKS"
    launched = int(os.environ.get(name, 1))
    if launched > 1 and launched != trainer.num_devices * trainer.num_nodes:
        raise ValueError(
            f"{launched} processes were launched, but trainer.devices and trainer.num_nodes make "
            f"{trainer.num_devices * trainer.num_nodes}, so each would train alone: set those to match"
        )


class _NamedCheckpointsOnly(_CheckpointConnector):
    @property
    def _hpc_resume_path(self) -> None:
        if found := super()._hpc_resume_path:
            warnings.warn(f"{Path(found).name} is not used: to resume from it, give --ckpt_path")


def ignore_stray_checkpoints(trainer: Trainer) -> None:
    """Under SLURM, Lightning loads any `hpc_ckpt_*` file that it finds, and has no option against that."""
    trainer._checkpoint_connector = _NamedCheckpointsOnly(trainer)
