"""A file's bytes, unpacked and within the size limit, and its text."""

import codecs
import gzip
import io
import re
import sys
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Self

import numpy as np

from timepoint.checks import readable
from timepoint.storage.atomic import PathLike
from timepoint.tables.options import ReadOptions

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNLIKE_CP1252 = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")  # another script, or damaged UTF-8
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MEGABYTE = 1 << 20


@dataclass(frozen=True, eq=False)
class File:
    source: str  # as messages name it
    content: bytes
    options: ReadOptions

    @classmethod
    def open(cls, path: PathLike, options: ReadOptions) -> Self:
        """`-` is standard input."""
        empty = cls("standard input" if path == "-" else readable(str(path)), b"", options)
        if path == "-":
            content = empty._read(sys.stdin.buffer)
        elif Path(path).is_file():
            empty.check_size(Path(path).stat().st_size)
            content = Path(path).read_bytes()
        else:  # a pipe has no size
            with Path(path).open("rb") as stream:
                content = empty._read(stream)
        if content.startswith(b"\x1f\x8b"):
            try:
                content = empty._read(gzip.GzipFile(fileobj=io.BytesIO(content)))
            except (OSError, EOFError, zlib.error) as error:
                raise empty.damaged("gzip", str(error)) from None
        if not content:
            raise ValueError(f"{empty.source} is empty")
        return cls(empty.source, content, options)

    @property
    def suffix(self) -> str:
        return Path(self.source.lower().removesuffix(".gz")).suffix

    @cached_property
    def text(self) -> str:
        return _decode(self.content, self.source, self.options.encoding)

    def stream(self) -> io.BytesIO:
        return io.BytesIO(self.content)

    def archive(self) -> zipfile.ZipFile:
        """The content as a zip archive whose members are whole, and together within the limit."""
        archive = zipfile.ZipFile(self.stream())
        self.check_size(sum(member.file_size for member in archive.infolist()))
        stated = int.from_bytes(self.content[self.content.rfind(b"PK\x05\x06") + 10 :][:2], "little")
        if len(archive.infolist()) < stated < 0xFFFF:
            raise zipfile.BadZipFile("its list of members ends early")
        if broken := archive.testzip():
            raise zipfile.BadZipFile(f"{broken} fails its checksum")
        return archive

    def is_binary(self) -> bool:
        if self.options.encoding:
            return False
        start = self.content[:4096].decode(_encodings(self.content)[0], errors="ignore")
        return (
            self.content.startswith((b"%PDF", b"PK\x03\x04"))
            or len(_CONTROL.findall(start)) > len(start) / 100
        )

    def check_size(self, size: float) -> None:
        """Refuse bytes beyond the limit, before they are in memory."""
        if size > self.options.size_limit * _MEGABYTE:
            raise ValueError(
                f"{self.source} is too large: unpacked, it is over {self.options.size_limit:,} MB. "
                "Cut or downsample it, or raise --size-limit if there is memory for it"
            )

    def check_cells(self, count: float) -> None:
        self.check_size(8 * count)

    def check_text(self, text: str, delimiter: str) -> None:
        """Count the cells of some text before it is split, since each then takes many times its length."""
        if 8 * len(text) <= self.options.size_limit * _MEGABYTE:
            return
        count = text.count("\n") + (0 if delimiter == " " else text.count(delimiter))
        self.check_cells(count)
        words = 0
        for start in range(0, len(text) * (delimiter == " "), _MEGABYTE):
            is_space = (
                np.frombuffer(text[start : start + _MEGABYTE + 1].encode(errors="replace"), np.uint8) <= 32
            )
            self.check_cells(words := words + int(np.count_nonzero(is_space[:-1] > is_space[1:])))

    def pick(self, names: list[str], what: str) -> str:
        """The sheet or array that `--sheet` gives by name or number, or else the only one."""
        wanted = self.options.sheet
        if not names:
            raise ValueError(f"{self.source} has no {what} of numbers")
        if wanted in names or (wanted is None and len(names) == 1):
            return wanted or names[0]
        if wanted is not None and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        problem = f"has {len(names)} {what}s of numbers" if wanted is None else f"has no {what} {wanted!r}"
        raise ValueError(f"{self.source} {problem}: give --sheet with one of {', '.join(names):.300}")

    def damaged(self, kind: str, detail: str) -> ValueError:
        return ValueError(f"{self.source} is cut off or damaged, and is not a whole {kind} file ({detail})")

    def _read(self, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        parts, size = [], 0
        while part := stream.read(16 * _MEGABYTE):
            self.check_size(size := size + len(part))
            parts.append(part)
        return b"".join(parts)


def _encodings(content: bytes) -> list[str]:
    """The encodings to try, in order."""
    head, marked = content[:400], [name for mark, name in _MARKS if content.startswith(mark)]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not marked and max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return marked[:1] or ["utf-8", "cp1252"]


def _decode(content: bytes, source: str, encoding: str | None) -> str:
    """Text with plain newlines."""
    guesses = _encodings(content)
    for name in [encoding] if encoding else guesses:
        try:
            text = content.decode(name)
        except LookupError:
            raise ValueError(f"--encoding {name} is not a known encoding") from None
        except UnicodeError:
            continue
        if "\0" not in text:
            if name == "cp1252" and not encoding and _UNLIKE_CP1252.search(content):
                warnings.warn(
                    f"{source} was read as Windows-1252: if its text is garbled, name its --encoding"
                )
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    raise ValueError(f"{source} is not text in {encoding or ' or '.join(guesses)}: name its --encoding")
