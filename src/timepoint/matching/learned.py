"""DTW on learned keypoints and descriptors."""

import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from timepoint.alignment.aligner import Path, align, check_size
from timepoint.alignment.coarse_to_fine import AlignmentSettings
from timepoint.alignment.result import Alignment
from timepoint.alignment.signal import Signal
from timepoint.checks import check_choice
from timepoint.dtw.long_path import find_path
from timepoint.dtw.problem import COSINE, EUCLIDEAN, Recurrence, Sequences
from timepoint.matching.extractor import Extractor
from timepoint.matching.features import Features
from timepoint.matching.matcher import Matcher
from timepoint.matching.on_dask import Side
from timepoint.matching.upgrade import is_made_by
from timepoint.mining.consensus import consensus
from timepoint.mining.subsequence_search import without_trends
from timepoint.network.settings import InferenceSettings, LengthRule
from timepoint.network.snapshot import Snapshot
from timepoint.network.weights import Weights, load_weights, save_weights
from timepoint.series import as_collection, as_series, laid_out, members, recorded_samples
from timepoint.storage.atomic import PathLike
from timepoint.tables.frames import NamedSeries
from timepoint.tables.matching import channel_names

if TYPE_CHECKING:
    from torch import nn

_MOST_SHRINK_TO_ALIGN = 2
_COSTS = {"cosine": COSINE, "euclidean": EUCLIDEAN}


