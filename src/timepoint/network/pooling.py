"""Every stage's activations, pooled over time while they are still in cache."""

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import kernel
from timepoint.compute.simd import Pointer, lanes, load, store
from timepoint.network.fused import FusedNetwork, run_stage, workspace

_SEGMENTS = 4
# The mean, the maximum, the share above zero, and each segment's mean.
IS_SEGMENT = (False,) * 3 + (True,) * _SEGMENTS
STATISTICS = len(IS_SEGMENT)


@kernel
def pool_activations(network: FusedNetwork, inputs: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """(n, STATISTICS, the sum of the stages' widths), from series (n, length)."""
    count, length = inputs.shape
    pooled = np.empty((count, STATISTICS, widths.sum()), np.float32)
    room = workspace(network, length)
    sums = np.empty((len(widths), _SEGMENTS, 3, network.layers[:, 1].max()), np.float32)
    for index in range(count):
        sums[:] = 0
        for start in range(0, length, network.chunk):
            _add_chunk(network, inputs[index], start, room, sums)
        column, steps = 0, length
        for stage in range(len(widths)):
            steps = -(-steps // network.layers[stage, 2])
            _finish(sums[stage], steps, pooled[index], column, widths[stage])
            column += widths[stage]
    return pooled


@kernel
def _add_chunk(network: FusedNetwork, x: np.ndarray, start: int, room: np.ndarray, sums: np.ndarray) -> None:
    first, stop = max(0, start - network.margin), min(len(x), start + network.chunk)
    part = x[first : stop + network.margin]
    length, at, stride = len(part), 0, 1
    room[at, 1 : length + 1] = part
    for stage in range(len(sums)):
        length, at = run_stage(network, stage, length, room, at)
        width, stride = network.layers[stage, 1], stride * network.layers[stage, 2]
        steps = -(-len(x) // stride)
        for segment in range(_SEGMENTS):
            low = max(start // stride, segment * steps // _SEGMENTS)
            high = min(-(-stop // stride), (segment + 1) * steps // _SEGMENTS)
            rows = simd.advance(simd.pointer(room[at]), (1 + low - first // stride) * width)
            _add_rows(rows, high - low, width, sums[stage, segment])


@kernel
def _add_rows(rows: Pointer, count: int, width: int, sums: np.ndarray) -> None:
    """Take activations (count, width) into their sum, maximum and count above zero (3, room)."""
    target, size = simd.pointer(sums), sums.shape[1]
    for channel in range(0, width, lanes(rows)):
        total, most, active = (
            load(target, channel),
            load(target, size + channel),
            load(target, 2 * size + channel),
        )
        for row in range(count):
            value = load(rows, row * width + channel)
            total, most = total + value, simd.maximum(most, value)
            active = simd.where_at_most(value, 0.0, active, active + 1.0)
        store(target, channel, total)
        store(target, size + channel, most)
        store(target, 2 * size + channel, active)


@kernel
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
