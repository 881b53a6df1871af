"""The callback that fills a run's folder, and saves before a signal ends the run."""

import signal
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import yaml
from lightning import Callback, LightningModule, Trainer
from matplotlib.figure import Figure

from timepoint import plots
from timepoint.matching.learned import TimePoint
from timepoint.network.snapshot import arrays_of
from timepoint.network.weights import save_weights
from timepoint.storage.atomic import write_atomically
from timepoint.tracking import WandbOptions
from timepoint.training.logger import RunLogger
from timepoint.training.module import TimePointModule
from timepoint.training.run_folder import BEST_CHECKPOINT, CONFIG, LAST_CHECKPOINT, MODEL, RunFolder
from timepoint.training.validation import NearestNeighbourValidation, Scores


class Stopped(BaseException):
    """A signal ended the run, after its checkpoint was saved."""

    def __init__(self, signal_number: int, step: int) -> None:
        super().__init__(
            f"{signal.Signals(signal_number).name} stopped the run at step {step}, which is saved"
        )
        self.exit_status = 128 + signal_number


class RunKeeper(Callback):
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
        self.folder, self._config, self._validation = folder, config, validation
        self.logger = RunLogger(folder, wandb)
        self.dashboard = self.logger.dashboard
        self._best: dict[str, Any] = {}  # step, scores, and the network's state
        self._signal, self._keeps_best = 0, keeps_best

    @property
    def best_step(self) -> int:
        return self._best["step"]

    @property
    def best_scores(self) -> Scores:
        return Scores(**self._best["scores"])

    def state_dict(self) -> dict[str, Any]:
        return self._best

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best = state_dict if self._keeps_best else {}

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning's handlers would stop in mid-step, or exit with 0.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note_signal)
        if trainer.is_global_zero:
            write_atomically(self.folder.path / CONFIG, self._config)
            self.logger.start(trainer.global_step, yaml.safe_load(self._config))
        if self._best:
            self._save_best_model(trainer)
            self._save_checkpoint(trainer, LAST_CHECKPOINT)
        else:
            self._keep(trainer, self._validation.score(trainer, "val"))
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
        if self._validation.scores and not trainer.sanity_checking:
            self._keep(trainer, self._validation.scores)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._validation.scored_step != trainer.global_step:
            self._keep(trainer, self._validation.score(trainer, "val"))
        if trainer.is_global_zero:
            self.dashboard.log_file(self.folder.path / MODEL, "model")
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def _note_signal(self, number: int, frame: Any) -> None:
        self._signal = number

    def _keep(self, trainer: Trainer, scores: Scores) -> None:
        module = _module(trainer)
        if not self._best or scores.mean > self.best_scores.mean:
            state = {name: value.cpu().clone() for name, value in module.network.state_dict().items()}
            self._best = {"step": trainer.global_step, "scores": asdict(scores), "network": state}
            self._save_best_model(trainer)
            self._save_checkpoint(trainer, BEST_CHECKPOINT)
        self._save_checkpoint(trainer, LAST_CHECKPOINT)
        if self.dashboard.is_active:
            self.dashboard.log_table(
                "val/sets", ["set", "timepoint", "raw_dtw"], scores.rows(), trainer.global_step
            )
            self.dashboard.log_figures(self._pictures(module), trainer.global_step)

    def _save_best_model(self, trainer: Trainer) -> None:
        if trainer.is_global_zero:
            weights = _module(trainer).weights()
            snapshot = replace(weights.snapshot, arrays=arrays_of(self._best["network"]))
            save_weights(self.folder.path / MODEL, replace(weights, snapshot=snapshot))

    def _save_checkpoint(self, trainer: Trainer, name: Path) -> None:
        """Every rank takes part in gathering a checkpoint, and rank 0 writes it."""
        _module(trainer).require_finite_weights()
        trainer.save_checkpoint(
            self.folder.path / name if trainer.is_global_zero else name, weights_only=False
        )
        if trainer.is_global_zero:
            self.folder.refresh_latest()

    def _pictures(self, module: TimePointModule) -> dict[str, Figure]:
        train = min(
            self._validation.datasets, key=lambda dataset: abs(dataset.train.series[0].size - 300)
        ).train
        same_class = [
            series
            for series, label in zip(train.series, train.labels, strict=True)
            if label == train.labels[0]
        ]
        matcher, x, y = TimePoint(module.weights()), same_class[0], same_class[-1]
        figures = {
            name: Figure(figsize=(8, 3), layout="constrained") for name in ("val/keypoints", "val/alignment")
        }
        plots.plot_keypoints(matcher.extract(x), ax=figures["val/keypoints"].subplots())
        plots.plot_alignment(x, y, matcher.align(x, y, refine=False), ax=figures["val/alignment"].subplots())
        return figures


def _module(trainer: Trainer) -> TimePointModule:
    assert isinstance(trainer.lightning_module, TimePointModule)
    return trainer.lightning_module
