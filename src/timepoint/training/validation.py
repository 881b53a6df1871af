"""DTW 1-NN on held-out archive sets, as the measure of a model in training; and its alignment error."""

import warnings
from collections.abc import Iterable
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
from timepoint.training.scores import Scores, selection_on

_ALIGNED_PAIRS, _PAIRS_SEED = 32, 7


class NearestNeighbourValidation(Callback):
    """Logs `val/accuracy`, the mean 1-NN accuracy on archive sets, beside raw DTW's.

    When the data has labels, it also scores the test series of the sets that are tuned on, and the training
    series that were set aside. Under DDP, the ranks share out the sets.

    Args:
        sets: The validation sets: names, `bundled`, or a role in the partition.
        test_sets: The sets that `test` scores.
        ucr_root: The archive folder.
        in_domain: Allow sets whose training series the run tunes on. Their test series stay unseen.

    Example:
        >>> from lightning import Trainer
        >>> from lightning.pytorch.callbacks import EarlyStopping
        >>> from timepoint.training import NearestNeighbourValidation
        >>> callbacks = [NearestNeighbourValidation("GunPoint"), EarlyStopping("val/accuracy", mode="max")]
        >>> trainer = Trainer(max_epochs=20, callbacks=callbacks)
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
        self._loaded: dict[str, Dataset] = {}
        self._tuned: list[str] = []
        self.datasets: list[Dataset] = []
        self.labelled: list[Dataset] = []
        self.scores: Scores | None = None
        self.scored_step: int | None = None

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Read the sets, so that any fault in them shows before training does."""
        if stage == "predict":
            return
        data = trainer.datamodule if stage != "test" else None  # type: ignore[attr-defined]
        self.labelled, real_sets = getattr(data, "labelled", []), getattr(data, "real_sets", ())
        names = self._archive.expand(self._test_sets if stage == "test" else self._sets)
        if not names and not self.labelled:
            raise ValueError(f"validation.{'test_sets' if stage == 'test' else 'sets'} names no data set")
        families = {family(name) for name in real_sets} if self.labelled else set()
        unseen = [] if self._in_domain else names
        if stage == "fit" and (overlap := _same_family(unseen, real_sets)):
            raise ValueError(
                f"validating on a family that the run trains on needs validation.in_domain: {overlap}"
            )
        if overlap := _same_family(unseen, module_of(trainer).trained_on):
            warnings.warn(f"these weights have seen the sets that score them: {overlap}")
        archives = dict.fromkeys(data.archive_sets, data.archive) if data and self.labelled else {}
        archives |= {name: self._archive for name in names if name not in archives}
        for name in archives.keys() - self._loaded.keys():
            self._loaded[name] = archives[name].load(name)
        self.datasets = [self._loaded[name] for name in archives]
        self._tuned = [name for name in archives if family(name) in families]
        self.scores = self.scored_step = None

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            module_of(trainer).report({f"val/{name}": value for name, value in self.score(trainer).items()})

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        module_of(trainer).report({f"test/{name}": value for name, value in self.score(trainer).items()})

    def score(self, trainer: Trainer) -> dict[str, float]:
        """Score the model as it is now, outside Lightning's own validations.

        Args:
            trainer: A trainer that has this callback, and that has begun a run.

        Returns:
            The values that a validation logs, by name.

        Example:
            >>> from lightning import Trainer
            >>> from timepoint.training import InfoNCE, NearestNeighbourValidation, PairDataModule
            >>> from timepoint.training import TimePointModule
            >>> validation = NearestNeighbourValidation(test_sets="GunPoint")
            >>> trainer = Trainer(callbacks=[validation], logger=False, enable_progress_bar=False)
            >>> module = TimePointModule(InfoNCE(), init_from="default")
            >>> _ = trainer.test(module, PairDataModule(), verbose=False)
            >>> validation.score(trainer)["accuracy/GunPoint"] > 0.9
            True
        """
        module = module_of(trainer)
        module.require_finite_weights()
        if trainer.world_size > 1:  # batch statistics differ by rank, and rank 0's are the ones saved
            for buffer in module.network.buffers():
                torch.distributed.broadcast(buffer, 0)
        threads, weights = torch.get_num_threads() if trainer.world_size > 1 else None, module.weights()
        matcher, found = TimePoint(weights, threads=threads), {}
        for dataset in self.datasets[trainer.global_rank :: trainer.world_size]:
            if dataset.name not in self._raw_dtw:
                self._raw_dtw[dataset.name] = accuracy(DTW(threads=threads).nearest, dataset)
            found[dataset.name] = accuracy(matcher.nearest, dataset), self._raw_dtw[dataset.name]
        for rank in range(trainer.world_size):
            found |= trainer.strategy.broadcast(found, rank)
        model, raw_dtw = ({dataset.name: found[dataset.name][n] for dataset in self.datasets} for n in (0, 1))
        selection = selection_on(matcher, self.labelled) if trainer.is_global_zero else None
        self.scores = Scores(model, raw_dtw, self._tuned, trainer.strategy.broadcast(selection))
        self.scored_step, values = trainer.global_step, self.scores.values()
        return values | {"alignment_error": _alignment_error(weights, threads)} if self.datasets else values


def module_of(trainer: Trainer) -> TimePointModule:
    assert isinstance(trainer.lightning_module, TimePointModule)
    return trainer.lightning_module


def _alignment_error(weights: Weights, threads: int | None) -> float:
    """The mean error in samples of the path between descriptors, on fixed pairs that differ in shape."""
    matcher = TimePoint(weights, ratio=0.5, nms="even", length="native", threads=threads)
    pairs = _reshaped_pairs()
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
