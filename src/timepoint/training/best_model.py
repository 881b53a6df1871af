"""The callback that remembers a run's starting model and its best one."""

from dataclasses import asdict, replace
from typing import Any

from lightning import Callback, LightningModule, Trainer

from timepoint.network.conversion import copied, snapshot_of
from timepoint.network.weights import Weights
from timepoint.training.module import TimePointModule
from timepoint.training.scores import Scores
from timepoint.training.validation import NearestNeighbourValidation, module_of


class BestModel(Callback):
    """Scores the start and the end too. With labels, only series that were set aside choose the best."""

    def __init__(self, validation: NearestNeighbourValidation) -> None:
        self._validation = validation
        # The best model's step, scores and network. In a run with labels, `start` has the same of step 0.
        self._state: dict[str, Any] = {}

    @property
    def best_step(self) -> int:
        return self._state["step"]

    @property
    def best_scores(self) -> Scores:
        return Scores.from_dict(self._state["scores"])

    @property
    def start_scores(self) -> Scores:
        return Scores.from_dict(self._state.get("start", self._state)["scores"])

    def weights(self, module: TimePointModule) -> Weights:
        return _with_state(module, self._state["network"])

    def start_weights(self, module: TimePointModule) -> Weights:
        return _with_state(module, self._state.get("start", self._state)["network"])

    def state_dict(self) -> dict[str, Any]:
        return self._state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._state = state_dict

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # A resumed run may have gained or lost its labels, and then its scores cannot be compared.
        if not self._state or ("start" in self._state) != bool(self._validation.labelled):
            self._state = {}
            self._score_now(trainer)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._consider(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._validation.scored_step != trainer.global_step:
            self._score_now(trainer)

    def _score_now(self, trainer: Trainer) -> None:
        module_of(trainer).record("val", self._validation.score(trainer))
        self._consider(trainer)

    def _consider(self, trainer: Trainer) -> None:
        scores = self._validation.scores
        assert scores is not None
        if is_best := not self._state or self._is_better(scores):
            state = module_of(trainer).network.state_dict()
            network = {name: value.cpu().clone() for name, value in state.items()}
            best = {"step": trainer.global_step, "scores": asdict(scores), "network": network}
            start = {"start": self._state.get("start", best)} if self._validation.labelled else {}
            self._state = {**best, **start}
        self._on_scores(trainer, scores, is_best)

    def _is_better(self, scores: Scores) -> bool:
        if not self._validation.labelled:
            return scores.mean > self.best_scores.mean
        now, best, start = scores.selection, self.best_scores.selection, self.start_scores.selection
        if now is None or best is None or start is None:  # too few series to set any aside
            return False
        return now.is_gain_on(start) and now.soft_accuracy > best.soft_accuracy

    def _on_scores(self, trainer: Trainer, scores: Scores, is_best: bool) -> None:
        """For a subclass that saves or shows them."""


def _with_state(module: TimePointModule, state: dict[str, Any]) -> Weights:
    network = copied(module.network)
    network.load_state_dict(state)
    return replace(module.weights(), snapshot=snapshot_of(network))