class TimePoint(Matcher):
    """DTW on a network's descriptors at its keypoints. Series are z-normalised first.

    Args:
        network: A `timepoint.network.Network`, or a custom one, which runs in torch. It is copied, so later
            training does not change the matcher.
        ratio: Keypoints as a share of the working length.
        threshold: The least score of a keypoint. Without a ratio, every peak that reaches it is kept.
        nms: How peaks are picked: "sliding", "block", "spread" or "none". "density" puts points closer
            together where scores are high, and "even" spaces them evenly.
        length: A fixed working length, or "native".
        cost: "cosine" (1 − cos) or "euclidean", between two descriptors.
        window: Radius of the band, as a share of the smaller number of keypoints.
        penalty, gamma, divergence, device, threads: As for `DTW`.

    Where `ratio`, `threshold`, `nms` and `length` are None, the weights' own settings hold. A bare
    network has ratio 0.2, sliding NMS and the native length.
    """

    def __init__(
        self,
        network: "nn.Module | Weights",
        *,
        ratio: float | None = None,
        threshold: float | None = None,
        nms: str | None = None,
        length: int | str | None = None,
        cost: str = "cosine",
        window: float | None = None,
        penalty: float = 0.0,
        gamma: float | None = None,
        divergence: bool = False,
        device: Any = "cpu",
        threads: int | None = None,
    ) -> None:
        check_choice("cost", cost, _COSTS)
        weights = network if isinstance(network, Weights) else _bare(network)
        settings = weights.settings.override(ratio=ratio, threshold=threshold, nms=nms, length=length)
        recurrence = Recurrence(_COSTS[cost], window, penalty, gamma, divergence, settings.profile)
        super().__init__(recurrence, device, threads)
        self._weights = replace(weights, settings=settings)
        self._extractor = self._extractor_with(settings, threads)
        self._is_outdated: dict[str, bool] = {}  # by the fingerprint of features

    @cached_property
    def network(self) -> Any:
        """The matcher's frozen copy of the network. Asking for it loads torch."""
        return self._extractor.snapshot.to_network().requires_grad_(False)

    @property
    def fingerprint(self) -> str:
        """A digest of the weights and the extraction settings. Features carry it too."""
        return self._extractor.fingerprint

    def save(self, path: PathLike) -> None:
        """Write the weights to a `.safetensors` file, atomically, for `timepoint.load`.

        The file keeps this matcher's `ratio`, `threshold`, `nms` and `length`. It does not keep the options
        of DTW, such as `window`.

        Args:
            path: The file to write.

        Example:
            >>> timepoint.load(ratio=0.2).save("dense.safetensors")
            >>> matcher = timepoint.load("dense.safetensors")
        """
        save_weights(path, self._weights)

    def extract(self, x: Any) -> Features:
        """One series' keypoints, scores and descriptors."""
        ((x,),) = self._accepted([[laid_out(x, "x")]])
        return self._features([x], [as_series(x, "x")], channel_names([x]))[0]

    def extract_many(self, X: Any) -> list[Features]:
        """Features of every series in a collection."""
        X = members(X, "X")
        if not _is_plain_array(X):
            (X,) = self._accepted([[laid_out(one, f"series {n} of X") for n, one in enumerate(X)]])
        return self._features(X, as_collection(X, "X"), channel_names(X))

    def embed(self, X: Any) -> np.ndarray:
        """One float32 vector for each series (n, E), for linear models and clustering.

        E depends only on the network and the number of channels, and a row only on its own series.
        """
        return self._extractor.embed(as_collection(X, "X"))

    def align(
        self, x: Any, y: Any, *, refine: bool = True, ends: str = "fixed", times: Any = None
    ) -> Alignment:
        """Where each sample of x goes in y, in time and memory linear in their length.

        Args:
            refine: If False, the warp runs through the sparse path between keypoints, which is `matches`.
            ends: "fixed" joins both starts and both ends. With "free", either may start or stop first.
            times: The stamps of x and of y. Either may be None.
        """
        ((x, y),) = self._accepted([[x, y]])
        trace = partial(self._sparse_path, (x, y))
        return align(x, y, self._search, trace, ends=ends, times=times, refine=refine)

    @property
    def _search(self) -> AlignmentSettings:
        extractor, recurrence = self._extractor, self._recurrence
        weighing = extractor.settings.weighing
        return AlignmentSettings(
            extractor.describe, recurrence.window, recurrence.penalty, self._threads, weighing
        )

    def _measure(self, pattern: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
        pattern, *places = without_trends(pattern, places)
        return self.pairwise([pattern], places)[0]

    def _average(self, given: Any, cleaned: list[np.ndarray], length: int) -> np.ndarray:
        pairs = zip(cleaned, map(recorded_samples, given), strict=True)
        signals = [Signal(series, recorded).part(0, series.shape[1]) for series, recorded in pairs]
        return consensus(signals, length, self._search, self.pairwise)

    def _on_one_thread(self) -> Self:
        alone = super()._on_one_thread()
        alone._extractor = self._extractor_with(self._weights.settings, 1)
        for cached in ("network", "_unsqueezed"):  # a torch module would make every worker load torch
            vars(alone).pop(cached, None)
        return alone

    def _sparse_path(
        self, given: tuple[Any, Any], x: np.ndarray, y: np.ndarray, rows: slice, columns: slice
    ) -> Path:
        check_size(x, y)
        pair = [x[:, rows], y[:, columns]]
        # Stored features describe the whole series, as it was sampled.
        usable = [
            member if isinstance(member, Features) and np.array_equal(member.series, series) else None
            for member, series in zip(given, pair, strict=True)
        ]
        a, b = self._features(usable, pair)
        path, distance = find_path(a.descriptors, b.descriptors, self._recurrence, self._threads)
        distance = self._recurrence.scaled(distance, self._packed([a, b]))
        if any(
            self._extractor.settings.length.working_length(series.shape[1]) * _MOST_SHRINK_TO_ALIGN
            < series.shape[1]
            for series in pair
        ):
            a, b = (self._unsqueezed.features([series])[0] for series in pair)
            path, _ = find_path(a.descriptors, b.descriptors, self._recurrence, self._threads)
        return Path(
            np.column_stack([a.keypoints[path[:, 0]], b.keypoints[path[:, 1]]]), distance, rows, columns
        )

    @cached_property
    def _unsqueezed(self) -> Extractor:
        """For aligning series that the working length would squeeze past recognition."""
        settings = replace(self._extractor.settings, length=LengthRule(), profile=0.0)
        return self._extractor_with(settings, self._threads)

    def _extractor_with(self, settings: InferenceSettings, threads: int | None) -> Extractor:
        if not self._weights.snapshot.is_custom:
            return Extractor(self._weights.snapshot, settings, self._device, threads)
        from timepoint.matching.custom_extractor import CustomExtractor  # loads torch

        return CustomExtractor(self._weights.snapshot, settings, self._device, threads)

    def _features(
        self, given: Any, cleaned: list[np.ndarray], channels: tuple[str, ...] | None = None
    ) -> list[Features]:
        """Features for every member, encoding only those that are not features already."""
        plain = [
            series for member, series in zip(given, cleaned, strict=True) if not isinstance(member, Features)
        ]
        encoded = iter(self._extractor.features(plain, channels) if plain else ())
        return [member if isinstance(member, Features) else next(encoded) for member in given]

    def _accepted(self, groups: list[Any]) -> list[Any]:
        """Features must be this matcher's own. Those of its weights' predecessor give way to their series."""
        outdated = 0

        def accepted(member: Any, index: int) -> Any:
            nonlocal outdated
            if not isinstance(member, Features):
                return member
            dim = len(member.series) * self._extractor.descriptor_dim
            if member.fingerprint == self.fingerprint and member.descriptors.shape[1] == dim:
                size = 2 * len(member.series) * sum(self._extractor.snapshot.architecture["widths"])
                if not self._recurrence.profile or (
                    member.profile is not None and len(member.profile) == size
                ):
                    return member
            elif self._is_of_predecessor(member):
                outdated += 1
            else:
                raise ValueError(
                    f"the features of series {index} come from other weights or settings: "
                    "extract them again from their `series`"
                )
            return NamedSeries(member.series, member.channels)

        groups = [
            group if _is_plain_array(group) else [accepted(one, n) for n, one in enumerate(group)]
            for group in groups
        ]
        if outdated:
            former = self._weights.predecessor
            warnings.warn(
                f"{outdated:,} stored features of {former} were encoded again from their series: "
                f"store extract_many's result to do that once, or load {former!r}",
                stacklevel=3,
            )
        return groups

    def _is_of_predecessor(self, features: Features) -> bool:
        if self._weights.predecessor is not None and features.fingerprint not in self._is_outdated:
            weights = load_weights(self._weights.predecessor)
            former = Extractor(weights.snapshot, weights.settings, "cpu", self._threads)
            self._is_outdated[features.fingerprint] = is_made_by(features, former)
        return self._is_outdated.get(features.fingerprint, False)

    def _sequences(self, given: Any, cleaned: list[np.ndarray]) -> Sequences:
        if _has_features(given):
            return self._packed(self._features(given, cleaned))
        return self._extractor.encode(cleaned).descriptors

    def _both(self, first: Side, second: Side) -> tuple[Sequences, Sequences]:
        if _has_features(first[0]) or _has_features(second[0]):
            return super()._both(first, second)
        both = self._extractor.encode([*first[1], *second[1]]).descriptors  # threads then start and wait once
        return both.span(0, len(first[1])), both.span(len(first[1]), len(both))

    def _packed(self, features: list[Features]) -> Sequences:
        profiles = (
            np.array([one.profile for one in features], np.float32) if self._recurrence.profile else None
        )
        return Sequences.pack([one.descriptors for one in features], profiles)


def weights_of(matcher: TimePoint) -> Weights:
    """With the settings that are in force."""
    return matcher._weights


def with_weights(matcher: TimePoint, weights: Weights) -> TimePoint:
    """A matcher with the same options of DTW, device and threads, and other weights."""
    other = TimePoint(weights, device=matcher._device, threads=matcher._threads)
    other._recurrence = replace(matcher._recurrence, profile=weights.settings.profile)
    return other


def _bare(network: Any) -> Weights:
    from torch import nn

    if not isinstance(network, nn.Module):
        raise TypeError(
            f"TimePoint takes a Network or another torch module, not {type(network).__name__}; "
            "timepoint.load opens files"
        )
    return Weights(Snapshot.of(network), InferenceSettings())


def _has_features(collection: Any) -> bool:
    return not _is_plain_array(collection) and any(isinstance(member, Features) for member in collection)


def _is_plain_array(collection: Any) -> bool:
    return isinstance(collection, np.ndarray) and collection.dtype != object


def load(
    weights: PathLike = "default",
    *,
    network: "nn.Module | None" = None,
    ratio: float | None = None,
    threshold: float | None = None,
    nms: str | None = None,
    length: int | str | None = None,
    cost: str = "cosine",
    window: float | None = None,
    penalty: float = 0.0,
    gamma: float | None = None,
    divergence: bool = False,
    device: Any = "cpu",
    threads: int | None = None,
) -> TimePoint:
    """A `TimePoint` matcher from a shipped name, our `.safetensors` or `.ckpt` files, or the authors' `.pth`.

    Loading never runs a file's code. So the file of a custom network needs `network`, an instance of that
    network, which is copied and not changed. The other keywords are `TimePoint`'s.
    """
    return TimePoint(
        load_weights(weights, network),
        ratio=ratio,
        threshold=threshold,
        nms=nms,
        length=length,
        cost=cost,
        window=window,
        penalty=penalty,
        gamma=gamma,
        divergence=divergence,
        device=device,
        threads=threads,
    )
