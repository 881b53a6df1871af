"""The checkpoint callback: it fills a run's folder, and saves before a signal ends the run."""

import signal
import sys
from pathlib import Path
from typing import Any

import yaml
from lightning import LightningModule, Trainer
from matplotlib.figure import Figure

from timepoint.evaluation.dashboard import WandbOptions
from timepoint.matching.learned import TimePoint
from timepoint.network.weights import save_weights
from timepoint.storage.atomic import write_atomically
from timepoint.training.best_model import BestModel
from timepoint.training.logger import RunLogger
from timepoint.training.pictures import class_pictures, matching_pictures
from timepoint.training.run_folder import BEST_CHECKPOINT, CONFIG, LAST_CHECKPOINT, MODEL, RunFolder
from timepoint.training.scores import Scores
from timepoint.training.validation import NearestNeighbourValidation, module_of


class Stopped(BaseException):
    """A signal ended the run, after its checkpoint was saved."""

    def __init__(self, signal_number: int, step: int) -> None:
        super().__init__(
            f"{signal.Signals(signal_number).name} stopped the run at step {step}, which is saved"
        )
        self.exit_status = 128 + signal_number


class RunCheckpoint(BestModel):
    """Keeps the config, the last checkpoint and the best model. Only rank 0 writes."""

    def __init__(
        self,
        folder: RunFolder,
        config: str,
        validation: NearestNeighbourValidation,
        wandb: WandbOptions,
        keeps_best: bool,
    ) -> None:
        """Unless `keeps_best`, a resumed run chooses its best model afresh."""
        super().__init__(validation)
        self.folder, self._config = folder, config
        self.logger = RunLogger(folder, wandb)
        self.dashboard = self.logger.dashboard
        self._signal, self._keeps_best = 0, keeps_best

    @property
    def state_key(self) -> str:
        """Released checkpoints hold this callback's state under this name."""
        return "RunKeeper"

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict if self._keeps_best else {})

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's handlers would stop in mid-step, or exit with 0.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note_signal)
        if trainer.is_global_zero:
            if source := module_of(trainer).started_from:
                print(f"Starting from {source}", file=sys.stderr)
            write_atomically(self.folder.path / CONFIG, self._config)
            self.logger.start(trainer.global_step, yaml.safe_load(self._config))
        if self._state:
            self._save_best_model(trainer)
            self._save_checkpoint(trainer, LAST_CHECKPOINT)
        super().on_train_start(trainer, pl_module)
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

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        super().on_train_end(trainer, pl_module)
        if self.dashboard.is_active and self._validation.labelled:
            self.dashboard.log_figures(self._classes_before_and_after(trainer), trainer.global_step)
        if trainer.is_global_zero:
            self.dashboard.log_file(self.folder.path / MODEL, "model")
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def _note_signal(self, number: int, frame: Any) -> None:
        self._signal = number

    def _on_scores(self, trainer: Trainer, scores: Scores, is_best: bool) -> None:
        if is_best:
            self._save_best_model(trainer)
            self._save_checkpoint(trainer, BEST_CHECKPOINT)
        self._save_checkpoint(trainer, LAST_CHECKPOINT)
        if self.dashboard.is_active:
            step, shown = trainer.global_step, self._validation.labelled or self._validation.datasets
            if scores.model:
                self.dashboard.log_table("val/sets", ["set", "timepoint", "raw_dtw"], scores.rows(), step)
            self.dashboard.log_figures(matching_pictures(module_of(trainer).matcher(), shown), step)

    def _classes_before_and_after(self, trainer: Trainer) -> dict[str, Figure]:
        """On series that were not trained on: the set's test series, or else those that were set aside."""
        module, labelled = module_of(trainer), self._validation.labelled[0]
        tested = [one.test for one in self._validation.datasets if one.name == labelled.name]
        before, after = (TimePoint(weights) for weights in (self.start_weights(module), self.weights(module)))
        if tested:
            return class_pictures(before, after, tested[0], "test series")
        return (
            class_pictures(before, after, labelled.test, "series set aside") if labelled.test.series else {}
        )

    def _save_best_model(self, trainer: Trainer) -> None:
        if trainer.is_global_zero:
            save_weights(self.folder.path / MODEL, self.weights(module_of(trainer)))

    def _save_checkpoint(self, trainer: Trainer, name: Path) -> None:
        """Every rank takes part in gathering a checkpoint, and rank 0 writes it."""
        module_of(trainer).require_finite_weights()
        trainer.save_checkpoint(
            self.folder.path / name if trainer.is_global_zero else name, weights_only=False
        )
        if trainer.is_global_zero:
            self.folder.refresh_latest()
