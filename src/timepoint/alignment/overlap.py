"""Free ends: which parts of two signals overlap, when neither their offset nor their rates are known.

A coarse table for each ratio of rates proposes places. The best few are then aligned more finely, since
a rough outline often fits in several places.
"""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from timepoint.alignment.coarse_to_fine import UNMATCHED_QUANTILE, AlignmentSettings, Line, coarse_to_fine
from timepoint.alignment.costs import DescribedSignal, Pyramid, cost_table
from timepoint.alignment.forward_backward import Penalties, costs_by_start, diagonal_layout
from timepoint.alignment.signal import Signal
from timepoint.compute.threads import run_tasks
from timepoint.network.settings import CostWeights

# Steps over the signal that lasts less long, and the share of a non-diagonal step's cost. An outline finds a
# match whose pace varies much, and a fine table one that lies in many short events.
_SURVEYS = ((96, 0.5), (512, 1.0))
_CANDIDATES = 8  # from each survey
_MOST_OCTAVES = 5  # between the two rates
_FEWEST_SAMPLES, _FEWEST_STEPS = 24, 32  # for a ratio of rates to be tried
_LEAST_SHARE = 0.1  # of the shorter signal, in an overlap
_STEPS_AT_ONCE = 8192
_SURVEY_STRETCH = 4
_FINEST_JUDGED = 1500  # steps
# What a longer overlap (by a factor of e) and equal rates are worth to a cell, in non-diagonal steps.
_WORTH_OF_LENGTH, _WORTH_OF_EQUAL_RATES = 0.25, 0.2


class _Round(NamedTuple):
    """One look at the candidates."""

    margin: float  # of the overlap's length, around it
    coarsest: int
    step_penalty: float  # a share of the usual cost
    survivors: int


# The first lets a candidate move far, and the second compares like with like.
_ROUNDS = _Round(0.25, 90, 0.5, 10), _Round(0.05, 400, 1.0, 1)


class Overlap(NamedTuple):
    """Parts of x and y that hold what they share, and a margin."""

    rows: slice
    columns: slice
    line: Line  # within those parts

    def parts(self, x: Signal, y: Signal) -> tuple[Signal, Signal]:
        return x.part(self.rows.start, self.rows.stop), y.part(self.columns.start, self.columns.stop)


class _Candidate(NamedTuple):
    gain: float
    line: Line


def find_overlap(x: Signal, y: Signal, settings: AlignmentSettings) -> Overlap:
    """The likeliest overlap of two signals of at least two samples."""
    n, m, alone = x.length, y.length, replace(settings, threads=1)
    ratios = 2 ** (np.arange(-2 * _MOST_OCTAVES, 2 * _MOST_OCTAVES + 1) / 2)
    rates = [rate for rate in ratios if rate == 1 or min(n * rate, m / rate) >= _FEWEST_SAMPLES]
    surveys = [(rate, *survey) for survey in _SURVEYS for rate in rates]
    found = list(
        run_tasks(lambda task: _candidates(x, y, alone, *task), surveys, settings.threads, "placing")
    )
    best: list[_Candidate] = []
    for start in range(0, len(found), len(rates)):
        best += _distinct(sorted(chain(*found[start : start + len(rates)]), reverse=True), best, n, m)
    for look in _ROUNDS:
        judged = run_tasks(partial(_judged, x, y, alone, look), best, settings.threads, "placing")
        best = sorted(judged, reverse=True)[: look.survivors]
    return _around(best[0].line, n, m, 0.1)


