"""A new timing at the same pitch: waveform-similarity overlap-add (Verhelst and Roelands, 1993)."""

from collections.abc import Callable

import numpy as np

from timepoint.compute.progress import progress_bar

_HOP, _TOLERANCE = 0.02, 0.01  # seconds: between grains, which overlap by half; and by which one may move
_COMPARED_RATE = 8000  # about, in the search for a grain's place


def stretched(
    sound: np.ndarray, rate: float, length: int, source: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Sound (channels, length), whose sample t comes from near `source(t)`, or is silent if that is NaN."""
    hop, reach, stride = round(_HOP * rate), round(_TOLERANCE * rate), max(1, int(rate / _COMPARED_RATE))
    margin, window = 2 * hop + 2 * reach + stride, np.hanning(2 * hop + 1)[:-1]
    padded, centres = np.pad(sound, ((0, 0), (margin, margin))), np.arange(0, length + hop, hop)
    places = source(np.minimum(centres, length - 1).astype(float)) + (centres - length + 1).clip(0)
    mono, moved, onward = padded.mean(axis=0), np.zeros((len(sound), centres[-1] + 2 * hop)), None
    with progress_bar("stretching", len(centres)) as bar:
        for centre, place in zip(centres.tolist(), places.tolist(), strict=True):
            bar.update()
            if place != place:
                onward = None
                continue
            start = min(round(place), sound.shape[1]) + margin - hop
            if onward is not None and abs(onward - start) <= reach // 4:
                start = onward
            elif onward is not None:  # the grain most like what would have come next
                start = _likeliest(
                    mono, onward, _likeliest(mono, onward, start, reach, hop, stride), stride, hop, 1
                )
            moved[:, centre : centre + 2 * hop] += window * padded[:, start : start + 2 * hop]
            onward = start + hop
    return moved[:, hop : hop + length]


def _likeliest(sound: np.ndarray, model: int, start: int, reach: int, size: int, stride: int) -> int:
    """The start within reach of `start` of the stretch that is most like the one at `model`."""
    wanted, nearby = (
        sound[model : model + size : stride],
        sound[start - reach : start + reach + size : stride],
    )
    energies = np.convolve(nearby * nearby, np.ones(len(wanted)), "valid")
    likeness = np.correlate(nearby, wanted) / np.sqrt(energies + 1e-12)
    return start - reach + stride * int(likeness.argmax()) if likeness.any() else start
