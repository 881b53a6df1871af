"""The rough place of one recording in another: cross-correlation over all offsets, for each of some drifts.

The signals are whitened, so that a peak is sharp and its height is a z-score. Each pair of views is tried at
each time scale, since nothing says beforehand what two sensors share.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from timepoint.clocks.views import BAND, ClockLine, Views, decorrelated
from timepoint.series import sample_at

SCALE_RATIO = 4  # between one time scale and the next
MOST_DRIFT = 0.03
FEWEST_STEPS = 16  # in an overlap
_COARSEST, _FINEST = 100, 2000  # the shorter recording gets at least the first, and the second if it has them
_LAGS = 300_000  # at one scale, over all its drifts
_SAME_PLACE = 8  # steps
_BY_CHANCE = 4.5  # the z-score of the best of many lags between two noises
_CLEAR_LEAD, _STEEPNESS = 1.6, 8.0  # the lead at which the confidence is a half; its log odds for each unit
_CAP = 0.9  # on a squared correlation
_DECISIVE = 3.0  # a lead after which no finer scale is searched


class Peak(NamedTuple):
    line: ClockLine
    step: float
    height: float  # as a z-score
    rival: float  # the height of the best other place, or of chance
    correlation: float
    runner_up: ClockLine | None
    event: float | None = None  # in x's time, if the match rests on one moment

    @property
    def lead(self) -> float:
        return self.height / self.rival

    @property
    def confidence(self) -> float:
        return float(expit(_STEEPNESS * (self.lead - _CLEAR_LEAD)))

    @property
    def merit(self) -> float:
        """A clear peak comes first. Among peaks with rivals, as in a signal that repeats, a high one does."""
        return self.height - 0.8 * self.rival + 1000 * (self.confidence > 0.5)


def best_peak(x: Views, y: Views, starts: tuple[float, float]) -> Peak | None:
    """Among the lines that start within these limits. None if none leaves enough overlap."""
    best = None
    for step in _scales(x, y):
        for first, second in product(_whitened(x, step), _whitened(y, step)):
            if first.is_levelled == second.is_levelled:
                best = _better(best, first, second, step, starts)
        if best is not None and best.lead > _DECISIVE:
            break
    return best


def _scales(x: Views, y: Views) -> list[float]:
    shorter, steps = min(x.duration, y.duration), [max(x.step, y.step)]
    while shorter / steps[-1] >= SCALE_RATIO * _COARSEST:
        steps.append(steps[-1] * SCALE_RATIO)
    affordable = (x.duration + y.duration) / _LAGS
    return [step for step in steps[::-1] if step >= affordable or shorter / step < _FINEST]


class _Whitened(NamedTuple):
    """One view, with a flat spectrum.

    If levelled, its loudness is even too, so that no artefact can rule. If not, its events are brought out,
    so that a few taps can.
    """

    values: np.ndarray  # (channels, length)
    step: float
    is_levelled: bool

    def on_grid(self, step: float) -> np.ndarray:
        positions = np.arange(0, self.values.shape[1] - 1 + 1e-6, step / self.step)
        return sample_at(self.values, positions).astype(np.float32)


def _whitened(views: Views, step: float) -> Iterator[_Whitened]:
    rows, own = views.for_step(step)
    length = rows.shape[1]
    size = fft.next_fast_len(length, True)
    kept = max(2, int(2 * size * BAND * own / step))
    padded = np.pad(rows, ((0, 0), (0, size - length)), mode="reflect")
    # Differences first: they flatten a trend, and leave less for the spectrum's own smoothing to do.
    spectra = fft.dct(padded, norm="ortho")[:, :kept] * np.arange(kept, dtype=np.float32) / kept
    taper = (np.minimum(np.arange(length), np.arange(length)[::-1]) * (own / step / 6)).clip(max=1) ** 2
    for part in (spectra[view] for view in views.rows):
        if np.abs(part).max() > 1e-6 * np.abs(rows).max():
            power = _smoothed(np.square(part).sum(axis=0), max(8, kept // 64))
            values = fft.idct(part / np.sqrt(power + 1e-4 * power.mean()), n=size)[:, :length] * taper
            values = decorrelated(values) @ values
            squares = np.square(values).mean(axis=0)
            events = values * np.sqrt(_smoothed(squares, round(2 * step / own)))
            yield _Whitened(events / events.std(), own, False)
            loudness = _smoothed(squares, round(24 * step / own))
            yield _Whitened(values / np.sqrt(loudness + 0.1 * np.median(loudness) + 1e-4), own, True)


def _smoothed(values: np.ndarray, width: int) -> np.ndarray:
    return np.abs(uniform_filter1d(uniform_filter1d(values.astype(float), width | 1), width | 1))


def _better(
    best: Peak | None, x: _Whitened, y: _Whitened, step: float, starts: tuple[float, float]
) -> Peak | None:
    """The peak of these two views, if it beats the best so far."""
    second = y.on_grid(step)
    n, m = x.values.shape[1] * x.step / step, second.shape[1]
    reach = int(min(MOST_DRIFT * min(n, m) / 2 + 0.5, _LAGS / (n + m) / 2))
    # A drift between two of these moves the ends of the overlap by half a step at most.
    rates = 1 + np.arange(-reach, reach + 1) * 2 / min(n, m)
    grids = [x.on_grid(step / rate) for rate in rates]
    first = np.zeros((len(rates), *grids[-1].shape), np.float32)
    for row, grid in zip(first, grids, strict=True):
        row[:, : grid.shape[1]] = grid
    table = _Correlations(first, second, np.array([grid.shape[1] for grid in grids]))
    allowed = (table.lags >= starts[0] / step - 1) & (table.lags <= starts[1] / step + 1)
    peak = table.peak(allowed, rates, step)
    if peak is None or (best is not None and peak.merit <= best.merit):
        return best
    # One spike fits any other spike, and one rhythm any other. So they fit y backwards as well.
    decoy = _Correlations(first, second[:, ::-1], table.lengths)
    own = grids[int(np.abs(rates - peak.line.rate).argmin())]
    share, event = _greatest_event(own, second, round(peak.line.start / step))
    rival = max(peak.rival, float(decoy.heights(decoy.shares).max()), share * peak.height)
    peak = peak._replace(
        rival=rival, event=event * step / peak.line.rate if share * _CLEAR_LEAD > 1 else None
    )
    return peak if best is None or peak.merit > best.merit else best


def _greatest_event(x: np.ndarray, y: np.ndarray, lag: int) -> tuple[float, float]:
    """How much of a match rests on one moment, and its step in x. Any two recordings have such a moment."""
    first = max(-lag, 0)
    x, y = x[:, first : y.shape[1] - lag], y[:, max(lag, 0) : max(x.shape[1] + lag, 0)]
    parts = np.r_[(x * (x @ y.T @ y)).sum(axis=0), 1e-30]
    sums = np.convolve(parts, np.ones(min(2 * _SAME_PLACE, len(parts) // 4 + 1)))
    return float(np.clip(sums.max() / parts.sum(), 0, 1)), first + float(parts.argmax())


class _Correlations:
    """Of x at each rate (rates, channels, n), padded from its `lengths`, with y (channels, m)."""

    def __init__(self, x: np.ndarray, y: np.ndarray, lengths: np.ndarray) -> None:
        n, m = x.shape[2], y.shape[1]
        size, self.lags, self.lengths = fft.next_fast_len(n + m, True), np.arange(1 - n, m), lengths
        # The sum over all pairs of channels does not change when either sensor is turned or flipped.
        spectra, squares = fft.rfft(x[..., ::-1], size), np.zeros((len(x), n + m - 1), np.float32)
        for channel in fft.rfft(y, size):
            products = fft.irfft(spectra * channel, size)[..., : n + m - 1]
            squares += np.einsum("rcn,rcn->rn", products, products)
        self.first, self.last = (
            np.maximum(-self.lags, 0),
            np.minimum(m - self.lags, n),
        )  # x's steps that overlap
        own, other = (np.insert(np.square(v).mean(-2).cumsum(-1, float), 0, 0, -1) for v in (x, y))
        own = own[len(x) // 2]  # a drift hardly changes it
        energies = (own[self.last] - own[self.first] + 1) * (
            other[self.last + self.lags] - other[self.first + self.lags] + 1
        )
        self.counts = np.minimum(self.last, lengths[len(x) // 2]) - self.first
        is_long = self.counts >= min(FEWEST_STEPS - 2, self.counts.max())
        self.is_long, self.ranks = is_long, min(x.shape[1], len(y))
        self.shares = squares * (is_long / energies / self.ranks).astype(np.float32)  # that x explains of y
        self.chance = _BY_CHANCE + (x.shape[1] * len(y)) ** 0.5 / 2

    def heights(self, shares: np.ndarray) -> np.ndarray:
        """For each lag, the root of twice the log likelihood ratio. The cap makes near copies equal."""
        return np.sqrt(
            np.log1p(-_CAP * shares.max(axis=0).clip(0, 1)) * self.counts.clip(0) * (-self.ranks / _CAP)
        )

    def peak(self, allowed: np.ndarray, rates: np.ndarray, step: float) -> Peak | None:
        if not (allowed & self.is_long).any():
            return None
        shares = self.shares * allowed
        heights = np.where(allowed & self.is_long, self.heights(shares), -1)
        column = int(heights.argmax())
        row, ends = shares[:, column].argmax(), np.array([self.first[column], self.last[column]])
        correlation = float(min(shares[row, column], 1) ** 0.5)
        # A line that crosses the best one within the overlap is the same place.
        crossings = column - (rates - rates[row])[:, None] * ends / rates[:, None]
        for own, (low, high) in zip(shares, np.sort(crossings), strict=True):
            own[max(0, int(low) - _SAME_PLACE) : max(0, int(high) + _SAME_PLACE + 2)] = 0
        # A repeat is as good a match, even if less of it overlaps.
        others, shortfall = (
            self.heights(shares),
            (self.counts[column] / self.counts.clip(1)).clip(1, 4) ** 0.5,
        )
        others = np.maximum(others, self.chance + (others - self.chance) * shortfall)
        other = int(others.argmax())
        second = ClockLine(self.lags[other] * step, rates[shares[:, other].argmax()])
        line, rival = ClockLine(self.lags[column] * step, rates[row]), max(float(others[other]), self.chance)
        return Peak(
            line,
            step,
            float(heights[column]),
            rival,
            correlation,
            second if rival > 2 * self.chance else None,
        )
