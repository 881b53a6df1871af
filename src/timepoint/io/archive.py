"""The UCR archive's data sets, and our partition of them into families and roles."""

import csv
import hashlib
import os
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from filelock import FileLock

from timepoint.inputs.validation import collection_values
from timepoint.io.reader import read_collection
from timepoint.series import GapWarning, z_normalize
from timepoint.storage.atomic import PathLike
from timepoint.tables.options import ReadOptions

BUNDLED = ("ACSF1", "ArrowHead", "GunPoint", "ItalyPowerDemand", "OSULeaf", "PickupGestureWiimoteZ")
ROLES = ("finetune", "validation", "test")


@dataclass(frozen=True, eq=False)
class Split:
    series: list[np.ndarray]  # clean, each (channels, length)
    labels: np.ndarray  # (n,) text

    def subset(self, rows: np.ndarray) -> "Split":
        return Split([self.series[row] for row in rows], self.labels[rows])


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    train: Split
    test: Split


class Archive:
    """Finds a set in an archive folder, among aeon's bundled sets, or else by aeon's download.

    Args:
        root: A folder of `<Name>/<Name>_TRAIN.tsv` or `.ts` files. By default, `UCR_ROOT` if it is set.
    """

    def __init__(self, root: PathLike | None = None) -> None:
        root = root or os.environ.get("UCR_ROOT")
        self.root = Path(root).expanduser() if root else None
        if self.root is not None and not self.root.is_dir():
            raise FileNotFoundError(f"the archive folder {root} does not exist")

    def expand(self, names: str | Iterable[str]) -> list[str]:
        """Set names from names, comma-separated names, roles in the partition, `bundled` or `all`."""
        expanded: list[str] = []
        for name in map(str.strip, ",".join([names] if isinstance(names, str) else names).split(",")):
            if name == "bundled":
                expanded += BUNDLED
            elif name in ROLES:
                expanded += [member for member, (_, role) in _partition().items() if role == name]
            elif name == "all":
                if self.root is None:
                    raise ValueError("'all' means every set in an archive folder, and no folder was given")
                expanded += sorted({path.name.rsplit("_", 1)[0] for path in self.root.glob("*/*_TRAIN.ts*")})
            elif name:
                expanded.append(name)
        return list(dict.fromkeys(expanded))

    def load(self, name: str, *, normalize: bool = True) -> Dataset:
        return Dataset(name, *(self.split(name, split, normalize=normalize) for split in ("TRAIN", "TEST")))

    def split(self, name: str, split: str, *, normalize: bool = True) -> Split:
        """A set's `TRAIN` or `TEST` split, with padding trimmed and gaps filled."""
        path = self.path(name, split)
        collection = read_collection(path, ReadOptions(layout="rows"), labelled=True)
        with warnings.catch_warnings(action="ignore", category=GapWarning):  # the archive documents its gaps
            series = collection_values(collection.series, str(path))
        return Split(list(map(z_normalize, series)) if normalize else series, np.array(collection.labels))

    def digest(self, name: str) -> str:
        """Identifies a set's files by their content."""
        content = b"".join(self.path(name, split).read_bytes() for split in ("TRAIN", "TEST"))
        return hashlib.sha256(content).hexdigest()[:12]

    def path(self, name: str, split: str) -> Path:
        folders = [] if self.root is None else [self.root / name, self.root]
        for folder in [*folders, _bundled_folder() / name, _download_folder() / name]:
            for suffix in (".tsv", ".ts"):
                if (path := folder / f"{name}_{split}{suffix}").is_file():
                    return path
        if self.root is not None:
            raise FileNotFoundError(
                f"unknown data set {name}: there is no {name}_{split}.tsv or .ts in {self.root}"
            )
        return _download(name) / f"{name}_{split}.ts"


def family(name: str) -> str:
    """Sets of one family share their source. An unlisted set is its own family."""
    return _partition().get(name, (name, ""))[0]


@cache
def _partition() -> dict[str, tuple[str, str]]:
    with Path(__file__).with_name("partition.csv").open(newline="") as file:
        return {row["name"]: (row["family"], row["role"]) for row in csv.DictReader(file)}


def _bundled_folder() -> Path:
    aeon = find_spec("aeon")  # finding it is much quicker than importing it
    assert aeon is not None and aeon.origin is not None
    return Path(aeon.origin).parent / "datasets" / "data"


def _download_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "timepoint" / "ucr"


def _download(name: str) -> Path:
    from aeon.datasets import load_classification, tsc_datasets

    if name not in {*tsc_datasets.univariate, *tsc_datasets.multivariate, *_partition()}:
        raise FileNotFoundError(
            f"unknown data set {name}: it is not in the UCR archive, and no folder was given"
        )
    target = _download_folder() / name
    target.parent.mkdir(parents=True, exist_ok=True)
    # aeon writes in place, so it gets a scratch folder that is moved only once it is whole.
    with (
        FileLock(target.with_name(f".{name}.lock")),
        tempfile.TemporaryDirectory(dir=target.parent) as scratch,
    ):
        if target.exists():  # another rank fetched it while this one waited
            return target
        try:
            load_classification(name, extract_path=scratch)
            (Path(scratch) / name).rename(target)
        except Exception as error:  # of the network, of the zip file or of the disk
            raise FileNotFoundError(
                f"data set {name} could not be downloaded ({_first_cause(error)}): "
                "set UCR_ROOT to a folder that holds it"
            ) from error
    return target


def _first_cause(error: BaseException) -> str:
    """aeon answers any failure with a complaint about the set's name."""
    while earlier := error.__cause__ or error.__context__:
        error = earlier
    return f"{type(error).__name__}: {error!s:.200}"
