"""Free ends, first stage: places where x may lie in y, from a coarse table for each ratio of their rates."""

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from scipy.ndimage import maximum_filter1d

from timepoint.alignment import constants
from timepoint.alignment.agreement import Guide
from timepoint.alignment.coarse_to_fine import Line
from timepoint.alignment.costs import likelihood_table
from timepoint.alignment.cues import DescribedSignal, Pyramid
from timepoint.alignment.evidence import unevenness
from timepoint.alignment.forward_backward import Moves, log_sums_by_end
from timepoint.alignment.prices import AlignmentSettings, plain_prices
from timepoint.alignment.signal import Signal
from timepoint.compute.threads import run_tasks

LEAST_SHARE = 0.1  # of the signal that lasts less long, in an overlap
MOST_OCTAVES = 5  # between the two rates
_STEPS_AT_ONCE = 8192


class Surveyed:
    """A signal with its descriptions, which most ratios of the rates share, and so does the decoy."""

    def __init__(self, signal: Signal, settings: AlignmentSettings) -> None:
        self.signal, self._normalized, self._describe = signal, signal.normalized(), settings.describe
        self._shared: dict[int, DescribedSignal] = {}

    def at(self, size: int, window: int) -> DescribedSignal:
        """In `size` steps, with its level and scale local to `window` steps."""
        if size == window and size in self._shared:
            return self._shared[size]
        described = Pyramid(self._normalized, self._describe, 4 * size, window).at(size)
        return self._shared.setdefault(size, described) if size == window else described


def propose_lines(
    x: Surveyed, y: Surveyed, settings: AlignmentSettings, survey: constants.Survey, known: list[Line]
) -> list[Line]:
    """A survey's best few new places. The first also gives the one at which the raw values are nearest."""
    n, m, alone = x.signal.length, y.signal.length, replace(settings, threads=1)
    rates = [rate for rate in _rates(n, m) if survey.octaves[0] <= abs(np.log2(rate)) < survey.octaves[1]]
    work = partial(_surveyed, x, y, alone, survey.steps, survey.stiffness)
    ranked = sorted(chain(*run_tasks(work, rates, settings.threads, "placing")), reverse=True)
    lines = [] if known else [_nearest_values(x.signal, y.signal)]
    return lines + distinct([line for _, line in ranked], known + lines, n, m)[: survey.candidates]


def lines_through(ties: np.ndarray, n: int, m: int) -> list[Line]:
    """Ties that are far apart give the rate. Otherwise each is tried."""
    (height, width), (row, column) = ties[-1] - ties[0], (ties[-1] + ties[0]) / 2
    rates = [width / height] if max(height / n, width / m) >= LEAST_SHARE else _rates(n, m)
    return [Line(column - row * rate, column + (n - 1 - row) * rate) for rate in rates]


def _rates(n: int, m: int) -> list[float]:
    ratios = 2 ** (np.arange(-2 * MOST_OCTAVES, 2 * MOST_OCTAVES + 1) / 2)
    return [rate for rate in ratios if rate == 1 or min(n * rate, m / rate) >= constants.FEWEST_STEPS]


def distinct(lines: list[Line], known: list[Line], n: int, m: int) -> list[Line]:
    """The first few lines that differ from the known ones, and from each other."""
    kept: list[Line] = []
    for line in lines:
        if len(kept) < constants.CANDIDATES and all(_differ(line, other, n, m) for other in known + kept):
            kept.append(line)
    return kept


def corners(line: Line, n: int, m: int) -> np.ndarray:
    """The row and column at which a line enters the table, and those at which it leaves."""
    rate = (line.last - line.first) / (n - 1)
    top, bottom = np.clip([-line.first / rate, (m - 1 - line.first) / rate], 0, n - 1)
    return np.array([top, line.first + top * rate, bottom, line.first + bottom * rate])


def _differ(line: Line, other: Line, n: int, m: int) -> bool:
    own = corners(line, n, m)
    tolerance = constants.SAME_PLACE * np.tile(own[2:] - own[:2], 2)
    return bool((np.abs(own - corners(other, n, m)) > tolerance).any())


