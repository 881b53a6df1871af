"""From a posterior to a warp that is precise below a sample."""

import math
from typing import NamedTuple

import numpy as np

from timepoint.alignment.breaks import sharpen_breaks
from timepoint.alignment.settings import AlignmentSettings, PeakSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.smooth_fit import fit_smooth_warp, measure_misfit
from timepoint.alignment.warps import without_falls
from timepoint.compute.filters import interpolate, select
from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.compute.simd import advance, pointer

PeakLimits = tuple[float, int, float, float, float]  # the settings, for a kernel
_FIT_MARGIN = 20  # with free ends, the fit may move each end by one part in so many of the overlap
_NOISE_PER_MEDIAN = 1.4826 / math.sqrt(6)  # white noise's deviation, over its median second difference
_SAMPLED_FOR_NOISE = 100_000
_TREND_POINTS = 200
_LEAST_UNCERTAINTY = 0.1  # samples, so that no one point decides a trend


class Refined(NamedTuple):
    warp: np.ndarray
    fitted: float  # the share of it that is the smooth fit's


def refine_warp(
    x: Signal, y: Signal, warp: np.ndarray, rate: float, settings: AlignmentSettings, *, free: bool
) -> Refined:
    """From two normalised signals, the posterior's centre at each of x's samples, and its usual slope."""
    warp, fitted = without_falls(warp), 0.0
    if not free:
        warp[0], warp[-1] = 0, y.length - 1
    # Where y is a warped x, the fit is far more precise. Anywhere else it would only bend the warp.
    if measure_misfit(x, y, warp) < settings.smooth_fit.max_misfit:
        warp, fitted = _fit_between_breaks(x, y, warp, rate, settings, free=free)
    return Refined(join_peaks(x, y, warp, settings.peaks), fitted)


def _fit_between_breaks(
    x: Signal, y: Signal, warp: np.ndarray, rate: float, settings: AlignmentSettings, *, free: bool
) -> Refined:
    """A smooth fit would spread a break, so it sees the two signals without what their breaks skip."""
    warp, kept_rows, kept_columns = sharpen_breaks(x, y, warp, rate, settings.breaks)
    margin = int(warp[-1] - warp[0]) // _FIT_MARGIN
    kept_columns[: max(0, int(warp[0]) - margin)] = kept_columns[math.ceil(warp[-1]) + margin + 1 :] = False
    rows, columns = kept_rows.nonzero()[0], kept_columns.nonzero()[0]
    if len(rows) == x.length and len(columns) == y.length:
        fit = fit_smooth_warp(x, y, warp, settings, pinned=not free)
        change = fit.warp - warp
    else:
        joined = np.interp(warp[rows], columns, np.arange(len(columns)))
        fit = fit_smooth_warp(x.only(rows), y.only(columns), joined, settings, pinned=not free)
        change = np.interp(np.arange(x.length), rows, fit.warp - joined)
    fitted = 1 / (1 + (fit.misfit / settings.smooth_fit.even_misfit) ** 2)
    return Refined(warp + fitted * change, fitted)


def join_peaks(x: Signal, y: Signal, warp: np.ndarray, settings: PeakSettings) -> np.ndarray:
    """A warp that never falls and stays in y. With one channel, it joins the tips of sharp peaks.

    Two recordings of one peak often differ in its flanks, and matching whole shapes then leaves the tips a
    sample or two apart. The tip is the place that users read off.
    """
    if len(x.values) == 1:
        return join_tips(x.values[0], y.values[0], warp, peak_limits(settings))
    return without_falls(warp.clip(0, y.length - 1))


def peak_limits(settings: PeakSettings) -> PeakLimits:
    return (
        settings.min_prominence,
        settings.max_width,
        settings.max_gap,
        settings.warp_error,
        settings.min_tip_error,
    )


def smooth_towards_trend(
    x: Signal, y: Signal, warp: np.ndarray, uncertainty: np.ndarray, settings: AlignmentSettings
) -> np.ndarray:
    """For a warp with fixed ends in a batch. It stays within its interval.

    Among like series, timing varies smoothly, and much of what is left is a difference of shape that the warp
    has taken for one of time.
    """
    if len(warp) < 3:
        return warp
    trend = settings.trend
    moved = move_to_trend(warp, uncertainty, trend.width, trend.share, trend.max_shift)
    moved = join_peaks(x.normalized(), y.normalized(), moved, settings.peaks)
    moved[0], moved[-1] = warp[0], warp[-1]
    return moved


