"""Writing CSV that a spreadsheet cannot mistake for formulas."""

import csv
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from timepoint.tables.cells import to_number

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    """CSV in which text that starts like a formula gets a leading apostrophe. Numbers stay as they are."""
    lines: list[str] = []
    # The writer quotes only the characters of its own line ending, and a carriage return needs quotes too.
    writer = csv.writer(SimpleNamespace(write=lines.append), delimiter=delimiter, lineterminator="\r\n")
    writer.writerows([_as_text(cell) for cell in row] for row in rows)
    return "".join(line[:-2] + "\n" for line in lines)


def unescape(cell: str) -> str:
    """A cell of ours as it was before `csv_text`."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def _is_formula(cell: str) -> bool:
    return (
        cell.lstrip(" \n").startswith(_FORMULA_STARTS)
        and to_number(cell) is None
        and to_number(cell, ",") is None
    )
