"""Which way a data frame lies: as an array does, with time along each row, unless there is a reason."""

import warnings

from timepoint.tables import names
from timepoint.tables.options import ReadOptions
from timepoint.tables.roles.time import dated_columns, stamp_columns
from timepoint.tables.roles.values import only_samples, value_columns
from timepoint.tables.table import Roles, Table


def wide_roles(table: Table, is_collection: bool) -> Roles | None:
    """For a frame that is not long. None means that it lies as an array does."""
    index = list(table.known.index)
    time = stamp_columns(table) or [c for c in table.named(names.STEP) if names.is_rising(table.numbers(c))]
    aside = {*index, *time, *table.named(names.ID, names.LABEL, names.NOT_A_SIGNAL, names.ROW_NUMBER)}
    if len(aside) == table.width:
        aside = {*index, *dated_columns(table)}
        time = [column for column in time if column in aside]
    columns = [table.name(c) for c in range(table.width) if c not in aside and not table.is_text(c)]
    if not columns:
        return None

    def roles(layout: str) -> Roles:
        values = value_columns(table, ReadOptions(), list(aside))
        if layout == "rows":
            return Roles(only_samples(table, values), layout=layout)
        return Roles(values, tuple(time), layout=layout)

    if not is_collection:
        is_tall = len(table) > len(columns) and not names.names_samples(columns)
        runs_down = time or is_tall or len(columns) == 1 or not names.is_numbered(columns)
        return roles("samples") if runs_down else None
    if time and names.are_a_series(columns):
        _warn_if_only_numbered(table, columns)
        return roles("rows")
    if time:
        return roles("columns")
    if (
        not names.is_numbered(columns)
        and all(names.numbered_run(columns))
        and 4 * len(columns) < len(table)
        and len(columns) <= names.MOST_USUAL_CHANNELS
        and not index
    ):
        warnings.warn(
            f"{table.source} is read as {len(table)} series of {len(columns)} samples, one in each row: "
            "if its columns are the series, it needs transposing, or a time column"
        )
    return roles("rows")


def _warn_if_only_numbered(table: Table, columns: list[str]) -> None:
    if columns[0].isdecimal() and not table.known.ids:
        warnings.warn(
            f"{table.source} has times down its rows and {len(columns)} numbered columns, and is read with a "
            "series in each row: pass its to_numpy() to say so, or transpose that for one in each column"
        )
