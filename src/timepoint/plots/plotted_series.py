"""A series on its own axis, under its own names."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from timepoint.plots.canvas import as_typed

_MOST_CHANNELS = 8


class PlottedSeries(NamedTuple):
    """A series as its owner knows it."""

    values: np.ndarray  # (channels, length)
    name: str
    channels: Sequence[str] = ()
    times: np.ndarray | None = None  # numbers or datetime64
    time_name: str = "time"
    recorded: np.ndarray | None = None  # (length,) False where a gap is left blank
    is_spectrogram: bool = False  # the channels are bands, from the lowest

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
        """Ticks show whole numbers, and the label any date, since an offset's text overprints labels."""
        what, clock = "sample" if self.times is None else self.time_name, self.clock[[0, -1]]
        what = f"{what} of {self.name}" if self.name else what
        if self.is_dated:
            locator = dates.AutoDateLocator(minticks=2, maxticks=6)
            side.set_major_locator(locator)
            side.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
            start = dates.num2date(clock[0])
            what += f", from {start:%Y-%m-%d}" + f" {start:%H:%M}" * bool(np.ptp(clock) < 1)
        else:
            side.set_major_locator(MaxNLocator(6 if np.abs(clock).max() < 1e5 else 3))
            side.set_major_formatter(formatter := ScalarFormatter(useOffset=False))
            formatter.set_scientific(False)
        side.set_label_text(as_typed(what))

    def draw(
        self, ax: Axes, colour: str, beside: Sequence[np.ndarray] = ()
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Its first few channels against its clock, with room for some series `beside` it.

        Gives the function from values (channels, length) to heights, as drawn.
        """
        if self.is_spectrogram:
            self._draw_spectrogram(ax)
            return np.asarray
        shown = self.values[:_MOST_CHANNELS]
        names = [as_typed(name) for name in self.channels[:_MOST_CHANNELS]] or [""] * len(shown)
        every = np.hstack([shown, *(one[:_MOST_CHANNELS] for one in beside)])
        low, high = every.min(axis=1, keepdims=True) / 2, every.max(axis=1, keepdims=True) / 2
        lanes = -np.arange(len(shown))

        def heights(values: np.ndarray) -> np.ndarray:
            if len(shown) == 1:
                return values
            # Channels seldom share a unit, so each fills a lane of its own.
            gain = 0.45 / np.where(high > low, high - low, 1)
            return lanes[:, None] + (values[:_MOST_CHANNELS] - (low + high)) * gain

        if len(shown) == 1:
            ax.set_ylabel(names[0])
        else:
            ax.set_yticks(lanes, names)
        values = heights(shown)
        for channel in values if self.recorded is None else np.where(self.recorded, values, np.nan):
            ax.plot(
                *broken_at_outages(self.clock, channel),
                color=colour,
                linewidth=1 if len(values) == 1 else 0.8,
            )
        self.label(ax.xaxis)
        return heights

    def _draw_spectrogram(self, ax: Axes) -> None:
        clock, bands = self.clock, len(self.values)
        half = (clock[-1] - clock[0]) / max(len(clock) - 1, 1) / 2 or 0.5
        extent = clock[0] - half, clock[-1] + half, -0.5, bands - 0.5
        ax.imshow(self.values, "Greys", aspect="auto", origin="lower", extent=extent)
        ticks = range(0, bands, 1 + bands // 7)
        ax.set_yticks(ticks, [as_typed(self.channels[band]) for band in ticks])
        self.label(ax.xaxis)


def _is_outage(steps: np.ndarray) -> np.ndarray:
    """Which steps in time are both unusual and long enough to be seen."""
    return steps > max(20 * np.median(steps), steps.sum() / 50)


def broken_at_outages(clock: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    holes = np.flatnonzero(_is_outage(np.diff(clock, prepend=clock[0])))
    return np.insert(clock, holes, np.nan), np.insert(values, holes, np.nan)
