"""The best path between every two of a few sequences, from costs that are given. A loss runs along them."""

import numpy as np

from timepoint.compute.jit import kernel
from timepoint.dtw.pair import LEFT, UP, advance_row, first_row


@kernel
def all_path_cells(costs: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Rows (row of `costs`, column, a, b) for each cell on the path between sequences a and b < a.

    The sequences lie end to end, from `offsets` (count + 1,), along both axes of `costs` (total, total).
    """
    count, found = len(offsets) - 1, 0
    cells = np.empty((count * len(costs), 4), np.int64)
    for a in range(count):
        for b in range(a):
            top, side = offsets[a], offsets[b]
            n, m = offsets[a + 1] - top, offsets[b + 1] - side
            row, moves = first_row(m), np.empty((n, m), np.uint8)
            for i in range(n):
                advance_row(row, 0, costs[top + i, side : side + m], 0.0, 0.0, moves[i])
            i, j = n - 1, m - 1
            while i >= 0 and j >= 0:
                cells[found, 0], cells[found, 1], cells[found, 2], cells[found, 3] = top + i, side + j, a, b
                i, j, found = i - (moves[i, j] != LEFT), j - (moves[i, j] != UP), found + 1
    return cells[:found]
