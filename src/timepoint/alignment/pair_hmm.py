"""Stage 3, path: all paths through a band, each weighted by its likelihood, summed a row at a time.

The model is a pair hidden Markov model. A path *matches* cells, by diagonal and sideways steps, or skips
rows or columns in an *affine gap*, whatever they hold. Tables are flat, row after row. Sums are scaled row
by row, as in Rabiner (1989). `advance_row` is the whole recurrence, and both directions use it.
"""

import math
from typing import NamedTuple

import numpy as np

from timepoint.compute.jit import also_in_kernels, inlined, kernel, reducing_kernel
from timepoint.compute.simd import Pointer, advance, multiply_add, pointer

SMALLEST_LOG_LIKELIHOOD, LARGEST_LOG_LIKELIHOOD = -40.0, 30.0  # of a cell
# Within a row, no sum leaves this range, so a path that is 575 nats behind the best falls no further behind.
_LEAST, _MOST = 1e-250, 1e120
_LOG_LEAST = math.log(_LEAST)
_LEAST_LIFTED = 1e-174  # a row's largest sum, for which its lift is still finite
_LARGEST_PENALTY = 60.0
_TRIMMED = 0.2  # of a row's posterior on each side, so that a faint rival does not pull the estimate
_TRIMMED_REACH = math.sqrt(1 / _TRIMMED - 1)  # deviations below the mean: no more lies beyond (Cantelli)


class Penalties(NamedTuple):
    """Costs, which are read as −log likelihood."""

    usual: float  # of a cell on the path
    chance: float  # of a cell at random
    step: float  # a sideways step
    gap_opening: float
    gap_extension: float  # for each row or column that a gap skips


class Transitions(NamedTuple):
    """The likelihood of each move, beside that of a diagonal step."""

    sideways: float
    opening: float  # of a gap
    extension: float
    free: bool = False  # whether a path may start and end on any edge


class Marginals(NamedTuple):
    """By row (n,), over all paths."""

    centre: np.ndarray  # the trimmed mean of the column
    mean: np.ndarray
    deviation: np.ndarray
    visits: np.ndarray  # the expected number of cells; left at 1 with fixed ends and no bias
    skipped: np.ndarray  # the share of those that are in a gap
    surprise: np.ndarray  # −log likelihood of the cell at the centre
    matches: np.ndarray  # (cells,) the chance that each cell is matched. Without a bias it is left unscaled.


@also_in_kernels
def transitions_of(
    penalties: Penalties, free: bool = False, left_out: float = 0.0
) -> tuple[Transitions, float]:
    """The transitions, and what is taken off each cell's cost.

    With free ends, `left_out` is the cost of a row or column outside the overlap, as a share of the way from
    a usual cell to one at random. A match at random must cost more, even when summed over all its paths, or
    else the longest overlap would always win. Taking that cost off every row and column changes no path's
    chance, and makes the ends cost nothing.
    """
    usual, chance, step, opening, extension = penalties
    tilt = min(left_out * max(chance - usual, 0.0) - math.asinh(math.exp(-step)), extension) if free else 0.0
    sideways = math.exp(-min(max(step + tilt, 0.0), _LARGEST_PENALTY))
    opened = math.exp(-min(max(opening + tilt, 0.0), _LARGEST_PENALTY))
    extended = math.exp(-min(max(extension - tilt, 0.0), _LARGEST_PENALTY))
    return Transitions(sideways, opened, extended, free), usual + 2 * tilt


@also_in_kernels
def forward_backward(
    likelihoods: np.ndarray, band: np.ndarray, transitions: Transitions, bias: np.ndarray | None = None
) -> Marginals:
    """Where the paths run. Training gives a `bias` (cells,), which weighs cells in a gap across rows too."""
    matches, gaps = np.empty(len(likelihoods)), np.empty(len(likelihoods))
    scales, _, total = _forward(likelihoods, band, transitions, bias, matches, gaps)
    rows = _backward(likelihoods, band, transitions, bias, matches, gaps, scales, total)
    return Marginals(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], matches)


