"""Arithmetic on series (..., length): normalising, resampling and interpolating."""

import numpy as np

from timepoint.compute.rows import interpolate_row, normalize_rows, resample_rows

OUTAGE = 8  # a step in time of this many usual ones


class GapWarning(UserWarning):
    """Missing values inside a series were filled by interpolation."""


def z_normalize(series: np.ndarray) -> np.ndarray:
    """Zero mean and unit variance along the last axis. A constant channel becomes zeros."""
    normalized = np.array(series, np.float64, order="C")
    normalize_rows(normalized.reshape(-1, series.shape[-1]))
    return normalized.astype(series.dtype, copy=False) if series.dtype.kind == "f" else normalized


def level_and_spread(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation along the last axis, with no square, which could overflow."""
    mean = series.mean(axis=-1)
    return mean, ((series - mean[..., None]) * z_normalize(series)).mean(axis=-1)


def z_normalize_by(series: np.ndarray, part: np.ndarray | slice) -> np.ndarray:
    """A series (channels, length) on the scale that gives some of its samples zero mean and unit variance."""
    values = z_normalize(series)
    spread = values[:, part].std(axis=1, keepdims=True)
    return (values - values[:, part].mean(axis=1, keepdims=True)) / np.where(spread > 1e-6, spread, 1.0)


def resample(series: np.ndarray, length: int) -> np.ndarray:
    """Linear resampling of (..., old length) to (..., length), ends kept.

    Shrinking averages over each new step, so that a narrow spike fades but is never skipped.
    """
    old = series.shape[-1]
    if old == length:
        return series
    resampled = np.empty((*series.shape[:-1], length))
    resample_rows(np.require(series, np.float64, ["C", "W"]).reshape(-1, old), resampled.reshape(-1, length))
    return resampled


def stretch_to(values: np.ndarray, count: int) -> np.ndarray:
    """A row of float64 at so many evenly spaced points, ends kept. Unlike `resample`, it never averages."""
    return values if len(values) == count else interpolate_row(np.ascontiguousarray(values), count)


def sample_at(series: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Linear interpolation of (..., length) at fractional positions (K,) inside it: (..., K)."""
    below = np.floor(positions).astype(np.intp)
    share = positions - below
    above = np.minimum(np.ceil(positions).astype(np.intp), series.shape[-1] - 1)  # rounding may pass the end
    low, high = series[..., below], series[..., above]
    return low + (high - low) * share
