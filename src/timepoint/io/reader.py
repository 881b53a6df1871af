"""The one reader of users' files: delimited text, `.npy`, `.ts`, the UCR layout and standard input."""

import io
import re
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from timepoint.checks import check_choice, check_count
from timepoint.io import layout
from timepoint.io.atomic import PathLike
from timepoint.io.cells import TIME_STAMP, Grid, decode, read_grid
from timepoint.io.layout import Table
from timepoint.io.ts_format import is_ts, read_ts
from timepoint.series import as_floats

_UCR_FILE = re.compile(r"_(TRAIN|TEST)(\.tsv|\.txt)?$")
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".ts")


@dataclass(frozen=True)
class ReadOptions:
    """What to assume about a file, where None means to work it out. Columns go by name or number from 1.

    Args:
        layout: `rows` or `columns`: what one series, or one channel, is.
        columns: The columns (or rows, for one series laid out in rows) that hold values.
        time_column: The time or index column, or `none`.
        label_column: The column of class labels, or `none`.
        header: Whether the file has a header.
        skip_rows: Lines to pass over at the top.
        delimiter: A character, or `comma`, `semicolon`, `tab` or `space`.
        decimal: The decimal mark.
        encoding: The text encoding.
    """

    layout: str | None = None
    columns: list[str] | None = None
    time_column: str | None = None
    label_column: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        check_choice("layout", self.layout or "rows", ("rows", "columns"))
        check_choice("decimal", self.decimal or ".", (".", ","))
        check_count("skip_rows", self.skip_rows, 0)


@dataclass(frozen=True, eq=False)
class Recording:
    """One series from a file."""

    values: np.ndarray  # (channels, length), NaN where missing
    channels: list[str]
    times: list[str] | None = None  # as typed


@dataclass(frozen=True, eq=False)
class Collection:
    """Several series from a file."""

    series: list[np.ndarray]  # each (channels, length), NaN where missing
    labels: list[str] | None = None  # as typed
    names: list[str] | None = None


def read_recording(path: PathLike, options: ReadOptions | None = None) -> Recording:
    """One series, whose channels are the file's columns of values. `-` is standard input."""
    options = options or ReadOptions()
    source, content = _open(path, options)
    if isinstance(content, np.ndarray) and content.ndim == 2:
        content = _grid_of(content, source)
    if isinstance(content, Grid) and not _is_ucr(path, options):
        return _recording(_with_time_down(content, options), options)
    collection = _collection(source, content, _is_ucr(path, options), options, False, None)
    if len(collection.series) > 1:
        raise ValueError(f"{source} holds {len(collection.series)} series, and this command takes one")
    return Recording(collection.series[0], [f"channel {n + 1}" for n in range(len(collection.series[0]))])


def read_collection(
    path: PathLike, options: ReadOptions | None = None, *, labelled: bool = False, length: int | None = None
) -> Collection:
    """Several series. `labelled` requires class labels; `length`, if known, tells labels from samples."""
    options = options or ReadOptions()
    source, content = _open(path, options)
    collection = _collection(source, content, _is_ucr(path, options), options, labelled, length)
    if labelled and collection.labels is None:
        raise ValueError(f"{source} has no class labels: name the --label-column")
    return collection


def read_folder(folder: PathLike, options: ReadOptions | None = None) -> dict[str, list[np.ndarray]]:
    """The series in and below a folder, by data set name. UCR test splits are left out."""
    root = Path(folder).expanduser()
    if not root.exists():
        raise FileNotFoundError(f"the data folder {folder} does not exist")
    found: dict[str, list[np.ndarray]] = {}
    for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
        is_hidden = any(part.startswith(".") for part in path.relative_to(root).parts)
        if path.is_file() and path.suffix.lower() in _SUFFIXES and not is_hidden:
            if path.stem.endswith("_TEST") or path.stem.lower() in ("readme", "license"):
                continue
            name = path.stem.removesuffix("_TRAIN") if path.stem.endswith("_TRAIN") else root.resolve().stem
            found.setdefault(name, []).extend(read_collection(path, options).series)
    if not found:
        raise ValueError(f"the data folder {folder} holds no {', '.join(_SUFFIXES)} files")
    return found


def _is_ucr(path: PathLike, options: ReadOptions) -> bool:
    return options.layout != "columns" and _UCR_FILE.search(str(path)) is not None