def _candidates(
    x: Signal, y: Signal, settings: AlignmentSettings, rate: float, steps: int, step_penalty: float
) -> list[_Candidate]:
    """The best places of x in y, if y has `rate` samples for each of x's."""
    n, m = x.length, y.length
    lengths = np.array([(n - 1) * rate, m - 1])
    # The longer signal gets no more steps than it has samples: finer ones would show nothing new.
    steps = int(min(steps, max(4 * steps, (n, m)[int(lengths.argmax())]) * lengths.min() / lengths.max()))
    if steps < _FEWEST_STEPS and rate != 1:
        return []
    steps = max(steps, 2)
    rows, columns = (round(size) for size in lengths / lengths.min() * steps)
    a, b = (
        Pyramid(signal, settings.describe, _SURVEY_STRETCH * size, steps).at(size)
        for signal, size in ((x, rows), (y, columns))
    )
    gains_of = partial(
        _gains, cost_weights=settings.cost_weights, step_penalty=step_penalty * settings.cost_weights.sideways
    )
    gains = gains_of(a, b) if rows <= columns else gains_of(b, a)[::-1]
    # Wrong paths gain too, in proportion to their length, so a short overlap would never be proposed.
    shares = (np.minimum(np.arange(len(gains)), np.arange(len(gains))[::-1]) + 1).clip(max=steps) / steps
    gains = np.where(shares >= _LEAST_SHARE, gains / shares**0.6, -np.inf)
    gains -= np.abs(np.nan_to_num(gains, neginf=0)) * 0.4 * _unevenness(rate)
    peaks = np.flatnonzero((gains == maximum_filter1d(gains, steps // 8 + 1)) & np.isfinite(gains))
    places = peaks[np.argsort(-gains[peaks], kind="stable")[:3]]
    firsts = (places - (rows - 1)) * (m - 1) / (columns - 1)
    return [
        _Candidate(gain, Line(first, first + (n - 1) * rate))
        for gain, first in zip(gains[places], firsts, strict=True)
    ]


def _gains(
    short: DescribedSignal, long: DescribedSignal, cost_weights: CostWeights, step_penalty: float
) -> np.ndarray:
    """What the paths from each start gain over matching nothing, laid out as by `costs_by_start`."""
    rows, columns = len(short.positions), len(long.positions)
    gains = np.full(rows + columns - 1, -np.inf)
    sample = long.part(slice(None, None, 1 + columns // 1024))
    whole = diagonal_layout(np.tile([0, len(sample.positions)], (rows, 1)))
    worth = float(
        np.quantile(cost_table(short, sample, whole, cost_weights, None, 1).sample, UNMATCHED_QUANTILE)
    )
    for start in range(0, columns, _STEPS_AT_ONCE):
        part = long.part(slice(start, start + _STEPS_AT_ONCE + 2 * rows))
        layout = diagonal_layout(np.tile([0, len(part.positions)], (rows, 1)))
        table = cost_table(short, part, layout, cost_weights, worth, 1).table
        costs = costs_by_start(table, layout, Penalties(step_penalty, worth / 2))
        skipped = rows - 1 if start else 0  # only the first part's left edge is a real one
        found = (worth / 2 * len(costs) - costs)[skipped : rows - 1 + _STEPS_AT_ONCE]
        gains[start + skipped : start + skipped + len(found)] = found
    return gains


def _unevenness(rate: float) -> float:
    """Most pairs have about the same rate. Beyond a factor of two, one ratio is as likely as another."""
    return min(1.0, abs(np.log2(rate)))


def _distinct(candidates: list[_Candidate], known: list[_Candidate], n: int, m: int) -> list[_Candidate]:
    """The first few that differ from the known ones, and from each other."""
    kept: list[_Candidate] = []
    for candidate in candidates:
        corners = _corners(candidate.line, n, m)
        tolerance = 0.05 * np.tile(corners[2:] - corners[:2], 2)
        if all((np.abs(corners - _corners(other.line, n, m)) > tolerance).any() for other in known + kept):
            kept.append(candidate)
        if len(kept) == _CANDIDATES:
            break
    return kept


def _corners(line: Line, n: int, m: int) -> np.ndarray:
    """The row and column at which a line enters the table, and those at which it leaves."""
    rate = (line.last - line.first) / (n - 1)
    top, bottom = np.clip([-line.first / rate, (m - 1 - line.first) / rate], 0, n - 1)
    return np.array([top, line.first + top * rate, bottom, line.first + bottom * rate])


def _around(line: Line, n: int, m: int, margin: float) -> Overlap:
    top, left, bottom, right = _corners(line, n, m)
    rows, columns = (
        slice(int(np.clip(first - room, 0, size - 2)), int(np.clip(last + room + 1, 2, size)))
        for first, last, size in ((top, bottom, n), (left, right, m))
        for room in [margin * (last - first) + 2]
    )
    rate = (line.last - line.first) / (n - 1)
    first = line.first + rows.start * rate - columns.start
    return Overlap(rows, columns, Line(first, first + (rows.stop - rows.start - 1) * rate))


def _judged(
    x: Signal, y: Signal, settings: AlignmentSettings, look: _Round, candidate: _Candidate
) -> _Candidate:
    """A candidate's worth and its line, after aligning the parts that it names."""
    n, m = x.length, y.length
    overlap = _around(candidate.line, n, m, look.margin)
    a, b, costs, step = *overlap.parts(x, y), [], settings.cost_weights.sideways
    for level in coarse_to_fine(
        a, b, replace(settings, penalty=step * (look.step_penalty - 1)), overlap.line, look.coarsest
    ):
        costs.append(level.cost)
        if len(level.mean) > _FINEST_JUDGED:
            break
    start, stop = level.span(a.length)
    left, right = level.at(level.mean, a.length)[[start, stop - 1]] + overlap.columns.start
    if stop - start < 2 or right <= left:
        return candidate._replace(gain=-np.inf)
    rate = (right - left) / (stop - 1 - start)
    first = left - (overlap.rows.start + start) * rate
    recorded = np.average(level.presence, weights=level.visited + 1e-9) + 1e-3
    share = max((stop - start) / n, (right - left + 1) / m) * recorded
    prior = step * (_WORTH_OF_LENGTH * np.log(share) - _WORTH_OF_EQUAL_RATES * _unevenness(rate))
    return _Candidate(prior - (costs[-1] + np.mean(costs)) / 2, Line(first, first + (n - 1) * rate))
