"""From clean series to keypoints and descriptors."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from timepoint.compute.jit import kernel
from timepoint.compute.threads import run_tasks, spans, task_count
from timepoint.dtw.problem import Sequences
from timepoint.matching.features import Features
from timepoint.network.fused import FusedNetwork, fuse, run_network, workspace
from timepoint.network.keypoints import NMS_KINDS, fill_descriptors, select_keypoints
from timepoint.network.pooling import STATISTICS, pool_activations, profiles_of
from timepoint.network.settings import InferenceSettings
from timepoint.network.snapshot import Snapshot
from timepoint.series import resample, z_normalize

_SAMPLES_PER_TASK = 1 << 18
# What `embed` shows the network: a share of the working length, and whether of the first difference.
_VIEWS = ((1, False), (1 / 3, False), (2, False), (1, True))


class Encoded(NamedTuple):
    """Several series' keypoints, end to end."""

    descriptors: Sequences
    keypoints: np.ndarray  # (total,) positions in each series as it was given
    logits: np.ndarray  # (total,)


class Extractor:
    """A snapshot of a network, with the settings that turn its outputs into features."""

    def __init__(
        self, snapshot: Snapshot, settings: InferenceSettings, device: str, threads: int | None
    ) -> None:
        self.snapshot, self.settings, self.device, self.threads = snapshot, settings, device, threads
        self._fused, self._widths = fuse(snapshot), np.array(snapshot.architecture["widths"])
        self._parts, self.descriptor_dim = (
            snapshot.architecture["descriptor_parts"],
            self._fused.descriptor_dim,
        )
        if not np.isfinite(self._fused.weights).all():
            raise ValueError("the network holds non-finite weights")

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the weights and the settings. Stored features hold it, so its recipe is fixed."""
        settings = self.settings
        numbers = [
            self._parts,
            settings.ratio,
            settings.threshold,
            *asdict(settings.length).values(),
            *([settings.profile] if settings.profile else []),
        ]
        digest = hashlib.sha256(
            json.dumps([settings.nms, *(n if n is None else float(n) for n in numbers)]).encode()
        )
        for _, values in sorted(self.snapshot.arrays.items()):
            if values.dtype.kind == "f":
                digest.update(values.astype("<f4").tobytes())
        return digest.hexdigest()[:32]

    def features(
        self, collection: list[np.ndarray], channels: tuple[str, ...] | None = None
    ) -> list[Features]:
        """Features of clean series, whose channels may have names."""
        descriptors, keypoints, logits = self.encode(collection)
        scores, offsets = expit(logits), descriptors.offsets.tolist()
        return [
            Features(
                series.copy(),
                keypoints[start:stop],
                scores[start:stop],
                descriptors.values[start:stop],
                self.fingerprint,
                None if descriptors.profiles is None else descriptors.profiles[index],
                channels,
            )
            for index, (series, start, stop) in enumerate(zip(collection, offsets, offsets[1:], strict=False))
        ]

    def encode(self, collection: list[np.ndarray]) -> Encoded:
        """As `features`, without an object for each series."""
        batches = self._batches(collection, 1)

        def work(batch: list[int]) -> tuple[np.ndarray, ...]:
            return self._encode_batch(np.array([collection[index] for index in batch]))

        parts = zip(
            *run_tasks(work, batches, self.threads if self.device == "cpu" else 1, "encoding"), strict=True
        )
        counts, profiles, descriptors, keypoints, logits = (
            p[0] if len(p) == 1 else np.concatenate(p) for p in parts
        )
        if len({series.shape[1] for series in collection}) > 1:
            owners = np.concatenate(batches)
            order = np.argsort(np.repeat(owners, counts), kind="stable")
            counts, profiles = counts[np.argsort(owners)], profiles[np.argsort(owners)]
            descriptors, keypoints, logits = descriptors[order], keypoints[order], logits[order]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        return Encoded(
            Sequences(descriptors, offsets, profiles if self.settings.profile else None), keypoints, logits
        )

    def embed(self, collection: list[np.ndarray]) -> np.ndarray:
        """Pooled activations (n, E) of clean series, on the CPU."""
        widths, channels = self._widths, len(collection[0])
        embeddings = np.empty((len(collection), channels, len(_VIEWS), STATISTICS, widths.sum()), np.float32)

        def work(batch: list[int]) -> None:
            series = z_normalize(np.array([collection[index] for index in batch]))
            working = self.settings.length.working_length(series.shape[2])
            for view, (scale, differenced) in enumerate(_VIEWS):
                values = z_normalize(np.diff(series)) if differenced and series.shape[2] > 1 else series
                inputs = np.ascontiguousarray(resample(values, max(1, round(working * scale))), np.float32)
                pooled = pool_activations(self._fused, inputs.reshape(-1, inputs.shape[2]), widths)
                embeddings[batch, :, view] = pooled.reshape(len(batch), channels, STATISTICS, -1)

        batches = self._batches(collection, sum(scale for scale, _ in _VIEWS))
        list(run_tasks(work, batches, self.threads, "embedding"))
        return embeddings.reshape(len(collection), -1)

    def _batches(self, collection: list[np.ndarray], passes: float) -> list[list[int]]:
        """The members' indices, in groups of one length that are each worth a task."""
        by_length: dict[int, list[int]] = defaultdict(list)
        for index, series in enumerate(collection):
            by_length[series.shape[1]].append(index)
        batches = []
        for length, indices in by_length.items():
            samples = passes * len(indices) * len(collection[0]) * self.settings.length.working_length(length)
            count = max(
                task_count(samples * self._fused.weights.size / 500, self.threads),
                int(samples // _SAMPLES_PER_TASK),
            )
            batches += [indices[start:stop] for start, stop in spans(len(indices), count)]
        return batches

    def describe(self, series: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """For a normalised series (channels, length): a function from positions to descriptors."""
        return self._reader(self._run(series[None])[1][0])

    def outputs(self, series: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """As `describe`, after each sample's logit (length,) in its highest channel."""
        logits, cells, _ = self._run(series[None])
        return logits[0].max(axis=0), self._reader(cells[0])

    def _reader(self, cells: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        def descriptors_at(positions: np.ndarray) -> np.ndarray:
            descriptors = np.empty((len(positions), cells.shape[0] * cells.shape[2]), np.float32)
            fill_descriptors(cells, positions, self._fused.stride, self._parts, descriptors)
            return descriptors

        return descriptors_at

    def _run(self, batch: np.ndarray, *, pooled: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Logits, cells and, if `pooled`, moments: `run_network`'s, for each series and channel."""
        inputs = np.ascontiguousarray(batch, dtype=np.float32)
        moments = np.zeros((*inputs.shape[:2], pooled * len(self._widths), 2, self._fused.layers[:, 1].max()))
        run = partial(_run_fused, self._fused) if self.device == "cpu" else self._run_on_device
        return *run(inputs, moments), moments

    def _encode_batch(self, batch: np.ndarray) -> tuple[np.ndarray, ...]:
        """From (n, channels, length): each series' number of keypoints and profile, then three arrays."""
        settings, length = self.settings, batch.shape[2]
        working, pooled = settings.length.working_length(length), bool(settings.profile)
        logits, cells, moments = self._run(resample(z_normalize(batch), working), pooled=pooled)
        nms = None if settings.nms == "density" and settings.ratio else NMS_KINDS.index(settings.nms)
        selection = nms, float(settings.ratio or 0), float(settings.threshold or 0)
        counts, descriptors, keypoints, logits = _select(
            logits, cells, self._fused.stride, self._parts, *selection
        )
        return (
            counts,
            profiles_of(moments, self._widths, working) if pooled else np.empty((len(batch), 0), np.float32),
            descriptors,
            np.rint(keypoints * ((length - 1) / max(working - 1, 1))).astype(np.int64),
            logits.copy(),  # not a view of room for every sample
        )

    @cached_property
    def _run_on_device(self) -> Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        from timepoint.network.on_device import run_on_device  # loads torch

        return partial(run_on_device, self.snapshot.to_network().to(self.device), self._fused)


@kernel
def _run_fused(
    network: FusedNetwork, inputs: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Logits (n, channels, length) and cells (n, channels, cells, dim) for inputs (n, channels, length)."""
    count, channels, length = inputs.shape
    logits = np.empty_like(inputs)
    cells = np.empty((count, channels, -(-length // network.stride), network.descriptor_dim), np.float32)
    room = workspace(network, length)
    for index in range(count):
        for channel in range(channels):
            own = index, channel
            run_network(network, inputs[own], room, logits[own], cells[own], moments[own])
    return logits, cells


@kernel
def _select(
    logits: np.ndarray,
    cells: np.ndarray,
    stride: int,
    parts: int,
    nms: int | None,
    ratio: float,
    threshold: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Keypoints shared by a series' channels: a sample scores as high as its highest channel."""
    count, channels, length = logits.shape
    counts, keypoints = np.empty(count, np.int64), np.empty(count * length)
    kept_logits, shared = np.empty(count * length, np.float32), np.empty(length, np.float32)
    total = 0
    for index in range(count):
        shared[:] = -np.inf
        for channel in range(channels):
            for t in range(length):
                shared[t] = max(shared[t], logits[index, channel, t])
        for t in select_keypoints(shared, nms, ratio, threshold):
            keypoints[total], kept_logits[total] = t, shared[t]
            total += 1
        counts[index] = total
    descriptors = np.empty((total, channels * cells.shape[3]), np.float32)
    start = 0
    for index in range(count):
        stop = counts[index]
        fill_descriptors(cells[index], keypoints[start:stop], stride, parts, descriptors[start:stop])
        counts[index], start = stop - start, stop
    return counts, descriptors, keypoints[:total], kept_logits[:total]
