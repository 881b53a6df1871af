"""What a validation finds, and when one model counts as better than another."""

from dataclasses import dataclass, field
from functools import cache
from statistics import fmean

import numpy as np
from scipy.special import expit

from timepoint.data.pairs import PairMaker, PairRecipe, Pairs
from timepoint.data.synthetic import SynthAlign
from timepoint.evaluation.known_warps import errors
from timepoint.io.archive import Dataset
from timepoint.matching.learned import TimePoint
from timepoint.network.weights import Weights

_MOST_REFERENCES = 1500
_ALIGNED_PAIRS, _PAIRS_SEED = 32, 7
_SHARPNESS = 3.0  # a neighbour that is twice as far is an eighth as likely
_FEW_SERIES, _MOST_LUCK = 20, 0.025


@dataclass(frozen=True)
class Selection:
    """1-NN on the training series that were set aside, each against all the other training series."""

    count: int
    accuracy: float
    soft_accuracy: float  # a narrow hit or miss counts about half, which is far less noisy on few series
    luck: float  # the chance of so many hits, if the labels were in a random order

    def is_gain_on(self, start: "Selection") -> bool:
        """Whether tuning has helped by more than luck would."""
        # The gain must be worth half a series. Few series overfit more easily, so there it is a whole one.
        least = (1 if self.count < _FEW_SERIES else 0.5) / self.count
        return self.luck < _MOST_LUCK and self.soft_accuracy > start.soft_accuracy + least


def selection_on(matcher: TimePoint, datasets: list[Dataset]) -> Selection | None:
    """Over labelled sets whose `test` parts were set aside. None if nothing was."""
    margins, chances = [], []
    for dataset in (one for one in datasets if one.test.series):
        rows = np.random.default_rng(0).permutation(len(dataset.train.labels))[:_MOST_REFERENCES]
        train, aside = dataset.train.subset(rows), dataset.test
        features = matcher.extract_many([*aside.series, *train.series])
        distances = matcher.pairwise(features[: len(aside.series)], features) + 1e-12
        np.fill_diagonal(distances, np.inf)
        alike = aside.labels[:, None] == np.concatenate([aside.labels, train.labels])
        own, other = (np.where(kind, distances, np.inf).min(axis=1) for kind in (alike, ~alike))
        margins += (np.log(other) - np.log(own)).tolist()
        chances += ((alike.sum(axis=1) - 1) / (alike.shape[1] - 1)).tolist()
    if not margins:
        return None
    hits, soft = sum(margin > 0 for margin in margins), float(expit(_SHARPNESS * np.array(margins)).mean())
    by_hits = np.ones(1)  # the chance of each number of hits
    for chance in chances:
        by_hits = np.convolve(by_hits, [1 - chance, chance])
    return Selection(len(margins), hits / len(margins), soft, float(by_hits[hits:].sum()))


@dataclass(frozen=True)
class Scores:
    """1-NN accuracy by data set, on its test series."""

    model: dict[str, float]
    raw_dtw: dict[str, float]
    tuned: list[str] = field(default_factory=list)  # those of a family whose labels the run trains on
    selection: Selection | None = None

    @classmethod
    def from_dict(cls, stored: dict) -> "Scores":
        selection = stored.get("selection")
        return cls(**{**stored, "selection": Selection(**selection) if selection else None})

    @property
    def held_out(self) -> list[str]:
        """The sets that the mean is over: those that are not tuned on, if there are any."""
        return [name for name in self.model if name not in self.tuned] or list(self.model)

    @property
    def mean(self) -> float:
        return fmean(self.model[name] for name in self.held_out)

    def values(self) -> dict[str, float]:
        """What is logged, by name."""
        values = {f"accuracy/{name}": value for name, value in self.model.items()}
        if self.model:
            raw_dtw = fmean(self.raw_dtw[name] for name in self.held_out)
            values = {"accuracy": self.mean, "raw_dtw_accuracy": raw_dtw, **values}
        if self.tuned:
            values["tuned_accuracy"] = fmean(self.model[name] for name in self.tuned)
        if self.selection:
            values["selection_accuracy"] = self.selection.accuracy
            values["selection_soft_accuracy"] = self.selection.soft_accuracy
        return values

    def rows(self, start: "Scores | None" = None) -> list[list[str | float]]:
        """(set, model, raw DTW) for each set and for their mean. A `start` adds its column after the set."""
        columns = [*([start.model] if start else []), self.model, self.raw_dtw]
        rows: list[list[str | float]] = [
            [f"{name} (tuned on)" if name in self.tuned else name, *(column[name] for column in columns)]
            for name in self.model
        ]
        title = "mean of the others" if self.tuned and self.held_out[0] not in self.tuned else "mean"
        return [*rows, [title, *(fmean(column[name] for name in self.held_out) for column in columns)]]


def alignment_error(weights: Weights, threads: int | None) -> float:
    """The mean error in samples of the path between descriptors, on fixed pairs that differ in shape."""
    matcher = TimePoint(weights, ratio=0.5, nms="even", length="native", threads=threads)
    pairs = _reshaped_pairs(weights.snapshot.channels)
    return fmean(
        errors(matcher.align(x, y, refine=False).warp, *anchors).mean()
        for (x, y), anchors in zip(pairs.views, pairs.anchors, strict=True)
    )


@cache
def _reshaped_pairs(channels: int | None) -> Pairs:
    """The same for every run, whatever it trains on, so that runs can be compared."""
    mix = SynthAlign(walk=0.4, spikes=0.2, bursts=0.2, steps=0.2, most_generators=3)
    recipe = PairRecipe(synthetic=mix, warp_both=True, drift=0.35, reshape=1.0)
    return PairMaker(recipe, channels=channels).batch(np.random.default_rng(_PAIRS_SEED), _ALIGNED_PAIRS)
