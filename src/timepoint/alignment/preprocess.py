"""Taking out what is no evidence: dead channels, outages, and *glitches*.

Those are isolated spikes, dropped frames, and codes such as −999. A real event of one or two samples looks
just like a spike. So glitches are only suspects, and the aligner puts them back if both series have them.
"""

from typing import NamedTuple

import numpy as np

from timepoint.alignment.settings import GlitchSettings
from timepoint.alignment.signal import Signal, runs
from timepoint.compute.filters import select
from timepoint.compute.jit import inner_kernel, kernel
from timepoint.series import OUTAGE, sample_at, z_normalize

_ROUNDING = 1e-12  # of a channel's values: if they vary by less, it is constant
_LEAST_STEP = 1e-9  # in deviations: a smaller one is rounding
_USUAL_QUANTILE, _SAMPLED_STEPS = 0.75, 20_000  # for the size of a usual step
_LONGEST_SPIKE = 2  # samples, unless they are flat
_FLAT_STEP = 0.01  # of the steps at a glitch's edges: with none larger inside, it is flat
_NO_GLITCHES = np.empty((0, 2), int)


class Repaired(NamedTuple):
    signal: Signal  # with a straight line in place of each glitch. A long one is an outage.
    original: Signal
    spans: np.ndarray  # (glitches, 2) their starts and stops


def drop_dead_channels(x: Signal, y: Signal) -> tuple[Signal, Signal]:
    """Without the channels that are constant on either side, unless those are all."""
    if len(x.values) == 1:
        return x, y
    is_alive = np.ones(len(x.values), bool)
    for values in x.values, y.values:
        low, high = values.min(axis=1), values.max(axis=1)
        is_alive &= high / 2 - low / 2 > _ROUNDING * np.abs(high)
    if is_alive.all() or not is_alive.any():
        return x, y
    return x._replace(values=x.values[is_alive]), y._replace(values=y.values[is_alive])


def repair_glitches(signal: Signal, settings: GlitchSettings) -> Repaired:
    if signal.length < settings.min_length:
        return Repaired(signal, signal, _NO_GLITCHES)
    limits = settings.spike_ratio, settings.code_distance, settings.max_spike_share
    wild, count = find_glitches(z_normalize(signal.values), *limits)
    if not count:
        return Repaired(signal, signal, _NO_GLITCHES)
    wild |= (2 * wild.sum(axis=0) >= len(wild)) & (len(wild) > 2)  # a dropped frame
    values = signal.values.copy()
    present = np.ones(signal.length, bool) if signal.present is None else signal.present.copy()
    for channel, is_wild in zip(values, wild, strict=True):
        if is_wild.any() and not is_wild.all():
            channel[is_wild] = np.interp(np.flatnonzero(is_wild), np.flatnonzero(~is_wild), channel[~is_wild])
    for start, stop in runs(wild.min(axis=0)):
        present[start:stop] &= stop - start < OUTAGE
    return Repaired(
        Signal(values, None if present.all() else present, signal.grain), signal, runs(wild.max(axis=0))
    )


def are_shared(x: Repaired, y: Repaired, warp: np.ndarray) -> bool:
    """Whether most of the suspects have a partner, under a warp (n,). Each side must have some."""
    landed, others = warp[x.spans[:, 0]], y.spans[:, 0]
    covered = ((others >= np.nanmin(warp)) & (others <= np.nanmax(warp))).sum()
    nearest = others[np.searchsorted((others[1:] + others[:-1]) / 2, np.nan_to_num(landed))]
    return bool(4 * (np.abs(nearest - landed) <= OUTAGE / 2).sum() > (~np.isnan(landed)).sum() + covered)


def restore_spikes(x: Repaired, y: Repaired, settings: GlitchSettings) -> list[Signal]:
    """Both with their suspects put back, but for any that stand out far more than the other side's all do."""
    sizes, signals = [_relative_sizes(one) for one in (x, y)], []
    for (repaired, original, spans), own, others in zip((x, y), sizes, sizes[::-1], strict=True):
        values, present = original.values.copy(), np.ones(original.length, bool)
        for start, stop in spans[own > settings.max_size_ratio * others.max()].tolist():
            values[:, start:stop] = repaired.values[:, start:stop]
            present[start:stop] = True if repaired.present is None else repaired.present[start:stop]
        present &= True if original.present is None else original.present
        signals.append(Signal(values, None if present.all() else present, original.grain))
    return signals


def _relative_sizes(series: Repaired) -> np.ndarray:
    """How far each glitch is from its repair (glitches,), against that of a small one among them."""
    changes = np.abs(series.original.values - series.signal.values)
    scales = np.ptp(series.signal.values, axis=1) + _LEAST_STEP * changes.max(axis=1) + 1e-300
    sizes = np.maximum.reduceat((changes / scales[:, None]).max(axis=0), series.spans[:, 0])
    return sizes / (np.quantile(sizes, 1 - _USUAL_QUANTILE, method="lower") + 1e-300)


