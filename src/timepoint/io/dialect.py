"""How a text file divides its lines into cells."""

import csv
import io
import re

import numpy as np

from timepoint.tables.cells import GROUPED, TIME_STAMP, to_grouped_number, to_number
from timepoint.tables.names import is_evenly_rising

_SAMPLED_LINES = 200


def parse(lines: list[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    trimmed = (" ".join(line.split()) if delimiter == " " else line.strip(" \xa0") for line in lines)
    return csv.reader(
        io.StringIO("\n".join(trimmed)), delimiter=delimiter, skipinitialspace=True, strict=False
    )


def find_delimiter(lines: list[str], source: str, decimal: str | None) -> str:
    sample = [line[:2000] for line in lines[-_SAMPLED_LINES:]]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in sample if re.search(r"\d", line)]

    def share_understood(delimiter: str) -> float:
        cells = [cell.strip() for row in parse(sample, delimiter) for cell in row]
        known = [
            to_number(cell.replace(",", ".", cell[-1:] != ",")) is not None
            or bool(TIME_STAMP.fullmatch(cell))
            for cell in cells
        ]
        return sum(known) / max(len(known), 1)

    def is_within_cells(mark: str) -> bool:
        """As in the label `4|6`, under a header that only commas divide."""
        widths = {len(row) for row in parse([lines[0][:2000], *sample], ",")}
        if mark in lines[0].strip() or len(widths) > 1 or widths == {1}:
            return False
        return mark in "| " or share_understood(",") > share_understood(mark)  # or those are decimal commas

    for delimiter in "\t;|":
        if sum(delimiter in line.strip() for line in unquoted) > len(unquoted) / 2 and not is_within_cells(
            delimiter
        ):
            return delimiter
    if _is_column_with_thousands(lines, source, decimal):
        return ";"
    if decimal == ",":
        return " "
    if decimal is None and _is_column_with_decimal_commas(lines, source):
        return ";"

    has_spaced_numbers = any(re.search(r"[^\s,]\s+[-+.\d]", line) for line in unquoted)
    is_spaced = has_spaced_numbers and share_understood(" ") > share_understood(",")
    return " " if is_spaced and not is_within_cells(" ") else ","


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
    ways = "--decimal , or --delimiter ,"
    if all(len(match[2]) == 3 for match in pairs):
        ways += " or, if these are thousands separators, --decimal ."
    raise ValueError(f"{source}: {pairs[0][0]!r} may be one number or two columns: give {ways}")


def _is_column_with_thousands(lines: list[str], source: str, decimal: str | None) -> bool:
    """Lines such as `1,234.5` or `1 234,5` are one number or two."""
    header = [line for line in lines[:50] if not re.match(r"\s*[-+\u2212]?\d", line)][-1:]
    cells = [line.strip() for line in lines if re.match(r"\s*[-+\u2212]?\d", line)]
    for mark in decimal or ".,":
        grouped = [match for match in map(GROUPED[mark].fullmatch, cells) if match]
        if not grouped or any(to_grouped_number(cell, mark) is None for cell in cells):
            continue
        separator = grouped[0][1]
        if not (decimal or any(match[3] or match[2] for match in grouped)) and separator in ".,":
            return False  # 1,234 alone could have a decimal comma too
        if (
            separator not in ", "
            or len(grouped) < len(cells)
            or any(f"{separator}0" in cell for cell in cells)
        ):
            return True
        if header and separator not in header[0].strip():
            return True
        leading = np.array([to_number(cell.split(separator)[0]) for cell in cells], dtype=float)
        if (header and separator == ",") or is_evenly_rising(leading):
            return False
        if decimal:
            return True
        raise ValueError(
            f"{source}: {cells[0]!r} may be two columns, or one number with thousands separators: "
            f"give --delimiter {'space' if separator == ' ' else 'comma'}, or --decimal {mark}"
        )
    return False
