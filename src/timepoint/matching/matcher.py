"""The interface that raw DTW and TimePoint share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from timepoint.alignment.coarse_to_fine import AlignmentSettings
from timepoint.alignment.result import Alignment
from timepoint.checks import check_count
from timepoint.dtw import engine
from timepoint.dtw.pair import pair_distance
from timepoint.dtw.problem import Recurrence, Sequences
from timepoint.matching.on_dask import Side, job_on
from timepoint.mining.consensus import mean_length
from timepoint.mining.subsequence_search import find_subsequences
from timepoint.series import as_collection, as_collections, as_named_series, members, shaped_like

_LONGEST_AVERAGE = 100_000_000


class Matcher(ABC):
    """DTW over the sequences that a subclass makes of series."""

    def __init__(self, recurrence: Recurrence, device: Any, threads: int | None) -> None:
        if threads is not None:
            check_count("threads", threads)
        self._recurrence, self._device, self._threads = recurrence, str(device), threads
        if self._device != "cpu":
            _torch_backend().check_device(self._device)

    def distance(self, x: Any, y: Any) -> float:
        """The distance between two series, in memory linear in their length."""
        pair = self._pair(x, y)
        if self._device != "cpu":
            return float(self._pairwise(pair.span(0, 1), pair.span(1, 2))[0, 0])
        return self._recurrence.scaled(pair_distance(pair[0], pair[1], self._recurrence), pair)

    @abstractmethod
    def align(self, x: Any, y: Any, *, ends: str = "fixed", times: Any = None) -> Alignment:
        """Where each sample of x goes in y."""

    def pairwise(self, X: Any, Y: Any = None, *, client: Any = None) -> np.ndarray:
        """All distances (len(X), len(Y)). With no Y, X is compared with itself.

        A Dask `client` spreads the work over its cluster.
        """
        first, *others = self._sides({"X": X} if Y is None else {"X": X, "Y": Y})
        if client is not None:
            with job_on(client, self._on_one_thread()) as job:
                return job.pairwise(first, others[0] if others else None)
        return self._pairwise(*self._both(first, others[0]) if others else (self._sequences(*first), None))

    def nearest(self, Q: Any, X: Any, k: int = 1, *, client: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Distances and indices (len(Q), k) of each query's nearest series in X.

        The nearest comes first, and ties go to the lowest index. The result is exact.
        A Dask `client` spreads the work over its cluster.
        """
        X = members(X, "X")
        check_count(f"k, for {len(X)} references,", k, 1, len(X))
        queries, references = self._sides({"Q": Q, "X": X})
        if client is not None:
            with job_on(client, self._on_one_thread()) as job:
                return job.nearest(queries, references, int(k))
        return self._nearest(*self._both(queries, references), int(k))

    def find(
        self, pattern: Any, recording: Any, k: int | None = 5, max_distance: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where a pattern occurs in a recording: distances (found,) and spans (found, 2), the nearest first.

        A span is `[start, stop)`, and no two overlap. A place may be half to twice the pattern's length,
        at any level and scale.

        Args:
            k: The most places to give. With None, all within `max_distance`.
            max_distance: Farther places are left out.
        """
        # SoftDTW's own values fall with the length, so places of different lengths need its divergence.
        judge = copy.copy(self)
        judge._recurrence = replace(self._recurrence, divergence=self._recurrence.gamma is not None)
        return find_subsequences(pattern, recording, k, max_distance, self._search, judge._measure)

    def average(self, X: Any, length: int | None = None) -> np.ndarray:
        """The typical series of a collection, in its units and layout, and by default of its mean length."""
        X = members(X, "X")
        if length is not None:
            check_count("length", length, 1, _LONGEST_AVERAGE)
        cleaned = as_collection(X, "X")
        return shaped_like(self._average(X, cleaned, int(length or mean_length(cleaned))), X[0])

    @property
    @abstractmethod
    def _search(self) -> AlignmentSettings:
        """How this matcher describes series for an alignment."""

    @abstractmethod
    def _measure(self, pattern: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
        """A pattern's distances (places,) to clean series, whatever their level and scale."""

    @abstractmethod
    def _average(self, given: Any, cleaned: list[np.ndarray], length: int) -> np.ndarray:
        """(channels, length)."""

    @abstractmethod
    def _sequences(self, given: Any, cleaned: list[np.ndarray]) -> Sequences:
        """What DTW runs on, from a collection's members as given and as cleaned."""

    def _both(self, first: Side, second: Side) -> tuple[Sequences, Sequences]:
        return self._sequences(*first), self._sequences(*second)

    def _accepted(self, groups: list[Any]) -> list[Any]:
        """The members of one call's collections, checked for what only this matcher can judge."""
        return groups

    def _pair(self, x: Any, y: Any) -> Sequences:
        ((x, y),) = self._accepted([[x, y]])
        return self._sequences([x, y], as_named_series({"x": x, "y": y}))

    def _on_one_thread(self) -> Self:
        alone = copy.copy(self)
        alone._threads = 1
        return alone

    def _sides(self, named: dict[str, Any]) -> list[Side]:
        groups = self._accepted([members(collection, name) for name, collection in named.items()])
        return list(zip(groups, as_collections(dict(zip(named, groups, strict=True))), strict=True))

    def _nearest(self, queries: Sequences, references: Sequences, k: int) -> engine.Neighbours:
        if self._device == "cpu":
            return engine.nearest(queries, references, k, self._recurrence, self._threads)
        return engine.nearest_by_chunks(
            lambda part: self._pairwise(part, references), queries, len(references), k
        )

    def _pairwise(self, queries: Sequences, references: Sequences | None) -> np.ndarray:
        if self._device == "cpu":
            return engine.pairwise(queries, references, self._recurrence, self._threads)
        distances = _torch_backend().pairwise(queries, references, self._recurrence, self._device)
        return engine.scaled(distances, queries, references, self._recurrence, self._threads)


def _torch_backend() -> Any:
    from timepoint.dtw import torch_backend  # raw DTW on the CPU does not load torch

    return torch_backend
