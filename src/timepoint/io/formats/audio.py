"""WAV and FLAC, with samples from −1 to 1."""

import re
from dataclasses import replace

import numpy as np
import soundfile

from timepoint.io.file import File
from timepoint.tables.table import Table

_STREAMED = 0x7FFF0000  # a writer to a pipe cannot know the size, and gives at least this


def read(file: File) -> Table:
    with soundfile.SoundFile(file.stream()) as sound:
        file.check_cells(sound.frames * sound.channels)
        samples = sound.read(always_2d=True)
        # libsndfile reads a short file without complaint, and only logs it.
        sizes = re.search(r"data : (\d+) \(should be (\d+)\)", sound.extra_info)
        if len(samples) < sound.frames or (sizes and int(sizes[2]) < int(sizes[1]) < _STREAMED):
            raise file.damaged(sound.format, "its samples end early")
    names = [f"channel {number + 1}" for number in range(samples.shape[1])]
    time = np.arange(len(samples)) / sound.samplerate
    table = Table.of_recording(
        file.source, [*samples.T, time], [*names, "time"], [""] * len(names) + ["s"], -1
    )
    return replace(table, rate=sound.samplerate)
