"""Clusters under any matcher's distance, in memory linear in the number of series."""

import warnings
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from timepoint.compute.progress import progress_bar
from timepoint.inputs.types import CleanSeries
from timepoint.matching.matcher import Matcher, core_of
from timepoint.mining.consensus import mean_length
from timepoint.mining.spectral import SpectralClusters

_MOST_LANDMARKS, _LANDMARKS_FOR_A_CLUSTER = 2000, 4
_SERIES_AT_ONCE = 2048
_MOST_AVERAGED = 200


class Clusters:
    """Clusters of a random sample of the series, the landmarks. Every series is assigned through them."""

    def __init__(self, matcher: Matcher, series: list[CleanSeries], count: int, seed: Any) -> None:
        rng, count = check_random_state(seed), int(count)
        self._core, self._shuffled = core_of(matcher), rng.permutation(len(series))
        size = max(_MOST_LANDMARKS, _LANDMARKS_FOR_A_CLUSTER * count)
        self._landmarks = self._core.encode([series[n] for n in np.sort(self._shuffled[:size])])
        distances = self._core.pairwise(self._landmarks)
        self._spectral = SpectralClusters(distances, count, rng)
        remoteness = self._spectral.remoteness(distances) if len(series) <= size else self._remoteness(series)
        nearest = remoteness.argmin(axis=1)
        if (found := len(set(nearest.tolist()))) < count:
            warnings.warn(f"the series fall into only {found} of the {count} clusters")
        order = list(dict.fromkeys([*nearest.tolist(), *range(count)]))
        self._numbers, self._most_central = np.argsort(order), remoteness.argmin(axis=0)[order]
        self.labels = self._numbers[nearest]  # numbered as they first occur

    def assign(self, series: list[CleanSeries]) -> np.ndarray:
        return self._numbers[self._remoteness(series).argmin(axis=1)]

    def averages(self, series: list[CleanSeries]) -> list[np.ndarray]:
        """For each cluster, from the series that it was made of: (channels, its mean length)."""
        averages = []
        for cluster, central in enumerate(self._most_central):
            members = self._shuffled[self.labels[self._shuffled] == cluster][:_MOST_AVERAGED].tolist()
            # A cluster is empty if there are fewer distinct series than clusters.
            values = [series[n].values for n in members or [central]]
            averages.append(self._core.average(list(map(CleanSeries, values)), mean_length(values)))
        return averages

    def _remoteness(self, series: list[CleanSeries]) -> np.ndarray:
        parts = []
        with progress_bar("assigning", len(series)) as bar:
            for start in range(0, len(series), _SERIES_AT_ONCE):
                queries = self._core.encode(series[start : start + _SERIES_AT_ONCE])
                distances = self._core.pairwise(queries, self._landmarks)
                parts.append(self._spectral.remoteness(distances))
                bar.update(len(distances))
        return np.vstack(parts)
