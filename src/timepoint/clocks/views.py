"""What two devices may have in common, at any time scale: their values, and two measures of activity."""

from typing import NamedTuple

import numpy as np

from timepoint.alignment.time_grid import spread_over_ticks
from timepoint.inputs.stamps import Clock
from timepoint.inputs.types import CleanSeries
from timepoint.series import OUTAGE, z_normalize

# The size is the length of the vector of channels, and the change that of its step. Turning a sensor alters
# neither, and they bring a fast vibration or a sound down to the rate of a slow device.
VIEWS = ("values", "size", "change")
BAND = 0.4  # the highest frequency that is compared, in cycles for each step
_MOST_COMPONENTS = 4
_MOST_GROWTH = 16  # of an even grid, over the samples
_SAMPLED = 50_000  # samples that give a mean or a covariance


class ClockLine(NamedTuple):
    """Time t of x is time `start + rate · t` of y. Each counts from its own series' first sample."""

    start: float
    rate: float

    def at(self, times: np.ndarray | float) -> np.ndarray:
        return self.start + self.rate * np.asarray(times)

    def overlap(self, x: "Views", y: "Views") -> tuple[float, float]:
        """In x's time."""
        return max(0.0, -self.start / self.rate), min(x.duration, (y.duration - self.start) / self.rate)


class Views:
    """A recording's views on an even grid, and again at each halving of its rate."""

    def __init__(self, series: CleanSeries, clock: Clock) -> None:
        values, self.step, present = _on_even_grid(series, clock)
        self.duration = self.step * (values.shape[1] - 1)
        scaled = z_normalize(values).astype(np.float32)
        components = _principal_components(scaled)
        # One channel has no direction, so its size is its distance from its usual level.
        centred = scaled - np.median(scaled[:, :: 1 + scaled.shape[1] // _SAMPLED])
        vectors = centred if len(values) == 1 else (values / (np.abs(values).max() or 1)).astype(np.float32)
        steps = np.einsum("cn,cn->n", *[np.diff(scaled)] * 2)
        squares = np.einsum("cn,cn->n", vectors, vectors), np.r_[steps[0], steps] + np.r_[steps, steps[-1]]
        rows = np.vstack([components, *map(np.sqrt, squares)])
        if present is not None:  # or else two devices' outages would look like one shared pause
            for row in rows[-2:]:
                row[~present] = np.interp(np.flatnonzero(~present), np.flatnonzero(present), row[present])
        count = len(components)
        self.rows = slice(0, count), slice(count, count + 1), slice(count + 1, count + 2)  # of each view
        self._levels = [rows]

    def for_step(self, step: float) -> tuple[np.ndarray, float]:
        """The views (rows, length) with two samples or more in such a step if possible; and their step."""
        halvings = max(0, int(np.log2(step / self.step + 1e-9)) - 1)
        while len(self._levels) <= halvings:
            self._levels.append(_halved(self._levels[-1]))
        return self._levels[halvings], self.step * 2**halvings


def _on_even_grid(series: CleanSeries, clock: Clock) -> tuple[np.ndarray, float, np.ndarray | None]:
    """The values, their step, and where they were recorded. Unlike a `TimeGrid`, it shortens no outage."""
    n, times, step = clock.length, clock.stamps, clock.duration / (clock.length - 1)
    if times is None or np.abs(times / step - np.arange(n)).max() < 0.1:
        return series.values, step, series.recorded
    if not np.diff(times).all():
        times = spread_over_ticks(times / clock.duration) * clock.duration
    recorded = slice(None) if series.recorded is None else series.recorded
    times, values = times[recorded], series.values[:, recorded]
    gaps = np.diff(times)
    usual = max(float(np.median(gaps[gaps > 0])) if gaps.any() else step, step / _MOST_GROWTH)
    grid = np.linspace(0, clock.duration, round(clock.duration / usual) + 1)
    present = np.r_[np.inf, gaps, 0][np.searchsorted(times, grid, "right")] < OUTAGE * usual
    moved = np.array([np.interp(grid, times, channel) for channel in values])
    return moved, float(grid[1]), None if present.all() or not present.any() else present


def _principal_components(values: np.ndarray) -> np.ndarray:
    if len(values) <= _MOST_COMPONENTS:
        return values
    sample = values[:, :: 1 + values.shape[1] // _SAMPLED]
    return np.linalg.eigh(sample @ sample.T)[1][:, -_MOST_COMPONENTS:].T @ values


def _halved(rows: np.ndarray) -> np.ndarray:
    """Every other sample, after a half-band filter."""
    count = (rows.shape[1] + 1) // 2
    odd = np.pad(rows[:, 1::2], ((0, 0), (2, 2)), mode="edge")
    near, far = odd[:, 1 : count + 1] + odd[:, 2 : count + 2], odd[:, :count] + odd[:, 3 : count + 3]
    return rows[:, ::2] / 2 + near * (9 / 32) - far / 32


def decorrelated(rows: np.ndarray) -> np.ndarray:
    """A matrix that makes channels (channels, ...) uncorrelated, and of unit power."""
    flat = rows.reshape(len(rows), -1)
    powers, directions = np.linalg.eigh((flat @ flat.conj().T).real / flat.shape[1])
    return (directions / np.sqrt(powers.clip(0) + 1e-3 * powers[-1] + 1e-30)).T
