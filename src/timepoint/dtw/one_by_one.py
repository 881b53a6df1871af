"""The nearest sequences of unit vectors, with a bound for each pair: profile factors differ between pairs.

Sketches rule out most references, a block at a time. The rest are measured one by one: lanes of floats would
all wait for their slowest pair.
"""

from typing import NamedTuple

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import kernel
from timepoint.compute.words import LANES
from timepoint.dtw.blocks import NO_NEIGHBOUR, admit, rounding_error
from timepoint.dtw.bounded import NO_BOUND, bounded_distance, least_cost, prepared
from timepoint.dtw.lower_bounds import bound_block, fill_to_pay, tables_for
from timepoint.dtw.pair import exact_distance
from timepoint.dtw.sketches import Sketches

_SLACK = 1 + 1e-5


class _Search(NamedTuple):
    """Of one query."""

    query: np.ndarray  # (steps, dim)
    panels: np.ndarray  # with `room`, from `prepared`
    room: np.ndarray
    values: np.ndarray  # with `offsets`, the references
    offsets: np.ndarray
    factors: np.ndarray  # (references,)
    is_measured: np.ndarray  # (references,)
    to_pay: np.ndarray  # (longest reference,) for `bounded_distance`
    best: np.ndarray  # (k,) with `indices`, the nearest so far
    indices: np.ndarray
    cost: int
    window: float


@kernel
def search(
    values: np.ndarray,
    offsets: np.ndarray,
    others: np.ndarray,
    other_offsets: np.ndarray,
    sketches: Sketches | None,
    factors: np.ndarray,
    cost: int,
    window: float,
    penalty: float | None,
    k: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices (queries, k), from unit vectors in float32 and factors (queries, references).

    `sketches` of the references serve the cosine cost only. They change the time, and never the result.
    """
    (count, references), longest = factors.shape, 0
    best, indices = np.full((count, k), np.inf), np.full((count, k), NO_NEIGHBOUR)
    lowest, likeliest = np.empty(k), np.empty(k, np.int64)
    for r in range(references):
        longest = max(longest, other_offsets[r + 1] - other_offsets[r])
    to_pay, is_measured = np.empty(longest), np.empty(references, np.bool_)
    for q in range(count):
        query = values[offsets[q] : offsets[q + 1]]
        panels, room = prepared(query)
        own = _Search(
            query,
            panels,
            room,
            others,
            other_offsets,
            factors[q],
            is_measured,
            to_pay,
            best[q],
            indices[q],
            cost,
            window,
        )
        lowest[:], likeliest[:], is_measured[:], to_pay[:] = np.inf, NO_NEIGHBOUR, False, 0
        for r in range(references):
            if factors[q, r] < lowest[-1]:
                admit(factors[q, r], r, lowest, likeliest)
        for r in likeliest[:references]:
            _measure(own, r, penalty)
        if sketches is None:
            _try_each(own, penalty)
        else:
            _try_blocks(own, sketches, sketches.blocks[likeliest[0]], penalty)
    return best, indices


@kernel
def _bound(worst: float, factor: float, steps: int, cost: int) -> float:
    """The most that a pair's DTW distance can be if it is to stay among the nearest."""
    return min(max(worst / factor * _SLACK, 2 * rounding_error(cost) * steps), NO_BOUND)


@kernel
def _measure(own: _Search, r: int, penalty: float | None) -> None:
    (n, dim), start, m = own.query.shape, own.offsets[r], own.offsets[r + 1] - own.offsets[r]
    bound = _bound(own.best[-1], own.factors[r], n + m, own.cost)
    panels, to_pay, room = simd.pointer(own.panels), simd.pointer(own.to_pay), simd.pointer(own.room)
    reference = simd.advance(simd.pointer(own.values), start * dim)
    found = bounded_distance(panels, n, reference, m, dim, own.cost, own.window, penalty, bound, to_pay, room)
    if found < rounding_error(own.cost) * (n + m):
        sideways = 0.0 if penalty is None else penalty
        found = exact_distance(own.query, own.values[start : start + m], own.cost, own.window, sideways)
    if found <= bound:
        admit(found * own.factors[r], r, own.best, own.indices)
    own.is_measured[r] = True


@kernel
def _try_each(own: _Search, penalty: float | None) -> None:
    """Every path pays for its first and its last cell, and those two alone may pass the bound."""
    (n, dim), query = own.query.shape, simd.pointer(own.query)
    for r in range(len(own.factors)):
        reference = simd.advance(simd.pointer(own.values), own.offsets[r] * dim)
        m = own.offsets[r + 1] - own.offsets[r]
        ends = simd.advance(query, (n - 1) * dim), simd.advance(reference, (m - 1) * dim)
        last = least_cost(ends[0], ends[1], dim, own.cost) if n + m > 2 else 0.0
        both = last + least_cost(query, reference, dim, own.cost)
        if not own.is_measured[r] and both <= _bound(own.best[-1], own.factors[r], n + m, own.cost):
            own.to_pay[:m] = last
            _measure(own, r, penalty)


@kernel
def _try_blocks(own: _Search, sketches: Sketches, first: int, penalty: float | None) -> None:
    tables = tables_for(own.query, sketches)
    limits, found, n = tables.limits, tables.found, len(own.query)
    for turn in range(len(sketches.members)):
        block = (first + turn) % len(sketches.members)
        for lane in range(LANES):
            r, steps = sketches.members[block, lane], n + sketches.lengths[block, lane]
            is_open = r >= 0 and not own.is_measured[r]
            limits[lane] = _bound(own.best[-1], own.factors[r], steps, own.cost) if is_open else -1.0
        unit = bound_block(tables, sketches, block, own.window, penalty)
        while True:  # the most promising first, so that it may rule out the others
            chosen, lowest = -1, own.best[-1] * _SLACK
            for lane in range(LANES):
                if found[lane] <= limits[lane]:
                    scaled = found[lane] * own.factors[sketches.members[block, lane]]
                    chosen, lowest = (lane, scaled) if scaled <= lowest else (chosen, lowest)
            if chosen < 0:
                break
            fill_to_pay(tables, chosen, unit, own.to_pay[: sketches.lengths[block, chosen]])
            _measure(own, sketches.members[block, chosen], penalty)
            limits[chosen] = -1.0
