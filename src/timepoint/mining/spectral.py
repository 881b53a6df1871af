"""Spectral clustering on locally scaled affinities (Zelnik-Manor and Perona, 2004), from distances alone.

Any one scale and number of eigenvectors is often unlucky, so many are tried. Those that best keep near
neighbours together then vote.
"""

import warnings

import numpy as np
from scipy.linalg import eigh
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

_SPARE_VECTORS = range(7)  # the leading ones often follow a nuisance, such as phase
_CLEAR_GAP = 0.15  # groups with this share of the next cut's cost need no spare vectors
_STARTS, _CONSENSUS_RESTARTS = 2, 10
_VOTERS, _TOLERANCE = 14, 0.02  # a vote counts less by e for each such fall in modularity
_REACH = 2.0  # in ranks, of the neighbours that judge a clustering


class Affinity:
    """How near any series is to each landmark, at the scale of both."""

    def __init__(self, distances: np.ndarray, neighbour: int, sharpness: float) -> None:
        self._neighbour, self._sharpness = min(max(neighbour, 1), len(distances) - 1), sharpness
        self._least_scale = 1e-3 * np.median(distances[distances > 0]) if distances.any() else 1.0
        self._scales = self._scales_of(distances)

    def logarithm(self, distances: np.ndarray) -> np.ndarray:
        """From distances (series, landmarks)."""
        return -self._sharpness * np.square(distances) / np.outer(self._scales_of(distances), self._scales)

    def _scales_of(self, distances: np.ndarray) -> np.ndarray:
        return np.partition(distances, self._neighbour, axis=1)[:, self._neighbour].clip(self._least_scale)


class SpectralClusters:
    """Clusters of some landmarks, to which any series can be assigned by its distances to them."""

    def __init__(self, distances: np.ndarray, count: int, rng: np.random.RandomState) -> None:
        """From the landmarks' own distances (landmarks, landmarks)."""
        members = len(distances) // count
        # Which neighbour's distance is a series' own scale, and how sharply the affinity falls past it.
        scales = (3, 1), (min(members - 1, 7), 1), (max(members // 2, 2), 2)
        self._views = [_View(distances, Affinity(distances, *scale), count, rng) for scale in scales]
        self._views = [view for view in self._views[1:] if view.is_clear] or self._views
        graph = neighbour_graph(distances, _REACH)
        scores = np.array([modularity(graph, labels) for labels in self._candidates(distances)])
        self._count, self._voters = count, np.argsort(scores, kind="stable")[-_VOTERS:]
        self._weights = np.exp((scores[self._voters] - scores.max()) / _TOLERANCE / 2).repeat(count)
        self._consensus = _k_means(self._votes(distances), count, _CONSENSUS_RESTARTS, rng)

    def labels_of(self, distances: np.ndarray) -> np.ndarray:
        """(series,), from distances (series, landmarks)."""
        return _nearest(self._votes(distances), self._consensus)

    def _votes(self, distances: np.ndarray) -> np.ndarray:
        votes = [np.eye(self._count)[own] for own in self._candidates(distances)[self._voters]]
        return np.hstack(votes) * self._weights

    def _candidates(self, distances: np.ndarray) -> np.ndarray:
        return np.vstack([view.labels_of(distances) for view in self._views])


def neighbour_graph(distances: np.ndarray, reach: float) -> np.ndarray:
    """Weights (n, n) that sum to 1, and fall with the rank that each of two series gives the other."""
    ranks = distances.argsort(axis=1, kind="stable").argsort(axis=1).astype(np.float32)
    graph = np.exp(-np.sqrt(ranks * ranks.T).clip(max=30 * reach) / reach)
    np.fill_diagonal(graph, 1e-12)
    return graph / graph.sum()


def modularity(graph: np.ndarray, labels: np.ndarray) -> float:
    """The share of the weight that stays within clusters, less what chance would keep (Newman, 2004)."""
    members = np.eye(labels.max() + 1, dtype=graph.dtype)[labels]
    between = members.T @ graph @ members
    return float(np.trace(between) - np.square(between.sum(axis=0)).sum())


class _View:
    """One affinity's eigenvectors, and k-means on more and more of them."""

    def __init__(
        self, distances: np.ndarray, affinity: Affinity, count: int, rng: np.random.RandomState
    ) -> None:
        matrix, size = np.exp(affinity.logarithm(distances)), len(distances)
        roots = np.sqrt(matrix.sum(axis=1, keepdims=True))
        leading = max(0, size - count - _SPARE_VECTORS[-1]), size - 1
        self._affinity, self._count = affinity, count
        values, vectors = eigh(matrix / roots / roots.T, subset_by_index=leading)
        self.is_clear = len(values) > count and 1 - values[-count] + 1e-12 < _CLEAR_GAP * (
            1 - values[-count - 1]
        )
        self._vectors = (vectors[:, -count:] if self.is_clear else vectors) / roots
        self._centres = [
            [_k_means(places, count, 1, rng) for _ in range(_STARTS)] for places in self._embedded(distances)
        ]

    def labels_of(self, distances: np.ndarray) -> list[np.ndarray]:
        """By each k-means."""
        found = zip(self._embedded(distances), self._centres, strict=True)
        return [_nearest(places, centres) for places, starts in found for centres in starts]

    def _embedded(self, distances: np.ndarray) -> list[np.ndarray]:
        """A series lies at the weighted mean of its neighbours, whether it is a landmark or new."""
        weights = self._affinity.logarithm(distances)
        places = np.exp(weights - weights.max(axis=1, keepdims=True)) @ self._vectors
        parts = (places[:, -self._count - spare :] for spare in _SPARE_VECTORS)
        return [part / np.linalg.norm(part, axis=1, keepdims=True).clip(1e-300) for part in parts]


def _k_means(places: np.ndarray, count: int, restarts: int, rng: np.random.RandomState) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # fewer distinct series
        return KMeans(count, n_init=restarts, random_state=rng).fit(places).cluster_centers_


def _nearest(places: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return (np.square(centres).sum(axis=1) - 2 * places @ centres.T).argmin(axis=1)
