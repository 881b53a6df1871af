"""pandas, polars and Arrow frames as series and collections. None of them is imported here."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from timepoint.tables.cells import spelled
from timepoint.tables.contents import collection_in, ids_of, recording_in
from timepoint.tables.frame_table import is_pandas, table_of
from timepoint.tables.names import ID
from timepoint.tables.options import Ambiguous, ReadOptions
from timepoint.tables.order import order_of
from timepoint.tables.roles import roles_in_frame
from timepoint.tables.stamps import Axis
from timepoint.tables.table import Roles, Table

_OPTIONS = ReadOptions()
_REMEDY = "pass arrays, or rename its columns so that one is `time` and only an id is named as one"


@dataclass(frozen=True, eq=False)
class NamedSeries:
    """A series whose channels or samples have names, by which it is matched with others."""

    values: np.ndarray  # (channels, length), NaN where missing
    channels: Sequence[str] | None = None
    samples: Sequence[str] | None = None
    dates: np.ndarray | None = None  # (length,) datetime64 or seconds


def series_in_frame(frame: Any, name: str) -> NamedSeries | None:
    """A frame with a row for each sample. None if it has one for each channel, as an array does."""
    has_levels = getattr(frame, "ndim", 2) == 1 and frame.index.nlevels > 1
    if has_levels and not any(ID.fullmatch(str(n)) for n in frame.index.names):
        return None
    with _as_table(frame, name, is_collection=False) as (table, roles):
        if table is None or roles is None:
            return None
        recording = recording_in(table, roles, _OPTIONS)
        return NamedSeries(recording.values, recording.given_names, dates=_dates(recording.axis))


def series_in_collection(frame: Any, name: str) -> list[NamedSeries] | None:
    """A frame's series. None if it is no more than an array with one in each row."""
    with _as_table(frame, name, is_collection=True) as (table, roles):
        if table is None or roles is None:
            return None
        collection = collection_in(table, roles, _OPTIONS)
        dates: list[Any] = [_dates(Axis(table, roles.time) if roles.time else None)] * len(collection.series)
        if roles.layout == "samples":
            order, is_whole = order_of(table, roles.ids, roles.time, _OPTIONS), roles.channel is None
            has_dates = is_whole and dates[0] is not None
            dates = np.split(dates[0][order.rows], order.starts[1:-1]) if has_dates else [None] * len(dates)
        return [
            NamedSeries(series, collection.channels, collection.samples, own)
            for series, own in zip(collection.series, dates, strict=True)
        ]


def labels_for(frame: Any, labels: Any, values: np.ndarray) -> np.ndarray:
    """The `values` of `labels` in the order of a frame's series: by id, or from one for each row."""
    with warnings.catch_warnings(action="ignore"), _as_table(frame, "X", is_collection=True) as found:
        table, roles = found
    if table is None or roles is None or roles.layout == "rows":
        named = [] if table is None else table.named(ID)
        if table is not None and named:
            return _by_index(labels, values, ids_of(table, tuple(named), np.arange(len(table))), strict=False)
        return _by_index(labels, values, _keys(frame) or [], strict=False)
    if roles.layout == "columns":
        return _by_index(labels, values, [table.name(column) for column in roles.values])
    codes, firsts = table.groups(*roles.ids)
    ids = ids_of(table, roles.ids, firsts)
    if len(values) != len(table) or len(values) == len(firsts):
        return _by_index(labels, values, ids)
    if (changes := values != values[firsts][codes]).any():
        raise ValueError(
            f"y has a label for each row, and it changes within series {ids[codes[changes.argmax()]]}"
        )
    return values[firsts]


def _keys(holder: Any) -> list[str] | None:
    """A mapping's keys or a pandas index, as text. None for an index that only counts the rows."""
    if isinstance(holder, Mapping):
        return ["/".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in holder]
    if not is_pandas(holder) or (
        holder.index.names == [None] and type(holder.index).__name__ == "RangeIndex"
    ):
        return None
    levels = (
        spelled(holder.index.get_level_values(level).to_numpy()) for level in range(holder.index.nlevels)
    )
    return list(map("/".join, zip(*levels, strict=True)))


def _by_index(labels: Any, values: np.ndarray, ids: list[str], *, strict: bool = True) -> np.ndarray:
    """Keys that hold every id say whose label each is. If `strict`, holding only some is an error."""
    places = {key: place for place, key in enumerate(_keys(labels) or [])}
    unknown = [own for own in ids if own not in places]
    if ids and not unknown and len(places) == len(values) and len(set(ids)) == len(ids):
        return values[[places[own] for own in ids]]
    is_counted = is_pandas(labels) and labels.index.names == [None] and labels.index.dtype.kind in "iu"
    if isinstance(labels, Mapping) or (strict and 0 < len(unknown) < len(ids) and not is_counted):
        raise ValueError(f"y is keyed by id, and has no label for series {(unknown or ['0'])[0]}")
    return values


def _dates(axis: Axis | None) -> np.ndarray | None:
    """The stamps, if the frame's own types make them time."""
    if axis is None:
        return None
    table: Table = axis.table
    is_typed = axis.time[0] in table.known.time or table.body[:1].typed(axis.time[0]).dtype.kind == "M"
    return replace(axis, is_shuffled=True).stamps if is_typed else None


@contextmanager
def _as_table(frame: Any, name: str, *, is_collection: bool) -> Iterator[tuple[Table | None, Roles | None]]:
    """A frame's table and its columns' roles. An ambiguous one gets a remedy that names no flag."""
    try:
        table = table_of(frame, name)
        yield table, None if table is None else roles_in_frame(table, is_collection=is_collection)
    except Ambiguous as error:
        raise ValueError(f"{error.problem}: {_REMEDY}") from None
