"""Log-mel and chroma frames. Their bands and their times are the same at every sampling rate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from timepoint.checks import check_number
from timepoint.inputs.types import SeriesLike
from timepoint.inputs.validation import series_values

HOP = 0.01  # seconds between frames
NOTES = ("C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B")
_MEL_WINDOW, _CHROMA_WINDOW = 0.025, 0.128  # seconds
_MEL_BANDS, _LOWEST, _HIGHEST = 48, 30.0, 8000.0  # Hz
_DEPTH = 80.0  # dB: anything further below the loudest band is silence
_PITCHES = range(36, 108)  # MIDI numbers: C2 to B7
_FRAMES_AT_ONCE = 2048
_MEL_EDGES = 700 * np.expm1(np.linspace(np.log1p(_LOWEST / 700), np.log1p(_HIGHEST / 700), _MEL_BANDS + 2))


def mel(sound: SeriesLike, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Turn sound into a log-mel spectrogram, which suits speech and most other sounds.

    Args:
        sound: The waveform: (length,), or (channels, length), which is mixed down.
        rate: Its samples in a second.

    Returns:
        The frames (48, frames) in dB, and their times (frames,) in seconds, which are 10 ms apart. The bands
        run from 30 Hz to 8 kHz at every rate, so any above half of the rate are silent.

    Example:
        >>> frames, times = timepoint.audio.mel(np.sin(np.arange(16000) / 3), 16000)
        >>> frames.shape, times[:3]
        ((48, 101), array([0.  , 0.01, 0.02]))
    """
    powers, times = _band_powers(sound, rate, _MEL_WINDOW, _MEL_EDGES)
    return 10 * np.log10(powers + powers.max() / 10 ** (_DEPTH / 10) + 1e-30), times


def chroma(sound: SeriesLike, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Turn music into the strength of each of the twelve notes, in any octave and on any instrument.

    Args:
        sound: The waveform: (length,), or (channels, length), which is mixed down.
        rate: Its samples in a second.

    Returns:
        The frames (12, frames), from C to B, and their times (frames,) in seconds, which are 10 ms apart. A
        frame has length 1, or less in silence.

    Example:
        >>> frames, _ = timepoint.audio.chroma(np.sin(2 * np.pi * 440 * np.arange(8000) / 8000), 8000)
        >>> int(frames[:, 50].argmax())  # the note A
        9
    """
    edges = 440 * 2 ** ((np.arange(_PITCHES.start - 1, _PITCHES.stop + 1) - 69) / 12)
    powers, times = _band_powers(sound, rate, _CHROMA_WINDOW, edges)
    notes = np.log1p(powers * (1e3 / (powers.max() + 1e-30))).reshape(-1, 12, len(times)).sum(axis=0)
    return notes / (np.linalg.norm(notes, axis=0) + 0.05), times


def mel_centres(rate: float) -> np.ndarray:
    """In Hz, of the bands that sound at this rate can fill."""
    return _MEL_EDGES[1:-1][_MEL_EDGES[2:] <= rate / 2 + 1e-6]


def _band_powers(
    sound: SeriesLike, rate: float, seconds: float, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In triangular bands (bands, frames), each from one edge to the next but one; and the frames' times."""
    check_number("rate", rate, 2 * edges[2])
    values = series_values(sound, "the sound")
    if len(values) > max(values.shape[1], 2):
        raise ValueError(f"the sound has shape {values.shape}, but must be (channels, length): transpose it")
    size, times = round(seconds * rate), np.arange(int(values.shape[1] / rate / HOP + 1e-9) + 1) * HOP
    mono = values.mean(axis=0)
    frames = sliding_window_view(np.pad(mono - mono.mean(), (size // 2, size)), size)
    starts, padded = np.rint(times * rate).astype(int), fft.next_fast_len(2 * size, True)
    hertz, window = fft.rfftfreq(padded, 1 / rate), np.hanning(size + 1)[:-1] / size
    hertz = hertz[hertz < edges[-1]]
    bank = np.array([np.interp(hertz, edges[n : n + 3], [0, 1, 0]) for n in range(len(edges) - 2)])
    bank[edges[2:] > rate / 2 + 1e-6] = 0
    parts = np.split(starts, range(_FRAMES_AT_ONCE, len(starts), _FRAMES_AT_ONCE))
    spectra = (fft.rfft(frames[part] * window, padded)[:, : len(hertz)] for part in parts)
    return np.hstack([bank @ np.square(np.abs(one)).T for one in spectra]), times
