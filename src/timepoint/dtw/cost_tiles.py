"""Costs between descriptors, a tile at a time, for the sweep, the pruned search and the aligner."""

from timepoint.compute import simd
from timepoint.compute.jit import inlined, inner_kernel
from timepoint.compute.simd import ROWS, Pointer, store
from timepoint.dtw.problem import COSINE


@inlined
def fill_unit_costs(
    costs: Pointer, rows: Pointer, row_step: int, step: int, panel: Pointer, dim: int, cost: int
) -> None:
    """A tile of costs between unit vectors: ROWS of them, at these strides, and a panel (dim, lanes)."""
    simd.fill_products(costs, rows, row_step, step, panel, dim)
    for row in range(ROWS):
        costs[row] = simd.maximum(1.0 - costs[row], 0.0)
    if cost != COSINE:
        for row in range(ROWS):
            costs[row] = simd.square_root(costs[row] * 2.0)


@inner_kernel
def store_unit_costs(rows: Pointer, panel: Pointer, dim: int, cost: int, target: Pointer, size: int) -> None:
    """`fill_unit_costs` of contiguous rows (ROWS, dim), into the first columns of `target` (ROWS, size)."""
    costs = simd.tile(rows)
    fill_unit_costs(costs, rows, dim, 1, panel, dim, cost)
    for row in range(ROWS):
        store(target, row * size, costs[row])
