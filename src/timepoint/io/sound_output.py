"""Writing WAV and FLAC."""

import io
from pathlib import Path

import numpy as np

from timepoint.storage.atomic import PathLike, write_atomically

_FORMATS = {".wav": "WAV", ".flac": "FLAC"}


def is_sound_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _FORMATS


def write_sound(path: PathLike, sound: np.ndarray, rate: float) -> None:
    """Sound (channels, length), with 24 bits. If it would clip, it is turned down."""
    import soundfile

    content, loudest = io.BytesIO(), max(1.0, float(np.abs(sound).max()))
    soundfile.write(
        content, sound.T / loudest, round(rate), "PCM_24", format=_FORMATS[Path(path).suffix.lower()]
    )
    write_atomically(path, content.getvalue())
