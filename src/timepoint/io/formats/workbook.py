"""Excel and ODS. Formulas give their stored results, and macros never run."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from timepoint.io.file import File
from timepoint.io.formats.workbook_check import check_workbook
from timepoint.tables.cells import find_decimal, typed_numbers
from timepoint.tables.grid import Grid, sampled
from timepoint.tables.table import Table

_DAY_ZERO = datetime.datetime(1899, 12, 31)  # of a workbook's dates


def read(file: File) -> Table:
    check_workbook(file)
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
    typed = np.array(rows, object).reshape(len(rows), -1 if rows else 0)
    for column in typed.T:
        _mend_hours(column)
    cells = np.array([list(map(_text, row)) for row in typed.tolist()], dtype=object).reshape(typed.shape)
    is_filled = cells != ""
    if not is_filled.any():
        raise ValueError(f"{file.source}: its sheet is empty")
    kept = np.flatnonzero(is_filled.any(axis=1))
    typed, cells = typed[kept], cells[kept]
    is_number = typed_numbers(typed)
    words = [column[~own] for column, own in zip(sampled(cells.T), sampled(is_number.T), strict=True)]
    decimal = file.options.decimal or find_decimal(words, file.source, None)
    grid = Grid.of_text(file.source, cells, decimal, kept + file.options.skip_rows + 1)
    grid.numbers[is_number], grid.is_text[is_number] = typed[is_number].astype(float), False
    return Table(grid[:, int(is_filled.any(axis=0).argmax()) :], kind="page")


def _only_sheet(file: File, names: list[str], rows_of: Callable[[str], list[list[Any]]]) -> list[list[Any]]:
    """The one sheet with numbers in it."""
    found = {}
    for name in names:
        rows = rows_of(name)
        if len(names) == 1 or sum(any(type(cell) in (int, float) for cell in row) for row in rows):
            found[name] = rows
    return found[file.pick(list(found), "sheet")]


def _mend_hours(cells: np.ndarray) -> None:
    """A time past 24 hours is given as a date in January 1900, and a duration as such."""
    kinds = set(map(type, cells.tolist()))
    for row, cell in enumerate(cells if datetime.time in kinds else ()):
        if isinstance(cell, datetime.date) and cell.year <= 1900:
            cell = datetime.datetime.fromisoformat(cell.isoformat()) - _DAY_ZERO
        if isinstance(cell, datetime.timedelta):
            minutes, seconds = divmod(cell.total_seconds(), 60)
            cells[row] = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    if datetime.timedelta in kinds:
        cells[:] = [cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell for cell in cells]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(cell).strip()
