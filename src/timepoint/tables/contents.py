"""The series in a table, once its columns' roles are known."""

import re
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from timepoint.tables.cells import TIME_STAMP
from timepoint.tables.options import Ambiguous, ReadOptions
from timepoint.tables.order import order_of, time_keys
from timepoint.tables.stamps import ISO_DATE, Axis, as_numbers
from timepoint.tables.table import Roles, Table, composed


@dataclass(frozen=True, eq=False)
class Recording:
    """One series from a table."""

    values: np.ndarray  # (channels, length), NaN where missing
    channels: list[str]
    titles: list[str]  # the channels with their units
    is_named: bool  # by the table, and not by their places
    axis: Axis | None = None

    @property
    def given_names(self) -> list[str] | None:
        return self.channels if self.is_named else None

    @property
    def times(self) -> list[str] | None:
        """The stamps, as typed."""
        return self.axis.typed if self.axis else None

    @property
    def rate(self) -> float | None:
        """If it is sound, its samples in a second."""
        return self.axis.table.rate if self.axis else None

    def summary(self) -> str:
        taken = {"time": self.axis.source_name} if self.axis else {}
        return Collection([self.values], channels=self.titles, taken=taken).summary(has_labels=False)


@dataclass(frozen=True, eq=False)
class Collection:
    """Several series from a table or a folder."""

    series: list[np.ndarray]  # each (channels, length), NaN where missing
    labels: list[str] | None = None  # as typed
    names: list[str] | None = None
    channels: list[str] | None = None
    samples: list[str] | None = None  # the columns' names, where each row is a series
    label_name: str | None = None
    taken: dict[str, str] = field(default_factory=dict)  # for each role, the columns that have it
    rates: list[float | None] | None = None  # of each series that is sound
    times: list[np.ndarray | None] | None = None  # each series' stamps, if they were asked for
    time_name: str = "time"

    @property
    def length(self) -> int | None:
        """The series' length, if they share one and none is padded."""
        lengths = {None if np.isnan(series[:, -1]).all() else series.shape[1] for series in self.series}
        return lengths.pop() if len(lengths) == 1 else None

    def summary(self, *, has_labels: bool = True) -> str:
        """What was read, in a line that shows a wrong guess."""
        lengths, count = [series.shape[1] for series in self.series], len(self.series[0])
        samples = f"{min(lengths)} to " * (min(lengths) < max(lengths)) + str(max(lengths))
        channels = f"{count} channel{'s' * (count > 1)}" + (
            f" ({', '.join(self.channels):.200})" if self.channels else ""
        )
        roles = {"time": "none", **({"label": "none"} if has_labels else {}), **self.taken}
        if self.labels:
            roles["label"] += f" ({len(set(self.labels))} classes)"
        taken = "; ".join(f"{role}: {columns}" for role, columns in roles.items())
        return " ".join(f"{len(lengths)} series, {samples} samples, {channels}; {taken}".split())


def recording_in(table: Table, roles: Roles, options: ReadOptions) -> Recording:
    """From a table with a row for each sample."""
    if (roles.ids or roles.channel is not None) and (count := len(table.groups(*roles.ids).firsts)) > 1:
        by = f", told apart by {_names(table, roles.ids)}" if table.names else ""
        way = "give --id-column none if they are one" if table.names else ""
        raise Ambiguous(f"{table.source} holds {count} series{by}, where one is needed", way)
    if roles.channel is not None:
        rows, values, channels = _pivoted(table, roles, np.arange(len(table)), options)
        return Recording(values, channels, channels, True, Axis(table.with_rows(rows), roles.time))
    if roles.ids and roles.time:
        table = table.with_rows(order_of(table, roles.ids, roles.time, options).rows)
    elif roles.time and table.width > 1:  # a row such as `-,-` has no place in time: it is blank
        is_filled = (table.body.is_text | ~np.isnan(table.body.numbers)).any(axis=1)
        table = _without_untimed_end(table if is_filled.all() else table.with_rows(is_filled), roles.time[0])
    values = table.body[:, list(roles.values)].values().T
    axis = _checked(Axis(table, roles.time, options.date_order)) if roles.time else None
    if table.names is None and table.known.values:
        channels = [f"channel {number + 1}" for number in roles.values]
        return Recording(values, channels, channels, False, axis)
    channels, titles = (list(map(naming, roles.values)) for naming in (table.name, table.title))
    return Recording(values, channels, titles, table.names is not None, axis)


def collection_in(table: Table, roles: Roles, options: ReadOptions) -> Collection:
    names = list(map(table.name, roles.values)) if table.names else None
    if roles.layout == "columns":
        series = [channel[None] for channel in recording_in(table, roles, options).values]
        return Collection(series, names=names, taken=_taken(table, roles), rates=[table.rate] * len(series))
    if roles.layout == "rows":
        values, firsts = table.body[:, list(roles.values)].values(), np.arange(len(table))
        table.body[:, :1].refuse(np.isnan(values).all(axis=1, keepdims=True), "starts a row with no values")
        series, channels, samples = list(np.ascontiguousarray(values)[:, None]), None, names
        _warn_of_disorder(table.source, names or [])
    else:
        firsts, samples = table.groups(*roles.ids).firsts, None
        series, channels = _long_series(table, roles, names, options)
    is_named = roles.ids and (table.names or roles.layout == "rows")
    return Collection(
        series,
        None if roles.label is None else _cells(table, roles.label, firsts, "is an empty class label"),
        ids_of(table, roles.ids, firsts) if is_named else None,
        channels,
        samples,
        table.name(roles.label) if roles.label is not None and table.names else None,
        _taken(table, roles),
        [table.rate] * len(series),
    )


