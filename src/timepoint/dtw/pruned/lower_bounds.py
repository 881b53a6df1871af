"""DTW on quantized descriptors, in 16-bit integers: a lower bound on the distance to each of a block.

Each lane starts as far below FULL as its own limit allows, and sums stop at FULL. So one comparison tells
when every lane has passed its limit. The sequences run from their last step, so the table's rows also bound
the cost that remains after each step.
"""

from typing import NamedTuple

import numpy as np

from timepoint.compute import simd, simd16
from timepoint.compute.jit import inlined, kernel
from timepoint.compute.simd import Pointer, Vector
from timepoint.compute.simd16 import FULL, LANES, add_up_to_full, all_full, load, minimum, store
from timepoint.dtw.corridors import FULL_WINDOW, band_columns
from timepoint.dtw.pruned.quantization import PAIRS, STRIP, UNIT, WORDS, QuantizedReferences, quantize_query

_MOST_SHIFT = 12  # costs have 15 bits


class BoundTables(NamedTuple):
    """A quantized query, and room for its bounds. The arrays are flat."""

    query: np.ndarray  # (steps, WORDS, lanes)
    above: np.ndarray  # (steps + 1, lanes) the last row so far, and a spare vector
    least: np.ndarray  # (strips + 1, lanes) where each lane starts, and its lowest sum after each strip
    limits: np.ndarray  # (lanes,)
    found: np.ndarray  # (lanes,)


@kernel
def tables_for(query: np.ndarray, quantized: QuantizedReferences) -> BoundTables:
    n, like = len(query), quantized.steps
    steps = simd.aligned_zeros(n * WORDS * LANES, like)
    quantize_query(query, quantized.components, simd.pointer(steps))
    above = simd.aligned_zeros((n + 1) * LANES, like)
    least = simd.aligned_zeros((quantized.lengths[-1, -1] // STRIP + 2) * LANES, like)
    return BoundTables(steps, above, least, np.empty(LANES), np.empty(LANES))


@kernel
def fill_remaining_bounds(tables: BoundTables, lane: int, unit: float, remaining: np.ndarray) -> None:
    """After `bound_block`: the least that a path pays after each step (steps,) of a lane's reference."""
    for step in range(len(remaining)):
        strips = (len(remaining) - 1 - step) // STRIP
        remaining[step] = (tables.least[strips * LANES + lane] - tables.least[lane]) * unit


@kernel
def bound_block(
    tables: BoundTables, quantized: QuantizedReferences, block: int, window: float, penalty: float | None
) -> float:
    """Write the bounds to `tables.found`. A lane is followed only until it passes `tables.limits`.

    Returns the cost that 1 stands for in the sums: the higher the limits, the coarser.
    """
    query, above, least = simd.pointer(tables.query), simd.pointer(tables.above), simd.pointer(tables.least)
    n, limits, found = len(tables.above) // LANES - 1, simd.pointer(tables.limits), simd.pointer(tables.found)
    lengths = simd.advance(simd.pointer(quantized.lengths), block * LANES)
    highest, bits, unit, longest = 0.0, 0, UNIT, lengths[LANES - 1]
    for lane in range(LANES):
        highest = max(highest, limits[lane])
    while bits < _MOST_SHIFT and highest >= (FULL - 1) * unit:
        bits, unit = bits + 1, 2 * unit
    for lane in range(LANES):
        allowed = int(min(max(limits[lane] * (1 / unit) + 1, 0), FULL))
        least[lane], found[lane] = FULL - allowed, allowed * unit
    full, shift = simd16.filled(FULL), simd16.filled(bits)
    sideways = simd16.filled(0 if penalty is None else int(min(penalty / unit, FULL)))
    band = window if lengths[0] == longest else FULL_WINDOW
    left, sums = simd16.tile(STRIP), simd16.tile(STRIP)
    live_start = live_stop = finished = 0
    for top in range(0, longest, STRIP):
        strip = simd.advance(simd.pointer(quantized.steps), (quantized.starts[block] + top) * WORDS * LANES)
        start = max(live_start, band_columns(top, longest, n, band)[0])
        stop = band_columns(min(top + STRIP, longest) - 1, longest, n, band)[1]
        diagonal = load(least, 0) if top == 0 else full
        if live_start < start <= live_stop:
            diagonal = load(above, start - 1)
        for row in range(STRIP):
            store(left, row, full)
        lowest, i = full, start
        while i < stop:
            first_up = up = load(above, i) if i < live_stop else full
            _fill_costs(sums, simd.advance(query, i * WORDS * LANES), strip, shift)
            for row in range(STRIP):
                before = load(left, row)
                if penalty is None:
                    up = minimum(minimum(before, diagonal), up)
                else:
                    up = minimum(add_up_to_full(minimum(before, up), sideways), diagonal)
                up, diagonal = add_up_to_full(up, load(sums, row)), before
                store(left, row, up)
            store(above, i, up)
            diagonal, lowest, i = first_up, minimum(lowest, up), i + 1
            if i > live_stop:
                for row in range(STRIP - 1):
                    up = minimum(up, load(left, row))
                if all_full(up):
                    break
        while finished < LANES and lengths[finished] <= top + STRIP:
            for row in range(STRIP):
                if i == n and top + row + 1 == lengths[finished]:
                    store(above, n, load(left, row))
                    found[finished] = (above[n * LANES + finished] - least[finished]) * unit
            finished += 1
        if all_full(lowest):
            for rest in range(top, longest, STRIP):
                store(least, rest // STRIP + 1, full)
            break
        store(least, top // STRIP + 1, lowest)
        live_start, live_stop = start, i
        while all_full(load(above, live_start)):
            live_start += 1
        while all_full(load(above, live_stop - 1)):
            live_stop -= 1
    return unit


@inlined
def _fill_costs(costs: Pointer, step: Pointer, strip: Pointer, shift: Vector) -> None:
    """The costs of one step of the query against a strip's steps of each reference."""
    for row in range(STRIP):
        total = load(strip, row * WORDS + PAIRS)
        for k in range(PAIRS):
            total = simd16.add(total, simd16.byte_products(load(step, k), load(strip, row * WORDS + k)))
        store(costs, row, simd16.shift_down(simd16.subtract_down_to_zero(load(step, PAIRS), total), shift))
