"""Sound, with samples from −1 to 1."""

import io
import re
import struct
from dataclasses import replace

import numpy as np
import soundfile

from timepoint.io.file import File
from timepoint.tables.table import Table

_STREAMED = 0x7FFF0000  # a writer to a pipe cannot know the size, and gives at least this
_VALUES_AT_ONCE = 1 << 20
_UNKNOWN_FRAMES = 1 << 62


class _Stream(soundfile.SoundFile):
    """soundfile seeks after every read, which fails in GSM, and in FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class _Bytes(io.BytesIO):
    """A damaged size can send libsndfile to any place, and an error there would print a traceback."""

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return super().seek(min(offset if whence else max(offset, 0), _UNKNOWN_FRAMES), whence)


def read(file: File) -> Table:
    content = _without_tag(file.content)
    # An MP3 file states its frames and bytes only in a first frame that says so.
    sizes = re.match(rb"(?s)\xff.{,40}(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", content)
    if sizes and int.from_bytes(sizes[1]) > len(content):
        raise file.damaged("MP3", "its samples end early")
    with _Stream(_Bytes(content)) as sound:
        is_stated = sound.frames < _UNKNOWN_FRAMES and (sound.format != "MP3" or sizes)
        stated, blocks, count = sound.frames if is_stated else 0, [np.empty((0, sound.channels))], 0
        file.check_cells(stated * sound.channels)
        while size := len(
            block := sound.read(min(_VALUES_AT_ONCE // sound.channels, sound.frames - count), always_2d=True)
        ):
            file.check_cells((count := count + size) * sound.channels)
            blocks.append(block)
        if count < stated or _is_cut(content, count):
            raise file.damaged(sound.format, "its samples end early")
    names = [f"channel {number + 1}" for number in range(sound.channels)]
    columns = [*np.vstack(blocks).T, np.arange(count) / sound.samplerate]
    table = Table.of_recording(file.source, columns, [*names, "time"], [""] * len(names) + ["s"], -1)
    return replace(table, rate=sound.samplerate)


def _without_tag(content: bytes) -> bytes:
    """An ID3 tag may stand before any kind of sound. Its size is in four bytes of seven bits."""
    if not content.startswith(b"ID3"):
        return content
    return content[10 + sum(byte << 7 * place for place, byte in enumerate(content[9:5:-1])) :]


def _is_cut(content: bytes, frames: int) -> bool:
    """libsndfile reads what there is without complaint, so the container's own word is needed."""
    start = content[:4]
    if start == b"NIST":
        stated = re.search(rb"sample_count -i (\d+)", content[:1024])
        return stated is not None and frames < int(stated[1])
    if start == b"OggS":
        page = content[content.rindex(b"OggS\0") :]
        return not page[5] & 4 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    if start == b".snd":
        return len(content) < sum(struct.unpack_from(">II", content, 4)) < _STREAMED
    place, order = 12, "<" if start in (b"RIFF", b"RF64") else ">"
    while start in (b"RIFF", b"RF64", b"RIFX", b"FORM") and place + 8 <= len(content):
        name, size = struct.unpack_from(f"{order}4sI", content, place)
        if name in (b"data", b"SSND"):
            if start == b"RF64":
                return place + 8 + struct.unpack_from("<Q", content, 28)[0] > len(content)
            return size < _STREAMED and place + 8 + size > len(content)
        place += 8 + size + size % 2
    return False