def with_times(collection: Collection, table: Table, roles: Roles, options: ReadOptions) -> Collection:
    """With each series' stamps, from the time column; or, for series in rows, from a header of numbers."""
    count = len(collection.series)
    if roles.layout == "rows":
        header = np.array(as_numbers(collection.samples or [""]), float)
        return replace(collection, times=[header] * count) if np.isfinite(header).all() else collection
    if not roles.time:
        return collection
    if roles.layout == "columns" or not roles.ids:
        axis = recording_in(table, roles, options).axis
        return replace(collection, times=[axis.stamps] * count, time_name=axis.name) if axis else collection
    axis, order = (
        Axis(table, roles.time, options.date_order, is_shuffled=True),
        order_of(table, roles.ids, roles.time, options),
    )
    if axis.stamps is None:
        return collection
    parts: list[np.ndarray | None] = [
        own if roles.channel is None else np.unique(own)
        for own in np.split(axis.stamps[order.rows], order.starts[1:-1])
    ]
    return replace(collection, times=parts, time_name=axis.name)


def ids_of(table: Table, columns: tuple[int, ...], rows: np.ndarray) -> list[str]:
    """The id of each of these rows, with its parts joined by `/`."""
    parts = [table.text(c, table.groups(c).firsts[table.groups(c).codes[rows]]) for c in columns]
    return list(map("/".join, zip(*parts, strict=True)))


def _without_untimed_end(table: Table, time: int) -> Table:
    """A last row with no time, under rows that have one, is a total."""
    if len(table) > 3 and table.body.origin.lines is not None:
        before, last = table.text(time, [-2, -1])
        if before and not last:
            warnings.warn(f"{table.body.place(-1, time)}: left out the last row, which has no time")
            return table.with_rows(slice(-1))
    return table


def _long_series(
    table: Table, roles: Roles, names: list[str] | None, options: ReadOptions
) -> tuple[list[np.ndarray], list[str] | None]:
    for column in roles.ids:
        _cells(table, column, table.groups(column).firsts, "is an empty id, so its row has no series")
    order = order_of(table, roles.ids, roles.time if roles.ids else (), options)
    if roles.channel is None:
        values = table.body[:, list(roles.values)].values().T[:, order.rows]
        return np.split(values, order.starts[1:-1], axis=1), names
    parts = [_pivoted(table, roles, rows, options) for rows in np.split(order.rows, order.starts[1:-1])]
    if not roles.ids:  # as in the wide table that this one was melted from
        return [channel[None] for channel in parts[0][1]], None
    return [values for _, values, _ in parts], parts[0][2]


def _pivoted(
    table: Table, roles: Roles, rows: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """One series whose rows each hold one channel: a row for each time, the values, and the channels."""
    assert roles.channel is not None
    if "pivot" not in table.memo:
        codes, firsts = table.groups(roles.channel)
        cells = table.body[:, [roles.values[0]]].values()
        table.memo["pivot"] = codes, table.text(roles.channel, firsts), cells
    codes, channels, cells = table.memo["pivot"]
    _, firsts, steps = np.unique(
        time_keys(table, roles.time, options)[rows], return_index=True, return_inverse=True
    )
    values = np.full((len(channels), len(firsts)), np.nan)
    values[codes[rows], steps] = cells[rows, 0]
    return rows[firsts], values, channels


def _cells(table: Table, column: int, rows: np.ndarray, if_empty: str) -> list[str]:
    cells = table.body[:, column : column + 1][rows]
    cells.refuse(cells.text == "", if_empty)
    return list(map(composed, cells.text[:, 0].tolist()))


def _warn_of_disorder(source: str, samples: list[str]) -> None:
    """Sorting names as text puts `t10` before `t2`. Falling numbers may be an axis, as in a spectrum."""
    numbered = [re.fullmatch(r"(\D*)(\d+)", name) for name in samples]
    if all(numbered) and len({found[1] for found in numbered if found}) == 1:
        numbers = np.array([float(found[2]) for found in numbered if found])
        falls = np.flatnonzero(np.diff(numbers) < 0)
        if 0 < len(falls) < len(samples) - 1:
            warnings.warn(
                f"{source}: column {samples[falls[0]]} comes before {samples[falls[0] + 1]}, and samples are "
                "taken in that order: reorder the columns if it is not that of time"
            )


def _names(table: Table, columns: tuple[int, ...]) -> str:
    return ", ".join(map(table.title, columns))


def _taken(table: Table, roles: Roles) -> dict[str, str]:
    columns = {
        "id": roles.ids,
        "time": tuple(Axis(table, roles.time).columns) if roles.time else (),
        "label": () if roles.label is None else (roles.label,),
    }
    if table.known.values and not table.names:  # a format of series, with no columns to name
        return {} if roles.label is None else {"label": "the file's own"}
    return {role: _names(table, own) for role, own in columns.items() if own}


def _checked(axis: Axis) -> Axis:
    table, column = axis.table, axis.columns[0]
    cells = table.body[:, column : column + 1]
    middle = table.text(column, [len(table) // 2])[0]
    if (
        table.is_text(column)
        and TIME_STAMP.fullmatch(middle)
        and not (ISO_DATE.fullmatch(middle) and axis.stamps is not None)
    ):
        undated = np.array([not re.search(r"\d", cell) for cell in table.text(column)])
        cells.refuse(undated[:, None] & cells.is_text, "is not a time stamp")
    # Other dates are slow to read, and only `align` needs them.
    if not table.is_text(column) or ISO_DATE.fullmatch(middle):
        stamps = axis.stamps
        if stamps is not None and (stamps[1:] < stamps[:-1]).any():
            warnings.warn(f"{table.source}: its times are out of order, and its rows are not sorted")
    return axis
