"""Writing CSV that a spreadsheet cannot mistake for formulas."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from timepoint.tables.cells import to_number

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """CSV in which text that starts like a formula gets a leading apostrophe. Numbers stay as they are."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    return text.getvalue()


def unescape(cell: str) -> str:
    """A cell of ours as it was before `csv_text`."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def _is_formula(cell: str) -> bool:
    return cell.startswith(_FORMULA_STARTS) and to_number(cell) is None and to_number(cell, ",") is None