def log_sums_by_end(
    likelihoods: np.ndarray, band: np.ndarray, transitions: Transitions, bias: np.ndarray | None = None
) -> np.ndarray:
    """The log of the summed paths that end in each cell of the last row and column, at `j − i + n − 1`."""
    return _forward(likelihoods, band, transitions, bias, np.empty(0), np.empty(0))[1]


@inlined
def advance_row(
    likelihoods: Pointer,
    matched: Pointer,
    skipping: Pointer,
    width: int,
    way: int,
    transitions: Transitions,
    scale: float,
    entries: tuple[float, float],
) -> float:
    """Replace the last row's sums, times `scale`, by this row's, and give the largest. `way` is 1 or −1.

    Paths enter at the row's first cell and at its others with the two weights in `entries`.
    """
    sideways, opening, extension, _ = transitions
    diagonal, entry = multiply_add(matched[-way], scale, entries[0] + _LEAST), entries[1] + _LEAST
    matched[-way] = beside = across = largest = 0.0
    if extension == 0:  # the coarse search has no gaps
        for k in range(width):
            above, likelihood = matched[k * way] * scale, np.float64(likelihoods[k * way])
            arriving = likelihood * multiply_add(sideways, above, diagonal)
            beside = min(multiply_add(likelihood * sideways, beside, arriving), _MOST)
            matched[k * way], largest, diagonal = beside, max(largest, beside), above + entry
        return largest
    opened = opening * extension
    for k in range(width):
        j = k * way
        above, down, likelihood = matched[j] * scale, skipping[j] * scale, np.float64(likelihoods[j])
        arriving = likelihood * multiply_add(sideways, above, diagonal + down)
        # Each cell waits for the last, so as little as possible depends on `beside` and `across`.
        arriving = multiply_add(likelihood * opened, across, arriving)
        here = min(multiply_add(likelihood * sideways, beside, arriving), _MOST)
        across = multiply_add(extension, across, beside)
        down = multiply_add(extension, down, opened * above)
        matched[j], skipping[j], largest = here, down, max(largest, here + down)
        diagonal, beside = above + entry, here
    return largest


@inlined
def _rescale(
    number: int, is_at_edge: bool, free: bool, log_scale: float, largest: float
) -> tuple[float, float, tuple[float, float]]:
    """For the row of this number in a pass: its log scale, the factor on the last row, and its entries."""
    if number == 0:
        return 0.0, 1.0, (1.0, 1.0 * free)
    new = log_scale + math.log(largest)
    if not (free and is_at_edge):
        return new, 1 / largest, (0.0, 0.0)
    new = max(new, 0.0)
    return new, math.exp(max(log_scale - new, _LOG_LEAST)), (math.exp(max(-new, _LOG_LEAST)), 0.0)


@inlined
def _lift(largest: float) -> float:
    """What puts a row's sums in the middle of float64's range, so that a product of two stays inside it."""
    return _MOST / max(largest, _LEAST_LIFTED)


