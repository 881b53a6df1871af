"""What the parts of a grid mean: titles, the header, time stamps, labels, and which way time runs."""

import re
from dataclasses import dataclass

import numpy as np

from timepoint.io.cells import TIME_STAMP, Grid

_TIME_NAME = re.compile(
    r"(.*[\W_])?(time|times|timestamp|timestep|date|datetime|zeit|datum|temps|tiempo|fecha)([\W_].*)?"
    r"|(t|ts|ms|secs?|seconds?|minutes?|hours?|days?|years?|elapsed|epoch)(\s*[(\[].*|_(s|ms|sec))?",
    re.IGNORECASE,
)
_INDEX_NAME = re.compile(r"|#|i|n|no\.?|nr\.?|id|idx|index|sample|step|frame|row|unnamed: 0", re.IGNORECASE)
_LABEL_NAME = re.compile(r"(class[ _]?)?labels?|class(es)?|target|category|klasse", re.IGNORECASE)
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
    if header is None and names is None and _counts_columns(grid[start:, :width]):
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


def _counts_columns(grid: Grid) -> bool:
    """Whether the first row is a header such as `,0,1,2` or `label,1,2,3`."""
    if len(grid.text) < 2:
        return False
    named = np.isnan(grid.numbers[0])
    words = grid.text[0, named]
    if not named.any() or not all(
        _LABEL_NAME.fullmatch(word) or _INDEX_NAME.fullmatch(word) for word in words
    ):
        return False
    numbers = grid.numbers[0, ~named]
    is_count = len(numbers) > 0 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
    return is_count and (any(words) or (named[0] and named.sum() == 1 and numbers[0] == 0))


def is_evenly_rising(values: np.ndarray) -> bool:
    """Whether numbers rise in equal steps, give or take rounding in print."""
    steps = np.diff(values)
    return len(steps) >= 2 and steps.min() > 0 and bool(np.ptp(steps) <= 0.26 * steps.max())


def _is_rising(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    return len(steps) >= 3 and steps.min() >= 0 and (steps > 0).mean() > 0.5


def stamp_columns(table: Table) -> list[int]:
    """Columns that are time beyond doubt: dates and clock times, or numbers under a name for time."""
    dated = [
        column
        for column in range(table.width)
        if table.is_text(column)
        and np.mean([bool(TIME_STAMP.fullmatch(cell)) for cell in table.body.text[:50, column]]) > 0.5
    ]
    named = table.named(_TIME_NAME)
    # "reaction time" may well be a signal. A name counts alone only if it is the first such, and leaves one.
    trusted = [c for c in named if _is_rising(table.body.numbers[:, c]) or table.is_text(c)] or named[:1]
    return dated or (trusted if len(named) <= 2 and len(trusted) < table.width else [])


def is_only_time(table: Table) -> bool:
    return table.width == 1 and bool(table.named(_TIME_NAME)) and _is_rising(table.body.numbers[:, 0])


def index_columns(table: Table, others: list[int]) -> list[int]:
    """Those of the other columns that count rows or seconds, found by their values. One is always left."""
    numbers = table.body.numbers
    named = table.named(_INDEX_NAME)
    if table.names is None:
        suspects = others if len(others) == 2 else others[:2]
    else:
        suspects = [c for c in others if c in named or (c == 0 and not stamp_columns(table))]
    found = [
        c for c in suspects if is_evenly_rising(numbers[:, c]) or (c in named and _is_rising(numbers[:, c]))
    ]
    if not found and len(others) > 1 and others[0] == 0 and 0 in suspects and _is_rising(numbers[:, 0]):
        if table.names is not None or len(numbers) < 8 or any(_is_rising(numbers[:, c]) for c in others[1:]):
            raise ValueError(
                f"{table.source}: {table.name(0)} only rises, so it may be time or a signal: "
                "give --time-column 1 or --time-column none"
            )
        found = [0]
    return found[: len(others) - 1]


def row_name_columns(table: Table) -> list[int]:
    """The first column, if its header marks it as numbering or naming the rows."""
    return [0] if 0 in table.named(_INDEX_NAME) and table.width > 1 else []


def label_column(table: Table, others: list[int], *, required: bool, length: int | None) -> int | None:
    """The column of class labels, for series in rows. `length` is the series' length, if it is known."""
    if named := table.named(_LABEL_NAME):
        return named[0]
    ends = list(dict.fromkeys([others[0], others[-1]]))
    wordy = [column for column in others if table.is_text(column)]
    if len(wordy) > 1:
        raise ValueError(f"{table.source} has several columns of text: name the --label-column")
    if wordy:
        return wordy[0]
    if length == len(others):
        return None
    required = required or length == len(others) - 1
    numbers = table.body.numbers
    whole = (np.isnan(numbers) | (numbers == np.round(numbers))).all(axis=0)
    complete = (np.isfinite(numbers) | table.body.is_text).all(axis=0)
    candidates = [column for column in ends if whole[column] and complete[column]]
    varied = [column for column in candidates if len(set(table.body.text[:, column])) > 1]
    stands_out = not whole[others].all()
    if required and len(varied or candidates) == 2 and not stands_out:  # whole numbers throughout
        varied = [
            min(candidates, key=lambda column: (column not in varied, len(set(table.body.text[:, column]))))
        ]
    if (required or stands_out) and len(varied) == 1:
        return varied[0]
    if required and candidates and not varied:
        return candidates[0]
    if required:
        raise ValueError(f"{table.source}: no one column stands out as class labels: name the --label-column")
    first = numbers[:, others[0]]
    repeats = 2 * len(set(first)) <= len(first) and len(set(first)) < len(
        set(numbers[:, others[len(others) // 2]])
    )
    if others[0] in candidates and len(first) > 1 and first.any() and (stands_out or repeats):
        raise ValueError(
            f"{table.source}: {table.name(others[0])} may be class labels or samples: "
            f"give --label-column {others[0] + 1} or --label-column none"
        )
    return None


def has_series_in_rows(table: Table) -> bool:
    """Which way time runs in a file of several series."""
    numbers = table.body.numbers
    if table.named(_LABEL_NAME):
        return True
    if table.width == 1 or stamp_columns(table):
        return False
    if len(numbers) == 1 or table.is_text(0) or table.is_text(table.width - 1):
        return True
    counted = is_evenly_rising(numbers[:, 0])
    if counted and (table.width == 2 or numbers[1, 0] - numbers[0, 0] != 1):
        return False
    values = numbers[:, 1:] if table.width > 2 else numbers
    is_wide = table.width > len(numbers)
    # A series is smooth along time: neighbouring samples differ less than neighbouring series do.
    along_rows, along_columns = _roughness(values), _roughness(values.T)
    if along_rows < along_columns / 2 and table.width > 4:
        return True
    if along_columns < along_rows / 2:
        if not is_wide:
            return False
    elif is_wide:
        return True
    if table.width > 2 * len(numbers) and along_rows < 1:
        return True
    raise ValueError(
        f"{table.source}: its {len(numbers)} rows or its {table.width} columns may be the series: "
        "give --layout rows or --layout columns"
    )


def _roughness(values: np.ndarray) -> float:
    """The mean step along rows, as a share of the mean deviation within a row: about 1.4 for noise."""
    present = np.isfinite(values)
    means = np.where(present, values, 0).sum(axis=1, keepdims=True) / np.maximum(
        present.sum(axis=1, keepdims=True), 1
    )
    steps, deviations = np.abs(np.diff(values, axis=1)), np.abs(values - means)[present]
    steps = steps[np.isfinite(steps)]
    return float(steps.mean() / deviations.mean()) if steps.size and deviations.any() else 1.4
