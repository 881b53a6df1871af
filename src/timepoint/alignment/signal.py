"""An evenly sampled series that knows where it was not recorded."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from timepoint.series import resample, sample_at, z_normalize, z_normalize_by

_QUIETEST = 1e-3  # a stretch with less than this share of the variance is not blown up to full scale


class Signal(NamedTuple):
    values: np.ndarray  # (channels, length); an outage is filled with a straight line
    present: np.ndarray | None = None  # (length,) False in an outage; None if there is none
    grain: float = 1.0  # steps for each recorded sample: above 1, neighbouring steps share their noise

    @property
    def length(self) -> int:
        return self.values.shape[1]

    def part(self, start: int, stop: int) -> "Signal":
        present = None if self.present is None or self.present[start:stop].all() else self.present[start:stop]
        return Signal(self.values[:, start:stop], present, self.grain)

    def only(self, kept: np.ndarray) -> "Signal":
        """The samples at some positions, joined."""
        return Signal(self.values[:, kept], None if self.present is None else self.present[kept], self.grain)

    def at(self, positions: np.ndarray) -> "Signal":
        present = None if self.present is None else self.present[np.rint(positions).astype(int)]
        return Signal(sample_at(self.values, positions), present, self.grain + 0.5)

    def resampled(self, length: int) -> "Signal":
        present = None if self.present is None else resample(self.present.astype(float), length) > 0.5
        return Signal(resample(self.values, length), present, self.grain * length / self.length)

    def normalized(self, window: int | None = None) -> "Signal":
        """With zero mean and unit variance where it is present: as a whole, or in a sliding window."""
        if self.present is not None and self.present.any():
            values = z_normalize_by(self.values, self.present)
        else:
            values = z_normalize(self.values)
        if window is not None and window < self.length:
            values = locally_normalized(values, window, _QUIETEST)
        return self._replace(values=values)


def locally_normalized(values: np.ndarray, window: int, floor: float) -> np.ndarray:
    """Values (channels, length), z-normalised in a sliding window. The floor is added to its variance."""
    values = values - uniform_filter1d(values, window)
    return values / np.sqrt(np.maximum(uniform_filter1d(values * values, window), 0) + floor)


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and stop (runs, 2) of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
