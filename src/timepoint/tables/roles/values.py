"""Which columns hold the signal."""

import re
import warnings

from timepoint.tables.names import numbered_run
from timepoint.tables.options import ReadOptions
from timepoint.tables.roles.time import is_constant
from timepoint.tables.table import Table

# A number that cannot be read, such as `3.5 mV`, `12%` or an odd date; not a note, such as `2nd try`.
_SPOILT_NUMBER = re.compile(r"[\W_]*\d[\d\W_eE]*(?!st|nd|rd|th)([^\W\d]{1,4}(/\w{1,3})?\W*)?")
_SAMPLED_CELLS = 200


def value_columns(table: Table, options: ReadOptions, taken: list[int]) -> tuple[int, ...]:
    """The columns that `--columns` names, or else all that are not taken and are not notes."""
    if options.columns is not None:
        return tuple(table.chosen(options.columns))
    columns = sorted(set(range(table.width)) - set(taken))
    notes = list(filter(table.is_text, columns))
    if len(notes) == len(columns):
        table.body[:, columns].values()
        raise ValueError(f"{table.source} has no column of values")
    for column in notes:
        cells = table.body[:, [column]]
        words = cells[cells.is_text[:, 0]][:_SAMPLED_CELLS].text[:, 0]
        if 2 * sum(bool(_SPOILT_NUMBER.fullmatch(word)) for word in words) > len(words):
            cells.refuse(
                cells.is_text, "is not a number: pick the values with --columns, or name the --time-column"
            )
    _leave_out(table, notes, "holds only text")
    return tuple(column for column in columns if column not in notes)


def without_constants(table: Table, columns: tuple[int, ...], ids: tuple[int, ...]) -> tuple[int, ...]:
    """In a long table, a column with one value for each series, such as an age, is no channel."""
    if len(table.groups(*ids).firsts) == 1:
        return columns
    constants = [c for c in columns if is_constant(table, c, ids) and table.distinct(c) > 1]
    if len(constants) == len(columns):
        return columns
    _leave_out(table, constants, "never changes within a series")
    return tuple(column for column in columns if column not in constants)


def only_samples(table: Table, columns: tuple[int, ...]) -> tuple[int, ...]:
    """Beside a series in each row, under `t0`, `t1`, …, a column such as `age` is no sample."""
    if table.names is None:
        return columns
    is_sample = numbered_run([table.name(column) for column in columns])
    others = [column for column, kept in zip(columns, is_sample, strict=True) if not kept]
    _leave_out(table, others, "is not among the numbered columns")
    return tuple(column for column in columns if column not in others)


def _leave_out(table: Table, columns: list[int], reason: str) -> None:
    if columns:
        names = ", ".join(map(table.name, columns))
        warnings.warn(f"{table.source}: left out {names:.200}, which {reason}")