@reducing_kernel
def move_to_trend(
    warp: np.ndarray, uncertainty: np.ndarray, width: float, share: float, max_shift: float
) -> np.ndarray:
    """The trend is a local linear regression, in which the surer samples count more."""
    n, points = len(warp), min(len(warp), _TREND_POINTS)
    places, precisions, trend = np.empty(points), np.empty(points), np.empty(points)
    lags, nearness = np.empty(2 * points), np.empty(2 * points)
    for k in range(points):
        row = k * (n - 1) / (points - 1)
        spread = interpolate(uncertainty, row) + _LEAST_UNCERTAINTY
        places[k], precisions[k] = interpolate(warp, row), 1 / (spread * spread)
    for k in range(2 * points):
        lags[k] = (k - points) / (points - 1) / width
        nearness[k] = np.exp(-lags[k] * lags[k] / 2)
    for centre in range(points):
        away, near = advance(pointer(lags), points - centre), advance(pointer(nearness), points - centre)
        total = first = second = level = moment = 0.0
        for k in range(points):
            weight = near[k] * precisions[k]
            total, first, second = (
                total + weight,
                first + weight * away[k],
                second + weight * away[k] * away[k],
            )
            level, moment = level + weight * places[k], moment + weight * away[k] * places[k]
        trend[centre] = (second * level - first * moment) / (total * second - first * first + 1e-300)
    moved = np.empty(n)
    for t in range(n):
        limit, pull = (
            min(uncertainty[t], max_shift),
            share * (interpolate(trend, t * (points - 1) / (n - 1)) - warp[t]),
        )
        moved[t] = warp[t] + min(max(pull, -limit), limit)
    return without_falls(moved)


@kernel
def join_tips(
    x: np.ndarray,
    y: np.ndarray,
    warp: np.ndarray,
    limits: PeakLimits,
) -> np.ndarray:
    min_prominence, max_width, max_gap, warp_error, min_tip_error = limits
    n, x_noise, y_noise = len(warp), _noise_level(x), _noise_level(y)
    shifts, weights = np.zeros(n), np.zeros(n)
    for sign in (1.0, -1.0):  # peaks, and troughs
        own = narrow_peaks(x, sign, min_prominence * x_noise, max_width)
        others, partner = narrow_peaks(y, sign, min_prominence * y_noise, max_width), 0
        for peak in range(len(own) if len(others) else 0):
            tip, landed = own[peak, 0], interpolate(warp, own[peak, 0])
            while partner + 1 < len(others) and others[partner, 0] + others[partner + 1, 0] < 2 * landed:
                partner += 1
            gap, x_error, y_error = (
                others[partner, 0] - landed,
                x_noise / own[peak, 2],
                y_noise / others[partner, 2],
            )
            if abs(gap) < max_gap * others[partner, 1]:
                variance = (x_error * x_error + y_error * y_error) / 2 + min_tip_error * min_tip_error
                reach = max(own[peak, 1], 2.0)
                for t in range(max(int(tip - reach) + 1, 0), min(int(tip + reach) + 1, n)):
                    taper = (1 - abs(t - tip) / reach) * warp_error
                    shifts[t] += gap * taper * taper / variance
                    weights[t] += taper * taper / variance
    for t in range(n):
        shifts[t] = min(max(warp[t] + shifts[t] / (1 + weights[t]), 0.0), len(y) - 1.0)
    return without_falls(shifts)


@inner_kernel
def _noise_level(series: np.ndarray) -> float:
    stride = 1 + len(series) // _SAMPLED_FOR_NOISE
    bends = np.empty(max(len(series) - 2, 0) // stride)
    for k in range(len(bends)):
        bends[k] = abs(series[k * stride] - 2 * series[k * stride + 1] + series[k * stride + 2])
    return select(bends, len(bends) // 2) * _NOISE_PER_MEDIAN + 1e-9 if len(bends) else 1.0


@kernel
def narrow_peaks(series: np.ndarray, sign: float, min_prominence: float, max_width: int) -> np.ndarray:
    """(peaks, 3): the tip, width and curvature of each peak of `sign · series`.

    These are the peaks of scipy's `find_peaks`, whose import would outlast an alignment.
    """
    n, values = len(series), pointer(series)
    peaks, count = np.empty((n // 2, 3)), 0
    for first in range(1, n - 1):
        last, top = first, sign * values[first]
        if sign * values[first - 1] >= top:
            continue
        while last < n - 2 and sign * values[last + 1] == top:
            last += 1
        if sign * values[last + 1] >= top:
            continue
        peak, base = (first + last) // 2, -np.inf
        for step in (-1, 1):  # the lowest point on each side, before a higher peak
            t, lowest = peak, top
            while 0 <= t < n and abs(t - peak) <= 2 * max_width and sign * values[t] <= top:
                t, lowest = t + step, min(lowest, sign * values[t])
            base = max(base, lowest)
        if top - base < min_prominence:
            continue
        half, width = top - (top - base) / 2, 0.0
        for step in (-1, 1):
            t = peak
            while sign * values[t] > half:
                t += step
            width += abs(t - peak) - (half - sign * values[t]) / (sign * (values[t - step] - values[t]))
        if width <= max_width:
            left, right = sign * values[peak - 1], sign * values[peak + 1]
            curvature = max(2 * top - left - right, 1e-12)
            peaks[count, 0], peaks[count, 1], peaks[count, 2] = (
                peak + (right - left) / curvature / 2,
                width,
                curvature,
            )
            count += 1
    return peaks[:count]
