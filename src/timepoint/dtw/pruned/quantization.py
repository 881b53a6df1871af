"""Quantized descriptors: a few bytes each, from which integers give a lower bound on every cosine cost.

Let P and Q be steps a and b, projected on principal components, multiplied by s and rounded. Let e and f
be the lengths of what rounding changed. Projecting only shortens, so s |a − b| ≥ |P − Q| − e − f.
For any t from 0 to 1, (x − y)² ≥ (1 − t)(x² − y² / t); and (e + f)² ≤ 2e² + 2f². Together:

    |a − b|² / 2  ≥  (1 − t) / s² · (own(a) + own(b) − P·Q),    where own(a) = |P|² / 2 − e² / t.

That holds whatever the components are. Good ones only make it tight.
"""

from typing import NamedTuple

import numpy as np

from timepoint.compute import simd, simd16
from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.compute.simd import ROWS, Pointer
from timepoint.compute.simd16 import LANES
from timepoint.compute.threads import run_tasks, spans, task_count
from timepoint.dtw.fixed_point import ONE, as_floats, as_words, fill_pair_products
from timepoint.dtw.global_descriptors import factors
from timepoint.dtw.problem import Sequences
from timepoint.dtw.pruned.pca import principal_components, sampled_rows

_COMPONENTS = 16
PAIRS = _COMPONENTS // 2
WORDS = PAIRS + 1  # of a step: its pairs of bytes, and then its `own`
STRIP = 4  # blocks are padded to a multiple of this many steps
# A query's bytes are raised to make them unsigned. Two products then reach s² + √2 s _RAISE, inside an int16.
_SCALE, _RAISE = 115, 116  # s, and the raise
_SHARE = 1 / 16  # t
# The cost that 1 stands for, less a little for the rounding of the components.
UNIT = 0.999 * (1 - _SHARE) / _SCALE**2
_MIDDLE = 1 << 15  # a query holds this plus its `own`, and a reference this minus its own: both are unsigned
_PIVOTS = 8
_FLOATS = simd.lanes_of(np.float32)  # at least _COMPONENTS


class QuantizedReferences(NamedTuple):
    """References in order of length, one in each lane of a block, and last step first."""

    components: np.ndarray  # (words, lanes of int32) in fixed point, one in each of the first lanes
    members: np.ndarray  # (blocks, lanes) indices of the references; -1 in spare lanes, which come first
    lengths: np.ndarray  # (blocks, lanes)
    blocks: np.ndarray  # (references,) the block that holds each
    starts: np.ndarray  # (blocks + 1,) each block's first step
    steps: np.ndarray  # (total, WORDS, lanes), flat


