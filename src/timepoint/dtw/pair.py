"""One pair of sequences in float64: its distance in linear memory, or its path inside a corridor."""

import math

import numpy as np

from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.compute.progress import progress_bar
from timepoint.dtw.corridors import FULL_WINDOW, sakoe_chiba_band
from timepoint.dtw.diagonals import diagonal_distance
from timepoint.dtw.problem import COSINE, EUCLIDEAN, SQUARED, Recurrence

MOST_PATH_CELLS = 2_000_000_000  # a byte each
DIAGONAL, UP, LEFT = 0, 1, 2
_FEW_DIMENSIONS = 7
_CELLS_BETWEEN_UPDATES = 50_000_000


@reducing_kernel
def fill_row_costs(step: np.ndarray, others: np.ndarray, cost: int, costs: np.ndarray) -> None:
    """Write to `costs` the costs of one step (dim,) against others (count, dim).

    They come from differences, not products, so equal steps cost exactly zero.
    """
    count, dim = others.shape
    if dim <= _FEW_DIMENSIONS:  # too short a sum to vectorise, so vectorise over the others
        costs[:count] = 0
        for k in range(dim):
            value = step[k]
            for j in range(count):
                costs[j] += (others[j, k] - value) * (others[j, k] - value)
    else:
        for j in range(count):
            total = step[0] - step[0]
            for k in range(dim):
                total += (others[j, k] - step[k]) * (others[j, k] - step[k])
            costs[j] = total
    if cost == COSINE:
        for j in range(count):
            costs[j] *= 0.5
    elif cost == EUCLIDEAN:
        for j in range(count):
            costs[j] = math.sqrt(costs[j])


@kernel
def first_row(m: int) -> np.ndarray:
    """The row above the table (m + 1,). Entry `j + 1` stands for column j."""
    row = np.full(m + 1, np.inf)
    row[0] = 0.0
    return row


@inner_kernel
def advance_row(
    row: np.ndarray, start: int, costs: np.ndarray, penalty: float, gamma: float, moves: np.ndarray
) -> None:
    """Turn the row above into the next, whose columns begin at `start` and cost `costs`.

    Each cell's cheapest move goes to `moves`. A `gamma` of 0 takes the plain minimum.
    """
    cells = row[start + 1 :]
    diagonal, left = row[start], np.inf
    row[start] = np.inf
    for j in range(len(costs)):
        up = cells[j] + penalty
        lower = min(diagonal, up)
        least = min(lower, left)
        moves[j] = LEFT if left < lower else (UP if up < diagonal else DIAGONAL)
        if gamma > 0:
            second, third = least - max(lower, left), least - max(diagonal, up)
            least -= gamma * math.log(1 + math.exp(second / gamma) + math.exp(third / gamma))
        diagonal = cells[j]
        cells[j] = least + costs[j]
        left = cells[j] + penalty


@kernel
def _advance_rows(
    x: np.ndarray,
    y: np.ndarray,
    corridor: np.ndarray,
    cost: int,
    penalty: float,
    gamma: float,
    row: np.ndarray,
    moves: np.ndarray,
    keep_moves: bool,
) -> None:
    costs = np.empty(len(y))
    cell = 0
    for i in range(len(x)):
        start, stop = corridor[i, 0], corridor[i, 1]
        fill_row_costs(x[i], y[start:stop], cost, costs)
        advance_row(row, start, costs[: stop - start], penalty, gamma, moves[cell:])
        if keep_moves:
            cell += stop - start


@kernel
def trace_back(moves: np.ndarray, corridor: np.ndarray) -> np.ndarray:
    """The path (steps, 2) that ends in the corridor's last cell, from the moves of its cells."""
    i, j = len(corridor) - 1, corridor[-1, 1] - 1
    path = np.empty((i + j + 1, 2), np.int64)
    row_begin = len(moves) - (corridor[i, 1] - corridor[i, 0])
    step = len(path) - 1
    while i > 0 or j > 0:
        path[step, 0], path[step, 1] = i, j
        step -= 1
        move = moves[row_begin + j - corridor[i, 0]]
        if move != UP:
            j -= 1
        if move != LEFT:
            i -= 1
            row_begin -= corridor[i, 1] - corridor[i, 0]
    path[step, 0], path[step, 1] = 0, 0
    return path[step:]


