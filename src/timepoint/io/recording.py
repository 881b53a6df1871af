"""One series from a table: which columns are time, and which are the signal."""

import re
import warnings
from dataclasses import dataclass

import numpy as np

from timepoint.io.cells import TIME_STAMP, Grid
from timepoint.io.options import ReadOptions
from timepoint.io.table import INDEX_NAME, Table, is_evenly_rising, split_header

_TIME_WORD = "time|times|timestamp|timestep|date|datetime|zeit|datum|temps|tiempo|fecha"
_UNIT = r"(\s*[(\[].*|[_ ]?(s|ms|us|ns|sec|min|utc))?"
_SURELY_TIME = re.compile(rf"({_TIME_WORD}){_UNIT}", re.IGNORECASE)
# These count only if their values rise: "reaction time" is a signal, and so may "days" be.
_MAYBE_TIME = re.compile(
    rf"(.*[\W_])?({_TIME_WORD})([\W_].*)?|((?-i:t)|ms|secs?|seconds?|minutes?|hours?|days?|elapsed|epoch){_UNIT}",
    re.IGNORECASE,
)
_AXIS = re.compile(r"(depth|dept|wavelength|distance|age)([\W_].*)?", re.IGNORECASE)
_CALENDAR = re.compile("year|quarter|month|week|day|hour|minute|second", re.IGNORECASE)
_NOT_A_SIGNAL = re.compile("|unnamed: 0|labels?|class", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Recording:
    """One series from a file."""

    values: np.ndarray  # (channels, length), NaN where missing
    channels: list[str]
    times: list[str] | None = None  # as typed
    time_name: str = "time"


def with_time_down(grid: Grid, options: ReadOptions) -> Table:
    """One series' table with a row for each sample, whichever way the file has it."""
    first = int(np.isfinite(grid.numbers).any(axis=1).argmax())
    rows, width = grid.text[first:].shape
    in_rows = options.layout == "rows"
    if options.layout is None and width > rows:
        table = split_header(grid, bool(first or options.header))
        named = options.columns or options.time_column or (len(table.body.text) > 1 and stamp_columns(table))
        in_rows = table.width > rows and not (named and rows > 2)
    if not in_rows:
        return split_header(grid, options.header)
    if first > 0 and TIME_STAMP.fullmatch(grid.text[first - 1, -1]):
        first -= 1
    table = split_header(grid[first:].transposed(), None)
    channels = table.width - len(_time_columns(table, options))
    if options.layout is None and options.columns is None and channels > 1:
        raise ValueError(
            f"{grid.source} has {rows} long rows, and this command takes one series: give --layout rows "
            "if they are its channels, with --columns to pick among them"
        )
    return table


def to_recording(table: Table, options: ReadOptions) -> Recording:
    """From a table with a row for each sample."""
    body = table.body
    if table.width > 1 and stamp_columns(table):  # a row such as `-,-` has no place in time: it is blank
        table = Table(body[(body.is_text | ~np.isnan(body.numbers)).any(axis=1)], table.names)
    time = _time_columns(table, options)
    taken = [*time, *(column for column in range(table.width) if not any(body.text[:, column]))]
    taken += table.flagged(options.label_column, "--label-column")
    if options.label_column is None and len({*taken, *table.named(_NOT_A_SIGNAL)}) < table.width:
        taken += [
            column for column in table.named(_NOT_A_SIGNAL) if column == 0 or table.name(column).isalpha()
        ]
    columns = value_columns(table, options, taken)
    is_only_time = table.width == 1 and table.named(_SURELY_TIME) and _is_rising(table.body.numbers[:, 0])
    if is_only_time and options.time_column is None and options.columns is None:
        raise ValueError(
            f"{table.source} holds times but no values; if they are the signal, give --time-column none"
        )
    values = table.body[:, columns].values().T
    channels = [table.name(column) for column in columns]
    if not time:
        return Recording(values, channels)
    return Recording(values, channels, _times(table, time), (table.names and table.names[time[0]]) or "time")


def value_columns(table: Table, options: ReadOptions, taken: list[int]) -> list[int]:
    """The columns that `--columns` names, or else all that are not taken and are not notes."""
    if options.columns is not None:
        return [table.column(name, "--columns") for name in options.columns]
    columns = [column for column in range(table.width) if column not in taken]
    notes = [c for c in columns if table.is_text(c) and not re.search(r"\d", "".join(table.body.text[:, c]))]
    if len(notes) == len(columns):
        table.body[:, columns].values()
        raise ValueError(f"{table.source} has no column of values")
    for column in set(columns) - set(notes):
        if table.is_text(column):
            cells = table.body[:, column]
            cells.refuse(
                cells.is_text, "is not a number: pick the values with --columns, or name the --time-column"
            )
    if notes:
        names = ", ".join(map(table.name, notes))
        warnings.warn(f"{table.source}: left out {names:.200}, which holds only text", stacklevel=1)
    return [column for column in columns if column not in notes]


def stamp_columns(table: Table) -> list[int]:
    """Columns that are time beyond doubt: dates and clock times, and columns under a name for time."""
    dated = [
        column
        for column in range(table.width)
        if table.is_text(column)
        and np.mean([bool(TIME_STAMP.fullmatch(cell)) for cell in table.body.text[:50, column]]) > 0.5
    ]
    hinted = table.named(_MAYBE_TIME)
    if len(hinted) > 3:  # time_1, time_2, … name the samples of series in rows
        return dated
    named = [c for c in hinted if table.is_text(c) or _is_rising(table.body.numbers[:, c])] + table.named(
        _SURELY_TIME
    )
    if not named and 0 in table.named(_AXIS) and _is_rising(table.body.numbers[:, 0]):
        named = [0]
    calendar = table.named(_CALENDAR)
    if len(calendar) > 1 or (calendar and _is_rising(table.body.numbers[:, calendar[0]])):
        named += calendar
    found = list(dict.fromkeys([*dated, *named]))
    return found if len(found) < table.width else dated


def _time_columns(table: Table, options: ReadOptions) -> list[int]:
    """The columns that hold no signal. The file's own time stamps, if any, come first."""
    if options.time_column == "none":
        return []
    stamps = table.flagged(options.time_column, "--time-column") or stamp_columns(table)
    chosen = [table.column(name, "--columns") for name in options.columns or []]
    others, numbers = [column for column in range(table.width) if column not in stamps], table.body.numbers
    named = [
        column for column in table.named(INDEX_NAME) if column in others and _is_rising(numbers[:, column])
    ]
    unnamed = [column for column in others if column not in named]
    suspects = [] if stamps else unnamed[: 2 if table.names is None else 1]
    found = [*named, *(column for column in suspects if is_evenly_rising(numbers[:, column]))]
    if not (found or stamps or chosen) and len(others) > 1 and _is_rising(numbers[:, 0]):
        if table.names is not None or len(numbers) < 8 or any(_is_rising(numbers[:, c]) for c in others[1:]):
            raise ValueError(
                f"{table.source}: {table.name(0)} only rises, so it may be time or a signal: "
                "give --time-column 1 or --time-column none"
            )
        found = [0]
    # One column is always left: beside an index, an evenly rising one is a ramp.
    return [column for column in stamps + found[: len(others) - 1][::-1] if column not in chosen]


def _is_rising(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    return len(steps) >= 3 and steps.min() >= 0 and (steps > 0).mean() > 0.5


def _times(table: Table, columns: list[int]) -> list[str]:
    """The time stamps as typed. A date and a clock time in two columns are joined."""
    written = [column for column in columns if table.is_text(column)][:2]
    stamps = table.body[:, written or columns[:1]]
    if not written:
        stamps.values()
    elif TIME_STAMP.fullmatch(stamps.text[len(stamps.text) // 2, 0]):
        undated = np.array([not re.search(r"\d", cell) for cell in stamps.text[:, 0]])
        stamps.refuse(undated[:, None] & stamps.is_text, "is not a time stamp")
    times = [" ".join(row) for row in stamps.text]
    is_iso = re.match(r"\d{4}-\d\d", times[0]) is not None
    if (np.diff(stamps.numbers[:, 0]) < 0).any() or (is_iso and times != sorted(times)):
        warnings.warn(
            f"{table.source}: its times are out of order, and its rows are not sorted", stacklevel=1
        )
    return times
