"""How well two signals agree along a guide, cue by cue. The aligner's heads see a pair only through this."""

from typing import NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.cues import DETAIL, DescribedSignal

ON, NEAR, FAR = range(3)
_TINY = 1e-3  # a distance: closer matches are all alike
_TYPICAL = np.array([-1.6, -1.6, -0.5, -1.2, 0], np.float32)  # of the statistics: heads learn best around 0
_GOLDEN = 0.618034  # multiples of it spread most evenly


class Guide(NamedTuple):
    """Where the path is expected, by row (rows,), in columns."""

    columns: np.ndarray
    deviation: np.ndarray
    visited: np.ndarray  # False where x has no counterpart
    is_guess: bool = False  # a straight line, before any path is known


class Agreement(NamedTuple):
    """From a sample of rows."""

    distances: np.ndarray  # (3, cues, channels, rows): on the guide, a few steps beside it, and at random
    statistics: np.ndarray  # (channels, cues, 5): logs of their means and medians, mostly as ratios
    independent_channels: float
    path: np.ndarray  # (8,) how rough and how sure the guide is
    repetition: np.ndarray  # (2,) of the signal that repeats less, and of the other


def agreement_along(
    x: DescribedSignal, y: DescribedSignal, guide: Guide
) -> tuple[Agreement, DescribedSignal]:
    """The agreement, and y with the gain and offset that its values have in x along the guide."""
    columns = np.rint(guide.columns).astype(int).clip(0, y.steps - 1)
    rows = np.flatnonzero(guide.visited & (x.presence * y.presence[columns] > 0.5))
    rows = rows if len(rows) > 1 else np.arange(x.steps)
    path = _path_statistics(guide, rows[0], rows[-1] + 1)
    turns = np.arange(min(len(rows), constants.SAMPLED_ROWS)) * _GOLDEN % 1
    if len(turns) < len(rows):  # unevenly, or a periodic signal might always be met at one phase
        rows = rows[((np.arange(len(turns)) + turns) * len(rows) / len(turns)).astype(int)]
    on = columns[rows]
    near = (on + np.where(turns < 0.5, -3, 3)).clip(0, y.steps - 1)
    compared = np.stack([on, near, on[np.argsort(turns)]])

    own, others = x.values[..., rows], y.values[..., on]
    gain = (own.std(axis=2, keepdims=True) + 0.05) / (others.std(axis=2, keepdims=True) + 0.05)
    offset = own.mean(axis=2, keepdims=True) - gain * others.mean(axis=2, keepdims=True)
    y = y._replace(values=y.values * gain + offset)

    distances = distances_between(x, y, rows, compared)
    means, medians = distances.mean(axis=3), np.sort(distances[[ON, FAR]], axis=3)[..., len(rows) // 2]
    logs = np.log(np.stack([means[ON], medians[0], means[NEAR], medians[1], means[FAR]]) + _TINY)
    logs[:4] -= logs[[4, 3, 4, 4]]
    repetition = np.sort([_repetition(one.values[DETAIL]) for one in (x, y)])
    return Agreement(distances, logs.T - _TYPICAL, _independent_channels(own[1]), path, repetition), y


def distances_between(
    x: DescribedSignal, y: DescribedSignal, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """(ways, cues, channels, cells) between x's rows (cells,) and y's columns (ways, cells)."""
    vectors, channels = len(x.vectors_at), x.values.shape[1]
    distances = np.empty((len(columns), vectors + len(x.values), channels, len(rows)), np.float32)
    distances[:, vectors:] = np.square(np.moveaxis(y.values[..., columns], 2, 0) - x.values[..., rows]) / 2
    for cue in range(vectors):
        first = x.vectors(cue, rows)
        second = y.vectors(cue, columns.ravel()).reshape(len(columns), *first.shape)
        distances[:, cue] = np.maximum(1 - channels * np.einsum("rcd,krcd->kcr", first, second), 0)
    return distances


def _independent_channels(values: np.ndarray) -> float:
    """The participation ratio of values (channels, rows): a copy or a dead channel adds nothing."""
    products = values.astype(float) @ values.T
    return max(1.0, float(np.trace(products) ** 2 / (np.square(products).sum() + 1e-9)))


def _repetition(values: np.ndarray) -> float:
    """The highest autocorrelation past its first dip. Where a signal repeats, a jump may be a slip."""
    pieces = max(1, values.shape[1] // 512)  # short ones, in which the period holds
    size = values.shape[1] // pieces
    parts = values[:, : pieces * size].reshape(len(values), pieces, size)[:, :: 1 + pieces // 4, :512]
    products = np.fft.irfft((np.abs(np.fft.rfft(parts, 1024)) ** 2).sum(axis=0))[:, : max(size // 2, 1)]
    after_dip = np.minimum.accumulate(products, axis=1) < 0
    return float(4 * np.mean((products * after_dip).max(axis=1) / (products[:, 0] + 1e-6)) - 1)


def _path_statistics(guide: Guide, start: int, stop: int) -> np.ndarray:
    if guide.is_guess:
        return np.zeros(8)
    columns, found = guide.columns[start:stop], []
    for lag in np.minimum((2, 8, 32), len(columns) - 1):
        slopes = (columns[lag::lag] - columns[:-lag:lag]) / lag
        changes = np.sort(np.abs(np.diff(slopes, append=1)))
        found += [changes.mean(), changes[len(changes) // 2]]
    deviation = guide.deviation[start:stop]
    return np.log(np.array([*found, deviation.mean() / 8, deviation.max() / 32]) + 0.01) + 2
