"""Excel and ODS. Formulas give their stored results, and macros never run."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from timepoint.io.file import File
from timepoint.tables.cells import find_decimal
from timepoint.tables.grid import Grid, sampled
from timepoint.tables.table import Table

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read(file: File) -> Table:
    if file.content.startswith(b"PK"):
        _check_extent(file)
    book = CalamineWorkbook.from_filelike(file.stream())
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

    def rows_of(name: str) -> list[list[Any]]:
        sheet = book.get_sheet_by_name(name)
        file.check_cells((sheet.total_height + 1) * (sheet.total_width + 1))
        return sheet.to_python(skip_empty_area=False)[file.options.skip_rows :]

    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if file.options.sheet is None:
        rows = _only_sheet(file, visible, rows_of)
    else:
        rows = rows_of(file.pick([sheet.name for sheet in sheets], "sheet"))
    cells = np.array([list(map(_text, row)) for row in rows], dtype=object).reshape(
        len(rows), -1 if rows else 0
    )
    is_filled = cells != ""
    if not is_filled.any():
        raise ValueError(f"{file.source}: its sheet is empty")
    kept = np.flatnonzero(is_filled.any(axis=1))
    words = [
        [cell for cell in column if isinstance(cell, str)] for column in sampled(np.array(rows, object).T)
    ]
    decimal = file.options.decimal or find_decimal(words, file.source, None)
    grid = Grid.of_text(file.source, cells[kept], decimal, kept + file.options.skip_rows + 1)
    if decimal == ",":  # that is for numbers stored as text, and not for real ones
        for row, column in np.argwhere(grid.is_text):
            if isinstance(number := rows[kept[row]][column], float):
                grid.numbers[row, column], grid.is_text[row, column] = number, False
    return Table(grid[:, int(is_filled.any(axis=0).argmax()) :], kind="page")


def _only_sheet(file: File, names: list[str], rows_of: Callable[[str], list[list[Any]]]) -> list[list[Any]]:
    """The one sheet with numbers in it."""
    found = {}
    for name in names:
        rows = rows_of(name)
        if len(names) == 1 or sum(any(type(cell) in (int, float) for cell in row) for row in rows):
            found[name] = rows
    return found[file.pick(list(found), "sheet")]


def _check_extent(file: File) -> None:
    """One stray cell far from the rest would make the library reserve every cell between them."""
    archive = file.archive()
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and (cells := _FILLED_CELL.findall(archive.read(name))):
            letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            file.check_cells(width * max(int(row) for _, row in cells))


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(cell).strip()
