"""The base of a user's own source of training series."""

from abc import ABC, abstractmethod

import numpy as np

from timepoint.data.generators import KeypointedSeries
from timepoint.data.keypoint_labels import heuristic_keypoints
from timepoint.inputs.validation import series_values
from timepoint.series import resample, z_normalize


class SeriesSource(ABC):
    """Makes the series that training pairs are warped from. Name a subclass under `data.source`.

    Example:
        >>> from timepoint.training import PairDataModule, SeriesSource
        >>> class Walks(SeriesSource):
        ...     def sample(self, rng, length):
        ...         return rng.standard_normal(length).cumsum()
        >>> data = PairDataModule(source=Walks())
    """

    @abstractmethod
    def sample(self, rng: np.random.Generator, length: int) -> np.ndarray | KeypointedSeries:
        """Make one series.

        Args:
            rng: The only source of chance, so that a run can be repeated and resumed.
            length: The number of samples wanted. A series of another length is resampled.

        Returns:
            A series (length,), whose extrema become its keypoints; or a series and its keypoints' positions.
            For a network that mixes channels, the series may be (channels, length).

        Example:
            >>> from timepoint.training import SeriesSource
            >>> class Walks(SeriesSource):
            ...     def sample(self, rng, length):
            ...         return rng.standard_normal(length).cumsum()
            >>> Walks().sample(np.random.default_rng(0), 64).shape
            (64,)
        """


def signal_from(
    source: SeriesSource, rng: np.random.Generator, length: int, channels: int
) -> KeypointedSeries:
    """A source's next series (1 or channels, length), checked and normalised, with its keypoints."""
    drawn, name = source.sample(rng, length), f"a series from {type(source).__name__}"
    values, keypoints = drawn if isinstance(drawn, tuple) else (drawn, None)
    series = series_values(values, name)
    if len(series) not in (1, channels):
        wanted = f"the network takes {channels}" if channels > 1 else "give one at a time, as (length,)"
        raise ValueError(f"{name} has {len(series)} channels: {wanted}")
    signal, last = z_normalize(resample(series, length)), series.shape[1] - 1
    if keypoints is None:
        return signal, keypoints_of_channels(signal)
    keypoints = np.unique(keypoints)
    if not ((keypoints >= 0) & (keypoints <= last)).all():
        raise ValueError(f"{name} has keypoints outside its samples, 0 to {last}")
    return signal, keypoints * (length - 1) / max(last, 1)


def keypoints_of_channels(signal: np.ndarray) -> np.ndarray:
    """The extrema of every channel of a normalised series (channels, length)."""
    return np.unique(np.concatenate(list(map(heuristic_keypoints, signal))))
