"""Folders of files: one recording in each, or any series to train on."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from timepoint.checks import readable
from timepoint.io.channels import matched, matched_channels
from timepoint.io.formats import KNOWN, SUFFIXES
from timepoint.io.reader import read_collection, read_recording
from timepoint.storage.atomic import PathLike
from timepoint.tables.cells import to_number
from timepoint.tables.contents import Collection
from timepoint.tables.options import ReadOptions

Say = Callable[[str], None]
_NO_DATA = re.compile(
    r"\..*|~\$.*|__MACOSX|thumbs\.db|desktop\.ini|(read_?me|licen[cs]e)(\..*)?|.*\.md", re.IGNORECASE
)
_SPLITS = {"train", "training", "val", "valid", "validation", "dev", "test", "testing"}


def read_recordings(
    folder: PathLike,
    options: ReadOptions,
    say: Say,
    *,
    labelled: bool = False,
    timed: bool = False,
    is_wanted: Callable[[Path], bool] = lambda path: True,
) -> Collection:
    """Each file as one series, in natural order. The folder's own subfolders give the labels.

    If files of sound differ in their number of channels, all are mixed down.
    """
    root = Path(folder)
    paths = _files(root, say, is_wanted)
    parts = [tuple(map(readable, path.relative_to(root).parts)) for path in paths]
    loose = [path for path, own in zip(paths, parts, strict=True) if len(own) == 1]
    if labelled and loose:
        raise ValueError(f"{loose[0]} has no class: put each class's files in a subfolder of {folder}")
    first = read_recording(paths[0], options)
    series, times, rates, stamps = [], Counter[str](), [], []
    for path in paths:
        recording = first if path is paths[0] else read_recording(path, options)
        if len(recording.channels) != len(first.channels) and not (recording.rate and first.rate):
            raise ValueError(
                f"{path} has {len(recording.channels)} channels ({', '.join(recording.channels):.200}), "
                f"but {paths[0]} has {len(first.channels)}: pick the same ones with --columns"
            )
        strict = options.columns is None
        places = matched_channels(
            first.given_names, recording.given_names, str(paths[0]), str(path), strict=strict
        )
        series.append(np.array(recording.values[places]))  # a copy, so that the file's table can go
        times[recording.axis.source_name if recording.axis else "none"] += 1
        rates.append(recording.rate)
        own = recording.axis.stamps if timed and recording.axis else None
        stamps.append(None if own is None else own.copy())
    is_mixed = len(set(map(len, series))) > 1
    taken = {"time": ", ".join(name if len(times) == 1 else f"{name} in {n}" for name, n in times.items())}
    return Collection(
        [one.mean(axis=0, keepdims=True) for one in series] if is_mixed else series,
        None if loose else [names[0] for names in parts],
        list(map("/".join, parts)),
        None if is_mixed else first.given_names,
        taken=taken if loose else {**taken, "label": "subfolders"},
        rates=rates,
        times=stamps,
        time_name=first.axis.name if first.axis else "time",
    )


def read_folder(folder: PathLike, options: ReadOptions, say: Say) -> dict[str, list[np.ndarray]]:
    """The series in a file, or in and below a folder, by data set name. UCR test splits are left out."""
    found: dict[str, list[np.ndarray]] = {}
    for name, _, collection in _tables(folder, options, say):
        found.setdefault(name, []).extend(collection.series)
    return found


def read_training_recordings(folder: PathLike, options: ReadOptions, say: Say) -> list[np.ndarray]:
    """As `read_folder`, but each file is one series, with all its channels."""
    return read_recordings(Path(folder).expanduser(), options, say, is_wanted=_is_for_training).series


def read_classes(folder: PathLike, options: ReadOptions, say: Say) -> dict[str, Collection]:
    """As `read_folder`, with labels from subfolders or else from tables. Empty if there are none."""
    root, problem = Path(folder).expanduser(), None
    parts = [path.relative_to(root).parts for path in _training_files(root, lambda _: None)]
    in_subfolders = all(len(own) > 1 and "_TRAIN." not in own[-1] for own in parts)
    if in_subfolders and options.label_column is None:
        try:
            if (tops := {own[0].casefold() for own in parts}) <= _SPLITS:
                raise ValueError(f"they are splits ({', '.join(sorted(tops))}): name the one to train on")
            recordings = read_recordings(root, options, say, labelled=True, is_wanted=_is_for_training)
            say(f"{root}: {recordings.summary()}")
            return {root.resolve().stem: recordings}
        except ValueError as error:  # the files may be tables of several series
            problem = error
    tables = list(_tables(root, options, say))
    labelled = next((path for _, path, collection in tables if collection.labels), None)
    if labelled is None:
        if problem is not None:
            warnings.warn(f"the subfolders of {root} cannot be read as classes: {problem}")
        return {}
    found: dict[str, tuple[Path, Collection]] = {}
    spellings: dict[float, str] = {}  # one file's 1 is another's 1.0
    for name, path, collection in tables:
        if not collection.labels:
            raise ValueError(f"{labelled} has class labels, but {path} has none: label both, or move one out")
        own = {label: to_number(label) for label in collection.labels}
        labels = [spellings.get(own[label], label) for label in collection.labels]  # type: ignore[arg-type]
        spellings = {**{n: label for label, n in own.items() if n is not None}, **spellings}
        collection = replace(collection, labels=labels)
        if name in found:
            first_path, first = found[name]
            more, path = matched(first, collection, str(first_path), str(path)), first_path
            collection = replace(
                first, series=first.series + more.series, labels=[*(first.labels or ()), *labels]
            )
        found[name] = path, collection
    return {name: collection for name, (_, collection) in found.items()}


def _tables(folder: PathLike, options: ReadOptions, say: Say) -> Iterator[tuple[str, Path, Collection]]:
    """Each file's data set name, path and series."""
    root = Path(folder).expanduser()
    paths = _training_files(root, say)
    for path in sorted(paths):
        try:
            collection = read_collection(path, options)
        except ValueError as error:
            if path.suffix != ".json" or all(other.suffix == ".json" for other in paths):
                raise
            warnings.warn(f"skipped what seems to be a file of settings: {error}")
            continue
        say(f"{path}: {collection.summary()}")
        stem = Path(path.name.removesuffix(".gz")).stem
        name = stem.removesuffix("_TRAIN") if stem.endswith("_TRAIN") else root.resolve().stem
        yield name, path, collection


