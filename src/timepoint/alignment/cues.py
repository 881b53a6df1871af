"""What is compared at each step of a signal: its descriptor, the patch around it, and filtered values."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from timepoint.alignment import constants
from timepoint.alignment.signal import Signal
from timepoint.compute import simd
from timepoint.compute.jit import reducing_kernel
from timepoint.series import OUTAGE

# From a normalised series (channels, length): a function from positions (K,) to unit descriptors
# (K, channels · dim), in which every channel weighs the same.
DescriptorsAt = Callable[[np.ndarray], np.ndarray]
DescriptorSource = Callable[[np.ndarray], DescriptorsAt]

VECTOR_CUES, VALUE_CUES = ("shape", "patch"), ("level", "outline", "detail", "slope")
CUES, DETAIL = VECTOR_CUES + VALUE_CUES, VALUE_CUES.index("detail")


class DescribedSignal(NamedTuple):
    """A signal on a grid of steps."""

    vectors_at: tuple[DescriptorsAt, ...]  # for each vector cue
    positions: np.ndarray  # (steps,) in the series that was described
    values: np.ndarray  # (value cues, channels, steps), each normalised
    presence: np.ndarray  # (steps,) 0 in an outage, 1 far from any

    @property
    def steps(self) -> int:
        return len(self.positions)

    def vectors(self, cue: int, steps: slice | np.ndarray) -> np.ndarray:
        """(steps, channels, dim). Each has length 1 over the root of the number of channels."""
        found = self.vectors_at[cue](self.positions[steps])
        return found.reshape(len(found), self.values.shape[1], -1)

    def part(self, steps: slice | np.ndarray) -> "DescribedSignal":
        return DescribedSignal(
            self.vectors_at, self.positions[steps], self.values[..., steps], self.presence[steps]
        )


class Pyramid:
    """One signal at any resolution. It remembers the last description, which the finest levels share."""

    def __init__(
        self, signal: Signal, describe: DescriptorSource, longest: int, window: int | None = None
    ) -> None:
        """No more than `longest` samples are described. Level and scale are local to `window` steps."""
        self._signal, self._describe, self._longest, self._window = signal, describe, longest, window
        self._described: dict[int, tuple[DescriptorsAt, ...]] = {}

    def at(self, steps: int) -> DescribedSignal:
        length = min(constants.DESCRIBED_FOR_A_STEP * steps, self._longest)
        if length not in self._described:
            self._described.clear()
            stretched = self._signal.resampled(length)
            window = self._window and self._window * length // steps
            series = stretched.normalized(window).values
            patches = cache(partial(describe_by_samples, series))  # a survey never asks for them
            self._described[length] = self._describe(series), lambda positions: patches()(positions)
        signal = self._signal.resampled(steps)
        copies = _filtered(signal.values)
        present = signal.present
        values = Signal(copies.reshape(-1, steps), present).normalized(self._window).values
        presence = np.ones(steps, np.float32)
        if present is not None:  # the descriptors beside an outage mostly describe its filling
            presence = (2 * uniform_filter1d(present.astype(np.float32), OUTAGE - 1) - 1).clip(0, 1)
        return DescribedSignal(
            self._described[length],
            np.linspace(0, length - 1, steps),
            values.astype(np.float32).reshape(copies.shape),
            presence,
        )


def _filtered(values: np.ndarray) -> np.ndarray:
    """The level, the outline and the detail, which lack the slow parts, and the slope: (4, channels, n)."""
    copies = np.empty((len(VALUE_CUES), *values.shape))
    copies[0] = values
    for copy, width in zip(copies[1:3], constants.HIGH_PASS_WIDTHS, strict=True):
        copy[:] = values - uniform_filter1d(uniform_filter1d(values, width), width)
    copies[3] = gaussian_filter1d(values, 1, order=1, mode="nearest")
    copies[np.abs(copies) < 1e-10] = 0  # or normalising would blow a flat signal's rounding up
    return copies


def describe_by_samples(series: np.ndarray) -> DescriptorsAt:
    """A `DescriptorSource` that needs no network: the samples around each position, less their mean."""
    spacing, reach, flat = constants.PATCH
    spare = spacing - series.shape[1] % spacing + spacing
    padded = np.pad(
        series.astype(np.float32), ((0, 0), (spacing * reach, spacing * reach + spare)), mode="edge"
    )
    blurred = uniform_filter1d(uniform_filter1d(padded, spacing + 1), spacing + 1)
    phases = np.ascontiguousarray(blurred.reshape(len(series), -1, spacing).transpose(0, 2, 1))
    last = series.shape[1] - 1.0
    return lambda positions: _patches(phases, np.asarray(positions, float), last, 2 * reach + 1, flat)


@reducing_kernel
def _patches(phases: np.ndarray, positions: np.ndarray, last: float, size: int, flat: float) -> np.ndarray:
    """In `phases` (channels, spacing, length / spacing), the samples of a patch are neighbours."""
    channels, spacing, length = phases.shape
    patches = np.empty((len(positions), channels * (size + 1)), np.float32)
    for k in range(len(positions)):
        place = min(max(positions[k], 0.0), last)
        below, share = int(place), np.float32(place - int(place))
        for channel in range(channels):
            own = simd.advance(simd.pointer(phases), channel * spacing * length)
            low = simd.advance(own, below % spacing * length + below // spacing)
            high = simd.advance(own, (below + 1) % spacing * length + (below + 1) // spacing)
            patch = simd.advance(simd.pointer(patches), (k * channels + channel) * (size + 1))
            total = np.float32(0)
            for t in range(size):
                total += low[t] + (high[t] - low[t]) * share
            # The constant makes flat stretches resemble each other, and not whatever their noise does.
            mean, squares = total / np.float32(size), np.float32(flat * flat)
            for t in range(size):
                squares += np.square(low[t] + (high[t] - low[t]) * share - mean)
            scale = np.float32(1) / np.sqrt(squares * np.float32(channels))
            for t in range(size):
                patch[t] = (low[t] + (high[t] - low[t]) * share - mean) * scale
            patch[size] = flat * scale
    return patches
