"""TimePoint as aeon estimators, which also work in scikit-learn's pipelines and searches."""

import itertools
from typing import Any, ClassVar

import numpy as np
from aeon.classification import BaseClassifier
from aeon.transformations.collection import BaseCollectionTransformer
from aeon.utils.validation import check_n_jobs

from timepoint.checks import check_count
from timepoint.matching.learned import TimePoint, load
from timepoint.matching.selection import leave_one_out
from timepoint.matching.voting import vote
from timepoint.network.weights import load_weights
from timepoint.series import as_collection

AUTO = "auto"
# In order of preference: a setting must beat those before it.
_WINDOWS = (None, 0.2, 0.1, 0.05, 0.0)
_PENALTIES = (0.0, 0.03, 0.1, 0.3)
_TAGS = {
    "capability:multivariate": True,
    "capability:unequal_length": True,
    "capability:missing_values": True,
    "capability:multithreading": True,
    "X_inner_type": ["np-list", "numpy3D"],
}


class _Gated:
    """Sends input through our own gate, so that the estimators take whatever the matchers take."""

    def _preprocess_collection(self, X: Any, store_metadata: bool = True) -> Any:
        is_aeon_frame = hasattr(X, "index") and getattr(X.index, "nlevels", 1) > 1
        cleaned = X if is_aeon_frame else as_collection(X, "X")
        return super()._preprocess_collection(cleaned, store_metadata)  # type: ignore[misc]


class TimePointClassifier(_Gated, BaseClassifier):
    """k-NN under TimePoint's distance. The training set is encoded once, in `fit`.

    Parameters
    ----------
    weights : str, default="default"
        A shipped name or a file, as for `timepoint.load`.
    n_neighbors : int, default=1
        Neighbours that vote. A tie goes to the class with the nearest one.
    ratio : float or None, default=None
        Keypoints as a share of the working length. None keeps the weights' own.
    window : float, None or "auto", default=None
        Radius of the band. "auto" picks it by leave-one-out 1-NN accuracy on the training set.
    penalty : float or "auto", default=0.0
        Added for each non-diagonal step. "auto" picks it in the same way.
    n_jobs : int, default=1
        Threads. -1 uses every core.

    Attributes
    ----------
    window_, penalty_ : float
        The values in use.
    """

    _tags: ClassVar[dict[str, Any]] = {**_TAGS, "algorithm_type": "distance"}

    def __init__(
        self,
        weights: str = "default",
        n_neighbors: int = 1,
        *,
        ratio: float | None = None,
        window: float | str | None = None,
        penalty: float | str = 0.0,
        n_jobs: int = 1,
    ) -> None:
        self.weights = weights
        self.n_neighbors = n_neighbors
        self.ratio = ratio
        self.window = window
        self.penalty = penalty
        self.n_jobs = n_jobs
        super().__init__()

    def _check_y(self, y: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        return super()._check_y(np.asarray(y) if isinstance(y, list | tuple) else y, *args, **kwargs)

    def _fit(self, X: Any, y: np.ndarray) -> "TimePointClassifier":
        check_count(f"n_neighbors, for {len(X)} training series,", self.n_neighbors, 1, len(X))
        weights, threads = load_weights(self.weights), _threads(self.n_jobs)
        windows: Any = _WINDOWS if self.window == AUTO else [self.window]
        penalties: Any = _PENALTIES if self.penalty == AUTO else [self.penalty]
        matchers = {
            (window, penalty): TimePoint(
                weights, ratio=self.ratio, window=window, penalty=penalty, threads=threads
            )
            for window, penalty in itertools.product(windows, penalties)
        }
        self._classes = np.searchsorted(self.classes_, y)
        self._features = next(iter(matchers.values())).extract_many(X)

        def hits(setting: tuple[Any, Any]) -> int:
            _, neighbours = leave_one_out(matchers[setting], self._features, np.arange(len(X)))
            return int((self._classes[neighbours] == self._classes).sum())

        self.window_, self.penalty_ = max(matchers, key=hits) if len(matchers) > 1 else next(iter(matchers))
        self._matcher = matchers[self.window_, self.penalty_]
        return self

    def _predict_proba(self, X: Any) -> np.ndarray:
        _, indices = self._matcher.nearest(X, self._features, self.n_neighbors)
        return vote(self._classes[indices], len(self.classes_))

    def _predict(self, X: Any) -> np.ndarray:
        return self.classes_[self._predict_proba(X).argmax(axis=1)]


class TimePointTransformer(_Gated, BaseCollectionTransformer):
    """Turns each series into its descriptors (D, K), laid out as aeon lays out a series.

    Parameters
    ----------
    weights : str, default="default"
        A shipped name or a file, as for `timepoint.load`.
    ratio : float or None, default=None
        Keypoints as a share of the working length. None keeps the weights' own.
    n_jobs : int, default=1
        Threads. -1 uses every core.
    """

    _tags: ClassVar[dict[str, Any]] = {**_TAGS, "fit_is_empty": True, "removes_missing_values": True}

    def __init__(self, weights: str = "default", *, ratio: float | None = None, n_jobs: int = 1) -> None:
        self.weights = weights
        self.ratio = ratio
        self.n_jobs = n_jobs
        super().__init__()

    def _check_y(self, y: Any, *args: Any, **kwargs: Any) -> None:
        """Labels are not used, so any kind will do."""

    def _transform(self, X: Any, y: Any = None) -> np.ndarray | list[np.ndarray]:
        matcher = load(self.weights, ratio=self.ratio, threads=_threads(self.n_jobs))
        described = [np.ascontiguousarray(features.descriptors.T) for features in matcher.extract_many(X)]
        return np.stack(described) if len({series.shape for series in described}) == 1 else described


def _threads(n_jobs: int) -> int | None:
    """At -1 the engine decides, because it heeds the limit that joblib sets in its workers."""
    return None if n_jobs == -1 else check_n_jobs(n_jobs)
