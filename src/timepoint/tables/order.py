"""A long table's rows, sorted into series."""

from typing import NamedTuple

import numpy as np

from timepoint.tables.names import CALENDAR
from timepoint.tables.options import Ambiguous, ReadOptions
from timepoint.tables.stamps import DAY, Axis
from timepoint.tables.table import Table


class Order(NamedTuple):
    rows: np.ndarray  # series by series, each in time order
    starts: np.ndarray  # (series + 1,) in `rows`
    repeats: float  # the share of rows at the same time as the one before in their series
    was_sorted: bool  # no series had a row before an earlier one


def order_of(table: Table, ids: tuple[int, ...], time: tuple[int, ...], options: ReadOptions) -> Order:
    if (ids, time) not in table.memo:
        codes, firsts = table.groups(*ids)
        # NumPy sorts 16-bit keys in linear time.
        codes = codes.astype(np.uint16 if len(firsts) < 1 << 16 else np.int64)
        rows, starts = codes.argsort(kind="stable"), np.cumsum([0, *np.bincount(codes)])
        repeats, was_sorted = 0.0, True
        if time:
            keys, inside = time_keys(table, time, options), np.diff(codes[rows]) == 0
            steps = np.diff(keys[rows])[inside]
            is_clock = table.is_text(time[0]) and keys.dtype == float and ":" in table.text(time[0], [0])[0]
            # Clock times in rows that are otherwise in order have passed midnight.
            if not (was_sorted := bool(((steps >= 0) | (is_clock & (steps < -DAY / 2))).all())):
                rows = _stable_order(keys)
                rows = rows[codes[rows].argsort(kind="stable")]
                if is_clock and ids and (np.diff(keys[rows])[inside] > DAY / 2).any():
                    raise Ambiguous(
                        f"{table.source}: its clock times may pass midnight, and its rows are not in order",
                        "add the dates, or sort the rows",
                    )
            repeats = float(((np.diff(keys[rows]) == 0) & inside).sum() / len(rows))
        table.memo[ids, time] = Order(rows, starts, repeats, was_sorted)
    return table.memo[ids, time]


def time_keys(table: Table, time: tuple[int, ...], options: ReadOptions) -> np.ndarray:
    """Numbers (rows,) that sort as the rows' times do."""
    if ("keys", time) not in table.memo:
        axis = Axis(table, time, options.date_order, is_shuffled=True)
        cells, stamps = table.body[:, axis.columns[:1]], axis.stamps
        if stamps is None:
            raise Ambiguous(
                f"{table.source}: its times, from {table.text(time[0], [0])[0]!r}, are not understood",
                "give --time-column none to keep the rows' own order",
            )
        cells.refuse((stamps != stamps)[:, None], "is a missing time, so its row has no place")
        keys = stamps.view(np.int64) if stamps.dtype.kind == "M" else stamps
        calendar = [column for column in table.named(CALENDAR) if column in time]
        if calendar and not any(map(table.is_text, calendar)):
            sizes = CALENDAR.pattern.split("|")
            calendar.sort(key=lambda column: sizes.index(table.name(column).lower()))
            parts = table.body[:, calendar].values()
            if time[0] not in calendar:  # such as an hour beside a date
                parts = np.column_stack([np.unique(keys, return_inverse=True)[1], parts])
            keys = np.unique(parts, axis=0, return_inverse=True)[1].ravel()
        table.memo["keys", time] = keys
    return table.memo["keys", time]


def _stable_order(keys: np.ndarray) -> np.ndarray:
    steps = keys - keys.min()
    if steps.max() < 1 << 16 and (steps == (small := steps.astype(np.uint16))).all():
        return small.argsort(kind="stable")
    return keys.argsort(kind="stable")
