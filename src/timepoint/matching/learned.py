"""`TimePoint` and `load`: DTW on learned keypoints and descriptors."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from timepoint.alignment.result import Alignment
from timepoint.checks import check_choice
from timepoint.dtw.problem import COSINE, EUCLIDEAN, Recurrence
from timepoint.inputs.types import CollectionLike, Features, SeriesLike
from timepoint.inputs.validation import collection_values
from timepoint.matching.alignment import Times, align
from timepoint.matching.core import Device
from timepoint.matching.learned_core import LearnedCore
from timepoint.matching.matcher import Matcher
from timepoint.network.settings import InferenceSettings
from timepoint.network.weights import Weights, load_weights, save_weights
from timepoint.storage.atomic import PathLike

if TYPE_CHECKING:
    from torch import nn

_COSTS = {"cosine": COSINE, "euclidean": EUCLIDEAN}


class TimePoint(Matcher):
    """DTW on a network's descriptors at its keypoints. Series are z-normalised first.

    `timepoint.load` gives one with trained weights.

    Args:
        network: A `timepoint.network.Network`, or a custom one, which runs in torch. It is copied, so later
            training does not change the matcher.
        ratio: Keypoints as a share of the working length.
        threshold: The least score of a keypoint. Without a ratio, every peak that reaches it is kept.
        nms: How peaks are picked: "sliding", "block", "spread" or "none". "density" puts points closer
            together where scores are high, and "even" spaces them evenly.
        length: A fixed working length, or "native".
        cost: "cosine" (1 − cos) or "euclidean", between two descriptors.
        window: Radius of the Sakoe-Chiba band, as a share of the smaller number of keypoints.
        penalty: Added for each non-diagonal step.
        gamma: Selects SoftDTW, with this smoothing.
        divergence: With `gamma`, subtract the self-distances, so that a series is at 0 from itself.
        device: "cpu" runs the CPU kernels. Any other torch device runs the torch back end.
        threads: The most threads to use. None uses every core.

    Only `window` and `penalty` change `align`'s refined warp, its uncertainty and its confidence. The other
    options of keypoints and of DTW change distances, `matches`, and the warp of `refine=False`.

    Where `ratio`, `threshold`, `nms` and `length` are None, the weights' own settings hold. A bare
    network has ratio 0.2, sliding NMS and the native length.

    Example:
        >>> from timepoint.network import Network
        >>> untrained = timepoint.TimePoint(Network(widths=[8, 16], descriptor_dim=4), ratio=0.1)
        >>> untrained.extract(np.sin(np.arange(200) / 5))
        Features(20 keypoints of dimension 4, series of shape (1, 200))
    """

    _core: LearnedCore
    _can_refine = True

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
        device: Device = "cpu",
        threads: int | None = None,
    ) -> None:
        check_choice("cost", cost, _COSTS)
        weights = network if isinstance(network, Weights) else _bare(network, str(device))
        settings = weights.settings.override(ratio=ratio, threshold=threshold, nms=nms, length=length)
        recurrence = Recurrence(_COSTS[cost], window, penalty, gamma, divergence)
        self._core = LearnedCore(replace(weights, settings=settings), recurrence, device, threads)

    @cached_property
    def network(self) -> "nn.Module":
        """The matcher's frozen copy of the network. Asking for it loads torch."""
        from timepoint.network.conversion import network_of

        return network_of(self._core.weights.snapshot).requires_grad_(False)

    @property
    def fingerprint(self) -> str:
        """A digest of the weights and the extraction settings. Features carry it too."""
        return self._core.extractor.fingerprint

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
        save_weights(path, self._core.weights)

    def extract(self, x: SeriesLike) -> Features:
        """Find one series' keypoints, and describe the shape around each.

        Args:
            x: A series: an array (length,) or (channels, length), or a data frame.

        Returns:
            Its `Features`. This matcher takes them in place of the series.

        Example:
            >>> timepoint.load().extract(np.sin(np.arange(300) / 10))
            Features(51 keypoints of dimension 64, series of shape (1, 300))
        """
        return self._core.extractor.features(self._core.validate({"x": x}))[0]

    def extract_many(self, X: CollectionLike) -> list[Features]:
        """Extract the features of every series in a collection, to search it many times.

        Args:
            X: An array (n, length) or (n, channels, length), a list of series, or a data frame.

        Returns:
            `Features` for each series. `timepoint.save_features` writes them to a file.

        Example:
            >>> matcher, X = timepoint.load(), np.random.default_rng(0).standard_normal((20, 100))
            >>> features = matcher.extract_many(X)
            >>> matcher.nearest(X[7:8], features)[1]
            array([[7]])
        """
        return self._core.extractor.features(*self._core.validate_collections({"X": X}))

    def embed(self, X: CollectionLike) -> np.ndarray:
        """Describe each series by one vector, for linear models and clustering.

        Args:
            X: An array (n, length) or (n, channels, length), a list of series, or a data frame.

        Returns:
            The network's pooled activations (n, E), in float32. E depends only on the network and the number
            of channels, and a row only on its own series. Columns differ in scale, so standardise them.

        Example:
            >>> timepoint.load().embed([[0, 1, 4, 2, 0], [3, 1, 0, 0, 2, 5]]).shape
            (2, 8064)
        """
        return self._core.extractor.embed(collection_values(X, "X"))

    def align(
        self,
        x: SeriesLike,
        y: SeriesLike,
        *,
        refine: bool = True,
        ends: str = "fixed",
        times: Times | None = None,
        ties: ArrayLike | None = None,
    ) -> Alignment:
        """Find where each sample of x goes in y, in time and memory linear in their length.

        The refined warp comes from descriptors at every sample, and not from keypoints. So the matcher's
        `ratio`, `threshold`, `nms`, `length`, `cost` and `gamma` change only `matches` and `distance`.

        Args:
            x: A series: an array (length,) or (channels, length), a data frame, or `Features`.
            y: Another, of any length, with the same channels.
            refine: If False, the warp runs through the sparse path between keypoints, which is `matches`.
            ends: "fixed" joins both starts and both ends. With "free", either may start or stop first.
            times: The stamps of x and of y, each (length,), as numbers or dates. Either may be None.
            ties: Pairs (position in x, position in y) that the warp passes through. They must not cross.

        Returns:
            An `Alignment`. If `refine`, it has an uncertainty, a confidence and a score.

        Example:
            >>> time = np.arange(200)
            >>> x, y = (np.exp(-(((time - peak) / 10) ** 2)) for peak in (80, 110))
            >>> round(timepoint.load().align(x, y).warp[80])
            110
        """
        return align(self._core, (x, y), ends, times, ties, refine)


