"""References laid side by side for the sweep, and the kernels that run queries over them."""

from typing import NamedTuple

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inner_kernel, kernel
from timepoint.dtw.problem import Sequences
from timepoint.dtw.sweep import as_strips, sweep

# Before a search, a narrow band gives upper bounds. It pays only if it is much narrower than the window.
_PREVIEW_WINDOW = 0.03
_SHORTEST_PREVIEWED = 64
# For all distances too: each pair's bound rules out the far corners of its table, as in PrunedDTW. Cells
# between scalars are too cheap for that to pay.
_SHORTEST_BOUNDED, _NARROWEST_BOUNDED = 32, 0.25
NO_NEIGHBOUR = np.iinfo(np.int64).max


class Blocks(NamedTuple):
    """Sequences in order of length, a vector's worth to a block, so that little of a block is padding."""

    values: np.ndarray  # block b is values[offsets[b]:offsets[b + 1]], as (longest, dim, lanes)
    offsets: np.ndarray  # (blocks + 1,)
    lengths: np.ndarray  # (blocks, lanes)
    members: np.ndarray  # (blocks, lanes) indices of the sequences; -1 in spare lanes


def as_blocks(sequences: Sequences) -> Blocks:
    width = simd.lanes_of(sequences.values.dtype)
    order = np.argsort(sequences.lengths, kind="stable")
    spare = -len(order) % width
    # Spare lanes repeat the last sequence, so that they never hold back pruning.
    sources = np.concatenate([order, np.full(spare, order[-1])]).reshape(-1, width)
    members = np.concatenate([order, np.full(spare, -1)]).reshape(-1, width)
    lengths = sequences.lengths[sources]
    offsets = np.concatenate([[0], np.cumsum(lengths[:, -1] * sequences.values.shape[1] * width)])
    values = _interleave(sequences.values, sequences.offsets, sources, offsets)
    return Blocks(values, offsets, lengths, members)


@kernel
def _interleave(
    values: np.ndarray, offsets: np.ndarray, sources: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    dim, width = values.shape[1], sources.shape[1]
    blocks = simd.aligned_zeros(starts[-1], values)
    for b in range(len(sources)):
        for j in range((starts[b + 1] - starts[b]) // (dim * width)):
            for lane in range(width):
                source = sources[b, lane]
                step = min(offsets[source] + j, offsets[source + 1] - 1)
                for k in range(dim):
                    blocks[starts[b] + (j * dim + k) * width + lane] = values[step, k]
    return blocks


@kernel
def fill_distances(
    values: np.ndarray,
    offsets: np.ndarray,
    queries: np.ndarray,
    first_blocks: np.ndarray,
    stop_block: int,
    blocks: Blocks,
    cost: int | None,
    window: float,
    penalty: float | None,
    gamma: float | None,
    scratch: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Write to `distances` (all queries, all references) each listed query's, from its first block on."""
    found = np.empty(simd.lanes(values))
    has_corners = gamma is None and cost is not None and window > _NARROWEST_BOUNDED
    for q in range(len(queries)):
        query = values[offsets[queries[q]] : offsets[queries[q] + 1]]
        strips = as_strips(query)
        previews = has_corners and len(query) >= _SHORTEST_BOUNDED
        for b in range(first_blocks[q], stop_block):
            block, lengths = blocks.values[blocks.offsets[b] :], blocks.lengths[b]
            found[:] = np.inf
            for remaining in range(int(previews), -1, -1):
                band = _PREVIEW_WINDOW if remaining else window
                sweep(strips, len(query), block, lengths, cost, band, penalty, gamma, found, scratch, found)
            for lane in range(len(found)):
                if blocks.members[b, lane] >= 0:
                    distances[queries[q], blocks.members[b, lane]] = found[lane]


@inner_kernel
def insert_neighbour(distance: float, index: int, best: np.ndarray, indices: np.ndarray) -> None:
    """Merge a distance into a sorted list. Ties go to the lower index."""
    place = len(best)
    while place > 0 and (distance, index) < (best[place - 1], indices[place - 1]):
        place -= 1
        if place + 1 < len(best):
            best[place + 1], indices[place + 1] = best[place], indices[place]
    if place < len(best):
        best[place], indices[place] = distance, index


@kernel
def search_blocks(
    values: np.ndarray,
    offsets: np.ndarray,
    first_block: int,
    stop_block: int,
    blocks: Blocks,
    cost: int | None,
    window: float,
    penalty: float | None,
    scratch: np.ndarray,
    k: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each query's k nearest references in some blocks: distances and indices (queries, k).

    If those blocks hold fewer than k, the rest is infinity and NO_NEIGHBOUR.
    """
    count = len(offsets) - 1
    best, indices = np.full((count, k), np.inf), np.full((count, k), NO_NEIGHBOUR)
    found = np.empty(simd.lanes(values))
    for q in range(count):
        query = values[offsets[q] : offsets[q + 1]]
        strips = as_strips(query)
        previews = len(query) >= _SHORTEST_PREVIEWED and window > 5 * _PREVIEW_WINDOW
        bound, most_promising = np.inf, first_block
        for remaining in range(int(previews), -1, -1):
            band = _PREVIEW_WINDOW if remaining else window
            # A narrower band's k-th distance bounds a wider band's, and its best block goes first.
            best[q], indices[q] = np.inf, NO_NEIGHBOUR
            start = most_promising - first_block
            for turn in range(stop_block - first_block):
                b = first_block + (start + turn) % (stop_block - first_block)
                block, lengths = blocks.values[blocks.offsets[b] :], blocks.lengths[b]
                found[:] = bound
                sweep(strips, len(query), block, lengths, cost, band, penalty, None, found, scratch, found)
                leader = best[q, 0]
                for lane in range(len(found)):
                    if found[lane] <= bound and found[lane] < np.inf and blocks.members[b, lane] >= 0:
                        insert_neighbour(found[lane], blocks.members[b, lane], best[q], indices[q])
                bound = min(bound, best[q, -1])
                if best[q, 0] < leader:
                    most_promising = b
    return best, indices
