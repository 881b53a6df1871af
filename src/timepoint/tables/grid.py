"""A table's cells. Their text is only made on demand: a million numbers need none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from timepoint.tables.cells import convert, find_decimal, spelled, typed_numbers

_SAMPLED_ROWS, _SAMPLED_COLUMNS = 1000, 50


@dataclass(frozen=True, eq=False)
class Origin:
    """The cells as their source gave them."""

    source: str
    columns: Any  # an array (columns, rows), or a list of what gives an array for an array of rows
    lines: np.ndarray | None = None  # each row's line, in a text file
    is_spelled: bool = False  # the cells are trimmed text already

    def text(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        spell = np.asarray if self.is_spelled else spelled
        if isinstance(self.columns, np.ndarray):
            return spell(self.columns[np.ix_(columns, rows)].T)
        text = np.empty((len(rows), len(columns)), object)
        for index, column in enumerate(columns.tolist()):
            text[:, index] = spell(self.columns[column][rows])
        return text

    def place(self, row: int, column: int) -> str:
        where = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {where}, column {column + 1}"


@dataclass(frozen=True, eq=False)
class Grid:
    """Some rows and columns of an origin."""

    origin: Origin
    numbers: np.ndarray  # (rows, columns), NaN unless the cell is a number
    is_text: np.ndarray  # neither a number nor a missing value
    rows: np.ndarray  # in the origin
    columns: np.ndarray
    is_transposed: bool = False

    @classmethod
    def of(cls, origin: Origin, numbers: np.ndarray, is_text: np.ndarray) -> Self:
        return cls(origin, numbers, is_text, np.arange(len(numbers)), np.arange(numbers.shape[1]))

    @classmethod
    def of_numbers(cls, source: str, array: np.ndarray) -> Self:
        """From (rows, columns)."""
        return cls.of(Origin(source, array.T), np.asarray(array, float), np.zeros(array.shape, bool))

    @classmethod
    def of_text(cls, source: str, cells: np.ndarray, decimal: str, lines: np.ndarray | None = None) -> Self:
        """From trimmed text (rows, columns)."""
        numbers, is_text = np.empty(cells.shape, order="F"), np.empty(cells.shape, bool, order="F")
        # A header, or a column of labels, should not slow down the numbers beside it.
        views = (
            (cells, numbers, is_text) if cells.shape[1] > 8 * len(cells) else (cells.T, numbers.T, is_text.T)
        )
        for words, values, marks in zip(*views, strict=True):
            for part in slice(0, 2), slice(2, None):
                values[part], marks[part] = convert(words[part], decimal)
        return cls.of(Origin(source, cells.T, lines, is_spelled=True), numbers, is_text)

    @classmethod
    def of_columns(cls, source: str, columns: Sequence[np.ndarray], decimal: str | None = None) -> Self:
        """From typed columns, each (rows,). Durations become seconds, and dates count as text."""
        columns = [c / np.timedelta64(1, "s") if c.dtype.kind == "m" else c for c in columns]
        if any(column.dtype.kind == "c" for column in columns):
            raise ValueError(f"{source} holds complex values, not real numbers")
        typed = {n: typed_numbers(one) for n, one in enumerate(columns) if one.dtype.kind not in "biufM"}
        words = {n: spelled(columns[n][~is_typed]) for n, is_typed in typed.items()}
        decimal = decimal or find_decimal(map(sampled, words.values()), source, None)
        shape = len(columns[0]), len(columns)
        numbers, is_text = np.full(shape, np.nan, order="F"), np.zeros(shape, bool, order="F")
        for index, column in enumerate(columns):
            if index in words:
                rest = ~typed[index]
                numbers[rest, index], is_text[rest, index] = convert(words[index], decimal)
                numbers[~rest, index] = column[~rest].astype(float)
            elif column.dtype.kind == "M":
                is_text[:, index] = ~np.isnat(column)
            else:
                numbers[:, index] = column
        return cls.of(Origin(source, columns), numbers, is_text)

    @property
    def source(self) -> str:
        return self.origin.source

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Self:
        """Rows, or (rows, columns), each by a slice, a list or a mask."""
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        return replace(
            self,
            numbers=self.numbers[rows][:, columns],
            is_text=self.is_text[rows][:, columns],
            rows=self.rows[rows],
            columns=self.columns[columns],
        )

    def transposed(self) -> Self:
        parts = self.numbers.T, self.is_text.T, self.columns, self.rows
        return type(self)(self.origin, *parts, not self.is_transposed)

    @cached_property
    def text(self) -> np.ndarray:
        """The cells as typed (rows, columns); "" past the end of a short row."""
        if self.is_transposed:
            return self.origin.text(self.columns, self.rows).T
        return self.origin.text(self.rows, self.columns)

    def row(self, row: int) -> list[str]:
        return self[[row]].text[0].tolist()

    def typed(self, column: int) -> np.ndarray:
        """A column (rows,) in the type that its source gave it."""
        if self.is_transposed:
            return self[:, [column]].text[:, 0]
        return self.origin.columns[self.columns[column]][self.rows]

    def coded(self, column: int) -> tuple[np.ndarray, np.ndarray] | None:
        """A column as a few cells and each row's place among them, if its source keeps it so."""
        found = (
            None if self.is_transposed else getattr(self.origin.columns[self.columns[column]], "coded", None)
        )
        return found and (found[0], found[1][self.rows])

    def is_blank(self, column: int) -> bool:
        is_filled = self.is_text[:, column].any() or not np.isnan(self.numbers[:, column]).all()
        return not (is_filled or any(self[:, [column]].text[:, 0]))

    def place(self, row: int, column: int) -> str:
        cell = int(self.rows[row]), int(self.columns[column])
        return self.origin.place(*(cell[::-1] if self.is_transposed else cell))

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise for the first cell that `bad` (rows, columns) marks, if there is one."""
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise ValueError(f"{self.place(row, column)}: {self[[row], [column]].text[0, 0]!r:.60} {problem}")

    def values(self) -> np.ndarray:
        """The cells as numbers, with NaN for missing values."""
        on_top = self.is_text[:1].any() and self.origin.lines is not None
        hint = " (--header or --skip-rows passes over lines above the data)" if on_top else ""
        self.refuse(self.is_text, f"is not a number{hint}")
        self.refuse(np.isinf(self.numbers), "is infinite")
        return self.numbers


def sampled(cells: np.ndarray) -> np.ndarray:
    """Enough of a column (rows,), or of columns (columns, rows), to tell how its numbers are written."""
    cells = cells[..., :: 1 + cells.shape[-1] // _SAMPLED_ROWS]
    if cells.ndim == 1:
        return cells
    return cells[:: 1 + cells.size // _SAMPLED_ROWS // _SAMPLED_COLUMNS]
