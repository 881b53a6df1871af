"""The forward-backward algorithm: all paths through a corridor, each weighted by its likelihood.

The model is a pair hidden Markov model. A path *matches* cells, by diagonal and sideways steps, or *jumps*
straight across rows or columns at an affine price, whatever they hold. Tables are flat, row after row.
Sums are scaled row by row, as in Rabiner (1989).
"""

from typing import NamedTuple

import numpy as np

from timepoint.compute.jit import inlined, kernel
from timepoint.compute.simd import Pointer, advance, multiply_add, pointer

# Within a row, no sum leaves this range, so a path that is 575 nats behind the best falls no further behind.
_LEAST, _MOST = 1e-250, 1e120
_TRIMMED = 0.2  # of a row's posterior on each side, so that a faint rival does not pull the estimate


class Moves(NamedTuple):
    """The likelihood of each move, beside that of a diagonal step."""

    sideways: float
    opening: float  # of a jump
    extension: float  # for each row or column that a jump skips
    free: bool = False  # whether a path may start and end on any edge


class Posterior(NamedTuple):
    """By row (n,), over all paths."""

    centre: np.ndarray  # the trimmed mean of the column
    mean: np.ndarray
    deviation: np.ndarray
    visits: np.ndarray  # the expected number of cells; under 1 only with free ends
    skipped: np.ndarray  # the share of those that are in a jump
    matches: np.ndarray  # (cells,) the chance that each cell is matched


def forward_backward(
    likelihoods: np.ndarray, corridor: np.ndarray, moves: Moves, bias: np.ndarray | None = None
) -> Posterior:
    """Where the paths run. Training gives a `bias` (cells,), which weighs cells in a jump across rows too."""
    matches, jumps = np.empty((2, len(likelihoods)))
    scales, ends = _forward(likelihoods, corridor, moves, bias, matches, jumps)
    rows = np.empty((5, len(corridor)))
    _backward(
        likelihoods,
        corridor,
        moves,
        bias,
        matches,
        jumps,
        scales - np.logaddexp.reduce(ends[ends > -np.inf], initial=-np.inf),
        rows,
    )
    return Posterior(*rows, matches)  # type: ignore[call-arg]


def log_sums_by_end(
    likelihoods: np.ndarray, corridor: np.ndarray, moves: Moves, bias: np.ndarray | None = None
) -> np.ndarray:
    """The log of the summed paths that end in each cell of the last row and column, at `j − i + n − 1`."""
    return _forward(likelihoods, corridor, moves, bias, np.empty(0), np.empty(0))[1]


@inlined
def _next_row(
    likelihoods: Pointer,
    matched: Pointer,
    jumping: Pointer,
    width: int,
    way: int,
    moves: Moves,
    scale: float,
    entries: tuple[float, float],
) -> float:
    """Replace the last row's sums by this row's, and give the largest. `way` is 1 or −1.

    Paths enter at the row's first cell and at its others with the two weights in `entries`.
    """
    diagonal, entry = matched[-way] * scale, entries[0] + _LEAST
    matched[-way] = beside = across = largest = 0.0
    if moves.extension == 0:  # a survey has no jumps
        for k in range(width):
            above, likelihood = matched[k * way] * scale, np.float64(likelihoods[k * way])
            arriving = likelihood * multiply_add(moves.sideways, above, diagonal + entry)
            beside = min(multiply_add(likelihood * moves.sideways, beside, arriving), _MOST)
            matched[k * way], largest = beside, max(largest, beside)
            diagonal, entry = above, entries[1] + _LEAST
        return largest
    for k in range(width):
        j = k * way
        above, down, likelihood = matched[j] * scale, jumping[j] * scale, np.float64(likelihoods[j])
        arriving = likelihood * (diagonal + entry + down + moves.sideways * above)
        arriving = multiply_add(likelihood, across, arriving)
        here = min(multiply_add(likelihood * moves.sideways, beside, arriving), _MOST)
        across = multiply_add(moves.extension * moves.opening, beside, moves.extension * across)
        down = moves.extension * (moves.opening * above + down)
        matched[j], jumping[j], largest = here, down, max(largest, here + down)
        diagonal, beside, entry = above, here, entries[1] + _LEAST
    return largest


@inlined
def _entries(number: int, is_at_edge: bool, free: bool, log_scale: float) -> tuple[float, float, float]:
    """For the row of this number in a pass: its two entries, and the log of the scale that it will have."""
    if number == 0:
        return 1.0, 1.0 * free, 0.0
    if not (free and is_at_edge):
        return 0.0, 0.0, log_scale
    return np.exp(-min(max(log_scale, 0.0), 575.0)), 0.0, max(log_scale, 0.0)


