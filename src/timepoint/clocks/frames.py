"""Spectra of short frames of two recordings, at the moments that a line between their clocks pairs up.

They are taken from each device's own samples, so no interpolation can bias a delay.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from timepoint.clocks.views import BAND, ClockLine, Views, decorrelated

_FRAME_STEPS = (16, 256)
_MOST_FRAMES = 768
_GROUPS = 24  # of neighbouring frames, whose errors are taken to be independent


class Spectra(NamedTuple):
    values: np.ndarray  # (channels, frames, frequencies), whitened
    gains: np.ndarray  # (frequencies,) that the whitening took out

    def levelled(self) -> "Spectra":
        """With every frame about as loud, so that no artefact can rule."""
        loudness = np.square(np.abs(self.values)).mean(axis=(0, 2))[:, None]
        return _whitened(self.values / np.sqrt(loudness + 0.1 * np.median(loudness) + 1e-4), self.gains)


class Framing(NamedTuple):
    """The frames of an overlap. Times are x's."""

    centres: np.ndarray  # (frames,)
    size: int  # of a frame, in steps
    step: float
    middle: float  # of the overlap
    half: float  # of its length

    @property
    def turns(self) -> np.ndarray:
        """The frequencies, in radians for each step."""
        return 2 * np.pi * np.arange(1, int(BAND * self.size) + 1) / self.size

    @property
    def levers(self) -> np.ndarray:
        """Each frame's place, from −1 to 1."""
        return (self.centres - self.middle) / self.half

    def summed_by_group(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        count = len(self.centres)
        starts = np.linspace(0, count, min(_GROUPS, max(count // 2, 1)), endpoint=False).astype(int)
        return np.add.reduceat(values, starts, axis)

    def moved(self, line: ClockLine, delay: float, tilt: float) -> ClockLine:
        """Later by `delay + tilt · levers` steps."""
        rate = line.rate * (1 + tilt * self.step / self.half)
        return ClockLine(float(line.at(self.middle + delay * self.step)) - rate * self.middle, rate)

    def spectra(self, views: Views, line: ClockLine, chosen: tuple[slice, ...]) -> list[Spectra]:
        """For some views: of Hann-windowed differences, with phases at the frames' centres."""
        centres, step = line.at(self.centres), self.step * line.rate
        (rows, own), turns = views.for_step(step), self.turns / step
        size = min(round(self.size * step / own), rows.shape[1] - 1)
        starts = np.rint(centres / own - size / 2).astype(int).clip(0, rows.shape[1] - 1 - size)
        offsets = np.arange(size) - (size - 1) / 2
        basis = (np.cos(np.pi * offsets / size) ** 2)[:, None] * _turned(-own * offsets, turns)
        basis, late = basis.astype(np.complex64).view(np.float32), (starts + size / 2) * own - centres
        frames = (np.diff(sliding_window_view(rows[view], size + 1, axis=1)[:, starts]) for view in chosen)
        back = _turned(-late, turns)
        return [_whitened((own @ basis).view(np.complex64) * back, 1 / self.turns) for own in frames]

    def ramps(self, delays: np.ndarray) -> np.ndarray:
        """The factors (..., frequencies) that take a spectrum so many steps later."""
        return _turned(delays, self.turns)


def framing(x: Views, y: Views, line: ClockLine, step: float) -> Framing | None:
    """Frames overlap by half. Of too many, the liveliest of each stretch is kept, for its events."""
    start, stop = line.overlap(x, y)
    size = int(np.clip(2 * max((stop - start) / step, 0) ** 0.5, *_FRAME_STEPS))
    length = size * step
    if stop - start < 2.5 * length:
        return None
    centres = np.linspace(start + 0.55 * length, stop - 0.55 * length, round(2 * (stop - start) / length) - 1)
    if (each := -(-len(centres) // _MOST_FRAMES)) > 1:
        rows, own = x.for_step(length)
        change = np.interp(centres / own, np.arange(rows.shape[1]), rows[-1])
        change = np.pad(change, (0, -len(centres) % each), constant_values=-np.inf)
        centres = centres[change.reshape(-1, each).argmax(axis=1) + np.arange(0, len(change), each)]
    return Framing(centres, size, step, (start + stop) / 2, (stop - start) / 2)


def _turned(times: np.ndarray, turns: np.ndarray) -> np.ndarray:
    angles = np.multiply.outer(times, turns).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def _whitened(spectra: np.ndarray, gains: np.ndarray) -> Spectra:
    power = np.square(np.abs(spectra)).mean(axis=(0, 1))
    sizes = np.sqrt(power + 1e-5 * power.mean() + 1e-30)
    spectra = spectra / sizes
    return Spectra(np.tensordot(decorrelated(spectra).astype(np.float32), spectra, 1), gains * sizes)
