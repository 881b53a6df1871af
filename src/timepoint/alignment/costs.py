"""The likelihood of matching each step of one signal with each step of another, in a corridor."""

from itertools import pairwise

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.agreement import Guide
from timepoint.alignment.cues import VECTOR_CUES, DescribedSignal
from timepoint.alignment.prices import Prices
from timepoint.compute import simd
from timepoint.compute.jit import kernel
from timepoint.compute.simd import ROWS, load, multiply_add
from timepoint.compute.threads import run_tasks
from timepoint.dtw.cost_tiles import fill_cosine_costs

_LANES = simd.lanes_of(np.float32)
_LANE_NUMBERS = np.arange(_LANES, dtype=np.float32)
_CELLS_AT_ONCE = 1 << 18
_VECTORS = len(VECTOR_CUES)


def likelihood_table(
    x: DescribedSignal,
    y: DescribedSignal,
    corridor: np.ndarray,
    guide: Guide,
    prices: Prices,
    offset: float,
    threads: int | None,
) -> np.ndarray:
    """exp(offset − cost) for each cell, row after row. In an outage, a cell costs just over the usual."""
    before = np.concatenate([[0], np.cumsum(corridor[:, 1] - corridor[:, 0])])
    cuts = np.unique([*np.searchsorted(before, np.arange(0, before[-1], _CELLS_AT_ONCE)), len(corridor)])
    table, neutral = np.empty(before[-1], np.float32), constants.OUTAGE_SURCHARGE * float(prices.usual)
    weights, floors, shares = (np.asarray(part, np.float32) for part in prices[:3])
    scales = np.sqrt(shares[_VECTORS:] / floors[_VECTORS:-1, None] / 2)[..., None]
    stiffness = 1 / (guide.deviation + 1) / np.sqrt(floors[-1])

    def fill(span: tuple[int, int]) -> None:
        rows, part = slice(*span), corridor[slice(*span)]
        columns, cells = slice(part[0, 0], part[-1, 1]), before[span[1]] - before[span[0]]
        shapes, found = np.empty((_VECTORS, cells + _LANES), np.float32), np.empty(cells + _LANES, np.float32)
        shapes[:, cells:] = 0
        for cue in np.flatnonzero(weights[:_VECTORS]):
            first, second = x.vectors(cue, rows), y.vectors(cue, columns)
            if len(shares[cue]) > 1:
                first = first * (shares[cue, :, None] * len(shares[cue]))
            descriptor_costs(
                first.reshape(len(first), -1), second.reshape(len(second), -1), part, shapes[cue]
            )
        others = np.zeros(
            (len(scales) * len(shares[0]) + 1, columns.stop - columns.start + _LANES), np.float32
        )
        others[:-1, :-_LANES] = (y.values[..., columns] * scales).reshape(len(others) - 1, -1)
        others[-1, :-_LANES] = y.presence[columns]
        by_row = np.array(
            [x.presence[rows], guide.columns[rows] - columns.start, stiffness[rows]], np.float32
        )
        own = np.ascontiguousarray(x.values[..., rows] * scales)
        numbers = np.array([neutral, offset, *(1 / floors[:_VECTORS])], np.float32)
        _fill(shapes, own, others, by_row, part - columns.start, weights, numbers, found)
        table[before[span[0]] : before[span[1]]] = found[:cells]

    for _ in run_tasks(fill, list(pairwise(cuts.tolist())), threads, "comparing"):
        pass
    return table


@kernel
def _fill(
    shapes: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    by_row: np.ndarray,
    corridor: np.ndarray,
    weights: np.ndarray,
    numbers: np.ndarray,
    table: np.ndarray,
) -> None:
    """`Prices.costs`, a vector of cells at a time. The values are scaled so that their squares just add."""
    (cues, channels, n), stride = x.shape, y.shape[1]
    neutral, offset = numbers[0], numbers[1]
    lane_numbers, cell = load(simd.pointer(_LANE_NUMBERS), 0), 0
    for i in range(n):
        start, stop = corridor[i, 0], corridor[i, 1]
        for j in range(start, stop, _LANES):
            cost = simd.filled(simd.pointer(y), 0.0)
            for cue in range(_VECTORS):
                if weights[cue] > 0:
                    shape = load(simd.pointer(shapes), cue * shapes.shape[1] + cell + j - start)
                    cost = multiply_add(
                        simd.logarithm(multiply_add(shape, numbers[2 + cue], 1.0)), weights[cue], cost
                    )
            for cue in range(cues):
                if weights[_VECTORS + cue] > 0:
                    total = simd.filled(simd.pointer(y), 1.0)
                    for channel in range(channels):
                        gap = (
                            load(simd.pointer(y), (cue * channels + channel) * stride + j)
                            - x[cue, channel, i]
                        )
                        total = multiply_add(gap, gap, total)
                    cost = multiply_add(simd.logarithm(total), weights[_VECTORS + cue], cost)
            presence = load(simd.pointer(y), cues * channels * stride + j) * by_row[0, i]
            cost = multiply_add(cost - neutral, presence, neutral - offset)
            if weights[-1] > 0:
                away = (lane_numbers + (j - by_row[1, i])) * by_row[2, i]
                cost = multiply_add(simd.logarithm(multiply_add(away, away, 1.0)), weights[-1], cost)
            likelihood = simd.exp_of_negative(simd.minimum(0.0 - cost, 30.0))
            simd.store(simd.pointer(table), cell + j - start, likelihood)
        cell += stop - start


@kernel
def descriptor_costs(x: np.ndarray, y: np.ndarray, corridor: np.ndarray, costs: np.ndarray) -> None:
    """1 − cos in the corridor, row after row, between unit vectors x (n, dim) and y (columns, dim).

    `y` holds the columns from the corridor's first to its last.
    """
    n, dim = x.shape
    left, right = corridor[0, 0], corridor[-1, 1]
    panels = simd.as_panels(y[: right - left])
    width = len(panels) // dim
    block, tiles = np.empty((ROWS, dim), np.float32), np.empty((ROWS, width), np.float32)
    cell, tile = 0, simd.tile(simd.pointer(x))
    for top in range(0, n, ROWS):
        count = min(ROWS, n - top)
        for row in range(ROWS):
            for k in range(dim):
                block[row, k] = x[min(top + row, n - 1), k]
        first, last = corridor[top, 0] - left, corridor[top + count - 1, 1] - 1 - left
        for at in range(first // _LANES * _LANES, last + 1, _LANES):
            panel, into = simd.advance(simd.pointer(panels), at * dim), simd.advance(simd.pointer(tiles), at)
            fill_cosine_costs(tile, simd.pointer(block), panel, dim)
            for row in range(ROWS):
                simd.store(into, row * width, tile[row])
        for row in range(count):
            found = tiles[row, corridor[top + row, 0] - left : corridor[top + row, 1] - left]
            target = costs[cell : cell + len(found)]
            for j in range(len(found)):
                target[j] = found[j]
            cell += len(found)
