"""MATLAB files up to version 7."""

import struct
import zlib

import numpy as np
from scipy.io import loadmat

from timepoint.inputs.conversion import as_floats
from timepoint.io.file import File
from timepoint.io.formats.arrays import flattened, table_of_arrays
from timepoint.tables.table import Table

_HEADER, _COMPRESSED = 128, 15


def read(file: File) -> Table:
    if file.content.startswith(b"MATLAB 7.3"):
        raise ValueError(
            f"{file.source} is a MATLAB 7.3 file, which is not read: save it with the option -v7"
        )
    if file.content.startswith(b"MATLAB"):
        _check_elements(file)
    stored = loadmat(file.stream(), simplify_cells=True)
    fields = flattened({name: value for name, value in stored.items() if not name.startswith("__")})
    arrays = {name: value for name, value in fields if isinstance(value, np.ndarray) and value.size}
    file.check_cells(sum(array.size for array in arrays.values()))
    cells = [name for name, array in arrays.items() if array.dtype == object and np.ndim(array.flat[0]) > 0]
    if not cells or file.options.sheet not in (None, *cells):
        return table_of_arrays(file, arrays, long_side_is_time=True)
    members = [np.atleast_2d(as_floats(cell, file.source)) for cell in arrays[file.pick(cells, "array")].flat]
    labels = [array for name, array in arrays.items() if name not in cells and array.shape == (len(members),)]
    series = [member if len(member) <= member.shape[1] else member.T for member in members]
    return Table.of_series(file.source, series, labels[0] if len(labels) == 1 else None)


def _check_elements(file: File) -> None:
    """SciPy would unpack any size, and stops without a word at some cuts."""
    content, place, unpacked = memoryview(file.content), _HEADER, 0
    order = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while place < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, place)
        element, place = content[place + 8 : place + 8 + size], place + 8 + size
        if len(element) < size:
            raise file.damaged("MATLAB", "it ends early")
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and (part := stream.decompress(element, 1 << 24)):
            file.check_size(unpacked := unpacked + len(part))
            element = memoryview(stream.unconsumed_tail)
