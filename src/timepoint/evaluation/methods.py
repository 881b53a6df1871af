"""Methods by name, such as `dtw:window=0.1` or `timepoint:weights=paper:ratio=0.1`."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from timepoint.alignment.features import describe_by_samples
from timepoint.alignment.pipeline import estimate_warp
from timepoint.alignment.signal import Signal
from timepoint.alignment.warps import smoothed
from timepoint.checks import check_choice, check_count, check_number
from timepoint.evaluation import baselines, discovery_peers
from timepoint.evaluation.anomaly_cases import Detector
from timepoint.evaluation.averages import Averager
from timepoint.evaluation.clusters import Clusterer, k_means, spectral
from timepoint.evaluation.hidden_patterns import Finder, mass
from timepoint.evaluation.known_warps import Warper
from timepoint.evaluation.marked_pairs import TUNED_DTW
from timepoint.evaluation.motif_cases import MotifCase, MotifFinder
from timepoint.evaluation.protocol import Nearest
from timepoint.io.archive import Split
from timepoint.matching.alignment import ENDS
from timepoint.matching.learned import TimePoint
from timepoint.matching.matcher import Matcher, core_of
from timepoint.matching.raw import DTW
from timepoint.mining.barycentre import plain_mean
from timepoint.network.snapshot import Snapshot
from timepoint.network.weights import ALIASES, PREDECESSORS, Weights, load_weights, read_weights

_DTW_OPTIONS = ("window", "penalty", "gamma", "divergence", "device")
_LOAD_OPTIONS = ("weights", "ratio", "threshold", "nms", "length", "cost")
_STUMPY_LENGTH = 100  # for anomalies, where no length is given
_OPTIONS = {
    "euclidean": (),
    "dtw": (*_DTW_OPTIONS, "smooth", "ends"),
    TUNED_DTW: (),
    "dtw-cv": (),
    "softdtw": _DTW_OPTIONS,
    "shapedtw": ("descriptor", "along", "window"),
    "dtw-gi": (),
    "mass": (),
    "stumpy": ("length",),
    "locomotif": (),
    "ridge": ("weights",),
    "timepoint": (*_DTW_OPTIONS, *_LOAD_OPTIONS, "refine", "ends", "untrained", "descriptors", "clusters"),
}


@dataclass(frozen=True)
class Method:
    """A way to do some of the tasks."""

    name: str  # as typed
    identity: str  # differs whenever results may: the options in force, and a digest of any weights
    fit: Callable[[Split], Nearest] | None  # None for a method that finds no neighbours
    warp: Warper | None = None
    aligner: str = ""  # the version of what `warp` runs, which is part of an alignment's identity
    classify: Callable[[Split, list[np.ndarray]], np.ndarray] | None = None  # from training series, labels
    find: Finder | None = None
    average: Averager | None = None
    cluster: Clusterer | None = None
    motifs: Callable[[list[MotifCase]], MotifFinder] | None = None  # it may choose settings on these
    anomaly: Detector | None = None
    is_custom: bool = False  # whether it runs a custom network


@dataclass(frozen=True)
class MethodFactory:
    """`defaults` apply to each method that takes them, and `models` gives weights short names.

    A file of a custom network is opened with the first of the `networks` that fits it.
    """

    defaults: Mapping[str, Any] = field(default_factory=dict)
    models: Mapping[str, str] = field(default_factory=dict)
    threads: int | None = None
    networks: Sequence[Any] = ()

    def make(self, name: str) -> Method:
        kind, own = parse_method(name)
        options = {key: value for key, value in self.defaults.items() if key in _OPTIONS[kind]} | own
        identity = " ".join(f"{key}={value}" for key, value in sorted(options.items()) if key != "weights")
        ends = options.pop("ends", "fixed")
        check_choice("ends", ends, ENDS)
        if kind == TUNED_DTW:
            return Method(name, identity, None)  # it needs the marks, so the task runs it
        if kind == "mass":
            return Method(name, identity, None, find=mass)
        if kind in discovery_peers.PACKAGES:
            return _peer(name, identity, kind, options.get("length", _STUMPY_LENGTH))
        if takes_weights(kind):
            weights = self._weights(options.pop("weights", "default"), str(options.get("device", "cpu")))
            is_ridge = kind == "ridge"
            method = (
                self._ridge(name, weights)
                if is_ridge
                else self._timepoint(name, identity, weights, options, ends)
            )
            return replace(method, is_custom=weights.snapshot.is_custom)
        if kind in ("dtw", "softdtw"):
            smooth = options.pop("smooth", 0)
            check_number("smooth", smooth, 0)
            matcher = DTW(**{"gamma": 1.0 if kind == "softdtw" else None, **options}, threads=self.threads)
            return _of_matcher(
                name, identity, matcher, lambda x, y: smoothed(matcher.align(x, y, ends=ends).warp, smooth)
            )
        if kind == "dtw-cv":
            return Method(name, identity, self._fit_window)
        nearest: Nearest
        if kind == "shapedtw":
            nearest = baselines.ShapeDTW(**options, threads=self.threads).nearest
        else:
            search = baselines.euclidean_nearest if kind == "euclidean" else baselines.invariant_nearest
            nearest = partial(search, threads=self.threads)
        method = Method(name, identity, lambda _: nearest)
        return replace(method, average=plain_mean, cluster=k_means) if kind == "euclidean" else method

    def former_weights(self, name: str, identity: str) -> str | None:
        """The earlier meaning of an alias, if that gives a method the model in a stored identity."""
        if "model=" not in identity:
            return None
        for alias, current in ALIASES.items():
            for weights in (current, *PREDECESSORS.get(current, ())):
                method = replace(self, models={alias: weights, **self.models}).make(name)
                if method.identity.rpartition(" ")[2] in identity.split():
                    return None if weights == current else weights  # two versions can share a network
        return None

    def _fit_window(self, train: Split) -> Nearest:
        return DTW(
            window=baselines.learn_window(train.series, train.labels, self.threads), threads=self.threads
        ).nearest

    def _weights(self, name: str, device: str) -> Weights:
        source = self.models.get(name, name)
        if not (self.networks and read_weights(source).snapshot.is_custom):
            return load_weights(source)
        for network in self.networks[:-1]:
            with suppress(ValueError):
                return load_weights(source, network, device)
        return load_weights(source, self.networks[-1], device)

    def _ridge(self, name: str, weights: Weights) -> Method:
        from timepoint.estimators import TimePointRidgeClassifier  # loads aeon

        matcher = TimePoint(weights)

        def classify(train: Split, series: list[np.ndarray]) -> np.ndarray:
            classifier = TimePointRidgeClassifier(matcher, n_jobs=self.threads or -1)
            return classifier.fit(train.series, train.labels).predict(series)

        return Method(name, f"model={matcher.fingerprint[:12]}", None, classify=classify)

    def _timepoint(
        self, name: str, identity: str, weights: Weights, options: dict[str, Any], ends: str
    ) -> Method:
        if (seed := options.pop("untrained", False)) is not False:
            check_count("untrained (a seed)", int(seed) if seed is True else seed, 0)
            if weights.snapshot.is_custom:
                raise ValueError(f"method {name}: only the stock network can be made anew for `untrained`")
            weights = replace(weights, snapshot=_untrained(weights.snapshot.architecture, int(seed)))
        refine, descriptors = options.pop("refine", True), options.pop("descriptors", "learned")
        check_choice("descriptors", descriptors, ("learned", "values", "patches"))
        check_choice("clusters", clusters := options.pop("clusters", "true"), ("true", "auto"))
        matcher = TimePoint(weights, **options, threads=self.threads)
        identity = f"{identity} model={matcher.fingerprint[:12]}".strip()
        aligner = f"aligner=4{weights.heads.digest()}"
        if descriptors == "learned":
            method = _of_matcher(
                name, identity, matcher, lambda x, y: matcher.align(x, y, refine=refine, ends=ends).warp
            )
            if clusters == "auto":
                method = replace(
                    method, cluster=lambda train, _, *rest: spectral(matcher, train, "auto", *rest)
                )
            return replace(method, aligner=aligner if refine else "")
        if descriptors == "patches":
            return Method(name, identity, None, partial(_warp_without_network, matcher, ends), aligner)
        raw = DTW(
            **{key: value for key, value in options.items() if key in _DTW_OPTIONS}, threads=self.threads
        )

        def values(collection: list[np.ndarray]) -> list[np.ndarray]:
            return [features.series[:, features.keypoints] for features in matcher.extract_many(collection)]

        return Method(name, identity, lambda _: lambda q, x: raw.nearest(values(q), values(x)))


def parse_method(name: str) -> tuple[str, dict[str, Any]]:
    """A method's kind, and the options in its name."""
    kind, *parts = re.split(r":(?=\w+=)", name.strip())
    check_choice("a method", kind, _OPTIONS)
    options = {}
    for key, text in (part.split("=", 1) for part in parts):
        if key not in _OPTIONS[kind]:
            known = ", ".join(_OPTIONS[kind]) or "none"
            raise ValueError(f"method {name}: {kind} has no option {key}; it takes {known}")
        options[key] = text if key in ("weights", "clusters") else _value(text)
    return kind, options


