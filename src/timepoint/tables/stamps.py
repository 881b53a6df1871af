"""A table's time stamps, as typed and as numbers or dates."""

import re
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from timepoint.tables.cells import MISSING, to_number
from timepoint.tables.names import is_evenly_rising
from timepoint.tables.options import Ambiguous
from timepoint.tables.table import Table

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:[\d.]+)?)?")
_ELAPSED = re.compile(r"\d+:\d\d(:\d\d)?([.,]\d+)?")
DAY = 86400
# pandas knows no abbreviations of zones. Without these, a change to summer time would be a jump.
_ZONES = {"GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}


@dataclass(frozen=True, eq=False)
class Axis:
    """The stamps in a table's time columns. A date and a clock time in two columns are joined."""

    table: Table
    time: tuple[int, ...]
    date_order: str | None = None
    is_shuffled: bool = False  # the rows may come in any order

    @cached_property
    def columns(self) -> list[int]:
        return [column for column in self.time if self.table.is_text(column)][:2] or [self.time[0]]

    @property
    def name(self) -> str:
        names = self.table.names
        return self.table.title(self.time[0]) if names and names[self.time[0]] else "time"

    @property
    def source_name(self) -> str:
        """The columns that the stamps come from."""
        return ", ".join(map(self.table.title, self.columns))

    @cached_property
    def typed(self) -> list[str]:
        parts = [self.table.text(column) for column in self.columns]
        return parts[0] if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True)))

    @cached_property
    def stamps(self) -> np.ndarray | None:
        """Floats or datetime64 (rows,), NaN or NaT where one is missing. None if they are neither."""
        table, first = self.table, self.columns[0]
        if not table.is_text(first):
            return table.body[:, first : first + 1].values()[:, 0]
        if len(self.columns) == 1 and table.body[:1].typed(first).dtype.kind == "M":
            return table.body.typed(first)
        if not self.is_shuffled:
            return parse_times(self.typed, self.date_order, table.source)
        codes, firsts = table.groups(*self.columns)
        distinct = Axis(table.with_rows(firsts), self.time).typed
        stamps = parse_times(distinct, self.date_order, table.source, is_shuffled=True)
        return None if stamps is None else stamps[codes]


def parse_times(
    times: list[str], date_order: str | None = None, source: str = "the file", *, is_shuffled: bool = False
) -> np.ndarray | None:
    """`Axis.stamps`, from text."""
    if ISO_DATE.fullmatch(times[0]) and (dates := _iso_dates(times)) is not None:
        return dates
    written = ["" if time.strip().lower() in MISSING else time for time in times]
    first = next(filter(None, written), "")
    if as_numbers([first]) != [None]:
        numbers = as_numbers(written)
        return None if None in numbers else np.array(numbers, dtype=float)
    if all(_ELAPSED.fullmatch(time) for time in written if time):
        return _seconds(written, passes_midnight=not is_shuffled)
    return _dates(written, date_order, source, is_shuffled)


def as_numbers(times: list[str]) -> list[float | None]:
    return [to_number(time, "," if "," in time else ".") for time in times]


def _iso_dates(times: list[str]) -> np.ndarray | None:
    with warnings.catch_warnings(action="error"):  # NumPy warns of a zone
        try:
            return np.array(times, dtype="datetime64[us]")
        except (ValueError, Warning):
            return None


def _seconds(times: list[str], passes_midnight: bool) -> np.ndarray:
    """`h:mm`, or, if any stamp has more, `h:mm:ss` and `m:ss.f`."""
    unit = 60 if all(re.fullmatch(r"(\d+:\d\d)?", time) for time in times) else 1
    parts = [(f"0:0:{time}" if time else "0:0:nan").replace(",", ".").split(":")[-3:] for time in times]
    seconds = unit * (np.array(parts, dtype=float) @ (3600, 60, 1))
    return seconds + passes_midnight * DAY * np.cumsum(np.diff(seconds, prepend=np.nan) < -DAY / 2)


