"""Time stamps of any type, as checked numbers."""

import datetime
from typing import Any

import numpy as np

from timepoint.inputs.conversion import as_floats, unwrap


def as_stamps(times: Any, name: str, length: int, padded_length: int) -> np.ndarray:
    """Checked stamps (length,) as floats from 0. Dates and durations are in seconds."""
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
    stamps = _as_numbers(stamps[:length], name)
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
    return stamps - stamps[0]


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
        return stamp.toordinal() * 86400.0
    if isinstance(stamp, datetime.time):
        return stamp.hour * 3600 + stamp.minute * 60 + stamp.second + stamp.microsecond / 1e6
    return stamp.total_seconds() if isinstance(stamp, datetime.timedelta) else stamp