def _training_files(root: Path, say: Say) -> list[Path]:
    if not root.exists():
        raise FileNotFoundError(f"the data folder {root} does not exist")
    return _files(root, say, _is_for_training) if root.is_dir() else [root]


def _is_for_training(path: Path) -> bool:
    name = Path(path.name.removesuffix(".gz"))
    return name.suffix.lower() in SUFFIXES and not name.stem.endswith("_TEST")


def _files(root: Path, say: Say, is_wanted: Callable[[Path], bool]) -> list[Path]:
    kept: list[Path] = []
    skipped: list[Path] = []
    for path in _walk(root, frozenset()):
        (skipped if _NO_DATA.fullmatch(path.name) or not is_wanted(path) else kept).append(path)
    if skipped:
        more = f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
        say(f"{root}: skipped {', '.join(path.relative_to(root).as_posix() for path in skipped[:5])}{more}")
    if not kept:
        raise ValueError(f"the folder {root} holds no files of series. These kinds are read: {KNOWN}")
    return kept


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Files in natural order, and hidden folders unopened. Links are followed, but not round a loop."""
    if (own := folder.resolve()) not in above:
        for name in sorted(os.listdir(folder), key=_natural):  # noqa: PTH208
            is_open = (folder / name).is_dir() and not _NO_DATA.fullmatch(name)
            yield from _walk(folder / name, above | {own}) if is_open else [folder / name]


def _natural(name: str) -> tuple[list[str | int], str]:
    """`run2` before `run10`."""
    return [int(part) if n % 2 else part.casefold() for n, part in enumerate(re.split(r"(\d+)", name))], name
