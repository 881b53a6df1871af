"""Clusterers for the evaluation. Each is fitted on some series, and labels others."""

from collections.abc import Callable

import numpy as np

from timepoint.inputs.types import CleanSeries
from timepoint.matching.matcher import Matcher
from timepoint.mining.consensus import mean_length
from timepoint.series import resample

Series = list[np.ndarray]
Clusterer = Callable[[Series, int, int, Series], np.ndarray]  # training series, clusters, a seed, test series


def spectral(matcher: Matcher, train: Series, count: int | str, seed: int, test: Series) -> np.ndarray:
    """What `TimePointClusterer` does, with any matcher."""
    from timepoint.matching.clusters import Clusters  # loads scikit-learn

    return Clusters(matcher, list(map(CleanSeries, train)), count, seed).assign(list(map(CleanSeries, test)))


def k_means(train: Series, count: int, seed: int, test: Series) -> np.ndarray:
    from sklearn.cluster import KMeans

    length = mean_length(train)
    known, new = (np.array([resample(series, length).ravel() for series in side]) for side in (train, test))
    return KMeans(count, n_init=10, random_state=seed).fit(known).predict(new)
