"""An evenly sampled series that knows where it was not recorded."""

from typing import NamedTuple

import numpy as np

from timepoint.compute.filters import moving_mean
from timepoint.compute.jit import inner_kernel, kernel
from timepoint.series import resample, sample_at, z_normalize, z_normalize_by

QUIETEST = 1e-3  # a stretch with less than this share of the variance is not blown up to full scale


class Signal(NamedTuple):
    values: np.ndarray  # (channels, length); an outage is filled with a straight line
    present: np.ndarray | None = None  # (length,) False in an outage; None if there is none
    grain: float = 1.0  # steps for each recorded sample: above 1, neighbouring steps share their noise

    @property
    def length(self) -> int:
        return self.values.shape[1]

    def for_kernels(self) -> "Signal":
        """With values of the one array type that the kernels are compiled for."""
        values = self.values
        return (
            self
            if values.flags.carray and values.dtype == float
            else self._replace(values=np.array(values, float, order="C"))
        )

    def part(self, start: int, stop: int) -> "Signal":
        if start == 0 and stop == self.length:
            return self
        present = None if self.present is None or self.present[start:stop].all() else self.present[start:stop]
        return Signal(np.ascontiguousarray(self.values[:, start:stop]), present, self.grain)

    def only(self, kept: np.ndarray) -> "Signal":
        """The samples at some positions, joined."""
        present = None if self.present is None else self.present[kept]
        return Signal(self.values.take(kept, axis=1), present, self.grain)

    def reversed(self) -> "Signal":
        return self.only(np.arange(self.length)[::-1])

    def at(self, positions: np.ndarray) -> "Signal":
        present = None if self.present is None else self.present[np.rint(positions).astype(int)]
        return Signal(np.ascontiguousarray(sample_at(self.values, positions)), present, self.grain + 0.5)

    def resampled(self, length: int) -> "Signal":
        if length == self.length:
            return self
        present = None if self.present is None else resample(self.present.astype(float), length) > 0.5
        return Signal(resample(self.values, length), present, self.grain * length / self.length)

    def normalized(self, window: int | None = None) -> "Signal":
        """With zero mean and unit variance where it is present: as a whole, or in a sliding window."""
        if self.present is not None and self.present.any():
            values = np.ascontiguousarray(z_normalize_by(self.values, self.present))
        else:
            values = z_normalize(self.values)
        if window is not None and window < self.length:
            values = locally_normalized(values, window, QUIETEST)
        return Signal(values, self.present, self.grain)


@kernel
def locally_normalized(values: np.ndarray, window: int, floor: float) -> np.ndarray:
    """Values (channels, length), z-normalised in a sliding window. The floor is added to its variance."""
    normalized = np.empty(values.shape)
    for channel in range(len(values)):
        for t in range(values.shape[1]):
            normalized[channel, t] = values[channel, t]
        normalize_locally(normalized[channel], window, floor)
    return normalized


@inner_kernel
def normalize_locally(row: np.ndarray, window: int, floor: float) -> None:
    """The same for one row, in place."""
    means = moving_mean(row, window)
    for t in range(len(row)):
        row[t] -= means[t]
        means[t] = row[t] * row[t]
    variances = moving_mean(means, window)
    for t in range(len(row)):
        row[t] /= np.sqrt(max(variances[t], 0.0) + floor)


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and stop (runs, 2) of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
