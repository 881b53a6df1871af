"""Corridors (n, 2): for each row, the start and stop of the columns that a path may visit.

Neither may decrease. The Sakoe-Chiba band is a corridor, and so are the cells around a known path.
"""

import numpy as np

from timepoint.compute.jit import inner_kernel, kernel

FULL_WINDOW = 1.0


@kernel
def band_reach(n: int, m: int, window: float) -> int:
    """Cell (i, j) of n × m is in the Sakoe-Chiba band if `|i (m − 1) − j (n − 1)|` is at most this.

    That is `int(window · shorter length)` steps of the shorter sequence around the line between the
    corners. It is never under half a step, which always leaves a path, and it is symmetric in n and m.
    """
    longest = max(n, m) - 1
    return max(int(window * min(n, m)) * longest, longest // 2)


@inner_kernel
def band_columns(i: int, n: int, m: int, window: float) -> tuple[int, int]:
    """The (start, stop) of row i's columns in the band."""
    if n == 1 or window >= FULL_WINDOW:
        return 0, m
    reach = band_reach(n, m, window)
    if n == m:
        radius = reach // (n - 1)
        return max(0, i - radius), min(m, i + radius + 1)
    return max(0, -((reach - i * (m - 1)) // (n - 1))), min(m, (i * (m - 1) + reach) // (n - 1) + 1)


@kernel
def sakoe_chiba_band(n: int, m: int, window: float) -> np.ndarray:
    """The Sakoe-Chiba band as a corridor: (n, 2) column starts and stops."""
    corridor = np.empty((n, 2), np.int64)
    for i in range(n):
        corridor[i, 0], corridor[i, 1] = band_columns(i, n, m, window)
    return corridor


def around(first: np.ndarray, last: np.ndarray, radius: int, m: int) -> np.ndarray:
    """The cells within `radius` rows and columns of a path that spans `first` to `last` (n,) in each row."""
    rows = np.arange(len(first))
    starts = first[np.maximum(rows - radius, 0)] - radius
    stops = last[np.minimum(rows + radius, len(rows) - 1)] + radius + 1
    corridor = np.column_stack([starts, stops]).clip(0, m).astype(np.int64)
    corridor[0, 0], corridor[-1, 1] = 0, m
    corridor[:-1, 1] = np.maximum(corridor[:-1, 1], corridor[1:, 0])
    return corridor


def inside(corridor: np.ndarray, band: np.ndarray) -> np.ndarray:
    """A corridor pressed into a band. It still admits a path, even where the two do not overlap."""
    starts = corridor[:, 0].clip(band[:, 0], band[:, 1] - 1)
    stops = corridor[:, 1].clip(starts + 1, band[:, 1])
    starts[1:] = np.minimum(starts[1:], np.maximum(stops[:-1], band[1:, 0]))
    stops[:-1] = np.maximum(stops[:-1], starts[1:])
    return np.column_stack([starts, stops])


def row_spans(path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last column (n,) of a path (steps, 2) in each row."""
    rows = np.arange(path[-1, 0] + 1)
    return path[np.searchsorted(path[:, 0], rows), 1], path[np.searchsorted(path[:, 0], rows, "right") - 1, 1]


def through(cells: np.ndarray, n: int, m: int) -> np.ndarray:
    """The corridor of all the paths that visit some cells (k, 2), which never fall."""
    rows, columns, each = *cells.T, np.arange(n)
    before, after = np.searchsorted(rows, each), np.searchsorted(rows, each, "right")
    starts = np.r_[0, columns][before + (after > before)]
    stops = np.r_[columns, m - 1][after - (after > before)] + 1
    starts[0], stops[-1] = 0, m
    return np.column_stack([starts, stops])
