"""DTW on the samples themselves."""

from typing import Any

import numpy as np

from timepoint.dtw.pair import exact_path
from timepoint.dtw.problem import LARGEST_VALUE, SQUARED, Recurrence, Sequences
from timepoint.matching.alignment import Alignment, warp_through
from timepoint.matching.matcher import Matcher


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

    def align(self, x: Any, y: Any) -> Alignment:
        """The plain DTW path, with each sample's mean match as its warp."""
        pair = self._pair(x, y)
        path, distance = exact_path(pair[0], pair[1], self._recurrence)
        n, m = pair.lengths.tolist()
        return Alignment(distance, path, warp_through(path, n, m), m)

    def _sequences(self, given: Any, cleaned: list[np.ndarray]) -> Sequences:
        sequences = Sequences.pack([series.T for series in cleaned])
        if max(sequences.values.max(), -sequences.values.min()) > LARGEST_VALUE:
            index = next(n for n, series in enumerate(cleaned) if np.abs(series).max() > LARGEST_VALUE)
            raise ValueError(
                f"series {index} holds values beyond {LARGEST_VALUE:g}, too large to square: rescale it"
            )
        return sequences
