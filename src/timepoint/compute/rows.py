"""The kernels behind `series.py`, which other kernels also call directly."""

import numpy as np

from timepoint.compute.filters import interpolate
from timepoint.compute.jit import kernel


@kernel
def normalize_rows(rows: np.ndarray) -> None:
    """In place, on (rows, length)."""
    length = rows.shape[1]
    for index in range(len(rows)):
        # Halving, shifting and scaling first keeps every step in range, and a constant exactly zero.
        row, first, peak, total, squares = rows[index], rows[index, 0] / 2, 0.0, 0.0, 0.0
        for t in range(length):
            row[t] = row[t] / 2 - first
            peak = abs(row[t]) if abs(row[t]) > peak else peak
        for t in range(length):
            row[t] /= peak if peak > 0 else 1.0
            total += row[t]
        for t in range(length):
            row[t] -= total / length
            squares += row[t] * row[t]
        spread = np.sqrt(squares / length) if squares > 0 else 1.0
        for t in range(length):
            row[t] /= spread


@kernel
def resample_rows(rows: np.ndarray, target: np.ndarray) -> None:
    """From (rows, old length) to `target` (rows, length)."""
    old, length = rows.shape[1], target.shape[1]
    step = (old - 1) / (length - 1 if length > 1 else 1)
    for index in range(len(rows)):
        row, new = rows[index], target[index]
        if length >= old:
            for t in range(length - 1):
                below = int(t * step)
                new[t] = row[below] + (row[below + (old > 1)] - row[below]) * (t * step - below)
            new[length - 1] = row[old - 1]
            continue
        # Sample k covers k to k + 1, and each new one is the mean from `start` to `stop`.
        start, whole = 0.0, 0
        for t in range(length):
            stop = (t + 0.5) * step + 0.5 if t < length - 1 or length == 1 else float(old)
            total = row[whole] * (whole - start)
            while whole < int(stop):
                total, whole = total + row[whole], whole + 1
            new[t] = (total + (row[whole] * (stop - whole) if whole < old else 0.0)) / (stop - start)
            start = stop


@kernel
def interpolate_row(row: np.ndarray, count: int) -> np.ndarray:
    """At so many evenly spaced points, from the first value to the last."""
    values = np.empty(count)
    for t in range(count):
        values[t] = interpolate(row, t * (len(row) - 1) / max(count - 1, 1))
    return values
