"""A file's own time stamps: as numbers or dates, and at positions between its samples."""

import re
import warnings

import numpy as np

from timepoint.io.cells import to_number
from timepoint.series import sample_at

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:[\d.]+)?)?")
_ELAPSED = re.compile(r"\d+:\d\d(:\d\d)?([.,]\d+)?")
_DAY = 86400


def parse_times(times: list[str]) -> np.ndarray | None:
    """Stamps as floats or as datetime64, with NaN or NaT where one is missing. None if they are neither."""
    numbers = _numbers(times)
    if None not in numbers:
        return np.array(numbers, dtype=float)
    written = [time if number is None else "" for time, number in zip(times, numbers, strict=True)]
    if all(_ELAPSED.fullmatch(time) for time in written if time):
        return _seconds(written)
    if all(_ISO.fullmatch(time) for time in written if time):
        try:
            return np.array(written, dtype="datetime64[us]")
        except ValueError:
            return None
    return _dates(written)


def _numbers(times: list[str]) -> list[float | None]:
    return [to_number(time, "," if "," in time else ".") for time in times]


def _seconds(times: list[str]) -> np.ndarray:
    """`h:mm`, or, if any stamp has more, `h:mm:ss` and `m:ss.f`. They may pass midnight."""
    unit = 60 if all(re.fullmatch(r"(\d+:\d\d)?", time) for time in times) else 1
    parts = [[float(part) for part in time.replace(",", ".").split(":") if part] for time in times]
    seconds = unit * np.array([np.polyval(row, 60) if row else np.nan for row in parts])
    return seconds + _DAY * np.cumsum(np.diff(seconds, prepend=np.nan) < -_DAY / 2)


def _dates(times: list[str]) -> np.ndarray | None:
    """Where day and month could swap, the reading that rises, and of two that do, the more even one."""
    import pandas as pd  # slow to import

    readings = []
    for options in {"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}:
        with warnings.catch_warnings(action="ignore"):
            try:
                readings.append(pd.to_datetime(times, utc=True, **options).tz_localize(None).to_numpy())
            except (ValueError, OverflowError):
                continue

    def disorder(dates: np.ndarray) -> tuple[int, float]:
        steps = np.diff(dates[~np.isnat(dates)]) / np.timedelta64(1, "s")
        return int((steps < 0).sum()), float(steps.max(initial=0))

    return min(readings, key=disorder, default=None)


def times_at(times: list[str], positions: np.ndarray) -> list[str]:
    """Numbers and ISO dates are interpolated. Any other stamp is the nearest sample's, as typed."""
    placed, positions = ~np.isnan(positions), np.nan_to_num(positions)
    between = nearest = [times[index] for index in np.rint(positions).astype(int).tolist()]
    numbers = np.array(_numbers(times), dtype=float)
    if np.isfinite(numbers).all():
        step = float(np.ptp(numbers)) / len(numbers) or 1.0
        decimals = max(0, 4 - int(np.floor(np.log10(step))))
        between = [f"{value:.{decimals}f}" for value in sample_at(numbers, positions).tolist()]
    elif all(map(_ISO.fullmatch, times)):
        moments = np.array(times, dtype="datetime64[us]")
        offsets = sample_at((moments - moments[0]).astype(float), positions).astype("timedelta64[us]")
        between = [str(moment).replace("T", times[0][10:11] or "T") for moment in moments[0] + offsets]
    on_sample = np.abs(positions - np.rint(positions)) < 5e-5
    return [
        (typed if exact else value) if is_placed else ""
        for typed, value, exact, is_placed in zip(nearest, between, on_sample, placed, strict=True)
    ]
