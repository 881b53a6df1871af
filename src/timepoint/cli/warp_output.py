"""What `align` and `sync` write: the warp, the marks, B on A's axis, and the plot."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from timepoint.alignment.result import Alignment
from timepoint.audio.stretching import stretched
from timepoint.cli.annotations import MarkTable
from timepoint.cli.output import emit_columns, formatted
from timepoint.cli.sides import Side
from timepoint.io.sound_output import is_sound_file, write_sound
from timepoint.series import sample_at


class FileWarp(NamedTuple):
    """An alignment between two files' steps, read in their own samples."""

    a: Side
    b: Side
    alignment: Alignment

    def map(self, samples: np.ndarray) -> np.ndarray:
        return self.b.samples_at(self.alignment.map(self.a.steps_at(samples)))

    def half_widths(self, samples: np.ndarray) -> np.ndarray | None:
        if self.alignment.uncertainty is None:
            return None
        steps = self.a.steps_at(samples)
        return (
            sample_at(self.alignment.uncertainty, np.nan_to_num(steps)) * self.b.samples_in_a_step + 0 * steps
        )

    def overlap(self, ends: np.ndarray | None = None) -> str:
        """In words: this alignment's, or that of another place's ends (2, 2)."""
        if ends is None:
            rows = np.flatnonzero(~np.isnan(self.alignment.warp))[[0, -1]]
            ends = np.array([rows, self.alignment.warp[rows]])
        return f"{self.a.span(ends[0])} of A, {self.b.span(ends[1])} of B"

    def write_rows(self, step: float | None, output: str | None) -> None:
        """A row for each sample of A, or for the nearest to each multiple of a step in its time."""
        rows = np.arange(self.a.length)
        if step is not None:
            elapsed = np.maximum.accumulate(np.abs(np.nan_to_num(self.a.elapsed)))
            middles = np.r_[-step / 2, (elapsed[1:] + elapsed[:-1]) / 2, elapsed[-1] * (1 + 1e-9)]
            rows = rows[np.diff(np.floor(middles / step)) > 0]
        samples = self.map(rows.astype(float))
        columns: list[tuple[str, Any]] = [("index_a", rows.tolist()), ("index_b", formatted(samples, ".4f"))]
        times = ("time_a", self.a.times_at(rows.astype(float))), ("time_b", self.b.times_at(samples))
        columns += [(name, cells) for name, cells in times if cells]
        if (half_widths := self.half_widths(rows.astype(float))) is not None:
            columns.append(("uncertainty", formatted(half_widths, ".4f")))
        emit_columns(columns, output)

    def write_marks(self, marks: MarkTable, output: str | None) -> None:
        emit_columns(marks.beside(self.b, self.map(marks.samples), self.half_widths(marks.samples)), output)

    def write_resampled(self, path: str, *, keeps_pitch: bool) -> None:
        a, b = self.a, self.b
        if is_sound_file(path):
            write_sound(path, self._sound(keeps_pitch), b.recording.rate or 0)
            return
        rows = np.arange(a.length, dtype=float)
        samples, times = self.map(rows), a.times_at(rows)
        moved = sample_at(b.clean.values, np.nan_to_num(samples)) + 0 * samples
        axis = ("time", times) if times else ("index", range(a.length))
        emit_columns(
            [axis, *zip(b.recording.titles, (formatted(one, "") for one in moved), strict=True)], path
        )

    def _sound(self, keeps_pitch: bool) -> np.ndarray:
        """B at its own rate, for as long as A lasts."""
        rate, elapsed, sound = self.b.recording.rate or 0, self.a.elapsed, self.b.clean.values
        length = max(1, round(elapsed[-1] * len(elapsed) / max(len(elapsed) - 1, 1) * rate))

        def source(samples: np.ndarray) -> np.ndarray:
            return self.map(np.interp(samples / rate, elapsed, np.arange(len(elapsed))))

        if keeps_pitch:
            return stretched(sound, rate, length, source)
        places = np.nan_to_num(source(np.arange(length, dtype=float)), nan=-9)
        return np.array([map_coordinates(channel, [places], order=5) for channel in sound])


def check_resampled(options: Namespace, a: Side, b: Side) -> None:
    """Before any work is done."""
    if options.resampled and is_sound_file(options.resampled):
        if b.recording.rate is None:
            raise ValueError(
                f"--resampled {options.resampled} writes sound, but {b.path} is none: name a CSV file"
            )
        if a.recording.axis is None or not 0.01 < a.elapsed[-1] * b.recording.rate / b.length < 100:
            raise ValueError(f"--resampled {options.resampled} needs the times of {a.path}, in seconds")
