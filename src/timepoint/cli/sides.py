"""One of the two files of `align`, `sync` or `find`: what is compared, and where that lies in the file."""

from argparse import Namespace
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from timepoint.audio.spectra import HOP
from timepoint.cli.inputs import recordings
from timepoint.cli.output import note, plotted_series
from timepoint.cli.sound import Transform, chosen_transform
from timepoint.inputs.stamps import clock_of
from timepoint.inputs.types import CleanSeries
from timepoint.io.times import axis_times_at
from timepoint.series import sample_at
from timepoint.tables.contents import Recording


@dataclass(frozen=True, eq=False)
class Side:
    """A *step* is a sample of what is compared: one of the file's own, or a frame."""

    path: str
    recording: Recording
    clean: CleanSeries  # the file's samples
    transform: Transform | None = None
    is_mixed_down: bool = False
    is_timed: bool = True  # False under --ignore-times

    @property
    def length(self) -> int:
        return self.clean.values.shape[1]

    @cached_property
    def compared(self) -> CleanSeries:
        if self.transform is not None:
            return CleanSeries(self.transform.frames(self.clean.values, self.recording.rate or 0))
        if self.is_mixed_down:
            return CleanSeries(self.clean.values.mean(axis=0, keepdims=True), recorded=self.clean.recorded)
        return self.clean

    @cached_property
    def _frame_samples(self) -> np.ndarray:
        """Each frame's middle. The last one's is the last sample, so that fixed ends join the files' ends."""
        middles = np.arange(self.compared.values.shape[1] - 1) * (HOP * (self.recording.rate or 0))
        return np.r_[np.minimum(middles, self.length - 1), self.length - 1]

    def samples_at(self, steps: np.ndarray) -> np.ndarray:
        if self.transform is None:
            return steps
        return np.interp(steps, np.arange(len(self._frame_samples)), self._frame_samples) + 0 * steps

    def steps_at(self, samples: np.ndarray) -> np.ndarray:
        if self.transform is None:
            return samples
        return np.interp(samples, self._frame_samples, np.arange(len(self._frame_samples))) + 0 * samples

    @property
    def samples_in_a_step(self) -> float:
        return 1.0 if self.transform is None else HOP * (self.recording.rate or 0)

    def stamps(self) -> np.ndarray | None:
        """For the matcher. Frames are evenly spaced, and need none."""
        axis = self.recording.axis
        if axis is None or self.transform is not None or not self.is_timed:
            return None
        if axis.stamps is None:
            note(
                f"timepoint: warning: {self.path}: its times are not understood, "
                "so samples are taken as evenly spaced"
            )
            return None
        try:
            clock_of(axis.stamps, f"the times of {self.path}", self.length, len(axis.stamps))
        except ValueError as error:
            raise ValueError(f"{error}; or give --ignore-times") from None
        return axis.stamps[: self.length]

    @cached_property
    def elapsed(self) -> np.ndarray:
        """Each sample's time from the first (length,): in seconds for dates, or else in samples."""
        stamps = self.recording.axis.stamps if self.recording.axis else None
        if stamps is None:
            return np.arange(self.length, dtype=float)
        since = stamps[: self.length] - stamps[0]
        return since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since

    def width_in_time(self, samples: np.ndarray, half_width: np.ndarray) -> np.ndarray:
        """An interval's half-width around some samples, in the unit of `elapsed`."""
        low, high = (
            np.nan_to_num(samples + sign * np.maximum(half_width, 0.5)).clip(0, self.length - 1)
            for sign in (-1, 1)
        )
        return (
            half_width
            * np.abs(sample_at(self.elapsed, high) - sample_at(self.elapsed, low))
            / np.maximum(high - low, 0.5)
        )

    def times_at(self, samples: np.ndarray) -> list[str] | None:
        return None if self.recording.axis is None else axis_times_at(self.recording.axis, samples)

    def span(self, steps: np.ndarray) -> str:
        """From one step to another, in words."""
        ends = self.samples_at(steps)
        return " to ".join(self.times_at(ends) or [f"samples {ends[0]:.0f}", f"{ends[1]:.0f}"])

    def plotted(self) -> Any:
        if self.transform is None:
            drawn = plotted_series(self.recording, self.compared.values, self.path, timed=self.is_timed)
            return drawn._replace(channels=["mixed down"]) if self.is_mixed_down else drawn
        from timepoint.plots.plotted_series import PlottedSeries

        frames = self.compared.values
        times = np.arange(frames.shape[1]) * HOP
        return PlottedSeries(
            frames, Path(self.path).name, self.transform.bands, times, "time (s)", is_spectrogram=True
        )


def read_sides(options: Namespace, paths: list[str], *, are_alike: bool = True) -> tuple[Side, Side]:
    """Unless they need not be alike, their channels are matched, and stereo is mixed down to meet mono."""
    found, clean = recordings(options, *paths, are_alike=are_alike)
    transform = chosen_transform(options, paths, [one.rate for one in found])
    are_mixed = are_alike and len(clean[0].values) != len(clean[1].values)
    is_timed = not getattr(options, "ignore_times", False)
    first, second = (
        Side(path, recording, series, transform, are_mixed and len(series.values) > 1, is_timed)
        for path, recording, series in zip(paths, found, clean, strict=True)
    )
    return first, second
