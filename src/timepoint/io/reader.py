"""The one reader of users' files: delimited text, `.npy`, `.ts`, the UCR layout and standard input."""

import io
import re
import sys
from pathlib import Path

import numpy as np

from timepoint.io.cells import Grid, decode, read_grid
from timepoint.io.collection import Collection, Hints, series_in_rows, to_collection
from timepoint.io.options import ReadOptions
from timepoint.io.recording import Recording, to_recording, with_time_down
from timepoint.io.table import Table, split_header
from timepoint.io.ts_format import is_ts, read_ts
from timepoint.series import as_floats
from timepoint.storage.atomic import PathLike

_UCR_FILE = re.compile(r"_(TRAIN|TEST)(\.tsv|\.txt)?$")
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".ts")


def read_recording(path: PathLike, options: ReadOptions | None = None) -> Recording:
    """One series, whose channels are the file's columns of values. `-` is standard input."""
    options = options or ReadOptions()
    source, content = _open(path, options)
    if isinstance(content, np.ndarray) and content.ndim == 2:
        content = _grid_of(content, source)
    if isinstance(content, Grid) and not _is_ucr(path, options):
        return to_recording(with_time_down(content, options), options)
    collection = _collection(source, content, options, Hints(is_ucr=_is_ucr(path, options)))
    if len(collection.series) > 1:
        raise ValueError(f"{source} holds {len(collection.series)} series, and this command takes one")
    return Recording(collection.series[0], [f"channel {n + 1}" for n in range(len(collection.series[0]))])


def read_collection(
    path: PathLike,
    options: ReadOptions | None = None,
    *,
    labelled: bool = False,
    training: Collection | None = None,
) -> Collection:
    """Several series. `labelled` requires class labels; `training` helps to tell labels from samples."""
    options = options or ReadOptions()
    source, content = _open(path, options)
    collection = _collection(source, content, options, Hints(labelled, _is_ucr(path, options), training))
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


def _collection(
    source: str, content: np.ndarray | Grid | Collection, options: ReadOptions, hints: Hints
) -> Collection:
    if isinstance(content, Collection):
        return content
    if isinstance(content, Grid):
        return to_collection(split_header(content, options.header), options, hints)
    if content.ndim == 2:
        content = content.T if options.layout == "columns" or content.shape[1] == 1 else content
        may_have_labels = hints.labelled or (hints.training and hints.training.length != content.shape[1])
        if may_have_labels or options.label_column or options.columns:
            return series_in_rows(Table(_grid_of(content, source), None), options, hints)
    return Collection([np.atleast_2d(series) for series in np.atleast_2d(content)])