@inlined
def _lift(log_largest: float) -> float:
    """What puts a row's sums in the middle of float64's range, so that a product of two stays inside it."""
    return _MOST * np.exp(-max(log_largest, -400.0))


@kernel
def _forward(
    likelihoods: np.ndarray,
    corridor: np.ndarray,
    moves: Moves,
    bias: np.ndarray | None,
    matches: np.ndarray,
    jumps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log scale, and the log sums by end. The sums go into the two tables, if those have room."""
    n, m = len(corridor), corridor[-1, 1]
    sums, scales, ends = np.zeros((2, m + 2)), np.empty(n), np.full(n + m - 1, -np.inf)
    cell, log_scale, log_largest = 0, 0.0, 0.0
    for i in range(n):
        start, width = corridor[i, 0], corridor[i, 1] - corridor[i, 0]
        matched, jumping = advance(pointer(sums), start + 1), advance(pointer(sums), m + 3 + start)
        first, others, scales[i] = _entries(i, start == 0, moves.free, log_scale + log_largest)
        scale, log_scale = np.exp(max(log_scale - scales[i], -575.0)), scales[i]
        row = advance(pointer(likelihoods), cell)
        log_largest = np.log(_next_row(row, matched, jumping, width, 1, moves, scale, (first, others)))
        if bias is not None:
            for k in range(width):
                jumping[k] *= bias[cell + k]
        if len(matches):
            into_matches, into_jumps = advance(pointer(matches), cell), advance(pointer(jumps), cell)
            lift = _lift(log_largest)
            for k in range(width):
                into_matches[k], into_jumps[k] = matched[k] * lift, jumping[k] * lift
            scales[i] -= np.log(lift)
        if i == n - 1 or (moves.free and start + width == m):
            for k in range(0 if i == n - 1 and moves.free else width - 1, width):
                ends[start + k - i + n - 1] = np.log(matched[k]) + log_scale
        cell += width
    return scales, ends


@kernel
def _backward(
    likelihoods: np.ndarray,
    corridor: np.ndarray,
    moves: Moves,
    bias: np.ndarray | None,
    matches: np.ndarray,
    jumps: np.ndarray,
    scales: np.ndarray,
    rows: np.ndarray,
) -> None:
    """The same pass from the end. It turns the forward sums into the posterior, and fills `rows` (5, n)."""
    n, m = len(corridor), corridor[-1, 1]
    sums, cell, log_scale, log_largest = np.zeros((2, m + 2)), len(likelihoods), 0.0, 0.0
    once = 1 / (moves.opening * moves.extension)  # both passes have paid for a cell in a jump
    for i in range(n - 1, -1, -1):
        start, width = corridor[i, 0], corridor[i, 1] - corridor[i, 0]
        cell -= width
        matched, jumping = advance(pointer(sums), start + 1), advance(pointer(sums), m + 3 + start)
        first, others, own = _entries(n - 1 - i, start + width == m, moves.free, log_scale + log_largest)
        scale, log_scale, row = np.exp(max(log_scale - own, -575.0)), own, advance(pointer(likelihoods), cell)
        last = advance(row, width - 1), advance(matched, width - 1), advance(jumping, width - 1)
        log_largest = np.log(_next_row(last[0], last[1], last[2], width, -1, moves, scale, (first, others)))
        here, skipped = advance(pointer(matches), cell), advance(pointer(jumps), cell)
        total, in_jumps, lift = 0.0, 0.0, _lift(log_largest)
        for k in range(width):
            here[k] = here[k] * (matched[k] * lift) / row[k]
            skipped[k] = skipped[k] * (jumping[k] * lift) * once
            total, in_jumps = total + here[k] + skipped[k], in_jumps + skipped[k]
        if bias is not None:
            for k in range(width):
                jumping[k] *= bias[cell + k]
        total = max(total, 1e-300)
        visits = np.exp(min(np.log(total) + scales[i] + log_scale - np.log(lift), np.log(width)))
        centre, mean, square = _moments(here, skipped, width, 1 / total, visits)
        rows[0, i], rows[1, i] = start + centre, start + mean
        rows[2, i], rows[3, i], rows[4, i] = np.sqrt(max(square - mean * mean, 0)), visits, in_jumps / total


@inlined
def _moments(
    matches: Pointer, jumps: Pointer, width: int, scale: float, visits: float
) -> tuple[float, float, float]:
    """The trimmed mean, the mean and the mean square of a row's column. The matches become chances."""
    centre = mean = square = below = 0.0
    for k in range(width):
        chance = (matches[k] + jumps[k]) * scale
        centre += k * max(min(below + chance, 1 - _TRIMMED) - max(below, _TRIMMED), 0.0)
        mean, square, below = mean + k * chance, square + k * k * chance, below + chance
        matches[k] *= scale * visits
    return centre / (1 - 2 * _TRIMMED), mean, square
