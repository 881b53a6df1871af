"""Delimited text: CSV, TSV and their like."""

import csv
import re
from itertools import zip_longest

import numpy as np

from timepoint.io.dialect import find_delimiter, parse
from timepoint.io.file import File
from timepoint.io.header import MOST_TITLE_ROWS
from timepoint.tables.cells import find_decimal
from timepoint.tables.grid import Grid, sampled
from timepoint.tables.table import Table

LARGE = 1 << 21  # characters; from here on, Arrow's reader is worth its import
_NAMED_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
# `# note` is a comment. A spreadsheet's #N/A, a label such as #1 or a column named # is not.
_COMMENT = re.compile(r"^[ \t\xa0]*#(\s|#|$|[A-Za-z][a-z])", re.MULTILINE)
_TAIL_LINES = 20

Lines = list[tuple[int, str]]


def read(file: File) -> Table:
    """The cells of every line that is neither blank nor a `#` comment."""
    grid = _read_large(file) if len(file.text) > LARGE else None
    if grid is None:
        file.check_text(file.text, "\r")  # its lines, as yet: no such mark is left in the text
        numbered, delimiter = _kept(file, list(enumerate(file.text.split("\n"), start=1)))
        cells, lines = _cells(file, numbered, delimiter)
        decimal = file.options.decimal or find_decimal(sampled(cells.T), file.source, delimiter)
        grid = Grid.of_text(file.source, cells, decimal, lines)
    return Table(grid, kind="page")


def _read_large(file: File) -> Grid | None:
    """Both ends as in a small file, and the middle by Arrow. None if the middle is not a plain table."""
    text, start, stop = file.text, 0, len(file.text) - 1
    for _ in range(file.options.skip_rows + MOST_TITLE_ROWS):
        start = text.find("\n", start) + 1 or len(text)
    for _ in range(_TAIL_LINES):
        stop = max(text.rfind("\n", 0, stop), 0)
    if 2 * start > stop or (text.find("#", start, stop) > 0 and _COMMENT.search(text, start, stop)):
        return None
    from timepoint.io.formats import large_text

    head = list(enumerate(text[: start - 1].split("\n"), start=1))
    numbered, delimiter = _kept(file, head)
    cells, lines = _cells(file, numbered, delimiter)
    middle = large_text.split(file, start, stop + 1, delimiter)
    if middle is None or text.count('"', 0, start) % 2:
        return None
    first = len(head) + 1 + len(middle[0])
    tail = [pair for pair in enumerate(text[stop + 1 :].split("\n"), first) if not _COMMENT.match(pair[1])]
    end, end_lines = _cells(file, tail, delimiter, may_be_empty=True)
    width = max(cells.shape[1], end.shape[1], len(middle))
    file.check_cells(width * len(middle[0]))
    cells, end = (
        np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values="") for part in (cells, end)
    )
    samples = [[*column, *large_text.sample(middle, n)] for n, column in enumerate(cells.T[:100, -200:])]
    decimal = file.options.decimal or find_decimal(samples, file.source, delimiter)
    ends = (
        Grid.of_text(file.source, cells, decimal, lines),
        Grid.of_text(file.source, end, decimal, end_lines),
    )
    return large_text.between(*ends, middle, len(head) + 1, decimal)


def _kept(file: File, lines: Lines) -> tuple[Lines, str]:
    """The lines that hold cells, and their delimiter."""
    options, delimiter = file.options, file.options.delimiter
    numbered = [pair for pair in lines[options.skip_rows :] if not _COMMENT.match(pair[1])]
    if numbered and re.fullmatch(r'"?sep=."?', numbered[0][1]):  # Excel's own hint
        delimiter = delimiter or numbered[0][1].strip('"')[-1]
        del numbered[0]
    delimiter = _NAMED_DELIMITERS.get(delimiter or "", delimiter) or find_delimiter(
        [line for _, line in numbered if line.strip()], file.source, options.decimal
    )
    if len(delimiter) != 1:
        raise ValueError(
            f"--delimiter takes one character, or comma, semicolon, tab or space, not {delimiter!r}"
        )
    return numbered, delimiter


def _cells(
    file: File, numbered: Lines, delimiter: str, may_be_empty: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Trimmed text (rows, columns), and each row's line."""
    file.check_text("\n".join(line for _, line in numbered), delimiter)
    rows, lines = [], []
    reader = parse([line for _, line in numbered], delimiter)
    try:
        for row in reader:
            number, line = numbered[reader.line_num - 1]
            if any(row) or (row == [""] and '"' in line):  # pandas' lone NaN is ""
                rows.append(tuple(map(str.strip, row)))
                lines.append(number)
    except csv.Error as error:
        raise ValueError(f"{file.source}, line {numbered[reader.line_num - 1][0]}: {error}") from None
    if not rows:
        if may_be_empty:
            return np.empty((0, 0), object), np.empty(0, int)
        raise ValueError(f"{file.source} is empty")
    file.check_cells(len(rows) * max(map(len, rows)))
    return np.array(list(zip_longest(*rows, fillvalue="")), dtype=object).T, np.array(lines)
