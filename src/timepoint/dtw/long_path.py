"""A DTW path between long sequences, in time and memory linear in their length.

Two searches fail in different ways. Coarse to fine sees the whole, and so crosses long insertions,
but pooling blurs the beats of a quasi-periodic signal, and it can settle a beat off. Tracking follows
the right beat from the shared start, but can lose its way in a long insertion. Wherever their paths
part, the cheaper one is taken.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from timepoint.compute.jit import kernel
from timepoint.compute.threads import run_tasks
from timepoint.dtw import corridors
from timepoint.dtw.corridors import sakoe_chiba_band
from timepoint.dtw.pair import (
    advance_row,
    corridor_path,
    exact_path,
    fill_row_costs,
    first_row,
    pair_distance,
    trace_back,
)
from timepoint.dtw.problem import Recurrence

MOST_EXACT_CELLS = 4096**2
_COARSEST_CELLS = 1024**2
_POOLING = 4
_CORRIDOR_RADIUS = 24
_TRACKING_RADIUS = 64


def find_path(
    x: np.ndarray, y: np.ndarray, recurrence: Recurrence, threads: int | None
) -> tuple[np.ndarray, float]:
    """A path (steps, 2) between x (n, dim) and y (m, dim), and its distance.

    With up to MOST_EXACT_CELLS in the band, both are exact. Beyond, the path is the best near the searches'.
    """
    if np.diff(sakoe_chiba_band(len(x), len(y), recurrence.band)).sum() <= MOST_EXACT_CELLS:
        return exact_path(x, y, recurrence)
    hard = replace(recurrence, gamma=None, divergence=False)
    first, second = run_tasks(
        lambda search: search(x, y, hard), [_coarse_to_fine, tracked_path], threads, "aligning"
    )
    path, value = _near(x, y, *corridors.row_spans(cheaper_parts(x, y, first, second, hard)), recurrence)
    if recurrence.divergence:
        own = [
            _near(side, side, np.arange(len(side)), np.arange(len(side)), recurrence)[1] for side in (x, y)
        ]
        value = max(0.0, value - sum(own) / 2)
    return path, value


def _near(
    x: np.ndarray, y: np.ndarray, first: np.ndarray, last: np.ndarray, recurrence: Recurrence
) -> tuple[np.ndarray, float]:
    corridor = corridors.around(first, last, _CORRIDOR_RADIUS, len(y))
    if recurrence.window is not None:
        corridor = corridors.inside(corridor, sakoe_chiba_band(len(x), len(y), recurrence.band))
    return corridor_path(x, y, corridor, recurrence)


def _coarse_to_fine(x: np.ndarray, y: np.ndarray, recurrence: Recurrence) -> np.ndarray:
    if len(x) * len(y) <= _COARSEST_CELLS:
        return exact_path(x, y, recurrence)[0]
    first, last = corridors.row_spans(_coarse_to_fine(_pooled(x), _pooled(y), recurrence))
    rows = np.arange(len(x)) // _POOLING
    return _near(x, y, first[rows] * _POOLING, (last[rows] + 1) * _POOLING - 1, recurrence)[0]


def _pooled(sequence: np.ndarray) -> np.ndarray:
    padded = np.pad(sequence, ((0, -len(sequence) % _POOLING), (0, 0)), mode="edge")
    return padded.reshape(-1, _POOLING, sequence.shape[1]).mean(axis=1)


def tracked_path(x: np.ndarray, y: np.ndarray, recurrence: Recurrence) -> np.ndarray:
    """A path (steps, 2) found in one pass, in a narrow window that follows the cheapest cells."""
    if len(y) > len(x):  # rows are the longer side, so that the path never outruns the window
        return tracked_path(y, x, recurrence)[:, ::-1]
    corridor, moves = _track(x, y, recurrence.cost, float(recurrence.penalty))
    return trace_back(moves, corridor)


@kernel
def _track(x: np.ndarray, y: np.ndarray, cost: int, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The corridor and its moves."""
    n, m, width = len(x), len(y), 2 * _TRACKING_RADIUS
    corridor, moves = np.empty((n, 2), np.int64), np.empty(n * width + m, np.uint8)
    row, costs = first_row(m), np.empty(m)
    start = cell = 0
    for i in range(n):
        stop = m if i == n - 1 else min(m, start + width)
        corridor[i, 0], corridor[i, 1] = start, stop
        fill_row_costs(x[i], y[start:stop], cost, costs)
        advance_row(row, start, costs[: stop - start], penalty, 0.0, moves[cell:])
        cell += stop - start
        # The window has room to spare, and finding the cheapest cell costs as much as a row.
        if i % 8 == 0:
            start = max(start, start + int(row[start + 1 : stop + 1].argmin()) - _TRACKING_RADIUS)
    return corridor, moves[:cell]


@kernel
def _step_costs(x: np.ndarray, y: np.ndarray, path: np.ndarray, cost: int, penalty: float) -> np.ndarray:
    costs = np.empty(len(path))
    for step in range(len(path)):
        i, j = path[step, 0], path[step, 1]
        fill_row_costs(x[i], y[j : j + 1], cost, costs[step:])
        if step > 0 and (i == path[step - 1, 0] or j == path[step - 1, 1]):
            costs[step] += penalty
    return costs


def cheaper_stretches(stretches: list[np.ndarray], costs: list[np.ndarray]) -> list[np.ndarray]:
    """For each of two rival paths, which steps lie in a stretch that it wins. The first wins a tie.

    Both lists have an array (steps,) for each path: the number of each step's stretch, and its cost.
    """
    first, second = map(np.bincount, stretches, costs)
    return [(first <= second)[stretches[0]], (first > second)[stretches[1]]]


def cheaper_parts(
    x: np.ndarray, y: np.ndarray, first: np.ndarray, second: np.ndarray, recurrence: Recurrence
) -> np.ndarray:
    """Between each two cells that both paths visit, the cheaper path's steps."""
    paths = [np.ascontiguousarray(path) for path in (first, second)]
    cells = [path @ (len(y), 1) for path in paths]
    meetings = np.intersect1d(cells[0], cells[1], assume_unique=True)
    costs = [_step_costs(x, y, path, recurrence.cost, float(recurrence.penalty)) for path in paths]
    wins = cheaper_stretches([np.searchsorted(meetings, own) for own in cells], costs)
    merged = np.concatenate([paths[0][wins[0]], paths[1][wins[1]]])
    return merged[np.argsort(merged.sum(axis=1))]


def path_through(
    x: np.ndarray,
    y: np.ndarray,
    cells: np.ndarray,
    recurrence: Recurrence,
    search: Callable[[np.ndarray, np.ndarray, Recurrence], tuple[np.ndarray, float]],
) -> tuple[np.ndarray, float]:
    """The path that visits some cells (k, 2), which never fall, from a `search` between each two of them."""
    if not len(cells):
        return search(x, y, recurrence)
    knots = np.unique(np.vstack([[0, 0], cells, [len(x) - 1, len(y) - 1]]), axis=0)
    paths, distance = [knots[:1]], 0.0
    for (top, left), (bottom, right) in pairwise(knots if len(knots) > 1 else knots[[0, 0]]):
        path, value = search(x[top : bottom + 1], y[left : right + 1], recurrence)
        shared = pair_distance(x[top : top + 1], y[left : left + 1], recurrence) if top or left else 0.0
        paths.append(path[1:] + np.array([top, left]))
        distance += value - shared
    return np.vstack(paths), distance
