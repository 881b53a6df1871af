"""Free ends, first half: lines along which x may lie in y, from a coarse table for each ratio of rates."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np

from timepoint.alignment.band import Line, PriorPath
from timepoint.alignment.cost import WeightedFeatures
from timepoint.alignment.cost_model import CostModel, default_terms
from timepoint.alignment.features import FEATURES, VALUE_FEATURES, Level, local_level
from timepoint.alignment.pair_hmm import Penalties, Transitions, log_sums_by_end
from timepoint.alignment.settings import AlignmentSettings, OverlapSettings, SearchRound
from timepoint.alignment.signal import Signal
from timepoint.compute.threads import run_tasks

_STRETCH = 4  # samples that the network is shown for each step
_MOST_STEPS = 4  # times a round's own, that the longer signal gets if it has fewer samples than that
_COLUMNS_AT_ONCE = 8192
_SAMPLED_STEPS = 97  # on each side, for the cost that is worth matching
LINES_FOR_A_RATE, PEAK_SHARE = 3, 1 / 16  # no two of them are within that share of the steps
_SHORTNESS_POWER = (
    3.0  # of an overlap's length, in the raw values' cost: a short one is near by luck too often
)


class Searched:
    """A signal with its levels, which most ratios of the rates share."""

    def __init__(self, signal: Signal, settings: AlignmentSettings) -> None:
        self.signal, self._normalized, self._settings = signal, signal.normalized(), settings
        self._shared: dict[int, Level] = {}

    def level(self, steps: int, window: int) -> Level:
        if steps == window and steps in self._shared:
            return self._shared[steps]
        level = local_level(self._normalized, steps, window, _STRETCH, self._settings)
        return self._shared.setdefault(steps, level) if steps == window else level


def propose_lines(
    x: Searched, y: Searched, search: SearchRound, known: list[Line], settings: AlignmentSettings
) -> list[Line]:
    """A round's best few new lines. The first also gives the one at which the raw values are nearest."""
    n, m, limits = x.signal.length, y.signal.length, settings.overlap
    rates = [
        rate
        for rate in _rates(n, m, limits)
        if search.min_octaves <= abs(math.log2(rate)) < search.max_octaves
    ]
    found = run_tasks(partial(_best_lines, x, y, search, settings), rates, settings.threads, "placing")
    ranked = [line for _, line in sorted(chain(*found), reverse=True)]
    lines = [] if known else [_nearest_values(x.signal, y.signal, limits.min_share)]
    return lines + distinct_lines(ranked, known + lines, (n, m), search.candidates, limits)


def lines_through(
    ties: np.ndarray, n: int, m: int, limits: OverlapSettings, rates: Sequence[float] = ()
) -> list[Line]:
    """Ties that are far apart give the rate. Otherwise each of `rates`, or of the usual ones, is tried."""
    (height, width), (row, column) = ties[-1] - ties[0], (ties[-1] + ties[0]) / 2
    are_apart = max(height / n, width / m) >= limits.min_share
    rates = [width / height] if are_apart else rates or _rates(n, m, limits)
    return [Line(column - row * rate, column + (n - 1 - row) * rate) for rate in rates]


def distinct_lines(
    lines: list[Line], known: list[Line], lengths: tuple[int, int], count: int, limits: OverlapSettings
) -> list[Line]:
    """The first few lines that differ from the known ones, and from each other."""
    kept: list[Line] = []
    taken = [corners(line, *lengths) for line in known]
    for line in lines:
        top, left, bottom, right = ends = corners(line, *lengths)
        tolerances = (limits.same_place * (bottom - top), limits.same_place * (right - left)) * 2
        if len(kept) < count and all(
            any(abs(a - b) > most for a, b, most in zip(ends, other, tolerances, strict=True))
            for other in taken
        ):
            kept.append(line)
            taken.append(ends)
    return kept


def corners(line: Line, n: int, m: int) -> tuple[float, float, float, float]:
    """The row and column at which a line enters the table, and those at which it leaves."""
    rate = (line.last - line.first) / (n - 1)
    top, bottom = (min(max((edge - line.first) / rate, 0), n - 1) for edge in (0, m - 1))
    return top, line.first + top * rate, bottom, line.first + bottom * rate


def unevenness(rate: float) -> float:
    """Beyond a factor of two, one ratio of rates is as likely as another."""
    return min(1.0, abs(math.log2(rate)))


def best_ends(gains: np.ndarray, apart: int, count: int) -> list[int]:
    """The indices of the highest few gains that are each the highest within `apart` of them."""
    from scipy.ndimage import maximum_filter1d  # fixed ends should not wait for it

    peaks = np.flatnonzero((gains == maximum_filter1d(gains, 2 * apart + 1)) & np.isfinite(gains))
    return peaks[np.argsort(-gains[peaks], kind="stable")[:count]].tolist()


def favour_short_overlaps(gains: np.ndarray, steps: int, limits: OverlapSettings) -> np.ndarray:
    """Wrong paths gain too, in proportion to their length, so a short overlap would never be proposed."""
    shares = (np.minimum(np.arange(len(gains)), np.arange(len(gains))[::-1]) + 1).clip(max=steps) / steps
    return np.where(shares >= limits.min_share, gains / shares**limits.share_power, -np.inf)


