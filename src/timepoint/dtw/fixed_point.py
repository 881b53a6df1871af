"""Descriptors in 16-bit fixed point, whose products run twice as fast as those of floats.

A step is a row of int32 *words*. Each holds two components, and the last holds half the squared length.
Integer sums are exact, so equal steps cost exactly 0, and every kernel gets the same bits. Rounding moves a
cost by about 1e-5 times the distance between the two steps.
"""

from dataclasses import replace

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inlined, kernel
from timepoint.compute.simd import ROWS, Pointer, load
from timepoint.dtw.problem import COSINE, Sequences

# Stored descriptors may be a thousandth longer than 1, and the cost of two opposite ones must fit an int32.
ONE = 32_700
_COST_UNIT = 1 / ONE**2


def in_fixed_point(sequences: Sequences) -> Sequences:
    """From unit vectors in float32. Sequences that are in fixed point already are left as they are."""
    values = sequences.values
    return sequences if values.dtype == np.int32 else replace(sequences, values=as_words(values))


def as_words(values: np.ndarray) -> np.ndarray:
    """From (steps, dim) to (steps, words)."""
    words = np.empty((len(values), (values.shape[1] + 3) // 2), np.int32)
    _fill_words(np.ascontiguousarray(values, np.float32), words, words.view(np.int16))
    return words


def as_floats(words: np.ndarray) -> np.ndarray:
    """The reverse of `as_words`. An odd dimension has gained a last component of 0."""
    return np.ascontiguousarray(words).view(np.int16)[:, :-2] / np.float32(ONE)


@kernel
def _fill_words(values: np.ndarray, words: np.ndarray, halves: np.ndarray) -> None:
    dim, last = values.shape[1], words.shape[1] - 1
    for step in range(len(values)):
        source = simd.advance(simd.pointer(values), step * dim)
        target = simd.advance(simd.pointer(halves), step * halves.shape[1])
        target[dim], squares = 0, np.int32(0)
        for k in range(dim):
            whole = np.int32(np.rint(source[k] * np.float32(ONE)))
            target[k], squares = whole, np.int32(squares + whole * whole)
        words[step, last] = squares >> 1


@inlined
def fill_pair_products(
    sums: Pointer, rows: Pointer, row_step: int, step: int, panel: Pointer, pairs: int
) -> None:
    """A tile of dot products between ROWS steps, at these strides, and a panel (pairs, lanes)."""
    for row in range(ROWS):
        sums[row] = simd.filled(panel, 0)
    for k in range(pairs):
        column = load(panel, k * simd.lanes(panel))
        for row in range(ROWS):
            sums[row] = sums[row] + simd.pair_products(column, rows[row * row_step + k * step])


@inlined
def fill_fixed_costs(
    costs: Pointer, rows: Pointer, row_step: int, step: int, panel: Pointer, words: int, cost: int
) -> None:
    """A tile of float32 costs between ROWS steps, at these strides, and a panel (words, lanes)."""
    sums, pairs = simd.tile(panel), words - 1
    fill_pair_products(sums, rows, row_step, step, panel, pairs)
    halves = load(panel, pairs * simd.lanes(panel))
    for row in range(ROWS):
        apart = halves + rows[row * row_step + pairs * step] - sums[row]
        costs[row] = simd.maximum(simd.to_floats(apart), 0.0) * _COST_UNIT
    if cost != COSINE:
        for row in range(ROWS):
            costs[row] = simd.square_root(costs[row] * 2.0)