def quantize_references(references: Sequences, threads: int | None) -> QuantizedReferences:
    """Of unit vectors in fixed point."""
    vectors, middles = references.global_descriptors, references.offsets[:-1] + references.lengths // 2
    order = _alike_together(as_floats(references.values[middles]) if vectors is None else vectors)
    order = order[np.argsort(references.lengths[order], kind="stable")]
    spare, words = -len(order) % LANES, references.values.shape[1]
    members = np.concatenate([np.full(spare, -1), order]).reshape(-1, LANES)
    lengths = references.lengths[np.where(members < 0, order[0], members)]
    starts = np.concatenate([[0], np.cumsum(-(-lengths[:, -1] // STRIP) * STRIP)])
    components = simd.aligned_zeros(words * _FLOATS, references.values[0]).reshape(words, _FLOATS)
    sample = as_floats(references.values[sampled_rows(len(references.values))])
    components[:, :_COMPONENTS] = as_words(principal_components(sample, _COMPONENTS)).T
    steps = simd.aligned_zeros(starts[-1] * WORDS * LANES, np.empty(0, np.uint16))
    quantized = QuantizedReferences(
        components, members, lengths, (spare + np.argsort(order)) // LANES, starts, steps
    )

    def work(blocks: tuple[int, int]) -> None:
        _fill_blocks(references.values, references.offsets, quantized, *blocks)

    tasks = spans(len(members), task_count(references.values.size, threads))
    list(run_tasks(work, tasks, threads, "quantizing"))
    return quantized


def _alike_together(vectors: np.ndarray) -> np.ndarray:
    """An order in which a block's references are alike, so that its lanes pass their limits together.

    It is that of a k-d tree's leaves, on the distances from a few of their vectors (references, size).
    """
    places = factors(vectors[np.arange(_PIVOTS) * len(vectors) // _PIVOTS], vectors, 1.0)
    order = ranks = np.arange(len(vectors))
    for level in range(((len(vectors) - 1) // LANES).bit_length(), 0, -1):
        own, starts, nodes = places[:, order], ranks[:: LANES << level], ranks // (LANES << level)
        widest = (np.maximum.reduceat(own, starts, 1) - np.minimum.reduceat(own, starts, 1)).argmax(axis=0)
        order = order[np.lexsort((own[widest[nodes], ranks], nodes))]
    return order[::-1]  # the block that is not full comes first


@kernel
def _fill_blocks(
    values: np.ndarray, offsets: np.ndarray, quantized: QuantizedReferences, first: int, stop: int
) -> None:
    for block in range(first, stop):
        target = simd.advance(simd.pointer(quantized.steps), quantized.starts[block] * WORDS * LANES)
        for lane in range(LANES):
            member = quantized.members[block, lane]
            if member >= 0:
                reference = values[offsets[member] : offsets[member + 1]]
                _fill_lane(reference, quantized.components, np.bool_(False), simd.advance(target, lane))


@inner_kernel
def quantize_query(query: np.ndarray, components: np.ndarray, target: Pointer) -> None:
    """Write a query (steps, dim) to every lane of `target` (steps, WORDS, lanes)."""
    _fill_lane(query, components, np.bool_(True), target)
    for word in range(len(query) * WORDS):
        simd16.store(target, word, simd16.filled(target[word * LANES]))


@reducing_kernel
def _fill_lane(sequence: np.ndarray, components: np.ndarray, is_query: np.bool_, target: Pointer) -> None:
    """Write a sequence (steps, dim), last step first, to the first lane of `target` (steps, WORDS, lanes)."""
    (length, dim), source = sequence.shape, simd.pointer(sequence)
    sums, projected = simd.tile(source), np.empty((ROWS, _FLOATS), np.float32)
    rounded = np.empty(_COMPONENTS, np.int32)
    # A query's raise adds to its product with a reference, so the reference's `own` makes up for it.
    # That may pass 16 bits, and wrap; the sum of all of a cell's terms does not.
    raised, made_up = np.int32(_RAISE * is_query), np.float32(0 if is_query else _RAISE)
    rows = ROWS if length >= ROWS else 1  # a tile must not read past the sequence
    for first in range(0, length, rows):
        top = min(first, length - rows)
        tile = simd.advance(source, top * dim)
        fill_pair_products(sums, tile, dim * (rows > 1), 1, simd.pointer(components), dim - 1)
        for row in range(ROWS):
            simd.store(simd.pointer(projected), row * _FLOATS, simd.to_floats(sums[row]) * (_SCALE / ONE**2))
        for row in range(rows):
            own = np.float32(0)
            for k in range(_COMPONENTS):
                whole = np.rint(projected[row, k])
                error = whole - projected[row, k]
                own += whole * (whole * np.float32(0.5) + made_up) - error * error * np.float32(1 / _SHARE)
                rounded[k] = np.int32(whole) + raised
            step = simd.advance(target, (length - 1 - top - row) * WORDS * LANES)
            for k in range(PAIRS):
                step[k * LANES] = rounded[2 * k] & 0xFF | rounded[2 * k + 1] << 8
            least = int(np.floor(own)) - 1  # for the rounding of these sums
            step[PAIRS * LANES] = _MIDDLE + least if is_query else _MIDDLE - least
