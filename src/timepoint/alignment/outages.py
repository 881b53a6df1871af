"""Filling each signal's outages from the other, so that they pull on no DTW path."""

import numpy as np

from timepoint.alignment.signal import Signal
from timepoint.series import sample_at


def without_outages(x: Signal, y: Signal, warp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both signals' values (channels, length), given the warp (n,) between them."""
    if x.present is None and y.present is None:
        return x.values, y.values
    rows = np.flatnonzero(~np.isnan(warp))
    back = np.interp(np.arange(y.length), warp[rows], rows, left=np.nan, right=np.nan)
    return _filled(x, y, warp), _filled(y, x, back)


def _filled(signal: Signal, other: Signal, warp: np.ndarray) -> np.ndarray:
    if signal.present is None:
        return signal.values
    placed, moved = ~np.isnan(warp), sample_at(other.values, np.nan_to_num(warp))
    if not (shared := placed & signal.present).any():
        return signal.values
    own, others = signal.values[:, shared], moved[:, shared]
    gain = own.std(axis=1, keepdims=True) / np.maximum(others.std(axis=1, keepdims=True), 1e-300)
    moved = (moved - others.mean(axis=1, keepdims=True)) * gain + own.mean(axis=1, keepdims=True)
    return np.where(placed & ~signal.present, moved, signal.values)
