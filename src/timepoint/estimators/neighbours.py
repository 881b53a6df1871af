"""k-NN under TimePoint's distance."""

import itertools
from typing import Any, ClassVar

import numpy as np
from aeon.classification import BaseClassifier

from timepoint.checks import check_count
from timepoint.estimators.base import TAGS, Labelled, ValidatesInput, already_clean, threads_for
from timepoint.matching.learned import TimePoint, load, options_of, weights_of
from timepoint.matching.leave_one_out import leave_one_out
from timepoint.matching.voting import vote

AUTO = "auto"
# In order of preference: a setting must beat those before it.
_WINDOWS = (None, 0.2, 0.1, 0.05, 0.0)
_PENALTIES = (0.0, 0.03, 0.1, 0.3)


class TimePointClassifier(ValidatesInput, Labelled, BaseClassifier):
    """k-NN under TimePoint's distance. The training set is encoded once, in `fit`.

    X is an array (n, length) or (n, channels, length), a list of series of any lengths, or a data frame.

    Parameters
    ----------
    weights : str or TimePoint, default="default"
        A shipped name, a file or a matcher, as for `timepoint.load`. A matcher's options hold.
    n_neighbors : int, default=1
        Neighbours that vote. A tie goes to the class with the nearest one.
    ratio : float or None, default=None
        Keypoints as a share of the working length. None keeps the weights' own.
    window : float, None or "auto", default=None
        Radius of the Sakoe-Chiba band. "auto" picks it by leave-one-out 1-NN on the training set.
    penalty : float or "auto", default=0.0
        Added for each non-diagonal step. "auto" picks it in the same way.
    n_jobs : int, default=1
        Threads. -1 uses every core.

    Attributes
    ----------
    window_, penalty_ : float
        The values in use.

    Examples
    --------
    >>> X = [[0, 1, 2, 3], [0, 2, 3, 4], [3, 2, 1, 0], [4, 3, 1, 0]]
    >>> y = ["up", "up", "down", "down"]
    >>> timepoint.TimePointClassifier().fit(X, y).predict([[1, 2, 3, 5]]).tolist()
    ['up']
    """

    _tags: ClassVar[dict[str, Any]] = {**TAGS, "algorithm_type": "distance"}

    def __init__(
        self,
        weights: str | TimePoint = "default",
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

    def _fit(self, X: Any, y: np.ndarray) -> "TimePointClassifier":
        check_count(f"n_neighbors, for {len(X)} training series,", self.n_neighbors, 1, len(X))
        given = load(self.weights, ratio=self.ratio, threads=threads_for(self.n_jobs))
        own = options_of(given)
        window = own["window"] if self.window is None else self.window
        windows: Any = _WINDOWS if window == AUTO else [window]
        penalties: Any = _PENALTIES if self.penalty == AUTO else [self.penalty or own["penalty"]]
        matchers = {
            (window, penalty): TimePoint(weights_of(given), **own | {"window": window, "penalty": penalty})
            for window, penalty in itertools.product(windows, penalties)
        }
        self._classes = np.searchsorted(self.classes_, y)
        self._features = next(iter(matchers.values())).extract_many(already_clean(X))

        def hits(setting: tuple[Any, Any]) -> int:
            _, neighbours = leave_one_out(matchers[setting], self._features, np.arange(len(X)))
            return int((self._classes[neighbours] == self._classes).sum())

        self.window_, self.penalty_ = max(matchers, key=hits) if len(matchers) > 1 else next(iter(matchers))
        self._matcher = matchers[self.window_, self.penalty_]
        return self

    def _predict_proba(self, X: Any) -> np.ndarray:
        _, indices = self._matcher.nearest(already_clean(X), self._features, self.n_neighbors)
        return vote(self._classes[indices], len(self.classes_))
