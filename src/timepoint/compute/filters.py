"""Filters and statistics of one row of float64, for other kernels to call."""

from typing import Any

import numpy as np

from timepoint.compute.jit import inlined, inner_kernel
from timepoint.compute.simd import advance, pointer

Width = Any  # an integer. Give a constant as np.int64, or numba compiles the filter again for its value.
_GAUSSIAN_REACH = 3.0  # deviations


@inner_kernel
def moving_mean(values: np.ndarray, width: Width) -> np.ndarray:
    """As scipy's `uniform_filter1d`: the row is mirrored at its ends."""
    n, before = len(values), width // 2
    padded, means = np.empty(n + width), np.empty(n)
    for t in range(n + width):
        source = t - before
        if source < 0 or source >= n:
            source %= 2 * n
            source = min(source, 2 * n - 1 - source)
        padded[t] = pointer(values)[source]
    total, share = 0.0, 1 / width
    for t in range(width):
        total += padded[t]
    for t in range(n):
        means[t] = total * share
        total += pointer(padded)[t + width] - padded[t]
    return means


@inner_kernel
def triangular_mean(values: np.ndarray, width: Width) -> np.ndarray:
    """The moving mean, taken twice."""
    return moving_mean(moving_mean(values, width), width)


@inner_kernel
def gaussian_blur(values: np.ndarray, sigma: float) -> np.ndarray:
    """As scipy's `gaussian_filter1d`, with `mode="nearest"` and `truncate=3`."""
    n, reach = len(values), int(_GAUSSIAN_REACH * sigma + 0.5)
    padded, blurred, taps, total = np.empty(n + 2 * reach), np.empty(n), np.empty(reach + 1), -1.0
    for t in range(len(padded)):
        padded[t] = pointer(values)[min(max(t - reach, 0), n - 1)]
    for lag in range(reach + 1):
        taps[lag] = np.exp(-0.5 * (lag / sigma) * (lag / sigma))
        total += 2 * taps[lag]
    for t in range(n):
        blurred[t] = values[t] * (1 / total)
    for lag in range(1, reach + 1):
        early, late = advance(pointer(padded), reach - lag), advance(pointer(padded), reach + lag)
        tap = taps[lag] / total
        for t in range(n):
            blurred[t] += tap * (early[t] + late[t])
    return blurred


@inner_kernel
def mean_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The mean and the standard deviation."""
    total = squares = 0.0
    for t in range(len(values)):
        gap = values[t] - values[0]
        total, squares = total + gap, squares + gap * gap
    mean = total / len(values)
    return values[0] + mean, np.sqrt(max(squares / len(values) - mean * mean, 0.0))


@inner_kernel
def select(values: np.ndarray, rank: int) -> float:
    """The value that would be at this index after sorting. The row is reordered."""
    row, low, high = pointer(values), 0, len(values)
    while True:
        pivot, below = row[(low + high) // 2], low
        for t in range(low, high):  # swapping every time is faster than a branch that cannot be predicted
            value = row[t]
            row[t], row[below] = row[below], value
            below += value < pivot
        if rank < below:
            high = below
            continue
        low = below
        for t in range(below, high):
            value = row[t]
            row[t], row[low] = row[low], value
            low += not value > pivot
        if rank < low:
            return pivot


@inlined
def interpolate(values: np.ndarray, position: float) -> float:
    """At a fractional position. Beyond an end, that end's value holds."""
    last = len(values) - 1
    position = min(position, last) if position > 0 else 0.0
    below = int(position)
    low, high = pointer(values)[below], pointer(values)[min(below + 1, last)]
    return low + (high - low) * (position - below)