def _dates(times: list[str], date_order: str | None, source: str, is_shuffled: bool) -> np.ndarray | None:
    import pandas as pd  # slow to import
    from pandas.tseries.api import guess_datetime_format

    def read(style: str) -> np.ndarray | None:
        try:
            return pd.to_datetime(times, utc=True, format=style).tz_localize(None).to_numpy()
        except (ValueError, OverflowError):
            return None

    if any(time.rpartition(" ")[2] in _ZONES for time in (times[0], times[-1])):
        parts = (time.rpartition(" ") for time in times)
        times = [
            f"{a} {_ZONES[zone]:+03d}:00" if zone in _ZONES else a + gap + zone for a, gap, zone in parts
        ]
    first = next(filter(None, times))
    with warnings.catch_warnings(action="ignore"):
        if not (start := re.match(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)\b", first)):
            dates = read("ISO8601")
            return read(guess_datetime_format(first) or "mixed") if dates is None else dates
        clock = guess_datetime_format(f"2001-11-22{first[start.end() :]}") or ""
        year = "%Y" if len(start[2]) == 4 else "%y"
        styles = {"dmy": ("%d", "%m", year), "mdy": ("%m", "%d", year)}
        readings = {
            order: dates
            for order in ([date_order] if date_order else styles)
            if (dates := read(start[1].join(styles[order]) + clock[len("%Y-%m-%d") :])) is not None
        }
        # Some exports leave out the clock time at midnight, so that no one format fits.
        readings = readings or _of_mixed_formats(times, [date_order] if date_order else list(styles))
    if date_order and not readings:
        raise ValueError(f"{source}: its dates, from {first!r}, do not all fit --date-order {date_order}")
    if len(readings) < 2:
        return next(iter(readings.values()), None)
    return _settled(readings, f"{source}: in dates such as {first!r}, day and month could swap", is_shuffled)


def _of_mixed_formats(times: list[str], orders: list[str]) -> dict[str, np.ndarray]:
    import pandas as pd

    readings = {}
    leading = np.array([int(re.split(r"\D", time)[0] or 0) for time in times])
    for order in orders:
        try:
            dates = pd.to_datetime(times, utc=True, format="mixed", dayfirst=order == "dmy")
        except (ValueError, OverflowError):
            continue
        if ((dates.day if order == "dmy" else dates.month) == leading)[dates.notna()].all():
            readings[order] = dates.tz_localize(None).to_numpy()
    return readings


def _settled(readings: dict[str, np.ndarray], problem: str, is_shuffled: bool) -> np.ndarray:
    """Of two readings, the only one that rises or is even, with a warning. Otherwise the user must say."""
    remedy = "give --date-order dmy or --date-order mdy"
    seconds = {
        order: (dates - dates[~np.isnat(dates)][0])[~np.isnat(dates)] / np.timedelta64(1, "s")
        for order, dates in readings.items()
    }
    if np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        return readings["dmy"]
    if is_shuffled:  # only the order is used
        if np.array_equal(*(values.argsort(kind="stable") for values in seconds.values())):
            return readings["dmy"]
        raise Ambiguous(problem, remedy)
    orders = [order for order in seconds if (np.diff(seconds[order]) >= 0).all()] or list(seconds)
    if len(orders) > 1 and not np.array_equal(*seconds.values()):
        steps = {order: np.diff(np.unique(seconds[order])) for order in orders}
        orders = [order for order in orders if is_evenly_rising(np.unique(seconds[order]))] or [
            # Samples through the day go on into the next day, and not into the next month.
            order
            for order in orders
            if steps[order].max() < DAY < max(other.max() for other in steps.values())
        ]
    if not orders:
        raise Ambiguous(problem, remedy)
    warnings.warn(f"{problem}; they are read as {orders[0]}, unless you give --date-order")
    return readings[orders[0]]
