"""The join behind motifs and anomalies: how near each window of one sequence is to each part of another.

It is subsequence DTW, for a block of windows at a time, so memory is linear in the length. A window is some
*steps*. The other sequence has two *columns* for each step, so a step may take one to three of them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import kernel
from timepoint.compute.simd import ROWS, advance, load, minimum, pointer, store
from timepoint.compute.threads import run_tasks
from timepoint.dtw.cost_tiles import fill_cosine_costs

Found = TypeVar("Found")

_LANES = simd.lanes_of(np.float32)
_COLUMNS_AT_ONCE, _DISTANCES_AT_ONCE, _MOST_WINDOWS = 384, 1 << 19, 256
_FAR = np.float32(1e30)


class Windows(NamedTuple):
    steps: int  # in a window
    hop: int  # steps from one window to the next
    penalty: float  # for a step at another pace


class Join:
    """Some columns (columns, dim), laid out so that any windows can be compared with them."""

    def __init__(self, columns: np.ndarray, threads: int | None) -> None:
        self._centre, self._count, self._threads = columns.mean(axis=0), len(columns), threads
        self._panels = _panels(self._extended(columns, is_row=False)[: len(columns)])

    def run(
        self, steps: np.ndarray, windows: Windows, reduce: Callable[[np.ndarray, np.ndarray], Found]
    ) -> list[Found]:
        """What `reduce` makes of each block of the windows in some steps (steps, dim).

        It gets their numbers (windows,), and their distances (windows, columns): the mean of half the squared
        distance along the cheapest path that ends in that column.
        """
        rows, (size, hop, penalty) = self._extended(steps, is_row=True), windows
        numbers, width = np.arange((len(steps) - size) // hop + 1), len(self._panels) // rows.shape[1]
        count = int(np.clip(_DISTANCES_AT_ONCE // width, 4, _MOST_WINDOWS))

        def work(own: np.ndarray) -> Found:
            found = np.empty((len(own), width), np.float32)
            _fill(rows[own[0] * hop :], self._panels, size, hop, np.float32(penalty), found)
            return reduce(own, np.ascontiguousarray(found[:, : self._count]))  # one layout to compile for

        blocks = [numbers[start : start + count] for start in range(0, len(numbers), count)]
        return list(run_tasks(work, blocks, self._threads, "comparing"))

    def _extended(self, vectors: np.ndarray, *, is_row: bool) -> np.ndarray:
        """The tiles give 1 − a·b. With two more dimensions, that is half of |a − b|²."""
        extended = np.zeros((len(vectors) + ROWS, vectors.shape[1] + 2), np.float32)
        centred = np.subtract(vectors, self._centre, out=extended[: len(vectors), :-2], casting="same_kind")
        halves = np.einsum("ij,ij->i", centred, centred) / 2
        extended[: len(vectors), -2], extended[: len(vectors), -1] = (
            (1 - halves, 1) if is_row else (1, -halves)
        )
        return extended


@kernel
def _fill(
    rows: np.ndarray, panels: np.ndarray, size: int, hop: int, penalty: np.float32, found: np.ndarray
) -> None:
    """The costs of the latest rows are kept in a ring, which stays in the processor's nearest cache."""
    (count, total), dim = found.shape, rows.shape[1]
    margin, ring = -(-3 * size // _LANES) * _LANES, (size // ROWS + 2) * ROWS
    width, tile = margin + _COLUMNS_AT_ONCE, simd.tile(pointer(rows))
    costs, paths = np.empty(ring * width, np.float32), np.empty(2 * (width + _LANES), np.float32)
    for start in range(0, total, _COLUMNS_AT_ONCE):
        first, stop, top = max(0, start - margin), min(total, start + _COLUMNS_AT_ONCE), 0
        for window in range(count):
            while top < window * hop + size:
                for at in range(first, stop, _LANES):
                    panel = advance(pointer(panels), at * dim)
                    fill_cosine_costs(tile, advance(pointer(rows), top * dim), panel, dim)
                    for row in range(ROWS):
                        store(pointer(costs), (top % ring + row) * width + at - first, tile[row])
                top += ROWS
            last, new = advance(pointer(paths), _LANES), advance(pointer(paths), width + 2 * _LANES)
            for j in range(1, 4):
                last[-j] = new[-j] = _FAR
            for j in range(0, stop - first, _LANES):
                store(last, j, load(pointer(costs), window * hop % ring * width + j))
            for step in range(1, size):
                own = advance(pointer(costs), (window * hop + step) % ring * width)
                for j in range(0, stop - first, _LANES):
                    warped = minimum(load(last, j - 1), load(last, j - 3)) + penalty
                    store(new, j, load(own, j) + minimum(load(last, j - 2), warped))
                last, new = new, last
            for j in range(start, stop, _LANES):
                store(pointer(found), window * total + j, load(last, j - first) * np.float32(1 / size))


@kernel
def _panels(columns: np.ndarray) -> np.ndarray:
    return simd.as_panels(columns)
