"""From coarse to fine: each pass's posterior is the guide for the prices and the corridor of the next."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.agreement import FAR, ON, Guide, agreement_along
from timepoint.alignment.cues import DETAIL, DescribedSignal, Pyramid
from timepoint.alignment.posterior import PricedTable, posterior_by_row, where_disputed
from timepoint.alignment.prices import AlignmentSettings, context_of, plain_prices, prices_for
from timepoint.alignment.signal import Signal
from timepoint.alignment.ties import NO_TIES
from timepoint.compute.threads import run_tasks, side_by_side
from timepoint.dtw import corridors
from timepoint.dtw.corridors import sakoe_chiba_band
from timepoint.dtw.long_path import cheaper_stretches, tracked_path
from timepoint.dtw.problem import Recurrence
from timepoint.series import sample_at


class Line(NamedTuple):
    """A rough placing for free ends: where x's first and last sample lie in y, or beyond it."""

    first: float
    last: float


class Level(NamedTuple):
    """The posterior of one pass. Arrays are by row, and rows are evenly spaced over x."""

    centre: np.ndarray  # in y's samples
    deviation: np.ndarray
    visited: np.ndarray
    skipped: np.ndarray  # the chance of being in a jump
    costs: np.ndarray  # of the path's cells, as shares of a cell's at random
    presence: np.ndarray  # 0 where the path is in an outage
    spacing: float  # y's samples in a step
    # The rest is measured along the pass's guide, which was not fitted to this level's detail.
    likeness: float  # a cell's cost as a share of chance, at prices that are the same for every pair
    statistics: np.ndarray  # of the cues
    context: np.ndarray
    table: PricedTable | None  # kept only for training

    def at(self, values: np.ndarray, n: int) -> np.ndarray:
        """Values by row, at each of x's n samples."""
        return values if len(values) == n else sample_at(values, np.linspace(0, len(values) - 1, n))

    def span(self, n: int) -> tuple[int, int]:
        """The start and stop of the samples of x, of n, that have a counterpart."""
        return _span(self.at(self.visited, n))

    def as_guide(self, rows: int, spacing: float) -> Guide:
        columns, deviation = (self.at(values, rows) / spacing for values in (self.centre, self.deviation))
        return Guide(columns, deviation, self.at(self.visited * (1 - self.skipped), rows) > 0.5)


def _span(visited: np.ndarray) -> tuple[int, int]:
    inside = np.flatnonzero(visited >= min(0.5, visited.max()))
    return int(inside[0]), int(inside[-1]) + 1


def coarse_to_fine(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    line: Line | None = None,
    *,
    ties: np.ndarray = NO_TIES,
    coarsest: float | None = None,
    keep_tables: bool = False,
) -> Iterator[Level]:
    """Two passes at the coarsest resolution, and one at each finer. A `line` makes the ends free."""
    level = None
    for one in _passes(x, y, settings, line, ties, coarsest, keep_tables):
        if level is None:
            yield (level := one.first(line))
        table = one.table_near(level.as_guide(one.x.steps, one.spacing))
        is_tracked = one.coarseness == 1 and one.x.steps >= constants.TRACKING[0]
        yield (level := one.run_with_tracking(table) if is_tracked else one.run(table))


def first_likeness(x: Signal, y: Signal, settings: AlignmentSettings) -> float:
    """With fixed ends, the second level's `likeness`, at half the work."""
    one = next(_passes(x, y, settings, None, NO_TIES, None, keep_tables=False))
    return one.likeness(one.table_near(one.first(None).as_guide(one.x.steps, one.spacing)))


def _passes(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    line: Line | None,
    ties: np.ndarray,
    coarsest: float | None,
    keep_tables: bool,
) -> Iterator["_Pass"]:
    (n, m), free = (x.length, y.length), line is not None
    line = line or Line(0, m - 1)
    rate = (line.last - line.first) / (n - 1)
    # The same stretch gets the same number of steps on both sides, so the expected path is diagonal.
    sizes = [max(1, round(size)) + 1 for size in ((n - 1) * rate**0.5, (m - 1) / rate**0.5)]
    stretch = 2 if min(sizes) < constants.LONG else 1  # the network would take a quarter of a long one's time
    pyramids = [
        Pyramid(one, settings.describe, stretch * size) for one, size in zip((x, y), sizes, strict=True)
    ]
    coarsest = coarsest or np.clip(min(sizes) / 8, *constants.COARSEST_STEPS)
    for halvings in range(max(0, int(np.ceil(np.log2(min(sizes) / coarsest)))), -1, -1):
        rows, columns = (size >> halvings for size in sizes)
        if halvings % 2 and rows >= constants.LONG:
            continue
        tasks = list(zip(pyramids, (rows, columns), strict=True))
        a, b = run_tasks(lambda task: task[0].at(task[1]), tasks, settings.threads, "describing")
        cells = np.rint(ties * [(rows - 1) / (n - 1), (columns - 1) / (m - 1)]).astype(np.int64)
        yield _Pass(a, b, (m - 1) / (columns - 1), 2**halvings, settings, free, cells, keep_tables)


def _around(centres: np.ndarray, reach: np.ndarray | int, radius: int, columns: int) -> np.ndarray:
    first = np.minimum.accumulate((centres - reach)[::-1])[::-1].clip(0, columns - 1).astype(int)
    last = np.maximum.accumulate(centres + reach).clip(0, columns - 1).astype(int)
    return corridors.around(first, last, radius, columns)


