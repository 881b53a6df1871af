"""The alignment benchmark: real series under known warps."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from timepoint.data.distortions import drift
from timepoint.data.warps import CpabWarps
from timepoint.io.archive import Dataset
from timepoint.series import sample_at, z_normalize

# Each condition's noise, and the spread of its drift in gain and offset.
CONDITIONS = {"clean": (0.0, 0.0), "noise-0.1": (0.1, 0.0), "noise-0.5": (0.5, 0.0), "drift": (0.1, 0.3)}
PAIRS_PER_SET = 20
_SPLINE_PIECES, _SPLINE_SPREAD = 6, 0.3

Warper = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from x and y, the warp (len(x),)


def alignment_error(warper: Warper, dataset: Dataset, condition: str, seed: int) -> float:
    """The mean of |warp − truth| in samples, over a set's warped pairs."""
    pairs = warped_pairs(dataset, condition, seed)
    return float(
        np.mean([errors(warper(x, y), np.arange(len(truth)), truth).mean() for x, y, truth in pairs])
    )


def errors(warp: np.ndarray, positions: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """|warp − truth| at positions in x. Beyond the ends of a free warp, its nearest end counts."""
    placed = np.flatnonzero(~np.isnan(warp))
    return np.abs(np.interp(positions, placed, warp[placed]) - truth)


def warped_pairs(
    dataset: Dataset, condition: str, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """(x, y, true warp), where y is a test series and x is y under a CPAB or a spline warp, in turn.

    Every condition gets the same series and warps.
    """
    noise, spread = CONDITIONS[condition]
    for number in range(PAIRS_PER_SET):
        rng = np.random.default_rng([seed, number, *dataset.name.encode()])
        series = z_normalize(dataset.test.series[rng.integers(len(dataset.test.series))])
        truth = random_warp(rng, series.shape[1], number)
        x, y = (
            z_normalize(drift(rng, view, spread) + noise * rng.standard_normal(view.shape))
            for view in (sample_at(series, truth), series)
        )
        yield x, y, truth


def random_warp(rng: np.random.Generator, length: int, number: int) -> np.ndarray:
    """Positions (length,) under a CPAB warp for even numbers, and under a spline for odd ones."""
    warp = (_spline_warp if number % 2 else _cpab_warp)(rng, np.linspace(0, 1, length))
    return warp.clip(0, 1) * (length - 1)


@cache
def _cpab() -> CpabWarps:
    return CpabWarps()


def _cpab_warp(rng: np.random.Generator, time: np.ndarray) -> np.ndarray:
    return _cpab().warp(_cpab().sample(rng, 1), time)[0]


def _spline_warp(rng: np.random.Generator, time: np.ndarray) -> np.ndarray:
    """A monotone cubic through log-normal speeds: a family that no model here is trained on."""
    reached = np.cumsum([0, *rng.lognormal(0, _SPLINE_SPREAD, _SPLINE_PIECES)])
    return PchipInterpolator(np.linspace(0, 1, _SPLINE_PIECES + 1), reached / reached[-1])(time)
