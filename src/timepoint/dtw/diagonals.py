"""One pair's plain DTW distance. An anti-diagonal's cells are independent, so they share vectors."""

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import kernel
from timepoint.compute.progress import progress_bar
from timepoint.dtw.corridors import FULL_WINDOW, band_reach
from timepoint.dtw.problem import LARGEST_VALUE

_LANES = simd.lanes_of(np.float64)
CELLS_AT_ONCE = 500_000_000


def diagonal_distance(x: np.ndarray, y: np.ndarray, window: float, penalty: float) -> float:
    """The sum of squared differences along the best path between x (n, dim) and y (m, dim)."""
    count, scratch = len(x) + len(y) - 1, _scratch_for(np.ascontiguousarray(x), np.ascontiguousarray(y))
    chunk = max(1, CELLS_AT_ONCE // min(x.size, y.size))
    with progress_bar("warping", count) as bar:
        for first in range(0, count, chunk):
            distance = _advance(scratch, len(x), len(y), window, penalty, first, min(first + chunk, count))
            bar.update(min(chunk, count - first))
    return distance


@kernel
def plain_distance(x: np.ndarray, y: np.ndarray, window: float, penalty: float) -> float:
    """The same in one call, from (n,) and (m,). It is NaN if a value is missing or too large."""
    is_plain = True
    for series in (x, y):
        for t in range(len(series)):
            is_plain &= abs(series[t]) <= LARGEST_VALUE
    if not is_plain:
        return np.nan
    scratch = _scratch_for(x.reshape(-1, 1), y.reshape(-1, 1))
    return _advance(scratch, len(x), len(y), window, penalty, 0, len(x) + len(y) - 1)


@kernel
def _scratch_for(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Rows for three diagonals, then for each channel one of x and one of y reversed."""
    scratch = np.zeros((3 + 2 * x.shape[1], max(len(x), len(y)) + _LANES + 2))
    for t in range(scratch.shape[1]):
        scratch[0, t] = scratch[1, t] = scratch[2, t] = np.inf
    for channel in range(x.shape[1]):
        for t in range(len(x)):
            scratch[3 + 2 * channel, t] = x[t, channel]
        for t in range(len(y)):
            scratch[4 + 2 * channel, t] = y[len(y) - 1 - t, channel]
    scratch[0, 0] = 0.0  # every path starts from here
    return scratch


@kernel
def _advance(
    scratch: np.ndarray, n: int, m: int, window: float, penalty: float, first: int, stop: int
) -> float:
    """Run some diagonals, and give the last one's cell in the last row. Row i is at entry `i + 1`."""
    base, size, channels = simd.pointer(scratch), scratch.shape[1], (len(scratch) - 3) // 2
    is_banded, reach = window < FULL_WINDOW and min(n, m) > 1, band_reach(n, m, window)
    for d in range(first, stop):
        earlier, previous = simd.advance(base, d % 3 * size), simd.advance(base, (d + 1) % 3 * size)
        cells, low, high = simd.advance(base, (d + 2) % 3 * size), max(0, d - m + 1), min(n, d + 1)
        if is_banded:
            low = max(low, -((reach - d * (n - 1)) // (n + m - 2)))
            high = min(high, (d * (n - 1) + reach) // (n + m - 2) + 1)
        x, y = simd.advance(base, 3 * size), simd.advance(base, 4 * size + m - 1 - d)
        for i in range(low, high, _LANES):
            difference = simd.load(x, i) - simd.load(y, i)
            cost = difference * difference
            for offset in range(2 * size, 2 * size * channels, 2 * size):
                difference = simd.load(x, offset + i) - simd.load(y, offset + i)
                cost = simd.multiply_add(difference, difference, cost)
            sideways = simd.minimum(simd.load(previous, i), simd.load(previous, i + 1)) + penalty
            simd.store(cells, i + 1, simd.minimum(simd.load(earlier, i), sideways) + cost)
        cells[low] = cells[max(low, high) + 1] = np.inf
    return scratch[(stop + 1) % 3, n]
