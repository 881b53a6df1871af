"""Clusters under any matcher's distance, in memory linear in the number of series."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from timepoint.checks import check_count
from timepoint.compute.progress import progress_bar
from timepoint.inputs.types import CleanSeries
from timepoint.matching.matcher import Matcher, core_of
from timepoint.mining.consensus import mean_length
from timepoint.mining.partition import Partition, silhouettes

AUTO = "auto"
_MOST_LANDMARKS, _LANDMARKS_FOR_A_CLUSTER = 2000, 4
_SERIES_AT_ONCE = 2048
_MOST_AVERAGED = 200


class Clusters:
    """Clusters of a random sample of the series, the landmarks. Every series is assigned through them."""

    def __init__(self, matcher: Matcher, series: list[CleanSeries], count: int | str, seed: Any) -> None:
        rng, given = check_random_state(seed), None if count == AUTO else int(count)
        self._core, self._shuffled = core_of(matcher), rng.permutation(len(series))
        chosen = np.sort(self._shuffled[: max(_MOST_LANDMARKS, _LANDMARKS_FOR_A_CLUSTER * (given or 0))])
        self._landmarks = self._core.encode([series[n] for n in chosen])
        own = self._core.pairwise(self._landmarks)
        self._partition = Partition(own, given, rng)
        self.count, known = self._partition.count, self._partition.labels_of(own)
        found, self.silhouettes = np.empty(len(series), int), np.empty(len(series))
        for rows, distances in [(slice(None), own)] if len(own) == len(series) else self._distances(series):
            found[rows] = known if distances is own else self._partition.labels_of(distances)
            is_landmark = np.isin(np.arange(len(series))[rows], chosen)
            self.silhouettes[rows] = silhouettes(distances, found[rows], known, is_landmark)
        if (filled := len(set(found.tolist()))) < self.count:
            warnings.warn(f"the series fall into only {filled} of the {self.count} clusters")
        self._numbers = np.argsort(list(dict.fromkeys([*found.tolist(), *range(self.count)])))
        self.labels = self._numbers[found]  # numbered as they first occur

    def assign(self, series: list[CleanSeries]) -> np.ndarray:
        found = [self._partition.labels_of(distances) for _, distances in self._distances(series)]
        return self._numbers[np.concatenate(found)]

    def averages(self, series: list[CleanSeries]) -> list[np.ndarray]:
        """For each cluster, from the series that it was made of: (channels, its mean length)."""
        averages = []
        for cluster in range(self.count):
            members = self._shuffled[self.labels[self._shuffled] == cluster][:_MOST_AVERAGED].tolist()
            # A cluster is empty if there are fewer distinct series than clusters.
            values = [series[n].values for n in members or [0]]
            averages.append(self._core.average(list(map(CleanSeries, values)), mean_length(values)))
        return averages

    def _distances(self, series: list[CleanSeries]) -> Iterator[tuple[slice, np.ndarray]]:
        with progress_bar("assigning", len(series)) as bar:
            for start in range(0, len(series), _SERIES_AT_ONCE):
                rows = slice(start, start + _SERIES_AT_ONCE)
                yield rows, self._core.pairwise(self._core.encode(series[rows]), self._landmarks)
                bar.update(len(series[rows]))


def check_cluster_count(name: str, count: Any, series: int) -> None:
    if not isinstance(count, str) or count != AUTO:
        check_count(f'{name}, for {series} series, if not "{AUTO}",', count, 1, series)
