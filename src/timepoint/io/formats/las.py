"""LAS well logs. lasio reads the header. We read the rows, since it shifts the cells after a missing one."""

import io
import re
import warnings
from dataclasses import replace
from itertools import chain

import lasio
import numpy as np

from timepoint.io.dialect import parse
from timepoint.io.file import File
from timepoint.tables.cells import to_number
from timepoint.tables.grid import Grid
from timepoint.tables.table import Roles, Table

_USUAL_NULL = -999.25  # some logs use it without saying so
_DATA = re.compile(r"^[ \t]*~(A|Log_Data).*\n", re.MULTILINE | re.IGNORECASE)
# Fixed columns leave no space before a wide negative number.
_RUN_ON = re.compile(r"(?<=\.\d)(\d*)-(?=\d+\.)")


def read(file: File) -> Table:
    if not (start := _DATA.search(file.text)):
        raise file.damaged("LAS", "it has no section of data")
    with warnings.catch_warnings(action="ignore"):
        # A stream, because lasio takes a string for a path or an address.
        log = lasio.read(io.StringIO(file.text[: start.end()]), mnemonic_case="preserve", ignore_data=True)
    header = {
        item.original_mnemonic.upper(): str(item.value).upper() for item in chain(log.version, log.well)
    }
    names, units = [curve.original_mnemonic for curve in log.curves], [curve.unit for curve in log.curves]
    if len(names) < 2:
        raise file.damaged("LAS", "it has no curves of data")
    grid = _cells(file, start.end(), len(names), header)
    depths = grid[:, :1].values()[:, 0]
    grid.numbers[:, 1:][np.isin(grid.numbers[:, 1:], [_USUAL_NULL, _number(header, "NULL")])] = np.nan
    step, stop = np.median(np.diff(depths)) if len(depths) > 1 else 0, _number(header, "STOP")
    if step and (stop - depths[-1]) / step > 0.9:
        raise file.damaged(
            "LAS", f"its data end at {depths[-1]:g}, but its STOP is {stop:g}; correct STOP if that is wrong"
        )
    if not (values := [c for c in range(1, len(names)) if np.isfinite(grid.numbers[:, c]).any()]):
        raise ValueError(f"{file.source} has no column of values")
    table = Table(grid, names, units, known=Roles(tuple(values), (0,)))
    return replace(table, body=grid[::-1]) if depths[0] > depths[-1] else table  # logged on the way up


def _number(header: dict[str, str], name: str) -> float:
    found = to_number(header.get(name, "").replace(",", "."))
    return np.nan if found is None else found


def _cells(file: File, start: int, width: int, header: dict[str, str]) -> Grid:
    text = file.text[start:].partition("\n~")[0]
    delimiter = {"COMMA": ",", "TAB": "\t"}.get(header.get("DLM", ""), " ")
    file.check_text(text, delimiter)
    numbered = enumerate(text.split("\n"), file.text.count("\n", 0, start) + 1)
    kept = [(number, line) for number, line in numbered if line.strip() and not line.lstrip().startswith("#")]
    lines = [line for _, line in kept]
    if delimiter == " " and '"' not in text:
        rows = [
            row if len(row := line.split()) == width else _RUN_ON.sub(r"\1 -", line).split() for line in lines
        ]
    else:
        rows = [[cell.strip() for cell in row] for row in parse(lines, delimiter)]
    sizes = np.array(list(map(len, rows)), int)
    before = np.cumsum(sizes) - sizes
    # A wrapped row takes several lines, but starts on a new one, with its depth alone.
    is_wrapped, is_first = header.get("WRAP") == "YES", before % width == 0
    is_wrong = before % width + sizes > width if is_wrapped else sizes != width
    if is_wrapped and len(rows) and sizes[0] == 1:
        is_wrong |= is_first & (sizes != 1)
    if is_wrong.any() or sizes.sum() % width or not len(rows):
        where = f"line {kept[int(is_wrong.argmax())][0]}" if is_wrong.any() else "its last row"
        raise file.damaged("LAS", f"{where} does not have a cell for each of its {width} curves")
    cells = np.array(list(chain(*rows)), object).reshape(-1, width)
    decimal = file.options.decimal or ("," if delimiter != "," and "." not in text else ".")
    return Grid.of_text(
        file.source, cells, decimal, np.array([number for number, _ in kept])[: len(rows)][is_first]
    )
