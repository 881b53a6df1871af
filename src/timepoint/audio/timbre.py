"""Mel frames as the shapes of their spectra, so that DTW compares each frame as a whole."""

import numpy as np
from scipy.fft import dct

from timepoint.checks import check_count
from timepoint.inputs.types import SeriesLike
from timepoint.inputs.validation import series_values
from timepoint.series import resample, z_normalize

# These were chosen on spoken digits, with each speaker left out in turn.
_COEFFICIENTS = 19
_SILENCE = 45.0  # dB below the loudest frame
_VOICE = 0.35  # of a clip's mean spectrum is taken out: it holds the voice and the room, but the word too
_LOUDNESS = 0.4  # the weight of the loudness, beside the shape's


def cepstra(frames: SeriesLike, length: int = 48) -> np.ndarray:
    """Describe a clip of sound so that plain `DTW` can classify, cluster or search it.

    Silence at both ends is cut off, and the rest is resampled to one length, so that short clips are not
    nearer to everything. Each frame becomes its mel-frequency cepstral coefficients (MFCCs), as a unit
    vector.

    Args:
        frames: The clip's frames (bands, frames), from `mel`. Leave out any bands that are silent at a clip's
            rate, from all the clips: at 8 kHz, keep the first 35.
        length: The number of frames to return. About the usual length of the clips is best.

    Returns:
        An array (20, length): the loudness, and 19 coefficients.

    Example:
        >>> tones = [np.sin(np.arange(4000) * pitch) for pitch in (0.2, 0.9, 0.21)]
        >>> clips = [timepoint.audio.cepstra(timepoint.audio.mel(tone, 16000)[0]) for tone in tones]
        >>> timepoint.DTW().nearest(clips[2:], clips[:2])[1]
        array([[0]])
    """
    check_count("length", length)
    values = series_values(frames, "frames")
    power = (10 ** ((values - values.max()) / 10)).sum(axis=0)
    first, last = np.flatnonzero(power > power.max() / 10 ** (_SILENCE / 10))[[0, -1]]
    values, shapes = values[:, first : last + 1], np.zeros((_COEFFICIENTS, last + 1 - first))
    found = dct(values, axis=0, norm="ortho")[1 : 1 + _COEFFICIENTS]
    shapes[: len(found)] = found * np.sqrt(1 + np.arange(len(found)))[:, None]  # the higher ones are smaller
    shapes -= _VOICE * shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=0) + 1e-6
    return resample(np.vstack([_LOUDNESS * z_normalize(values.mean(axis=0)), shapes]), int(length))
