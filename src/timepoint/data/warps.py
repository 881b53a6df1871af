"""CPAB warps of [0, 1], through difw's NumPy back end. Its compiled torch path gives wrong warps."""

from functools import partial
from typing import Any

import numpy as np

with np.errstate():  # importing difw turns off NumPy's warnings for the whole process
    from difw import Cpab
    from difw.backend.numpy import functions, transformer  # noqa: F401


class _NumpyWithAlltrue:
    """Stands in for `np` inside one difw module, which calls a function that NumPy 2 removed."""

    alltrue = staticmethod(np.all)

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


transformer.np = _NumpyWithAlltrue()


class CpabWarps:
    """Time-1 flows of continuous piecewise-affine velocity fields that are zero at both ends.

    Args:
        cells: Pieces of the velocity field. A warp has one parameter fewer.
        smoothness: The prior's length scale, σ_smooth.
    """

    def __init__(self, *, cells: int = 16, smoothness: float = 1.0) -> None:
        self._options: dict[str, Any] = {"cells": cells, "smoothness": smoothness}
        # difw's default basis is not orthonormal, which would distort the prior.
        self._cpab = Cpab(cells, backend="numpy", zero_boundary=True, basis="qr")
        values, vectors = np.linalg.eigh(self._cpab.covariance_cpa(smoothness, 1.0))
        self._covariance_root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T

    def __reduce__(self) -> tuple[Any, ...]:
        """difw's object cannot be pickled, so a spawned worker builds its own."""
        return partial(CpabWarps, **self._options), ()

    def sample(self, rng: np.random.Generator, count: int, variance: float = 0.5) -> np.ndarray:
        """Parameters θ (count, cells − 1) from the smoothness prior; `variance` is its σ_var."""
        return variance * rng.standard_normal((count, len(self._covariance_root))) @ self._covariance_root

    def warp(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Where each warp sends the points (K,): (count, K). −θ gives the inverse warp."""
        with np.errstate(all="ignore"):
            return self._cpab.transform_grid(points, theta).clip(0, 1)

    def velocity(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Each field's velocity at the points (K,): (count, K)."""
        return self._cpab.calc_velocity(points, theta).reshape(len(theta), -1)
