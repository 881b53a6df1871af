"""Long synthetic recordings under a known warp."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.data import SynthAlign
from timepoint.series import sample_at, z_normalize

# The P, Q, R, S and T waves of a beat: place and width as shares of it, and height.
_WAVES = ((0.2, 0.03, 0.15), (0.37, 0.01, -0.15), (0.4, 0.012, 1.0), (0.43, 0.01, -0.25), (0.68, 0.05, 0.3))
_BEAT = 200


def heartbeats(rng: np.random.Generator, length: int) -> np.ndarray:
    """An ECG-like signal. Beats differ only by a few percent in length and height."""
    count = length // _BEAT * 2 + 2
    beats = np.interp(
        np.arange(length), np.cumsum([0, *rng.normal(_BEAT, 0.04 * _BEAT, count)]), np.arange(count + 1)
    )
    shape = sum(height * np.exp(-0.5 * ((beats % 1 - place) / width) ** 2) for place, width, height in _WAVES)
    return shape * rng.normal(1, 0.05, count)[beats.astype(int)]


def smooth_noise(rng: np.random.Generator, length: int) -> np.ndarray:
    return sum(z_normalize(gaussian_filter1d(rng.standard_normal(length), sigma)) for sigma in (6, 30))  # type: ignore[return-value]


def synthalign(rng: np.random.Generator, length: int) -> np.ndarray:
    return np.concatenate([SynthAlign().sample(rng, noise=0)[0] for _ in range(length // 512 + 1)])[:length]


SIGNALS = {"smooth noise": smooth_noise, "SynthAlign": synthalign, "ECG": heartbeats}


def warped_recording(kind: str, length: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(x, y, true warp), with noise 0.1 on both and shifts of up to 2% of the length."""
    rng = np.random.default_rng(seed)
    signal, time = z_normalize(SIGNALS[kind](rng, length)), np.linspace(0, 1, length)
    shift = sum(rng.normal() / cycles * np.sin(np.pi * cycles * time) for cycles in range(1, 9))
    truth = ((time + 0.02 * shift / np.abs(shift).max()) * (length - 1)).clip(0, length - 1)
    x, y = (view + 0.1 * rng.standard_normal(length) for view in (sample_at(signal, truth), signal))
    return x, y, truth
