"""DTW 1-NN on held-out archive sets, as the measure of a model in training."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

import torch
from lightning import Callback, LightningModule, Trainer

from timepoint.evaluation.protocol import accuracy
from timepoint.io.archive import Archive, Dataset, family
from timepoint.matching.learned import TimePoint
from timepoint.matching.raw import DTW
from timepoint.training.module import TimePointModule


@dataclass(frozen=True)
class Scores:
    """1-NN accuracy by data set."""

    model: dict[str, float]
    raw_dtw: dict[str, float]

    @property
    def mean(self) -> float:
        return fmean(self.model.values())

    def rows(self) -> list[list[str | float]]:
        """(set, model, raw DTW) for each set, and then for their mean."""
        rows: list[list[str | float]] = [
            [name, value, self.raw_dtw[name]] for name, value in self.model.items()
        ]
        return [*rows, ["mean", self.mean, fmean(self.raw_dtw.values())]]


class NearestNeighbourValidation(Callback):
    """Scores the model beside raw DTW. Under DDP, the ranks share out the sets.

    Args:
        sets: The validation sets: names, `bundled`, or a role in the partition.
        test_sets: The sets that `test` scores.
        ucr_root: The archive folder.
    """

    def __init__(
        self,
        sets: str | list[str] = "bundled",
        test_sets: str | list[str] = "bundled",
        ucr_root: str | None = None,
    ) -> None:
        self._archive = Archive(ucr_root)
        self._sets, self._test_sets = sets, test_sets
        self._raw_dtw: dict[str, float] = {}
        self.datasets: list[Dataset] = []
        self.scores: Scores | None = None
        self.scored_step: int | None = None

    def load_sets(self, command: str, module: TimePointModule, training_sets: Iterable[str]) -> None:
        """Read the sets, so that any fault in them shows before training does."""
        names = self._archive.expand(self._test_sets if command == "test" else self._sets)
        if not names:
            raise ValueError(f"validation.{'test_sets' if command == 'test' else 'sets'} names no data set")
        if command == "fit" and (overlap := _same_family(names, training_sets)):
            raise ValueError(f"a run may not validate on a family that it trains on: {overlap}")
        if overlap := _same_family(names, module.trained_on):
            warnings.warn(f"these weights have seen the sets that score them: {overlap}", stacklevel=1)
        self.datasets = [self._archive.load(name) for name in names]

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.score(trainer, "val")

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.score(trainer, "test")

    def score(self, trainer: Trainer, stage: str) -> Scores:
        module = trainer.lightning_module
        assert isinstance(module, TimePointModule)
        module.require_finite_weights()
        if trainer.world_size > 1:  # batch statistics differ by rank, and rank 0's are the ones saved
            for buffer in module.network.buffers():
                torch.distributed.broadcast(buffer, 0)
        threads = torch.get_num_threads() if trainer.world_size > 1 else None
        matcher, found = TimePoint(module.weights(), threads=threads), {}
        for dataset in self.datasets[trainer.global_rank :: trainer.world_size]:
            if dataset.name not in self._raw_dtw:
                self._raw_dtw[dataset.name] = accuracy(DTW(threads=threads).nearest, dataset)
            found[dataset.name] = accuracy(matcher.nearest, dataset), self._raw_dtw[dataset.name]
        for rank in range(trainer.world_size):
            found |= trainer.strategy.broadcast(found, rank)
        scores = Scores(
            *({dataset.name: found[dataset.name][n] for dataset in self.datasets} for n in (0, 1))
        )
        by_set = {f"accuracy/{name}": value for name, value in scores.model.items()}
        module.record(
            stage, {"accuracy": scores.mean, "raw_dtw_accuracy": fmean(scores.raw_dtw.values()), **by_set}
        )
        self.scores, self.scored_step = scores, trainer.global_step
        return scores


def _same_family(scored: Iterable[str], trained: Iterable[str]) -> str:
    trained_by_family = {family(name): name for name in trained}
    return ", ".join(
        name if name == other else f"{name} (as {other})"
        for name in scored
        if (other := trained_by_family.get(family(name)))
    )
