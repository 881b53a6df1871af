"""From a delimited file's bytes to a grid of cells: encoding, delimiter and decimal mark."""

import codecs
import csv
import io
import math
import re
import warnings
from dataclasses import dataclass
from itertools import zip_longest
from typing import Self

import numpy as np

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "-", "--"})
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAMED_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_CLOCK = r"\d{1,3}:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|[+-]\d\d:?\d\d)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = rf"(\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}-\d\d|(\d\d?[- ])?{_MONTH}[- ](\d\d?,? )?\d{{2,4}})"
TIME_STAMP = re.compile(rf"{_DATE}([T ,]+{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
_SAMPLED_LINES = 200
_UNLIKE_CP1252 = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")  # another script, or damaged UTF-8


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's cells (rows, columns), and where each one came from."""

    source: str
    text: np.ndarray  # trimmed; "" past the end of a short row
    numbers: np.ndarray  # NaN unless the cell is a number
    is_text: np.ndarray  # neither a number nor a missing value
    lines: np.ndarray
    columns: np.ndarray

    def __getitem__(self, index: object) -> Self:
        parts = self.text, self.numbers, self.is_text, self.lines, self.columns
        return type(self)(self.source, *(part[index] for part in parts))  # type: ignore[call-overload]

    def transposed(self) -> Self:
        parts = self.text, self.numbers, self.is_text, self.lines, self.columns
        return type(self)(self.source, *(part.T for part in parts))

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise for the first cell that `bad` marks, if there is one."""
        if bad.any():
            cell = tuple(np.argwhere(bad)[0])
            place = f"{self.source}, line {self.lines[cell]}, column {self.columns[cell]}"
            raise ValueError(f"{place}: {self.text[cell]!r:.60} {problem}")

    def values(self) -> np.ndarray:
        """The cells as numbers, with NaN for missing values."""
        on_top = self.is_text.any() and self.lines[self.is_text].min() == self.lines.min()
        hint = " (--header or --skip-rows passes over lines above the data)" if on_top else ""
        self.refuse(self.is_text, f"is not a number{hint}")
        self.refuse(np.isinf(self.numbers), "is infinite")
        return self.numbers


def decode(content: bytes, source: str, encoding: str | None) -> str:
    """Text with plain newlines."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{source} is a workbook or an archive: save or unpack it as CSV")
    head = content[:400]
    guesses = [name for mark, name in _MARKS if content.startswith(mark)][:1] or ["utf-8", "cp1252"]
    if len(guesses) > 1 and head.count(0) > len(head) / 4:
        guesses = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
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
                    f"{source} was read as Windows-1252: if its text is garbled, name its --encoding",
                    stacklevel=1,
                )
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"{source} is not text in {encoding or ' or '.join(guesses)}: name its --encoding")


def to_number(cell: str, decimal: str = ".") -> float | None:
    """A cell's value: NaN if it is missing, None if it is text."""
    if cell.lower() in MISSING:
        return math.nan
    if "_" in cell or (decimal == "," and "." in cell):  # Python would read 1_000
        return None
    try:
        return float(cell.replace(decimal, ".").replace("\u2212", "-"))
    except ValueError:
        return None


def read_grid(text: str, source: str, delimiter: str | None, decimal: str | None, skip_rows: int) -> Grid:
    """The cells of every line that is neither blank nor a `#` comment."""
    numbered = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if number > skip_rows and not _is_comment(line)
    ]
    if numbered and re.fullmatch(r'"?sep=."?', numbered[0][1]):  # Excel's own hint
        delimiter = delimiter or numbered[0][1].strip('"')[-1]
        del numbered[0]
    lines = [line for _, line in numbered if line.strip()]
    delimiter = _NAMED_DELIMITERS.get(delimiter or "", delimiter) or _find_delimiter(lines, source, decimal)
    if len(delimiter) != 1:
        raise ValueError(
            f"--delimiter takes one character, or comma, semicolon, tab or space, not {delimiter!r}"
        )
    rows, numbers = [], []
    reader = _parse([line for _, line in numbered], delimiter)
    try:
        for row in reader:
            if any(row) or (
                row == [""] and '"' in numbered[reader.line_num - 1][1]
            ):  # pandas' lone NaN is ""
                rows.append(row)
                numbers.append(numbered[reader.line_num - 1][0])
    except csv.Error as error:
        raise ValueError(f"{source}, line {numbered[reader.line_num - 1][0]}: {error}") from None
    if not rows:
        raise ValueError(f"{source} is empty")
    cells = np.array(
        [list(map(str.strip, column)) for column in zip_longest(*rows, fillvalue="")], dtype=object
    ).T
    values, is_text = _convert(cells, decimal or _find_decimal(cells, source, delimiter), "_" in text)
    places = np.broadcast_arrays(np.array(numbers)[:, None], np.arange(1, cells.shape[1] + 1))
    return Grid(source, cells, values, is_text, *places)


