"""What the rest of the package asks of a matcher. Past `validate`, it takes only clean series."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from typing_extensions import TypeAliasType

from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.warps import DtwPath
from timepoint.checks import check_count
from timepoint.dtw import engine
from timepoint.dtw.pair import pair_distance
from timepoint.dtw.problem import Recurrence, Sequences
from timepoint.inputs import validation
from timepoint.inputs.types import CleanSeries, CollectionLike, Features, SeriesLike

if TYPE_CHECKING:
    import torch

Device = TypeAliasType("Device", "str | torch.device")


class MatcherCore(ABC):
    """Encodes series as the sequences that DTW runs on, and searches among those."""

    def __init__(self, recurrence: Recurrence, device: Device, threads: int | None) -> None:
        if threads is not None:
            check_count("threads", threads)
        self.recurrence, self.device, self.threads = recurrence, str(device), threads
        if self.device != "cpu":
            _torch_backend().check_device(self.device)

    @property
    @abstractmethod
    def alignment_settings(self) -> AlignmentSettings:
        """How the aligner and `find` describe series for this matcher."""

    def validate(self, named: Mapping[str, SeriesLike], stamped: Container[str] = ()) -> list[CleanSeries]:
        """Clean series, which keep only those stored features that this matcher can use."""
        return self._with_own_features([validation.validate(named, self._can_use, stamped)])[0]

    def validate_collections(self, named: Mapping[str, CollectionLike]) -> list[list[CleanSeries]]:
        return self._with_own_features(validation.validate_collections(named, self._can_use))

    @abstractmethod
    def encode(self, series: list[CleanSeries]) -> Sequences:
        """Their samples, or their descriptors."""

    @abstractmethod
    def path(
        self, x: CleanSeries, y: CleanSeries, overlap: tuple[slice, slice] | None, ties: np.ndarray
    ) -> DtwPath:
        """The DTW path between the whole of both, or between the parts that overlap, through any ties."""

    @abstractmethod
    def average(self, series: list[CleanSeries], length: int) -> np.ndarray:
        """(channels, length)."""

    @abstractmethod
    def shape_filter(self, pattern: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """What takes the level and scale out of a pattern (channels, length), and out of its candidates."""

    def encode_groups(self, groups: list[list[CleanSeries]]) -> list[Sequences]:
        return [self.encode(group) for group in groups]

    def on_one_thread(self) -> Self:
        alone = copy.copy(self)
        alone.threads = 1
        return alone

    def distance(self, pair: Sequences) -> float:
        if self.device != "cpu":
            return float(self.pairwise(pair.span(0, 1), pair.span(1, 2))[0, 0])
        return self.recurrence.scaled(pair_distance(pair[0], pair[1], self.recurrence), pair)

    def pairwise(self, queries: Sequences, references: Sequences | None = None) -> np.ndarray:
        if self.device == "cpu":
            return engine.pairwise(queries, references, self.recurrence, self.threads)
        distances = _torch_backend().pairwise(queries, references, self.recurrence, self.device)
        return engine.scaled(distances, queries, references, self.recurrence, self.threads)

    def nearest(self, queries: Sequences, references: Sequences, k: int) -> engine.Neighbours:
        if self.device == "cpu":
            return engine.nearest(queries, references, k, self.recurrence, self.threads)
        return engine.nearest_by_chunks(self.pairwise, queries, references, k)

    def search(self, queries: list[CleanSeries], references: list[CleanSeries], k: int) -> engine.Neighbours:
        first, second = self.encode_groups([queries, references])
        return self.nearest(first, second, k)

    def nearest_in_kept(self, Q: CollectionLike, X: CollectionLike, k: int) -> engine.Neighbours | None:
        """The nearest, if an earlier `search` has left X packed."""
        return None

    def shape_distance(self, pattern: np.ndarray) -> Callable[[list[np.ndarray]], np.ndarray]:
        """A function from series (channels, length) to a pattern's distances, at any level and scale."""
        # SoftDTW's own values fall with the length, so series of different lengths need its divergence.
        judge, shape_of = copy.copy(self), self.shape_filter(pattern)
        judge.recurrence = replace(self.recurrence, divergence=self.recurrence.gamma is not None)
        query = self.encode([CleanSeries(shape_of(pattern))])
        return lambda parts: judge.pairwise(query, self.encode([CleanSeries(shape_of(p)) for p in parts]))[0]

    def _can_use(self, features: Features) -> bool:
        return True

    def _with_own_features(self, groups: list[list[CleanSeries]]) -> list[list[CleanSeries]]:
        return groups


def _torch_backend() -> Any:
    from timepoint.dtw import torch_backend  # raw DTW on the CPU does not load torch

    return torch_backend
