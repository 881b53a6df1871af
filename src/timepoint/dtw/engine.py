"""Many sequences against many on the CPU: all distances, or the nearest few."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from timepoint.compute.simd import lanes_of
from timepoint.compute.threads import run_tasks, spans, task_count, thread_count
from timepoint.dtw.blocks import NO_NEIGHBOUR, Blocks, as_blocks, fill_distances, search_blocks
from timepoint.dtw.fixed_point import in_fixed_point
from timepoint.dtw.pair import table_value
from timepoint.dtw.problem import COSINE, SQUARED, Recurrence, Sequences
from timepoint.dtw.pruned.early_abandoning import scratch_for_pairs
from timepoint.dtw.pruned.quantization import QuantizedReferences, quantize_references
from timepoint.dtw.pruned.search import pruned_search
from timepoint.dtw.sweep import scratch_for

Span = tuple[int, int]
Neighbours = tuple[np.ndarray, np.ndarray]  # distances and indices (queries, k)

_DISTANCES_PER_CHUNK, _FACTORS_AT_ONCE = 4_000_000, 500_000
_WORK_FOR_A_PAIR, _WORK_FOR_A_CELL = 100.0, 0.25  # in a search that rules out most cells
# Quantizing pays if the queries have this many steps in all, and the references that many for each
# neighbour; and if the references' mean length is at least the second figure.
_STEPS_TO_QUANTIZE, _LENGTH_TO_QUANTIZE = 400, 8
# Without global descriptors they must beat lanes of floats, which do better on few queries,
# and on long descriptors.
_QUERIES_TO_QUANTIZE, _WIDEST_TO_QUANTIZE = 32, 2048 // lanes_of(np.float32)
# How far the sweep may be from the exact recurrence in one step of a path.
_SOFT_MINIMUM_ERROR = 1e-10
# Products of words, which take a few milliseconds. So small a call need not compile the pruned search.
_FEWEST_PRUNED = 1e8


def pairwise(
    queries: Sequences, references: Sequences | None, recurrence: Recurrence, threads: int | None = None
) -> np.ndarray:
    """All distances (queries, references). With no references, the queries' own, each pair run once."""
    if references is not None and _is_better_transposed(queries, references):
        return np.ascontiguousarray(pairwise(references, queries, recurrence, threads).T)
    queries = _as_operands(queries, recurrence)
    references = None if references is None else _as_operands(references, recurrence)
    distances = _swept_distances(queries, references, recurrence, threads)
    if recurrence.divergence:
        if references is None:
            own = others = distances.diagonal().copy()
        else:
            own, others = (_self_values(side, recurrence, threads) for side in (queries, references))
        distances -= np.add.outer(own, others) / 2
        error = _SOFT_MINIMUM_ERROR * (recurrence.gamma or 0)
        distances[distances < 2 * error * queries.lengths[:, None]] = 0.0
    return scaled(distances, queries, references, recurrence, threads)


