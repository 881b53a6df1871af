"""Heuristic keypoints, for series that come with none."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

_SMOOTHING = 2.0
_LEAST_PROMINENCE = 0.1  # of the standard deviation


def extrema(signal: np.ndarray) -> np.ndarray:
    """The samples of a signal (length,) at which its derivative changes sign."""
    slopes = np.sign(np.diff(signal))
    return np.flatnonzero(slopes[:-1] * slopes[1:] < 0) + 1


def heuristic_keypoints(signal: np.ndarray) -> np.ndarray:
    """Zero crossings of the lightly smoothed derivative, less those that are only ripple."""
    smooth = gaussian_filter1d(signal, _SMOOTHING, mode="nearest")
    least = _LEAST_PROMINENCE * signal.std()
    return np.sort(np.concatenate([find_peaks(sign * smooth, prominence=least)[0] for sign in (1, -1)]))
