"""A grid's data rows under their names: titles dropped, and the header found."""

import re
import warnings
from dataclasses import dataclass

import numpy as np

from timepoint.io.cells import TIME_STAMP, Grid

INDEX_NAME = re.compile(r"|#|i|n|no\.?|nr\.?|id|idx|index|sample|step|frame|row|unnamed: 0", re.IGNORECASE)
LABEL_NAME = re.compile(r"(class[ _]?)?labels?|class(es)?|target|category|klasse", re.IGNORECASE)
_MOST_TITLE_ROWS = 50


@dataclass(frozen=True, eq=False)
class Table:
    """A grid's data rows, under their columns' names if it has a header."""

    body: Grid
    names: list[str] | None

    @property
    def source(self) -> str:
        return self.body.source

    @property
    def width(self) -> int:
        return self.body.text.shape[1]

    def column(self, name: str, flag: str) -> int:
        """A column by its header name, its number from 1, or `first` or `last`."""
        if self.names and name in self.names:
            return self.names.index(name)
        number = {"first": 1, "last": self.width}.get(name) or (int(name) if name.isdecimal() else 0)
        if not 1 <= number <= self.width:
            known = f"; its columns are {', '.join(self.names)[:200]}" if self.names else ""
            raise ValueError(f"{flag}: {self.source} has no column {name!r} among its {self.width}{known}")
        return number - 1

    def flagged(self, name: str | None, flag: str) -> list[int]:
        """The column that a flag names; none if the flag is absent or says `none`."""
        return [] if name is None or name == "none" else [self.column(name, flag)]

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or f"column {column + 1}"

    def is_text(self, column: int) -> bool:
        """Whether most of a column's cells are text. A few are bad cells among numbers."""
        return bool(self.body.is_text[:, column].sum() > np.isfinite(self.body.numbers[:, column]).sum())

    def named(self, pattern: re.Pattern[str]) -> list[int]:
        return [column for column, name in enumerate(self.names or []) if pattern.fullmatch(name)]


def split_header(grid: Grid, header: bool | None) -> Table:
    """Drop title rows and empty columns at the right, and take the header if there is one."""
    has_number = np.isfinite(grid.numbers).any(axis=1)
    if not has_number.any():
        grid[-1:].refuse(
            grid.is_text[-1:], "is not a number, and nor is any other cell: check --delimiter and --decimal"
        )
        raise ValueError(f"{grid.source} holds no numbers")
    start = _first_data_row(grid, has_number)
    if header and start == 0:
        start = 1
    if start == len(has_number):
        raise ValueError(f"{grid.source} has no rows below its header")
    width = _filled_width(grid.text[start:])
    names = None
    if header is not False and start > 0:
        above = _filled_width(grid.text[start - 1 : start])
        names = grid.text[start - 1, :width].tolist()
        if above == width - 1 and width > 2 and not header:  # R leaves the row names' column unnamed
            names = ["", *names[:-1]]
        elif above < width and not header:
            names = None
    if header is None and names is None and _is_numbered_header(grid[start:, :width]):
        names, start = grid.text[start, :width].tolist(), start + 1
    return Table(grid[start:, :width], names)


def _filled_width(text: np.ndarray) -> int:
    width = text.shape[1]
    while width > 1 and not any(text[:, width - 1]):
        width -= 1
    return width


def _first_data_row(grid: Grid, has_number: np.ndarray) -> int:
    """The row after the last wordy row near the top, unless rows that look like data come before that."""
    mostly_text = grid.is_text.sum(axis=0) > np.isfinite(grid.numbers).sum(axis=0)
    start = 0
    for row in range(min(_MOST_TITLE_ROWS, len(has_number))):
        # Text where other rows have it too, such as a date beside a missing value, says nothing.
        strays = (grid.is_text[row] & ~mostly_text).any()
        if has_number[row] and not strays:
            break
        is_stamped = TIME_STAMP.fullmatch(grid.text[row, 0]) and not strays
        if not has_number[row] and grid.is_text[row].any() and not is_stamped:
            looks_mistyped = all(
                re.fullmatch(r"[-+]?\.?\d\S*|#\S+[!?]", cell) for cell in grid.text[row] if cell
            )
            if looks_mistyped and not TIME_STAMP.fullmatch(grid.text[row, 0]):
                break
            start = row + 1
    return start


def _is_numbered_header(grid: Grid) -> bool:
    """Whether the first row is a header such as `,0,1,2` or `0,1,2,species`, which pandas writes."""
    if len(grid.text) < 2:
        return False
    named = np.isnan(grid.numbers[0])
    words, numbers = grid.text[0, named], grid.numbers[0, ~named]
    if not len(numbers) or numbers[0] not in (0, 1) or (np.diff(numbers) != 1).any():
        return False
    if not named.any():
        return _is_bare_header(grid)
    if not any(words):
        return bool(named[0] and named.sum() == 1 and numbers[0] == 0)
    if all(LABEL_NAME.fullmatch(word) or INDEX_NAME.fullmatch(word) for word in words):
        return True
    is_unique = (grid.text[1:, named] != words).all()
    return bool(is_unique) and len(numbers) > 3 and not is_evenly_rising(grid.numbers[1, ~named])


def _is_bare_header(grid: Grid) -> bool:
    """`0,1,2` is pandas' header for unnamed columns, and it is also a possible row of data."""
    width, below = grid.text.shape[1], grid.numbers[1:, -1]
    if grid.text[0].tolist() != list(map(str, range(width))) or len(below) < 3:
        return False
    if width > 2 and not is_evenly_rising(grid.numbers[1]) and (grid.numbers[1] % 1).any():
        raise undecided_header(grid)
    if width == 2 and grid.numbers[1, 0] == 0 and is_evenly_rising(grid.numbers[1:, 0]):
        return True
    if abs(below[0] - grid.numbers[0, -1]) > 5 * np.nan_to_num(np.abs(np.diff(below))).max() > 0:
        warnings.warn(
            f"{grid.source}: its first row is read as data; if it is a header, give --header", stacklevel=1
        )
    return False


def undecided_header(grid: Grid) -> ValueError:
    return ValueError(
        f"{grid.source}: line {grid.lines[0, 0]} counts up evenly, so it may be a header or data: "
        "give --header or --no-header"
    )


def is_evenly_rising(values: np.ndarray) -> bool:
    """Whether numbers rise in equal steps, give or take rounding in print."""
    steps = np.diff(values)
    return len(steps) >= 2 and steps.min() > 0 and bool(np.ptp(steps) <= 0.26 * steps.max())
