"""Sudden cuts and pauses: stretches of one signal that the other skips.

The posterior spreads such a break over its surroundings, since there are many more ways to do that.
Wherever the warp is unusually steep or flat, the samples are therefore followed inwards from both
sides. If that explains them far better, what lies between the two tracks is a break.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.alignment.signal import Signal
from timepoint.dtw.long_path import cheapest_prefixes
from timepoint.series import resample, sample_at

_UNUSUAL_SLOPE = 1.6  # times the usual one, or its inverse
_SHORTEST_BREAK, _MARGIN = 10, 24
_PENALTY, _LEAST_RESIDUAL = 3.0, 1e-3  # a non-diagonal step costs this many usual squared residuals
_LEAST_GAIN, _MOST_EXCESS = 3.5, 2.0  # of the residual: over the posterior's, and over the usual one
_NEGLIGIBLE, _MOST_UNEXPLAINED = 0.005, 0.08  # shares of the variance


def unbroken_samples(x: Signal, y: Signal, warp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples of x and of y that are in no break, given a warp (n,) that never falls."""
    kept_x, kept_y = np.ones(x.length, bool), np.ones(y.length, bool)
    rate, suspect = _suspects(warp)
    for start, stop in _runs(suspect):
        first, last = round(warp[start]), round(warp[stop - 1])
        a, b = x.part(start, stop), y.part(first, last + 1)
        around = np.arange(max(0, start - 8 * _MARGIN), min(x.length, stop + 8 * _MARGIN))
        around = around[~suspect[around] | (around < start + _MARGIN) | (around >= stop - _MARGIN)]
        has_outage = a.present is not None or b.present is not None
        if min(a.length, b.length / rate) > _MARGIN and b.length > 2 and not has_outage:
            values, usual = _on_one_scale(b.values, sample_at(y.values, warp[around]), x.values[:, around])
            if usual is not None:
                rows, columns = _break_in(a.values, values, warp[start:stop] - first, rate, usual)
                kept_x[start:stop][rows], kept_y[first : last + 1][columns] = False, False
    return np.flatnonzero(kept_x), np.flatnonzero(kept_y)


def _suspects(warp: np.ndarray) -> tuple[float, np.ndarray]:
    """The usual slope, and which samples (n,) are in or near a stretch with an unusual one."""
    n, reach, suspect = len(warp), len(warp) // 32, np.zeros(len(warp), bool)
    if n < 4 * _MARGIN or warp[-1] <= warp[0]:
        return 1.0, suspect
    slopes = (warp[reach:] - warp[:-reach]) / reach
    rate = float(np.median(slopes[slopes >= slopes.mean() / 2]))
    relative = gaussian_filter1d(np.gradient(warp), 3) / rate
    is_odd = (relative > _UNUSUAL_SLOPE) | (relative < 1 / _UNUSUAL_SLOPE)
    for start, stop in _runs(is_odd):
        if (excess := abs((relative[start:stop] - 1).sum())) >= _SHORTEST_BREAK / 3:
            margin = 2 * _MARGIN + int(excess / 2)
            suspect[max(0, start - margin) : stop + margin] = True
    return rate, suspect


def _runs(mask: np.ndarray) -> list[list[int]]:
    """The start and stop of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def _on_one_scale(
    values: np.ndarray, known: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, float | None]:
    """Values under the gain and offset that take `known` to `wanted`, and the squared residual left there.

    That is None if it is more than noise: in series that only resemble each other, a break is guesswork.
    """
    gain = (wanted.std(axis=1, keepdims=True) + 1e-3) / (known.std(axis=1, keepdims=True) + 1e-3)
    offset = wanted.mean(axis=1, keepdims=True) - gain * known.mean(axis=1, keepdims=True)
    residual = known * gain + offset - wanted
    whole, blurred = (
        np.square(part).sum(axis=0).mean() for part in (residual, gaussian_filter1d(residual, 1))
    )
    is_noise = blurred < whole / 2 + _NEGLIGIBLE * len(values)  # the blur leaves 0.28 of white noise
    return values * gain + offset, float(blurred) + _LEAST_RESIDUAL if is_noise else None


def _break_in(
    x: np.ndarray, y: np.ndarray, warp: np.ndarray, rate: float, usual: float
) -> tuple[slice, slice]:
    """The rows and the columns that one break skips, in parts (channels, length) with matching ends."""
    n, m, nothing = x.shape[1], max(2, round((y.shape[1] - 1) / rate) + 1), slice(0, 0)
    if abs(n - m) < _SHORTEST_BREAK:
        return nothing, nothing
    scale = (y.shape[1] - 1) / (m - 1)
    x, y = gaussian_filter1d(x, 1), gaussian_filter1d(resample(y, m), 1)
    spread_out = np.square(x - sample_at(y, (warp / scale).clip(0, m - 1))).sum(axis=0).mean()
    start, stop, residual = _best_split(*((x, y) if n < m else (y, x)), _PENALTY * usual)
    bound = min(spread_out / _LEAST_GAIN, _MOST_EXCESS * usual, _MOST_UNEXPLAINED * x.var(axis=1).sum())
    if residual > bound or stop - start < _SHORTEST_BREAK:
        return nothing, nothing
    if n < m:
        return nothing, slice(round(start * scale), round(stop * scale))
    return slice(start, stop), nothing


def _best_split(shorter: np.ndarray, longer: np.ndarray, penalty: float) -> tuple[int, int, float]:
    """The start and stop of the steps of `longer` that `shorter` skips, and the mean cost of the rest."""
    forward, before = cheapest_prefixes(shorter.T.copy(), longer.T.copy(), penalty)
    backward, after = cheapest_prefixes(shorter.T[::-1].copy(), longer.T[::-1].copy(), penalty)
    totals = before[:-1] + after[-2::-1]
    split = int(totals.argmin())
    return forward[split] + 1, longer.shape[1] - 1 - backward[-2 - split], totals[split] / len(forward)
