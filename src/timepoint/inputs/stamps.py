"""Time stamps of any type, as checked numbers."""

import datetime
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from timepoint.inputs.conversion import as_floats, unwrap


@dataclass(frozen=True, eq=False)
class Clock:
    """When a series' samples were taken. Its *times* count from the first sample."""

    length: int
    stamps: np.ndarray | None = None  # (length,) times; None if a sample's position is its time
    origin: Fraction = Fraction(0)  # the first stamp, exactly; for a date, in seconds from 1970
    is_dated: bool = False

    @property
    def duration(self) -> float:
        return float(self.length - 1 if self.stamps is None else self.stamps[-1])

    def times(self) -> np.ndarray:
        return np.arange(self.length, dtype=float) if self.stamps is None else self.stamps

    def times_at(self, positions: np.ndarray) -> np.ndarray:
        return positions if self.stamps is None else np.interp(positions, np.arange(self.length), self.stamps)

    def positions_at(self, times: np.ndarray) -> np.ndarray:
        """NaN for a time that is over half a step outside the series."""
        slack = self.duration / max(self.length - 1, 1) / 2
        if self.stamps is None:
            positions = np.clip(times, 0, self.length - 1)
        else:
            positions = np.interp(times, self.stamps, np.arange(self.length, dtype=float))
        return np.where((times >= -slack) & (times <= self.duration + slack), positions, np.nan)

    def lead_over(self, other: "Clock", names: str) -> float:
        """How much later this series starts than another on the same clock."""
        if self.is_dated != other.is_dated:
            raise ValueError(f"{names} must both be dates, or neither")
        return float(self.origin - other.origin)


def clock_of(times: Any, name: str, length: int, padded_length: int) -> Clock:
    """From stamps of any type, or None. Dates and durations are in seconds."""
    if times is None:
        return Clock(length)
    try:
        stamps = np.asanyarray(unwrap(times))
    except ValueError:
        raise ValueError(f"{name} must be one stamp for each sample") from None
    if stamps.ndim == 2 and 1 in stamps.shape:
        stamps = stamps.ravel()
    if stamps.ndim != 1:
        raise ValueError(f"{name} have shape {stamps.shape}, but must be one stamp for each sample")
    if len(stamps) not in (length, padded_length):
        raise ValueError(f"{name} are {len(stamps):,} stamps, but the series has {padded_length:,} samples")
    given, stamps = stamps, _as_numbers(stamps[:length], name)
    if not np.isfinite(stamps).all():
        raise ValueError(
            f"{name} hold a missing (NaN) or infinite stamp at position {np.isfinite(stamps).argmin()}"
        )
    if (falls := np.flatnonzero(np.diff(stamps) < 0)).size:
        raise ValueError(
            f"{name} fall at position {falls[0] + 1}: stamps must rise, so sort the samples by time"
        )
    if length > 1 and stamps[-1] == stamps[0]:
        raise ValueError(f"{name} are all the same: stamps must rise")
    is_dated = (
        given.dtype.kind == "M" or isinstance(given[0], datetime.date) or hasattr(given[0], "to_timestamp")
    )
    return Clock(length, stamps - stamps[0], _origin(given, stamps[0]), is_dated)


def _origin(given: np.ndarray, as_number: float) -> Fraction:
    if given.dtype.kind in "mM" and np.datetime_data(given.dtype)[0] not in ("Y", "M", "generic"):
        seconds = given[0].astype(f"{given.dtype.kind}8[s]")
        return int(seconds.astype(np.int64)) + Fraction((given[0] - seconds) / np.timedelta64(1, "s"))
    return Fraction(int(given[0]) if given.dtype.kind in "iu" else float(as_number))


def _as_numbers(stamps: np.ndarray, name: str) -> np.ndarray:
    """The first stamp is subtracted early where it can be: no float holds a date to the nanosecond."""
    if stamps.dtype.kind in "mM":
        if np.datetime_data(stamps.dtype)[0] in ("Y", "M", "generic"):  # months have no fixed length
            return np.where(np.isnat(stamps), np.nan, stamps.view(np.int64))
        return (stamps - stamps[0]) / np.timedelta64(1, "s")
    if stamps.dtype.kind in "iu" and not np.ma.isMaskedArray(stamps):
        return (stamps.astype(np.int64) - stamps.astype(np.int64)[0]).astype(float)
    if stamps.dtype.kind in "US" or isinstance(stamps[0], str):
        raise ValueError(f"{name} are text: make numbers or dates of them, as pandas.to_datetime does")
    if stamps.dtype == object:
        return as_floats(np.array([_seconds(stamp) for stamp in stamps], dtype=object), name)
    return as_floats(stamps, name)


def _seconds(stamp: Any) -> Any:
    if type(stamp).__name__ == "NaTType":
        return None
    if type(stamp).__name__ == "Period":
        stamp = stamp.to_timestamp()
    if isinstance(stamp, datetime.datetime):
        return (stamp if stamp.tzinfo else stamp.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(stamp, datetime.date):
        return (stamp - datetime.date(1970, 1, 1)).total_seconds()
    if isinstance(stamp, datetime.time):
        return stamp.hour * 3600 + stamp.minute * 60 + stamp.second + stamp.microsecond / 1e6
    return stamp.total_seconds() if isinstance(stamp, datetime.timedelta) else stamp
