"""The network's inference on the CPU, one series at a time, with everything in cache.

Batch norm and scales are folded into the weights, and channels are padded to whole vectors. The
arithmetic for a sample never depends on the batch, nor on where a long series is cut into chunks.
"""

from typing import Any, NamedTuple

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.compute.simd import MOST_ROWS, Pointer, advance, lanes, load, multiply_add, store
from timepoint.network.architecture import NORM_EPSILON, STEP_FLOOR
from timepoint.network.snapshot import Snapshot
from timepoint.network.wavelets import ZEROS_AFTER, ZEROS_BEFORE, folded_rows, scratch_steps, wtconv

_WIDTH = simd.lanes_of(np.float32)
_CHUNK = 4096
_SPARE = ZEROS_BEFORE + ZEROS_AFTER + 2 * MOST_ROWS  # steps of room around activations


class FusedNetwork(NamedTuple):
    weights: np.ndarray  # all parameters, flat
    # A row for each stage, then one for both heads: channels in and out, the stride, and where the
    # WTConv (-1 if there is none) and the linear layer start in `weights`.
    layers: np.ndarray
    levels: int
    stride: int
    descriptor_dim: int
    widest: int  # padded channels
    chunk: int  # samples encoded at once
    margin: int  # samples on each side that a chunk's results depend on