def takes_weights(kind: str) -> bool:
    return "weights" in _OPTIONS[kind]


def _warp_without_network(matcher: TimePoint, ends: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The control: the same trained aligner, with patches of samples in place of the descriptors."""
    settings = replace(core_of(matcher).alignment_settings, describe=describe_by_samples)
    first, second = (Signal(np.atleast_2d(series).astype(float)) for series in (x, y))
    return estimate_warp(first, second, settings, free=ends == "free").warp


def _untrained(architecture: dict[str, Any], seed: int) -> Snapshot:
    import torch  # the other methods do without it

    from timepoint.network import Network
    from timepoint.network.conversion import snapshot_of

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return snapshot_of(Network(**architecture))


def _of_matcher(name: str, identity: str, matcher: Matcher, warp: Warper) -> Method:
    return Method(
        name,
        identity,
        lambda _: matcher.nearest,
        warp,
        find=lambda pattern, recording, k: matcher.find(pattern, recording, k)[1],
        average=matcher.average,
        cluster=partial(spectral, matcher),
        motifs=lambda _: matcher.motifs,
        anomaly=lambda recording, normal: float(matcher.anomalies(recording, k=1, normal=normal)[1].mean()),
    )


def _peer(name: str, identity: str, kind: str, length: int) -> Method:
    discovery_peers.peer(kind)
    if kind == "locomotif":
        return Method(name, identity, None, motifs=discovery_peers.tuned_locomotif)
    check_count("length", length, 3)
    anomaly = partial(discovery_peers.stumpy_anomaly, length=length)
    return Method(name, identity, None, motifs=lambda _: discovery_peers.stumpy_motifs, anomaly=anomaly)


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
