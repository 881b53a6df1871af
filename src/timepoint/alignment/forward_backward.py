"""The forward-backward algorithm: all paths through a corridor, each weighted by `exp(−its cost)`.

Tables are stored by anti-diagonals, whose cells do not depend on each other, so a whole vector of them
is summed in one step. Sums are kept as costs (−log), which no long detour can underflow.
"""

from typing import NamedTuple

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inlined, kernel
from timepoint.compute.simd import Vector, load, multiply_add, store

_LANES = simd.lanes_of(np.float32)
_LANE_NUMBERS = np.arange(_LANES, dtype=np.float32)
_NEVER = np.float32(1e30)
_GUARD = 2  # cells of `_NEVER` after each diagonal, which the next two read as their missing neighbours


class Layout(NamedTuple):
    """Where a corridor's cells lie in a flat table: cell (i, j) is at `bases[i + j] + i`."""

    corridor: np.ndarray  # (n, 2)
    firsts: np.ndarray  # (n + m − 1,) each diagonal's first row
    widths: np.ndarray
    bases: np.ndarray
    size: int


class Penalties(NamedTuple):
    """What a path pays, beside the costs of its cells."""

    step: float  # added for each step that is not diagonal
    unmatched: float = np.inf  # for each row and column left out at the ends; infinite means fixed ends


class Posterior(NamedTuple):
    """By row (n,), over all paths."""

    mean: np.ndarray  # column
    deviation: np.ndarray
    cost: np.ndarray  # of the cells visited
    visited: np.ndarray  # the chance that a path visits the row at all
    total: float  # −log of the summed weight of all paths


@kernel
def diagonal_layout(corridor: np.ndarray) -> Layout:
    n, count = len(corridor), len(corridor) + corridor[-1, 1] - 1
    firsts, widths, bases = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    first, stop, size = 0, 0, _LANES
    for d in range(count):
        while corridor[first, 1] + first <= d:
            first += 1
        while stop < n and corridor[stop, 0] + stop <= d:
            stop += 1
        firsts[d], widths[d], bases[d] = first, stop - first, size - first
        size += stop - first + _GUARD
    return Layout(corridor, firsts, widths, bases, size + 2 * _LANES)


def empty_table(layout: Layout) -> np.ndarray:
    """A table in which no cell can be visited yet."""
    return np.full(layout.size, _NEVER)


@kernel
def set_rows(table: np.ndarray, layout: Layout, top: int, bottom: int, costs: np.ndarray) -> None:
    """Write the costs of rows `top` to `bottom`, which are given one row after another."""
    cell = 0
    for i in range(top, bottom):
        bases = layout.bases[i + layout.corridor[i, 0] : i + layout.corridor[i, 1]]
        for k in range(len(bases)):
            table[np.uint64(bases[k] + i)] = costs[np.uint64(cell + k)]
        cell += len(bases)


def forward_backward(costs: np.ndarray, layout: Layout, penalties: Penalties) -> Posterior:
    """Where the paths through a table of costs run."""
    forward, before = _one_pass(costs, layout, penalties, 1)
    backward, after = _one_pass(costs, layout, penalties, -1)
    total = -float(np.logaddexp.reduce(-_entries(backward, after, layout, penalties.unmatched)))
    n = len(layout.corridor)
    least, centres = np.full(n + _LANES, _NEVER), np.zeros(n + _LANES, np.float32)
    centres[:n] = layout.corridor.sum(axis=1) // 2
    _join(forward, backward, costs, layout, before + after - total, least)
    sums = np.zeros((4, n + _LANES), np.float32)
    _add_moments(forward, costs, layout, least, centres, sums)
    shift, squares, cost = sums[1:, :n] / sums[0, :n].astype(float)
    visited = np.exp(np.minimum(np.log(sums[0, :n]) - least[:n], 0))
    return Posterior(centres[:n] + shift, np.sqrt(np.maximum(squares - shift**2, 0)), cost, visited, total)


def costs_by_start(costs: np.ndarray, layout: Layout, penalties: Penalties) -> np.ndarray:
    """The summed paths from each cell of the first row and column (n + m − 1,), at `j − i + n − 1`."""
    return _entries(*_one_pass(costs, layout, penalties, -1), layout, penalties.unmatched)


@inlined
def _first(count: int, lanes: Vector, rest: Vector) -> Vector:
    """The first lanes of one vector, and the rest of another: a diagonal seldom fills its last vector."""
    return simd.where_at_most(load(simd.pointer(_LANE_NUMBERS), 0), count - 1, lanes, rest)


@inlined
def _weight(cost: Vector) -> Vector:
    """exp(−cost), for costs of at least 0, as the 64th power of a short series."""
    t = simd.minimum(cost, 32.0) * (1 / 64)
    power = multiply_add(t, multiply_add(t, 0.5, -1.0), 1.0)
    for _ in range(6):
        power = power * power
    return power


