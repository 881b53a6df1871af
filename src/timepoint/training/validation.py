"""DTW 1-NN on held-out archive sets, as the measure of a model in training; and its alignment error."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from statistics import fmean

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer

from timepoint.data.pairs import PairMaker, PairRecipe, Pairs
from timepoint.data.synthetic import SynthAlign
from timepoint.evaluation.known_warps import errors
from timepoint.evaluation.protocol import accuracy
from timepoint.io.archive import Archive, Dataset, family
from timepoint.matching.learned import TimePoint
from timepoint.matching.raw import DTW
from timepoint.network.weights import Weights
from timepoint.training.module import TimePointModule

_ALIGNED_PAIRS, _PAIRS_SEED = 32, 7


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
        in_domain: Allow sets whose training series the run tunes on. Their test series stay unseen.
    """

    def __init__(
        self,
        sets: str | list[str] = "bundled",
        test_sets: str | list[str] = "bundled",
        ucr_root: str | None = None,
        in_domain: bool = False,
    ) -> None:
        self._archive = Archive(ucr_root)
        self._sets, self._test_sets, self._in_domain = sets, test_sets, in_domain
        self._raw_dtw: dict[str, float] = {}
        self.datasets: list[Dataset] = []
        self.scores: Scores | None = None
        self.scored_step: int | None = None

    def load_sets(self, command: str, module: TimePointModule, training_sets: Iterable[str]) -> None:
        """Read the sets, so that any fault in them shows before training does."""
        names = self._archive.expand(self._test_sets if command == "test" else self._sets)
        if not names:
            raise ValueError(f"validation.{'test_sets' if command == 'test' else 'sets'} names no data set")
        unseen = [] if self._in_domain else names
        if command == "fit" and (overlap := _same_family(unseen, training_sets)):
            raise ValueError(
                f"validating on a family that the run trains on needs validation.in_domain: {overlap}"
            )
        if overlap := _same_family(unseen, module.trained_on):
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
        means = {"accuracy": scores.mean, "raw_dtw_accuracy": fmean(scores.raw_dtw.values())}
        module.record(
            stage, {**means, "alignment_error": _alignment_error(module.weights(), threads), **by_set}
        )
        self.scores, self.scored_step = scores, trainer.global_step
        return scores


def _alignment_error(weights: Weights, threads: int | None) -> float:
    """The mean error in samples of the path between descriptors, on fixed pairs that differ in shape."""
    matcher, pairs = (
        TimePoint(weights, ratio=0.5, nms="even", length="native", threads=threads),
        _reshaped_pairs(),
    )
    return fmean(
        errors(matcher.align(x, y, refine=False).warp, *anchors).mean()
        for (x, y), anchors in zip(pairs.views, pairs.anchors, strict=True)
    )


@cache
def _reshaped_pairs() -> Pairs:
    """The same for every run, whatever it trains on, so that runs can be compared."""
    mix = SynthAlign(walk=0.4, spikes=0.2, bursts=0.2, steps=0.2, most_generators=3)
    recipe = PairRecipe(synthetic=mix, warp_both=True, drift=0.35, reshape=1.0)
    return PairMaker(recipe).batch(np.random.default_rng(_PAIRS_SEED), _ALIGNED_PAIRS)


def _same_family(scored: Iterable[str], trained: Iterable[str]) -> str:
    trained_by_family = {family(name): name for name in trained}
    return ", ".join(
        name if name == other else f"{name} (as {other})"
        for name in scored
        if (other := trained_by_family.get(family(name)))
    )
