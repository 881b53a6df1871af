"""DTW on the samples themselves."""

from typing import Any

import numpy as np

from timepoint.alignment.aligner import Path, align
from timepoint.alignment.coarse_to_fine import AlignmentSettings
from timepoint.alignment.costs import describe_by_samples
from timepoint.alignment.result import Alignment
from timepoint.dtw.diagonals import CELLS_AT_ONCE, plain_distance
from timepoint.dtw.long_path import MOST_EXACT_CELLS, find_path
from timepoint.dtw.pair import exact_path, subsequence_dtw
from timepoint.dtw.problem import LARGEST_VALUE, SQUARED, Recurrence, Sequences
from timepoint.matching.matcher import Matcher
from timepoint.mining.barycentre import barycentre
from timepoint.series import z_normalize

_CLEARLY_NEARER, _FEWEST_FOR_SHAPE = 10, 16


class DTW(Matcher):
    """Exact DTW on values as given: the sum of squared differences along the best path, with no root.

    Args:
        window: Radius of the band, as a share of the shorter length. None sets no band.
        penalty: Added for each non-diagonal step.
        gamma: Selects SoftDTW, with this smoothing.
        divergence: With `gamma`, subtract the self-distances, so that a series is at 0 from itself.
        device: "cpu" runs the CPU kernels. Any other torch device runs the torch back end.
        threads: The most threads to use. None uses every core.
    """

    def __init__(
        self,
        *,
        window: float | None = None,
        penalty: float = 0.0,
        gamma: float | None = None,
        divergence: bool = False,
        device: Any = "cpu",
        threads: int | None = None,
    ) -> None:
        super().__init__(Recurrence(SQUARED, window, penalty, gamma, divergence), device, threads)
        self._is_plain = gamma is None and self._device == "cpu"
        self._options = self._recurrence.band, float(penalty)

    def distance(self, x: Any, y: Any) -> float:
        """The distance between two series, in memory linear in their length."""
        # The gate costs more than a short pair does, and plain arrays need none of it.
        if (
            self._is_plain
            and _is_one_channel(x)
            and _is_one_channel(y)
            and 0 < x.size * y.size <= CELLS_AT_ONCE
        ):
            found = plain_distance(np.array(x, float).ravel(), np.array(y, float).ravel(), *self._options)
            if found == found:
                return found
        return super().distance(x, y)

    def align(self, x: Any, y: Any, *, ends: str = "fixed", times: Any = None) -> Alignment:
        """The plain DTW path, with each sample's mean match as its warp.

        Args:
            ends: "fixed" joins both starts and both ends. "free" first finds the parts that overlap.
            times: The stamps of x and of y. Either may be None.
        """
        trace = self._free_path if isinstance(ends, str) and ends == "free" else self._path
        return align(x, y, self._search, trace, ends=ends, times=times, refine=False)

    @property
    def _search(self) -> AlignmentSettings:
        return AlignmentSettings(describe_by_samples, self._recurrence.window, threads=self._threads)

    def _measure(self, pattern: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
        return self.pairwise([z_normalize(pattern)], list(map(z_normalize, places)))[0]

    def _average(self, given: Any, cleaned: list[np.ndarray], length: int) -> np.ndarray:
        return barycentre(self._sequences(None, cleaned), length, self._recurrence, self._threads)

    def _path(self, x: np.ndarray, y: np.ndarray, rows: slice, columns: slice) -> Path:
        pair = self._sequences(None, [x, y])
        return Path(*exact_path(pair[0], pair[1], self._recurrence), rows, columns)

    def _free_path(self, x: np.ndarray, y: np.ndarray, rows: slice, columns: slice) -> Path:
        pair, recurrence = self._sequences(None, [x, y]), self._recurrence
        a, b = pair[0], pair[1]
        path = Path(*find_path(a[rows], b[columns], recurrence, self._threads), rows, columns)
        if len(a) * len(b) <= MOST_EXACT_CELLS:
            # The overlap was found by shape. A ramp or a few samples have little, so try the values too.
            shorter, longer = (a, b) if len(a) <= len(b) else (b, a)
            start, stop, cost = subsequence_dtw(shorter, longer, recurrence)
            own = np.square(a[rows][path.matches[:, 0]] - b[columns][path.matches[:, 1]]).sum()
            if (
                _CLEARLY_NEARER * cost / len(shorter) <= own / len(path.matches)
                or len(shorter) < _FEWEST_FOR_SHAPE
            ):
                whole, part = slice(0, len(shorter)), slice(start, stop)
                rows, columns = (whole, part) if shorter is a else (part, whole)
                path = Path(*exact_path(a[rows], b[columns], recurrence), rows, columns)
        return path

    def _sequences(self, given: Any, cleaned: list[np.ndarray]) -> Sequences:
        sequences = Sequences.pack([series.T for series in cleaned])
        if max(sequences.values.max(), -sequences.values.min()) > LARGEST_VALUE:
            index = next(n for n, series in enumerate(cleaned) if np.abs(series).max() > LARGEST_VALUE)
            raise ValueError(
                f"series {index} holds values beyond {LARGEST_VALUE:g}, too large to square: rescale it"
            )
        return sequences


def _is_one_channel(series: Any) -> bool:
    return (
        type(series) is np.ndarray
        and series.dtype.kind in "fiu"
        and series.shape[:-1] in ((), (1,))
        and series.ndim > 0
    )
