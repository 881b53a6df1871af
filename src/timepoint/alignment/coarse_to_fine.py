"""From coarse to fine: the posterior at each resolution lays the corridor for the next."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment.costs import DescribedSignal, DescriptorSource, Pyramid, cost_table
from timepoint.alignment.forward_backward import Penalties, diagonal_layout, forward_backward
from timepoint.alignment.signal import Signal
from timepoint.compute.threads import run_tasks
from timepoint.dtw import corridors
from timepoint.dtw.corridors import sakoe_chiba_band
from timepoint.dtw.long_path import cheaper_stretches, tracked_path
from timepoint.dtw.problem import Recurrence
from timepoint.network.settings import CostWeights
from timepoint.series import sample_at

UNMATCHED_QUANTILE = 0.2  # of a table's costs: with free ends, cheaper cells are worth matching
_COARSEST = 724  # steps
_CELLS, _CELLS_FOR_A_SAMPLE, _RADII = 400_000, 16, (6, 256)  # the corridor of each level
_MOST_STRETCH = 2
_CLEAR_MATCH = 0.35  # of the cost at random: such a path can guide a level four times as fine
_SHORTEST_TRACKED, _TRACKING_PENALTY, _OTHER_BEAT = 16_000, 0.2, 64


@dataclass(frozen=True)
class AlignmentSettings:
    """What a matcher brings to an alignment."""

    describe: DescriptorSource
    window: float | None = None
    penalty: float = 0.0
    threads: int | None = None
    cost_weights: CostWeights = field(default_factory=CostWeights)


class Line(NamedTuple):
    """A rough placing for free ends: where x's first and last sample lie in y, or beyond it."""

    first: float
    last: float


class Level(NamedTuple):
    """The posterior at one resolution. Arrays are by row, and rows are evenly spaced over x."""

    mean: np.ndarray  # in y's samples
    deviation: np.ndarray
    visited: np.ndarray
    costs: np.ndarray  # of the path's cells
    presence: np.ndarray  # 0 where the path is in an outage
    spacing: float  # y's samples in a step
    chance: float  # the cost of a cell at random

    @property
    def cost(self) -> float:
        """Of a usual cell on the path."""
        return float(np.average(self.costs, weights=self.visited * self.presence + 1e-9))

    def at(self, values: np.ndarray, n: int) -> np.ndarray:
        """Values by row, at each of x's n samples."""
        return values if len(values) == n else sample_at(values, np.linspace(0, len(values) - 1, n))

    def span(self, n: int) -> tuple[int, int]:
        """The start and stop of the samples of x, of n, that have a counterpart."""
        return _span(self.at(self.visited, n))


def _span(visited: np.ndarray) -> tuple[int, int]:
    inside = np.flatnonzero(visited >= min(0.5, visited.max()))
    return int(inside[0]), int(inside[-1]) + 1


