"""Candidates for a pattern in a recording, by subsequence DTW between descriptors, a chunk at a time."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from timepoint.alignment.cost import cosine_distances
from timepoint.alignment.settings import DescriptorSource
from timepoint.alignment.signal import locally_normalized
from timepoint.compute.jit import kernel
from timepoint.compute.threads import run_tasks
from timepoint.series import resample, z_normalize

_STEPS, _GRAIN = 32, 8  # of the pattern; samples that are described for each step
_MOST_STRETCH = 4
_APART = 0.125  # of the pattern's length, between the ends of two candidates
_WILD = 1e4  # times a chunk's usual range
_COPY = 0.9  # correlation
_CHUNK_STEPS, _MARGIN_STEPS = 4096, 3 * _STEPS
_ROUNDING = 1e-12  # of a chunk's variance: running sums leave less than this in a flat stretch


class Candidates(NamedTuple):
    spans: np.ndarray  # (count, 2) start and stop, the cheapest first
    precision: float  # in samples
    copies: np.ndarray  # (count, 2) unstretched places that correlate closely, the closest first


def find_candidates(
    pattern: np.ndarray, recording: np.ndarray, describe: DescriptorSource, threads: int | None
) -> Candidates:
    """Every place that beats those around it, from a pattern and a recording (channels, length)."""
    length, total = pattern.shape[1], recording.shape[1]
    steps = min(_STEPS, length)
    spacing, grain = length / steps, min(_GRAIN, _MOST_STRETCH * length // steps)

    def described(series: np.ndarray, count: int) -> np.ndarray:
        values = locally_normalized(resample(z_normalize(series), count * grain), steps * grain, _ROUNDING)
        return describe(values)(grain * (np.arange(count) + 0.5) - 0.5)

    rows = described(pattern, steps)

    def scan(own: int) -> tuple[np.ndarray, ...]:
        first, stop = max(0, own - margin), min(total, own + chunk + margin)
        count, part = max(1, round((stop - first) / spacing)), _tamed(recording[:, first:stop])
        costs = cosine_distances(rows, described(part, count), np.tile([0, count], (steps, 1)), np.ones(1))
        totals, starts = _subsequence_dtw(costs[: steps * count].reshape(steps, count))
        least = minimum_filter1d(totals, 2 * int(_APART * steps) + 1)
        ends = np.flatnonzero((totals == least) & np.isfinite(totals))
        spans = first + np.rint(np.column_stack([starts[ends], ends + 1]) * (stop - first) / count).astype(
            int
        )
        is_own = (spans[:, 1] > own - spacing) & (spans[:, 1] <= own + chunk + spacing)
        # The grid of steps blurs an exact copy into one of many like places, so those are sought apart.
        likeness = sliding_correlation(pattern, part[:, own - first :][:, : chunk + length - 1])
        copies = np.flatnonzero(likeness > _COPY)
        if len(copies):
            copies = copies[likeness[copies] == maximum_filter1d(likeness, length)[copies]]
        return totals[ends[is_own]], spans[is_own], likeness[copies], np.add.outer(own + copies, [0, length])

    chunk, margin = int(_CHUNK_STEPS * spacing), int(_MARGIN_STEPS * spacing)
    found = zip(*run_tasks(scan, range(0, total, chunk), threads, "scanning"), strict=True)
    totals, spans, likeness, copies = map(np.concatenate, found)
    return Candidates(
        spans[totals.argsort(kind="stable")], spacing, copies[(-likeness).argsort(kind="stable")]
    )


def sliding_correlation(pattern: np.ndarray, recording: np.ndarray) -> np.ndarray:
    """With each window of the pattern's length, as a mean over the channels: (windows,)."""
    from scipy.fft import irfft, next_fast_len, rfft  # no other command should wait for it

    length, values, size = pattern.shape[1], z_normalize(recording), next_fast_len(recording.shape[1], True)
    if length > values.shape[1]:
        return np.empty(0)
    products = irfft(rfft(values, size) * rfft(z_normalize(pattern), size).conj(), size)
    count = values.shape[1] - length + 1
    mean, square = (
        uniform_filter1d(power, length)[:, length // 2 :][:, :count] for power in (values, values**2)
    )
    return (products[:, :count] / length / np.sqrt(np.maximum(square - mean**2, _ROUNDING))).mean(axis=0)


def _tamed(values: np.ndarray) -> np.ndarray:
    """One wild sample, such as a file's code for a missing value, would drown the rest in rounding."""
    low, high = np.quantile(values[:, :: 1 + values.shape[1] // 1000], [0.02, 0.98], axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        reach = np.where(high > low, _WILD * (high - low), np.inf)
    return values.clip(low - reach, high + reach)


@kernel
def _subsequence_dtw(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the cheapest path through every row that ends there, and the column of its start.

    A path pays once for each row, so long and short ones compare, and its slope stays from 1/2 to 2.
    """
    rows, columns = costs.shape
    totals, starts = np.full((3, columns + 2), np.inf, np.float32), np.zeros((3, columns + 2), np.int32)
    for j in range(columns):
        totals[0, j + 2], starts[0, j + 2] = costs[0, j], j
        totals[2, j + 1], starts[2, j + 1] = 0, j  # the first two rows may share a column
    for i in range(1, rows):
        new, last, earlier = i % 3, (i - 1) % 3, (i - 2) % 3
        totals[new, :2] = np.inf
        for j in range(columns):
            best, start = totals[last, j + 1], starts[last, j + 1]
            fast = totals[last, j]
            slow = totals[earlier, j + 1] + costs[i - 1, j]
            if fast < best:
                best, start = fast, starts[last, j]
            if slow < best:
                best, start = slow, starts[earlier, j + 1]
            totals[new, j + 2], starts[new, j + 2] = best + costs[i, j], start
    return totals[(rows - 1) % 3, 2:], starts[(rows - 1) % 3, 2:]
