"""Small tables of places in a recording, such as ties and marks. Every row and every cell of them is kept."""

import numpy as np

from timepoint.io.file import File
from timepoint.io.formats import read_table
from timepoint.storage.atomic import PathLike
from timepoint.tables import names
from timepoint.tables.cells import TIME_STAMP
from timepoint.tables.contents import Recording
from timepoint.tables.options import ReadOptions
from timepoint.tables.stamps import DAY, Axis
from timepoint.tables.table import Table


def read_places(path: PathLike, options: ReadOptions) -> Table:
    """The rows from the first that holds a number or a stamp, under the row above it."""
    table = read_table(File.open(path, options))
    grid = table.body
    if table.kind == "page":
        first = next((row for row in range(len(grid)) if _holds_a_place(table, row)), len(grid))
        table = Table(grid[first:], grid.row(first - 1) if first else None)
    if not len(table):
        raise ValueError(f"{table.source} lists no places")
    return table


def _holds_a_place(table: Table, row: int) -> bool:
    return np.isfinite(table.body.numbers[row]).any() or any(map(TIME_STAMP.fullmatch, table.body.row(row)))


def columns_of_places(table: Table) -> list[int]:
    """Those that mostly hold numbers or stamps, but for a first one with no name, which pandas writes."""
    found = []
    for column in range(table.width):
        cells = [cell for cell in table.text(column, slice(200)) if cell]
        is_stamped = 2 * sum(bool(TIME_STAMP.fullmatch(cell)) for cell in cells) > len(cells)
        if cells and (is_stamped or not table.is_text(column)):
            found.append(column)
    return found[1:] if len(found) > 1 and found[0] == 0 and table.names and not table.names[0] else found


def column_of_marks(table: Table, recording: Recording) -> int:
    """The column with the name of the recording's time, or of any time; or else the first that could be."""
    found, axis = columns_of_places(table), recording.axis
    if not found:
        raise ValueError(f"{table.source} has no column of numbers or times")
    own = (
        []
        if axis is None
        else [c for c in found if table.name(c).casefold() == axis.table.name(axis.time[0]).casefold()]
    )
    counting = table.named(names.STEP) if axis is None else []
    timed = table.named(names.SURELY_TIME, names.AXIS, names.MAYBE_TIME)
    plain = [column for column in found if column not in table.named(names.INDEX, names.ID, names.LABEL)]
    stamped = filter(table.is_text, found)
    return next(column for column in (*own, *counting, *timed, *stamped, *plain, *found) if column in found)


def positions_in(
    recording: Recording, length: int, table: Table, column: int, date_order: str | None
) -> np.ndarray:
    """A column's places, as fractional samples of a recording. NaN is missing, and ±inf is outside."""
    places = Axis(table, (column,), date_order, is_shuffled=True).stamps
    if places is None:
        cells = table.body[:, column : column + 1]
        is_stamp = np.array([[bool(TIME_STAMP.fullmatch(cell))] for cell in table.text(column)])
        cells.refuse(cells.is_text & ~is_stamp, "is neither a number nor a time")
        raise ValueError(f"{table.source}: the times in {table.name(column)} are not understood")
    stamps = recording.axis.stamps if recording.axis else None
    stamps = np.arange(length, dtype=float) if stamps is None else stamps[:length]
    if (places.dtype.kind == "M") != (stamps.dtype.kind == "M"):
        wanted = "dates" if stamps.dtype.kind == "M" else "numbers"
        raise ValueError(
            f"{table.source}: {table.name(column)} must hold {wanted}, as its recording's times are"
        )
    if stamps.dtype.kind == "M":
        places, stamps = ((one - stamps[0]) / np.timedelta64(1, "s") for one in (places, stamps))
    elif table.is_text(column) and stamps[-1] > DAY:  # clock times, of a recording that passes midnight
        places = places + DAY * (places < stamps[0])
    if stamps[-1] < stamps[0]:  # as in a spectrum
        places, stamps = -places, -stamps
    if not (np.diff(stamps) >= 0).all():
        raise ValueError(
            f"{table.source} gives times, but those of its recording are missing or out of order"
        )
    slack = (stamps[-1] - stamps[0]) / max(length - 1, 1) * (1 + 1e-6)  # a sound ends a sample after its last
    inside = np.interp(places, stamps, np.arange(length))
    return np.where(
        places < stamps[0] - slack / 2, -np.inf, np.where(places > stamps[-1] + slack, np.inf, inside)
    )