def _open(path: PathLike, options: ReadOptions) -> tuple[str, np.ndarray | Grid | Collection]:
    source = "standard input" if path == "-" else str(path)
    content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    if content.startswith(b"\x93NUMPY"):
        try:
            array = np.load(io.BytesIO(content), allow_pickle=False)
        except (ValueError, EOFError, MemoryError) as error:
            raise ValueError(f"{source} is not a whole .npy file of numbers ({error})") from None
        if not 1 <= array.ndim <= 3 or array.size == 0:
            raise ValueError(f"{source} has shape {array.shape}, which is not a series or a collection")
        return source, as_floats(array, source)
    text = decode(content, source, options.encoding)
    if source.lower().endswith(".ts") or ("@" in text and is_ts(text)):
        return source, Collection(*read_ts(text, source))
    return source, read_grid(text, source, options.delimiter, options.decimal, options.skip_rows)


def _grid_of(array: np.ndarray, source: str) -> Grid:
    places = np.indices(array.shape) + 1
    return Grid(source, array.astype(str).astype(object), array, np.zeros(array.shape, bool), *places)


def _with_time_down(grid: Grid, options: ReadOptions) -> Table:
    """One series' table with a row for each sample, whichever way the file has it."""
    first = int(np.isfinite(grid.numbers).any(axis=1).argmax())
    rows, width = grid.text[first:].shape
    in_rows = options.layout == "rows"
    if options.layout is None and width > rows:
        table = layout.split_header(grid, options.header)
        named = (
            options.columns
            or options.time_column
            or (len(table.body.text) > 1 and layout.stamp_columns(table))
        )
        in_rows = table.width > rows and not (named and rows > 2)
    if not in_rows:
        return layout.split_header(grid, options.header)
    if first > 0 and TIME_STAMP.fullmatch(grid.text[first - 1, -1]):
        first -= 1
    table = layout.split_header(grid[first:].transposed(), None)
    channels = table.width - len(_time_columns(table, options))
    if options.layout is None and options.columns is None and channels > 1:
        raise ValueError(
            f"{grid.source} has {rows} long rows, and this command takes one series: give --layout rows "
            "if they are its channels, with --columns to pick among them"
        )
    return table


def _time_columns(table: Table, options: ReadOptions) -> list[int]:
    """The columns that hold no signal. The file's own time stamps, if any, come first."""
    if options.time_column == "none":
        return []
    if options.time_column is not None:
        stamps = [table.column(options.time_column, "--time-column")]
    else:
        stamps = layout.stamp_columns(table)
    chosen = [table.column(name, "--columns") for name in options.columns or []]
    others = [column for column in range(table.width) if column not in stamps]
    try:
        found = stamps + layout.index_columns(table, others)[::-1]
    except ValueError:
        if not chosen and not stamps:
            raise
        found = stamps
    return [column for column in found if column not in chosen]


def _value_columns(table: Table, options: ReadOptions, taken: list[int]) -> list[int]:
    """The columns that `--columns` names, or else all that are not taken and are not notes."""
    if options.columns is not None:
        return [table.column(name, "--columns") for name in options.columns]
    columns = [column for column in range(table.width) if column not in taken]
    notes = [c for c in columns if table.is_text(c) and not re.search(r"\d", "".join(table.body.text[:, c]))]
    if len(notes) == len(columns):
        table.body[:, columns].values()
        raise ValueError(f"{table.source} has no column of values")
    if notes:
        names = ", ".join(map(table.name, notes))
        warnings.warn(f"{table.source}: left out {names:.200}, which holds only text", stacklevel=1)
    return [column for column in columns if column not in notes]


def _recording(table: Table, options: ReadOptions) -> Recording:
    # A row of several cells that are all missing, such as `-,-`, has no place in time: it is a blank row.
    if table.width > 1 and layout.stamp_columns(table):
        table = Table(
            table.body[(table.body.is_text | ~np.isnan(table.body.numbers)).any(axis=1)], table.names
        )
    time = _time_columns(table, options)
    taken = [*time, *(column for column in range(table.width) if not any(table.body.text[:, column]))]
    if options.label_column not in (None, "none"):
        taken.append(table.column(str(options.label_column), "--label-column"))
    columns = _value_columns(table, options, taken)
    if not time and options.time_column is options.columns is None and layout.is_only_time(table):
        raise ValueError(
            f"{table.source} holds times but no values; if they are the signal, give --time-column none"
        )
    values = table.body[:, columns].values().T
    return Recording(
        values, [table.name(column) for column in columns], _times(table, time) if time else None
    )


