"""Spectral clustering on a locally scaled affinity (Zelnik-Manor and Perona, 2004), from distances alone."""

import warnings

import numpy as np
from scipy.linalg import eigh
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

_NEIGHBOUR = 7  # the distance to this one is a series' own scale
_SHARPNESS = 2.0
_SPARE_VECTORS = 2  # the leading ones often follow a nuisance, such as phase, and the classes come next
_CLEAR_GAP = 0.1  # groups with this share of the next cut's cost need no spare vectors
_RESTARTS = 10


class SpectralClusters:
    """Clusters of some landmarks, to which any series can be assigned by its distances to them."""

    def __init__(self, distances: np.ndarray, count: int, rng: np.random.RandomState) -> None:
        """From the landmarks' own distances (landmarks, landmarks)."""
        size = len(distances)
        # Copies of a series would give it a scale of zero.
        self._least_scale = 1e-3 * np.median(distances[distances > 0]) if distances.any() else 1.0
        self._neighbour = int(np.clip(size // count - 1, min(1, size - 1), _NEIGHBOUR))
        self._scales = self._scales_of(distances)
        affinity = np.exp(self._log_affinity(distances))
        roots = np.sqrt(affinity.sum(axis=1, keepdims=True))
        leading = max(0, size - count - _SPARE_VECTORS), size - 1
        values, vectors = eigh(affinity / roots / roots.T, subset_by_index=leading)
        if len(values) > count and 1 - values[-count] < _CLEAR_GAP * (1 - values[-count - 1]):
            vectors = vectors[:, -count:]
        self._vectors = vectors / roots
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # fewer distinct series
            means = KMeans(count, n_init=_RESTARTS, random_state=rng).fit(self._embedded(distances))
        self._centres = means.cluster_centers_

    def remoteness(self, distances: np.ndarray) -> np.ndarray:
        """From distances (series, landmarks): how far each series is from each cluster (series, count)."""
        return np.square(self._centres).sum(axis=1) - 2 * self._embedded(distances) @ self._centres.T

    def _scales_of(self, distances: np.ndarray) -> np.ndarray:
        return np.partition(distances, self._neighbour, axis=1)[:, self._neighbour].clip(self._least_scale)

    def _log_affinity(self, distances: np.ndarray) -> np.ndarray:
        return -_SHARPNESS * distances / np.sqrt(np.outer(self._scales_of(distances), self._scales))

    def _embedded(self, distances: np.ndarray) -> np.ndarray:
        """A series lies at the weighted mean of its neighbours, whether it is a landmark or new."""
        weights = self._log_affinity(distances)
        places = np.exp(weights - weights.max(axis=1, keepdims=True)) @ self._vectors
        return places / np.linalg.norm(places, axis=1, keepdims=True).clip(1e-300)
