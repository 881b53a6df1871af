"""The checkpoint callback of a network's run, whose model is the best one so far."""

from typing import Any

from lightning import LightningModule, Trainer
from matplotlib.figure import Figure

from timepoint.evaluation.dashboard import WandbOptions
from timepoint.matching.learned import TimePoint
from timepoint.training.best_model import BestModel
from timepoint.training.pictures import class_pictures, matching_pictures
from timepoint.training.run_folder import BEST_CHECKPOINT, LAST_CHECKPOINT, RunFolder
from timepoint.training.run_keeper import RunKeeper
from timepoint.training.scores import Scores
from timepoint.training.validation import NearestNeighbourValidation, module_of


class RunCheckpoint(RunKeeper, BestModel):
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
        RunKeeper.__init__(self, folder, config, wandb)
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
            self._save_model(trainer, self.weights(module_of(trainer)))
            self._save_checkpoint(trainer, LAST_CHECKPOINT)
        BestModel.on_train_start(self, trainer, trainer.lightning_module)

    def _finish(self, trainer: Trainer) -> None:
        BestModel.on_train_end(self, trainer, trainer.lightning_module)
        if self.dashboard.is_active and self._validation.labelled:
            self.dashboard.log_figures(self._classes_before_and_after(trainer), trainer.global_step)

    def _on_scores(self, trainer: Trainer, scores: Scores, is_best: bool) -> None:
        if is_best:
            self._save_model(trainer, self.weights(module_of(trainer)))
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