class _Pass(NamedTuple):
    """Two signals at one resolution."""

    x: DescribedSignal
    y: DescribedSignal
    spacing: float
    coarseness: int  # the finest level's steps in each of these
    settings: AlignmentSettings
    free: bool
    ties: np.ndarray  # as cells
    keeps_table: bool

    def first(self, line: Line | None) -> Level:
        """With no path to go by: the whole table, or with free ends a wide band around the line."""
        rows, columns = self.x.steps, self.y.steps
        straight = (
            np.linspace(0, columns - 1, rows) if line is None else np.linspace(*line, rows) / self.spacing
        )
        if len(self.ties):
            tied, gaps = self.ties[:, 0], self.ties[:, 1] - straight[self.ties[:, 0]]
            ends = gaps[[0, -1]] * self.free
            straight += np.interp(np.arange(rows), [-1, *tied, rows], [ends[0], *gaps, ends[1]])
        reach = min(rows, columns) // 8 + 1
        guide = Guide(straight, np.full(rows, reach), (straight >= 0) & (straight < columns), is_guess=True)
        radius = max(reach, constants.RADII[0]) if self.free else columns
        return self.run(self.table(guide, _around(straight, 0, radius, columns)))

    def likeness(self, table: PricedTable) -> float:
        shares = table.prices.shares
        plain = plain_prices(self.settings.cost_weights, shares.shape[1])._replace(shares=shares)
        cost, chance = plain.costs(table.agreement.distances[[ON, FAR]]).mean(axis=1).tolist()
        return (cost + 1e-4) / chance if chance > 1e-3 else 1.0  # two flat signals say nothing

    def table_near(self, guide: Guide) -> PricedTable:
        return self.table(guide, self._corridor_near(guide))

    def table(self, guide: Guide, corridor: np.ndarray) -> PricedTable:
        if self.settings.window is not None and not self.free:
            band = sakoe_chiba_band(self.x.steps, self.y.steps, float(self.settings.window))
            corridor = corridors.inside(corridor, band)
        if len(self.ties):
            corridor = corridors.inside(corridor, corridors.through(self.ties, self.x.steps, self.y.steps))
        agreement, y = agreement_along(self.x, self.y, guide)
        context = context_of(agreement, self.settings, (self.x.steps, self.coarseness), guide.is_guess)
        return PricedTable(
            self.x, y, guide, corridor, agreement, context, prices_for(agreement, context, self.settings)
        )

    def _corridor_near(self, guide: Guide) -> np.ndarray:
        room = constants.CELLS / self.x.steps
        reach = np.minimum(3 * guide.deviation, room) * guide.visited
        return _around(guide.columns, reach, int(np.clip(room / 8, *constants.RADII)), self.y.steps)

    def run(self, table: PricedTable) -> Level:
        return self._level(table, posterior_by_row(table, self.settings.threads, free=self.free))

    def _level(self, table: PricedTable, by_row: np.ndarray) -> Level:
        x, y, _, _, agreement, context, prices = table
        centre, deviation, visits, skipped, costs = by_row
        presence, visited = x.presence * sample_at(y.presence, centre), np.ones(x.steps)
        if self.free:
            visited = np.minimum(visits, 1)
            start, stop = _span(visited)
            centre[:start], centre[stop:] = 0, y.steps - 1  # so that the next corridor keeps these edges open
        return Level(
            centre * self.spacing,
            deviation * self.spacing,
            visited,
            skipped,
            costs,
            presence,
            self.spacing,
            self.likeness(table),
            (agreement.statistics * prices.shares.T[..., None]).sum(axis=0).ravel(),
            context,
            table if self.keeps_table else None,
        )

    def run_with_tracking(self, table: PricedTable) -> Level:
        """Coarse levels cannot see the beats of a long quasi-periodic signal, and may settle some beats off.

        Tracking from the start can. Between each two rows at which both agree, the cheaper is kept.
        """
        if self.free:
            level = self.run(table)
            start, stop = level.span(len(level.centre))
            columns = level.centre / self.spacing
            if (last := round(columns[stop - 1])) > (first := round(columns[start])):
                columns[start:stop] = self._tracked(slice(start, stop), slice(first, last + 1))
        else:
            tracked = partial(self._tracked, slice(0, None), slice(0, None))
            level, columns = side_by_side(partial(self.run, table), tracked, self.settings.threads)
        if np.abs(columns - level.centre / self.spacing).max() < constants.TRACKING[2]:
            return level
        guide = table.guide._replace(columns=columns, deviation=np.full(len(columns), 2.0))
        tracking = table._replace(guide=guide, corridor=self._corridor_near(guide))
        if self.free or self.x.steps < constants.LONG:
            rival = self.run(tracking)
        else:
            places = level.centre / self.spacing, level.deviation / self.spacing
            known = np.array([*places, level.visited, level.skipped, level.costs])
            rival = self._level(tracking, where_disputed(tracking, known, self.settings.threads))
        stretch = np.cumsum(np.abs(level.centre - rival.centre) < self.spacing)
        detours = [np.abs(np.gradient(one.centre) / self.spacing - 1) for one in (level, rival)]
        step = table.prices.moves[0] / (table.prices.chance + 1e-3)
        wins, _ = cheaper_stretches(
            [stretch, stretch], [level.costs + step * detours[0], rival.costs + step * detours[1]]
        )
        by_row: dict[str, Any] = {
            name: np.where(wins, getattr(level, name), getattr(rival, name))
            for name in ("centre", "deviation", "skipped", "costs", "presence")
        }
        return level._replace(**by_row)

    def _tracked(self, rows: slice, columns: slice) -> np.ndarray:
        """The column for each of some rows."""
        parts = self.x.values[DETAIL, :, rows], self.y.values[DETAIL, :, columns]
        recurrence = Recurrence(penalty=constants.TRACKING[1] * len(parts[0]))
        path = tracked_path(np.ascontiguousarray(parts[0].T), np.ascontiguousarray(parts[1].T), recurrence)
        return columns.start + np.mean(corridors.row_spans(path), axis=0)
