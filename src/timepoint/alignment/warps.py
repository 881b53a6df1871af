"""Arithmetic on warps (n,), which give the position in y of each sample of x."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d


class DtwPath(NamedTuple):
    """A matcher's own DTW path."""

    matches: np.ndarray  # (M, 2), counted from the starts of `rows` and `columns`
    distance: float
    rows: slice  # the parts of x and of y that it joins
    columns: slice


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


def inverted(warp: np.ndarray, m: int) -> np.ndarray:
    """The warp (m,) from y to x. Where many samples of x share a place, it takes their middle."""
    rows = np.flatnonzero(~np.isnan(warp)).astype(float)
    columns = warp[~np.isnan(warp)]
    if len(rows) > 1:  # where x goes on, y has run out between two of x's samples
        kept = slice(int(rows[0] == 0), len(rows) + 1 + int(rows[-1] < len(warp) - 1))
        rows, columns = (np.pad(one, 1, "reflect", reflect_type="odd")[kept] for one in (rows, columns))
    each = np.arange(m)
    back = (np.interp(each, columns, rows) + np.interp(-each, -columns[::-1], rows[::-1])) / 2
    for end, place in (-1, m - 1), (0, 0):
        back[end] = rows[end] if warp[end] == place else back[end]
    return np.where(np.abs(each - each.clip(columns[0], columns[-1])) <= 0.5, back, np.nan)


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
