"""Put the tips of sharp peaks on each other.

Two recordings of one peak often differ in its flanks, and matching whole shapes then leaves the tips a
sample or two apart. The tip is the place that users read off.
"""

from typing import NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.compute.jit import kernel
from timepoint.series import z_normalize

_LEAST_PROMINENCE, _WIDEST = constants.SHARP_PEAK
_REACH, _WARP_ERROR, _LEAST_TIP_ERROR = constants.TIPS


class _Peaks(NamedTuple):
    tips: np.ndarray  # fractional positions
    variances: np.ndarray  # of the tips
    widths: np.ndarray


def tip_to_tip(x: np.ndarray, y: np.ndarray, warp: np.ndarray) -> np.ndarray:
    """The change (n,) to a warp between two series (length,) that joins their peaks, and their troughs."""
    n, offsets = len(warp), np.arange(-_WIDEST, _WIDEST + 1)
    shifts, weights = np.zeros(n), np.ones(n)
    x, y = z_normalize(x), z_normalize(y)
    for sign in (1, -1):
        a, b = _peaks(sign * x), _peaks(sign * y)
        if len(a.tips) and len(b.tips):
            landed = np.interp(a.tips, np.arange(n), warp)
            partner = np.searchsorted((b.tips[1:] + b.tips[:-1]) / 2, landed)
            gap = b.tips[partner] - landed
            weight = _WARP_ERROR**2 / (a.variances + b.variances[partner] + _LEAST_TIP_ERROR**2)
            weight *= np.abs(gap) < _REACH * b.widths[partner]
            rows = (np.rint(a.tips).astype(int)[:, None] + offsets).clip(0, n - 1)
            taper = (1 - np.abs(rows - a.tips[:, None]) / np.maximum(a.widths, 2)[:, None]).clip(0) ** 2
            shifts += np.bincount(rows.ravel(), (taper * (weight * gap)[:, None]).ravel(), n)
            weights += np.bincount(rows.ravel(), (taper * weight[:, None]).ravel(), n)
    return shifts / weights


def _peaks(series: np.ndarray) -> _Peaks:
    # The deviation of white noise, from the median second difference.
    noise = (
        np.median(np.abs(np.diff(series, 2)[:: 1 + len(series) // 100_000])) * 1.4826 / np.sqrt(6) + 1e-9
        if len(series) > 2
        else 1.0
    )
    at, widths = narrow_peaks(series, _LEAST_PROMINENCE * noise)
    left, right = series[at - 1], series[at + 1]
    curvature = np.maximum(2 * series[at] - left - right, 1e-12)
    return _Peaks(at + (right - left) / curvature / 2, (noise / curvature) ** 2 / 2, widths)


@kernel
def narrow_peaks(series: np.ndarray, least_prominence: float) -> tuple[np.ndarray, np.ndarray]:
    """Positions and widths as from scipy's `find_peaks`, whose import would outlast an alignment."""
    n = len(series)
    places, widths, count = np.empty(n // 2, np.int64), np.empty(n // 2), 0
    for first in range(1, n - 1):
        last, top = first, series[first]
        while series[first - 1] < top and last < n - 2 and series[last + 1] == top:
            last += 1
        if series[first - 1] >= top or series[last + 1] >= top:
            continue
        peak, base = (first + last) // 2, -np.inf
        for step in (-1, 1):  # the lowest point on each side, before a higher peak
            t, lowest = peak, top
            while 0 <= t < n and abs(t - peak) <= 2 * _WIDEST and series[t] <= top:
                t, lowest = t + step, min(lowest, series[t])
            base = max(base, lowest)
        if top - base < least_prominence:
            continue
        half, width = top - (top - base) / 2, 0.0
        for step in (-1, 1):
            t = peak
            while series[t] > half:
                t += step
            width += abs(t - peak) - (half - series[t]) / (series[t - step] - series[t])
        if width <= _WIDEST:
            places[count], widths[count], count = peak, width, count + 1
    return places[:count], widths[:count]
