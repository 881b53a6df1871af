"""NumPy's `.npy` and `.npz`, and any file of named arrays. Nothing is ever unpickled."""

import io
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from timepoint.inputs.conversion import as_floats
from timepoint.io.file import File
from timepoint.tables import names
from timepoint.tables.frame_table import table_of_columns
from timepoint.tables.grid import Grid
from timepoint.tables.table import Table

_FEW_CHANNELS = 6


def read(file: File) -> Table:
    if not file.content.startswith(b"PK"):
        return table_of_array(file.source, _load(file, file.content))
    archive = file.archive()
    arrays = {
        n.removesuffix(".npy"): _load(file, archive.read(n)) for n in archive.namelist() if n.endswith(".npy")
    }
    return table_of_arrays(file, arrays)


def table_of_arrays(
    file: File, arrays: Mapping[str, np.ndarray], *, long_side_is_time: bool = False
) -> Table:
    """The one array of series, with its labels or times; or else vectors of one length, as columns."""
    vectors = {name: array.ravel() for name, array in arrays.items() if 1 < array.size == max(array.shape)}
    numeric = [
        name
        for name, array in arrays.items()
        if array.size > 1 and (array.dtype.kind in "biuf" or array.dtype.names)
    ]
    signals = [name for name in numeric if name not in vectors]
    if (
        file.options.sheet is None
        and not signals
        and len(vectors) > 1 == len(set(map(len, vectors.values())))
    ):
        return table_of_columns(file.source, list(vectors), list(vectors.values()))
    name = file.pick(numeric if file.options.sheet else signals or numeric, "array")
    array = vectors.get(name, arrays[name])
    beside = {other: vector for other, vector in vectors.items() if other != name}
    times = [v for other, v in beside.items() if _is_time(other) and len(v) in array.shape and array.ndim < 3]
    if long_side_is_time and array.ndim == 3 and file.options.layout is None:
        array = _as_collection(
            array,
            [len(v) for other, v in beside.items() if _is_label(other, name)],
            [len(v) for other, v in beside.items() if _is_time(other)],
        )
    # Beside X_train, the labels are y_train.
    labels = [
        vector
        for other, vector in beside.items()
        if array.ndim > 1 and len(vector) in array.shape[: 1 + (array.ndim == 2)] and _is_label(other, name)
    ]
    if labels:
        array = array if len(array) == len(labels[0]) else array.T
        return Table.of_series(file.source, _members(file.source, array), labels[0])
    if times:
        columns = list(np.atleast_2d(array if array.shape[-1] == len(times[0]) else array.T))
        own = [name] if len(columns) == 1 else [f"{name} {number + 1}" for number in range(len(columns))]
        return table_of_columns(file.source, ["time", *own], [times[0], *columns])
    if long_side_is_time and array.ndim == 2 and file.options.layout is None:
        grid = Grid.of_numbers(file.source, array if len(array) > array.shape[1] else array.T)
        return Table(grid, kind="upright")
    return table_of_array(file.source, array)


def _as_collection(array: np.ndarray, counts: list[int], lengths: list[int]) -> np.ndarray:
    """As (series, channels, length). Any labels give the number of series, and any times the length.

    Otherwise time is the long side. Of the other two, a short one is the channels; or else, as is usual in
    MATLAB, the first is.
    """
    shape = array.shape
    series = next((side for side in (0, 2, 1) if shape[side] in counts), None)
    time = max(
        (side for side in range(3) if side != series),
        key=lambda side: (shape[side] in lengths, shape[side], side),
    )
    first, second = sorted({0, 1, 2} - {time})
    if series is None:
        is_first = time == 2 or shape[first] > shape[second] <= _FEW_CHANNELS
        series = first if is_first else second
    return array.transpose(series, first + second - series, time)


def table_of_array(source: str, array: np.ndarray) -> Table:
    if array.dtype.names and array.ndim == 1 and array.size:
        return table_of_columns(source, array.dtype.names, [array[name] for name in array.dtype.names])
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise ValueError(f"{source} has shape {array.shape}, which is not a series or a collection")
    if array.ndim == 2:
        return Table(Grid.of_numbers(source, as_floats(array, source)), kind="array")
    return Table.of_series(source, _members(source, array))


def flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The fields of nested records, under names such as `data.ecg`."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _members(source: str, array: np.ndarray) -> list[np.ndarray]:
    values = np.atleast_2d(as_floats(array, source))
    is_one_channel = values.ndim == 2 or values.shape[2] == 1
    return list(values.reshape(len(values), 1, -1) if is_one_channel else values)


def _is_time(name: str) -> bool:
    name = name.rpartition(".")[2]
    return name == "t" or bool(names.SURELY_TIME.fullmatch(name))


def _is_label(name: str, of: str) -> bool:
    own = name.rpartition(".")[2]
    return (
        bool(names.LABEL.fullmatch(own))
        or own.lower() == "y"
        or name.lower() == of.lower().replace("x", "y", 1)
    )


def _load(file: File, content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    try:
        version = np.lib.format.read_magic(stream)
        header = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(stream)
        if not dtype.hasobject and math.prod(shape) * dtype.itemsize > len(content):
            raise EOFError("it is cut off")
        stream.seek(0)
        array = np.load(stream, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{file.source} is not a whole .npy file of numbers ({error})") from None
    file.check_cells(array.size)
    return array
