"""An instrument's settings, in columns beside the first rows of its data, as oscilloscopes write them."""

import re
import warnings
from dataclasses import replace

import numpy as np

from timepoint.tables.grid import Grid
from timepoint.tables.names import is_evenly_rising, is_numbered
from timepoint.tables.table import Roles, Table

_MOST_SETTINGS = 100  # rows
_INTERVAL = re.compile(
    r"(x|time|sampl(e|ing))?[\W_]*(inc(rement|r)?|interval|period|delta[\W_]*t?|dt)\b.*", re.IGNORECASE
)
_START = re.compile(r"(x|time)?[\W_]*(start|origin|t0|zero)\b.*", re.IGNORECASE)


def split_settings(grid: Grid) -> tuple[Grid, dict[str, float]]:
    """The page without such columns, and their numbers by name. A name is above its value, or to its left."""
    goes_on = np.isfinite(grid.numbers[-2:]).any(axis=0)
    if len(grid) < 6 or goes_on.all() or not goes_on.any():
        return grid, {}
    top = grid[:_MOST_SETTINGS]
    is_filled = top.is_text | np.isfinite(top.numbers)
    later = grid[min(len(grid) - 2, _MOST_SETTINGS) :]
    ends = ~(later.is_text | np.isfinite(later.numbers)).any(axis=0)
    is_number, settings, taken = np.isfinite(top.numbers), {}, np.zeros(len(ends), bool)
    beside_data = is_number[:, goes_on].all(axis=1)
    for column in np.flatnonzero(ends & top.is_text.any(axis=0)).tolist():
        rows, names = np.flatnonzero(is_filled[:, column]), top[:, [column]].text[:, 0]
        if len(rows) == 2 == np.ptp(rows) + 1 and is_number[rows[1], column]:
            is_known = _INTERVAL.fullmatch(names[rows[0]]) or _START.fullmatch(names[rows[0]])
            if is_known or (top.is_text[rows[1], goes_on].any() and not is_number[rows[1], goes_on].any()):
                settings[names[rows[0]]], taken[column] = top.numbers[rows[1], column], True
        elif column + 1 < len(ends) and ends[column + 1] and not is_number[:, column].any():
            rows = np.flatnonzero(top.is_text[:, column] & is_number[:, column + 1] & beside_data)
            if len(set(names[rows])) == len(rows) > 1 and not is_numbered(names[rows].tolist()):
                settings |= dict(zip(names[rows], top.numbers[rows, column + 1], strict=True))
                taken[column : column + np.argmin(np.r_[ends[column:], False])] = True  # with their units
    if not settings:
        return grid, {}
    warnings.warn(f"{grid.source}: left out the settings beside its data ({', '.join(settings):.100})")
    return grid[:, ~taken & ~(ends & ~is_filled.any(axis=0))], settings


def with_times_from(table: Table, settings: dict[str, float]) -> Table:
    """With a time column from the settings, if they give the interval and the table has at most a count."""
    interval, start = (
        next((value for name, value in settings.items() if pattern.fullmatch(name)), 0.0)
        for pattern in (_INTERVAL, _START)
    )
    first, counts = table.numbers(0), np.arange(len(table))
    has_axis = table.width > 1 and (table.is_text(0) or is_evenly_rising(first))
    if not interval > 0 or (has_axis and not np.array_equal(first - first[0], counts)):
        return table
    columns = range(int(has_axis), table.width)
    grid = Grid.of_columns(
        table.source, [start + interval * counts, *table.body[:, list(columns)].values().T]
    )
    units = ["s", *(table.units[column] if table.units else "" for column in columns)]
    return replace(
        table,
        body=grid,
        names=["time", *map(table.name, columns)],
        units=units,
        full_names=None,
        known=Roles(time=(0,)),
    )
