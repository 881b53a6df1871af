"""The nearest references under profile factors, one pair at a time.

A factor gives each pair a bound of its own, and most pairs pass it within a few cells. Lanes would all wait
for their slowest pair. The arithmetic is the sweep's, step for step, so both give the same distances.
"""

from typing import Any

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inlined, kernel, reducing_kernel
from timepoint.compute.simd import ROWS, Pointer
from timepoint.dtw.blocks import NO_NEIGHBOUR, admit, rounding_error
from timepoint.dtw.pair import exact_distance
from timepoint.dtw.problem import COSINE, FULL_WINDOW, band_columns

_LANES = simd.lanes_of(np.float32)
_FAR = np.float32(1e30)
_NO_BOUND = 5e29
_FIRST = 3  # references with the lowest factors, beside the k wanted, that set the first bound
_SLACK = 1 + 1e-5


@kernel
def search(
    values: np.ndarray,
    offsets: np.ndarray,
    others: np.ndarray,
    other_offsets: np.ndarray,
    factors: np.ndarray,
    cost: int,
    window: float,
    penalty: float | None,
    k: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices (queries, k), from unit vectors in float32 and factors (queries, references)."""
    count, references, dim = len(factors), factors.shape[1], values.shape[1]
    best, indices = np.full((count, k), np.inf), np.full((count, k), NO_NEIGHBOUR)
    lowest, first = np.empty(k + _FIRST), np.empty(k + _FIRST, np.int64)
    error, tail = rounding_error(cost), np.zeros((ROWS, dim), np.float32)
    for q in range(count):
        query = values[offsets[q] : offsets[q + 1]]
        n, padded = len(query), -(-len(query) // _LANES) * _LANES
        panels, room = simd.aligned_zeros(padded * dim, values), np.empty((ROWS + 1, padded + 1), np.float32)
        for i in range(n):
            for d in range(dim):
                panels[(i // _LANES * dim + d) * _LANES + i % _LANES] = query[i, d]
        lowest[:], first[:] = np.inf, NO_NEIGHBOUR
        for r in range(references):
            if factors[q, r] < lowest[-1]:
                admit(factors[q, r], r, lowest, first)
        for turn in range(-len(first), references):
            r = first[turn] if turn < 0 else turn
            if r == NO_NEIGHBOUR or (turn >= 0 and (factors[q, r], r) <= (lowest[-1], first[-1])):
                continue
            start, m = other_offsets[r], other_offsets[r + 1] - other_offsets[r]
            bound = min(max(best[q, -1] / factors[q, r] * _SLACK, 2 * error * (n + m)), _NO_BOUND)
            reference = simd.advance(simd.pointer(others), start * dim)
            # Every path pays for its first and its last cell.
            ends = simd.advance(simd.pointer(query), (n - 1) * dim), simd.advance(reference, (m - 1) * dim)
            last = _least_cost(ends[0], ends[1], dim, cost) if n + m > 2 else 0.0
            if last + _least_cost(simd.pointer(query), reference, dim, cost) > bound:
                continue
            found = _bounded(panels, n, reference, m, dim, cost, window, penalty, bound, last, room, tail)
            if found < error * (n + m):
                found = exact_distance(
                    query, others[start : start + m], cost, window, 0.0 if penalty is None else penalty
                )
            if found <= bound:
                admit(found * factors[q, r], r, best[q], indices[q])
    return best, indices


@reducing_kernel
def _least_cost(first: Pointer, second: Pointer, dim: int, cost: int) -> float:
    """A cell's cost, less what rounding in another order could change."""
    product = np.float32(0)
    for d in range(dim):
        product += first[d] * second[d]
    apart = max(1 - 1.2e-7 * (dim + 2) - float(product), 0.0)
    return apart if cost == COSINE else np.sqrt(2 * apart)


@kernel
def _bounded(
    panels: np.ndarray,
    n: int,
    reference: Pointer,
    m: int,
    dim: int,
    cost: int,
    window: float,
    penalty: float | None,
    bound: float,
    last_cost: float,
    room: np.ndarray,
    tail: np.ndarray,
) -> float:
    """A pair's distance if it is at most `bound`, and anything higher if not. Rows are the reference's.

    Only cells that can still end within the bound are visited, and costs come a tile at a time.
    """
    row, size = simd.advance(simd.pointer(room), ROWS * room.shape[1] + 1), room.shape[1]
    live_start = live_stop = 0  # of the row above
    limit, costs, rows, known = np.float32(bound - last_cost), simd.pointer(room), reference, 0
    for j in range(m):
        if j % ROWS == 0:
            rows, known = simd.advance(reference, j * dim), live_start // _LANES * _LANES
            if j + ROWS > m:  # a tile must not read past the last reference
                for index in range((m - j) * dim):
                    simd.pointer(tail)[index] = rows[index]
                rows = simd.pointer(tail)
        own = simd.advance(costs, j % ROWS * size)
        start, stop = (0, n) if window >= FULL_WINDOW else band_columns(j, m, n, window)
        start = max(start, live_start)
        diagonal = np.float32(0) if j == 0 else row[start - 1] if live_start < start <= live_stop else _FAR
        left, i = _FAR, start
        while i < stop and (i <= max(live_stop, start) or left <= limit):
            while i >= known:
                _fill_tile(
                    rows, simd.advance(simd.pointer(panels), known * dim), dim, cost, costs, known, size
                )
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


@kernel
def _fill_tile(
    rows: Pointer, panel: Pointer, dim: int, cost: int, costs: Pointer, at: int, size: int
) -> None:
    sums = simd.tile(rows)
    for row in range(ROWS):
        sums[row] = simd.filled(rows, 0.0)
    simd.add_products(sums, rows, dim, 1, panel, dim)
    for row in range(ROWS):
        apart = simd.maximum(1.0 - sums[row], 0.0)
        simd.store(costs, row * size + at, apart if cost == COSINE else simd.square_root(apart * 2.0))
