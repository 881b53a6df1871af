"""FAISS's inverted file (IVF) over the sketches, so that a query reads only the lists that are near it.

The folder holds its centroids and each sketch's list, as plain arrays. A list goes into FAISS when a query
first needs it, so opening an index reads nothing.
"""

from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from timepoint.index.keys import on_this_thread

_FEWEST_LISTED = 32_768  # sketches: a scan of fewer is as quick
_MOST_LISTS, _SAMPLES_FOR_A_LIST, _ROUNDS = 1 << 15, 40, 6
_SCANNED = 16  # sketches in the lists that a query reads, for each that it asks for
_ASSIGNED_AT_ONCE = 8192


def list_count(count: int) -> int:
    return min(int(2 * count**0.5), _MOST_LISTS) if count >= _FEWEST_LISTED else 0


def centroids_of(sketches: np.ndarray) -> np.ndarray:
    """(lists, sketch size), by k-means on a sample."""
    lists = list_count(len(sketches))
    sample = np.sort(np.random.default_rng(0).permutation(len(sketches))[: lists * _SAMPLES_FOR_A_LIST])
    with on_this_thread() as library:
        means = library.Kmeans(sketches.shape[1], lists, niter=_ROUNDS, seed=0, min_points_per_centroid=1)
        means.train(sketches[sample])
    return np.ascontiguousarray(means.centroids, "<f4")


def assigned(sketches: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Each sketch's list (count,)."""
    parts = np.array_split(sketches, 1 + len(sketches) // _ASSIGNED_AT_ONCE)
    with on_this_thread() as library:
        return np.concatenate([library.knn(part, centroids, 1)[1][:, 0] for part in parts]).astype("<u2")


class InvertedFile:
    """Without centroids, as in a small index or one of version 1, every sketch is scanned."""

    def __init__(self, sketches: np.ndarray, centroids: np.ndarray, assignments: np.ndarray) -> None:
        self._sketches, self._centroids, self._assignments = sketches, centroids, assignments
        self._is_loaded, self._lock = np.zeros(len(centroids), bool), Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._sketches, self._centroids, self._assignments)

    def nearest(self, sketch: np.ndarray, count: int) -> np.ndarray:
        """The positions (count,) of about the nearest to one sketch (1, size), in rising order."""
        with on_this_thread() as library:
            if not len(self._centroids):
                found = library.knn(sketch, self._sketches, count)[1][0]
                return np.sort(found[found >= 0])
            (members, starts), apart = self._lists, np.square(self._centroids - sketch).sum(axis=1)
            order = apart.argsort()
            probed = order[: 1 + np.diff(starts)[order].cumsum().searchsorted(_SCANNED * count)]
            with self._lock:
                index = self._index
                for number in probed[~self._is_loaded[probed]].tolist():
                    positions = members[starts[number] : starts[number + 1]]
                    codes = self._sketches[positions].view(np.uint8)
                    index.invlists.add_entries(
                        number, len(positions), *map(library.swig_ptr, (positions, codes))
                    )
                    self._is_loaded[number] = True
                index.nprobe = len(probed)
                found = index.search_preassigned(sketch, count, probed[None], apart[probed][None])[1][0]
        return np.sort(found[found >= 0])

    @cached_property
    def _lists(self) -> tuple[np.ndarray, np.ndarray]:
        """All positions in the order of their lists, and where each list starts among them."""
        sizes = np.bincount(self._assignments, minlength=len(self._centroids))
        if len(sizes) > len(self._centroids):
            raise ValueError("the index is damaged: its assignments name a list that it does not have")
        return self._assignments.argsort(kind="stable").astype(np.int64), np.r_[0, sizes.cumsum()]

    @cached_property
    def _index(self) -> Any:
        (lists, size) = self._centroids.shape
        with on_this_thread() as library:
            quantizer = library.IndexFlatL2(size)
            quantizer.add(self._centroids)
            return library.IndexIVFFlat(quantizer, size, lists)
