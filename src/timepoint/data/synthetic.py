"""SynthAlign: synthetic series with known keypoints."""

from dataclasses import dataclass, fields

import numpy as np

from timepoint.checks import check_count, check_number
from timepoint.data.generators import GENERATORS, KeypointedSeries
from timepoint.data.keypoint_labels import heuristic_keypoints
from timepoint.series import z_normalize


@dataclass(frozen=True)
class SynthAlign:
    """Sums of random generators, with a trend and sign flips. The defaults are the paper's.

    Args:
        sines: Relative probability of a sum of sines. The seven after it are the other generators'.
        most_generators: A series sums from one to this many.
        trend: Probability of a linear trend.
        flip_section: Probability that a section changes sign. Its edges become keypoints.
        flip_all: Probability that the whole series changes sign.
        integrate: Probability that the series is summed over time, which makes it smooth as outlines are.
    """

    sines: float = 0.60
    blocks: float = 0.15
    sawtooth: float = 0.05
    blobs: float = 0.20
    walk: float = 0.0
    spikes: float = 0.0
    bursts: float = 0.0
    steps: float = 0.0
    most_generators: int = 2
    trend: float = 0.3
    flip_section: float = 0.2
    flip_all: float = 0.5
    integrate: float = 0.0

    def __post_init__(self) -> None:
        check_count("most_generators", self.most_generators)
        for field in fields(self):
            check_number(field.name, getattr(self, field.name), 0)
        if not any(getattr(self, name) for name in GENERATORS):
            raise ValueError("at least one generator needs a probability above 0")

    def sample(self, rng: np.random.Generator, length: int = 512, noise: float = 0.1) -> KeypointedSeries:
        """A series (length,) with Gaussian noise, and the keypoints (K,) of its clean signal, in order."""
        check_count("length", length)
        odds = np.cumsum([getattr(self, name) for name in GENERATORS])
        drawn = np.searchsorted(
            odds, odds[-1] * rng.random(rng.integers(1, self.most_generators + 1)), "right"
        )
        signals, keypoints = zip(
            *(list(GENERATORS.values())[index](rng, length) for index in drawn), strict=True
        )
        signal, found = np.sum(signals, axis=0), list(keypoints)
        if rng.random() < self.trend:
            signal += rng.uniform(-2, 2) * np.linspace(-0.5, 0.5, length)
        if rng.random() < self.flip_section and length > 2:
            edges = np.sort(rng.choice(length - 1, 2, replace=False)) + 1
            signal[edges[0] : edges[1]] *= -1
            found.append(edges)
        if rng.random() < self.flip_all:
            signal = -signal
        if self.integrate and rng.random() < self.integrate:
            signal = z_normalize(np.cumsum(signal - signal.mean()))
            found = [heuristic_keypoints(signal)]
        if noise:
            signal += noise * rng.standard_normal(length)
        return signal, np.unique(np.concatenate(found))
