"""From a page of cells, as text and spreadsheets have, to a table: titles, header, units and totals."""

import re
import warnings

import numpy as np

from timepoint.io.settings_columns import split_settings, with_times_from
from timepoint.tables import names
from timepoint.tables.cells import TIME_STAMP
from timepoint.tables.grid import Grid
from timepoint.tables.names import is_evenly_rising
from timepoint.tables.table import Table

MOST_TITLE_ROWS = 1000
_RECURRENCE_ROWS = 5000
_SPOILT = re.compile(r"#\S+[!?0]|(about|approx\.?|around|ca?\.|[<>~≈≤≥]=?) ?[-+]?\.?\d.*", re.IGNORECASE)
_MISTYPED = re.compile(r"[-+]?\.?\d\S*")
_SYMBOL = r"[pnuµμmcdhkMG]?(s|m|g|V|A|Hz|Pa|Nm?|W|Wh|J|K|T|L|l|S|F|Ω|Ohm|ohm|bar|mol|AU|rad|lx|a)"
_WORD = (
    r"(?i:volts?|amp(ere)?s?|sequence|sec(ond)?s?)|min(ute)?s?|h|hours?|days?|°\w?|deg(ree)?s?\w?"
    r"|%|‰|pp[mb]|[rb]pm|psi|dB\w?|mmHg|ft|API"
)
_FACTOR = rf"({_SYMBOL}|{_WORD}|1(?=/))(\^?-?[123]|[²³])?"
_UNIT = re.compile(
    rf"[(\[].*[)\]]|-+|a\.?u\.?|counts?|UTC|(?i:hh|yyyy|dd)\W.*|{_FACTOR}([/*·. ]{_FACTOR}){{0,2}}"
)
_SUMMARY = re.compile(
    r"((grand )?totals?|sum(me)?|mean|mittelwert|average|avg|median|(min|max)(imum)?|std(ev)?|sd|count):?",
    re.IGNORECASE,
)


def split_header(grid: Grid, header: bool | None) -> Table:
    """Drop titles, settings, totals and empty columns at the right, and take the header if there is one."""
    grid, settings = split_settings(grid)
    table = _split(grid, header)
    return with_times_from(table, settings) if settings else table


def _split(grid: Grid, header: bool | None) -> Table:
    has_number = np.isfinite(grid.numbers).any(axis=1)
    if not has_number.any():
        is_stamp = np.array([[bool(TIME_STAMP.fullmatch(cell)) for cell in grid.row(-1)]])
        problem = (
            "is not a number, and nor is any other cell: check --delimiter and --decimal, or remove any unit"
        )
        grid[-1:].refuse(grid.is_text[-1:] & ~is_stamp, problem)
        raise ValueError(f"{grid.source} holds no numbers")
    start = _first_data_row(grid, has_number) or int(bool(header))
    if start == len(grid):
        raise ValueError(f"{grid.source} has no rows below its header")
    body, width = _without_totals(grid[start:]), len(grid.columns)
    while width > 1 and body.is_blank(width - 1):
        width -= 1
    body = body[:, :width]
    table = (
        Table(body)
        if header is False or start == 0
        else _named(body, grid[max(0, start - 3) : start], header)
    )
    if header is None and table.names is None and _is_numbered_header(body):
        return Table(body[1:], body.row(0))
    return table


def _named(body: Grid, above: Grid, header: bool | None) -> Table:
    """The last row above the data names it. So may the row before: with units or more names under it."""
    rows, width = above.text.tolist(), len(body.columns)

    def filled(row: list[str]) -> int:
        return max((column + 1 for column, cell in enumerate(row) if cell), default=0)

    if len(rows) > 1 and filled(rows[-1]) == 1 < width == filled(
        rows[-2]
    ):  # pandas' row for its index's name
        rows[-2][0] = rows.pop()[0]
    if not header and 1 < (named := filled(rows[-1])) < width and all(rows[-1][1:named]):
        aside = body[:, named:]
        if (aside.is_text | ~np.isnan(aside.numbers)).sum(axis=0).max() <= len(body) / 10:
            warnings.warn(f"{body.source}: left out the few cells to the right of its header")
            body, width = body[:, :named], named
    last = rows[-1][:width]
    upper = rows[-2][:width] if len(rows) > 1 and filled(rows[-2]) <= width else None
    if upper and filled(upper) == width > upper.count("") * 2 and _are_units(last, upper):
        warnings.warn(f"{above.place(len(rows) - 1, 0).rpartition(',')[0]}: left out a row of units")
        return Table(body, upper, [unit.strip("()[]- ") for unit in last])
    if filled(rows[-1]) == width - 1 and width > 2 and not header:  # R leaves the row names' column unnamed
        return Table(body, ["", *last[:-1]])
    if filled(rows[-1]) < width and not header:
        return Table(body)
    if upper is None or filled(upper) < 2:
        return Table(body, last)
    for column in range(1, width):  # a merged cell has its text on the left
        upper[column] = upper[column] or upper[column - 1]
    return Table(
        body, last, full_names=["/".join(filter(None, pair)) for pair in zip(upper, last, strict=True)]
    )


def _are_units(row: list[str], upper: list[str]) -> bool:
    cells = list(filter(None, row))
    if len(row) == 1 and len(upper[0].split()) > 2:  # a title
        return False
    if any(map(names.SURELY_TIME.fullmatch, cells)):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def _without_totals(body: Grid) -> Grid:
    """A last row named as a total, unless other rows have that word too: then it is a class."""
    while len(body) > 2:
        last = body.row(-1)
        column = int(body.is_text[-1].argmax())
        if not _SUMMARY.fullmatch(last[column]) or last[column] in body[-_RECURRENCE_ROWS:-1, [column]].text:
            break
        warnings.warn(f"{body.source}: left out its last row, {last[column]!r}")
        body = body[:-1]
    return body


