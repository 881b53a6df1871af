"""Pairs of different recordings, with marks that are known to belong together."""

import hashlib
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from timepoint.evaluation.known_warps import Warper, errors
from timepoint.inputs.conversion import as_floats
from timepoint.inputs.validation import validate
from timepoint.matching.raw import DTW
from timepoint.series import z_normalize
from timepoint.storage.atomic import PathLike

MARKS = "marks"  # the condition of such results
TUNED_DTW = "dtw-tuned"
_PENALTIES = (0, 0.2, 1, 3)  # for each channel


class Pair(NamedTuple):
    """Position `ix[k]` of x belongs at position `iy[k]` of y."""

    x: np.ndarray  # (channels, n)
    y: np.ndarray  # (channels, m)
    ix: np.ndarray  # (marks,)
    iy: np.ndarray

    def errors(self, warp: np.ndarray) -> np.ndarray:
        return errors(warp, self.ix, self.iy)

    def is_placed(self, warp: np.ndarray) -> bool:
        """Whether the median error is under 2% of y's length, plus one sample. A mark left out is wrong."""
        found = np.nan_to_num(np.abs(np.interp(self.ix, np.arange(len(warp)), warp) - self.iy), nan=np.inf)
        return len(found) > 0 and bool(np.median(found) < 0.02 * self.y.shape[1] + 1)

    def part(self, rows: slice, columns: slice) -> "Pair":
        """With the marks that lie in both parts. The slices have a start and a stop."""
        ix, iy, x, y = self.ix - rows.start, self.iy - columns.start, self.x[:, rows], self.y[:, columns]
        kept = (ix >= 0) & (ix <= x.shape[1] - 1) & (iy >= 0) & (iy <= y.shape[1] - 1)
        return Pair(x, y, ix[kept], iy[kept])


class PairFolder:
    """`.npz` files of pairs. Each folder that holds some is a field."""

    def __init__(self, root: PathLike) -> None:
        folder = Path(root).expanduser()
        if not folder.is_dir():
            raise FileNotFoundError(f"the folder of pairs {root} does not exist")
        self.files: dict[str, list[Path]] = {}
        for path in sorted(folder.rglob("*.npz")):
            if not any(part.startswith(".") for part in path.relative_to(folder).parts):
                name = "/".join(path.relative_to(folder).parts[:-1]) or folder.resolve().name
                self.files.setdefault(name, []).append(path)
        if not self.files:
            raise ValueError(f"the folder of pairs {root} holds no .npz files")

    def digest(self, field: str) -> str:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self.files[field])).hexdigest()[:12]

    def load(self, field: str, *, normalize: bool = True) -> list[Pair]:
        pairs = [_read_pair(path) for path in self.files[field]]
        return [p._replace(x=z_normalize(p.x), y=z_normalize(p.y)) for p in pairs] if normalize else pairs


def mean_error(warper: Warper, pairs: list[Pair]) -> float:
    """The mean, over the pairs, of the mean error at their marks."""
    return float(np.mean([pair.errors(warper(pair.x, pair.y)).mean() for pair in pairs]))


def tuned_dtw_error(pairs: list[Pair]) -> float:
    """DTW on z-normalised series, with the penalty that is best for these very pairs."""

    def warper(penalty: float) -> Warper:
        return lambda x, y: DTW(penalty=penalty * len(x)).align(z_normalize(x), z_normalize(y)).warp

    return min(mean_error(warper(penalty), pairs) for penalty in _PENALTIES)


def _read_pair(path: Path) -> Pair:
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: file[name] for name in Pair._fields if name in file}
    except (ValueError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
        raise ValueError(f"{path} is not a whole .npz file of numbers") from None
    if missing := [name for name in Pair._fields if name not in arrays]:
        raise ValueError(f"{path} lacks {', '.join(missing)}: a pair holds x, y, ix and iy")
    return checked_pair(arrays, str(path))


def checked_pair(arrays: Mapping[str, Any], path: str) -> Pair:
    """From a pair's four arrays by name. `path` says in an error which pair it is."""
    x, y = (one.values for one in validate({f"{name} of {path}": arrays[name] for name in "xy"}))
    ix, iy = (np.atleast_1d(as_floats(arrays[name], f"{name} of {path}")) for name in ("ix", "iy"))
    if ix.ndim != 1 or ix.shape != iy.shape or not len(ix):
        raise ValueError(
            f"{path}: ix and iy must list the same marks, but have shapes {ix.shape} and {iy.shape}"
        )
    for name, marks, series in ("ix", ix, x), ("iy", iy, y):
        if not ((marks >= -1) & (marks <= series.shape[1])).all():
            raise ValueError(f"{path}: {name} must be positions from 0 to {series.shape[1] - 1}")
    return Pair(x, y, ix, iy)
