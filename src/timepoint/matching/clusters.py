"""Clusters under any matcher's distance, in memory linear in the number of series."""

import warnings
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from timepoint.checks import check_count
from timepoint.compute.progress import progress_bar
from timepoint.matching.matcher import Matcher
from timepoint.mining.spectral import SpectralClusters

_MOST_LANDMARKS, _LANDMARKS_FOR_A_CLUSTER = 2000, 4
_SERIES_AT_ONCE = 2048
_MOST_AVERAGED = 200


class Clusters:
    """Clusters of a random sample of clean series, the landmarks. Every series is assigned through them."""

    def __init__(self, matcher: Matcher, series: list[np.ndarray], count: int, seed: Any) -> None:
        check_count(f"the number of clusters (n_clusters), for {len(series)} series,", count, 1, len(series))
        rng, count = check_random_state(seed), int(count)
        self._matcher, self._shuffled = matcher, rng.permutation(len(series))
        size = max(_MOST_LANDMARKS, _LANDMARKS_FOR_A_CLUSTER * count)
        landmarks = [series[n].copy() for n in np.sort(self._shuffled[:size])]
        self._landmarks = getattr(matcher, "extract_many", list)(landmarks)
        distances = matcher.pairwise(self._landmarks)
        self._partition = SpectralClusters(distances, count, rng)
        remoteness = (
            self._partition.remoteness(distances) if len(series) <= size else self._remoteness(series)
        )
        nearest = remoteness.argmin(axis=1)
        if (found := len(set(nearest.tolist()))) < count:
            warnings.warn(f"the series fall into only {found} of the {count} clusters", stacklevel=1)
        order = list(dict.fromkeys([*nearest.tolist(), *range(count)]))
        self._numbers, self._most_central = np.argsort(order), remoteness.argmin(axis=0)[order]
        self.labels = self._numbers[nearest]  # numbered as they first occur

    def assign(self, series: list[np.ndarray]) -> np.ndarray:
        return self._numbers[self._remoteness(series).argmin(axis=1)]

    def averages(self, series: list[np.ndarray]) -> list[np.ndarray]:
        """For each cluster, from the series that it was made of: (channels, its mean length)."""
        averages = []
        for cluster, central in enumerate(self._most_central):
            members = self._shuffled[self.labels[self._shuffled] == cluster][:_MOST_AVERAGED].tolist()
            # A cluster is empty if there are fewer distinct series than clusters.
            averages.append(self._matcher.average([series[n] for n in members or [central]]))
        return averages

    def _remoteness(self, series: list[np.ndarray]) -> np.ndarray:
        parts = []
        with progress_bar("assigning", len(series)) as bar:
            for start in range(0, len(series), _SERIES_AT_ONCE):
                distances = self._matcher.pairwise(series[start : start + _SERIES_AT_ONCE], self._landmarks)
                parts.append(self._partition.remoteness(distances))
                bar.update(len(distances))
        return np.vstack(parts)
