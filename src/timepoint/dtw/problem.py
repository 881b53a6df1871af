"""What a DTW computation is given: sequences, and the recurrence to run on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from timepoint.checks import check_number
from timepoint.dtw.corridors import FULL_WINDOW
from timepoint.dtw.global_descriptors import factors

# The cost of matching two steps. The last two take unit vectors: 1 − cos, and the plain distance.
SQUARED, COSINE, EUCLIDEAN = 0, 1, 2
# Squares of such values, summed along any path, stay far below the kernels' stand-in for infinity.
LARGEST_VALUE = 1e120


@dataclass(frozen=True)
class Recurrence:
    """`D[i, j] = cost(i, j) + min(D[i-1, j-1], D[i-1, j] + penalty, D[i, j-1] + penalty)` inside a band.

    Args:
        cost: SQUARED differences; or between unit vectors, COSINE (1 − cos) or EUCLIDEAN.
        window: Radius of the Sakoe-Chiba band, as a share of the shorter length. None sets no band.
        penalty: Added for each non-diagonal step.
        gamma: Selects SoftDTW, with this smoothing.
        divergence: With `gamma`, subtract the mean of the two self-distances.
        profile: The result is multiplied by the distance between two global descriptors, to this power.

    Example:
        >>> from timepoint.dtw.problem import Recurrence
        >>> soft_dtw = Recurrence(gamma=0.1, divergence=True)
    """

    cost: int = SQUARED
    window: float | None = None
    penalty: float = 0.0
    gamma: float | None = None
    divergence: bool = False
    profile: float = 0.0

    def __post_init__(self) -> None:
        if self.window is not None:
            check_number("window (a share of the length)", self.window, 0, 1)
        check_number("penalty", self.penalty, 0, LARGEST_VALUE**2 if self.cost == SQUARED else 1e12)
        if self.gamma is not None:
            check_number("gamma", self.gamma, 0, LARGEST_VALUE, above=True)
        if self.divergence and self.gamma is None:
            raise ValueError("divergence is an option of SoftDTW: give gamma too")

    def factors(self, queries: "Sequences", references: "Sequences") -> np.ndarray | None:
        """(queries, references), or None if there are none. SoftDTW has none: its values may be negative."""
        if not self.profile or self.gamma is not None:
            return None
        assert queries.global_descriptors is not None and references.global_descriptors is not None
        return factors(queries.global_descriptors, references.global_descriptors, float(self.profile))

    def scaled(self, distance: float, pair: "Sequences") -> float:
        """The distance between a pair's two sequences, with its factor."""
        found = self.factors(pair.span(0, 1), pair.span(1, 2))
        return distance if found is None else distance * float(found[0, 0])

    @property
    def band(self) -> float:
        """The radius of the Sakoe-Chiba band, as a share of the length."""
        return FULL_WINDOW if self.window is None else float(self.window)


@dataclass(frozen=True, eq=False)
class Sequences:
    """Sequences of any lengths, end to end: number `i` is `values[offsets[i]:offsets[i + 1]]`."""

    values: np.ndarray  # (total steps, dim), C-contiguous
    offsets: np.ndarray  # (count + 1,)
    global_descriptors: np.ndarray | None = None  # (count, size) unit vectors in float32

    @classmethod
    def pack(cls, sequences: Sequence[np.ndarray], global_descriptors: np.ndarray | None = None) -> Self:
        """From arrays (steps, dim)."""
        offsets = np.cumsum([0, *map(len, sequences)], dtype=np.int64)
        return cls(np.ascontiguousarray(np.concatenate(sequences)), offsets, global_descriptors)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        return self.values[self.offsets[index] : self.offsets[index + 1]]

    def span(self, start: int, stop: int) -> Self:
        """Sequences `start` to `stop`, without a copy."""
        offsets = self.offsets[start : stop + 1]
        own = None if self.global_descriptors is None else self.global_descriptors[start:stop]
        return type(self)(self.values[offsets[0] : offsets[-1]], offsets - offsets[0], own)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)
