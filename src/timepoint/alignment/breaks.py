"""The exact place of a cut or a pause, between near copies.

The posterior finds a gap, but its features look at a sample's surroundings, which straddle the gap. So the
warp on each side is carried on straight into it, and the samples themselves say where one track gives way to
the other.
"""

from typing import NamedTuple

import numpy as np

from timepoint.alignment.settings import BreakSettings
from timepoint.alignment.signal import Signal
from timepoint.compute.filters import interpolate, mean_and_spread, moving_mean
from timepoint.compute.jit import inner_kernel, kernel

BreakLimits = tuple[int, int, float, float, float]  # the settings, for a kernel
_SLOPE_WIDTH = 3  # samples, over which the warp's slope is measured
_GAIN_FLOOR = 0.1  # a deviation, so that a flat stretch gets no huge gain


class Breaks(NamedTuple):
    warp: np.ndarray
    rows: np.ndarray  # False for the samples of x that a pause skips
    columns: np.ndarray  # and for those of y that a cut skips


def sharpen_breaks(x: Signal, y: Signal, warp: np.ndarray, rate: float, settings: BreakSettings) -> Breaks:
    """From a warp (n,) that never falls, and its usual slope."""
    found = Breaks(warp.copy(), np.ones(x.length, bool), np.ones(y.length, bool))
    if x.present is None and y.present is None:
        sharpen_in_place(x.values, y.values, *found, rate, break_limits(settings))
    return found


def break_limits(settings: BreakSettings) -> BreakLimits:
    return (
        settings.min_length,
        settings.context,
        settings.slope_ratio,
        settings.max_residual,
        settings.min_gain,
    )


@kernel
def sharpen_in_place(
    x: np.ndarray,
    y: np.ndarray,
    warp: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    rate: float,
    limits: BreakLimits,
) -> None:
    min_length, context, slope_ratio, max_residual, min_gain = limits
    n, slopes, start = len(warp), np.empty(len(warp) - 1), 0
    for t in range(n - 1):
        slopes[t] = (warp[t + 1] - warp[t]) / rate
    slopes = moving_mean(slopes, np.int64(_SLOPE_WIDTH))
    for stop in range(n - 1):
        if slopes[stop] > slope_ratio or slopes[stop] < 1 / slope_ratio:
            continue
        excess = (warp[stop] - warp[start]) / rate - (stop - start)
        first, end, start = start - 2 * context, stop + 2 * context, stop + 1
        if abs(excess) < min_length or first < 0 or end > n:
            continue
        near = warp[first:end]
        sharp = _sharp_track(x, y, first, near, context, rate / slope_ratio, excess > 0)
        if not len(sharp):
            continue
        straight = np.empty(len(near))
        for k in range(len(near)):
            straight[k] = near[0] + (near[len(near) - 1] - near[0]) * k / (len(near) - 1)
        own = mean_and_spread(_residuals(x, first, y, sharp, sharp)[context:-context])[0]
        spread = mean_and_spread(_residuals(x, first, y, near, near)[context:-context])[0]
        plain = mean_and_spread(_residuals(x, first, y, straight, straight)[context:-context])[0]
        # The warp may only have wandered, in a flat stretch. And in mere likenesses, the place is guesswork.
        if (
            own > min_gain * spread
            or plain < min_gain * min(own, spread)
            or min(own, spread) > max_residual * len(x)
        ):
            continue
        for k in range(context, len(near) - context if own < spread else 0):
            near[k] = sharp[k]
        for k in range(len(near) - 1):
            slope = (near[k + 1] - near[k]) / rate
            rows[first + k + 1] &= slope >= 1 / slope_ratio
            for j in range(int(near[k] + 1.5), int(near[k + 1] + 0.5) if slope > slope_ratio else 0):
                columns[j] = False


@inner_kernel
def _sharp_track(
    x: np.ndarray, y: np.ndarray, first: int, near: np.ndarray, context: int, least_slope: float, is_cut: bool
) -> np.ndarray:
    """For a warp `near` a break, from sample `first` on: a line on each side. Empty if there is none."""
    count = len(near)
    early_start, early_slope = _fit_line(near[:context])
    late_start, late_slope = _fit_line(near[count - context :])
    late_start -= late_slope * (count - context)
    left, width = int(near[0]), int(near[count - 1]) + 1 - int(near[0])
    if min(early_slope, late_slope) < least_slope or width < context // 4:
        return np.empty(0)
    if is_cut:
        switch = _switch(x, first, count, y, early_start, early_slope, late_start, late_slope)
    else:  # a pause of x is a cut of y
        early_row, late_row = (
            first + (left - early_start) / early_slope,
            first + (left - late_start) / late_slope,
        )
        switch = left + _switch(y, left, width, x, early_row, 1 / early_slope, late_row, 1 / late_slope)
    track = np.empty(count)
    for k in range(count):
        early, late = early_start + early_slope * k, late_start + late_slope * k
        median = max(min(early, late), min(max(early, late), switch))
        track[k] = min(max((early if k <= switch else late) if is_cut else median, 0.0), y.shape[1] - 1.0)
    return track


@inner_kernel
def _fit_line(values: np.ndarray) -> tuple[float, float]:
    """The least-squares line's first value, and its slope."""
    middle, total, moment, squares = (len(values) - 1) / 2, 0.0, 0.0, 0.0
    for k in range(len(values)):
        total, moment = total + values[k], moment + (k - middle) * values[k]
        squares += (k - middle) * (k - middle)
    return total / len(values) - middle * moment / squares, moment / squares


@inner_kernel
def _switch(
    series: np.ndarray,
    first: int,
    count: int,
    other: np.ndarray,
    early_start: float,
    early_slope: float,
    late_start: float,
    late_slope: float,
) -> int:
    """Of `count` samples from `first` on, the last that should follow the early line through the other."""
    early, late, both = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        early[k], late[k] = early_start + early_slope * k, late_start + late_slope * k
        both[k] = early[k] if k < count // 2 else late[k]
    early, late = _residuals(series, first, other, early, both), _residuals(series, first, other, late, both)
    total, least, last = 0.0, np.inf, 0
    for k in range(count):
        total += early[k] - late[k]
        if total < least:
            least, last = total, k
    return last


@inner_kernel
def _residuals(
    series: np.ndarray, first: int, other: np.ndarray, track: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Squared, along a track through the other. Both ends of a `known` track give the gain and offset."""
    count, quarter = len(track), len(track) // 4
    squares, own, others = np.zeros(count), np.empty(2 * quarter), np.empty(2 * quarter)
    for channel in range(len(series)):
        source = other[channel]
        for end in range(2 * quarter):
            k = end if end < quarter else count - 2 * quarter + end
            own[end], others[end] = series[channel, first + k], interpolate(source, known[k])
        (own_mean, own_spread), (mean, spread) = mean_and_spread(own), mean_and_spread(others)
        gain = (own_spread + _GAIN_FLOOR) / (spread + _GAIN_FLOOR)
        for k in range(count):
            gap = series[channel, first + k] - own_mean - (interpolate(source, track[k]) - mean) * gain
            squares[k] += gap * gap
    return squares
