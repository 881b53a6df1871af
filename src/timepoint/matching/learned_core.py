"""The core of `TimePoint`, whose sequences are a network's descriptors at its keypoints."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, Self

import numpy as np

from timepoint.alignment.pipeline import check_size
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.ties import among
from timepoint.alignment.warps import DtwPath
from timepoint.checks import check_count, warn_caller
from timepoint.dtw import engine
from timepoint.dtw.long_path import find_path, path_through
from timepoint.dtw.problem import Recurrence, Sequences
from timepoint.inputs.types import CleanSeries, CollectionLike, Features
from timepoint.matching import kept_features
from timepoint.matching.core import Device, MatcherCore
from timepoint.matching.extractor import Extractor
from timepoint.matching.upgrade import is_made_by
from timepoint.mining.consensus import consensus
from timepoint.mining.subsequence_search import detrender
from timepoint.network.settings import InferenceSettings, LengthRule
from timepoint.network.weights import Weights, load_weights

_MOST_SHRINK_TO_ALIGN = 2


class LearnedCore(MatcherCore):
    def __init__(self, weights: Weights, recurrence: Recurrence, device: Device, threads: int | None) -> None:
        super().__init__(replace(recurrence, profile=weights.settings.profile), device, threads)
        self.weights = weights
        self.extractor = self._extractor_with(weights.settings)
        self._makers: dict[str, str] = {}  # the predecessor that made features, by their fingerprint

    @property
    def alignment_settings(self) -> AlignmentSettings:
        window, penalty, weights = self.recurrence.window, self.recurrence.penalty, self.weights
        describe, mixes_channels = self.extractor.describe, weights.snapshot.channels is not None
        return AlignmentSettings(
            describe, window, penalty, self.threads, weights.settings.weighing, weights.heads, mixes_channels
        )

    def encode(self, series: list[CleanSeries]) -> Sequences:
        if any(one.features for one in series):
            return self._packed(self.extractor.features(series))
        return self.extractor.encode([one.values for one in series]).descriptors

    def encode_groups(self, groups: list[list[CleanSeries]]) -> list[Sequences]:
        if len(groups) != 2 or any(one.features for one in chain(*groups)):
            return super().encode_groups(groups)
        both = self.encode(groups[0] + groups[1])  # so that the threads start and wait only once
        return [both.span(0, len(groups[0])), both.span(len(groups[0]), len(both))]

    def search(self, queries: list[CleanSeries], references: list[CleanSeries], k: int) -> engine.Neighbours:
        if self.device != "cpu" or not kept_features.is_worth_keeping(references):
            return super().search(queries, references, k)
        prepared = engine.prepared(self.encode(references), self.recurrence, self.threads)
        kept_features.keep(references, self._purpose, prepared)
        return engine.nearest(self.encode(queries), prepared, k, self.recurrence, self.threads)

    def nearest_in_kept(self, Q: CollectionLike, X: Any, k: int) -> engine.Neighbours | None:
        if (prepared := kept_features.recalled(X, self._purpose)) is None:
            return None
        # All have the same channels, so the first shows whether the queries' fit them.
        queries, (first,) = self.validate_collections({"Q": Q, "X": X[:1]})
        if first.features is None:
            return None
        check_count(f"k, for {len(X)} references,", k, 1, len(X))
        return engine.nearest(self.encode(queries), prepared, int(k), self.recurrence, self.threads)

    @property
    def _purpose(self) -> Hashable:
        """All that packed features depend on."""
        recurrence = self.recurrence
        return self.extractor.fingerprint, self.device, recurrence.cost, recurrence.gamma is None

    def path(
        self, x: CleanSeries, y: CleanSeries, overlap: tuple[slice, slice] | None, ties: np.ndarray
    ) -> DtwPath:
        check_size(x.values, y.values)
        rows, columns = overlap or (slice(0, x.values.shape[1]), slice(0, y.values.shape[1]))
        pair = [x.with_values(x.values[:, rows]), y.with_values(y.values[:, columns])]
        a, b = self.extractor.features(pair)
        ties = np.rint(ties).astype(np.int64) - [rows.start, columns.start]
        matches, distance = self._matches(a, b, ties)
        distance = self.recurrence.scaled(distance, self._packed([a, b]))
        lengths, rule = [one.values.shape[1] for one in pair], self.weights.settings.length
        if any(rule.working_length(length) * _MOST_SHRINK_TO_ALIGN < length for length in lengths):
            a, b = (self._at_native_length.features([CleanSeries(one.values)])[0] for one in pair)
            matches, _ = self._matches(a, b, ties)
        return DtwPath(matches, distance, rows, columns)

    def _matches(self, a: Features, b: Features, ties: np.ndarray) -> tuple[np.ndarray, float]:
        """The path joins the keypoints nearest to each tie. The tie replaces matches that cross it."""
        sides = zip((a.keypoints, b.keypoints), ties.T, strict=True)
        cells = np.column_stack([np.searchsorted((own[1:] + own[:-1]) / 2, tied) for own, tied in sides])
        search = partial(find_path, threads=self.threads)
        steps, distance = path_through(a.descriptors, b.descriptors, cells, self.recurrence, search)
        matches = np.column_stack([a.keypoints[steps[:, 0]], b.keypoints[steps[:, 1]]])
        return among(matches, ties), distance

    def average(self, series: list[CleanSeries], length: int) -> np.ndarray:
        def pairwise(candidates: list[np.ndarray]) -> np.ndarray:
            return self.pairwise(self.extractor.encode(candidates).descriptors)

        signals = [Signal(one.values, one.recorded) for one in series]
        return consensus(signals, length, self.alignment_settings, pairwise)

    def shape_filter(self, pattern: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return detrender(pattern)  # the extractor normalises

    def on_one_thread(self) -> Self:
        return type(self)(self.weights, self.recurrence, self.device, 1)

    def _with_own_features(self, groups: list[list[CleanSeries]]) -> list[list[CleanSeries]]:
        """Features of the weights' predecessors give way to their series. Any other weights' are an error."""
        outdated: list[str] = []
        for group in groups:
            for index, one in enumerate(group):
                if one.features is not None and not self._can_use(one.features):
                    if not self._is_own(one.features):
                        outdated.append(self._maker_of(one.features, index))
                    group[index] = replace(one, features=None)
        if outdated:
            makers = sorted(set(outdated))
            warn_caller(
                f"{len(outdated):,} stored features of {' and '.join(makers)} were encoded again from their "
                f"series: store extract_many's result to do that once, or load {makers[-1]!r}"
            )
        return groups

    def _can_use(self, features: Features) -> bool:
        """Whether they are this matcher's own, and have any global descriptor that its distance needs."""
        size = 2 * self._descriptions(features) * sum(self.weights.snapshot.architecture["widths"])
        has_global = features.profile is not None and len(features.profile) == size
        return self._is_own(features) and (has_global or not self.recurrence.profile)

    def _is_own(self, features: Features) -> bool:
        dim = self._descriptions(features) * self.extractor.descriptor_dim
        return features.fingerprint == self.extractor.fingerprint and features.descriptors.shape[1] == dim

    def _descriptions(self, features: Features) -> int:
        return self.extractor.descriptions_of(len(features.series))

    def _maker_of(self, features: Features, index: int) -> str:
        for name in self.weights.predecessors:
            if features.fingerprint not in self._makers:
                weights = load_weights(name)
                theirs = Extractor(weights.snapshot, weights.settings, "cpu", self.threads)
                # A predecessor may have this very network. Then only the caller's settings differ.
                ours = self._extractor_with(weights.settings)
                if theirs.fingerprint != ours.fingerprint and is_made_by(features, theirs):
                    self._makers[features.fingerprint] = name
        if features.fingerprint not in self._makers:
            raise ValueError(
                f"the features of series {index} come from other weights or settings: "
                "extract them again from their `series`"
            )
        return self._makers[features.fingerprint]

    @cached_property
    def _at_native_length(self) -> Extractor:
        """For aligning series that the working length would squeeze past recognition."""
        return self._extractor_with(replace(self.weights.settings, length=LengthRule(), profile=0.0))

    def _extractor_with(self, settings: InferenceSettings) -> Extractor:
        if not self.weights.snapshot.is_custom:
            return Extractor(self.weights.snapshot, settings, self.device, self.threads)
        from timepoint.matching.custom_extractor import CustomExtractor  # loads torch

        return CustomExtractor(self.weights.snapshot, settings, self.device, self.threads)

    def _packed(self, features: list[Features]) -> Sequences:
        pooled = np.array([one.profile for one in features], np.float32) if self.recurrence.profile else None
        return Sequences.pack([one.descriptors for one in features], pooled)
