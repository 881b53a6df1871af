"""The paths from one sequence to each of many, with a sequence in each vector lane."""

from collections.abc import Iterator

import numpy as np

from timepoint.compute.jit import kernel
from timepoint.compute.simd import ROWS
from timepoint.compute.threads import run_tasks
from timepoint.dtw.blocks import Blocks, as_blocks
from timepoint.dtw.engine import sweep_settings
from timepoint.dtw.pair import exact_path
from timepoint.dtw.problem import Recurrence, Sequences
from timepoint.dtw.sweep import as_strips, scratch_for, sweep

_MOST_CELLS = 1 << 25  # four bytes each, on each thread
Traced = tuple[int, np.ndarray, float]  # a sequence's index, the path (steps, 2) to it, and its distance


class PathFinder:
    """Sequences in float64, laid out once for any number of queries."""

    def __init__(self, sequences: Sequences, recurrence: Recurrence, threads: int | None) -> None:
        self._sequences, self._recurrence, self._threads = sequences, recurrence, threads
        self._blocks = as_blocks(sequences)

    def paths(self, query: np.ndarray) -> Iterator[Traced]:
        """From a query (n, dim) to every sequence, in an order that does not depend on the threads."""
        sequences, blocks, recurrence = self._sequences, self._blocks, self._recurrence
        strips, settings = as_strips(query), sweep_settings(sequences, recurrence)

        def trace_one(index: int) -> list[Traced]:
            return [(index, *exact_path(query, sequences[index], recurrence))]

        def trace_block(b: int) -> list[Traced]:
            scratch = scratch_for(blocks.lengths[b, -1], query)
            paths, starts, distances = _block_paths(strips, len(query), blocks, b, *settings, scratch)
            return [
                (member, paths[lane, starts[lane] :], distances[lane])
                for lane, member in enumerate(blocks.members[b].tolist())
                if member >= 0
            ]

        in_lanes = recurrence.gamma is None and len(query) * sequences.lengths.max() <= _MOST_CELLS
        work, count = (trace_block, len(blocks.members)) if in_lanes else (trace_one, len(sequences))
        for found in run_tasks(work, range(count), self._threads, "warping"):
            yield from found


@kernel
def _block_paths(
    strips: np.ndarray,
    n: int,
    blocks: Blocks,
    b: int,
    cost: int | None,
    window: float,
    penalty: float | None,
    scratch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Paths (lanes, steps, 2), the step at which each starts (lanes,), and distances (lanes,)."""
    lengths, block = blocks.lengths[b], blocks.values[blocks.offsets[b] :]
    width, longest, unused = len(lengths), lengths[-1], -n % ROWS
    moves, distances = np.empty((len(strips), longest, ROWS), np.uint32), np.empty(width)
    distances[:] = np.inf
    sweep(strips, n, block, lengths, cost, window, penalty, None, distances, scratch, distances, moves)
    paths, starts = np.zeros((width, n + longest - 1, 2), np.int64), np.empty(width, np.int64)
    for lane in range(width):
        i, j, step = n - 1, lengths[lane] - 1, paths.shape[1] - 1
        while i > 0 or j > 0:
            paths[lane, step, 0], paths[lane, step, 1] = i, j
            bits = int(moves[(i + unused) // ROWS, j, (i + unused) % ROWS]) >> lane
            goes_up = bits >> width & 1
            i, j, step = i - (goes_up | ~bits & 1), j - (1 - goes_up), step - 1
        starts[lane] = step
    return paths, starts, distances
