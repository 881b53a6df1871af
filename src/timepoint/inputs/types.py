"""What callers may pass as a series, and the one type that the rest of the code takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from timepoint.tables.frames import NamedSeries


@dataclass(frozen=True, eq=False, repr=False)
class Features:
    """One series' keypoints and descriptors, from `TimePoint.extract`.

    A matcher takes features in place of a series, and then need not encode it again.

    Attributes:
        series: The cleaned series (channels, length), not normalised.
        keypoints: Positions (K,) in that series, in time order.
        scores: The detector's scores (K,), from 0 to 1.
        descriptors: Unit vectors (K, D).
        fingerprint: Identifies the weights and settings that made it.
        profile: The global descriptor (P,), which says what the series holds, in whatever order. It is None
            from weights that use none.
        channels: The channels' names, if it came from a data frame.

    Example:
        >>> features = timepoint.load().extract(np.sin(np.arange(300) / 10))
        >>> features.descriptors.shape
        (51, 64)
    """

    series: np.ndarray
    keypoints: np.ndarray
    scores: np.ndarray
    descriptors: np.ndarray
    fingerprint: str
    profile: np.ndarray | None = None
    channels: tuple[str, ...] | None = None

    def __repr__(self) -> str:
        count, dim = self.descriptors.shape
        return f"Features({count} keypoints of dimension {dim}, series of shape {self.series.shape})"


@dataclass(eq=False, slots=True)  # not frozen, which would make it several times slower to build
class CleanSeries:
    """A validated series. It may share memory with the caller's array, so nothing writes to it."""

    values: np.ndarray  # (channels, length), finite float64
    channels: tuple[str, ...] | None = None  # their names
    samples: Sequence[str] | None = None  # their names, from a table with a column for each sample
    recorded: np.ndarray | None = None  # (length,) False in a gap that was filled; None if there is none
    padding: int = 0  # missing samples that were cut off the end
    features: Features | None = None  # if those were given in its place
    given_as: Literal["flat", "row", "column"] = "row"  # one channel: (length,), (1, length) or (length, 1)

    def with_values(self, values: np.ndarray) -> "CleanSeries":
        """A part or a resampling of the series. Stored features hold only while the values are the same."""
        is_same = self.features is not None and np.array_equal(values, self.values)
        return CleanSeries(values, features=self.features if is_same else None)

    def shaped_as_given(self, values: np.ndarray) -> np.ndarray:
        """Other values (channels, length), in the shape in which the caller gave this series."""
        if len(values) > 1 or self.given_as == "row":
            return values
        return values[0] if self.given_as == "flat" else values.T


class Frame(Protocol):
    """A pandas, polars or Arrow data frame."""

    @property
    def columns(self) -> Any: ...


# (length,) or (channels, length), with NaN or None where a value is missing.
SeriesLike = TypeAliasType(
    "SeriesLike", ArrayLike | Sequence[float | None] | Frame | Features | NamedSeries | CleanSeries
)
# (n, length) or (n, channels, length); a list of series of any lengths; or a frame of several series.
CollectionLike = TypeAliasType("CollectionLike", np.ndarray | Frame | Iterable[SeriesLike])
# One for each series (n,). Those of a frame's series may also be keyed by its ids.
Labels = TypeAliasType("Labels", ArrayLike | Frame | Sequence[object] | Mapping[Any, object])
# A number, a date or a duration for each sample (length,).
Stamps = TypeAliasType("Stamps", ArrayLike | Sequence[object])
