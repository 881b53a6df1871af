"""Where the time goes, and how near the kernels come to this machine's arithmetic limit."""

from functools import partial
from typing import Any

import numpy as np

import timepoint
from benchmarks.measure import Page, timed
from timepoint.compute import simd
from timepoint.compute.jit import kernel
from timepoint.dtw import engine
from timepoint.dtw.problem import COSINE, Recurrence, Sequences
from timepoint.io.archive import Archive

_SPINS = 20_000_000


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


def machine_limit(page: Page) -> None:
    """All on one core, with `pairwise`, which prunes nothing."""
    room = np.zeros(simd.MOST_ROWS * simd.lanes_of(np.float32), np.float32)
    peak = _SPINS * room.size / timed(partial(_spin, room, _SPINS))[0]
    dataset, matcher = Archive().load("OSULeaf"), timepoint.load(threads=1)
    queries, references = np.vstack(dataset.test.series[:192]), np.vstack(dataset.train.series[:192])
    encoding, features = timed(lambda: matcher.extract_many(np.vstack([queries, references])))
    packed = Sequences.pack([f.descriptors for f in features], np.array([f.profile for f in features]))
    sides = packed.span(0, len(queries)), packed.span(len(queries), len(packed))
    products = len(sides[0].values) * sides[1].values.size
    engine.pairwise(sides[0].span(0, 2), sides[1], Recurrence(COSINE), 1)  # so that compiling is not timed
    matching = timed(lambda: engine.pairwise(*sides, Recurrence(COSINE), 1))[0]
    raw = timed(lambda: timepoint.DTW(threads=1).pairwise(queries, references))[0]
    # The linear layers' multiply-adds. Each stage after the first halves the working length.
    layers: list[Any] = [*(stage.linear for stage in matcher.network.stages), matcher.network.descriptor]
    steps = 512 >> np.minimum(np.arange(len(layers)), len(layers) - 2)
    encoded = len(features) * steps @ [layer.weight.numel() for layer in layers]
    cells = queries.size * references.size
    rows = [
        ["multiply-adds in registers (the limit)", f"{peak / 1e9:.0f} G/s", "100%"],
        [
            "descriptor costs and DP",
            f"{products / matching / 1e9:.0f} G multiply-adds/s",
            f"{products / matching / peak:.0%}",
        ],
        # A float64 vector has half the lanes, and a cell takes a difference, a multiply-add and two minima.
        [
            "raw DP, 4 float64 operations a cell",
            f"{cells / raw / 1e9:.1f} G cells/s",
            f"{8 * cells / raw / peak:.0%}",
        ],
        [
            "encoding, default model",
            f"{len(features) / encoding:,.0f} series/s",
            f"{encoded / encoding / peak:.0%}",
        ],
    ]
    page.table("One core's rates on OSULeaf", [["", "rate", "of the multiply-add limit"], *rows])
    searching = timed(lambda: engine.nearest(*sides, 1, Recurrence(COSINE, profile=1), 1))[0]
    shares = [
        [name, f"{part / (encoding + searching):.0%}"]
        for name, part in (("encoding", encoding), ("search", searching))
    ]
    page.table("The default model's time on OSULeaf", [["", "share"], *shares])
