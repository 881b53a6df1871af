"""What a long recording is compared by: a vector at every half step, at any scale."""

from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from timepoint.alignment.settings import DescriptorSource
from timepoint.dtw.pruned.pca import principal_components, sampled_rows
from timepoint.series import resample

_GRAIN = 4  # samples that the network sees for each column
_COMPONENTS, _MOST_COMPONENTS = 14, 62  # for a channel, and in all
_VALUES_AT_ONCE = 1 << 22
_WILD = 30.0  # deviations, past which a value is compressed


class Cues:
    """A recording at one scale. Each cue is (columns, dim)."""

    def __init__(self, values: np.ndarray, step: float, describe: DescriptorSource) -> None:
        """`values` (channels, length) are standardised, and a step is that many samples."""
        self._values, self._describe = values, describe
        self.count = max(2, int(2 * values.shape[1] / step))
        self.spacing = values.shape[1] / self.count  # samples in a column

    def descriptors(self, grain: int = _GRAIN) -> np.ndarray:
        """Their principal components, which are several times quicker to compare."""
        descriptors_at = self._describe(resample(self._values, self.count * grain))
        positions, channels = grain * (np.arange(self.count) + 0.5) - 0.5, len(self._values)
        spread = positions[:: 1 + self.count // 2000]
        sample = descriptors_at(spread[sampled_rows(len(spread))])
        components = _components(sample, _COMPONENTS * channels)
        parts = np.array_split(positions, 1 + self.count * sample.shape[1] // _VALUES_AT_ONCE)
        return np.vstack([descriptors_at(part) @ components for part in parts])

    def levels(self) -> np.ndarray:
        """The values themselves, two columns at a time, since a step reads only every other."""
        return _with_earlier(self._means)

    def detail(self, reach: int) -> np.ndarray:
        """The values less their mean over that many columns, halfway between their own size and one size."""
        detail = self._means - uniform_filter1d(self._means, reach)
        energy = uniform_filter1d(detail**2, reach).clip(0)
        return _with_earlier(detail / (energy + 0.01 * energy.mean(axis=1, keepdims=True) + 1e-20) ** 0.25)

    def sizes(self) -> np.ndarray:
        """The logarithms of the range, and of the greatest and the mean roughness, of the samples nearby."""
        values, reach = self._values, max(3, round(4 * self.spacing))
        at = ((np.arange(self.count) + 0.5) * self.spacing).astype(int)
        rough = np.abs(np.diff(values, 2, prepend=values[:, :1], append=values[:, -1:]))
        ranges = maximum_filter1d(values, reach)[:, at] - minimum_filter1d(values, reach)[:, at]
        sizes = np.vstack([ranges, *(f(rough, reach)[:, at] for f in (maximum_filter1d, uniform_filter1d))])
        return np.log(sizes.clip(0) + 0.1 * sizes.mean(axis=1, keepdims=True) + 1e-9).T

    @cached_property
    def _means(self) -> np.ndarray:
        return resample(self._values, self.count)


def standardized(values: np.ndarray) -> np.ndarray:
    """Channels at a deviation near 1, which a few wild samples do not set. A constant one is 0."""
    values = values / np.abs(values).max(axis=1, keepdims=True).clip(1e-300)
    low, centre, high = np.quantile(values, [0.002, 0.5, 0.998], axis=1, keepdims=True)
    usual, whole = (one.std(axis=1, keepdims=True) for one in (values.clip(low, high), values))
    spread = np.where(usual > 1e-13 * np.abs(centre), usual, np.where(whole > 1e-15, whole, np.inf))
    return _WILD * np.arcsinh((values - centre) / spread / _WILD).clip(-3, 3)


def _with_earlier(values: np.ndarray) -> np.ndarray:
    both = np.vstack([values, np.c_[values[:, :1], values[:, :-1]]]).T
    return both if both.shape[1] <= _MOST_COMPONENTS else both @ _components(both, _MOST_COMPONENTS)


def _components(sample: np.ndarray, count: int) -> np.ndarray:
    """The leading directions (dim, count)."""
    return principal_components(sample, min(count, _MOST_COMPONENTS, *sample.shape)).T.astype(np.float32)
