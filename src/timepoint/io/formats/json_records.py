"""JSON and JSON Lines: lists of numbers, of series or of records, and objects of columns."""

import json
import re
from typing import Any

import numpy as np

from timepoint.inputs.conversion import as_floats
from timepoint.io.file import File
from timepoint.io.formats.arrays import flattened, table_of_array
from timepoint.tables import names
from timepoint.tables.frame_table import cells_once_long, table_of_columns
from timepoint.tables.grid import Grid
from timepoint.tables.table import Table


def read(file: File) -> Table:
    file.check_text(file.text, ",")
    try:
        data = json.loads(file.text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        data = [
            _line(file, number, line) for number, line in enumerate(file.text.split("\n"), 1) if line.strip()
        ]
    return _table(file, data)


def _line(file: File, number: int, line: str) -> Any:
    try:
        return json.loads(line)
    except json.JSONDecodeError as error:
        raise file.damaged("JSON Lines", f"line {number}: {error.msg}") from None


def _table(file: File, data: Any) -> Table:
    if not isinstance(data, dict | list) or not data:
        raise ValueError(f"{file.source} holds no series")
    if isinstance(data, dict):
        return _from_object(file, data)
    if all(isinstance(item, dict) for item in data):
        return _from_records(file, data)
    if not all(isinstance(item, list) for item in data):
        return Table(Grid.of_columns(file.source, [_column(data)]))
    if any(isinstance(cell, list) for cell in data[0]):
        members = [np.atleast_2d(as_floats(item, file.source)) for item in data]
        return Table.of_series(file.source, [one.T if one.shape[1] == 1 else one for one in members])
    if len(set(map(len, data))) > 1:
        return Table.of_series(file.source, [as_floats(item, file.source)[None] for item in data])
    if any(isinstance(cell, str) for cell in data[0]):
        return Table(Grid.of_columns(file.source, list(map(_column, zip(*data, strict=True)))), kind="page")
    if len(data) > 2 and len(data[0]) == 2:  # pairs of a time and a value
        return Table(Grid.of_numbers(file.source, as_floats(data, file.source)))
    return table_of_array(file.source, as_floats(data, file.source))


def _from_object(file: File, data: dict[str, Any]) -> Table:
    if {"columns", "data"} <= data.keys():  # pandas' orient="split"
        columns = list(zip(map(str, data["columns"]), zip(*data["data"], strict=True), strict=True))
        return _from_pairs(file, [("", data["index"]), *columns] if "index" in data else columns)
    if "schema" in data and "data" in data:  # pandas' orient="table"
        return _table(file, data["data"])
    if names.names_samples(list(data)) and not any(isinstance(value, dict | list) for value in data.values()):
        return _from_columns(file, {"": list(data), "value": list(data.values())})
    if all(isinstance(value, dict) for value in data.values()) and not any(map(_lists, data.values())):
        first = next(iter(data.values()))
        if names.names_samples(list(data)) and not names.names_samples(list(first)):  # orient="index"
            return _from_records(file, [{"": key, **record} for key, record in data.items()])
        index = list(dict.fromkeys(key for column in data.values() for key in column))
        return _from_columns(
            file, {"": index, **{n: list(map(column.get, index)) for n, column in data.items()}}
        )
    lists = _lists(data)
    tables = [name for name, items in lists.items() if isinstance(items[0], dict | list)]
    if (
        len(tables) == 1
        and isinstance(lists[tables[0]][0], list)
        and len(set(map(len, lists.values()))) == 1 < len(lists)
    ):
        return _from_columns(file, {("label" if n == "y" else n): items for n, items in lists.items()})
    if tables or not lists or file.options.sheet in lists:
        return _table(file, lists[file.pick(list(lists) if file.options.sheet else tables, "list")])
    short = {name.rpartition(".")[2]: items for name, items in lists.items()}
    return _from_columns(file, short if len(short) == len(lists) else lists)


def _lists(data: dict[str, Any]) -> dict[str, list[Any]]:
    return {name: value for name, value in flattened(data) if isinstance(value, list) and value}


def _from_records(file: File, records: list[dict[str, Any]]) -> Table:
    records = [dict(flattened(record)) for record in records]
    keys = dict.fromkeys(key for record in records for key in record)
    file.check_cells(len(keys) * len(records))
    return _from_columns(file, {key: [record.get(key) for record in records] for key in keys})


def _from_columns(file: File, columns: dict[str, Any]) -> Table:
    return _from_pairs(file, list(columns.items()))


def _from_pairs(file: File, columns: list[tuple[str, Any]]) -> Table:
    """Two columns may have one name."""
    if re.fullmatch(r"[(\[].*,.*[)\]]", str(next(iter(dict(columns).get("", ())), ""))):
        raise ValueError(
            f"{file.source} has an index of several levels, squeezed into one: save it after reset_index()"
        )
    if not columns:
        raise ValueError(f"{file.source} holds no series")
    length = max(len(cells) for _, cells in columns)
    file.check_cells(length * len(columns))
    padded = [_column([*cells, *[None] * (length - len(cells))]) for _, cells in columns]
    file.check_cells(cells_once_long(padded))
    return table_of_columns(file.source, [name for name, _ in columns], padded, decimal=file.options.decimal)


def _column(cells: Any) -> np.ndarray:
    kinds = set(map(type, cells))
    if kinds <= {float, int, type(None)} and kinds != {int, type(None)}:
        return np.array(cells, dtype=None if kinds == {int} else float)
    return np.fromiter(cells, object, len(cells))