@kernel
def _forward(
    likelihoods: np.ndarray,
    band: np.ndarray,
    transitions: Transitions,
    bias: np.ndarray | None,
    matches: np.ndarray,
    gaps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's log scale and lift (n, 2), the log sums by end, and the log of the sum over all paths.

    The sums go into the two tables, if those have room.
    """
    n, left, right = len(band), band[0, 0], band[len(band) - 1, 1]
    m = right - left
    sums, scales, ends = np.zeros(2 * m + 4), np.empty((n, 2)), np.empty(n + m - 1)
    for k in range(len(ends)):
        ends[k] = -np.inf
    cell, log_scale, largest, best = 0, 0.0, 1.0, -np.inf
    for i in range(n):
        start, width = band[i, 0] - left, band[i, 1] - band[i, 0]
        matched, skipping = advance(pointer(sums), start + 1), advance(pointer(sums), m + 3 + start)
        log_scale, scale, entries = _rescale(i, start == 0, transitions.free, log_scale, largest)
        row = advance(pointer(likelihoods), cell)
        largest = advance_row(row, matched, skipping, width, 1, transitions, scale, entries)
        if bias is not None:
            for k in range(width):
                skipping[k] *= bias[cell + k]
        if len(matches):
            into_matches, into_gaps = advance(pointer(matches), cell), advance(pointer(gaps), cell)
            lift = _lift(largest)
            for k in range(width):
                into_matches[k], into_gaps[k] = matched[k] * lift, skipping[k] * lift
            scales[i, 0], scales[i, 1] = log_scale, lift
        if i == n - 1 or (transitions.free and start + width == m):
            for k in range(0 if i == n - 1 and transitions.free else width - 1, width):
                ends[start + k - i + n - 1] = math.log(matched[k]) + log_scale
                best = max(best, ends[start + k - i + n - 1])
        cell += width
    total = 0.0
    for k in range(len(ends)):
        total += math.exp(ends[k] - best) if ends[k] > -np.inf else 0.0
    return scales, ends, best + math.log(total)


@kernel
def _backward(
    likelihoods: np.ndarray,
    band: np.ndarray,
    transitions: Transitions,
    bias: np.ndarray | None,
    matches: np.ndarray,
    gaps: np.ndarray,
    scales: np.ndarray,
    log_total: float,
) -> np.ndarray:
    """The same pass from the end. It turns the forward sums into the marginals by row (6, n)."""
    n, left, right = len(band), band[0, 0], band[len(band) - 1, 1]
    m = right - left
    sums, rows, cell, log_scale, largest = np.zeros(2 * m + 4), np.empty((6, n)), len(likelihoods), 0.0, 1.0
    once = 1 / (transitions.opening * transitions.extension)  # both passes have paid for a cell in a gap
    for i in range(n - 1, -1, -1):
        start, width = band[i, 0] - left, band[i, 1] - band[i, 0]
        cell -= width
        matched, skipping = advance(pointer(sums), start + 1), advance(pointer(sums), m + 3 + start)
        log_scale, scale, entries = _rescale(
            n - 1 - i, start + width == m, transitions.free, log_scale, largest
        )
        row = advance(pointer(likelihoods), cell)
        last = advance(row, width - 1), advance(matched, width - 1), advance(skipping, width - 1)
        largest = advance_row(last[0], last[1], last[2], width, -1, transitions, scale, entries)
        here, skipped, lift = advance(pointer(matches), cell), advance(pointer(gaps), cell), _lift(largest)
        for k in range(width):
            here[k] = here[k] * (matched[k] * lift) / row[k]
        for k in range(width):
            skipped[k] = skipped[k] * (skipping[k] * lift) * once
        total, in_gaps, mean, deviation, centre = _moments(here, skipped, width)
        visits = 1.0
        if transitions.free or bias is not None:
            log_visits = math.log(total) - math.log(scales[i, 1]) - math.log(lift) + scales[i, 0] + log_scale
            visits = min(math.exp(log_visits - log_total), width)
        if bias is not None:
            for k in range(width):
                skipping[k] *= bias[cell + k]
                here[k] *= visits / total
        rows[0, i], rows[1, i], rows[2, i] = band[i, 0] + centre, band[i, 0] + mean, deviation
        rows[3, i], rows[4, i], rows[5, i] = visits, in_gaps, -math.log(row[int(centre + 0.5)])
    return rows


@reducing_kernel
def _moments(matches: Pointer, gaps: Pointer, width: int) -> tuple[float, float, float, float, float]:
    """A row's total weight, the share of that in gaps, and its column's mean, deviation and trimmed mean."""
    total = in_gaps = first = second = 0.0
    for k in range(width):
        weight, column = matches[k] + gaps[k], np.float64(np.int32(k))
        total, in_gaps = total + weight, in_gaps + gaps[k]
        first, second = first + column * weight, second + column * column * weight
    total = max(total, 1e-300)
    mean = first / total
    deviation = math.sqrt(max(second / total - mean * mean, 0.0))
    start, below, centre = max(int(mean - _TRIMMED_REACH * deviation), 0), 0.0, 0.0
    for k in range(start):
        below += matches[k] + gaps[k]
    low, high = _TRIMMED * total, (1 - _TRIMMED) * total
    for k in range(start, width):
        weight = matches[k] + gaps[k]
        centre, below = centre + k * max(min(below + weight, high) - max(below, low), 0.0), below + weight
        if below >= high:
            break
    centre /= high - low
    return total, in_gaps / total, mean, deviation, min(centre, width - 1.0) if centre > 0 else 0.0
