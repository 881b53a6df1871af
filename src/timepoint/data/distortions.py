"""What changes between two recordings of the same thing, besides timing."""

import numpy as np

_KNOTS = 5


def _slow_curves(rng: np.random.Generator, count: int, length: int) -> np.ndarray:
    """Smooth random curves (count, length) of unit variance."""
    distances = np.linspace(0, _KNOTS - 1, length) - np.arange(_KNOTS)[:, None]
    basis = np.exp(-(distances**2))
    return rng.standard_normal((count, _KNOTS)) @ (basis / np.linalg.norm(basis, axis=0))


def drift(rng: np.random.Generator, series: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    """Series (count, length) under a slowly changing gain and offset, each of spread `sigma`."""
    gain, offset = (sigma * _slow_curves(rng, len(series), series.shape[1]) for _ in range(2))
    return series * np.exp(gain) + offset
