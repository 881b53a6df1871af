"""SynthAlign's generators. Each gives a signal (length,) and the samples that are its keypoints."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from timepoint.data.keypoint_labels import extrema, heuristic_keypoints

KeypointedSeries = tuple[np.ndarray, np.ndarray]


def sines(rng: Generator, length: int) -> KeypointedSeries:
    waves = rng.integers(1, 11)
    cycles, amplitudes, phases = rng.uniform((0.1, 0.1, 0), (15, 1, 1), (waves, 3)).T[:, :, None]
    signal = (amplitudes * np.sin(2 * np.pi * (cycles * _time(length) + phases))).sum(axis=0)
    return signal, extrema(signal)


def blocks(rng: Generator, length: int) -> KeypointedSeries:
    sizes = rng.integers(10, 101, length // 10 + 1)
    edges = np.cumsum(sizes)
    return np.repeat(rng.uniform(-4, 4, len(sizes)), sizes)[:length], edges[edges < length]


def sawtooth(rng: Generator, length: int) -> KeypointedSeries:
    """A sawtooth or a triangle wave."""
    phase = (rng.uniform(0.1, 5) * _time(length) + rng.random()) % 1
    if rng.random() < 0.5:
        return 2 * phase - 1, np.flatnonzero(np.diff(phase) < 0) + 1
    signal = 1 - 4 * np.abs(phase - 0.5)
    return signal, extrema(signal)


def blobs(rng: Generator, length: int) -> KeypointedSeries:
    centres, widths, heights = rng.uniform((0, 0.02, 0.5), (1, 0.2, 2), (rng.integers(1, 6), 3)).T
    return _bumps(length, centres, widths, heights), _samples(centres, length)


# The paper has the four above. The rest bring shapes that real sensors give and those lack.


def walk(rng: Generator, length: int) -> KeypointedSeries:
    """Noise whose spectrum falls by a random power: from rougher than a random walk to far smoother."""
    frequencies = np.arange(1, length + 2) + rng.uniform(0, 8)
    spectrum = (rng.standard_normal((length + 1, 2)) @ (1, 1j)) * frequencies ** -rng.uniform(0.7, 2.5)
    signal = np.fft.irfft(spectrum)[:length]
    signal = (signal - signal.mean()) / (signal.std() or 1.0)
    return signal, heuristic_keypoints(signal)


def spikes(rng: Generator, length: int) -> KeypointedSeries:
    count = rng.integers(1, 10)
    centres, widths = rng.random(count), np.exp(rng.uniform(np.log(0.002), np.log(0.03), count))
    return _bumps(length, centres, widths, rng.normal(1, 2, count)), _samples(centres, length)


def bursts(rng: Generator, length: int) -> KeypointedSeries:
    """Short stretches of oscillation, whose frequency may sweep."""
    time, signal = _time(length), np.zeros(length)
    for _ in range(rng.integers(1, 4)):
        centre, width, height, cycles, sweep, phase = rng.uniform(
            (0, 0.02, 0.5, 3, -1, 0), (1, 0.25, 2.5, 30, 1, 1)
        )
        offset = time - centre
        carrier = np.sin(2 * np.pi * (cycles * offset * (1 + sweep * offset) + phase))
        signal += height * np.exp(-0.5 * (offset / width) ** 2) * carrier
    return signal, heuristic_keypoints(signal)


def steps(rng: Generator, length: int) -> KeypointedSeries:
    """A few changes of level, each sudden or gradual."""
    count = rng.integers(1, 7)
    centres, widths = rng.random(count), np.exp(rng.uniform(np.log(0.002), np.log(0.06), count))
    signal = rng.normal(0, 1, count) @ np.tanh((_time(length) - centres[:, None]) / widths[:, None])
    return signal, _samples(centres, length)


GENERATORS: dict[str, Callable[[Generator, int], KeypointedSeries]] = {
    generator.__name__: generator
    for generator in (sines, blocks, sawtooth, blobs, walk, spikes, bursts, steps)
}


def _time(length: int) -> np.ndarray:
    return np.arange(length) / max(length - 1, 1)


def _samples(times: np.ndarray, length: int) -> np.ndarray:
    return np.rint(times * (length - 1)).astype(np.int64)


def _bumps(length: int, centres: np.ndarray, widths: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return heights @ np.exp(-0.5 * ((_time(length) - centres[:, None]) / widths[:, None]) ** 2)