@inlined
def _either(a: Vector, b: Vector) -> Vector:
    """−log(exp(−a) + exp(−b)), to 1e-4."""
    low = simd.minimum(a, b)
    other = _weight(simd.maximum(a, b) - low)
    # log(1 + x) on [0, 1]: Abramowitz and Stegun, 4.1.43.
    series = multiply_add(multiply_add(other, 0.03215845, -0.13606275), other, 0.28947478)
    return low - other * multiply_add(multiply_add(series, other, -0.49190896), other, 0.99949556)


@kernel
def _one_pass(
    costs: np.ndarray, layout: Layout, penalties: Penalties, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """The summed paths into each cell and through it, from the start (step 1) or from the end (−1).

    Each diagonal's values are relative to its own offset, which keeps float32 precise on long paths.
    """
    n, count = len(layout.corridor), len(layout.bases)
    table, offsets = np.full(len(costs), _NEVER), np.zeros(count)
    cells, paths = simd.pointer(costs), simd.pointer(table)
    offset = 0.0
    for number in range(count):
        d = number if step > 0 else count - 1 - number
        first, stop, base = layout.firsts[d], layout.firsts[d] + layout.widths[d], layout.bases[d]
        # The first two diagonals lack forerunners, and read the table's first guard in their place.
        near = layout.bases[d - step] if number > 0 else 1 - first
        far = (layout.bases[d - 2 * step] if number > 1 else 1 - first) - step
        to_near = penalties.step + (offsets[d - step] - offset if number > 0 else 0.0)
        to_far = offsets[d - 2 * step] - offset if number > 1 else 0.0
        for i in range(first, stop, _LANES):
            sideways = _either(load(paths, near + i), load(paths, near + i - step)) + to_near
            total = _either(load(paths, far + i) + to_far, sideways) + load(cells, base + i)
            store(paths, base + i, _first(stop - i, total, load(paths, base + i)))
        offsets[d] = offset
        if number == 0 or penalties.unmatched < np.inf:
            entry = (number * penalties.unmatched if number else 0.0) - offset
            for i in (0, d) if step > 0 else (n - 1, n - 1 - number):
                if first <= i < stop:
                    table[base + i] = min(table[base + i], costs[base + i] + entry)
        if stop > first and table[base + (first + stop) // 2] < _NEVER / 2:
            offset += table[base + (first + stop) // 2]
    return table, offsets


@kernel
def _entries(backward: np.ndarray, offsets: np.ndarray, layout: Layout, unmatched: float) -> np.ndarray:
    n, entries = len(layout.corridor), np.full(len(offsets), np.inf)
    entries[n - 1] = backward[layout.bases[0]] + offsets[0]
    for d in range(1, len(offsets) if unmatched < np.inf else 0):
        for i in (0, d):
            if 0 <= i - layout.firsts[d] < layout.widths[d]:
                entries[d - 2 * i + n - 1] = backward[layout.bases[d] + i] + offsets[d] + d * unmatched
    return entries


@kernel
def _join(
    forward: np.ndarray,
    backward: np.ndarray,
    costs: np.ndarray,
    layout: Layout,
    offsets: np.ndarray,
    least: np.ndarray,
) -> None:
    """Turn `forward` into the summed paths through each cell, and put each row's lowest in `least`."""
    through, rest, rows = simd.pointer(forward), simd.pointer(backward), simd.pointer(least)
    for d in range(len(offsets)):
        base, stop = layout.bases[d], layout.firsts[d] + layout.widths[d]
        for i in range(layout.firsts[d], stop, _LANES):
            value = load(through, base + i) + (load(rest, base + i) - load(simd.pointer(costs), base + i))
            value = value + offsets[d]
            store(through, base + i, _first(stop - i, value, load(through, base + i)))
            store(rows, i, simd.minimum(load(rows, i), _first(stop - i, value, _NEVER)))


@kernel
def _add_moments(
    through: np.ndarray,
    costs: np.ndarray,
    layout: Layout,
    least: np.ndarray,
    centres: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Into `sums` (4, rows): weighted sums of 1, the column less the row's centre, its square, the cost."""
    rows, stride = simd.pointer(sums), sums.shape[1]
    lane_numbers = load(simd.pointer(_LANE_NUMBERS), 0)
    for d in range(len(layout.bases)):
        base, stop = layout.bases[d], layout.firsts[d] + layout.widths[d]
        for i in range(layout.firsts[d], stop, _LANES):
            excess = load(simd.pointer(through), base + i) - load(simd.pointer(least), i)
            excess = _first(stop - i, excess, _NEVER)
            weight = simd.where_at_most(excess, 20.0, _weight(excess), 0.0)
            column = float(d - i) - load(simd.pointer(centres), i) - lane_numbers
            cost = load(simd.pointer(costs), base + i)
            store(rows, i, load(rows, i) + weight)
            store(rows, stride + i, multiply_add(weight, column, load(rows, stride + i)))
            store(rows, 2 * stride + i, multiply_add(weight * column, column, load(rows, 2 * stride + i)))
            store(rows, 3 * stride + i, multiply_add(weight, cost, load(rows, 3 * stride + i)))