def weights_of(matcher: TimePoint) -> Weights:
    """With the settings that are in force."""
    return matcher._core.weights


def with_weights(matcher: TimePoint, weights: Weights) -> TimePoint:
    """A matcher with the same options of DTW, device and threads, and other weights."""
    other, core = object.__new__(TimePoint), matcher._core
    other._core = LearnedCore(weights, core.recurrence, core.device, core.threads)
    return other


def options_of(matcher: TimePoint) -> dict[str, Any]:
    """Its options of DTW, its device and its threads, as `TimePoint` takes them."""
    core = matcher._core
    options = {name: getattr(core.recurrence, name) for name in ("window", "penalty", "gamma", "divergence")}
    cost = next(name for name, code in _COSTS.items() if code == core.recurrence.cost)
    return {**options, "cost": cost, "device": core.device, "threads": core.threads}


def _bare(network: object, device: str) -> Weights:
    from torch import nn

    from timepoint.network.conversion import snapshot_of

    if not isinstance(network, nn.Module):
        raise TypeError(
            f"TimePoint takes a Network or another torch module, not {type(network).__name__}; "
            "timepoint.load opens files"
        )
    return Weights(snapshot_of(network, device), InferenceSettings())


def load(
    weights: PathLike | TimePoint = "default",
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
    device: Device = "cpu",
    threads: int | None = None,
) -> TimePoint:
    """Make a matcher from trained weights. Loading never runs a file's code.

    Of the options of keypoints and of DTW, only `window` and `penalty` change `align`'s refined warp.

    Args:
        weights: A shipped name ("default", "synthetic" or "paper"), one of our `.safetensors` or `.ckpt`
            files, or one of the paper's authors' `.pth` files. Or a `TimePoint`, whose options hold
            wherever those below are left at their defaults.
        network: Only for the file of a custom network: an instance of that network. It is not changed.
        ratio: Keypoints as a share of the working length. None keeps the weights' own, as for the next three.
        threshold: The least score of a keypoint.
        nms: How peaks are picked. `TimePoint` lists the ways.
        length: A fixed working length, or "native".
        cost: "cosine" (1 − cos) or "euclidean", between two descriptors.
        window: Radius of the Sakoe-Chiba band, as a share of the smaller number of keypoints.
        penalty: Added for each non-diagonal step.
        gamma: Selects SoftDTW, with this smoothing.
        divergence: With `gamma`, subtract the self-distances, so that a series is at 0 from itself.
        device: "cpu" runs the CPU kernels. Any other torch device runs the torch back end.
        threads: The most threads to use. None uses every core.

    Returns:
        A `TimePoint`.

    Example:
        >>> matcher = timepoint.load(window=0.2)
        >>> matcher.nearest([[0, 5, 0, 0]], [[0, 0, 1, 1], [0, 1, 0, 0]])[1]
        array([[1]])
    """
    options: dict[str, Any] = {
        "cost": cost,
        "window": window,
        "penalty": penalty,
        "gamma": gamma,
        "divergence": divergence,
        "device": device,
        "threads": threads,
    }
    if isinstance(weights, TimePoint):
        if network is not None:
            raise ValueError("a TimePoint has its network already: `network` is only for a file")
        defaults = load.__kwdefaults__ or {}
        given = {name: value for name, value in options.items() if value != defaults[name]}
        found, options = weights_of(weights), options_of(weights) | given
    else:
        found = load_weights(weights, network, str(device))
    return TimePoint(found, ratio=ratio, threshold=threshold, nms=nms, length=length, **options)
