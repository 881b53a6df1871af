"""Where each sample of one series goes in another."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.series import as_floats, laid_out, sample_at
from timepoint.tables.frames import NamedSeries


@dataclass(frozen=True, eq=False)
class Alignment:
    """The alignment of a series x to a series y.

    Attributes:
        distance: The matcher's distance between the two; with free ends, between the parts that overlap.
        matches: The DTW path (M, 2), as positions in x and in y.
        warp: For each sample of x, its fractional position in y (len(x),). It never decreases. With free
            ends, it is NaN where x has no counterpart.
        uncertainty: The half-width of a 90% interval around `warp` (len(x),), in y's samples.
        score: How well the two match once aligned, from 0 to 1.

    The last two are None from `DTW`, and with `refine=False`.
    """

    distance: float
    matches: np.ndarray = field(repr=False)
    warp: np.ndarray = field(repr=False)
    _length_of_y: int = field(repr=False)
    uncertainty: np.ndarray | None = field(default=None, repr=False)
    score: float | None = None

    def apply(self, values: Any) -> np.ndarray:
        """Move values (..., len(y)) from y's time axis onto x's: (..., len(x)). Gaps stay missing."""
        length, is_flat = self._length_of_y, getattr(values, "ndim", None) == 1
        if not is_flat and isinstance(named := laid_out(values, "values"), NamedSeries):
            values = named.values
        values = as_floats(values, "values")
        if values.ndim == 2 and values.shape[1] == 1 < length:
            values = values.T
        if values.ndim == 0 or values.shape[-1] < length or not np.isnan(values[..., length:]).all():
            raise ValueError(
                f"values have shape {values.shape}, but their last axis must be y's {length} samples"
            )
        return np.where(np.isnan(self.warp), np.nan, sample_at(values, np.nan_to_num(self.warp)))


def warp_through(matches: np.ndarray, n: int, m: int) -> np.ndarray:
    """A warp (n,) from 0 to m − 1, linear between the mean match of each matched position."""
    positions, group = np.unique(matches[:, 0], return_inverse=True)
    means = np.bincount(group, matches[:, 1]) / np.bincount(group)
    inner = (positions > 0) & (positions < n - 1)
    if n == 1:
        return np.zeros(1)
    return np.interp(np.arange(n), [0, *positions[inner], n - 1], [0, *means[inner], m - 1])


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
