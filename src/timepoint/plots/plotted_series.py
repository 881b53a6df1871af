"""A series on its own axis, under its own names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from timepoint.plots.canvas import as_typed
from timepoint.series import z_normalize

_MOST_CHANNELS = 8


class PlottedSeries(NamedTuple):
    """A series as its owner knows it."""

    values: np.ndarray  # (channels, length)
    name: str
    channels: Sequence[str] = ()
    times: np.ndarray | None = None  # numbers or datetime64
    time_name: str = "time"
    recorded: np.ndarray | None = None  # (length,) False where a gap is left blank

    @property
    def clock(self) -> np.ndarray:
        """Each sample's place on an axis."""
        if self.times is None:
            return np.arange(self.values.shape[1], dtype=float)
        return np.asarray(dates.date2num(self.times) if self.is_dated else self.times, dtype=float)

    @property
    def is_dated(self) -> bool:
        return self.times is not None and self.times.dtype.kind == "M"

    def at(self, positions: np.ndarray) -> np.ndarray:
        return np.interp(positions, np.arange(self.values.shape[1]), self.clock)

    def steps_at(self, positions: np.ndarray) -> np.ndarray:
        """The time between the samples on either side of each position. It is NaN in an outage."""
        steps = np.diff(self.clock, append=2 * self.clock[-1] - self.clock[-2:][0])
        steps = np.where(_is_outage(steps), np.nan, steps)
        return steps[np.nan_to_num(positions).astype(int)]

    def label(self, side: Axis) -> None:
        what = "sample" if self.times is None else self.time_name
        side.set_label_text(as_typed(f"{what} of {self.name}" if self.name else what))
        if self.is_dated:
            locator = dates.AutoDateLocator(minticks=2, maxticks=6)
            side.set_major_locator(locator)
            side.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            side.set_major_locator(MaxNLocator(6))

    def draw(self, ax: Axes, colour: str) -> np.ndarray:
        """Its first few channels against its clock. Gives the heights (channels, length) as drawn."""
        values = self.values[:_MOST_CHANNELS]
        names = [as_typed(name) for name in self.channels[:_MOST_CHANNELS]] or [""] * len(values)
        if len(values) == 1:
            ax.set_ylabel(names[0])
        else:  # channels seldom share a unit, so each gets a lane of its own
            lanes = -5.0 * np.arange(len(values))
            values = lanes[:, None] + z_normalize(values)
            ax.set_yticks(lanes, names)
        for channel in values if self.recorded is None else np.where(self.recorded, values, np.nan):
            ax.plot(
                *broken_at_outages(self.clock, channel),
                color=colour,
                linewidth=1 if len(values) == 1 else 0.8,
            )
        self.label(ax.xaxis)
        return values


def _is_outage(steps: np.ndarray) -> np.ndarray:
    """Which steps in time are both unusual and long enough to be seen."""
    return steps > max(20 * np.median(steps), steps.sum() / 50)


def broken_at_outages(clock: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    holes = np.flatnonzero(_is_outage(np.diff(clock, prepend=clock[0])))
    return np.insert(clock, holes, np.nan), np.insert(values, holes, np.nan)
