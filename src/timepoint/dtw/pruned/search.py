"""The pruned search: the nearest references among sequences of unit vectors.

Lower bounds from quantized descriptors rule out most references, a block at a time. The rest are measured
one by one, with early abandoning: lanes of floats would all wait for their slowest pair. Each pair may have
a factor on its distance, and so a bound of its own.
"""

from typing import NamedTuple

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inner_kernel, kernel
from timepoint.compute.simd16 import LANES
from timepoint.dtw.blocks import NO_NEIGHBOUR, insert_neighbour
from timepoint.dtw.pruned.early_abandoning import NO_BOUND, abandoning_distance, cell_cost
from timepoint.dtw.pruned.lower_bounds import bound_block, fill_remaining_bounds, tables_for
from timepoint.dtw.pruned.quantization import QuantizedReferences

_SLACK = 1 + 1e-5


class _Query(NamedTuple):
    """One query's state in a search."""

    query: np.ndarray  # (steps, dim)
    panels: np.ndarray  # with `scratch` and `tail`, for `abandoning_distance`
    scratch: np.ndarray
    tail: np.ndarray
    values: np.ndarray  # with `offsets`, the references
    offsets: np.ndarray
    factors: np.ndarray  # (references,)
    is_measured: np.ndarray  # (references,)
    remaining: np.ndarray  # (longest reference,) for `abandoning_distance`
    best: np.ndarray  # (k,) with `indices`, the nearest so far
    indices: np.ndarray
    cost: int
    window: float


@kernel
def pruned_search(
    values: np.ndarray,
    offsets: np.ndarray,
    others: np.ndarray,
    other_offsets: np.ndarray,
    quantized: QuantizedReferences | None,
    factors: np.ndarray,
    cost: int,
    window: float,
    penalty: float | None,
    scratch: np.ndarray,
    k: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices (queries, k), from unit vectors in fixed point and factors (queries, references).

    The `quantized` references serve the cosine cost only. They change the time, and never the result.
    """
    (count, references), longest = factors.shape, 0
    best, indices = np.full((count, k), np.inf), np.full((count, k), NO_NEIGHBOUR)
    lowest, likeliest = np.empty(k), np.empty(k, np.int64)
    for r in range(references):
        longest = max(longest, other_offsets[r + 1] - other_offsets[r])
    remaining, is_measured = np.empty(longest), np.empty(references, np.bool_)
    tail = simd.aligned_zeros(simd.ROWS * values.shape[1], values[0])
    for q in range(count):
        query = values[offsets[q] : offsets[q + 1]]
        state = _Query(
            query,
            simd.as_panels(query),
            scratch,
            tail,
            others,
            other_offsets,
            factors[q],
            is_measured,
            remaining,
            best[q],
            indices[q],
            cost,
            window,
        )
        lowest[:], likeliest[:], is_measured[:], remaining[:] = np.inf, NO_NEIGHBOUR, False, 0
        for r in range(references):
            if factors[q, r] < lowest[-1]:
                insert_neighbour(factors[q, r], r, lowest, likeliest)
        for r in likeliest[:references]:
            _measure(state, r, penalty)
        if quantized is None:
            _try_each(state, penalty)
        else:
            _try_blocks(state, quantized, quantized.blocks[likeliest[0]], penalty)
    return best, indices


@inner_kernel
def _bound(worst: float, factor: float) -> float:
    """The most that a pair's DTW distance can be if it is to stay among the nearest."""
    return min(worst / factor * _SLACK, NO_BOUND)


@inner_kernel
def _measure(state: _Query, r: int, penalty: float | None) -> None:
    (n, dim), start, m = state.query.shape, state.offsets[r], state.offsets[r + 1] - state.offsets[r]
    bound = _bound(state.best[-1], state.factors[r])
    panels, scratch = simd.pointer(state.panels), simd.pointer(state.scratch)
    remaining = simd.pointer(state.remaining)
    reference = simd.advance(simd.pointer(state.values), start * dim)
    found = abandoning_distance(
        panels,
        n,
        reference,
        m,
        dim,
        state.cost,
        state.window,
        penalty,
        bound,
        remaining,
        scratch,
        simd.pointer(state.tail),
    )
    if found <= bound:
        insert_neighbour(found * state.factors[r], r, state.best, state.indices)
    state.is_measured[r] = True


@inner_kernel
def _try_each(state: _Query, penalty: float | None) -> None:
    """The lower bound LB_Kim: every path pays for its first and its last cell."""
    (n, dim), query = state.query.shape, simd.pointer(state.query)
    for r in range(len(state.factors)):
        reference = simd.advance(simd.pointer(state.values), state.offsets[r] * dim)
        m = state.offsets[r + 1] - state.offsets[r]
        ends = simd.advance(query, (n - 1) * dim), simd.advance(reference, (m - 1) * dim)
        last = cell_cost(ends[0], ends[1], dim, state.cost) if n + m > 2 else 0.0
        both = last + cell_cost(query, reference, dim, state.cost)
        if not state.is_measured[r] and both <= _bound(state.best[-1], state.factors[r]):
            state.remaining[:m] = last
            _measure(state, r, penalty)


@inner_kernel
def _try_blocks(state: _Query, quantized: QuantizedReferences, first: int, penalty: float | None) -> None:
    tables = tables_for(state.query, quantized)
    limits, found = tables.limits, tables.found
    for turn in range(len(quantized.members)):
        block = (first + turn) % len(quantized.members)
        for lane in range(LANES):
            r = quantized.members[block, lane]
            is_open = r >= 0 and not state.is_measured[r]
            limits[lane] = _bound(state.best[-1], state.factors[r]) if is_open else -1.0
        unit = bound_block(tables, quantized, block, state.window, penalty)
        while True:  # the most promising first, so that it may rule out the others
            chosen, lowest = -1, state.best[-1] * _SLACK
            for lane in range(LANES):
                if found[lane] <= limits[lane]:
                    scaled = found[lane] * state.factors[quantized.members[block, lane]]
                    chosen, lowest = (lane, scaled) if scaled <= lowest else (chosen, lowest)
            if chosen < 0:
                break
            fill_remaining_bounds(tables, chosen, unit, state.remaining[: quantized.lengths[block, chosen]])
            _measure(state, quantized.members[block, chosen], penalty)
            limits[chosen] = -1.0
