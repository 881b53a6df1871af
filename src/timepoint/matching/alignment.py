"""Where each sample of one series goes in another."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.series import as_floats, sample_at


@dataclass(frozen=True, eq=False)
class Alignment:
    """The alignment of a series x to a series y.

    Attributes:
        distance: The matcher's distance between the two.
        matches: The DTW path (M, 2), as positions in x and in y.
        warp: For each sample of x, its fractional position in y (len(x),). It never decreases.
    """

    distance: float
    matches: np.ndarray = field(repr=False)
    warp: np.ndarray = field(repr=False)
    _length_of_y: int = field(repr=False)

    def apply(self, values: Any) -> np.ndarray:
        """Move values (..., len(y)) from y's time axis onto x's: (..., len(x)). Gaps stay missing."""
        values = as_floats(values, "values")
        length = self._length_of_y
        if values.ndim == 0 or values.shape[-1] < length or not np.isnan(values[..., length:]).all():
            raise ValueError(
                f"values have shape {values.shape}, but their last axis must be y's {length} samples"
            )
        return sample_at(values, self.warp)


def warp_through(matches: np.ndarray, n: int, m: int) -> np.ndarray:
    """A warp (n,) from 0 to m − 1, linear between the mean match of each matched position."""
    positions, group = np.unique(matches[:, 0], return_inverse=True)
    means = np.bincount(group, matches[:, 1]) / np.bincount(group)
    inner = (positions > 0) & (positions < n - 1)
    if n == 1:
        return np.zeros(1)
    return np.interp(np.arange(n), [0, *positions[inner], n - 1], [0, *means[inner], m - 1])


def smoothed(warp: np.ndarray, sigma: float) -> np.ndarray:
    """A warp under a Gaussian of `sigma` samples. Mirroring it through each end keeps the ends in place."""
    if sigma == 0 or len(warp) < 3:
        return warp
    margin = int(4 * sigma) + 1
    mirrored = np.pad(warp, margin, mode="reflect", reflect_type="odd")
    return gaussian_filter1d(mirrored, sigma)[margin:-margin].clip(warp[0], warp[-1])
