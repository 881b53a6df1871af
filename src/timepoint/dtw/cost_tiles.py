"""Cosine costs in float32, a tile at a time, for the aligner and the join."""

from timepoint.compute import simd
from timepoint.compute.jit import inlined
from timepoint.compute.simd import ROWS, Pointer


@inlined
def fill_cosine_costs(costs: Pointer, rows: Pointer, panel: Pointer, dim: int) -> None:
    """A tile of 1 − a·b between contiguous rows (ROWS, dim) and a panel (dim, lanes)."""
    simd.fill_products(costs, rows, dim, 1, panel, dim)
    for row in range(ROWS):
        costs[row] = simd.maximum(1.0 - costs[row], 0.0)
