"""Samples that are no evidence: isolated spikes, dropped frames, and codes such as −999.

A real event of one or two samples looks just like a spike. So glitches are only suspects, and the aligner
takes them back if the other recording has them too.
"""

from typing import NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.signal import Signal, runs
from timepoint.series import OUTAGE, z_normalize

_SHORTEST_SEARCHED = 32  # in fewer samples, nothing shows what is usual


class Repaired(NamedTuple):
    signal: Signal
    glitches: np.ndarray  # the position of each one's first sample


def repaired(signal: Signal) -> Repaired:
    """With each glitch replaced by a straight line. A long one becomes an outage."""
    n, nothing = signal.length, Repaired(signal, np.empty(0, int))
    if n < _SHORTEST_SEARCHED:
        return nothing
    wild = _wild_samples(z_normalize(signal.values))
    if not wild.any():
        return nothing
    frames = 2 * wild.sum(axis=0) >= len(wild)
    wild |= frames & (len(wild) > 2)
    values, present = (
        signal.values.copy(),
        np.ones(n, bool) if signal.present is None else signal.present.copy(),
    )
    for channel, own in zip(values, wild, strict=True):
        if own.any() and not own.all():
            channel[own] = np.interp(np.flatnonzero(own), np.flatnonzero(~own), channel[~own])
    for start, stop in runs(wild.min(axis=0)):
        present[start:stop] &= stop - start < OUTAGE
    return Repaired(
        Signal(values, None if present.all() else present, signal.grain), runs(wild.max(axis=0))[:, 0]
    )


def are_shared(x: Repaired, y: Repaired, warp: np.ndarray) -> bool:
    """Whether most of the suspects have a partner, under a warp (n,). Each side must have some."""
    landed = warp[x.glitches]
    covered = ((y.glitches >= np.nanmin(warp)) & (y.glitches <= np.nanmax(warp))).sum()
    nearest = y.glitches[np.searchsorted((y.glitches[1:] + y.glitches[:-1]) / 2, np.nan_to_num(landed))]
    return bool(4 * (np.abs(nearest - landed) <= OUTAGE / 2).sum() > (~np.isnan(landed)).sum() + covered)


def _wild_samples(values: np.ndarray) -> np.ndarray:
    """A mask of values (channels, n)."""
    sudden, far, most = constants.GLITCHES
    n, sizes = values.shape[1], np.abs(np.diff(values))
    usual = np.quantile(sizes[:, :: 1 + n // 20_000], 0.75, axis=1).clip(1e-10)
    wild, spikes = np.zeros((2, *values.shape), bool)

    # A code is one exact value, far from all the others, for however long.
    for signed in (values, -values):
        code, lowest = signed.max(axis=1), signed.min(axis=1)
        is_code = signed == code[:, None]
        highest = np.where(is_code, lowest[:, None], signed).max(axis=1)
        is_far = (code - highest > far * (highest - lowest)) & (highest > lowest)
        wild |= is_code & (is_far & (2 * is_code.sum(axis=1) < n))[:, None]

    edges = sizes > np.maximum(2 * sudden * usual, 1e-9)[:, None]
    for channel in np.flatnonzero(edges.sum(axis=1) > 1):
        spikes[channel] = _spikes(values[channel], np.flatnonzero(edges[channel]), usual[channel])
    for end, inner in ((0, 1), (-1, -2)):
        spikes[:, end] |= sizes[:, end] > sudden**2 * np.maximum(usual, sizes[:, inner]).clip(1e-9)
    return wild | spikes & (spikes.mean(axis=1, keepdims=True) <= most)


def _spikes(values: np.ndarray, edges: np.ndarray, usual: float) -> np.ndarray:
    """A spike or a dropped frame is left and rejoined by `edges` far larger than the steps beside them."""
    sudden, n, steps = constants.GLITCHES[0], len(values), np.diff(values)
    sizes, spikes = np.abs(steps), np.zeros(n, bool)
    beside = np.concatenate([[0], sizes, [0]])
    first, last = np.concatenate([edges[:-1], edges[:-2]]), np.concatenate([edges[1:], edges[2:]])
    size, is_flat = np.minimum(sizes[first], sizes[last]), sizes[np.minimum(first + 1, n - 2)] == 0
    is_glitch = (steps[first] * steps[last] < 0) & (last - first <= np.where(is_flat, OUTAGE, 2))
    is_glitch &= size > 2 * np.abs(values[last + 1] - values[first])
    # Another glitch may be next door, so one calm side will do for a step far larger still.
    calm, rough = np.sort([beside[first], beside[last + 2]], axis=0)
    is_glitch &= (size > sudden * rough) | (size > sudden**2 * calm) & (size > sudden**2 * usual)
    for start, stop in zip(first[is_glitch] + 1, last[is_glitch] + 1, strict=True):
        around = values[max(0, start - OUTAGE) : stop + OUTAGE]
        middle = np.median(around) if stop - start <= 2 else values[start - 1]
        spikes[start:stop] |= abs(values[start] - middle) > abs(values[start - 1] - middle)
    return spikes
