"""Leave-one-out search, for choosing a matcher's options on training data."""

from collections.abc import Sequence

import numpy as np

from timepoint.inputs.types import SeriesLike
from timepoint.matching.matcher import Matcher


def leave_one_out(
    matcher: Matcher, collection: Sequence[SeriesLike], rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the members at `rows`, the distance and index (len(rows),) of the nearest other member."""
    distances, indices = matcher.nearest([collection[row] for row in rows], collection, k=2)
    other = np.arange(len(rows)), (indices[:, 0] == rows).astype(int)
    return distances[other], indices[other]
