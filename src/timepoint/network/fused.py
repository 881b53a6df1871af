"""The network's inference on the CPU, one series at a time, with everything in cache.

Batch norm and scales are folded into the weights, and channels are padded to whole vectors. The
arithmetic for a sample never depends on the batch, nor on where a long series is cut into chunks.
"""

from typing import Any, NamedTuple

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inlined, kernel
from timepoint.compute.simd import ROWS, Pointer, Vector, advance, lanes, load, multiply_add, store
from timepoint.network.snapshot import NORM_EPSILON, STEP_FLOOR, Snapshot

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


def fuse(snapshot: Snapshot) -> FusedNetwork:
    parts: list[np.ndarray] = []
    layers, architecture, arrays = [], snapshot.architecture, snapshot.arrays

    def add(values: np.ndarray) -> int:
        parts.append(values.ravel())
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
            wavelet = add(_panels(_wavelet_rows(stage)))
            outputs, linear = add_linear(weight * stage["temporal.gain"], bias, 1, inputs)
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
    chunk = max(_CHUNK, 8 * period)
    return FusedNetwork(
        weights, np.array(layers), levels, snapshot.stride, architecture["descriptor_dim"], chunk, margin
    )


def _with_batch_norm(stage: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A stage's linear layer and running batch norm, as one weight (outputs, inputs) and bias."""
    with np.errstate(all="ignore"):  # the caller refuses what is not finite
        scale = stage["norm.weight"] / np.sqrt(stage["norm.running_var"] + np.float32(NORM_EPSILON))
        bias = (stage["linear.bias"] - stage["norm.running_mean"]) * scale + stage["norm.bias"]
        return stage["linear.weight"] * scale[:, None], bias


def _wavelet_rows(stage: dict[str, np.ndarray]) -> np.ndarray:
    """(rows, channels) in the order that `_wtconv` reads: analysis, synthesis, base taps, bias, band taps."""
    scale = stage["temporal.base_scale"]
    rows = (
        stage["temporal.analysis"],
        stage["temporal.synthesis"],
        stage["temporal.base_taps"] * scale,
        stage["temporal.base_bias"] * scale,
        stage["temporal.band_taps"] * stage["temporal.band_scale"][:, :, None],
    )
    return np.vstack([part.reshape(-1, len(scale)) for part in rows])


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
def step_scale(network: FusedNetwork, x: np.ndarray) -> float:
    """The factor that `Network.inputs` puts on a whole series' steps."""
    if network.layers[0, 0] == 1 or len(x) < 2:
        return 0.0
    squares = np.float64(x[1] - x[0]) ** 2
    for t in range(1, len(x)):
        squares += np.float64(x[t] - x[t - 1]) ** 2
    return 1 / (np.sqrt(squares / len(x)) + STEP_FLOOR)


@kernel
def set_inputs(
    network: FusedNetwork, x: np.ndarray, first: int, stop: int, scale: float, room: np.ndarray
) -> int:
    """Put `Network.inputs` of some samples in `room[0]`, for `run_stage`. Gives their number."""
    length = min(stop, len(x)) - first
    if network.layers[0, 0] == 1:
        for t in range(length):
            room[0, t + 1] = x[first + t]
        return length
    for t in range(first, first + length):
        later = min(max(t, 1), len(x) - 1)
        room[0, 2 * (t - first + 1)] = x[t]
        room[0, 2 * (t - first + 1) + 1] = (x[later] - x[max(later - 1, 0)]) * np.float32(scale)
    return length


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
def _add_moments(rows: Pointer, count: int, width: int, scratch: Pointer, moments: np.ndarray) -> None:
    """Add activations (count, width) to their sums and sums of squares (2, room), in float64.

    The squares are taken around the mean, because float32 would lose a small spread beside a large one.
    """
    for channel in range(0, width, lanes(rows)):
        total, squares = simd.filled(rows, 0.0), simd.filled(rows, 0.0)
        for row in range(count):
            total = total + load(rows, row * width + channel)
        mean = total * (1 / count)
        for row in range(count):
            deviation = load(rows, row * width + channel) - mean
            squares = multiply_add(deviation, deviation, squares)
        store(scratch, 0, mean)
        store(scratch, lanes(rows), squares)
        for lane in range(lanes(rows)):
            own = np.float64(scratch[lane])
            moments[0, channel + lane] += count * own
            moments[1, channel + lane] += count * own * own + scratch[lanes(rows) + lane]


@kernel
def _run_chunk(
    network: FusedNetwork, length: int, start: int, stop: int, room: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    """Both heads' outputs (cells, padded channels), as a view of `room`, which holds the inputs.

    The activations of samples `start` to `stop` are added to `moments`, unless that is empty.
    """
    at: Any = np.int64(0)  # a literal would compile `run_stage` twice
    stride = 1
    for layer in range(len(network.layers) - 1):
        length, at = run_stage(network, layer, length, room, at)
        width, stride = network.layers[layer, 1], stride * network.layers[layer, 2]
        if len(moments):
            rows = advance(simd.pointer(room[at]), (1 + start // stride) * width)
            count = -(-stop // stride) - start // stride
            _add_moments(rows, count, width, simd.pointer(room[2]), moments[layer])
    inputs, outputs, _, _, linear = network.layers[-1]
    source, spare = advance(simd.pointer(room[at]), inputs), room[1 - at]
    panels = advance(simd.pointer(network.weights), linear)
    _linear(source, inputs, inputs, length, panels, outputs, -np.inf, simd.pointer(spare))
    return spare[: length * outputs].reshape(length, outputs)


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

    Each stage's activations and their squares are summed into `moments` (stages or 0, 2, room).
    """
    stride, dim, scale = network.stride, network.descriptor_dim, step_scale(network, x)
    for start in range(0, len(x), network.chunk):
        first, stop = max(0, start - network.margin), min(len(x), start + network.chunk)
        length = set_inputs(network, x, first, stop + network.margin, scale, room)
        heads = _run_chunk(network, length, start - first, stop - first, room, moments)
        for cell in range(start // stride, -(-stop // stride)):
            outputs, target = heads[cell - first // stride], cells[cell]
            for k in range(dim):
                target[k] = outputs[k]
            for k in range(min(stride, len(x) - cell * stride)):
                logits[cell * stride + k] = outputs[dim + k]
