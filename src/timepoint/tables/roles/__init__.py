"""The one place that decides what a table's columns are.

Each function is a list of rules, and the first that applies wins. A flag beats every rule. Where none
applies and the table could mean two things, it raises `Ambiguous` with the flag that settles it.
"""

import warnings
from dataclasses import replace

from timepoint.tables import names
from timepoint.tables.options import ReadOptions
from timepoint.tables.roles.clocks import without_clocks
from timepoint.tables.roles.frames import wide_roles
from timepoint.tables.roles.ids import long_roles
from timepoint.tables.roles.labels import Hints, label_beside_samples, label_of_rows, numbers_the_rows
from timepoint.tables.roles.layout import has_series_in_rows
from timepoint.tables.roles.time import stamp_columns, time_columns
from timepoint.tables.roles.values import only_samples, value_columns, without_constants
from timepoint.tables.table import Roles, Table

__all__ = ["Hints", "roles_in_collection", "roles_in_frame", "roles_in_recording"]

_FEWEST_SAMPLES = 8


def roles_in_recording(table: Table, options: ReadOptions) -> Roles:
    """For a table that should hold one series, with a row for each sample."""
    if table.known.values:
        return _as_known(table, options)
    return without_clocks(table, _long(table, options, Hints()) or _samples(table, options), options)


def roles_in_collection(table: Table, options: ReadOptions, hints: Hints) -> Roles:
    """For a table of several series."""
    if table.known.values:
        return _as_known(table, options)
    if not hints.is_ucr and (long := _long(table, options, hints)):
        return without_clocks(table, long, options)
    if _is_in_rows(table, options, hints):
        return _rows(table, options, hints)
    return without_clocks(table, replace(_samples(table, options), layout="columns"), options)


def roles_in_frame(table: Table, *, is_collection: bool) -> Roles | None:
    """For a data frame, which has no flags. None means that it lies as an array does."""
    roles = _long(table, ReadOptions(), Hints()) or wide_roles(table, is_collection)
    return roles and without_clocks(table, roles, ReadOptions())


def _long(table: Table, options: ReadOptions, hints: Hints) -> Roles | None:
    """Ids and time, then the label, and the rest as channels. None if the table is not long."""
    roles = long_roles(table, options)
    if roles is None or (options.id_column is None and _has_a_series_in_each_row(table, roles.time)):
        return None
    label = label_beside_samples(table, roles, options, hints)
    taken = [*roles.ids, *roles.time, *table.known.index, *table.named(names.NOT_A_SIGNAL)]
    taken += filter(table.is_discrete, table.named(names.ID, names.ROW_NUMBER))
    taken += [column for column in (label, roles.channel) if column is not None]
    values = value_columns(table, options, taken)
    if options.columns is None:
        values = without_constants(table, values, roles.ids)
    return replace(roles, values=values, label=label)


def _as_known(table: Table, options: ReadOptions) -> Roles:
    """The format says what its columns are, and flags only narrow that."""
    roles = table.known
    if options.time_column is not None:
        time = tuple(table.flagged(options.time_column, "--time-column"))
        roles = replace(roles, time=time, values=tuple(c for c in roles.values if c not in time))
    if options.columns is not None:
        roles = replace(roles, values=value_columns(table, options, []))
    return replace(roles, label=None) if options.label_column == "none" else roles


def _is_in_rows(table: Table, options: ReadOptions, hints: Hints) -> bool:
    if options.layout is not None:
        return options.layout == "rows"
    if options.time_column not in (None, "none"):
        return False
    if stamps := stamp_columns(table):
        is_bare = table.name(table.width - 1).isdecimal() and not table.named(names.LABEL)
        return not is_bare and _has_a_series_in_each_row(table, tuple(stamps))
    if table.kind == "array":
        if 1 < table.width < min(_FEWEST_SAMPLES, len(table) / 4):
            warnings.warn(
                f"{table.source} is read with a series in each row: if time runs down, give --layout columns"
            )
        return table.width > 1
    expects_labels = hints != Hints() or options.label_column not in (None, "none")
    return (expects_labels and table.width > 2) or has_series_in_rows(table)


def _has_a_series_in_each_row(table: Table, time: tuple[int, ...]) -> bool:
    """Despite ids or dates: the columns are named as samples, and no column is named as their time."""
    if table.names is None or any(
        table.name(c).lower() == "time" or c in table.named(names.STEP) for c in time
    ):
        return False
    numeric = [
        table.name(c) for c in range(table.width) if c not in table.known.index and not table.is_text(c)
    ]
    run = names.numbered_run(numeric) if numeric else []
    return names.are_a_series([name for name, is_kept in zip(numeric, run, strict=True) if is_kept])


def _samples(table: Table, options: ReadOptions) -> Roles:
    """Time; then blank columns and those named as labels, which are left out; then values."""
    time = time_columns(table, options)
    taken = [*time, *table.known.index, *filter(table.body.is_blank, range(table.width))]
    taken += table.flagged(options.label_column, "--label-column")
    unwanted = table.named(names.NOT_A_SIGNAL)
    if options.label_column is None and len({*taken, *unwanted}) < table.width:
        taken += [column for column in unwanted if column == 0 or table.name(column).isalpha()]
    is_only_time = table.width == 1 and table.named(names.SURELY_TIME) and names.is_rising(table.numbers(0))
    if is_only_time and options.time_column is None and options.columns is None:
        raise ValueError(
            f"{table.source} holds times but no values; if they are the signal, give --time-column none"
        )
    return Roles(value_columns(table, options, taken), tuple(time))


def _rows(table: Table, options: ReadOptions, hints: Hints) -> Roles:
    """An index; the label; a leading column that names each row; then the samples."""
    taken = table.flagged(options.time_column, "--time-column")
    if options.time_column is None and not hints.is_ucr and numbers_the_rows(table, hints):
        taken = [0]
    named = table.flagged(options.id_column, "--id-column") or table.named(names.ID)
    taken += [*named, *table.known.index, *(stamp_columns(table) if options.layout is None else ())]
    others = [column for column in range(table.width) if column not in taken]
    label = label_of_rows(table, others, options, hints)
    unique = [c for c in others[:2] if c != label and table.is_text(c) and table.distinct(c) == len(table)]
    ids = [c for c in named if c != label and table.distinct(c) == len(table)][:1] or unique[:1]
    values = value_columns(table, options, [*taken, *ids, *([] if label is None else [label])])
    values = values if options.columns else only_samples(table, values)
    return Roles(values, ids=tuple(ids), label=label, layout="rows")
