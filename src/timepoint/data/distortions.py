"""What changes between two recordings of the same thing, besides timing."""

import numpy as np

from timepoint.series import resample

_KNOTS = 5
_HEAVY_LEVELS = (0.1, 1.0)
_COARSEST_GRAIN = 4


def _slow_curves(rng: np.random.Generator, count: int, length: int) -> np.ndarray:
    """Smooth random curves (count, length) of unit variance."""
    distances = np.linspace(0, _KNOTS - 1, length) - np.arange(_KNOTS)[:, None]
    basis = np.exp(-(distances**2))
    return rng.standard_normal((count, _KNOTS)) @ (basis / np.linalg.norm(basis, axis=0))


def drift(rng: np.random.Generator, series: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    """Series (count, length) under a slowly changing gain and offset, each of spread `sigma`."""
    gain, offset = (sigma * _slow_curves(rng, len(series), series.shape[1]) for _ in range(2))
    return series * np.exp(gain) + offset


def add_heavy_noise(rng: np.random.Generator, series: np.ndarray) -> None:
    """Add noise of one random strength and grain to series (..., length), in place.

    The grain varies because a short series' noise is stretched along with it.
    """
    *shape, length = series.shape
    coarse = rng.standard_normal((*shape, int(length / _COARSEST_GRAIN ** rng.random())))
    series += rng.uniform(*_HEAVY_LEVELS) * resample(coarse, length)
