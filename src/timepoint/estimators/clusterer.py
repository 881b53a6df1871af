"""Spectral clustering under TimePoint's distance."""

from typing import Any, ClassVar

import numpy as np
from aeon.clustering import BaseClusterer

from timepoint.estimators.base import TAGS, ValidatesInput, already_clean, threads_for
from timepoint.matching.clusters import Clusters, check_cluster_count
from timepoint.matching.learned import TimePoint, load

Seed = int | np.random.RandomState | None


class TimePointClusterer(ValidatesInput, BaseClusterer):
    """Spectral clustering under TimePoint's distance, with an average for each cluster.

    Past 2,000 series, it clusters that many at random, and assigns the rest as `predict` does.

    X is an array (n, length) or (n, channels, length), a list of series of any lengths, or a data frame.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" chooses it from the series.
    weights : str or TimePoint, default="default"
        A shipped name, a file or a matcher, as for `timepoint.load`. A matcher's options hold.
    random_state : int, RandomState or None, default=None
        A seed fixes the result.
    n_jobs : int, default=1
        Threads. -1 uses every core.

    Attributes
    ----------
    labels_ : np.ndarray of shape (n,)
        Each training series' cluster, numbered in the order in which they first occur.
    n_clusters_ : int
        The number of clusters, as given or as chosen.
    silhouettes_ : np.ndarray of shape (n,)
        From −1 to 1: how much nearer each training series is to its own cluster than to the next.
    cluster_centers_ : np.ndarray of shape (n_clusters, channels, length), or a list if lengths differ
        `TimePoint.average` of each cluster, or of 200 of its members at random.

    Examples
    --------
    >>> X = [[0, 1, 2, 3], [0, 2, 3, 4], [3, 2, 1, 0], [4, 3, 1, 0]]
    >>> timepoint.TimePointClusterer(n_clusters=2, random_state=0).fit_predict(X)
    array([0, 0, 1, 1])
    """

    _tags: ClassVar[dict[str, Any]] = {**TAGS, "algorithm_type": "distance"}

    def __init__(
        self,
        n_clusters: int | str = 8,
        weights: str | TimePoint = "default",
        random_state: Seed = None,
        *,
        n_jobs: int = 1,
    ) -> None:
        self.n_clusters = n_clusters
        self.weights = weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        super().__init__()

    def _fit(self, X: Any, y: Any = None) -> "TimePointClusterer":
        check_cluster_count("the number of clusters (n_clusters)", self.n_clusters, len(X))
        matcher = load(self.weights, threads=threads_for(self.n_jobs))
        self._clusters = Clusters(matcher, already_clean(X), self.n_clusters, self.random_state)
        self.labels_, centres = self._clusters.labels, self._clusters.averages(already_clean(X))
        self.n_clusters_, self.silhouettes_ = self._clusters.count, self._clusters.silhouettes
        self.cluster_centers_ = np.array(centres) if len({series.shape for series in X}) == 1 else centres
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return self._clusters.assign(already_clean(X))

    def _predict_proba(self, X: Any) -> np.ndarray:
        return np.eye(len(self.cluster_centers_))[self._predict(X)]

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"n_clusters": 2, "random_state": 0}
