"""What changes between two recordings of the same thing, besides timing."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.series import resample, z_normalize

_KNOTS = 5
_HEAVY_LEVELS = (0.1, 1.0)
_COARSEST_GRAIN = 4
_WANDER_WIDTHS, _WANDER_LEVELS = (0.06, 0.16), (0.45, 1.5)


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


def add_heavy_drift(rng: np.random.Generator, series: np.ndarray) -> None:
    """Add to each of series (count, length) a wandering baseline about as large as itself, in place."""
    noise = rng.standard_normal(series.shape)
    wander = gaussian_filter1d(noise, rng.uniform(*_WANDER_WIDTHS) * series.shape[1])
    series += rng.uniform(*_WANDER_LEVELS) * z_normalize(wander)


def reshaped(rng: np.random.Generator, series: np.ndarray) -> np.ndarray:
    """A normalised series (length,) as another instrument might give it. Nothing moves in time."""
    time, unit = np.linspace(0, 1, len(series)), len(series) / 512

    def bump(narrowest: float, widest: float) -> np.ndarray:
        return np.exp(-(((time - rng.random()) / rng.uniform(narrowest, widest)) ** 2))

    def smoothed(least: float, most: float) -> np.ndarray:
        return gaussian_filter1d(series, unit * rng.uniform(least, most))

    def bent() -> np.ndarray:
        bend = rng.normal(0, 0.6)
        return np.expm1(bend * series.clip(-4, 4)) / bend

    changes = (
        lambda: smoothed(1, 6),  # low-pass
        lambda: series - rng.uniform(0.5, 1) * smoothed(8, 60),  # high-pass
        bent,  # towards rectifying
        lambda: series + bump(0.015, 0.08) * (smoothed(30, 30) - series),  # a missing event
        lambda: series + rng.normal(0, 1.5) * bump(0.006, 0.04),  # a new one
    )
    return z_normalize(changes[rng.integers(len(changes))]())