def scaled(
    distances: np.ndarray,
    queries: Sequences,
    references: Sequences | None,
    recurrence: Recurrence,
    threads: int | None,
) -> np.ndarray:
    """All distances (queries, references), multiplied in place by any factors."""

    def work(rows: Span) -> None:
        factors = recurrence.factors(queries.span(*rows), queries if references is None else references)
        if factors is not None:
            distances[slice(*rows)] *= factors

    if recurrence.profile:
        list(run_tasks(work, spans(len(queries), 1 + distances.size // _FACTORS_AT_ONCE), threads, "scaling"))
    return distances


class Prepared(NamedTuple):
    """References that are ready for any number of searches."""

    sequences: Sequences
    quantized: QuantizedReferences | None


def prepared(references: Sequences, recurrence: Recurrence, threads: int | None) -> Prepared:
    references = _as_operands(references, recurrence)
    is_quantized = recurrence.gamma is None and _can_quantize(references, recurrence)
    return Prepared(references, quantize_references(references, threads) if is_quantized else None)


def nearest(
    queries: Sequences,
    references: Sequences | Prepared,
    k: int,
    recurrence: Recurrence,
    threads: int | None = None,
) -> Neighbours:
    """Distances and indices (queries, k) of the nearest references. Ties go to the lowest index."""
    references, quantized = references if isinstance(references, Prepared) else (references, None)
    queries, references = _as_operands(queries, recurrence), _as_operands(references, recurrence)
    if quantized is not None:
        return _pruned_nearest(queries, references, quantized, 1, k, recurrence, threads)
    is_small = recurrence.cost != SQUARED and len(queries.values) * references.values.size < _FEWEST_PRUNED
    # A soft minimum can fall along a path, so a partial sum rules nothing out.
    prunes = recurrence.gamma is None and not is_small
    if prunes:
        parts = thread_count(threads) if len(queries) < thread_count(threads) else 1  # of the references
        if parts == 1 and _repays_quantizing(queries, references, k, recurrence):
            quantized = quantize_references(references, threads)
        if quantized is not None or recurrence.profile:
            return _pruned_nearest(queries, references, quantized, parts, k, recurrence, threads)
    if not prunes or _is_better_transposed(queries, references):
        return nearest_by_chunks(lambda a, b: pairwise(a, b, recurrence, threads), queries, references, k)
    blocks, settings = as_blocks(references), sweep_settings(queries, recurrence)

    def work(rows: Span, columns: Span) -> Neighbours:
        part, scratch = queries.span(*rows), scratch_for(blocks.lengths[-1, -1], queries.values)
        return search_blocks(part.values, part.offsets, columns[0], columns[1], blocks, *settings, scratch, k)

    return _in_parts(work, *_split_work(queries, blocks, recurrence, threads), k, threads)


def _can_quantize(references: Sequences, recurrence: Recurrence) -> bool:
    return recurrence.cost == COSINE and len(references.values) >= _LENGTH_TO_QUANTIZE * len(references)


def _repays_quantizing(queries: Sequences, references: Sequences, k: int, recurrence: Recurrence) -> bool:
    steps, words = references.values.shape
    beats_lanes = len(queries) >= _QUERIES_TO_QUANTIZE and words <= _WIDEST_TO_QUANTIZE
    return (
        _can_quantize(references, recurrence)
        and min(len(queries.values), steps // k) >= _STEPS_TO_QUANTIZE
        and (bool(recurrence.profile) or beats_lanes)
    )


def _pruned_nearest(
    queries: Sequences,
    references: Sequences,
    quantized: QuantizedReferences | None,
    parts: int,
    k: int,
    recurrence: Recurrence,
    threads: int | None,
) -> Neighbours:
    pairs = len(queries) * len(references)
    settings = recurrence.cost, recurrence.band, float(recurrence.penalty) or None
    cells = float(len(queries.values)) * len(references.values)
    count = max(
        task_count(pairs * _WORK_FOR_A_PAIR + cells * _WORK_FOR_A_CELL, threads), pairs // _FACTORS_AT_ONCE
    )

    def work(rows: Span, columns: Span) -> Neighbours:
        a, b = queries.span(*rows), references.span(*columns)
        factors = recurrence.factors(a, b)
        scales = np.ones((len(a), len(b))) if factors is None else factors
        scratch = scratch_for_pairs(int(a.lengths.max()))
        distances, indices = pruned_search(
            a.values, a.offsets, b.values, b.offsets, quantized, scales, *settings, scratch, k
        )
        return distances, indices + columns[0] * (indices != NO_NEIGHBOUR)

    return _in_parts(work, spans(len(queries), count), spans(len(references), min(count, parts)), k, threads)


def _in_parts(
    work: Callable[[Span, Span], Neighbours],
    rows: list[Span],
    columns: list[Span],
    k: int,
    threads: int | None,
) -> Neighbours:
    tasks = [(queries, references) for references in columns for queries in rows]
    found = zip(*run_tasks(lambda task: work(*task), tasks, threads, "searching"), strict=True)
    distances, indices = (np.hstack(np.split(np.vstack(parts), len(columns))) for parts in found)
    return (distances, indices) if len(columns) == 1 else best_of(distances, indices, k)


def best_of(distances: np.ndarray, indices: np.ndarray, k: int) -> Neighbours:
    """The k nearest of each query's candidates (queries, candidates). Ties go to the lowest index."""
    order = np.lexsort((indices, distances), axis=1)[:, :k]
    return np.take_along_axis(distances, order, 1), np.take_along_axis(indices, order, 1)


def nearest_by_chunks(
    all_of: Callable[[Sequences, Sequences], np.ndarray], queries: Sequences, references: Sequences, k: int
) -> Neighbours:
    """`nearest` from a function that gives all distances of some queries, a bounded number at a time."""
    distances, indices = np.empty((len(queries), k)), np.empty((len(queries), k), np.int64)
    for start, stop in spans(len(queries), 1 + len(queries) * len(references) // _DISTANCES_PER_CHUNK):
        chunk = all_of(queries.span(start, stop), references)
        indices[start:stop] = np.argsort(chunk, axis=1, kind="stable")[:, :k]
        distances[start:stop] = np.take_along_axis(chunk, indices[start:stop], axis=1)
    return distances, indices


def _swept_distances(
    queries: Sequences, references: Sequences | None, recurrence: Recurrence, threads: int | None
) -> np.ndarray:
    blocks = as_blocks(queries if references is None else references)
    distances = np.full((len(queries), len(queries if references is None else references)), np.inf)
    order, first_blocks = np.arange(len(queries)), np.zeros(len(queries), np.int64)
    if references is None:  # each query starts at its own block; the mirror image gives the rest
        order, first_blocks = blocks.members.ravel()[: len(queries)], order // blocks.members.shape[1]
    settings = *sweep_settings(queries, recurrence), recurrence.gamma and float(recurrence.gamma)

    def work(task: tuple[Span, Span]) -> None:
        rows, (start, stop) = slice(*task[0]), task[1]
        starts, scratch = (
            np.maximum(first_blocks[rows], start),
            scratch_for(blocks.lengths[-1, -1], queries.values),
        )
        fill_distances(
            queries.values, queries.offsets, order[rows], starts, stop, blocks, *settings, scratch, distances
        )

    tasks = list(product(*_split_work(queries, blocks, recurrence, threads)))
    list(run_tasks(work, tasks, threads, "matching"))
    if references is None:
        for start, stop in spans(len(queries), 1 + distances.size // _DISTANCES_PER_CHUNK):
            distances[start:stop] = np.minimum(distances[start:stop], distances[:, start:stop].T)
    return distances


def _split_work(
    queries: Sequences, blocks: Blocks, recurrence: Recurrence, threads: int | None
) -> tuple[list[Span], list[Span]]:
    """Spans of queries and of blocks. Blocks are split only when queries are too few to share out."""
    dim = queries.values.shape[1]
    per_cell = dim + (4 if recurrence.gamma is None else 60)
    count = task_count(float(len(queries.values)) * float(blocks.lengths[:, -1].sum()) * per_cell, threads)
    block_parts = min(count, thread_count(threads)) if len(queries) < 2 * thread_count(threads) else 1
    return spans(len(queries), count), spans(len(blocks.lengths), block_parts)


def sweep_settings(queries: Sequences, recurrence: Recurrence) -> tuple[int | None, float, float | None]:
    """The cost, window and penalty, as `sweep` takes them."""
    scalars = recurrence.cost == SQUARED and queries.values.shape[1] == 1
    return None if scalars else recurrence.cost, recurrence.band, float(recurrence.penalty) or None


def _is_better_transposed(queries: Sequences, references: Sequences) -> bool:
    """Whether the references would leave most lanes empty. The recurrence is symmetric, bit for bit."""
    return 2 * len(references) <= min(len(queries), lanes_of(queries.values.dtype))


def _as_operands(sequences: Sequences, recurrence: Recurrence) -> Sequences:
    """SoftDTW's values are large beside their differences, so only float64 ranks them well."""
    if recurrence.gamma is not None:
        return replace(sequences, values=sequences.values.astype(np.float64, copy=False))
    return sequences if recurrence.cost == SQUARED else in_fixed_point(sequences)


def _self_values(sequences: Sequences, recurrence: Recurrence, threads: int | None) -> np.ndarray:
    def work(index: int) -> float:
        return table_value(sequences[index], sequences[index], recurrence)

    return np.fromiter(run_tasks(work, range(len(sequences)), threads, "self-distances"), float)
