"""Arithmetic on warps (n,), which give the position in y of each sample of x."""

from typing import NamedTuple

import numpy as np

from timepoint.compute.jit import kernel
from timepoint.dtw.corridors import sakoe_chiba_band

ENDS = ("fixed", "free")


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


@kernel
def without_falls(warp: np.ndarray) -> np.ndarray:
    """A warp that never decreases, and favours neither side of a fall."""
    rising, highest, lowest = np.empty(len(warp)), -np.inf, np.inf
    for t in range(len(warp)):
        rising[t] = highest = max(highest, warp[t])
    for t in range(len(warp) - 1, -1, -1):
        lowest = min(lowest, warp[t])
        rising[t] = (rising[t] + lowest) / 2
    return rising


def pad_edges(values: np.ndarray, start: int, n: int) -> np.ndarray:
    """Values for some samples from `start` on, at all n: the first and the last hold beyond them."""
    return values if len(values) == n else np.pad(values, (start, n - start - len(values)), mode="edge")


def pin_ends(warp: np.ndarray, m: int, window: float | None) -> np.ndarray:
    """A warp that joins both starts and both ends, within any Sakoe-Chiba band. It may be the same array."""
    if window is not None:
        band = sakoe_chiba_band(len(warp), m, float(window))
        warp = warp.clip(band[:, 0], band[:, 1] - 1)
    warp[0], warp[-1] = 0, m - 1
    return warp


def extend_to_edges(warp: np.ndarray, start: int, stop: int, m: int) -> np.ndarray:
    """A warp known from `start` to `stop`, carried on straight until x or y runs out, and NaN beyond."""
    inner = np.flatnonzero((warp[start:stop] > 0) & (warp[start:stop] < m - 1))
    rows, carried = np.arange(len(warp)), np.full(len(warp), np.nan)
    if len(inner) < 2 or warp[start + inner[-1]] == warp[start + inner[0]]:
        carried[start:stop] = warp[start:stop]
        return carried
    first, last = start + inner[0], start + inner[-1]
    rate = (warp[last] - warp[first]) / (last - first)
    carried = warp[rows.clip(first, last)] + (rows - rows.clip(first, last)) * rate
    return np.where(
        np.abs(carried - (m - 1) / 2) < (m - 1 + max(rate, 1)) / 2, carried.clip(0, m - 1), np.nan
    )


def smoothed(warp: np.ndarray, sigma: float) -> np.ndarray:
    """A warp under a Gaussian of `sigma` samples. Mirroring it through each end keeps the ends in place."""
    from scipy.ndimage import gaussian_filter1d  # an alignment should not wait for it

    known = ~np.isnan(warp)
    if sigma == 0 or known.sum() < 3:
        return warp
    margin, inner, result = int(4 * sigma) + 1, warp[known], warp.copy()
    mirrored = np.pad(inner, margin, mode="reflect", reflect_type="odd")
    result[known] = gaussian_filter1d(mirrored, sigma)[margin:-margin].clip(inner[0], inner[-1])
    return result
