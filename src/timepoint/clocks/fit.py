"""The precise line between two clocks, and its errors, from the phases of short frames.

A delay turns each frequency's phase in proportion. Frequencies are weighted by their coherence, which is the
maximum-likelihood form of generalised cross-correlation (Knapp and Carter, 1976).
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from timepoint.clocks.frames import Framing, Spectra, framing
from timepoint.clocks.search import SCALE_RATIO, Peak
from timepoint.clocks.views import ClockLine, Views

_SAME_CLOCK = ClockLine(0.0, 1.0)
_BANDS = 8
_REACH = 8  # steps, by which a coarser scale's line may be off
_SIGNIFICANT = 7.0  # a z-score
_DISPERSED = (
    2.0  # if bands disagree this much more than times do, the sensors delay each frequency differently
)
_CLEARLY = 2.0
_ROUNDS = 3
_USUAL_DRIFT = 2e-3  # nine clocks in ten are well within it
_CAUTION = 1.1  # on an interval: frames overlap, and the weights come from the same data


class ClockFit(NamedTuple):
    line: ClockLine
    pivot: float  # the time in x at which the line is known best
    error: float  # the half-width of a 90% interval there
    rate_error: float
    correlation: float

    def error_at(self, times: np.ndarray | float) -> np.ndarray:
        return np.hypot(self.error, self.rate_error * (times - self.pivot))

    def with_rate(self, rate: float, rate_error: float) -> "ClockFit":
        line = ClockLine(float(self.line.at(self.pivot)) - rate * self.pivot, rate)
        return self._replace(line=line, rate_error=rate_error)


def fitted(x: Views, y: Views, peak: Peak) -> ClockFit:
    """A finer scale sees more frequencies, so it gives the place and the rate unless it is much less sure."""
    (start, stop), best, step, correlation = peak.line.overlap(x, y), None, peak.step, peak.correlation
    while step > 0.99 * max(x.step, y.step):
        if (found := _at_scale(x, y, best.line if best else peak.line, step)) is not None:
            placed = best if best and _CLEARLY * best.error < found.error else found
            paced = best if best and _CLEARLY * best.rate_error < found.rate_error else found
            best, correlation = (
                placed.with_rate(paced.line.rate, paced.rate_error),
                max(correlation, found.correlation),
            )
        step /= SCALE_RATIO
    best = best or ClockFit(
        peak.line, (start + stop) / 2, peak.step, 3 * peak.step / max(stop - start, peak.step), 0.0
    )
    best = best._replace(correlation=correlation)
    if peak.event is not None:
        return best._replace(pivot=peak.event).with_rate(1.0, _USUAL_DRIFT)
    # Where the data say little about the drift, as in a short overlap, it is known that clocks keep good
    # time.
    drift, doubt = best.line.rate - 1, best.rate_error**2
    expected = _USUAL_DRIFT**2 + max(drift**2 - doubt * 2, 0) * 4
    trust = expected / (expected + doubt)
    return best.with_rate(1 + trust * drift, best.rate_error * trust**0.5)


class _Match(NamedTuple):
    height: float  # as a z-score
    delay: float  # in steps
    tilt: float
    turn: complex  # 1j if one sensor measures the rate of change of what the other does


def _at_scale(x: Views, y: Views, line: ClockLine, step: float) -> ClockFit | None:
    if (frames := framing(x, y, line, step)) is None:
        return None
    plain = frames.spectra(x, _SAME_CLOCK, x.rows), frames.spectra(y, line, y.rows)
    forms = plain, [[one.levelled() for one in side] for side in plain]
    matches = {
        (levelled, i, j): _strongest(frames, first[i], second[j])
        for levelled, (first, second) in enumerate(forms)
        for i, j in product(range(len(first)), range(len(second)))
    }
    (levelled, i, j), match = max(matches.items(), key=lambda item: item[1].height)
    if match.height < _SIGNIFICANT:
        return None
    fit: ClockFit | None = None
    for _ in range(2):  # the frames' windows move too, or they would hold the line back
        line = fit.line if fit else frames.moved(line, match.delay, match.tilt)
        (second,) = frames.spectra(y, line, y.rows[j : j + 1])
        second = second.levelled() if levelled else second
        if (fit := _polished(frames, forms[levelled][0][i], second, match.turn, line)) is None:
            break
    return fit


def _strongest(frames: Framing, x: Spectra, y: Spectra) -> _Match:
    """The best line nearby, to half a step."""
    reach = min(_REACH, frames.size // 4)
    shifts, levers = np.arange(-2 * reach, 2 * reach + 1) / 2, frames.levers
    cross = frames.summed_by_group(x.values.conj()[:, None] * y.values, axis=2)
    levers = frames.summed_by_group(levers) / frames.summed_by_group(np.ones(len(levers)))
    sums = np.einsum("cdgf,tgf->cdtf", cross, frames.ramps(np.outer(shifts, levers))) @ frames.ramps(shifts).T
    squares = np.square([sums.real, 0.9 * sums.imag]).sum(axis=(1, 2)) / x.values[0].size
    turn, tilt, delay = np.unravel_index(squares.argmax(), squares.shape)
    height = float(np.sqrt(squares.max())) - (len(x.values) * len(y.values)) ** 0.5 / 2
    return _Match(height, float(shifts[delay]), float(shifts[tilt]), (1, 1j)[turn])


class _Step(NamedTuple):
    """Newton's step for a delay, in parts: how each pulls, and how firmly."""

    pulls: np.ndarray  # (frames, frequencies)
    firmness: np.ndarray

    @classmethod
    def of(cls, weighted: np.ndarray, turns: np.ndarray) -> "_Step":
        total = weighted.sum(axis=0, dtype=complex) * turns
        return cls(-total.imag, total.real * turns)

    def times(self, factors: np.ndarray) -> "_Step":
        return _Step(self.pulls * factors[:, None], self.firmness * factors[:, None] ** 2)

    @property
    def size(self) -> float:
        firmness = self.firmness.sum()
        return float(np.clip(self.pulls.sum() / firmness, -1, 1)) if firmness > 0 else 0.0

    def error_by_time(self, frames: Framing) -> float:
        return _half_width(*(frames.summed_by_group(part.sum(axis=1)) for part in self))

    def error_by_band(self) -> float:
        passed = np.cumsum(self.firmness.sum(axis=0).clip(1e-30))
        bands = (passed / passed[-1] * _BANDS * 0.999).astype(int)
        return _half_width(*(np.bincount(bands, part.sum(axis=0)) for part in self))