def _nearest_values(x: Signal, y: Signal) -> Line:
    """At equal rates. A smooth curve has one shape in many places, and only its level tells them apart."""
    from scipy.fft import irfft, next_fast_len, rfft  # fixed ends should not wait for it

    n, m, size = x.length, y.length, next_fast_len(x.length + y.length, True)
    both = Signal(np.hstack([x.values, y.values])).normalized().values
    first, second, shifts = both[:, :n], both[:, n:], np.arange(1 - n, m)
    products = irfft((rfft(second, size) * rfft(first, size).conj()).sum(axis=0), size)[shifts]
    start, stop = np.maximum(-shifts, 0), np.minimum(m - shifts, n)
    own, others = (np.r_[0, np.square(one).sum(axis=0).cumsum()] for one in (first, second))
    squares = own[stop] - own[start] + others[stop + shifts] - others[start + shifts] - 2 * products
    costs = (squares + 1e-9 * size) / (stop - start) ** 3.0  # a short overlap is near by luck too often
    shift = float(shifts[np.where(stop - start >= LEAST_SHARE * min(n, m), costs, np.inf).argmin()])
    return Line(shift, shift + n - 1)


def _surveyed(
    x: Surveyed, y: Surveyed, settings: AlignmentSettings, steps: int, stiffness: float, rate: float
) -> list[tuple[float, Line]]:
    """The best places of x in y, and what each gains, if y has `rate` samples for each of x's."""
    n, m = x.signal.length, y.signal.length
    lengths = np.array([(n - 1) * rate, m - 1])
    # The longer signal gets no more steps than it has samples: finer ones would show nothing new.
    steps = int(min(steps, max(4 * steps, (n, m)[int(lengths.argmax())]) * lengths.min() / lengths.max()))
    if steps < constants.FEWEST_STEPS and rate != 1:
        return []
    steps = max(steps, 2)
    rows, columns = (round(size) for size in lengths / lengths.min() * steps)
    a, b = x.at(rows, steps), y.at(columns, steps)
    gains = _gains(a, b, settings, stiffness) if rows <= columns else _gains(b, a, settings, stiffness)[::-1]
    # Wrong paths gain too, in proportion to their length, so a short overlap would never be proposed.
    shares = (np.minimum(np.arange(len(gains)), np.arange(len(gains))[::-1]) + 1).clip(max=steps) / steps
    power, discount = constants.SURVEY_PRIOR
    gains = np.where(shares >= LEAST_SHARE, gains / shares**power, -np.inf)
    gains -= np.abs(np.nan_to_num(gains, neginf=0)) * discount * unevenness(rate)
    peaks = np.flatnonzero((gains == maximum_filter1d(gains, steps // 8 + 1)) & np.isfinite(gains))
    places = peaks[np.argsort(-gains[peaks], kind="stable")[:3]]
    firsts = (places - (rows - 1)) * (m - 1) / (columns - 1)
    return [
        (gain, Line(first, first + (n - 1) * rate)) for gain, first in zip(gains[places], firsts, strict=True)
    ]


def _gains(
    short: DescribedSignal, long: DescribedSignal, settings: AlignmentSettings, stiffness: float
) -> np.ndarray:
    """What the paths to each end gain over matching nothing, laid out as by `log_sums_by_end`."""
    rows, columns = short.steps, long.steps
    prices = plain_prices(settings.cost_weights, short.values.shape[1])
    guide = Guide(np.zeros(rows), np.zeros(rows), np.ones(rows, bool))

    def table(
        first: DescribedSignal, second: DescribedSignal, offset: float
    ) -> tuple[np.ndarray, np.ndarray]:
        whole = np.tile([0, second.steps], (first.steps, 1))
        return likelihood_table(first, second, whole, guide, prices._replace(usual=offset), offset, 1), whole

    few_rows, few_columns = (
        one.part(np.flatnonzero(one.presence >= one.presence.max() / 2)[:: 1 + one.steps // 97])
        for one in (short, long)
    )
    worth = float(np.quantile(-np.log(table(few_rows, few_columns, 0.0)[0]), constants.WORTH_MATCHING))
    moves = Moves(float(np.exp(-stiffness * settings.cost_weights.sideways - worth / 2)), 0.0, 0.0, free=True)
    gains = np.empty(rows + columns - 1)
    for start in range(0, columns, _STEPS_AT_ONCE):
        first = max(0, start - 2 * rows)
        found = log_sums_by_end(*table(short, long.part(slice(first, start + _STEPS_AT_ONCE)), worth), moves)
        gains[start : first + len(found)] = found[start - first :]  # the next part overwrites the false edge
    return gains
