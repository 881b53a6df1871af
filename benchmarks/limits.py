"""Where the time goes, and how near the kernels come to this machine's arithmetic limits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import timepoint
from benchmarks.measure import Page, timed
from timepoint.compute import simd, simd16
from timepoint.compute.jit import kernel
from timepoint.dtw import engine
from timepoint.dtw.fixed_point import in_fixed_point
from timepoint.dtw.problem import COSINE, Recurrence, Sequences
from timepoint.dtw.pruned.lower_bounds import bound_block, tables_for
from timepoint.dtw.pruned.quantization import PAIRS, QuantizedReferences, quantize_references
from timepoint.inputs.types import CleanSeries
from timepoint.io.archive import Archive
from timepoint.matching.matcher import core_of

_SPINS = 20_000_000
_UNPRUNED_STEPS = 24  # queries this short meet every cell
_CHAINS = 8  # enough to hide an integer product's latency


@kernel
def _spin(values: np.ndarray, count: int) -> None:
    """Multiply-adds that never leave the registers."""
    source = simd.pointer(values)
    sums, factor = simd.tile(source), simd.load(source, 0)
    for row in range(simd.MOST_ROWS):
        sums[row] = simd.load(source, row * simd.lanes(source))
    for _ in range(count):
        for row in range(simd.MOST_ROWS):
            sums[row] = simd.multiply_add(sums[row], factor, factor)
    for row in range(simd.MOST_ROWS):
        simd.store(source, row * simd.lanes(source), sums[row])


@kernel
def _spin_bytes(values: np.ndarray, count: int) -> None:
    source, products = simd.pointer(values), simd16.tile(_CHAINS)
    factor = simd16.load(source, 0)
    for row in range(_CHAINS):
        simd16.store(products, row, simd16.load(source, row))
    for _ in range(count):
        for row in range(_CHAINS):
            simd16.store(products, row, simd16.byte_products(simd16.load(products, row), factor))
    for row in range(_CHAINS):
        simd16.store(source, row, simd16.load(products, row))


@kernel
def _bound_all(values: np.ndarray, offsets: np.ndarray, quantized: QuantizedReferences) -> None:
    """With limits that no path reaches."""
    for q in range(len(offsets) - 1):
        tables = tables_for(values[offsets[q] : offsets[q + 1]], quantized)
        tables.limits[:] = 1000
        for block in range(len(quantized.members)):
            bound_block(tables, quantized, block, 1.0, None)


def machine_limit(page: Page) -> None:
    """All on one core. The rates are with nothing pruned."""
    room = np.zeros(simd.MOST_ROWS * simd.lanes_of(np.float32), np.float32)
    peak = _SPINS * room.size / timed(partial(_spin, room, _SPINS))[0]
    byte_room = np.zeros(_CHAINS * simd16.LANES, np.uint16)
    byte_peak = _SPINS * byte_room.nbytes / timed(partial(_spin_bytes, byte_room, _SPINS))[0]
    dataset, matcher = Archive().load("Fish"), timepoint.load(threads=1)
    queries, references = np.vstack(dataset.test.series[:160]), np.vstack(dataset.train.series[:160])
    both = list(map(CleanSeries, np.vstack([queries, references])[:, None]))
    encoding, packed = _warm(lambda: core_of(matcher).encode(both))
    packed = in_fixed_point(packed)
    a, b = packed.span(0, len(queries)), packed.span(len(queries), len(packed))
    quantizing, quantized = _warm(lambda: quantize_references(b, 1))
    cells = len(a.values) * len(b.values)
    short = Sequences(a.values, np.arange(0, len(a.values) + 1, _UNPRUNED_STEPS))
    unpruned = _warm(lambda: engine.pairwise(short, b, Recurrence(COSINE), 1))[0]
    rates = {
        "multiply-adds in registers: the limit for floats": (peak, peak),
        "encoding, counting only its linear layers": (len(packed) * _multiply_adds(matcher) / encoding, peak),
        # A vector holds twice as many 16-bit products.
        "descriptor costs in fixed point, and DP": (
            cells * 2 * (a.values.shape[1] - 1) / unpruned,
            2 * peak,
        ),
        # A float64 vector has half the lanes, and a cell takes a difference, a multiply-add and two minima.
        "raw DP, 4 float64 operations a cell": (
            4
            * queries.size
            * references.size
            / _warm(lambda: timepoint.DTW(threads=1).pairwise(queries, references))[0],
            peak / 2,
        ),
        "byte products in registers: the limit for integers": (byte_peak, byte_peak),
        "lower bounds": (
            cells * 2 * PAIRS / _warm(partial(_bound_all, a.values, a.offsets, quantized))[0],
            byte_peak,
        ),
    }
    rows = [[name, f"{rate / 1e9:.0f}", f"{rate / limit:.0%}"] for name, (rate, limit) in rates.items()]
    page.table("One core's rates on Fish", [["", "G operations/s", "of its limit"], *rows])
    recurrence = Recurrence(COSINE, profile=1)
    searching = _warm(lambda: engine.nearest(a, b, 1, recurrence, 1))[0]
    scaling = _warm(lambda: recurrence.factors(a, b))[0]
    stages = {
        "encoding": encoding,
        "global descriptors": scaling,
        "quantizing": quantizing,
        "bounds and exact distances": searching - scaling - quantizing,
    }
    rows = [
        [name, f"{part * 1e3:.1f}", f"{part / (encoding + searching):.0%}"] for name, part in stages.items()
    ]
    page.table("The default model's time on Fish", [["", "ms", "share"], *rows])


def _warm(work: Callable[[], Any]) -> tuple[float, Any]:
    """`timed`, after a run that may compile."""
    work()
    return timed(work)


def _multiply_adds(matcher: timepoint.TimePoint) -> int:
    """Of the linear layers, for a series of 512 samples. Each stage after the first halves the length."""
    network: Any = matcher.network
    sizes = [stage.linear.weight.numel() for stage in network.stages]
    sizes[-1] += network.descriptor.weight.numel() + network.detector.weight.numel()
    return sum(size * 512 >> stage for stage, size in enumerate(sizes))
