"""What changes between two recordings of the same thing, besides timing."""

import numpy as np


def slow_curves(rng: np.random.Generator, count: int, length: int, knots: int = 5) -> np.ndarray:
    """Smooth random curves (count, length) of unit variance, with about `knots` turns each."""
    distances = np.linspace(0, knots - 1, length) - np.arange(knots)[:, None]
    basis = np.exp(-(distances**2))
    return rng.standard_normal((count, knots)) @ (basis / np.linalg.norm(basis, axis=0))


def drift(
    rng: np.random.Generator, series: np.ndarray, sigma: float | np.ndarray, knots: int = 5
) -> np.ndarray:
    """Series (count, length) under a slowly changing gain and offset, each of spread `sigma`."""
    gain, offset = (sigma * slow_curves(rng, *series.shape, knots) for _ in range(2))
    return series * np.exp(gain) + offset