def coarse_to_fine(
    x: Signal, y: Signal, settings: AlignmentSettings, line: Line | None = None, coarsest: int = _COARSEST
) -> Iterator[Level]:
    """The posterior at ever finer resolutions. Ends are fixed, unless a `line` says roughly where x lies."""
    n, m = x.length, y.length
    rate = (m - 1 if line is None else line.last - line.first) / (n - 1)
    # The same stretch gets the same number of steps on both sides, so the expected path is diagonal.
    sizes = [max(1, round(size)) + 1 for size in ((n - 1) * rate**0.5, (m - 1) / rate**0.5)]
    pyramids = [
        Pyramid(signal, settings.describe, _MOST_STRETCH * size)
        for signal, size in zip((x, y), sizes, strict=True)
    ]
    cells, level = max(_CELLS, _CELLS_FOR_A_SAMPLE * min(sizes)), None
    for halvings in range(max(0, int(np.ceil(np.log2(min(sizes) / coarsest)))), -1, -1):
        if halvings % 2 and line is None and level is not None and level.cost < _CLEAR_MATCH * level.chance:
            continue
        rows, columns = (size >> halvings for size in sizes)
        tasks = list(zip(pyramids, (rows, columns), strict=True))
        a, b = run_tasks(lambda task: task[0].at(task[1]), tasks, settings.threads, "describing")
        table = _CostGrid(a, b, (m - 1) / (columns - 1), settings, line is not None, level and level.cost)
        radius = int(np.clip(cells / rows / 4, *_RADII))
        if level is not None:
            level = table.near(level.at(level.mean, rows), radius)
        elif line is not None:
            level = table.near(np.linspace(*line, rows), max(_RADII[0], min(rows, columns) // 8))
        else:
            level = table.near(np.zeros(rows), columns)
        if halvings == 0 and rows >= _SHORTEST_TRACKED:
            level = table.checked_by_tracking(level, radius)
        yield level


@dataclass(frozen=True)
class _CostGrid:
    """Two signals at one resolution."""

    x: DescribedSignal
    y: DescribedSignal
    spacing: float
    settings: AlignmentSettings
    free: bool
    neutral: float | None

    def near(self, guide: np.ndarray, radius: int) -> Level:
        """The posterior within `radius` steps of a guide (rows,), which is in y's samples."""
        rows, columns = len(self.x.positions), len(self.y.positions)
        steps = np.maximum.accumulate(guide / self.spacing).clip(0, columns - 1).astype(int)
        corridor = corridors.around(steps, steps, radius, columns)
        if self.settings.window is not None and not self.free:
            corridor = corridors.inside(
                corridor, sakoe_chiba_band(rows, columns, float(self.settings.window))
            )
        layout, cost_weights = diagonal_layout(corridor), self.settings.cost_weights
        costs = cost_table(self.x, self.y, layout, cost_weights, self.neutral, self.settings.threads)
        unmatched = float(np.quantile(costs.sample, UNMATCHED_QUANTILE)) / 2 if self.free else np.inf
        found = forward_backward(
            costs.table, layout, Penalties(cost_weights.sideways + self.settings.penalty, unmatched)
        )
        mean, presence = found.mean.clip(0, columns - 1), np.ones(rows)
        if self.x.presence is not None:
            presence *= self.x.presence
        if self.y.presence is not None:
            presence *= sample_at(self.y.presence, mean)
        visited = np.ones(rows)
        if self.free:
            visited = found.visited
            start, stop = _span(visited)
            mean[:start], mean[stop:] = 0, columns - 1  # so that the next corridor keeps these edges open
        spacing, chance = self.spacing, float(costs.sample.mean())
        return Level(
            mean * spacing, found.deviation * spacing, visited, found.cost, presence, spacing, chance
        )

    def checked_by_tracking(self, level: Level, radius: int) -> Level:
        """Coarse levels cannot see the beats of a long quasi-periodic signal, and may settle some beats off.

        Tracking from the start can. Between each two rows at which both agree, the cheaper is kept.
        """
        start, stop = level.span(len(level.mean))
        first, last = (round(level.mean[row] / self.spacing) for row in (start, stop - 1))
        if last <= first:
            return level
        parts = self.x.details[:, start:stop], self.y.details[:, first : last + 1]
        recurrence = Recurrence(penalty=_TRACKING_PENALTY * len(self.x.details))
        path = tracked_path(np.ascontiguousarray(parts[0].T), np.ascontiguousarray(parts[1].T), recurrence)
        guide = level.mean.copy()
        guide[start:stop] = (first + np.mean(corridors.row_spans(path), axis=0)) * self.spacing
        if np.abs(guide - level.mean).max() < _OTHER_BEAT * self.spacing:
            return level
        rival, step_penalty = self.near(guide, radius), self.settings.cost_weights.sideways
        stretch = np.cumsum(np.abs(level.mean - rival.mean) < self.spacing)
        detours = [np.abs(np.gradient(one.mean) / self.spacing - 1) for one in (level, rival)]
        costs = [level.costs + step_penalty * detours[0], rival.costs + step_penalty * detours[1]]
        wins, _ = cheaper_stretches([stretch, stretch], costs)
        by_row: dict[str, Any] = {
            name: np.where(wins, getattr(level, name), getattr(rival, name))
            for name in ("mean", "deviation", "costs", "presence")
        }
        return level._replace(**by_row)
