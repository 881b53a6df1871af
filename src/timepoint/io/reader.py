"""The one reader of users' files: any format's table, then its columns' roles, then its series."""

import re
from dataclasses import replace

import numpy as np

from timepoint.io.file import File
from timepoint.io.formats import read_table
from timepoint.io.header import split_header, undecided_header
from timepoint.storage.atomic import PathLike
from timepoint.tables.cells import TIME_STAMP
from timepoint.tables.contents import Collection, Recording, collection_in, recording_in, with_times
from timepoint.tables.names import is_evenly_rising
from timepoint.tables.options import ReadOptions
from timepoint.tables.roles import Hints, roles_in_collection, roles_in_recording
from timepoint.tables.roles.time import stamp_columns, time_columns
from timepoint.tables.table import Table

_UCR_FILE = re.compile(r"_(TRAIN|TEST)(\.tsv|\.txt)?(\.gz)?$")


def read_recording(path: PathLike, options: ReadOptions | None = None) -> Recording:
    """One series, whose channels are the file's columns of values. `-` is standard input."""
    table, options = _open(path, options)
    if table.kind == "page" and _is_ucr(path, options):
        series = _collection(table, options, Hints(is_ucr=True)).series
        table, options = Table.of_series(table.source, series), ReadOptions()
    elif table.kind in ("page", "array"):
        table, options = _with_time_down(table, options), replace(options, layout=None)
    return recording_in(table, roles_in_recording(table, options), options)


def read_collection(
    path: PathLike,
    options: ReadOptions | None = None,
    *,
    labelled: bool = False,
    training: Collection | None = None,
    timed: bool = False,
) -> Collection:
    """Several series. `labelled` requires class labels; `training` helps to tell labels from samples.

    Stamps can be slow to read, so the series get theirs only if `timed`.
    """
    table, options = _open(path, options)
    collection = _collection(table, options, Hints(labelled, _is_ucr(path, options), training), timed=timed)
    if labelled and collection.labels is None:
        raise ValueError(f"{table.source} has no class labels: name the --label-column")
    return collection


def _open(path: PathLike, options: ReadOptions | None) -> tuple[Table, ReadOptions]:
    options = options or ReadOptions()
    table = read_table(File.open(path, options))
    if not len(table):
        raise ValueError(f"{table.source} is empty")
    return table, replace(options, columns=None) if table.kind == "picked" else options


def _is_ucr(path: PathLike, options: ReadOptions) -> bool:
    return options.layout != "columns" and _UCR_FILE.search(str(path)) is not None


def _collection(table: Table, options: ReadOptions, hints: Hints, *, timed: bool = False) -> Collection:
    if table.kind == "upright":
        options = replace(options, layout="columns")
    elif table.kind == "array" and options.layout == "columns" and options.time_column is None:
        table, options = replace(table, body=table.body.transposed()), replace(options, layout="rows")
    is_page = table.kind == "page"
    table = split_header(table.body, options.header) if is_page else table
    roles, times = roles_in_collection(table, options, hints), None
    if is_page and roles.layout == "rows" and _starts_with_times(table, options, hints):
        table, times = table.with_rows(slice(1, None)), table.body.numbers[0]
        roles = roles_in_collection(table, replace(options, layout="rows"), hints)
    collection = collection_in(table, roles, options)
    if timed and times is not None:
        collection = replace(collection, times=[times[list(roles.values)]] * len(collection.series))
    elif timed:
        collection = with_times(collection, table, roles, options)
    if roles.layout == "columns" and hints.labelled and options.layout:
        return replace(collection, labels=collection.names)
    return collection


def _starts_with_times(table: Table, options: ReadOptions, hints: Hints) -> bool:
    """Above series in rows, a first row that rises evenly may give the samples' times or wavelengths."""
    numbers, has_header = table.body.numbers, table.names is not None or options.header is not None
    if has_header or hints.is_ucr or len(table) < 2 or table.width < 5:
        return False
    if not is_evenly_rising(numbers[0]) or is_evenly_rising(numbers[1]):
        return False
    if len(table) > 2 or numbers[0, 0] != 0:
        raise undecided_header(table.body)
    return True


def _with_time_down(page: Table, options: ReadOptions) -> Table:
    """One series' table with a row for each sample, whichever way the file has it."""
    grid = page.body
    first = int(np.isfinite(grid.numbers).any(axis=1).argmax())
    rows, in_rows = len(grid) - first, options.layout == "rows"
    if options.layout is None and page.width > rows:
        table = split_header(grid, bool(first or options.header))
        named = options.columns or options.time_column or (len(table) > 1 and stamp_columns(table))
        in_rows = table.width > rows and not (named and rows > 2)
    if not in_rows:
        return split_header(grid, options.header)
    if first > 0 and TIME_STAMP.fullmatch(grid.row(first - 1)[-1]):
        first -= 1
    table = split_header(grid[first:].transposed(), None)
    channels = table.width - len(time_columns(table, options))
    if options.layout is None and options.columns is None and channels > 1:
        raise ValueError(
            f"{grid.source} has {rows} long rows, and this command takes one series: give --layout rows "
            "if they are its channels, with --columns to pick among them"
        )
    return table
