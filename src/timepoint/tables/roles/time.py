"""Which columns are time."""

import numpy as np

from timepoint.tables import names
from timepoint.tables.cells import TIME_STAMP
from timepoint.tables.names import is_evenly_rising, is_rising
from timepoint.tables.options import Ambiguous, ReadOptions
from timepoint.tables.table import Table, composed

_MOST_TIME_NAMES = 3  # more, such as time_1, time_2, …, name the samples of series in rows


def dated_columns(table: Table) -> list[int]:
    """Columns of dates or clock times, and those that the table's source gives as time."""
    dated = [
        column
        for column in filter(table.is_text, range(table.width))
        if np.mean([bool(TIME_STAMP.fullmatch(cell)) for cell in table.text(column, slice(50))]) > 0.5
    ]
    return list(dict.fromkeys([*table.known.time, *dated]))


def stamp_columns(table: Table) -> list[int]:
    """Columns that are time beyond doubt, where the rows are in time order."""
    dated, hinted = dated_columns(table), table.named(names.MAYBE_TIME)
    if len(hinted) > max(_MOST_TIME_NAMES, 0.6 * table.width):
        return dated
    named = [c for c in hinted if table.is_text(c) or is_rising(table.numbers(c))]
    named += table.named(names.SURELY_TIME)
    if not named and not dated:
        first = int(table.width > 2 and table.names is not None and not table.names[0])  # after pandas' index
        if first in table.named(names.AXIS) and _never_falls(table.numbers(first)):
            named = [first]
    calendar = table.named(names.CALENDAR)
    if len(calendar) > 1 or (calendar and (dated or is_rising(table.numbers(calendar[0])))):
        named += calendar
    found = list(dict.fromkeys([*dated, *named]))
    return found if len(found) < table.width else dated


def time_columns(table: Table, options: ReadOptions) -> list[int]:
    """The columns of one recording that hold no signal. Its own time stamps, if any, come first."""
    if options.time_column == "none":
        return []
    stamps = table.flagged(options.time_column, "--time-column") or stamp_columns(table)
    chosen = table.chosen(options.columns)
    others = [column for column in range(table.width) if column not in stamps]
    named = [c for c in table.named(names.INDEX) if c in others and is_rising(table.numbers(c))]
    unnamed = [column for column in others if column not in named]
    suspects = [] if stamps else unnamed[: 2 if table.names is None else 1]
    found = [*named, *(column for column in suspects if is_evenly_rising(table.numbers(column)))]
    if not (found or stamps or chosen) and len(others) > 1 and is_rising(table.numbers(0)):
        if table.names is not None or len(table) < 8 or any(is_rising(table.numbers(c)) for c in others[1:]):
            raise Ambiguous(
                f"{table.source}: {table.name(0)} only rises, so it may be time or a signal",
                "give --time-column 1 or --time-column none",
            )
        found = [0]
    # One column is always left: beside an index, an evenly rising one is a ramp.
    return [column for column in stamps + found[: len(others) - 1][::-1] if column not in chosen]


def time_beside_ids(table: Table, ids: list[int], options: ReadOptions) -> tuple[int, ...]:
    """The time columns of a long table. Its rows may be in any order, so only names and dates tell."""
    chosen = table.chosen(options.columns)
    sure = [*dated_columns(table), *table.named(names.SURELY_TIME)]
    if options.time_column is not None:
        return tuple(table.flagged(options.time_column, "--time-column"))
    if table.known.ids:
        return table.known.time
    hinted, calendar = table.named(names.MAYBE_TIME), table.named(names.CALENDAR)
    guesses = [calendar, table.named(names.STEP), hinted if len(hinted) <= _MOST_TIME_NAMES else []]
    for found in (sure and sure + calendar, *guesses, table.named(names.AXIS)):
        found = [column for column in dict.fromkeys(found) if column not in (*ids, *chosen)]
        varying = [column for column in found if not (ids and is_constant(table, column, tuple(ids)))]
        if varying and len(ids) + 1 < table.width:
            together = varying[0] in (*sure, *calendar)
            return tuple(dict.fromkeys([*varying, *found])) if together else (varying[0],)
    return ()


def is_constant(table: Table, column: int, ids: tuple[int, ...]) -> bool:
    """Whether a column has one value in each series."""
    codes, firsts = table.groups(*ids)
    for rows in slice(0, None, 1 + len(table) // 64), slice(None):  # a change mostly shows at once
        if not table.is_text(column):
            cells = table.numbers(column)
            own, first = cells[rows], cells[firsts[codes[rows]]]
        elif rows.step:
            parts = table.text(column, rows), table.text(column, firsts[codes[rows]])
            own, first = (np.array(list(map(composed, part))) for part in parts)
        else:
            own = table.groups(column).codes
            first = own[firsts[codes]]
        if ((own != first) & ((own == own) | (first == first))).any():
            return False
    return True


def _never_falls(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) >= 3 and steps.min() >= 0 and (steps > 0).sum() >= 3
