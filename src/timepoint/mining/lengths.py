"""The `length` of motifs and anomalies: checked, or chosen from the recording."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from timepoint.checks import check_count
from timepoint.inputs.types import CleanSeries

Length = int | tuple[int, int] | None

SHORTEST = 4
_LEAST_CORRELATION, _NEARLY_BEST = 0.15, 0.7
_MOST_SAMPLES = 1 << 18


class Lengths(NamedTuple):
    shortest: int
    longest: int


def checked_lengths(length: Any, named: dict[str, CleanSeries]) -> Lengths | None:
    """None, a number of samples, or a pair. Each series must hold two lengths, and the last must vary."""
    pair = length if isinstance(length, Sequence | np.ndarray) and np.ndim(length) else (length, length)
    if length is not None:
        if len(pair) != 2:
            raise ValueError(
                f"length must be a number of samples or a pair (shortest, longest), not {length!r}"
            )
        check_count("length", pair[0], SHORTEST)
        check_count("the longest length", pair[1], pair[0])
    for name, series in named.items():
        if (total := series.values.shape[1]) < 2 * (pair[0] or 2 * SHORTEST):
            raise ValueError(
                f"{name} has {total:,} samples, fewer than two lengths of {pair[0] or 2 * SHORTEST:,}"
            )
    if (series.values == series.values[:, :1]).all():
        raise ValueError(f"{name} is constant, so nothing in it stands out")
    room = min(one.values.shape[1] for one in named.values()) // 2
    return None if length is None else Lengths(int(pair[0]), min(int(pair[1]), room))


def typical_period(values: np.ndarray) -> int | None:
    """The first peak of the autocorrelation that is nearly its highest, if it has a clear one."""
    from scipy.fft import irfft, next_fast_len, rfft  # no other command should wait for it

    part = values[:, :_MOST_SAMPLES]
    size, total = next_fast_len(2 * part.shape[1], True), part.shape[1]
    power = np.square(np.abs(rfft(part - part.mean(axis=1, keepdims=True), size))).sum(axis=0)
    correlation = irfft(power, size)[: total // 3]
    if len(correlation) < 2 * SHORTEST or correlation[0] <= 0:
        return None
    # A peak counts from the lowest point before it, so that a slow drift neither hides nor makes one.
    lowest = np.minimum.accumulate(correlation)
    rise = (correlation - lowest.clip(0)) / correlation[0]
    is_peak = (correlation[1:-1] > correlation[:-2]) & (correlation[1:-1] >= correlation[2:])
    peaks = 1 + np.flatnonzero(is_peak & (rise[1:-1] > _LEAST_CORRELATION + 4 / total**0.5))
    peaks = peaks[
        (peaks >= SHORTEST) & (correlation[peaks] - lowest[peaks] > _LEAST_CORRELATION * correlation[0])
    ]
    return int(peaks[(rise[peaks] >= _NEARLY_BEST * rise[peaks].max()).argmax()]) if len(peaks) else None