def _is_comment(line: str) -> bool:
    """`# note` is a comment. A spreadsheet's #N/A, a label such as #1 or a column named # is not."""
    return re.match(r"\s*#(\s|#|$|[A-Za-z][a-z])", line) is not None


def _parse(lines: list[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    trimmed = (" ".join(line.split()) if delimiter == " " else line.strip(" \xa0") for line in lines)
    return csv.reader(
        io.StringIO("\n".join(trimmed)), delimiter=delimiter, skipinitialspace=True, strict=False
    )


def _find_delimiter(lines: list[str], source: str, decimal: str | None) -> str:
    sample = [line[:2000] for line in lines[-_SAMPLED_LINES:]]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in sample if re.search(r"\d", line)]
    for delimiter in "\t;|":
        if sum(delimiter in line.strip() for line in unquoted) > len(unquoted) / 2:
            return delimiter
    if decimal == ",":
        return " "
    if decimal is None and _is_column_with_decimal_commas(lines, source):
        return ";"

    def share_understood(delimiter: str) -> float:
        cells = [cell.strip() for row in _parse(sample, delimiter) for cell in row]
        known = [
            to_number(cell.replace(",", ".", cell[-1:] != ",")) is not None
            or bool(TIME_STAMP.fullmatch(cell))
            for cell in cells
        ]
        return sum(known) / max(len(known), 1)

    has_spaced_numbers = any(re.search(r"[^\s,]\s+[-+.\d]", line) for line in unquoted)
    return " " if has_spaced_numbers and share_understood(" ") > share_understood(",") else ","


def _is_column_with_decimal_commas(lines: list[str], source: str) -> bool:
    """Lines such as `3,25` are one number or two."""
    found = [re.fullmatch(r"([-+\u2212]?\d+)(?:,(\d+)([eE][-+]?\d+)?)?", line.strip()) for line in lines]
    first = next((index for index, match in enumerate(found) if match), len(lines))
    pairs = [match for match in found if match and match[2]]
    unmatched = [line for line, match in zip(lines[first:], found[first:], strict=True) if not match]
    if not pairs or any("," in line and re.search(r"\d", line) for line in unmatched):
        return False
    if first > 0 and re.match(r"\s*[-+.\d].*,", lines[first - 1]):  # a first row such as 0.5,3
        return False
    if any(match[1] in ("-0", "\u22120") or match[3] or re.match(r"0\d", match[2]) for match in pairs):
        return True
    if first > 0 and "," in lines[first - 1]:
        return False
    steps = np.diff([float(match[1].replace("\u2212", "-")) for match in pairs])
    if len(steps) > 1 and steps[0] > 0 and (steps == steps[0]).all():
        return False
    if first > 0:
        return True
    raise ValueError(
        f"{source}: {pairs[0][0]!r} may be one number or two columns: give --decimal , or --delimiter ,"
    )


def _find_decimal(cells: np.ndarray, source: str, delimiter: str) -> str:
    sample = cells[:: 1 + len(cells) // 2000, :: 1 + cells.shape[1] // 200]
    marked = {
        mark: [cell for cell in sample.flat if mark in cell and to_number(cell, mark) is not None]
        for mark in ".,"
    }
    mark = "," if len(marked[","]) > len(marked["."]) else "."
    if marked[mark] and (mark == "," or delimiter == ";"):
        # 1,234 beside 987 may be a thousand and more. Any cell such as 0,5 settles it.
        grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked[mark])
        columns = [column for column in sample.T if marked[mark][0] in column]
        if grouped and any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in columns[0]):
            raise ValueError(
                f"{source}: in {marked[mark][0]!r}, '{mark}' may mark decimals or thousands: "
                f"give --decimal {mark} or save the file without thousands separators"
            )
    return mark


def _convert(cells: np.ndarray, decimal: str, has_underscores: bool) -> tuple[np.ndarray, np.ndarray]:
    values, is_text = np.empty(cells.shape), np.zeros(cells.shape, bool)
    for index, column in enumerate(cells.T):
        try:
            if decimal == "." and not (has_underscores and "_" in "".join(column[1:])):
                values[1:, index], rest = column[1:].astype(float), column[:1]
            else:
                rest = column
        except ValueError:
            rest = column
        parsed = [to_number(cell, decimal) for cell in rest]
        values[: len(rest), index] = np.array(parsed, dtype=float)
        is_text[: len(rest), index] = [number is None for number in parsed]
    return values, is_text
