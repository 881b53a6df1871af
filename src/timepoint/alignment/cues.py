"""What is compared at each step of a signal: its descriptor, and four filtered copies of its values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from timepoint.alignment import constants
from timepoint.alignment.signal import Signal
from timepoint.series import OUTAGE, sample_at

# From a normalised series (channels, length): a function from positions (K,) to unit descriptors
# (K, channels · dim), in which every channel weighs the same.
DescriptorsAt = Callable[[np.ndarray], np.ndarray]
DescriptorSource = Callable[[np.ndarray], DescriptorsAt]

CUES = ("shape", "level", "outline", "detail", "slope")
DETAIL = CUES.index("detail") - 1  # among the values


class DescribedSignal(NamedTuple):
    """A signal on a grid of steps."""

    descriptors_at: DescriptorsAt
    positions: np.ndarray  # (steps,) in the series that was described
    values: np.ndarray  # (cues − 1, channels, steps), each normalised
    presence: np.ndarray  # (steps,) 0 in an outage, 1 far from any

    @property
    def steps(self) -> int:
        return len(self.positions)

    def part(self, steps: slice | np.ndarray) -> "DescribedSignal":
        return DescribedSignal(
            self.descriptors_at, self.positions[steps], self.values[..., steps], self.presence[steps]
        )


class Pyramid:
    """One signal at any resolution. It remembers the last description, which the finest levels share."""

    def __init__(
        self, signal: Signal, describe: DescriptorSource, longest: int, window: int | None = None
    ) -> None:
        """No more than `longest` samples are described. Level and scale are local to `window` steps."""
        self._signal, self._describe, self._longest, self._window = signal, describe, longest, window
        self._described: dict[int, DescriptorsAt] = {}

    def at(self, steps: int) -> DescribedSignal:
        length = min(constants.DESCRIBED_FOR_A_STEP * steps, self._longest)
        if length not in self._described:
            self._described.clear()
            stretched = self._signal.resampled(length)
            window = self._window and self._window * length // steps
            self._described[length] = self._describe(stretched.normalized(window).values)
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
    copies = np.empty((len(CUES) - 1, *values.shape))
    copies[0] = values
    for copy, width in zip(copies[1:3], constants.HIGH_PASS_WIDTHS, strict=True):
        copy[:] = values - uniform_filter1d(uniform_filter1d(values, width), width)
    copies[3] = gaussian_filter1d(values, 1, order=1, mode="nearest")
    copies[np.abs(copies) < 1e-10] = 0  # or normalising would blow a flat signal's rounding up
    return copies


def describe_by_samples(series: np.ndarray) -> DescriptorsAt:
    """A `DescriptorSource` that needs no network: the samples around each position, less their mean."""
    spacing, reach, flat = constants.PATCH
    blurred, offsets = gaussian_filter1d(series, spacing / 2), spacing * np.arange(-reach, reach + 1)

    def descriptors_at(positions: np.ndarray) -> np.ndarray:
        around = sample_at(blurred, (positions[:, None] + offsets).clip(0, series.shape[1] - 1))
        around -= around.mean(axis=2, keepdims=True)
        # The constant makes flat stretches resemble each other, and not whatever their noise does.
        patches = np.concatenate([around, np.full((*around.shape[:2], 1), flat)], axis=2)
        patches /= np.linalg.norm(patches, axis=2, keepdims=True) * np.sqrt(len(series))
        return np.hstack(list(patches)).astype(np.float32)

    return descriptors_at
