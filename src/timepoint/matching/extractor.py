"""From clean series to keypoints and descriptors."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from timepoint.alignment.settings import DescriptorsAt
from timepoint.compute.threads import run_tasks, spans, task_count
from timepoint.dtw.problem import Sequences
from timepoint.inputs.types import CleanSeries, Features
from timepoint.network.encoding import Buffers, Readout, buffers_for, encode_batch, most_keypoints, read_out
from timepoint.network.fused import fuse, run_network, workspace
from timepoint.network.keypoints import fill_descriptors
from timepoint.network.pooling import STATISTICS, pool_activations
from timepoint.network.settings import NMS_KINDS, InferenceSettings
from timepoint.network.snapshot import PROBE, Snapshot
from timepoint.series import resample, z_normalize

_SAMPLES_PER_TASK = 1 << 18
_FEWEST_IN_ONE_KERNEL = 3  # so that a first call on a pair need not compile it
_MOST_UNSURE = 1 << 24  # values set aside at a time for keypoints that a threshold may drop
# What `embed` shows the network: a share of the working length, and whether of the first difference.
_VARIANTS = ((1, False), (1 / 3, False), (2, False), (1, True))


class Encoded(NamedTuple):
    """Several series' keypoints, end to end."""

    descriptors: Sequences
    keypoints: np.ndarray  # (total,) positions in each series as it was given
    logits: np.ndarray  # (total,)