def _rates(n: int, m: int, limits: OverlapSettings) -> list[float]:
    """Half an octave apart."""
    most = int(2 * limits.max_octaves)
    ratios = [2 ** (half_octaves / 2) for half_octaves in range(-most, most + 1)]
    return [rate for rate in ratios if rate == 1 or min(n * rate, m / rate) >= limits.min_steps]


def _nearest_values(x: Signal, y: Signal, min_share: float) -> Line:
    """At equal rates. A smooth curve has one shape in many places, and only its level tells them apart."""
    from scipy.fft import irfft, next_fast_len, rfft  # fixed ends should not wait for it

    n, m, size = x.length, y.length, next_fast_len(x.length + y.length, True)
    both = Signal(np.hstack([x.values, y.values])).normalized().values
    first, second, shifts = both[:, :n], both[:, n:], np.arange(1 - n, m)
    products = irfft((rfft(second, size) * rfft(first, size).conj()).sum(axis=0), size)[shifts]
    start, stop = np.maximum(-shifts, 0), np.minimum(m - shifts, n)
    own, others = (np.r_[0, np.square(one).sum(axis=0).cumsum()] for one in (first, second))
    squares = own[stop] - own[start] + others[stop + shifts] - others[start + shifts] - 2 * products
    costs = (squares + 1e-9 * size) / (stop - start) ** _SHORTNESS_POWER
    shift = float(shifts[np.where(stop - start >= min_share * min(n, m), costs, np.inf).argmin()])
    return Line(shift, shift + n - 1)


def _best_lines(
    x: Searched, y: Searched, search: SearchRound, settings: AlignmentSettings, rate: float
) -> list[tuple[float, Line]]:
    """The best places of x in y, and what each gains, if y has `rate` samples for each of x's."""
    n, m, limits = x.signal.length, y.signal.length, settings.overlap
    durations = (n - 1) * rate, m - 1
    # The longer signal gets no more steps than it has samples: finer ones would show nothing new.
    most = max(_MOST_STEPS * search.steps, n if durations[0] >= durations[1] else m)
    steps = int(min(search.steps, most * min(durations) / max(durations)))
    if steps < limits.min_steps and rate != 1:
        return []
    steps = max(steps, 2)
    rows, columns = (round(duration / min(durations) * steps) for duration in durations)
    a, b = x.level(rows, steps), y.level(columns, steps)
    gains = _gains(a, b, search, settings) if rows <= columns else _gains(b, a, search, settings)[::-1]
    gains = favour_short_overlaps(gains, steps, limits)
    lines = []
    for end in best_ends(gains, int(steps * PEAK_SHARE), LINES_FOR_A_RATE):
        first, gain = (end - (rows - 1)) * (m - 1) / (columns - 1), float(gains[end])
        lines.append(
            (gain - abs(gain) * limits.rate_discount * unevenness(rate), Line(first, first + (n - 1) * rate))
        )
    return lines


def _gains(short: Level, long: Level, search: SearchRound, settings: AlignmentSettings) -> np.ndarray:
    """What the paths to each end gain over matching nothing, laid out as by `log_sums_by_end`."""
    rows, columns = short.steps, long.steps
    few_rows, few_columns = (
        one.only(np.flatnonzero(one.presence >= one.presence.max() / 2)[:: 1 + one.steps // _SAMPLED_STEPS])
        for one in (short, long)
    )
    sample = _plain_likelihoods(few_rows, few_columns, slice(0, few_columns.steps), 0.0, settings)[0]
    rank = round((1 - settings.overlap.worth_matching) * (len(sample) - 1))
    worth = -math.log(np.partition(sample, rank)[rank])
    step = search.stiffness * settings.cost_weights.sideways + worth / 2
    transitions, gains = Transitions(math.exp(-step), 0.0, 0.0, free=True), np.empty(rows + columns - 1)
    for start in range(0, columns, _COLUMNS_AT_ONCE):
        part = slice(max(0, start - 2 * rows), min(start + _COLUMNS_AT_ONCE, columns))
        found = log_sums_by_end(*_plain_likelihoods(short, long, part, worth, settings), transitions)
        # The next part overwrites the false edge.
        gains[start : part.start + len(found)] = found[start - part.start :]
    return gains


def _plain_likelihoods(
    x: Level, y: Level, columns: slice, usual: float, settings: AlignmentSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Of every row against some columns, at the weights that all pairs share; and their band."""
    channels, band = x.values.shape[1], np.tile([columns.start, columns.stop], (x.steps, 1))
    terms = default_terms(settings.cost, settings.cost_weights, False)[1]
    model = CostModel(
        terms, np.full((len(FEATURES), channels), 1 / channels), Penalties(usual, usual, 0, 0, 0)
    )
    calibration = np.zeros((2, len(VALUE_FEATURES), channels))
    calibration[0] = 1
    prior = PriorPath(np.zeros(x.steps), np.zeros(x.steps), np.ones(x.steps, bool))
    return WeightedFeatures(x, y, prior, model, calibration, settings).likelihoods(band, 0, usual, 1), band
