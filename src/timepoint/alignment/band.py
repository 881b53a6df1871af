"""Where a pass expects the path, and the cells around that which it looks at.

A band (rows, 2) holds the start and the stop of each row's columns, as in `dtw/corridors.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from timepoint.alignment.settings import AlignmentSettings, BandSettings
from timepoint.alignment.ties import NO_TIES
from timepoint.compute.jit import kernel
from timepoint.dtw import corridors


class Line(NamedTuple):
    """A rough placing: where x's first and last sample lie in y, or beyond it."""

    first: float
    last: float


class Constraints(NamedTuple):
    """What is known of the path beforehand, in samples."""

    line: Line | None = None  # the ends are free if there is one
    ties: np.ndarray = NO_TIES

    @property
    def is_free(self) -> bool:
        return self.line is not None

    def rate(self, n: int, m: int) -> float:
        """y's samples for each of x's, between series of these lengths."""
        return (m - 1 if self.line is None else self.line.last - self.line.first) / (n - 1)


class PriorPath(NamedTuple):
    """By row (rows,), in columns."""

    columns: np.ndarray
    deviation: np.ndarray
    matched: np.ndarray  # False where x has no counterpart, or is in a gap
    is_guess: bool = False  # a straight line, before any path is known


class CostTable(NamedTuple):
    """The size of one pass."""

    rows: int
    columns: int
    row_spacing: float  # x's samples in a step
    column_spacing: float
    may_slip: bool = False  # whether a coarser pass could be sure of the wrong beat

    def cells_of(self, ties: np.ndarray) -> np.ndarray:
        return np.rint(ties / [self.row_spacing, self.column_spacing]).astype(np.int64)


def straight_prior(table: CostTable, constraints: Constraints, settings: BandSettings) -> PriorPath:
    """The diagonal, or with free ends the line, bent through any ties."""
    first, last = (0.0, table.columns - 1.0)
    if constraints.line is not None:
        first, last = (end / table.column_spacing for end in constraints.line)
    rows = np.arange(table.rows)
    columns = first + rows * (last - first) / (table.rows - 1)
    if len(constraints.ties):
        tied_rows, tied_columns = table.cells_of(constraints.ties).T
        gaps = tied_columns - columns[tied_rows]
        ends = gaps[[0, -1]] * constraints.is_free
        columns += np.interp(rows, [-1, *tied_rows, table.rows], [ends[0], *gaps, ends[1]])
    deviation = int(min(table.rows, table.columns) * settings.first_share) + 1.0
    return PriorPath(
        columns, np.full(table.rows, deviation), (columns >= 0) & (columns < table.columns), True
    )


def band_around(
    prior: PriorPath,
    table: CostTable,
    constraints: Constraints,
    settings: AlignmentSettings,
    max_reach: float = math.inf,
) -> np.ndarray:
    """Narrow where the prior is sure, and up to `max_reach` steps wider on each side where it is not.

    A guess gets the whole table, or with free ends a wide band.
    """
    limits = settings.band
    if prior.is_guess:
        radius = (
            max(int(prior.deviation[0]), limits.min_first_radius) if constraints.is_free else table.columns
        )
        band = cells_around(*prior[:3], 0.0, 0.0, 0.0, radius, table.columns)
    else:
        reach = min(max(limits.max_cells / table.rows, limits.min_reach), max_reach)
        radius = limits.repeating_radius if table.may_slip else limits.radius
        band = cells_around(*prior[:3], limits.deviations, limits.doubled_reach, reach, radius, table.columns)
    if settings.window is not None and not constraints.is_free:
        window = corridors.sakoe_chiba_band(table.rows, table.columns, float(settings.window))
        band = corridors.inside(band, window)
    if len(constraints.ties):
        tied = corridors.through(table.cells_of(constraints.ties), table.rows, table.columns)
        band = corridors.inside(band, tied)
    return band


@kernel
def cells_around(
    centres: np.ndarray,
    deviation: np.ndarray,
    matched: np.ndarray,
    deviations: float,
    doubled_reach: float,
    max_reach: float,
    radius: int,
    columns: int,
) -> np.ndarray:
    """All cells within `radius` rows and columns of those that are so many deviations from the centres."""
    rows = len(centres)
    first, last, band = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty((rows, 2), np.int64)
    lowest, highest, reach = columns - 1.0, 0.0, np.empty(rows)
    for i in range(rows):
        doubt = deviations * deviation[i]
        reach[i] = min(doubt + min(doubt, doubled_reach), max_reach) * matched[i]
    for i in range(rows):
        back = rows - 1 - i
        lowest = min(lowest, centres[back] - reach[back])
        highest = max(highest, centres[i] + reach[i])
        first[back], last[i] = int(max(lowest, 0.0)), int(min(highest, columns - 1.0))
    for i in range(rows):
        band[i, 0] = max(first[max(i - radius, 0)] - radius, 0)
        band[i, 1] = min(last[min(i + radius, rows - 1)] + radius + 1, columns)
    band[0, 0], band[rows - 1, 1] = 0, columns
    for i in range(rows - 1):
        band[i, 1] = max(band[i, 1], band[i + 1, 0])
    return band
