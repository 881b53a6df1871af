"""A data frame, or named columns, as a table."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from timepoint.tables import names as patterns
from timepoint.tables.grid import Grid
from timepoint.tables.table import Roles, Table

_FRAMES = {"DataFrame", "LazyFrame", "Table", "RecordBatch"}
_TEMPORAL = {"datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period"}


def is_pandas(values: Any) -> bool:
    return hasattr(values, "iloc") and hasattr(values, "axes")


def is_frame(values: Any) -> bool:
    """Whether it has named columns or an index. Any pandas series counts, for the sake of its index."""
    kind = type(values)
    return is_pandas(values) or (
        kind.__name__ in _FRAMES and kind.__module__.startswith(("polars", "pyarrow"))
    )


def table_of(frame: Any, source: str) -> Table | None:
    """Any frame's table. None if it is empty, or says no more than its array."""
    if not is_pandas(frame):
        import narwhals

        if type(frame).__name__ == "RecordBatch":
            frame = import_module("pyarrow").Table.from_batches([frame])
        frame = narwhals.from_native(frame)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        columns = [column.to_numpy() for column in frame.iter_columns()]
        return table_of_columns(source, frame.columns, columns) if all(frame.shape) else None
    index = frame.index
    if frame.size == 0 or (
        index.name is None and index.nlevels == 1 and not _is_temporal(index) and _is_bare(frame)
    ):
        return None
    is_one_column = frame.ndim == 1 and index.nlevels == 1
    if is_one_column and frame.dtype.kind not in "biuf" and not _is_nested(frame.to_numpy()):
        return None
    return table_of_frame(frame.to_frame(frame.name or "value") if frame.ndim == 1 else frame, source)


def table_of_frame(frame: Any, source: str) -> Table:
    """A pandas frame's columns, after those of any index that says more than the rows' numbers."""
    index = frame.index
    levels = [] if _is_plain(index) else [index.get_level_values(level) for level in range(index.nlevels)]
    names = [str(level.name or "") for level in levels]
    names += ["/".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [*map(_array, levels), *(_array(column) for _, column in frame.items())]
    return table_of_columns(source, names, columns, _roles_of_index(levels, names))


def table_of_columns(
    source: str,
    names: Sequence[str],
    columns: Sequence[np.ndarray],
    known: Roles | None = None,
    decimal: str | None = None,
) -> Table:
    """From typed columns (rows,). Where cells hold whole series, the table is made long."""
    known = known or Roles()
    if any(map(_is_nested, columns)):
        return _unnested(source, list(names), list(columns))
    durations = [index for index, column in enumerate(columns) if column.dtype.kind == "m"]
    if durations and not known.time:
        known = Roles(time=(durations[0],), ids=known.ids)
    return Table(Grid.of_columns(source, columns, decimal), list(names), known=known)


def cells_once_long(columns: Sequence[np.ndarray]) -> int:
    """What stands beside a list is repeated for each of its items."""
    nested = next(filter(_is_nested, columns), ())
    return len(columns) * sum(len(cell) for cell in nested if hasattr(cell, "__len__"))


def _is_plain(index: Any) -> bool:
    return index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"


def _is_bare(frame: Any) -> bool:
    """Whether nothing is named, and the cells are not series themselves."""
    if frame.ndim == 1:
        return frame.dtype != object or not _is_nested(frame.to_numpy())
    is_unnamed = frame.columns.dtype.kind in "iufmM" or _is_temporal(frame.columns)
    return is_unnamed and not _is_nested(frame.iloc[:1, 0].to_numpy())


def _roles_of_index(levels: list[Any], names: list[str]) -> Roles:
    """The last of several levels is time, unless another holds dates or is named so. The rest are ids."""
    index = tuple(range(len(levels)))
    timed = [n for n in index if _is_temporal(levels[n])]
    timed += [n for n in index if any(p.fullmatch(names[n]) for p in (patterns.SURELY_TIME, patterns.AXIS))]
    if len(index) < 2:
        return Roles(time=tuple(timed[:1]), index=index)
    if all(n in timed or patterns.CALENDAR.fullmatch(names[n]) for n in index):
        return Roles(index=index)  # such as (year, month)
    time = timed[0] if timed else index[-1]
    return Roles(time=(time,), ids=tuple(n for n in index if n != time), index=index)


def _is_temporal(index: Any) -> bool:
    return index.inferred_type in _TEMPORAL


def _array(column: Any) -> np.ndarray:
    """A pandas column or index, with zoned dates in UTC and NaN for a missing number."""
    values = column.array
    if hasattr(values, "to_timestamp"):
        values = values.to_timestamp()
    if values.dtype.kind == "M":
        return np.asarray(
            values.to_numpy("datetime64[ns]" if not hasattr(values, "unit") else f"datetime64[{values.unit}]")
        )
    if values.dtype.kind in "biuf" and not isinstance(column.dtype, np.dtype) and column.hasnans:
        return values.to_numpy(float, na_value=np.nan)
    return np.asarray(values.to_numpy() if values.dtype.kind in "biufm" else values)


def _is_nested(column: np.ndarray) -> bool:
    if column.ndim > 1:
        return True
    first = next((cell for cell in column[:16] if cell is not None), None) if column.dtype == object else None
    return isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0


def _unnested(source: str, names: list[str], columns: list[np.ndarray]) -> Table:
    """Each row is a series, and each column of lists one of its channels, or its times."""
    nested = [index for index, column in enumerate(columns) if _is_nested(column)]
    lengths = np.array([len(cell) if hasattr(cell, "__len__") else 0 for cell in columns[nested[0]]])
    for index in nested:
        for row, cell in enumerate(columns[index]):
            if not hasattr(cell, "__len__") or len(cell) != lengths[row] or not lengths[row]:
                raise ValueError(f"{source}, row {row + 1}: its lists are empty or of unequal length")
    owners = np.repeat(np.arange(len(lengths)), lengths)
    flat = [_joined(source, column) if n in nested else column[owners] for n, column in enumerate(columns)]
    attributes = tuple(n for n in range(len(columns)) if n not in nested)
    naming = [n for n in attributes if patterns.ID.fullmatch(names[n]) or names[n] == "name"]
    naming = [n for n in naming if len(set(columns[n].tolist())) == len(lengths)]
    if not naming:
        names, flat, naming = [*names, "row"], [*flat, owners], [len(names)]
    time = [n for n in nested if patterns.SURELY_TIME.fullmatch(names[n]) or names[n] == "t"]
    known = Roles(time=tuple(time[:1]), ids=(naming[0],), index=attributes)
    return Table(Grid.of_columns(source, flat), names, known=known)


def _joined(source: str, column: np.ndarray) -> np.ndarray:
    try:
        joined = np.concatenate([np.asarray(cell) for cell in column])
    except ValueError:
        joined = np.empty((0, 0))
    if joined.ndim != 1:
        raise ValueError(f"{source} holds lists of lists: give each channel a column of its own")
    return joined
