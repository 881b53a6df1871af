"""Descriptors as series."""

from typing import Any, ClassVar

import numpy as np
from aeon.transformations.collection import BaseCollectionTransformer

from timepoint.estimators.base import TAGS, ValidatesInput, already_clean, threads_for
from timepoint.matching.learned import TimePoint, load


class TimePointTransformer(ValidatesInput, BaseCollectionTransformer):
    """Turns each series into its descriptors (D, K), laid out as aeon lays out a series.

    X is an array (n, length) or (n, channels, length), a list of series of any lengths, or a data frame.

    Parameters
    ----------
    weights : str or TimePoint, default="default"
        A shipped name, a file or a matcher, as for `timepoint.load`. A matcher's options hold.
    ratio : float or None, default=None
        Keypoints as a share of the working length. None keeps the weights' own.
    n_jobs : int, default=1
        Threads. -1 uses every core.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((3, 300))
    >>> timepoint.TimePointTransformer().fit_transform(X).shape
    (3, 64, 51)
    """

    _tags: ClassVar[dict[str, Any]] = {**TAGS, "fit_is_empty": True, "removes_missing_values": True}

    def __init__(
        self, weights: str | TimePoint = "default", *, ratio: float | None = None, n_jobs: int = 1
    ) -> None:
        self.weights = weights
        self.ratio = ratio
        self.n_jobs = n_jobs
        super().__init__()

    def _check_y(self, y: Any, *args: Any, **kwargs: Any) -> None:
        """Labels are not used, so any kind will do."""

    def _transform(self, X: Any, y: Any = None) -> np.ndarray | list[np.ndarray]:
        matcher = load(self.weights, ratio=self.ratio, threads=threads_for(self.n_jobs))
        described = [
            np.ascontiguousarray(one.descriptors.T) for one in matcher.extract_many(already_clean(X))
        ]
        return np.stack(described) if len({series.shape for series in described}) == 1 else described