def _polished(frames: Framing, x: Spectra, y: Spectra, turn: complex, line: ClockLine) -> ClockFit | None:
    # Canonical correlation pairs the channels up, however the sensors were turned.
    left, _, right = np.linalg.svd(np.einsum("ckf,dkf->cd", x.values.conj(), y.values * turn).real, False)
    first, second = np.tensordot(left.T, x.values, 1), np.tensordot(right, y.values * turn, 1)
    products, turns = first.conj() * second, frames.turns
    power = np.square(np.abs(first)).mean(axis=1) * np.square(np.abs(second)).mean(axis=1) + 1e-12
    delay = tilt = 0.0
    for _ in range(_ROUNDS):
        cross = products * frames.ramps(delay + tilt * frames.levers)
        mean = cross.mean(axis=1, keepdims=True)
        coherence = uniform_filter1d(np.square(np.abs(mean[:, 0])) / power, 3, mode="nearest")
        coherence = (coherence - 4 / len(frames.centres)).clip(0, 0.9999)
        weighted = cross * (np.sqrt(coherence / power) / (1 - coherence))[:, None]
        # The drift is measured against each frequency's own mean phase, so unlike sensors do not bias it.
        place, pace = _Step.of(weighted, turns), _Step.of(weighted * np.exp(-1j * np.angle(mean)), turns)
        if not pace.firmness.sum() > 0:
            return None
        pivot = float(np.clip(frames.levers @ pace.firmness.sum(axis=1) / pace.firmness.sum(), -1, 1))
        pace = pace.times(frames.levers - pivot)
        delay, tilt = delay + place.size - pace.size * pivot, tilt + pace.size

    by_time, by_band = place.error_by_time(frames), place.error_by_band()
    if by_band > _DISPERSED * by_time:
        # No one delay fits, so take the one at which the signals look most alike, as plain correlation does.
        loudness, likeliest = (np.sqrt(coherence) * x.gains * y.gains)[:, None], delay
        for _ in range(_ROUNDS):
            place = _Step.of(products * frames.ramps(delay + tilt * frames.levers) * loudness, turns)
            delay += place.size
        by_time, by_band = place.error_by_time(frames), max(place.error_by_band(), abs(delay - likeliest))
    errors = max(by_time, by_band) * frames.step, pace.error_by_time(frames) * frames.step / frames.half
    correlation = float(np.clip(mean[0].real.sum() / np.sqrt(power[0]).sum(), 0, 1))
    found = ClockFit(
        frames.moved(line, delay, tilt), frames.middle + pivot * frames.half, *errors, correlation
    )
    return found if np.isfinite(errors).all() else None


def _half_width(pulls: np.ndarray, firmness: np.ndarray) -> float:
    """Of a 90% interval for `sum(pulls) / sum(firmness)`, from how far its parts disagree."""
    if not (total := firmness.sum()) > 0:
        return np.inf
    shares, residuals = (firmness / total).clip(0, 0.99), pulls - firmness * pulls.sum() / total
    freedom = max(1 / np.square(shares).sum() - 1, 2)
    return float(_CAUTION * stdtrit(freedom, 0.95) * np.sqrt((residuals**2 / (1 - shares)).sum()) / total)
