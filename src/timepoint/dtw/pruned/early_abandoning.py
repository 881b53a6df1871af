"""DTW with early abandoning: one pair's distance between unit vectors, given up once it must pass a bound.

Cells that cannot lie on a path within the bound are skipped, as in PrunedDTW (Silva and Batista, 2016).
The arithmetic is that of `dtw/sweep.py`, step for step, so both give the same distances.
"""

from typing import Any

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inlined, inner_kernel, kernel, reducing_kernel
from timepoint.compute.simd import ROWS, Pointer
from timepoint.dtw.corridors import FULL_WINDOW, band_columns
from timepoint.dtw.cost_tiles import store_unit_costs
from timepoint.dtw.problem import COSINE

_LANES = simd.lanes_of(np.float32)
_FAR = np.float32(1e30)
NO_BOUND = 5e29


@kernel
def query_panels(query: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `abandoning_distance`: a query (steps, dim) as panels (vectors, dim, lanes), and scratch space."""
    panels, dim = simd.as_panels(query), query.shape[1]
    return panels, simd.aligned_zeros((ROWS + 1) * (len(panels) // dim) + ROWS * dim, panels)


@reducing_kernel
def least_cost(first: Pointer, second: Pointer, dim: int, cost: int) -> float:
    """A cell's cost, less what rounding in another order could change."""
    product = np.float32(0)
    for d in range(dim):
        product += first[d] * second[d]
    apart = max(1 - 1.2e-7 * (dim + 2) - float(product), 0.0)
    return apart if cost == COSINE else np.sqrt(2 * apart)


@inner_kernel
def abandoning_distance(
    panels: Pointer,
    n: int,
    reference: Pointer,
    m: int,
    dim: int,
    cost: int,
    window: float,
    penalty: float | None,
    bound: float,
    remaining: Pointer,
    scratch: Pointer,
) -> float:
    """A pair's distance if it is at most `bound`, and anything higher if not. Rows are the reference's.

    Only cells that can still end within the bound are visited, and costs come a tile at a time. After row j,
    every path costs at least `remaining[j]` more.
    """
    size = -(-n // _LANES) * _LANES
    costs, row, tail = scratch, simd.advance(scratch, ROWS * size), simd.advance(scratch, (ROWS + 1) * size)
    live_start = live_stop = 0  # of the row above
    rows, known = reference, 0
    for j in range(m):
        limit = np.float32(bound - remaining[j])
        if j % ROWS == 0:
            rows, known = simd.advance(reference, j * dim), live_start // _LANES * _LANES
            if j + ROWS > m:  # a tile must not read past the last reference
                for index in range((m - j) * dim):
                    tail[index] = rows[index]
                rows = tail
        own = simd.advance(costs, j % ROWS * size)
        start, stop = (0, n) if window >= FULL_WINDOW else band_columns(j, m, n, window)
        start = max(start, live_start)
        diagonal = np.float32(0) if j == 0 else row[start - 1] if live_start < start <= live_stop else _FAR
        left, i = _FAR, start
        while i < stop and (i <= max(live_stop, start) or left <= limit):
            while i >= known:
                panel = simd.advance(panels, known * dim)
                store_unit_costs(rows, panel, dim, cost, simd.advance(costs, known), size)
                known += _LANES
            if i >= live_stop:
                left = _cheapest(diagonal, _FAR, left, penalty) + own[i]
                diagonal, row[i], i = _FAR, left, i + 1
            for _ in range(min(live_stop, known, stop) - i):
                up = row[i]
                left = _cheapest(diagonal, up, left, penalty) + own[i]
                diagonal, row[i], i = up, left, i + 1
        if j == m - 1:
            return float(left) if start < i == n else np.inf
        live_start, live_stop = start, i
        while live_start < live_stop and row[live_start] > limit:
            live_start += 1
        if live_start >= live_stop:
            break
        while row[live_stop - 1] > limit:
            live_stop -= 1
    return np.inf


@inlined
def _cheapest(diagonal: Any, up: Any, left: Any, penalty: float | None) -> Any:
    if penalty is not None:
        up, left = up + np.float32(penalty), left + np.float32(penalty)
    lower = diagonal if diagonal < up else up
    return lower if lower < left else left
