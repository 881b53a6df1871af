"""The network's inference on the CPU, one series at a time, with everything in cache.

Batch norm and scales are folded into the weights, and channels are padded to whole vectors. The
arithmetic for a sample never depends on the batch, nor on where a long series is cut into chunks.
"""

from typing import NamedTuple

import numpy as np
import torch

from timepoint.compute import simd
from timepoint.compute.jit import inlined, kernel
from timepoint.compute.simd import ROWS, Pointer, Vector, advance, lanes, load, multiply_add, store
from timepoint.network.layers import Stage, WTConv
from timepoint.network.model import Network

_WIDTH = simd.lanes_of(np.float32)
_CHUNK = 4096


class FusedNetwork(NamedTuple):
    weights: np.ndarray  # all parameters, flat
    # A row for each stage, then one for both heads: channels in and out, the stride, and where the
    # WTConv (-1 if there is none) and the linear layer start in `weights`.
    layers: np.ndarray
    levels: int
    stride: int
    descriptor_dim: int
    chunk: int  # samples encoded at once
    margin: int  # samples on each side that a chunk's results depend on


@torch.no_grad()
def fuse(network: Network) -> FusedNetwork:
    """A snapshot of a network's weights and running statistics."""
    parts: list[np.ndarray] = []
    layers = []

    def add(values: np.ndarray) -> int:
        parts.append(values.ravel())
        return sum(part.size for part in parts[:-1])

    def add_linear(weight: torch.Tensor, bias: torch.Tensor, taps: int, inputs: int) -> tuple[int, int]:
        by_tap = _array(weight).reshape(len(weight), taps, -1)
        by_tap = np.pad(by_tap, ((0, 0), (0, 0), (0, inputs - by_tap.shape[2])))
        panels = _panels(np.vstack([_array(bias), by_tap.reshape(len(weight), -1).T]))
        return len(panels) * _WIDTH, add(panels)

    inputs = 1
    for stage in network.stages:
        assert isinstance(stage, Stage)
        if isinstance(stage.temporal, WTConv):
            analysis, synthesis, taps, base, bias = stage.temporal.folded()
            rows = [part.reshape(-1, part.shape[-1]) for part in (analysis, synthesis, base, bias, taps)]
            wavelet, step = add(_panels(_array(torch.cat(rows)))), 2
            weight, bias = stage.folded()
            outputs, linear = add_linear(weight * stage.temporal.gain, bias, 1, inputs)
        else:
            wavelet, step = -1, stage.temporal.stride
            outputs, linear = add_linear(*stage.folded(), 3, inputs)
        layers.append((inputs, outputs, step, wavelet, linear))
        inputs = outputs
    heads = network.descriptor, network.detector
    outputs, linear = add_linear(
        torch.cat([h.weight for h in heads]), torch.cat([h.bias for h in heads]), 1, inputs
    )
    layers.append((inputs, outputs, 1, -1, linear))
    weights = simd.aligned_zeros(sum(part.size for part in parts), parts[0])
    weights[:] = np.concatenate(parts)
    levels = network.architecture["levels"]
    # The deepest wavelet band has this period. Cuts on it leave every band's phase as it was.
    period = network.stride // 2 * 2**levels
    margin = 5 * period
    chunk = max(_CHUNK, 8 * period)
    return FusedNetwork(
        weights, np.array(layers), levels, network.stride, network.descriptor.out_features, chunk, margin
    )


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.float().cpu().numpy()


def _panels(rows: np.ndarray) -> np.ndarray:
    """(rows, channels) as (vectors, rows, lanes)."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % _WIDTH)))
    return padded.reshape(len(rows), -1, _WIDTH).transpose(1, 0, 2)


@kernel
def _linear(
    source: Pointer,
    row_step: int,
    depth: int,
    rows: int,
    panels: Pointer,
    outputs: int,
    floor: float,
    target: Pointer,
) -> None:
    """`target` (rows, outputs) = max(floor, source · weight + bias). Rows are rounded up to a whole tile."""
    sums = simd.tile(source)
    for channel in range(0, outputs, lanes(source)):
        panel = advance(panels, channel * (depth + 1))
        for top in range(0, rows, ROWS):
            for row in range(ROWS):
                sums[row] = load(panel, 0)
            simd.add_products(
                sums, advance(source, top * row_step), row_step, 1, advance(panel, lanes(source)), depth
            )
            for row in range(ROWS):
                store(target, (top + row) * outputs + channel, simd.maximum(sums[row], floor))


@inlined
def _three_taps(values: Pointer, step: int, taps: Pointer) -> Vector:
    total = load(values, -step) * load(taps, 0)
    total = multiply_add(load(values, 0), load(taps, lanes(taps)), total)
    return multiply_add(load(values, step), load(taps, 2 * lanes(taps)), total)


@inlined
def _two_taps(first: Vector, second: Vector, taps: Pointer, step: int) -> Vector:
    return multiply_add(first, load(taps, 0), second * load(taps, step))


@inlined
def _band_start(length: int, level: int) -> int:
    """The first step of a level's bands in scratch space, with room for a zero before and after each."""
    return length - (length >> level) + 4 * level + 1


