"""DTW with early abandoning: one pair's distance in fixed point, given up once it must pass a bound.

Cells that cannot lie on a path within the bound are skipped, as in PrunedDTW (Silva and Batista, 2016).
The arithmetic is that of `dtw/sweep.py`, step for step, so both give the same distances.
"""

from typing import Any

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inlined, inner_kernel
from timepoint.compute.simd import ROWS, Pointer
from timepoint.dtw.corridors import FULL_WINDOW, band_columns
from timepoint.dtw.fixed_point import ONE, fill_fixed_costs
from timepoint.dtw.problem import COSINE

_LANES = simd.lanes_of(np.float32)
_FAR = np.float32(1e30)
NO_BOUND = 5e29


def scratch_for_pairs(longest_query: int) -> np.ndarray:
    """For `abandoning_distance`."""
    return simd.aligned_zeros((ROWS + 1) * (longest_query + _LANES), np.empty(0, np.float32))


@inner_kernel
def cell_cost(first: Pointer, second: Pointer, words: int, cost: int) -> float:
    """One cell's cost, less what rounding to float32 could change."""
    apart = np.int32(first[words - 1] + second[words - 1])
    for k in range(words - 1):
        a, b = first[k], second[k]
        apart = np.int32(apart - np.int32(np.int16(a)) * np.int16(b) - (a >> 16) * (b >> 16))
    half_square = max(float(apart), 0.0) * (0.99999 / ONE**2)
    return half_square if cost == COSINE else np.sqrt(2 * half_square)


@inner_kernel
def _store_costs(rows: Pointer, panel: Pointer, words: int, cost: int, target: Pointer, size: int) -> None:
    """The costs of contiguous rows (ROWS, words), into the first columns of `target` (ROWS, size)."""
    costs = simd.tile(target)
    fill_fixed_costs(costs, rows, words, 1, panel, words, cost)
    for row in range(ROWS):
        simd.store(target, row * size, costs[row])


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
    tail: Pointer,
) -> float:
    """A pair's distance if it is at most `bound`, and anything higher if not. Rows are the reference's.

    Only cells that can still end within the bound are visited, and costs come a tile at a time. After row j,
    every path costs at least `remaining[j]` more. `tail` has room for ROWS steps.
    """
    size = -(-n // _LANES) * _LANES
    costs, row = scratch, simd.advance(scratch, ROWS * size)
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
                _store_costs(rows, panel, dim, cost, simd.advance(costs, known), size)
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
