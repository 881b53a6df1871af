"""The callback that fills a run's folder, and saves before a signal ends the run."""

import signal
import sys
from pathlib import Path
from typing import Any

import yaml
from lightning import Callback, LightningModule, Trainer

from timepoint.evaluation.dashboard import WandbOptions
from timepoint.network.weights import Weights, save_weights
from timepoint.storage.atomic import write_atomically
from timepoint.training.logger import RunLogger
from timepoint.training.reporting import ReportingModule
from timepoint.training.run_folder import CONFIG, LAST_CHECKPOINT, MODEL, RunFolder


class Stopped(BaseException):
    """A signal ended the run, after its checkpoint was saved."""

    def __init__(self, signal_number: int, step: int) -> None:
        super().__init__(
            f"{signal.Signals(signal_number).name} stopped the run at step {step}, which is saved"
        )
        self.exit_status = 128 + signal_number


class RunKeeper(Callback):
    """Keeps the config, the last checkpoint and the latest model. Only rank 0 writes."""

    def __init__(self, folder: RunFolder, config: str, wandb: WandbOptions) -> None:
        self.folder, self._config, self._signal = folder, config, 0
        self.logger = RunLogger(folder, wandb)
        self.dashboard = self.logger.dashboard

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's handlers would stop in mid-step, or exit with 0.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note_signal)
        if trainer.is_global_zero:
            if source := _module(trainer).started_from:
                print(f"Starting from {source}", file=sys.stderr)
            write_atomically(self.folder.path / CONFIG, self._config)
            self.logger.start(trainer.global_step, yaml.safe_load(self._config))
        self._begin(trainer)
        if trainer.is_global_zero:
            self.folder.mark_latest()

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if trainer.fit_loop._should_accumulate():  # a checkpoint holds no half-summed gradients
            return
        if trainer.strategy.reduce_boolean_decision(bool(self._signal), all=False):
            self._save_checkpoint(trainer, LAST_CHECKPOINT)
            if self._signal != signal.SIGINT:
                self.dashboard.mark_preempted()
            raise Stopped(self._signal or signal.SIGTERM, trainer.global_step)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._save_latest(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._finish(trainer)
        if trainer.is_global_zero:
            self.dashboard.log_file(self.folder.path / MODEL, "model")
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def _begin(self, trainer: Trainer) -> None:
        self._save_latest(trainer)

    def _finish(self, trainer: Trainer) -> None:
        self._save_latest(trainer)

    def _note_signal(self, number: int, frame: Any) -> None:
        self._signal = number

    def _save_latest(self, trainer: Trainer) -> None:
        self._save_checkpoint(trainer, LAST_CHECKPOINT)
        self._save_model(trainer, _module(trainer).weights())

    def _save_model(self, trainer: Trainer, weights: Weights) -> None:
        if trainer.is_global_zero:
            save_weights(self.folder.path / MODEL, weights)
            self.folder.refresh_latest()

    def _save_checkpoint(self, trainer: Trainer, name: Path) -> None:
        """Every rank takes part in gathering a checkpoint, and rank 0 writes it."""
        _module(trainer).require_finite_weights()
        trainer.save_checkpoint(
            self.folder.path / name if trainer.is_global_zero else name, weights_only=False
        )
        if trainer.is_global_zero:
            self.folder.refresh_latest()


def _module(trainer: Trainer) -> ReportingModule:
    assert isinstance(trainer.lightning_module, ReportingModule)
    return trainer.lightning_module
