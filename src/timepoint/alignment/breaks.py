"""The exact place of a cut or a pause.

The posterior finds a jump, but its cues look at a sample's surroundings, which straddle the jump. So the
warp on each side is carried on straight into it, and the samples themselves say where one track gives way to
the other.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from timepoint.alignment import constants
from timepoint.alignment.signal import Signal, runs
from timepoint.series import sample_at

_SHORTEST, _REACH, _UNUSUAL, _MOST_RESIDUAL, _CLEARER = constants.BREAKS


class Broken(NamedTuple):
    warp: np.ndarray
    rows: np.ndarray  # False for the samples of x that a pause skips
    columns: np.ndarray  # and for those of y that a cut skips


def with_sharp_breaks(x: Signal, y: Signal, warp: np.ndarray, rate: float) -> Broken:
    """From a warp (n,) that never falls, and its usual slope."""
    n, m, warp = x.length, y.length, warp.copy()
    rows, columns = np.ones(n, bool), np.ones(m, bool)
    if n <= 4 * _REACH or x.present is not None or y.present is not None:
        return Broken(warp, rows, columns)
    slopes = uniform_filter1d(np.diff(warp), 3) / rate
    for start, stop in runs((slopes > _UNUSUAL) | (slopes < 1 / _UNUSUAL)):
        excess = (warp[stop] - warp[start]) / rate - (stop - start)
        near = np.arange(start - 2 * _REACH, stop + 2 * _REACH)
        if abs(excess) < _SHORTEST or near[0] < 0 or near[-1] >= n:
            continue
        before, after = (np.polyfit(side, warp[side], 1) for side in (near[:_REACH], near[-_REACH:]))
        if min(before[0], after[0]) < rate / _UNUSUAL:
            continue
        if excess > 0:
            sharp = _switched(x.values, y.values, near, np.polyval(before, near), np.polyval(after, near))[1]
        else:  # a pause of x is a cut of y
            across = np.arange(int(warp[near[0]]), int(warp[near[-1]]) + 1)
            if len(across) < _SHORTEST:
                continue
            first, second = ((across - line[1]) / line[0] for line in (before, after))
            column = _switched(y.values, x.values, across, first, second)[0]
            sharp = np.median(
                [np.polyval(before, near), np.full(len(near), column), np.polyval(after, near)], 0
            )
        inner, sharp = slice(_REACH, -_REACH), sharp.clip(0, m - 1)
        own, spread, straight = (
            _residuals(x.values[:, near], sample_at(y.values, one))[inner].mean()
            for one in (sharp, warp[near], np.linspace(warp[near[0]], warp[near[-1]], len(near)))
        )
        if straight < _CLEARER * min(own, spread):  # the warp only wandered, in a flat stretch
            continue
        if min(own, spread) > _MOST_RESIDUAL * len(x.values):  # in mere likenesses, the place is guesswork
            continue
        if own < spread:
            warp[near[inner]] = sharp[inner]
        steps = np.diff(warp[near]) / rate
        rows[near[1:][steps < 1 / _UNUSUAL]] = False
        for row in near[:-1][steps > _UNUSUAL]:
            columns[round(warp[row]) + 1 : round(warp[row + 1])] = False
    return Broken(warp, rows, columns)


def _switched(
    first: np.ndarray, second: np.ndarray, at: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[float, np.ndarray]:
    """Where samples `at` of one series best change between two tracks through the other, and the result."""
    tracks = np.clip([before, after], 0, second.shape[1] - 1)
    half = np.arange(len(at)) < len(at) // 2
    known = sample_at(second, np.where(half, tracks[0], tracks[1]))
    costs = [_residuals(first[:, at], sample_at(second, track), known) for track in tracks]
    last = int(np.cumsum(costs[0] - costs[1]).argmin())
    return float(at[last]), np.where(np.arange(len(at)) <= last, tracks[0], tracks[1])


def _residuals(wanted: np.ndarray, values: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Squared (n,), under the gain and offset that take `known` to `wanted` at both ends."""
    ends = np.r_[: wanted.shape[1] // 4, -(wanted.shape[1] // 4) : 0]
    own, other = wanted[:, ends], (values if known is None else known)[:, ends]
    gain = (own.std(axis=1, keepdims=True) + 0.1) / (other.std(axis=1, keepdims=True) + 0.1)
    moved = (values - other.mean(axis=1, keepdims=True)) * gain + own.mean(axis=1, keepdims=True)
    return np.square(wanted - moved).sum(axis=0)
