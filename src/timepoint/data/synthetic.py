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
        sines: Relative probability of a sum of sines.
        blocks: That of flat blocks at random levels.
        sawtooth: That of a sawtooth or a triangle wave.
        blobs: That of a few broad Gaussian bumps.
        walk: That of coloured noise, such as a random walk.
        spikes: That of narrow peaks.
        bursts: That of short stretches of oscillation.
        steps: That of a few changes of level.
        most_generators: A series sums from one to this many.
        trend: Probability of a linear trend.
        flip_section: Probability that a section changes sign. Its edges become keypoints.
        flip_all: Probability that the whole series changes sign.
        integrate: Probability that the series is summed over time, which makes it smooth as outlines are.

    Example:
        >>> from timepoint.data import SynthAlign
        >>> series, keypoints = SynthAlign(walk=0.5).sample(np.random.default_rng(0))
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
        """Make one series.

        Args:
            rng: The source of chance.
            length: The number of samples.
            noise: The deviation of the Gaussian noise that is added.

        Returns:
            The series (length,), and the positions (K,) of its keypoints, in order.

        Example:
            >>> from timepoint.data import SynthAlign
            >>> SynthAlign().sample(np.random.default_rng(0), length=256)[0].shape
            (256,)
        """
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