@kernel
def _wtconv(
    source: Pointer,
    length: int,
    channels: int,
    panels: Pointer,
    levels: int,
    scratch: Pointer,
    target: Pointer,
) -> None:
    """`WTConv.forward` without its gain, from (length, channels) with a zero step at each end."""
    width = lanes(source)
    step = 3 * width  # a step of scratch holds the low band, the high band, and what coarser levels add
    zero = simd.filled(source, 0.0)
    for channel in range(0, channels, width):
        analysis = advance(panels, channel * (12 + 6 * levels))
        synthesis, base = advance(analysis, 4 * width), advance(analysis, 8 * width)
        finer, finer_step = advance(source, channel), channels
        for level in range(levels):
            bands, count = (
                advance(scratch, _band_start(length, level) * step),
                ((length - 1) >> (level + 1)) + 1,
            )
            for t in range(count):
                even, odd = load(finer, 2 * t * finer_step), load(finer, (2 * t + 1) * finer_step)
                store(bands, t * step, _two_taps(even, odd, analysis, width))
                store(bands, t * step + width, _two_taps(even, odd, advance(analysis, 2 * width), width))
            for t in (-1, count):
                store(bands, t * step, zero)
                store(bands, t * step + width, zero)
            finer, finer_step = bands, step
        for level in range(levels - 1, -1, -1):
            bands, count = (
                advance(scratch, _band_start(length, level) * step),
                ((length - 1) >> (level + 1)) + 1,
            )
            finer = advance(scratch, _band_start(length, max(level - 1, 0)) * step)
            taps = advance(analysis, (12 + 6 * level) * width)
            for t in range(count):
                low = _three_taps(advance(bands, t * step), step, taps)
                high = _three_taps(advance(bands, t * step + width), step, advance(taps, 3 * width))
                if level < levels - 1:
                    low = low + load(bands, t * step + 2 * width)
                even = _two_taps(low, high, synthesis, 2 * width)
                if level > 0:
                    store(finer, 2 * t * step + 2 * width, even)
                    store(
                        finer,
                        (2 * t + 1) * step + 2 * width,
                        _two_taps(low, high, advance(synthesis, width), 2 * width),
                    )
                else:
                    direct = _three_taps(advance(source, 2 * t * channels + channel), channels, base)
                    store(target, t * channels + channel, even + direct + load(base, 3 * width))


@kernel
def workspace(network: FusedNetwork, longest: int) -> np.ndarray:
    """Room (3, size) for `run_network` on series up to that length."""
    length = min(longest, network.chunk + 2 * network.margin)
    size = (length + 4 * network.levels + 4) * 3 * _WIDTH
    for inputs, outputs, step, _, _ in network.layers:
        size = max(size, (length + 2 * ROWS + 4) * inputs)
        length = -(-length // step)
        size = max(size, (length + 2 * ROWS + 4) * outputs)
    size += -size % _WIDTH
    return simd.aligned_zeros(3 * size, network.weights).reshape(3, size)


@kernel
def run_stage(network: FusedNetwork, layer: int, length: int, room: np.ndarray, at: int) -> tuple[int, int]:
    """One stage on the activations in `room[at]`: the length of its own, and the row that holds them.

    Activations are (length, padded channels), and start one step in, after a step of zeros.
    """
    inputs, outputs, step, wavelet, linear = network.layers[layer]
    weights, current, kept = simd.pointer(network.weights), room[at], -(-length // step)
    current[:inputs] = 0
    current[(length + 1) * inputs : (length + 2) * inputs] = 0
    source, target, panels = simd.pointer(current), simd.pointer(room[1 - at]), advance(weights, linear)
    if wavelet < 0:
        _linear(source, step * inputs, 3 * inputs, kept, panels, outputs, 0.0, advance(target, outputs))
        return kept, 1 - at
    scratch, taps = simd.pointer(room[2]), advance(weights, wavelet)
    _wtconv(advance(source, inputs), length, inputs, taps, network.levels, scratch, target)
    _linear(target, inputs, inputs, kept, panels, outputs, 0.0, advance(source, outputs))
    return kept, at


@kernel
def _run_chunk(network: FusedNetwork, x: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Both heads' outputs (cells, padded channels), as a view of `room`."""
    length, at = len(x), 0
    room[at, 1 : length + 1] = x
    for layer in range(len(network.layers) - 1):
        length, at = run_stage(network, layer, length, room, at)
    inputs, outputs, _, _, linear = network.layers[-1]
    source, spare = advance(simd.pointer(room[at]), inputs), room[1 - at]
    panels = advance(simd.pointer(network.weights), linear)
    _linear(source, inputs, inputs, length, panels, outputs, -np.inf, simd.pointer(spare))
    return spare[: length * outputs].reshape(length, outputs)


@kernel
def run_network(
    network: FusedNetwork, x: np.ndarray, room: np.ndarray, logits: np.ndarray, cells: np.ndarray
) -> None:
    """`Network.forward` on one series (length,), into `logits` (length,) and `cells` (cells, dim)."""
    stride, dim = network.stride, network.descriptor_dim
    for start in range(0, len(x), network.chunk):
        first, stop = max(0, start - network.margin), min(len(x), start + network.chunk)
        heads = _run_chunk(network, x[first : stop + network.margin], room)
        for cell in range(start // stride, -(-stop // stride)):
            outputs, target = heads[cell - first // stride], cells[cell]
            for k in range(dim):
                target[k] = outputs[k]
            for k in range(min(stride, len(x) - cell * stride)):
                logits[cell * stride + k] = outputs[dim + k]