def _times(table: Table, columns: list[int]) -> list[str]:
    """The time stamps as typed. A date and a clock time in two columns are joined."""
    written = [column for column in columns if table.is_text(column)][:2]
    stamps = table.body[:, written or columns[:1]]
    if not written:
        stamps.values()
    elif TIME_STAMP.fullmatch(stamps.text[len(stamps.text) // 2, 0]):
        undated = np.array([not re.search(r"\d", cell) for cell in stamps.text[:, 0]])
        stamps.refuse(undated[:, None] & stamps.is_text, "is not a time stamp")
    times = [" ".join(row) for row in stamps.text]
    is_iso = re.match(r"\d{4}-\d\d", times[0]) is not None
    if (np.diff(stamps.numbers[:, 0]) < 0).any() or (is_iso and times != sorted(times)):
        warnings.warn(
            f"{table.source}: its times are out of order; rows are used as they stand", stacklevel=1
        )
    return times


def _collection(
    source: str,
    content: np.ndarray | Grid | Collection,
    is_ucr: bool,
    options: ReadOptions,
    labelled: bool,
    length: int | None,
) -> Collection:
    if isinstance(content, Collection):
        return content
    if isinstance(content, np.ndarray):
        if content.ndim == 2 and (options.layout == "columns" or content.shape[1] == 1):
            content = content.T
        if content.ndim == 2 and (labelled or options.label_column or options.columns):
            return _series_in_rows(Table(_grid_of(content, source), None), options, labelled, length)
        return Collection([np.atleast_2d(series) for series in np.atleast_2d(content)])
    table = layout.split_header(content, options.header)
    if options.layout is None:
        by_rows = is_ucr or labelled or length is not None or options.label_column not in (None, "none")
        in_rows = options.time_column in (None, "none") and (
            (by_rows and table.width > 2 and not layout.stamp_columns(table))
            or layout.has_series_in_rows(table)
        )
    else:
        in_rows = options.layout == "rows"
    if in_rows:
        if is_ucr and options.label_column is None and table.names is None:
            return _rows(table, list(range(1, table.width)), 0)
        return _series_in_rows(table, options, labelled, length)
    recording = _recording(table, options)
    names = recording.channels if table.names else None
    return Collection(
        [row[None] for row in recording.values], names if labelled and options.layout else None, names
    )


def _series_in_rows(table: Table, options: ReadOptions, labelled: bool, length: int | None) -> Collection:
    numbers = table.body.numbers
    if table.names is None and options.header is None and len(numbers) > 1 and table.width > 3:
        first = numbers[0]
        if layout.is_evenly_rising(first) and first[0] == 0 and not layout.is_evenly_rising(numbers[1]):
            if len(numbers) > 2:
                raise ValueError(
                    f"{table.source}: line {table.body.lines[0, 0]} counts up evenly, so it may be a header "
                    "or a series: give --header or --no-header"
                )
            table = Table(table.body[1:], None)
    label = None
    if options.label_column not in (None, "none"):
        label = table.column(str(options.label_column), "--label-column")
    taken = layout.row_name_columns(table)
    if options.time_column not in (None, "none"):
        taken.append(table.column(str(options.time_column), "--time-column"))
    others = [column for column in range(table.width) if column not in taken]
    if options.label_column is None:
        label = layout.label_column(table, others, required=labelled, length=length)
    return _rows(table, _value_columns(table, options, taken if label is None else [*taken, label]), label)


def _rows(table: Table, columns: list[int], label: int | None) -> Collection:
    values = table.body[:, columns].values()
    table.body[:, :1].refuse(np.isnan(values).all(axis=1, keepdims=True), "starts a row with no values")
    if label is None:
        return Collection([row[None] for row in values])
    labels = table.body[:, label]
    labels.refuse(labels.text == "", "is an empty class label")
    if labels.text[-1].lower() in ("total", "sum") and labels.text[-1] not in labels.text[:-1]:
        warnings.warn(f"{table.source}: its last row, {labels.text[-1]!r}, is read as a series", stacklevel=1)
    return Collection([row[None] for row in values], labels.text.tolist())
