"""From clean series to keypoints, descriptors and global descriptors, a series at a time, in cache."""

from typing import NamedTuple

import numpy as np

from timepoint.compute.jit import kernel
from timepoint.compute.rows import normalize_rows, resample_rows
from timepoint.network.fused import FusedNetwork, run_network
from timepoint.network.keypoints import fill_descriptors, select_keypoints
from timepoint.network.pooling import fill_global_descriptor
from timepoint.network.settings import LengthRule


class Readout(NamedTuple):
    """How a network's outputs are read."""

    stride: int
    parts: int
    widths: np.ndarray  # of the stages in a global descriptor; empty if there is none
    ratio: float
    threshold: float


class Buffers(NamedTuple):
    """Where results go. Series i has the rows from `starts[i]` on, and uses `counts[i]` of them."""

    starts: np.ndarray
    counts: np.ndarray
    lengths: np.ndarray  # of the series as they were given, in which keypoints are positions
    keypoints: np.ndarray
    logits: np.ndarray
    descriptors: np.ndarray
    global_descriptors: np.ndarray  # a row for each series


def most_keypoints(lengths: np.ndarray, rule: LengthRule, ratio: float) -> np.ndarray:
    """(n,), for series of these lengths (n,). Only a threshold leaves fewer."""
    distinct, kinds = np.unique(lengths, return_inverse=True)
    working = map(rule.working_length, distinct.tolist())
    return np.array([max(1, int((ratio or 1) * length)) for length in working])[kinds]


def buffers_for(lengths: np.ndarray, most: np.ndarray, channels: int, dim: int, readout: Readout) -> Buffers:
    return Buffers(
        starts=np.cumsum(most) - most,
        counts=np.empty_like(most),
        lengths=lengths,
        keypoints=np.empty(most.sum(), np.int64),
        logits=np.empty(most.sum(), np.float32),
        descriptors=np.empty((most.sum(), channels * dim), np.float32),
        global_descriptors=np.empty((len(lengths), 2 * channels * readout.widths.sum()), np.float32),
    )


@kernel
def encode_batch(
    network: FusedNetwork,
    room: np.ndarray,
    batch: np.ndarray,
    length: int,
    owners: np.ndarray,
    nms: int | None,
    readout: Readout,
    buffers: Buffers,
) -> None:
    """Series (n, channels, any length), numbered `owners` (n,), at a working length. They are overwritten."""
    channels = batch.shape[1]
    resampled, inputs = np.empty((channels, length)), np.empty(length, np.float32)
    logits = np.empty((channels, length), np.float32)
    cells = np.empty((channels, -(-length // network.stride), network.descriptor_dim), np.float32)
    moments = np.empty((channels, len(readout.widths), 2, network.widest))
    for index in range(len(batch)):
        normalize_rows(batch[index])
        resample_rows(batch[index], resampled)
        for channel in range(channels):
            for t in range(length):
                inputs[t] = resampled[channel, t]
            run_network(network, inputs, room, logits[channel], cells[channel], moments[channel])
        read_out(logits, cells, moments, owners[index], nms, readout, buffers)


@kernel
def read_out(
    logits: np.ndarray,
    cells: np.ndarray,
    moments: np.ndarray,
    owner: int,
    nms: int | None,
    readout: Readout,
    buffers: Buffers,
) -> None:
    """From `run_network`'s results for each channel. They share keypoints, by their highest logit.

    The first channel's logits are overwritten.
    """
    (channels, length), shared = logits.shape, logits[0]
    for channel in range(1, channels):
        for t in range(length):
            shared[t] = max(shared[t], logits[channel, t])
    chosen, start = select_keypoints(shared, nms, readout.ratio, readout.threshold), buffers.starts[owner]
    buffers.counts[owner], stretch = len(chosen), (buffers.lengths[owner] - 1) / max(length - 1, 1)
    positions = np.empty(len(chosen))
    for k in range(len(chosen)):
        positions[k], buffers.logits[start + k] = chosen[k], shared[chosen[k]]
        buffers.keypoints[start + k] = np.rint(chosen[k] * stretch)
    fill_descriptors(cells, positions, readout.stride, readout.parts, buffers.descriptors[start:])
    fill_global_descriptor(moments, readout.widths, length, buffers.global_descriptors[owner])
