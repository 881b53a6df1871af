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

    Example:
        >>> from timepoint.data import CpabWarps
        >>> warps, time = CpabWarps(), np.linspace(0, 1, 100)
        >>> (warped,) = warps.warp(warps.sample(np.random.default_rng(0), 1), time)
        >>> bool((np.diff(warped) > 0).all())
        True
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
        """Draw warps from the smoothness prior.

        Args:
            rng: The source of chance.
            count: How many to draw.
            variance: The prior's σ_var. The higher it is, the larger the warps.

        Returns:
            Their parameters θ (count, cells − 1).

        Example:
            >>> from timepoint.data import CpabWarps
            >>> CpabWarps(cells=16).sample(np.random.default_rng(0), 3).shape
            (3, 15)
        """
        return variance * rng.standard_normal((count, len(self._covariance_root))) @ self._covariance_root

    def warp(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Send points through some warps. −θ gives the inverse warp.

        Args:
            theta: Each warp's parameters θ (count, cells − 1).
            points: Places (K,) from 0 to 1.

        Returns:
            Where each warp sends each point (count, K).

        Example:
            >>> from timepoint.data import CpabWarps
            >>> CpabWarps().warp(np.zeros((1, 15)), np.array([0, 0.25, 1]))
            array([[0.  , 0.25, 1.  ]])
        """
        with np.errstate(all="ignore"):
            return self._cpab.transform_grid(points, theta).clip(0, 1)

    def velocity(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Evaluate the velocity fields behind some warps.

        Args:
            theta: Each warp's parameters θ (count, cells − 1).
            points: Places (K,) from 0 to 1.

        Returns:
            Each field's velocity at each point (count, K).

        Example:
            >>> from timepoint.data import CpabWarps
            >>> CpabWarps().velocity(np.ones((2, 15)), np.linspace(0, 1, 5)).shape
            (2, 5)
        """
        return self._cpab.calc_velocity(points, theta).reshape(len(theta), -1)
