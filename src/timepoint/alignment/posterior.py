"""From one pass's prices and corridor to what all its paths say about each row."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.agreement import Agreement, Guide
from timepoint.alignment.costs import likelihood_table
from timepoint.alignment.cues import DETAIL, DescribedSignal
from timepoint.alignment.forward_backward import forward_backward
from timepoint.alignment.prices import Prices
from timepoint.alignment.signal import runs
from timepoint.compute.threads import overlapping, run_tasks

_PIECE, _MARGIN = 8192, 256  # rows. A narrow corridor's paths forget their start long before a margin ends.
_TOGETHER, _LOST = 4, 1.5  # steps between two paths; how many times worse a lost one matches the slow cues


class PricedTable(NamedTuple):
    """All that one pass is computed from."""

    x: DescribedSignal
    y: DescribedSignal
    guide: Guide
    corridor: np.ndarray
    agreement: Agreement
    context: np.ndarray
    prices: Prices

    def part(self, rows: slice) -> "PricedTable":
        corridor, (columns, deviation, visited, is_guess) = self.corridor[rows], self.guide
        left, right = corridor[0, 0], corridor[-1, 1]
        guide = Guide(columns[rows] - left, deviation[rows], visited[rows], is_guess)
        return self._replace(
            x=self.x.part(rows), y=self.y.part(slice(left, right)), guide=guide, corridor=corridor - left
        )


def posterior_by_row(table: PricedTable, threads: int | None, *, free: bool) -> np.ndarray:
    """(5, rows): the centre, deviation, visits, share in a jump, and cost as a share of chance.

    A long corridor is cut into pieces, which stay in cache and share the cores.
    """
    if free or table.x.steps < constants.LONG // 2:
        return _whole(table, threads, free=free)

    def work(piece: tuple[slice, slice]) -> np.ndarray:
        return _of_rows(_whole, table, piece[0], 1)[:, piece[1]]

    return np.hstack(list(run_tasks(work, overlapping(table.x.steps, _PIECE, _MARGIN), threads, "comparing")))


def where_disputed(table: PricedTable, known: np.ndarray, threads: int | None) -> np.ndarray:
    """A `known` posterior (5, rows), with the table's own wherever its guide is on another beat.

    A guide that has merely lost its way shows that in the values, which spares most of a long pass.
    """
    apart, last = np.abs(table.guide.columns - known[0]), table.y.steps - 1
    own, other = (
        np.square(
            table.x.values[:DETAIL] - table.y.values[:DETAIL, :, np.rint(path).astype(int).clip(0, last)]
        ).sum(axis=(0, 1))
        for path in (table.guide.columns, known[0])
    )
    is_disputed, found = np.zeros(len(apart), bool), known.copy()
    parted = runs(apart >= _TOGETHER)
    for start, stop in parted[np.maximum.reduceat(apart, parted[:, 0]) >= constants.TRACKING[2]].tolist():
        if own[start:stop].sum() < _LOST * other[start:stop].sum():
            is_disputed[max(0, start - 2 * _MARGIN) : stop + 2 * _MARGIN] = True
    for start, stop in runs(is_disputed).tolist():
        part = _of_rows(posterior_by_row, table, slice(start, stop), threads)
        first, end = start + _MARGIN * (start > 0), stop - _MARGIN * (stop < len(apart))
        found[:, first:end] = part[:, first - start : end - start]
    return found


def _of_rows(
    run: Callable[..., np.ndarray], table: PricedTable, rows: slice, threads: int | None
) -> np.ndarray:
    """The posterior of some rows alone, in the whole table's columns."""
    found = run(table.part(rows), threads, free=False)
    found[0] += table.corridor[rows.start, 0]
    return found


def _whole(table: PricedTable, threads: int | None, *, free: bool) -> np.ndarray:
    x, y, guide, corridor, _, _, prices = table
    moves, offset = prices.likelihoods_of_moves(free=free)
    likelihoods = likelihood_table(x, y, corridor, guide, prices, offset, threads)
    found = forward_backward(likelihoods, corridor, moves)
    centre = found.centre.clip(corridor[:, 0], corridor[:, 1] - 1)
    cells = np.cumsum(corridor[:, 1] - corridor[:, 0]) - corridor[:, 1] + np.rint(centre).astype(int)
    costs = (offset - np.log(likelihoods[cells])) / (prices.chance + 1e-3)
    return np.array([centre, found.deviation, found.visits, found.skipped, costs])