def fuse(snapshot: Snapshot) -> FusedNetwork:
    parts: list[np.ndarray] = []
    layers, architecture, arrays = [], snapshot.architecture, snapshot.arrays

    def add(values: np.ndarray) -> int:
        parts.append(values.ravel().astype(np.float32))
        return sum(part.size for part in parts[:-1])

    def add_linear(weight: np.ndarray, bias: np.ndarray, taps: int, inputs: int) -> tuple[int, int]:
        by_tap = weight.reshape(len(weight), taps, -1)
        by_tap = np.pad(by_tap, ((0, 0), (0, 0), (0, inputs - by_tap.shape[2])))
        panels = _panels(np.vstack([bias, by_tap.reshape(len(weight), -1).T]))
        return len(panels) * _WIDTH, add(panels)

    inputs = 1 + architecture["difference"]
    for number in range(len(architecture["widths"])):
        prefix = f"stages.{number}."
        stage = {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
        weight, bias = _with_batch_norm(stage)
        if "temporal.gain" in stage:
            wavelet, weight = add(_panels(folded_rows(stage))), weight * stage["temporal.gain"]
            offsets = stage["temporal.base_bias"].astype(np.float64) * stage["temporal.base_scale"]
            outputs, linear = add_linear(weight, bias + (weight * offsets).sum(axis=1), 1, inputs)
        else:
            wavelet, (outputs, linear) = -1, add_linear(weight, bias, 3, inputs)
        layers.append((inputs, outputs, 2 if number else 1, wavelet, linear))
        inputs = outputs
    weight, bias = (
        np.concatenate([arrays[f"descriptor.{p}"], arrays[f"detector.{p}"]]) for p in ("weight", "bias")
    )
    outputs, linear = add_linear(weight, bias, 1, inputs)
    layers.append((inputs, outputs, 1, -1, linear))
    weights = simd.aligned_zeros(sum(part.size for part in parts), parts[0])
    weights[:] = np.concatenate(parts)
    levels = architecture["levels"]
    # The deepest wavelet band has this period. Cuts on it leave every band's phase as it was.
    period = snapshot.stride // 2 * 2**levels
    margin = 5 * period
    chunk, widest = max(_CHUNK, 8 * period), max(layer[1] for layer in layers)
    dim = architecture["descriptor_dim"]
    return FusedNetwork(weights, np.array(layers), levels, snapshot.stride, dim, widest, chunk, margin)


def _with_batch_norm(stage: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A stage's linear layer and running batch norm, as one weight (outputs, inputs) and bias."""
    with np.errstate(all="ignore"):  # the caller refuses what is not finite
        scale = stage["norm.weight"] / np.sqrt(stage["norm.running_var"] + np.float32(NORM_EPSILON))
        bias = (stage["linear.bias"] - stage["norm.running_mean"]) * scale + stage["norm.bias"]
        return stage["linear.weight"] * scale[:, None], bias


def _panels(rows: np.ndarray) -> np.ndarray:
    """(rows, channels) as (vectors, rows, lanes)."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % _WIDTH)))
    return padded.reshape(len(rows), -1, _WIDTH).transpose(1, 0, 2)


@inner_kernel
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
        for top in range(0, rows, MOST_ROWS):
            for row in range(MOST_ROWS):
                sums[row] = load(panel, 0)
            tile, weights = advance(source, top * row_step), advance(panel, lanes(source))
            simd.add_products(sums, tile, row_step, 1, weights, depth, MOST_ROWS)
            for row in range(MOST_ROWS):
                store(target, (top + row) * outputs + channel, simd.maximum(sums[row], floor))


def workspace(network: FusedNetwork, longest: int) -> np.ndarray:
    """Room (3, size) for `run_network` on series up to that length."""
    length = min(longest, network.chunk + 2 * network.margin)
    size = scratch_steps(length, network.levels) * _WIDTH
    for inputs, outputs, step, _, _ in network.layers.tolist():
        size = max(size, (length + _SPARE) * inputs)
        length = -(-length // step)
        size = max(size, (length + _SPARE) * outputs)
    size += -size % _WIDTH
    return simd.aligned_zeros(3 * size, network.weights).reshape(3, size)


@reducing_kernel
def step_scale(network: FusedNetwork, x: np.ndarray) -> float:
    """The factor that `Network.inputs` puts on a whole series' steps."""
    if network.layers[0, 0] == 1 or len(x) < 2:
        return 0.0
    squares = np.float64(x[1] - x[0]) ** 2
    for t in range(len(x) - 1):
        squares += np.float64(x[t + 1] - x[t]) ** 2
    return 1 / (np.sqrt(squares / len(x)) + STEP_FLOOR)


@inner_kernel
def set_inputs(
    network: FusedNetwork, x: np.ndarray, first: int, stop: int, scale: float, room: np.ndarray
) -> int:
    """Put `Network.inputs` of some samples in `room[0]`, for `run_stage`. Gives their number."""
    length, channels = min(stop, len(x)) - first, network.layers[0, 0]
    samples, inputs = advance(simd.pointer(x), first), advance(simd.pointer(room), ZEROS_BEFORE * channels)
    if channels == 1:
        for t in range(length):
            inputs[t] = samples[t]
        return length
    later = min(max(first, 1), len(x) - 1)  # the first sample takes the second's step
    inputs[0], inputs[1] = samples[0], (x[later] - x[max(later - 1, 0)]) * np.float32(scale)
    for t in range(1, length):
        inputs[2 * t], inputs[2 * t + 1] = samples[t], (samples[t] - samples[t - 1]) * np.float32(scale)
    return length


@inner_kernel
def run_stage(network: FusedNetwork, layer: int, length: int, room: np.ndarray, at: int) -> tuple[int, int]:
    """One stage on the activations in `room[at]`: the length of its own, and the row that holds them.

    Activations are (length, padded channels), and start ZEROS_BEFORE steps in.
    """
    inputs, outputs, step, wavelet, linear = network.layers[layer]
    weights, current, kept = simd.pointer(network.weights), room[at], -(-length // step)
    source, target, panels = simd.pointer(current), simd.pointer(room[1 - at]), advance(weights, linear)
    first, start = advance(source, ZEROS_BEFORE * inputs), ZEROS_BEFORE * outputs
    for k in range(ZEROS_BEFORE * inputs):
        source[k] = 0
    for k in range(ZEROS_AFTER * inputs):
        first[length * inputs + k] = 0
    if wavelet < 0:
        before, into = advance(first, -inputs), advance(target, start)
        _linear(before, step * inputs, 3 * inputs, kept, panels, outputs, 0.0, into)
        return kept, 1 - at
    scratch, taps = simd.pointer(room[2]), advance(weights, wavelet)
    wtconv(first, length, inputs, taps, network.levels, scratch, target)
    _linear(target, inputs, inputs, kept, panels, outputs, 0.0, advance(source, start))
    return kept, at


@inner_kernel
def _add_moments(rows: Pointer, count: int, width: int, scratch: Pointer, moments: np.ndarray) -> None:
    """Add activations (count, width) to their sums and sums of squares (2, room), in float64.

    The sums are taken around one of the rows, because float32 would lose a small spread beside a large one.
    """
    size, zero = lanes(rows), simd.filled(rows, 0.0)
    for channel in range(0, width, size):
        pivot = load(rows, count // 2 * width + channel)
        total = squares = more = more_squares = zero  # two of each, or each row would wait for the last
        for row in range(count // 2):
            first = load(rows, 2 * row * width + channel) - pivot
            second = load(rows, (2 * row + 1) * width + channel) - pivot
            total, squares = total + first, multiply_add(first, first, squares)
            more, more_squares = more + second, multiply_add(second, second, more_squares)
        last = load(rows, (count - 1) * width + channel) - pivot if count % 2 else zero
        store(scratch, channel, pivot)
        store(scratch, width + channel, total + more + last)
        store(scratch, 2 * width + channel, multiply_add(last, last, squares + more_squares))
    for k in range(width):
        centre, apart = np.float64(scratch[k]), np.float64(scratch[width + k])
        moments[0, k] += count * centre + apart
        moments[1, k] += (count * centre + 2 * apart) * centre + scratch[2 * width + k]


@inner_kernel
def _run_chunk(
    network: FusedNetwork, length: int, start: int, stop: int, room: np.ndarray, moments: np.ndarray
) -> Pointer:
    """Both heads' outputs (cells, padded channels), inside `room`, which holds the inputs.

    The activations of samples `start` to `stop` are added to `moments`, unless that is empty.
    """
    at: Any = np.int64(0)  # a literal would compile `run_stage` twice
    stride = 1
    for layer in range(len(network.layers) - 1):
        length, at = run_stage(network, layer, length, room, at)
        width, stride = network.layers[layer, 1], stride * network.layers[layer, 2]
        if len(moments):
            rows = advance(simd.pointer(room[at]), (ZEROS_BEFORE + start // stride) * width)
            count = -(-stop // stride) - start // stride
            _add_moments(rows, count, width, simd.pointer(room[2]), moments[layer])
    inputs, outputs, _, _, linear = network.layers[-1]
    source, spare = advance(simd.pointer(room[at]), ZEROS_BEFORE * inputs), simd.pointer(room[1 - at])
    panels = advance(simd.pointer(network.weights), linear)
    _linear(source, inputs, inputs, length, panels, outputs, -np.inf, spare)
    return spare


@kernel
def run_network(
    network: FusedNetwork,
    x: np.ndarray,
    room: np.ndarray,
    logits: np.ndarray,
    cells: np.ndarray,
    moments: np.ndarray,
) -> None:
    """`Network.forward` on one series (length,), into `logits` (length,) and `cells` (cells, dim).

    Each stage's activations and their squares are summed in `moments` (stages or 0, 2, room).
    """
    stride, dim, scale = network.stride, network.descriptor_dim, step_scale(network, x)
    for k in range(moments.size):
        simd.pointer(moments)[k] = 0
    for start in range(0, len(x), network.chunk):
        first, stop = max(0, start - network.margin), min(len(x), start + network.chunk)
        length = set_inputs(network, x, first, stop + network.margin, scale, room)
        heads = _run_chunk(network, length, start - first, stop - first, room, moments)
        for cell in range(start // stride, -(-stop // stride)):
            outputs = advance(heads, (cell - first // stride) * network.layers[-1, 1])
            for k in range(dim):
                simd.pointer(cells)[cell * dim + k] = outputs[k]
            for k in range(min(stride, len(x) - cell * stride)):
                simd.pointer(logits)[cell * stride + k] = outputs[dim + k]
