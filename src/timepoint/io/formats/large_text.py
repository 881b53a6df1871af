"""The plain middle of a large text file, split and converted by Arrow. The result is that of a small file."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from timepoint.io.file import File
from timepoint.tables.cells import convert
from timepoint.tables.grid import Grid, Origin

_SAMPLED = 200
_PLAIN_NUMBER = r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_STAMP_OR_WORD = r"^(\d+[-/:]\d|[A-HJ-MO-Za-hj-mo-z])"  # neither inf, nor a missing value


def split(file: File, start: int, stop: int, delimiter: str) -> list[pa.ChunkedArray] | None:
    """Columns of text, with a row for each line between two places in the file's text."""
    text = file.text
    is_same = len(text) == len(file.content) and text.isascii()
    content = pa.py_buffer(file.content)[start:stop] if is_same else pa.py_buffer(text[start:stop].encode())
    first = text[start : text.index("\n", start)]
    if delimiter == " " or not delimiter.isascii():
        return _split_at_spaces(content) if delimiter == " " and text.find('"', start, stop) < 0 else None
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(autogenerate_column_names=True, block_size=1 << 22),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={f"f{n}": pa.string() for n in range(first.count(delimiter) + 1)},
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:  # ragged rows
        return None
    # A quoted line break would shift the line numbers, and Arrow reads a quote after a space as text.
    if text.find('"', start, stop) >= 0 and (
        len(table) != text.count("\n", start, stop)
        or text.find(' "', start, stop) >= 0
        or table.num_columns == 1
    ):
        return None
    file.check_cells(table.num_rows * table.num_columns)
    return table.columns


def _split_at_spaces(content: pa.Buffer) -> list[pa.ChunkedArray] | None:
    whole = pa.array([content.to_pybytes()[:-1]], pa.large_binary()).cast(pa.large_string())
    rows = compute.utf8_split_whitespace(
        compute.utf8_trim_whitespace(compute.split_pattern(whole, "\n").flatten())
    )
    widths = compute.unique(compute.list_value_length(rows))
    if len(widths) > 1:
        return None
    return [pa.chunked_array([compute.list_element(rows, n)]) for n in range(widths[0].as_py())]


def sample(columns: list[pa.ChunkedArray], column: int) -> list[str]:
    if column >= len(columns):
        return []
    cells = columns[column]
    return [cell.strip() for cell in cells[:: 1 + len(cells) // _SAMPLED].to_pylist()]


def between(head: Grid, tail: Grid, middle: list[pa.ChunkedArray], first_line: int, decimal: str) -> Grid:
    """One grid of all three. Blank lines are left out."""
    count, width = len(middle[0]), len(head.columns)
    middle = [*middle, *[pa.chunked_array([pa.repeat("", count)])] * (width - len(middle))]
    shape, inner = (len(head) + count + len(tail), width), slice(len(head), len(head) + count)
    numbers, is_text = np.empty(shape, order="F"), np.empty(shape, bool, order="F")
    for rows, part in (slice(inner.start), head), (slice(inner.stop, None), tail):
        numbers[rows], is_text[rows] = part.numbers, part.is_text
    for column, cells in enumerate(middle):
        numbers[inner, column], is_text[inner, column] = _convert(cells, decimal)
    assert head.origin.lines is not None and tail.origin.lines is not None
    lines = np.concatenate([head.origin.lines, first_line + np.arange(count), tail.origin.lines])
    columns = [_Column(head.text[:, n], cells, tail.text[:, n]) for n, cells in enumerate(middle)]
    grid = Grid.of(Origin(head.source, columns, lines, is_spelled=True), numbers, is_text)
    is_blank = np.zeros(len(grid), bool)
    is_blank[inner] = np.isnan(numbers[inner]).all(axis=1) & ~is_text[inner].any(axis=1)
    if is_blank.any():
        is_blank[is_blank] = (grid[is_blank].text == "").all(axis=1)
    return grid[~is_blank] if is_blank.any() else grid


def _convert(cells: pa.ChunkedArray, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """`cells.convert`, which here sees only what is not plainly a number, a stamp or a word."""
    plain = cells
    if decimal == ",":
        plain = compute.replace_substring(compute.replace_substring(cells, ".", "_"), ",", ".")
    # A cast that fails is slow, so a few cells go first.
    if (numbers := _cast(plain[:_SAMPLED])) is not None and (numbers := _cast(plain)) is not None:
        return numbers, np.zeros(len(cells), bool)
    if 2 * len(compute.unique(first := cells[: max(20 * _SAMPLED, len(cells) // 50)])) <= len(first):
        encoded = cells.combine_chunks().dictionary_encode()
        codes = _as_numpy(encoded.indices, np.int32)
        numbers, is_text = convert(_as_text(encoded.dictionary), decimal)
        return numbers[codes], is_text[codes]
    is_number = compute.match_substring_regex(plain := compute.utf8_trim_whitespace(plain), _PLAIN_NUMBER)
    numbers, is_text = (
        np.full(len(cells), np.nan),
        _mask(compute.match_substring_regex(plain, _STAMP_OR_WORD)),
    )
    numbers[known := _mask(is_number)] = _as_numpy(plain.filter(is_number).cast(pa.float64()), np.float64)
    rest = np.flatnonzero(~known & ~is_text)
    numbers[rest], is_text[rest] = convert(_as_text(cells.take(_as_arrow(rest))), decimal)
    return numbers, is_text


def _cast(cells: pa.ChunkedArray) -> np.ndarray | None:
    try:
        return _as_numpy(cells.cast(pa.float64()), np.float64)
    except pa.ArrowInvalid:
        return None


# Arrow's own conversions import pandas, which takes as long as reading a million rows.
def _as_numpy(values: pa.Array | pa.ChunkedArray, dtype: type) -> np.ndarray:
    chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
    parts: list[np.ndarray] = [
        np.frombuffer(c.buffers()[1], dtype)[c.offset :][: len(c)] for c in chunks if len(c)
    ]
    return np.concatenate([np.empty(0, dtype), *parts])


def _as_arrow(rows: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(
        pa.int64(), len(rows), [None, pa.py_buffer(np.ascontiguousarray(rows, np.int64))]
    )


def _mask(values: pa.ChunkedArray) -> np.ndarray:
    return _as_numpy(values.cast(pa.uint8()), np.uint8).astype(bool)


def _as_text(cells: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array(compute.utf8_trim_whitespace(cells).to_pylist(), dtype=object)


@dataclass(frozen=True, eq=False)
class _Column:
    """A column's text, made for the rows that are asked for."""

    head: np.ndarray
    middle: pa.ChunkedArray
    tail: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        if len(rows) > len(self.middle) // 8:
            return self.coded[0][self.coded[1][rows]]
        inner = rows - len(self.head)
        above, below = inner < 0, inner >= len(self.middle)
        text = np.empty(len(rows), object)
        text[above], text[below] = self.head[rows[above]], self.tail[inner[below] - len(self.middle)]
        if (inside := ~above & ~below).any():
            text[inside] = _as_text(self.middle.take(_as_arrow(inner[inside])))
        return text

    @cached_property
    def coded(self) -> tuple[np.ndarray, np.ndarray]:
        """Some cells, and each row's place among them. Equal cells then share one object."""
        encoded = self.middle.combine_chunks().dictionary_encode()
        cells = np.concatenate([_as_text(encoded.dictionary), self.head, self.tail])
        ends = np.arange(len(encoded.dictionary), len(cells), dtype=np.int32)
        places = ends[: len(self.head)], _as_numpy(encoded.indices, np.int32), ends[len(self.head) :]
        return cells, np.concatenate(places)
