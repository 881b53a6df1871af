"""`DTW`, on the samples themselves."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from timepoint.alignment.result import Alignment, deferred_alignment
from timepoint.alignment.warps import DtwPath, warp_through
from timepoint.compute.deferred import Deferred
from timepoint.dtw.diagonals import CELLS_AT_ONCE, plain_distance
from timepoint.dtw.pair import exact_path
from timepoint.dtw.problem import LARGEST_VALUE, SQUARED, Recurrence
from timepoint.inputs.types import SeriesLike
from timepoint.matching.alignment import Times, align
from timepoint.matching.core import Device
from timepoint.matching.matcher import Matcher
from timepoint.matching.raw_core import RawCore


class DTW(Matcher):
    """Exact DTW on values as given: the sum of squared differences along the best path, with no root.

    Args:
        window: Radius of the Sakoe-Chiba band, as a share of the shorter length. None sets no band.
        penalty: Added for each non-diagonal step.
        gamma: Selects SoftDTW, with this smoothing.
        divergence: With `gamma`, subtract the self-distances, so that a series is at 0 from itself.
        device: "cpu" runs the CPU kernels. Any other torch device runs the torch back end.
        threads: The most threads to use. None uses every core.

    Example:
        >>> timepoint.DTW(window=0.5).distance([0, 0, 5, 0], [0, 4, 0, 0])
        1.0
    """

    def __init__(
        self,
        *,
        window: float | None = None,
        penalty: float = 0.0,
        gamma: float | None = None,
        divergence: bool = False,
        device: Device = "cpu",
        threads: int | None = None,
    ) -> None:
        self._core = RawCore(Recurrence(SQUARED, window, penalty, gamma, divergence), device, threads)
        self._is_plain = gamma is None and self._core.device == "cpu"
        self._options = self._core.recurrence.band, float(penalty)

    def distance(self, x: SeriesLike, y: SeriesLike) -> float:
        # Validation costs more than a short pair does, and plain arrays need none of it.
        if self._is_plain and 0 < _plain_length(x) * _plain_length(y) <= CELLS_AT_ONCE:
            found = plain_distance(np.array(x, float).ravel(), np.array(y, float).ravel(), *self._options)
            if found == found:
                return found
        return super().distance(x, y)

    def align(
        self,
        x: SeriesLike,
        y: SeriesLike,
        *,
        ends: str = "fixed",
        times: Times | None = None,
        ties: ArrayLike | None = None,
    ) -> Alignment:
        """Find where each sample of x goes in y, by the plain DTW path.

        Args:
            x: A series: an array (length,) or (channels, length), or a data frame.
            y: Another, of any length, with the same channels.
            ends: "fixed" joins both starts and both ends. "free" first finds the parts that overlap.
            times: The stamps of x and of y, each (length,), as numbers or dates. Either may be None.
            ties: Pairs (position in x, position in y) that the warp passes through. They must not cross.

        Returns:
            An `Alignment`, whose warp is each sample's mean match. It has no uncertainty and no score.

        Example:
            >>> timepoint.DTW().align([0, 5, 0], [0, 0, 5, 0]).matches.tolist()
            [[0, 0], [0, 1], [1, 2], [2, 3]]
        """
        # As for `distance`: plain arrays need no validation, and no grids of time.
        is_plain = isinstance(ends, str) and ends == "fixed" and times is None and ties is None
        if is_plain and _plain_length(x) and _plain_length(y):
            first, second = np.array(x, float).reshape(-1, 1), np.array(y, float).reshape(-1, 1)
            if np.abs(first).max() <= LARGEST_VALUE and np.abs(second).max() <= LARGEST_VALUE:
                matches, distance = exact_path(first, second, self._core.recurrence)
                path = DtwPath(matches.copy(), distance, slice(0, len(first)), slice(0, len(second)))
                warp = Deferred(partial(warp_through, path, len(first)))
                return deferred_alignment(
                    distance=distance, matches=matches, warp=warp, _length_of_y=len(second)
                )
        return align(self._core, (x, y), ends, times, ties, refine=False)


def _plain_length(series: Any) -> int:
    """The length of a numeric array with one channel. Anything else gives 0."""
    is_numeric = type(series) is np.ndarray and series.dtype.kind in "fiu" and series.ndim > 0
    return series.size if is_numeric and series.shape[:-1] in ((), (1,)) else 0
