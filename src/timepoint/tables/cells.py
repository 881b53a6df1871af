"""What a cell's text is: a number, a missing value, a time stamp or words."""

import math
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

import numpy as np

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "?", "-", "--"})
_CLOCK = r"\d{1,3}:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|(UTC|GMT)?[+-]\d\d(:?\d\d)?|(?-i:[A-Z]{3,4}))?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = rf"(\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}-\d\d|(\d\d?[- ])?{_MONTH}[- ](\d\d?,? )?\d{{2,4}})"
TIME_STAMP = re.compile(rf"{_DATE}([T ,]+{_CLOCK})?|{_CLOCK}", re.IGNORECASE)
GROUP_MARKS = " \xa0\u202f\u2009'\u2019"
# By decimal mark: a number with one kind of thousands separator.
GROUPED = {
    decimal: re.compile(
        rf"[-+\u2212]?[1-9]\d{{0,2}}([{other}{GROUP_MARKS}])\d{{3}}(\1\d{{3}})*([{decimal}]\d+)?"
    )
    for decimal, other in (".,", ",.")
}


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


def to_grouped_number(cell: str, decimal: str) -> float | None:
    """As `to_number`, with thousands separators allowed."""
    number = to_number(cell, decimal)
    if number is None and (grouped := GROUPED[decimal].fullmatch(cell)):
        return to_number(cell.replace(grouped[1], ""), decimal)
    return number


def convert(cells: np.ndarray, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """From text (n,): numbers, NaN where there is none; and which cells are text."""
    words = cells.tolist()
    if decimal == ".":
        with suppress(ValueError):
            plain = cells.astype(float)
            if "_" not in "".join(words):
                return plain, np.zeros(len(cells), bool)
    parsed = {word: to_grouped_number(word, decimal) for word in set(words)}
    numbers = list(map(parsed.__getitem__, words))
    return np.array(numbers, dtype=float), np.array([number is None for number in numbers], dtype=bool)


def find_decimal(columns: Iterable[Iterable[str]], source: str, delimiter: str | None) -> str:
    """The decimal mark of a sample of a table's columns."""
    votes, doubtful, beside_hundreds = {".": 0, ",": 0}, "", False
    for column in map(list, columns):
        for cell in column:
            if "." in cell or "," in cell:
                marks = [mark for mark in votes if to_grouped_number(cell, mark) is not None]
                if len(marks) == 1:  # such as 0,5 or 1,234.5
                    votes[marks[0]] += 1
                elif marks and "," not in doubtful and ("," in cell or delimiter == ";"):
                    doubtful = cell
        if doubtful in column:
            beside_hundreds |= any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in column)
    if any(votes.values()) or not doubtful:
        return "," if votes[","] > votes["."] else "."
    mark, other = ",." if "," in doubtful else ".,"
    problem = f"{source}: in {doubtful!r}, '{mark}' may be a decimal mark or one of the thousands separators"
    if beside_hundreds or delimiter in (",", None):
        raise ValueError(f"{problem}: name the decimal mark, with --decimal {mark} or --decimal {other}")
    warnings.warn(f"{problem}; it is read as a decimal mark, unless you give --decimal {other}")
    return mark


def typed_numbers(cells: np.ndarray) -> np.ndarray:
    """Which of some objects (...) are numbers or booleans already. No decimal mark applies to those."""
    kinds = list(map(type, cells.ravel().tolist()))
    numeric = {
        kind
        for kind in set(kinds)
        if issubclass(kind, int | float | Decimal | np.number | np.bool_) and kind is not np.timedelta64
    }
    if not numeric:
        return np.zeros(cells.shape, bool)
    return np.fromiter(map(numeric.__contains__, kinds), bool, len(kinds)).reshape(cells.shape)


def spelled(values: np.ndarray) -> np.ndarray:
    """Values of any type as trimmed text, with "" for a missing one."""
    if values.dtype.kind == "M":
        for unit in ("D", "s", "ms", "us", "ns"):
            if (np.isnat(values) | (values.astype(f"M8[{unit}]") == values)).all():
                break
        text = np.strings.replace(values.astype(f"M8[{unit}]").astype(str), "T", " ")
        return np.where(np.isnat(values), "", text).astype(object)
    if values.dtype.kind in "biuf":
        return np.where(values == values, values.astype(str), "").astype(object)
    return np.array(list(map(_spelled, values.ravel().tolist())), dtype=object).reshape(values.shape)


def _spelled(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if hasattr(value, "total_seconds"):
        value = value.total_seconds()
    return "" if value is None or str(value) in ("nan", "<NA>") else str(value)