class Extractor:
    """A snapshot of the stock network, with the settings that turn its outputs into features."""

    def __init__(
        self, snapshot: Snapshot, settings: InferenceSettings, device: str, threads: int | None
    ) -> None:
        self.snapshot, self.settings, self.device, self.threads = snapshot, settings, device, threads
        self._widths = np.array(snapshot.architecture["widths"])
        self.descriptor_dim = snapshot.architecture["descriptor_dim"]
        self._readout = Readout(
            snapshot.stride,
            snapshot.architecture["descriptor_parts"],
            self._widths if settings.profile else self._widths[:0],
            float(settings.ratio or 0),
            float(settings.threshold or 0),
        )
        self._prepare()

    def _prepare(self) -> None:
        self._fused = fuse(self.snapshot)
        self._weight_count, self._in_torch = self._fused.weights.size, self.device != "cpu"
        if not np.isfinite(self._fused.weights).all():
            raise ValueError("the network holds non-finite weights")

    def __reduce__(self) -> tuple[Any, ...]:
        """The fused weights are laid out for this processor's vectors, so another process makes its own."""
        return type(self), (self.snapshot, self.settings, self.device, self.threads)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the weights and the settings. Stored features hold it, so its recipe is fixed."""
        settings = self.settings
        numbers = [
            self._readout.parts,
            settings.ratio,
            settings.threshold,
            *asdict(settings.length).values(),
            *([settings.profile] if settings.profile else []),
            *self.snapshot.architecture.get(PROBE, []),
        ]
        digest = hashlib.sha256(
            json.dumps([settings.nms, *(n if n is None else float(n) for n in numbers)]).encode()
        )
        for _, values in sorted(self.snapshot.arrays.items()):
            if values.dtype.kind == "f":
                digest.update(values.astype("<f4").tobytes())
        return digest.hexdigest()[:32]

    def descriptions_of(self, channels: int) -> int:
        """How many runs of the network describe a series of so many channels. Their results are joined."""
        return channels

    def features(self, collection: list[CleanSeries]) -> list[Features]:
        """Each series' stored features, or else new ones."""
        plain = [one for one in collection if one.features is None]
        new = self._new_features(plain) if plain else iter(())
        return [one.features or next(new) for one in collection]

    def _new_features(self, collection: list[CleanSeries]) -> Iterator[Features]:
        sequences, keypoints, logits = self.encode([one.values for one in collection])
        scores, pooled, offsets = expit(logits), sequences.global_descriptors, sequences.offsets.tolist()
        for n, one in enumerate(collection):
            rows, profile = slice(offsets[n], offsets[n + 1]), None if pooled is None else pooled[n]
            at_keypoints = keypoints[rows], scores[rows], sequences.values[rows]
            yield Features(one.values.copy(), *at_keypoints, self.fingerprint, profile, one.channels)

    def encode(self, collection: list[np.ndarray]) -> Encoded:
        """The features of series (channels, length), without an object for each."""
        lengths, channels = _lengths(collection), self.descriptions_of(len(collection[0]))
        most = most_keypoints(lengths, self.settings.length, self._readout.ratio)
        reserved = most.sum() * channels * self.descriptor_dim
        if reserved > _MOST_UNSURE and self.settings.threshold and len(collection) > 1:
            half = len(collection) // 2
            return _joined(self.encode(collection[:half]), self.encode(collection[half:]))
        buffers = buffers_for(lengths, most, channels, self.descriptor_dim, self._readout)

        def work(batch: np.ndarray) -> None:
            self._encode_batch(_stacked(collection, batch), batch, buffers)

        threads = 1 if self._in_torch else self.threads  # torch has threads of its own
        list(run_tasks(work, self._batches(lengths, channels), threads, "encoding"))
        offsets = np.concatenate([[0], np.cumsum(buffers.counts)])
        used: slice | np.ndarray = slice(None)
        if offsets[-1] < len(buffers.keypoints):
            used = np.arange(offsets[-1]) + np.repeat(buffers.starts - offsets[:-1], buffers.counts)
        sequences = Sequences(
            buffers.descriptors[used], offsets, buffers.global_descriptors if self.settings.profile else None
        )
        return Encoded(sequences, buffers.keypoints[used], buffers.logits[used])

    def _encode_batch(self, batch: np.ndarray, owners: np.ndarray, buffers: Buffers) -> None:
        settings, working = self.settings, self.settings.length.working_length(batch.shape[2])
        nms = None if settings.nms == "density" and settings.ratio else NMS_KINDS.index(settings.nms)
        if self.device == "cpu" and len(batch) >= _FEWEST_IN_ONE_KERNEL:
            room = workspace(self._fused, working)
            encode_batch(self._fused, room, batch, working, owners, nms, self._readout, buffers)
            return
        outputs = self._run(resample(z_normalize(batch), working), len(self._readout.widths))
        for logits, cells, moments, owner in zip(*outputs, owners, strict=True):
            read_out(logits, cells, moments, owner, nms, self._readout, buffers)

    def embed(self, collection: list[np.ndarray]) -> np.ndarray:
        """Pooled activations (n, E) of clean series, on the CPU."""
        widths, channels = self._widths, self.descriptions_of(len(collection[0]))
        embeddings = np.empty(
            (len(collection), channels, len(_VARIANTS), STATISTICS, widths.sum()), np.float32
        )

        def work(batch: np.ndarray) -> None:
            series = z_normalize(_stacked(collection, batch))
            working = self.settings.length.working_length(series.shape[2])
            for variant, (scale, differenced) in enumerate(_VARIANTS):
                values = z_normalize(np.diff(series)) if differenced and series.shape[2] > 1 else series
                inputs = np.ascontiguousarray(resample(values, max(1, round(working * scale))), np.float32)
                embeddings[batch, :, variant] = self._pool(inputs).reshape(
                    len(batch), channels, STATISTICS, -1
                )

        batches = self._batches(_lengths(collection), channels * sum(scale for scale, _ in _VARIANTS))
        list(run_tasks(work, batches, self.threads, "embedding"))
        return embeddings.reshape(len(collection), -1)

    def _pool(self, inputs: np.ndarray) -> np.ndarray:
        """(n · descriptions, STATISTICS, the sum of the widths), from series (n, channels, length)."""
        rows = inputs.reshape(-1, inputs.shape[2])
        return pool_activations(self._fused, rows, self._widths, workspace(self._fused, rows.shape[1]))

    def _batches(self, lengths: np.ndarray, passes: float) -> list[np.ndarray]:
        """The members' indices, in groups of one length that are each worth a task.

        `passes` is how many working lengths the network runs over for a member.
        """
        order, batches = np.argsort(lengths, kind="stable"), []
        for indices in np.split(order, 1 + np.flatnonzero(np.diff(lengths[order]))):
            samples = passes * len(indices) * self.settings.length.working_length(int(lengths[indices[0]]))
            count = max(
                task_count(samples * self._weight_count / 500, self.threads),
                int(samples // _SAMPLES_PER_TASK),
            )
            batches += [indices[start:stop] for start, stop in spans(len(indices), count)]
        return batches

    def describe(self, series: np.ndarray) -> DescriptorsAt:
        """For a normalised series (channels, length): a function from positions to descriptors."""
        return self.outputs(series)[1]

    def outputs(self, series: np.ndarray) -> tuple[np.ndarray, DescriptorsAt]:
        """As `describe`, after each sample's logit (length,) in its highest channel."""
        logits, cells, _ = self._run(series[None])
        return logits[0].max(axis=0), self._reader(cells[0])

    def _reader(self, cells: np.ndarray) -> DescriptorsAt:
        def descriptors_at(positions: np.ndarray) -> np.ndarray:
            descriptors = np.empty((len(positions), cells.shape[0] * cells.shape[2]), np.float32)
            fill_descriptors(
                cells, np.asarray(positions, float), self._readout.stride, self._readout.parts, descriptors
            )
            return descriptors

        return descriptors_at

    def _run(self, batch: np.ndarray, stages: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`run_network`'s logits, cells and that many stages' moments, for each series and channel."""
        inputs, fused, (*each, length) = np.ascontiguousarray(batch, np.float32), self._fused, batch.shape
        moments = np.zeros((*each, stages, 2, fused.widest))
        if self.device != "cpu":
            return *self._run_on_device(inputs, moments), moments
        logits, room = np.empty_like(inputs), workspace(fused, length)
        cells = np.empty((*each, -(-length // fused.stride), self.descriptor_dim), np.float32)
        for own in product(*map(range, each)):
            run_network(fused, inputs[own], room, logits[own], cells[own], moments[own])
        return logits, cells, moments

    @cached_property
    def _run_on_device(self) -> Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        from timepoint.network.conversion import network_of  # these load torch
        from timepoint.network.on_device import run_on_device

        network: Any = network_of(self.snapshot).to(self.device)
        return partial(run_on_device, network, self._fused)


def _lengths(collection: list[np.ndarray]) -> np.ndarray:
    return np.array([series.shape[1] for series in collection], np.int64)


def _stacked(collection: list[np.ndarray], indices: np.ndarray) -> np.ndarray:
    """A copy (n, channels, length) of some members."""
    return np.array([collection[index] for index in indices.tolist()], np.float64, order="C")


def _joined(first: Encoded, second: Encoded) -> Encoded:
    a, b = first.descriptors, second.descriptors
    pooled = [one.global_descriptors for one in (a, b) if one.global_descriptors is not None]
    offsets = np.concatenate([a.offsets, a.offsets[-1] + b.offsets[1:]])
    return Encoded(
        Sequences(np.concatenate([a.values, b.values]), offsets, np.concatenate(pooled) if pooled else None),
        np.concatenate([first.keypoints, second.keypoints]),
        np.concatenate([first.logits, second.logits]),
    )
