"""The callbacks that fill a run's folder, and save before a signal ends the run."""

import io
import signal
import sys
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins import CheckpointIO
from matplotlib.figure import Figure

from timepoint.evaluation.dashboard import WandbOptions
from timepoint.matching.learned import TimePoint
from timepoint.network.weights import Weights, load_checkpoint, save_weights
from timepoint.storage.atomic import write_atomically
from timepoint.storage.runs import CONFIG, MODEL
from timepoint.training.callbacks import BestModel, NearestNeighbourValidation
from timepoint.training.parts.base import reporting_module
from timepoint.training.parts.optimization import planned_steps
from timepoint.training.parts.scores import Scores
from timepoint.training.run.devices import device_name
from timepoint.training.run.folder import BEST_CHECKPOINT, LAST_CHECKPOINT, RunFolder
from timepoint.training.run.logger import RunLogger, write_profile_to
from timepoint.training.run.pictures import class_pictures, matching_pictures
from timepoint.training.run.record import record_end, record_start


class Stopped(BaseException):
    """A signal ended the run, after its checkpoint was saved."""

    def __init__(self, signal_number: int, step: int) -> None:
        super().__init__(
            f"{signal.Signals(signal_number).name} stopped the run at step {step}, which is saved"
        )
        self.exit_status = 128 + signal_number


class RunCheckpoint(Callback):
    """Keeps the config, the record, the last checkpoint and the latest model. Only rank 0 writes."""

    def __init__(self, folder: RunFolder, config: str, wandb: WandbOptions) -> None:
        self.folder, self._config, self._signal, self._step = folder, config, 0, 0
        self.logger = RunLogger(folder, wandb)
        self.dashboard = self.logger.dashboard

    def stop_if_signalled(self, trainer: Trainer) -> None:
        """For after a run. A signal in its last step does not stop it, but must stop whatever follows."""
        if self._signal:
            raise Stopped(self._signal, trainer.global_step)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's handlers would stop in mid-step, or exit with 0.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note_signal)
        self._step = trainer.global_step
        if trainer.is_global_zero:
            if source := reporting_module(trainer).started_from:
                print(f"Starting from {source}", file=sys.stderr)
            facts = record_start(self.folder.path, self._step, device_name(trainer), source)
            write_profile_to(self.folder.path, trainer)
            write_atomically(self.folder.path / CONFIG, self._config)
            self.logger.start(self._step, {**yaml.safe_load(self._config), "timepoint": facts})
        self._begin(trainer)
        if trainer.is_global_zero:
            self.folder.mark_latest()

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if trainer.global_step == self._step:  # a checkpoint holds no half-summed gradients
            return
        self._step = trainer.global_step
        is_signalled = trainer.strategy.reduce_boolean_decision(bool(self._signal), all=False)
        if is_signalled and self._step < planned_steps(trainer):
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

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            record_end(self.folder.path)
            self.folder.refresh_latest()

    def _begin(self, trainer: Trainer) -> None:
        self._save_latest(trainer)

    def _finish(self, trainer: Trainer) -> None:
        self._save_latest(trainer)

    def _note_signal(self, number: int, frame: Any) -> None:
        self._signal = number

    def _save_latest(self, trainer: Trainer) -> None:
        self._save_checkpoint(trainer, LAST_CHECKPOINT)
        self._save_model(trainer, reporting_module(trainer).weights())

    def _save_model(self, trainer: Trainer, weights: Weights) -> None:
        if trainer.is_global_zero:
            save_weights(self.folder.path / MODEL, weights)
            self.folder.refresh_latest()

    def _save_checkpoint(self, trainer: Trainer, name: Path) -> None:
        """Every rank takes part in gathering a checkpoint, and rank 0 writes it."""
        reporting_module(trainer).require_finite_weights()
        trainer.save_checkpoint(
            self.folder.path / name if trainer.is_global_zero else name, weights_only=False
        )
        if trainer.is_global_zero:
            self.folder.refresh_latest()


class BestModelCheckpoint(RunCheckpoint, BestModel):
    """For a network's run, whose model is the best one so far. It also sends pictures to W&B."""

    def __init__(
        self,
        folder: RunFolder,
        config: str,
        validation: NearestNeighbourValidation,
        wandb: WandbOptions,
        keeps_best: bool,
    ) -> None:
        """Unless `keeps_best`, a resumed run chooses its best model afresh."""
        BestModel.__init__(self, validation)
        RunCheckpoint.__init__(self, folder, config, wandb)
        self._keeps_best = keeps_best

    @property
    def state_key(self) -> str:
        """Released checkpoints hold this callback's state under this name."""
        return "RunKeeper"

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict if self._keeps_best else {})

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        BestModel.on_validation_end(self, trainer, pl_module)

    def _begin(self, trainer: Trainer) -> None:
        if self._state:
            self._save_model(trainer, self.weights(reporting_module(trainer)))
            self._save_checkpoint(trainer, LAST_CHECKPOINT)
        BestModel.on_train_start(self, trainer, trainer.lightning_module)

    def _finish(self, trainer: Trainer) -> None:
        BestModel.on_train_end(self, trainer, trainer.lightning_module)
        if self.dashboard.is_active and self._validation.labelled:
            self.dashboard.log_figures(self._classes_before_and_after(trainer), trainer.global_step)

    def _on_scores(self, trainer: Trainer, scores: Scores, is_best: bool) -> None:
        if is_best:
            self._save_model(trainer, self.weights(reporting_module(trainer)))
            self._save_checkpoint(trainer, BEST_CHECKPOINT)
        self._save_checkpoint(trainer, LAST_CHECKPOINT)
        if self.dashboard.is_active:
            step, shown = trainer.global_step, self._validation.labelled or self._validation.datasets
            if scores.model:
                self.dashboard.log_table("val/sets", ["set", "timepoint", "raw_dtw"], scores.rows(), step)
            self.dashboard.log_figures(
                matching_pictures(TimePoint(reporting_module(trainer).weights()), shown), step
            )

    def _classes_before_and_after(self, trainer: Trainer) -> dict[str, Figure]:
        """On series that were not trained on: the set's test series, or else those that were set aside."""
        module, labelled = reporting_module(trainer), self._validation.labelled[0]
        tested = [one.test for one in self._validation.datasets if one.name == labelled.name]
        before, after = (TimePoint(weights) for weights in (self.start_weights(module), self.weights(module)))
        if tested:
            return class_pictures(before, after, tested[0], "test series")
        return (
            class_pictures(before, after, labelled.test, "series set aside") if labelled.test.series else {}
        )


class SafeCheckpointIO(CheckpointIO):
    """Writes atomically, and reads plain data only."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        torch.save(checkpoint, content)
        write_atomically(path, content.getvalue())

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        return load_checkpoint(path)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)
