"""Clusters from distances alone: groups that stand clearly apart first, and spectral clustering for the rest.

Spectral clustering favours equal sizes and takes a series' repeats for its neighbours, so it sees neither.
"""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from timepoint.mining.spectral import SpectralClusters, modularity, neighbour_graph

_CLEAR = 2.0  # a clear group's gap to the others, over the longest link within it
_CLEAR_SILHOUETTE = 0.3  # or else, the least of any series
_REPEAT = 10.0  # the same, between the repeats of one series
_FEWEST = 3  # members of a group; fewer are outliers, unless every cluster stands apart
_COUNTS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20)  # to choose from, where no groups are clear
_REACH = 8.0  # in ranks, of the neighbours that judge a count
_MOST_CLEAR, _MOST_TO_CHOOSE = 50, 600  # groups that are looked for; series on which counts are tried


class Partition:
    """Clusters of some landmarks, to which any series can be assigned by its distances to them."""

    def __init__(self, distances: np.ndarray, count: int | None, rng: np.random.RandomState) -> None:
        """From the landmarks' own distances (landmarks, landmarks). A `count` of None is chosen."""
        tree = _Hierarchy(distances)
        self.count = count = count or _chosen_count(distances, tree, rng)
        self._apart, self._spectral = tree.clear_groups(count), None  # each landmark's clear group, or −1
        if self._apart is None:
            self._apart, kept = tree.small_groups(count), tree.without_repeats(count)
            self._rest = kept[self._apart[kept] < 0]
            left = min(count - 1 - self._apart.max(), len(self._rest))
            self._spectral = SpectralClusters(distances[np.ix_(self._rest, self._rest)], left, rng)

    def labels_of(self, distances: np.ndarray) -> np.ndarray:
        """(series,), from distances (series, landmarks)."""
        assert self._apart is not None
        labels = self._apart[distances.argmin(axis=1)]
        if self._spectral is None:
            return labels
        others = self._apart.max() + 1 + self._spectral.labels_of(distances[:, self._rest])
        return np.where(labels < 0, others, labels)


def silhouettes(
    distances: np.ndarray, labels: np.ndarray, landmark_labels: np.ndarray, is_landmark: np.ndarray
) -> np.ndarray:
    """Rousseeuw's (1987), from distances (series, landmarks). It is 0 with no other member or cluster."""
    members = np.eye(1 + max(labels.max(), landmark_labels.max()))[landmark_labels]
    is_own = labels[:, None] == np.arange(members.shape[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        means = distances @ members / (members.sum(axis=0) - is_own * is_landmark[:, None])
        own, other = means[is_own], np.where(is_own | np.isnan(means), np.inf, means).min(axis=1)
        return np.nan_to_num((other - own) / np.maximum(own, other))


def _chosen_count(distances: np.ndarray, tree: "_Hierarchy", rng: np.random.RandomState) -> int:
    """The most groups that stand clearly apart, or else the count whose clusters are the most modular."""
    kept = tree.without_repeats(min(len(distances), _MOST_CLEAR + 1))
    for count in range(min(_MOST_CLEAR, len(kept) // 2), 1, -1):
        groups = tree.clear_groups(count)
        if groups is not None and 2 * np.count_nonzero(np.bincount(groups) >= 2) > count:
            return count
    if len(kept) < 2 * _FEWEST:
        return len(kept) if 2 * len(kept) <= len(distances) else min(2, len(kept))
    kept = rng.permutation(kept)[:_MOST_TO_CHOOSE]
    own = distances[np.ix_(kept, kept)]
    graph = neighbour_graph(own, _REACH)
    counts = [count for count in _COUNTS if count * _FEWEST <= len(kept)]
    return max(counts, key=lambda count: modularity(graph, SpectralClusters(own, count, rng).labels_of(own)))


class _Hierarchy:
    """Single linkage sees a gap between groups of any shape; average linkage, between round ones."""

    def __init__(self, distances: np.ndarray) -> None:
        self._distances, self._size = distances, len(distances)
        links = squareform(distances.clip(0), checks=False)
        self._links = linkage(links, "single") if len(links) else np.empty((0, 4))
        self._averages = linkage(links, "average") if len(links) else self._links
        self._rounding = 1e-5 * self._links[:, 2].max(initial=0)
        self._heights = self._links[:, 2].clip(self._rounding)

    def clear_groups(self, count: int) -> np.ndarray | None:
        """Each series' group (size,), if there are that many, and each stands clearly apart."""
        made = self._size - count  # links
        if count > 1 and made:
            nodes, gaps = self._links[made:, :2].astype(int).ravel(), self._heights[made:].repeat(2)
            nodes, gaps = (one[nodes < self._size + made] for one in (nodes, gaps))
            if (gaps <= _CLEAR * np.r_[np.zeros(self._size), self._heights][nodes]).any():
                return self._round_groups(count)
            # One or two series are often apart by chance, so their gap must be wider than any group.
            groups, sizes = self._cut(count), np.r_[np.ones(self._size), self._links[:, 3]][nodes]
            if gaps[sizes < _FEWEST].min(initial=np.inf) <= self._distances[groups[:, None] == groups].max():
                return self._round_groups(count)
        return self._cut(count)

    def _round_groups(self, count: int) -> np.ndarray | None:
        groups = fcluster(self._averages, count, "maxclust").astype(int) - 1
        if np.bincount(groups, minlength=count).min() < _FEWEST:
            return None
        least = silhouettes(self._distances, groups, groups, np.ones(self._size, bool)).min()
        return groups if least > _CLEAR_SILHOUETTE else None

    def small_groups(self, count: int) -> np.ndarray:
        """The clear groups (size,) that are far under a cluster's mean size, among fewer. −1 is the rest."""
        for fewer in range(min(count - 1, _MOST_CLEAR), 1, -1):
            if (groups := self.clear_groups(fewer)) is not None:
                sizes = np.bincount(groups)
                is_small = (sizes >= _FEWEST) & (2 * count * sizes < self._size)
                return np.where(is_small, is_small.cumsum() - 1, -1)[groups]
        return np.full(self._size, -1)

    def without_repeats(self, fewest: int) -> np.ndarray:
        """One of each series that is repeated: exactly, or so nearly that `fewest` are left."""
        jumps = 1 + np.flatnonzero(self._heights[1:] > _REPEAT * self._heights[:-1])
        exact = int(np.count_nonzero(self._heights <= self._rounding))
        made = max([exact, *jumps[jumps <= self._size - fewest].tolist()])
        return np.sort(np.unique(self._cut(self._size - made), return_index=True)[1])

    def _cut(self, count: int) -> np.ndarray:
        if not len(self._links):
            return np.zeros(1, int)
        height = self._heights[self._size - count - 1] if count < self._size else self._rounding
        return fcluster(self._links, height, "distance").astype(int) - 1
