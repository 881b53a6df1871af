"""Time stamps: from a series' samples to an even grid, and back."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import binary_opening, median_filter, uniform_filter1d

from timepoint.alignment.signal import Signal
from timepoint.series import OUTAGE, as_floats, recorded_samples, unwrap

_ROUNDING = 0.1  # of a step: stamps this near to an even grid are even, and were only printed short
_NEIGHBOURS = 31
_FINE_QUANTILE = 0.1  # the grid is as fine as the most densely sampled tenth
_MOST_GROWTH, _MOST_OUTAGE = 4, 8  # of the grid, over the samples; of the outages, over the recorded time
_COARSE_CLOCK = 3  # samples for each stamp


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Where a series' samples lie on an even grid."""

    places: np.ndarray  # (length,) in steps of the grid; they never fall
    present: np.ndarray | None = None  # (steps,) False in an outage
    is_even: bool = False

    def signal(self, series: np.ndarray) -> Signal:
        """A series (channels, length) on the grid. Samples with one stamp are averaged."""
        if self.is_even:
            return Signal(series, self.present)
        places, group, counts = np.unique(self.places, return_inverse=True, return_counts=True)
        steps = np.arange(round(places[-1]) + 1)
        values = [np.interp(steps, places, np.bincount(group, channel / counts[group])) for channel in series]
        recorded = len(steps) if self.present is None else int(self.present.sum())
        # Interpolation spreads each sample's noise over its neighbours, hence the extra half step.
        return Signal(np.array(values), self.present, recorded / len(places) + 0.5)

    def read(self, values: np.ndarray) -> np.ndarray:
        """Values (steps,) on the grid, at each sample.

        If every known value falls between two samples, the nearer sample takes the closest one.
        """
        if self.is_even:
            return values
        found = np.interp(self.places, np.arange(len(values)), values)
        if np.isnan(found).all() and len(known := np.flatnonzero(~np.isnan(values))):
            steps = self.places.clip(known[0], known[-1])
            nearest = np.abs(steps - self.places).argmin()
            found[nearest] = values[round(steps[nearest])]
        return found

    def samples_at(self, steps: np.ndarray) -> np.ndarray:
        """The fractional sample positions of places on the grid."""
        if self.is_even:
            return steps.clip(0, len(self.places) - 1)
        places, first, counts = np.unique(self.places, return_index=True, return_counts=True)
        return np.interp(steps, places, first + (counts - 1) / 2)


def grid_of(times: Any, series: np.ndarray, name: str, given: Any) -> TimeGrid:
    """The grid of a clean series. Stamps may also cover the padding of the series as it was `given`."""
    n = series.shape[1]
    if times is None:
        return TimeGrid(np.arange(n, dtype=float), is_even=True)
    recorded = recorded_samples(given)
    grid = _grid(as_stamps(times, name, n, len(recorded)))
    gaps = binary_opening(~recorded[:n], np.ones(OUTAGE))  # a long run of missing values is an outage too
    if not gaps.any():
        return grid
    present = np.interp(np.arange(round(grid.places[-1]) + 1), grid.places, gaps) < 0.5
    return replace(grid, present=present if grid.present is None else present & grid.present)


def _grid(stamps: np.ndarray) -> TimeGrid:
    n = len(stamps)
    even = TimeGrid(np.arange(n, dtype=float), is_even=True)
    if n == 1:
        return even
    stamps = _spread_over_ticks(stamps / stamps[-1])
    if np.abs(stamps * (n - 1) - even.places).max() <= _ROUNDING:
        return even
    distinct, group = np.unique(stamps, return_inverse=True)
    gaps = np.diff(distinct)
    usual = median_filter(gaps, min(_NEIGHBOURS, len(gaps)), mode="mirror")
    is_outage = gaps > OUTAGE * usual
    recorded = np.where(is_outage, usual, gaps)
    step = np.quantile(uniform_filter1d(recorded, _NEIGHBOURS, mode="mirror"), _FINE_QUANTILE)
    step = max(step, recorded.sum() / (_MOST_GROWTH * n))
    if (lost := gaps[is_outage].sum()) > _MOST_OUTAGE * recorded.sum():
        gaps = np.where(is_outage, np.maximum(gaps * _MOST_OUTAGE * recorded.sum() / lost, usual), gaps)
    places = np.concatenate([[0], np.cumsum(gaps)])
    places = np.round(places * max(1, round(places[-1] / step)) / places[-1], 6)
    present = None
    if is_outage.any():
        steps = np.arange(round(places[-1]) + 1)
        gap = (np.searchsorted(places, steps, "right") - 1).clip(max=len(gaps) - 1)
        present = ~is_outage[gap] | (np.minimum(steps - places[gap], places[gap + 1] - steps) < 1)
    return TimeGrid(places[group], present)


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


def _spread_over_ticks(stamps: np.ndarray) -> np.ndarray:
    """Stamps from 0 to 1. A clock that ticks less often than samples come leaves runs: spread them out."""
    ticks, first, group, counts = np.unique(
        stamps, return_index=True, return_inverse=True, return_counts=True
    )
    if np.median(counts) < _COARSE_CLOCK:
        return stamps
    # A short run is the end of its tick if it follows a gap, and else the start.
    tick, full = np.median(np.diff(ticks)), np.maximum(counts, np.median(counts))
    room = np.minimum(np.diff(ticks, append=np.inf), tick)
    lead = np.where(np.diff(ticks, prepend=-np.inf) > 1.5 * tick, full - counts, 0)
    spread = stamps + (np.arange(len(stamps)) - first[group] + lead[group]) / full[group] * room[group]
    return (spread - spread[0]) / (spread[-1] - spread[0])