def _first_data_row(grid: Grid, has_number: np.ndarray) -> int:
    """The row after the last wordy row near the top, unless rows that look like data come before that."""

    def mostly_text(part: Grid) -> np.ndarray:
        return part.is_text.sum(axis=0) - np.isfinite(part.numbers).sum(axis=0)

    # Settings above a table may outnumber its rows, so the last rows have a say too.
    is_wordy = (mostly_text(grid) > 0) & (mostly_text(grid[-8:]) >= 0)
    start = 0
    for row in range(min(MOST_TITLE_ROWS, len(grid))):
        # Text where other rows have it too, such as a date beside a missing value, says nothing.
        has_strays = (grid.is_text[row] & ~is_wordy).any()
        if has_number[row] and not has_strays:
            break
        if not has_number[row] and grid.is_text[row].any():
            if _is_spoilt_data(grid, row, is_wordy, is_under_header=start == row > 0):
                break
            start = row + 1
    return start


def _is_spoilt_data(grid: Grid, row: int, is_wordy: np.ndarray, is_under_header: bool) -> bool:
    """Whether a row with no number in it is data all the same."""
    cells = np.array(grid.row(row), object)
    strays = cells[grid.is_text[row] & ~is_wordy].tolist()
    is_stamped = any(TIME_STAMP.fullmatch(cell) for cell in cells[is_wordy])
    if is_stamped and (not strays or is_under_header) and len(set(filter(None, cells))) >= is_wordy.sum():
        below = grid[row + 1 : row + 2]
        if not strays or np.isfinite(below.numbers).any():
            return True
    if strays and all(map(_SPOILT.fullmatch, strays)):
        return True
    if all(_MISTYPED.fullmatch(cell) for cell in cells if cell) and not any(map(TIME_STAMP.fullmatch, cells)):
        return not is_under_header or not all(_UNIT.fullmatch(cell) for cell in cells if cell)
    if is_under_header and strays and all(map(_UNIT.fullmatch, strays)):  # even if `-` recurs below
        return False
    if not (is_under_header or not strays) or not is_wordy.any() or not all(cells[is_wordy]):
        return False
    return bool((grid[row + 1 : row + _RECURRENCE_ROWS, is_wordy].text == cells[is_wordy]).any())


def _is_numbered_header(grid: Grid) -> bool:
    """Whether the first row is a header such as `,0,1,2` or `0,1,2,species`, which pandas writes."""
    if len(grid) < 2:
        return False
    named = np.isnan(grid.numbers[0])
    words, numbers = np.array(grid.row(0), object)[named], grid.numbers[0, ~named]
    if not len(numbers) or numbers[0] not in (0, 1) or (np.diff(numbers) != 1).any():
        return _is_header_of_places(grid, named, words.tolist(), numbers)
    if not named.any():
        return _is_bare_header(grid)
    if not any(words):
        return bool(named[0] and named.sum() == 1 and numbers[0] == 0)
    if all(names.LABEL.fullmatch(word) or names.INDEX.fullmatch(word) for word in words):
        return True
    is_unique = (grid[1:, named].text != words).all()
    return bool(is_unique) and len(numbers) > 3 and not is_evenly_rising(grid.numbers[1, ~named])


def _is_header_of_places(grid: Grid, named: np.ndarray, words: list[str], numbers: np.ndarray) -> bool:
    """Such as `class,400,402,…` or `country,1970,1971,…`: a word that no other row has, then a scale."""
    if (
        len(numbers) < 3
        or not words
        or (grid[1:_RECURRENCE_ROWS, named].text == np.array(words, object)).any()
    ):
        return False
    if all(
        any(p.fullmatch(word) for p in (names.LABEL, names.ID, names.SURELY_TIME, names.AXIS))
        for word in words
    ):
        return True
    is_ordered = [(np.diff(row) > 0).all() or (np.diff(row) < 0).all() for row in grid.numbers[:3, ~named]]
    if len(numbers) < 5 or not is_ordered[0] or not named[0]:
        return False
    if not any(is_ordered[1:]):
        return True
    if is_evenly_rising(numbers) and not is_evenly_rising(grid.numbers[1, ~named]):
        raise undecided_header(grid)
    return False


def _is_bare_header(grid: Grid) -> bool:
    """`0,1,2` is pandas' header for unnamed columns, and it is also a possible row of data."""
    width, below = len(grid.columns), grid.numbers[1:, -1]
    if grid.row(0) != list(map(str, range(width))) or len(below) < 3:
        return False
    if width > 2 and not is_evenly_rising(grid.numbers[1]) and (grid.numbers[1] % 1).any():
        raise undecided_header(grid)
    if width == 2 and grid.numbers[1, 0] == 0 and is_evenly_rising(grid.numbers[1:, 0]):
        return True
    if abs(below[0] - grid.numbers[0, -1]) > 5 * np.nan_to_num(np.abs(np.diff(below))).max() > 0:
        warnings.warn(f"{grid.source}: its first row is read as data; if it is a header, give --header")
    return False


def undecided_header(grid: Grid) -> ValueError:
    return ValueError(
        f"{grid.place(0, 0).rpartition(',')[0]} counts up evenly, so it may be a header or data: "
        "give --header or --no-header"
    )
