"""A walk over a MATLAB file before SciPy reads it, since SciPy trusts every size and type that is stated."""

import math
import struct
import zlib
from collections.abc import Iterator

from timepoint.io.file import File

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # the codes of numbers and characters
_CELL, _STRUCT, _OBJECT, _CHARACTERS, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
# How many parts of each class come before any members.
_PLAIN_PARTS = {_CELL: 1, _STRUCT: 3, _OBJECT: 4, _FUNCTION: 1, _OPAQUE: 2, _SPARSE: 4, _CHARACTERS: 2}
_COMPLEX = 0x800
_CELLS_FOR_AN_ARRAY = 16  # what an array costs in memory, however small


class MatlabCheck:
    """Refuses a file that is not sound, or is too large once unpacked."""

    def __init__(self, file: File) -> None:
        self._file, self._cells, self._unpacked = file, 0, 0
        self._order = "<" if file.content[_HEADER - 2 : _HEADER] == b"IM" else ">"

    def run(self) -> None:
        for kind, content in self._elements(memoryview(self._file.content)[_HEADER:]):
            for own, matrix in (
                self._elements(self._inflated(content)) if kind == _COMPRESSED else [(kind, content)]
            ):
                self._require(own == _MATRIX)
                self._matrix(matrix)

    def _require(self, is_sound: bool) -> None:
        if not is_sound:
            raise self._file.damaged("MATLAB", "a part has not the type or the size that it states")

    def _inflated(self, content: memoryview) -> memoryview:
        stream, whole = zlib.decompressobj(), bytearray()
        while part := stream.decompress(content, 1 << 24):
            self._unpacked += len(part)
            self._file.check_size(self._unpacked)
            whole += part
            content = memoryview(stream.unconsumed_tail)
        self._require(stream.eof)
        return memoryview(whole)

    def _elements(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place < len(content):
            kind, size = struct.unpack_from(f"{self._order}II", content, place)
            if kind >> 16:  # a small element has its size and its content within the tag
                kind, size, start, place = kind & 0xFFFF, kind >> 16, place + 4, place + 8
            else:
                start, place = place + 8, place + 8 + size + (kind != _COMPRESSED) * (-size % 8)
            self._require(
                start + size <= min(place, len(content))
                and (kind in _PLAIN_TYPES or kind in (_MATRIX, _COMPRESSED))
            )
            yield kind, content[start : start + size]

    def _matrix(self, content: memoryview) -> None:
        self._count(_CELLS_FOR_AN_ARRAY)
        if not len(content):
            return
        (_, flags), (_, sides), *parts = self._elements(content)
        (bits, _), shape = struct.unpack(f"{self._order}II", flags), ()
        kind, is_complex = bits & 0xFF, bool(bits & _COMPLEX)
        if kind != _OPAQUE:
            shape = struct.unpack(f"{self._order}{len(sides) // 4}i", sides)
            self._require(min(shape) >= 0)
            self._count(0 if kind == _SPARSE else math.prod(shape))
        plain = _PLAIN_PARTS.get(kind, 2) + is_complex * (kind == _SPARSE or kind not in _PLAIN_PARTS)
        self._require(len(parts) >= plain and all(own in _PLAIN_TYPES for own, _ in parts[:plain]))
        if kind in (_STRUCT, _OBJECT):
            (width,) = struct.unpack(f"{self._order}i", parts[plain - 2][1])
            members = math.prod(shape) * (len(parts[plain - 1][1]) // width if width > 0 else 0)
        else:
            members = {_CELL: math.prod(shape), _FUNCTION: 1, _OPAQUE: 1}.get(kind, 0)
        self._require([own for own, _ in parts[plain:]] == [_MATRIX] * min(members, len(parts)))
        for _, member in parts[plain:]:
            self._matrix(member)

    def _count(self, cells: int) -> None:
        self._cells += cells
        self._file.check_cells(self._cells)
