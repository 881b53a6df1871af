"""Where each sample of one series goes in another."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.inputs.conversion import as_floats
from timepoint.inputs.types import SeriesLike
from timepoint.series import sample_at
from timepoint.tables.frame_table import is_frame
from timepoint.tables.frames import series_in_frame


@dataclass(frozen=True, eq=False)
class Alignment:
    """The alignment of a series x to a series y, from a matcher's `align`.

    Attributes:
        distance: The matcher's distance between the two; with free ends, between the parts that overlap.
        matches: The DTW path (M, 2), as positions in x and in y.
        warp: For each sample of x, its fractional position in y (len(x),). It never decreases. With free
            ends, it is NaN where x has no counterpart.
        uncertainty: The half-width of a 90% interval around `warp` (len(x),), in y's samples.
        score: How alike the two look once aligned, from 0 to 1.
        confidence: The chance that the two correspond, and that the warp is in the right place. Under 0.5,
            do not rely on the alignment.

    The last three are None from `DTW`, and with `refine=False`.

    Example:
        >>> alignment = timepoint.DTW().align([0, 0, 5, 0], [0, 5, 0, 0])
        >>> alignment.warp
        array([0., 0., 1., 3.])
    """

    distance: float
    matches: np.ndarray = field(repr=False)
    warp: np.ndarray = field(repr=False)
    _length_of_y: int = field(repr=False)
    uncertainty: np.ndarray | None = field(default=None, repr=False)
    score: float | None = None
    confidence: float | None = None
    _runner_up: np.ndarray | None = field(default=None, repr=False)

    def apply(self, values: SeriesLike) -> np.ndarray:
        """Move values from y's time axis onto x's, by linear interpolation.

        Args:
            values: y itself, or anything else that was sampled with it: (..., len(y)), or a data frame with
                a row for each sample.

        Returns:
            An array (..., len(x)). It is NaN where x has no counterpart, and where a value was missing.

        Example:
            >>> timepoint.DTW().align([0, 0, 5, 0], [0, 5, 0, 0]).apply([10, 20, 30, 40])
            array([10., 10., 20., 40.])
        """
        length, is_table = self._length_of_y, is_frame(values) and getattr(values, "ndim", None) != 1
        named = series_in_frame(values, "values") if is_table else None
        values = as_floats(values if named is None else named.values, "values")
        if values.ndim == 2 and values.shape[1] == 1 < length:
            values = values.T
        if values.ndim == 0 or values.shape[-1] < length or not np.isnan(values[..., length:]).all():
            raise ValueError(
                f"values have shape {values.shape}, but their last axis must be y's {length} samples"
            )
        return np.where(np.isnan(self.warp), np.nan, sample_at(values, np.nan_to_num(self.warp)))


class DtwPath(NamedTuple):
    """A matcher's own DTW path."""

    matches: np.ndarray  # (M, 2), counted from the starts of `rows` and `columns`
    distance: float
    rows: slice  # the parts of x and of y that it joins
    columns: slice


def length_of_y(alignment: Alignment) -> int:
    return alignment._length_of_y


def runner_up_of(alignment: Alignment) -> np.ndarray | None:
    """With free ends, another place that fits nearly as well: its ends (2, 2) in x and in y."""
    return alignment._runner_up


def warp_through(path: DtwPath, n: int) -> np.ndarray:
    """A warp (n,) that joins the ends of a path's parts, and passes through each row's mean match."""
    last_row, last_column = (part.stop - part.start - 1 for part in (path.rows, path.columns))
    positions, group = np.unique(path.matches[:, 0], return_inverse=True)
    means = np.bincount(group, path.matches[:, 1]) / np.bincount(group)
    inner, warp = (positions > 0) & (positions < last_row), np.full(n, np.nan)
    knots = [0, *positions[inner], last_row], [0, *means[inner], last_column if last_row else 0]
    warp[path.rows] = path.columns.start + np.interp(np.arange(last_row + 1), *knots)
    return warp


def overlap_of(warp: np.ndarray) -> tuple[slice, slice]:
    """The parts of x and of y that a warp with free ends joins."""
    first, last = np.flatnonzero(~np.isnan(warp))[[0, -1]].tolist()
    return slice(first, last + 1), slice(round(warp[first]), round(warp[last]) + 1)


def without_falls(warp: np.ndarray) -> np.ndarray:
    """A warp that never decreases, and favours neither side of a fall."""
    return (np.maximum.accumulate(warp) + np.minimum.accumulate(warp[::-1])[::-1]) / 2


def smoothed(warp: np.ndarray, sigma: float) -> np.ndarray:
    """A warp under a Gaussian of `sigma` samples. Mirroring it through each end keeps the ends in place."""
    known = ~np.isnan(warp)
    if sigma == 0 or known.sum() < 3:
        return warp
    margin, inner, result = int(4 * sigma) + 1, warp[known], warp.copy()
    mirrored = np.pad(inner, margin, mode="reflect", reflect_type="odd")
    result[known] = gaussian_filter1d(mirrored, sigma)[margin:-margin].clip(inner[0], inner[-1])
    return result
