"""The core of `DTW`, whose sequences are the samples themselves."""

from collections.abc import Callable
from functools import partial

import numpy as np

from timepoint.alignment.features import describe_by_samples
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.warps import DtwPath
from timepoint.dtw.long_path import MOST_EXACT_CELLS, find_path, path_through
from timepoint.dtw.pair import exact_path, subsequence_dtw
from timepoint.dtw.problem import LARGEST_VALUE, Sequences
from timepoint.inputs.types import CleanSeries
from timepoint.matching.core import MatcherCore
from timepoint.mining.barycentre import barycentre
from timepoint.series import z_normalize

_CLEARLY_NEARER, _FEWEST_FOR_SHAPE = 10, 16


class RawCore(MatcherCore):
    @property
    def alignment_settings(self) -> AlignmentSettings:
        return AlignmentSettings(describe_by_samples, self.recurrence.window, threads=self.threads)

    def encode(self, series: list[CleanSeries]) -> Sequences:
        sequences = Sequences.pack([one.values.T for one in series])
        if max(sequences.values.max(), -sequences.values.min()) > LARGEST_VALUE:
            index = next(n for n, one in enumerate(series) if np.abs(one.values).max() > LARGEST_VALUE)
            raise ValueError(
                f"series {index} holds values beyond {LARGEST_VALUE:g}, too large to square: rescale it"
            )
        return sequences

    def path(
        self, x: CleanSeries, y: CleanSeries, overlap: tuple[slice, slice] | None, ties: np.ndarray
    ) -> DtwPath:
        pair, recurrence = self.encode([x, y]), self.recurrence
        a, b = pair[0], pair[1]
        rows, columns = overlap or (slice(0, len(a)), slice(0, len(b)))
        cells = np.rint(ties).astype(np.int64) - [rows.start, columns.start]
        search = exact_path if overlap is None else partial(find_path, threads=self.threads)
        path = DtwPath(*path_through(a[rows], b[columns], cells, recurrence, search), rows, columns)
        if overlap and not len(ties) and len(a) * len(b) <= MOST_EXACT_CELLS:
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
                path = DtwPath(*exact_path(a[rows], b[columns], recurrence), rows, columns)
        return path

    def average(self, series: list[CleanSeries], length: int) -> np.ndarray:
        return barycentre(self.encode(series), length, self.recurrence, self.threads)

    def shape_filter(self, pattern: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return z_normalize
