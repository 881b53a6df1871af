"""Columns that only restate the time, such as the seconds elapsed beside a date."""

import re
import warnings
from dataclasses import replace

import numpy as np

from timepoint.tables.names import is_rising
from timepoint.tables.options import ReadOptions
from timepoint.tables.order import order_of
from timepoint.tables.stamps import Axis
from timepoint.tables.table import Roles, Table

_CLOCK_NAME = re.compile(
    r"time|stamp|elapsed|clock|tick|epoch|unix|utc|counter|zeit|(milli|micro|nano)s(ec|\b)|second|minute"
    r"|(^|[\W_])(t|ts|[mnuµ]?s|secs?|min|hours?|days?|seq\w*|index|frames?|samples?|packets?)($|[\W_])",
    re.IGNORECASE,
)
_FEWEST, _SAMPLED = 8, 2000  # rows
_NAMED_SLACK = 0.05  # of a column's range, by which a clock that is named as one may be off the time


def without_clocks(table: Table, roles: Roles, options: ReadOptions) -> Roles:
    """A ramp may be a signal, so a column needs a clock's name, or must share the time's own unevenness."""
    if not roles.time or options.columns is not None or roles.layout == "rows" or len(roles.values) < 2:
        return roles
    rows = np.arange(0, len(table), 1 + len(table) // _SAMPLED)
    if roles.ids:
        order = order_of(table, roles.ids, roles.time, options)
        longest = int(np.diff(order.starts).argmax())
        rows = order.rows[order.starts[longest] : order.starts[longest + 1]]
        rows = rows[:: 1 + len(rows) // _SAMPLED]
    own = table.body.numbers[rows][:, list(roles.values)]
    rows, own = (one[np.isfinite(own).any(axis=1)] for one in (rows, own))
    rising = [column for column, cells in zip(roles.values, own.T, strict=True) if _rises(cells)]
    if not rising or (times := _times(table, roles, rows, options)) is None:
        return roles
    clocks = [c for c in rising if _restates(table.numbers(c)[rows], times, table.name(c))]
    if not clocks or len(clocks) == len(roles.values):
        return roles
    warnings.warn(
        f"{table.source}: left out {', '.join(map(table.name, clocks)):.200}, which only restates the time"
    )
    return replace(roles, values=tuple(column for column in roles.values if column not in clocks))


def _rises(cells: np.ndarray) -> bool:
    known = cells[np.isfinite(cells)]
    return bool(
        len(known) >= max(_FEWEST, len(cells) / 2) and (np.diff(known) >= 0).all() and known[-1] > known[0]
    )


def _times(table: Table, roles: Roles, rows: np.ndarray, options: ReadOptions) -> np.ndarray | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            stamps = Axis(table.with_rows(rows), roles.time, options.date_order).stamps
    except ValueError:  # most commands can do without understanding the times
        stamps = None
    if stamps is None:
        return np.arange(len(rows), dtype=float)
    times = (stamps - stamps[0]) / np.timedelta64(1, "s") if stamps.dtype.kind == "M" else stamps
    return times if np.isfinite(times).all() and (is_rising(times) or times[-1] > times[0]) else None


def _restates(values: np.ndarray, times: np.ndarray, name: str) -> bool:
    if not (is_known := np.isfinite(values)).all():
        values, times = values[is_known], times[is_known]
    own, time = ((one - one[0]) / (one[-1] - one[0]) for one in (values, times))
    gap, unevenness = np.abs(own - time).max(), np.abs(time - np.linspace(0, 1, len(time))).max()
    if _CLOCK_NAME.search(name):
        return bool(gap < _NAMED_SLACK + min(1 / len(np.unique(own)), 1 / len(np.unique(time)), 0.1))
    return np.array_equal(values, times) or bool(20 * gap < unevenness > 0.02 / len(time))
