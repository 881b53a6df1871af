"""Every stage's activations, pooled over time while they are still in cache."""

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.compute.simd import Pointer, lanes, load, store
from timepoint.network.fused import FusedNetwork, run_stage, set_inputs, step_scale
from timepoint.network.wavelets import ZEROS_BEFORE

_SEGMENTS = 4
# The mean, the maximum, the share above zero, and each segment's mean.
IS_SEGMENT = (False,) * 3 + (True,) * _SEGMENTS
STATISTICS = len(IS_SEGMENT)


@kernel
def pool_activations(
    network: FusedNetwork, inputs: np.ndarray, widths: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """(n, STATISTICS, the sum of the stages' widths), from series (n, length)."""
    count, length = inputs.shape
    pooled = np.empty((count, STATISTICS, widths.sum()), np.float32)
    sums = np.empty((len(widths), _SEGMENTS, 3, network.widest), np.float32)
    for index in range(count):
        sums[:], scale = 0, step_scale(network, inputs[index])
        for start in range(0, length, network.chunk):
            _add_chunk(network, inputs[index], start, scale, room, sums)
        column, steps = 0, length
        for stage in range(len(widths)):
            steps = -(-steps // network.layers[stage, 2])
            _finish(sums[stage], steps, pooled[index], column, widths[stage])
            column += widths[stage]
    return pooled


@inner_kernel
def _add_chunk(
    network: FusedNetwork, x: np.ndarray, start: int, scale: float, room: np.ndarray, sums: np.ndarray
) -> None:
    first, stop = max(0, start - network.margin), min(len(x), start + network.chunk)
    length, at, stride = set_inputs(network, x, first, stop + network.margin, scale, room), 0, 1
    for stage in range(len(sums)):
        length, at = run_stage(network, stage, length, room, at)
        width, stride = network.layers[stage, 1], stride * network.layers[stage, 2]
        steps = -(-len(x) // stride)
        for segment in range(_SEGMENTS):
            low = max(start // stride, segment * steps // _SEGMENTS)
            high = min(-(-stop // stride), (segment + 1) * steps // _SEGMENTS)
            rows = simd.advance(simd.pointer(room[at]), (ZEROS_BEFORE + low - first // stride) * width)
            _add_rows(rows, high - low, width, sums[stage, segment])


@inner_kernel
def _add_rows(rows: Pointer, count: int, width: int, sums: np.ndarray) -> None:
    """Take activations (count, width) into their sum, maximum and count above zero (3, room)."""
    target, size = simd.pointer(sums), sums.shape[1]
    for channel in range(0, width, lanes(rows)):
        total, most = load(target, channel), load(target, size + channel)
        active = load(target, 2 * size + channel)
        for row in range(count):
            value = load(rows, row * width + channel)
            total, most = total + value, simd.maximum(most, value)
            active = simd.where_at_most(value, 0.0, active, active + 1.0)
        store(target, channel, total)
        store(target, size + channel, most)
        store(target, 2 * size + channel, active)


@inner_kernel
def _finish(sums: np.ndarray, steps: int, pooled: np.ndarray, column: int, width: int) -> None:
    """One stage's columns of `pooled`. A segment too short to hold a step has a mean of 0."""
    pooled[:3, column : column + width] = 0
    for segment in range(_SEGMENTS):
        size = max(1, (segment + 1) * steps // _SEGMENTS - segment * steps // _SEGMENTS)
        for k in range(width):
            pooled[0, column + k] += sums[segment, 0, k] / steps
            pooled[1, column + k] = max(pooled[1, column + k], sums[segment, 1, k])
            pooled[2, column + k] += sums[segment, 2, k] / steps
            pooled[3 + segment, column + k] = sums[segment, 0, k] / size


@reducing_kernel
def fill_global_descriptor(moments: np.ndarray, widths: np.ndarray, length: int, out: np.ndarray) -> None:
    """The global descriptor: a unit vector (channels · 2 · the sum of the widths,) that ignores order.

    It is the roots of every activation's mean and deviation over time, from `run_network`'s moments
    (channels, stages, 2, room). Means, deviations and channels weigh the same.
    """
    channels, size = len(moments), len(out) // (2 * len(moments))
    for channel in range(channels):
        target = simd.advance(simd.pointer(out), 2 * channel * size)
        means, deviations = target, simd.advance(target, size)
        for stage in range(len(widths)):
            sums, steps = moments[channel, stage], ((length - 1) >> stage) + 1
            for k in range(widths[stage]):
                mean = sums[0, k] / steps
                variance = max(sums[1, k] / steps - mean * mean, 0.0)
                means[k] = np.sqrt(np.float32(max(mean, 0.0)))
                deviations[k] = np.sqrt(np.float32(np.sqrt(variance)))
            means, deviations = simd.advance(means, widths[stage]), simd.advance(deviations, widths[stage])
        for part in target, simd.advance(target, size):
            squares = 1e-60
            for k in range(size):
                squares += np.float64(part[k]) ** 2
            scale = 1 / np.sqrt(2 * channels * squares)
            for k in range(size):
                part[k] *= scale
