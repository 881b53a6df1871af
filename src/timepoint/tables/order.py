"""A long table's rows, sorted into series."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from timepoint.tables.names import CALENDAR
from timepoint.tables.options import Ambiguous, ReadOptions
from timepoint.tables.stamps import DAY, Axis
from timepoint.tables.table import Table

_ROWS_AT_ONCE = 1 << 15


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
            keys, blocks = time_keys(table, time, options), _blocks(starts)
            is_clock = table.is_text(time[0]) and keys.dtype == float and ":" in table.text(time[0], [0])[0]
            # Clock times in rows that are otherwise in order have passed midnight.
            steps = (_steps(keys[rows[own[0] : own[-1]]], own) for own in blocks)
            was_sorted = all(((step >= 0) | (is_clock & (step < -DAY / 2))).all() for step in steps)
            for own in blocks:
                block = rows[own[0] : own[-1]]
                times = keys[block]
                if not was_sorted:
                    order = _order_within(times, own)
                    block[:], times = block[order], times[order]
                repeats += np.count_nonzero((step := _steps(times, own)) == 0) / len(rows)
                if not was_sorted and is_clock and ids and (step > DAY / 2).any():
                    raise Ambiguous(
                        f"{table.source}: its clock times may pass midnight, and its rows are not in order",
                        "add the dates, or sort the rows",
                    )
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


def _blocks(starts: np.ndarray) -> list[np.ndarray]:
    """The edges of a few series at a time, whose rows stay in the processor's cache."""
    cuts = np.unique([*np.searchsorted(starts, np.arange(0, starts[-1], _ROWS_AT_ONCE)), len(starts) - 1])
    return [starts[first : last + 1] for first, last in pairwise(cuts.tolist())]


def _steps(keys: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """From each of a block's keys to the next in its series."""
    return np.delete(np.diff(keys), edges[1:-1] - edges[0] - 1)


def _order_within(keys: np.ndarray, edges: np.ndarray) -> np.ndarray:
    order, series = _stable_order(keys), np.arange(len(edges) - 1, dtype=np.uint16).repeat(np.diff(edges))
    return order[series[order].argsort(kind="stable")]


def _stable_order(keys: np.ndarray) -> np.ndarray:
    steps = keys - keys.min()
    if steps.max() < 1 << 16 and (steps == (small := steps.astype(np.uint16))).all():
        return small.argsort(kind="stable")
    return keys.argsort(kind="stable")