def _fill(
    x: np.ndarray, y: np.ndarray, corridor: np.ndarray, recurrence: Recurrence, moves: np.ndarray | None
) -> float:
    """Run the recurrence over a corridor, a share of the rows at a time to show progress."""
    row = first_row(len(y))
    settings = recurrence.cost, float(recurrence.penalty), float(recurrence.gamma or 0.0)
    if len(x) * len(y) <= _CELLS_BETWEEN_UPDATES:  # a progress bar would outlast a short pair
        scratch = np.empty(len(y), np.uint8) if moves is None else moves
        _advance_rows(x, y, corridor, *settings, row, scratch, moves is not None)
        return float(row[-1])
    cells_before = np.concatenate([[0], np.cumsum(corridor[:, 1] - corridor[:, 0])])
    chunk = max(1, int(len(x) * _CELLS_BETWEEN_UPDATES / cells_before[-1]))
    with progress_bar("warping", len(x)) as bar:
        for start in range(0, len(x), chunk):
            rows = slice(start, start + chunk)
            scratch = np.empty(len(y), np.uint8) if moves is None else moves[cells_before[start] :]
            _advance_rows(x[rows], y, corridor[rows], *settings, row, scratch, moves is not None)
            bar.update(len(x[rows]))
    return float(row[-1])


def table_value(x: np.ndarray, y: np.ndarray, recurrence: Recurrence) -> float:
    """The last cell of the table of x (n, dim) against y (m, dim)."""
    if recurrence.cost == SQUARED and recurrence.gamma is None:
        return diagonal_distance(x, y, recurrence.band, float(recurrence.penalty))
    return _fill(x, y, sakoe_chiba_band(len(x), len(y), recurrence.band), recurrence, None)


def pair_distance(x: np.ndarray, y: np.ndarray, recurrence: Recurrence) -> float:
    """The distance of x (n, dim) to y (m, dim)."""
    value = table_value(x, y, recurrence)
    if recurrence.divergence:
        return max(0.0, value - (table_value(x, x, recurrence) + table_value(y, y, recurrence)) / 2)
    return value


def subsequence_dtw(x: np.ndarray, y: np.ndarray, recurrence: Recurrence) -> tuple[int, int, float]:
    """Subsequence DTW with no band: the start, stop and cost of the part of y that is nearest to x."""

    def last_row(a: np.ndarray, b: np.ndarray, row: np.ndarray) -> np.ndarray:
        corridor, scratch = sakoe_chiba_band(len(a), len(b), FULL_WINDOW), np.empty(len(b), np.uint8)
        _advance_rows(a, b, corridor, recurrence.cost, float(recurrence.penalty), 0.0, row, scratch, False)
        return row[1:]

    stop = int(last_row(x, y, np.zeros(len(y) + 1)).argmin()) + 1
    costs = last_row(x[::-1].copy(), y[:stop][::-1].copy(), first_row(stop))
    return stop - 1 - int(costs.argmin()), stop, float(costs.min())


def corridor_path(
    x: np.ndarray, y: np.ndarray, corridor: np.ndarray, recurrence: Recurrence
) -> tuple[np.ndarray, float]:
    """The cheapest path (steps, 2) inside a corridor, and the recurrence's value there."""
    cells = int((corridor[:, 1] - corridor[:, 0]).sum())
    if cells > MOST_PATH_CELLS:
        raise ValueError(
            f"an exact path between {len(x):,} and {len(y):,} steps needs {cells / 1e9:,.1f} GB, over the "
            f"limit of {MOST_PATH_CELLS / 1e9:g} GB: give a narrower window, or align with timepoint.load()"
        )
    moves = np.empty(cells, np.uint8)
    value = _fill(x, y, corridor, recurrence, moves)
    return trace_back(moves, corridor), value


def exact_path(x: np.ndarray, y: np.ndarray, recurrence: Recurrence) -> tuple[np.ndarray, float]:
    """The cheapest path (steps, 2) in the band, and the pair's distance.

    Under SoftDTW the path takes the likeliest move into each cell.
    """
    path, value = corridor_path(x, y, sakoe_chiba_band(len(x), len(y), recurrence.band), recurrence)
    return path, pair_distance(x, y, recurrence) if recurrence.divergence else value