def fill_outages(x: Signal, y: Signal, warp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both signals' values. Each one's outages are filled from the other, so they pull on no DTW path."""
    if x.present is None and y.present is None:
        return x.values, y.values
    rows = np.flatnonzero(~np.isnan(warp))
    back = np.interp(np.arange(y.length), warp[rows], rows, left=np.nan, right=np.nan)
    return _fill_from(y, x, warp), _fill_from(x, y, back)


def _fill_from(other: Signal, signal: Signal, warp: np.ndarray) -> np.ndarray:
    if signal.present is None:
        return signal.values
    placed, moved = ~np.isnan(warp), sample_at(other.values, np.nan_to_num(warp))
    if not (shared := placed & signal.present).any():
        return signal.values
    own, others = signal.values[:, shared], moved[:, shared]
    gain = own.std(axis=1, keepdims=True) / np.maximum(others.std(axis=1, keepdims=True), 1e-300)
    moved = (moved - others.mean(axis=1, keepdims=True)) * gain + own.mean(axis=1, keepdims=True)
    return np.where(placed & ~signal.present, moved, signal.values)


@kernel
def find_glitches(
    values: np.ndarray, spike_ratio: float, code_distance: float, max_spike_share: float
) -> tuple[np.ndarray, int]:
    """A mask of normalised values (channels, n), and its sum."""
    channels, n = values.shape
    wild, total = np.zeros((channels, n), np.bool_), 0
    for channel in range(channels):
        row, mask, spikes = values[channel], wild[channel], 0
        _mark_spikes(row, spike_ratio, mask)
        for t in range(n):
            spikes += mask[t]
        for t in range(n if spikes > max_spike_share * n else 0):
            mask[t] = False
        # A code is one exact value, far from all the others, for however long.
        for sign in (1.0, -1.0):
            code, lowest, highest, count = -np.inf, np.inf, -np.inf, 0
            for t in range(n):
                code, lowest = max(code, sign * row[t]), min(lowest, sign * row[t])
            for t in range(n):
                count += sign * row[t] == code
                highest = highest if sign * row[t] == code else max(highest, sign * row[t])
            if highest > lowest and code - highest > code_distance * (highest - lowest) and 2 * count < n:
                for t in range(n):
                    mask[t] |= sign * row[t] == code
        for t in range(n):
            total += mask[t]
    return wild, total


@inner_kernel
def _mark_spikes(row: np.ndarray, ratio: float, mask: np.ndarray) -> None:
    """A spike or a dropped frame is left and rejoined by *edges*: steps far larger than those beside them."""
    n, stride = len(row), 1 + len(row) // _SAMPLED_STEPS
    sizes, scratch = np.zeros(n + 1), np.empty(n + 3 * OUTAGE)  # sizes[t] is the step into sample t
    for t in range(1, n):
        sizes[t] = abs(row[t] - row[t - 1])
    sampled = (n - 2) // stride + 1
    for k in range(sampled):
        scratch[k] = sizes[1 + k * stride]
    usual = max(select(scratch[:sampled], int(_USUAL_QUANTILE * (sampled - 1) + 0.5)), _LEAST_STEP)
    edges, count = np.empty(n, np.int64), 0
    for t in range(1, n):
        edges[count] = t
        count += sizes[t] > 2 * ratio * usual
    for first in range(count):
        for last in range(first + 1, min(first + 3, count)):
            start, stop = edges[first], edges[last]
            size = min(sizes[start], sizes[stop])
            is_flat = sizes[start + 1] <= _FLAT_STEP * size
            calm, rough = min(sizes[start - 1], sizes[stop + 1]), max(sizes[start - 1], sizes[stop + 1])
            if (
                (row[start] - row[start - 1]) * (row[stop] - row[stop - 1]) < 0
                and stop - start <= (OUTAGE if is_flat else _LONGEST_SPIKE)
                and size > 2 * abs(row[stop] - row[start - 1])
                # Another glitch may be next door, so one calm side will do for a step far larger still.
                and (size > ratio * rough or size > ratio * ratio * max(calm, usual))
            ):
                low, high = max(0, start - OUTAGE), min(n, stop + OUTAGE)
                for t in range(low, high):
                    scratch[t - low] = row[t]
                middle = select(scratch[: high - low], (high - low) // 2)
                middle = middle if stop - start <= _LONGEST_SPIKE else row[start - 1]
                for t in range(start, stop):
                    mask[t] |= abs(row[start] - middle) > abs(row[start - 1] - middle)
    mask[0] |= sizes[1] > ratio * ratio * max(usual, sizes[2])
    mask[n - 1] |= sizes[n - 1] > ratio * ratio * max(usual, sizes[n - 2])
