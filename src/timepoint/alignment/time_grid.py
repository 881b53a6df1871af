"""Time stamps: from a series' samples to an even grid, and back."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_opening, median_filter, uniform_filter1d

from timepoint.alignment.signal import Signal
from timepoint.inputs.stamps import Clock
from timepoint.inputs.types import CleanSeries
from timepoint.series import OUTAGE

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

    def coarser(self, signal: Signal, factor: float) -> tuple["TimeGrid", Signal]:
        """With steps so many times as long, and the signal averaged over each."""
        coarse = signal.resampled(round((signal.length - 1) / factor) + 1)._replace(grain=1.0)
        return TimeGrid(self.places * ((coarse.length - 1) / self.places[-1]), coarse.present), coarse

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


def grid_of(series: CleanSeries, clock: Clock) -> TimeGrid:
    n = series.values.shape[1]
    if clock.stamps is None:
        return TimeGrid(np.arange(n, dtype=float), is_even=True)
    grid = _grid(clock.stamps)
    missing = np.zeros(n, bool) if series.recorded is None else ~series.recorded
    gaps = binary_opening(missing, np.ones(OUTAGE))  # a long run of missing values is an outage too
    if not gaps.any():
        return grid
    present = np.interp(np.arange(round(grid.places[-1]) + 1), grid.places, gaps) < 0.5
    return replace(grid, present=present if grid.present is None else present & grid.present)


def warp_in_samples(warp: np.ndarray, x: TimeGrid, y: TimeGrid) -> np.ndarray:
    """A warp between the two grids, as one between the callers' samples."""
    return y.samples_at(x.read(warp))


def interval_in_samples(warp: np.ndarray, half_width: np.ndarray, x: TimeGrid, y: TimeGrid) -> np.ndarray:
    if y.is_even:
        return x.read(half_width)
    low, high = (warp_in_samples(warp + sign * half_width, x, y) for sign in (-1, 1))
    return (high - low) / 2


def matches_in_samples(matches: np.ndarray, x: TimeGrid, y: TimeGrid) -> np.ndarray:
    """The nearest samples to the matches that are in no outage."""
    if all(grid.is_even and grid.present is None for grid in (x, y)):
        return matches
    kept = np.ones(len(matches), bool)
    for steps, grid in zip(matches.T, (x, y), strict=True):
        kept &= True if grid.present is None else grid.present[steps]
    matches = matches[kept] if kept.any() else matches
    nearest = np.rint([x.samples_at(matches[:, 0]), y.samples_at(matches[:, 1])]).astype(np.int64).T
    return nearest[np.diff(nearest, axis=0, prepend=-1).any(axis=1)]


def _grid(stamps: np.ndarray) -> TimeGrid:
    n = len(stamps)
    even = TimeGrid(np.arange(n, dtype=float), is_even=True)
    if n == 1:
        return even
    stamps = spread_over_ticks(stamps / stamps[-1])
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


def spread_over_ticks(stamps: np.ndarray) -> np.ndarray:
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
