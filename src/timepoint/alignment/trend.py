"""Easing a warp towards its own trend.

In a batch of like series, timing varies smoothly, and much of what is left is a difference of shape that
the warp has taken for one of time.
"""

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.peaks import tip_to_tip
from timepoint.alignment.warps import without_falls

_POINTS = 200  # at which the trend is fitted


def eased(warp: np.ndarray, uncertainty: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A warp with fixed ends between two series (channels, length). It stays within its interval."""
    (width, share, furthest), n = constants.TREND, len(warp)
    if n < 3:
        return warp
    rows = np.linspace(0, n - 1, min(n, _POINTS)).astype(int)
    away = (rows - rows[:, None]) / (n - 1)
    # Local linear regression, in which the surer samples count more.
    weights = np.exp(-((away / width) ** 2) / 2) / (uncertainty[rows] + 0.1) ** 2
    total, first, second = ((weights * away**power).sum(axis=1, keepdims=True) for power in range(3))
    trend = (weights * (second - first * away) / (total * second - first**2 + 1e-300)) @ warp[rows]
    limit = np.minimum(uncertainty, furthest)
    moved = without_falls(
        warp + np.clip(share * (np.interp(np.arange(n), rows, trend) - warp), -limit, limit)
    )
    if len(x) == 1:
        moved = moved + tip_to_tip(x[0], y[0], moved)
    moved[[0, -1]] = warp[[0, -1]]
    return without_falls(moved.clip(warp[0], warp[-1]))
