"""`--transform`: when sound is compared as frames of its spectrum, and how."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from timepoint.audio import cepstra, chroma, mel
from timepoint.audio.spectra import HOP, NOTES, mel_centres
from timepoint.cli.inputs import asks_for_a_model, make_matcher
from timepoint.cli.output import note
from timepoint.inputs.types import CleanSeries
from timepoint.series import resample
from timepoint.tables.contents import Collection

Groups = list[list[CleanSeries]]

_LOWEST_RATE = 8000  # below it, a WAV file is as likely to hold an ECG or a vibration
_LOWEST_ASKED = 1000
_FRAMES_IN_A_CLIP = (16, 400)


class Transform(NamedTuple):
    name: str  # mel or chroma
    lowest_rate: float  # of the files: only bands that all of them can fill are kept

    @property
    def bands(self) -> list[str]:
        return (
            list(NOTES)
            if self.name == "chroma"
            else [f"{hertz:.0f} Hz" for hertz in mel_centres(self.lowest_rate)]
        )

    def frames(self, sound: np.ndarray, rate: float) -> np.ndarray:
        return (chroma if self.name == "chroma" else mel)(CleanSeries(sound), rate)[0][: len(self.bands)]

    def whole(self, frames: np.ndarray, length: int) -> np.ndarray:
        """A clip's frames in the form in which plain DTW compares each as a whole."""
        return cepstra(CleanSeries(frames), length) if self.name == "mel" else resample(frames, length)


def chosen_transform(
    options: Namespace, paths: Sequence[str], rates: Sequence[float | None]
) -> Transform | None:
    """From each file's sampling rate, which is None unless it is sound. The choice is said."""
    name, lowest = getattr(options, "transform", "none"), min(rate or 0 for rate in rates)
    # Plain DTW and a threshold on the distance were always of the waveform, so they stay so.
    if (
        name is None
        and lowest >= _LOWEST_RATE
        and not options.raw
        and getattr(options, "max_distance", None) is None
    ):
        name = "mel"
    if name in (None, "none"):
        return None
    if lowest < _LOWEST_ASKED:
        path = paths[int(np.argmin([rate or 0 for rate in rates]))]
        raise ValueError(
            f"--transform {name} needs WAV or FLAC at {_LOWEST_ASKED} Hz or more, which {path} is not"
        )
    if not options.quiet:
        kind = "log-mel" if name == "mel" else name
        note(f"comparing {kind} frames, {HOP * 1000:g} ms apart; --transform none compares the waveforms")
    return Transform(name, lowest)


def as_frames(
    options: Namespace, paths: list[str], found: list[Collection]
) -> tuple[list[Collection], Transform | None]:
    """Collections of sound as collections of frames, if they are to be compared so."""
    rates = [min(rate or 0 for rate in one.rates) if one.rates else None for one in found]
    if (transform := chosen_transform(options, paths, rates)) is None:
        return found, None
    return [
        replace(
            one,
            series=[
                transform.frames(np.nan_to_num(sound), rate or 0)
                for sound, rate in zip(one.series, one.rates or (), strict=True)
            ],
            channels=transform.bands,
        )
        for one in found
    ], transform


def is_compared_whole(options: Namespace) -> bool:
    """The network encodes each band alone, which hides a spectrum's shape, so it must be asked for."""
    return not (options.raw or asks_for_a_model(options))


def matcher_for(options: Namespace, transform: Transform | None, groups: Groups) -> tuple[Any, Groups]:
    """The matcher for some collections, and the series that it should compare."""
    if transform is None or not is_compared_whole(options):
        return make_matcher(options), groups
    length = int(np.clip(np.median([one.values.shape[1] for one in groups[0]]), *_FRAMES_IN_A_CLIP))
    clips = [[CleanSeries(transform.whole(one.values, length)) for one in group] for group in groups]
    return make_matcher(options, raw=True), clips


def less_loudness(groups: Groups) -> Groups:
    """With each frame's mean taken out, a band alone says something of the spectrum's shape."""
    return [[CleanSeries(one.values - one.values.mean(axis=0)) for one in group] for group in groups]
