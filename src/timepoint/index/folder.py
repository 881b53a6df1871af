"""An index's files. They only grow, and the manifest, replaced last, says how much of each counts."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from filelock import FileLock

from timepoint.index.inverted_file import InvertedFile
from timepoint.storage.atomic import remove_partial_files, write_atomically
from timepoint.storage.container import Format

INDEX_FORMAT = Format("index", 2)
MANIFEST, WEIGHTS, _LOCK = "index.json", "weights.safetensors", ".lock"
# Little-endian throughout. A row of ENDS says where a series ends in SERIES, and its note in NOTES, in bytes.
SERIES, NOTES, ENDS, KEYS = "series.f64", "notes.jsonl", "ends.i64", "keys.f16"


@dataclass(frozen=True)
class Manifest:
    fingerprint: str  # of the weights
    count: int = 0
    channels: int = 0
    channel_names: list[str] | None = None
    key_size: int = 0
    sketch_size: int = 0
    fitted: int = 0  # the count when the projection was fitted, which names its files; 0 if there is none
    series_bytes: int = 0
    note_bytes: int = 0
    lists: int = 0  # of the inverted file, fitted with the projection; 0 if there is none, as in version 1

    @property
    def sketches(self) -> str:
        return f"sketches-{self.fitted}.f32"

    @property
    def projection(self) -> str:
        return f"projection-{self.fitted}.f32"

    @property
    def centroids(self) -> str:
        return f"centroids-{self.fitted}.f32"

    @property
    def assignments(self) -> str:
        return f"assignments-{self.fitted}.u16"

    def sizes(self) -> dict[str, int]:
        """The bytes that count in each file."""
        sizes = {SERIES: self.series_bytes, NOTES: self.note_bytes, ENDS: 16 * self.count}
        sizes[KEYS] = 2 * self.key_size * self.count
        if self.fitted:
            sizes[self.sketches] = 4 * self.sketch_size * self.count
            sizes[self.projection] = 4 * self.sketch_size * self.key_size
        if self.lists:
            sizes[self.centroids], sizes[self.assignments] = 4 * self.sketch_size * self.lists, 2 * self.count
        return sizes


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def is_index(self) -> bool:
        """False if it may become one. A folder with other content may not."""
        if self.path.is_file():
            raise ValueError(f"{self.path} is a file, and an index is a folder")
        names = [file.name for file in self.path.glob("[!.]*")]
        if MANIFEST not in names and set(names) - {WEIGHTS}:
            raise ValueError(f"{self.path} holds other files and no {MANIFEST}: name a new or empty folder")
        return MANIFEST in names

    def was_locked(self) -> bool:
        """Whether a writer has been here. Windows deletes the lock's file, so False proves nothing."""
        return (self.path / _LOCK).exists()

    def manifest(self) -> Manifest:
        with INDEX_FORMAT.opening(self.path / MANIFEST):
            stored = json.loads((self.path / MANIFEST).read_bytes())
            INDEX_FORMAT.check(stored)
            manifest = Manifest(
                **{key: value for key, value in stored.items() if key not in INDEX_FORMAT.header()}
            )
            if not all(isinstance(size, int) and size >= 0 for size in manifest.sizes().values()):
                raise ValueError("its counts are damaged")
            return manifest

    def commit(self, manifest: Manifest) -> None:
        write_atomically(
            self.path / MANIFEST, json.dumps(INDEX_FORMAT.header(**asdict(manifest)), indent=1) + "\n"
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One writer at a time; the next waits. The system frees the lock of a killed one."""
        self.path.mkdir(parents=True, exist_ok=True)
        with FileLock(self.path / _LOCK):
            yield

    @contextmanager
    def appending(self, sizes: Mapping[str, int]) -> Iterator[dict[str, BinaryIO]]:
        """Files open where their counted part ends. They are on disk when the block ends."""
        with ExitStack() as stack:
            files: dict[str, BinaryIO] = {}
            for name, size in sizes.items():
                (self.path / name).touch()
                files[name] = stack.enter_context((self.path / name).open("r+b"))
                files[name].seek(size)
            yield files
            for file in files.values():
                file.flush()
                os.fsync(file.fileno())

    def tidy(self) -> None:
        """Give back the space of what does not count. Windows refuses while a reader has it open."""
        sizes = self.manifest().sizes()
        remove_partial_files(self.path)
        for pattern in "sketches-*.f32", "projection-*.f32", "centroids-*.f32", "assignments-*.u16":
            sizes = {file.name: -1 for file in self.path.glob(pattern)} | sizes
        for name, size in sizes.items():
            with suppress(OSError):
                if size < 0:
                    (self.path / name).unlink()
                elif (self.path / name).stat().st_size > size:
                    os.truncate(self.path / name, size)


class IndexState:
    """The index as one manifest has it. Later additions do not change it."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.manifest, self._folder = manifest, folder
        for name, size in manifest.sizes().items():
            if size and (folder / name).stat().st_size < size:
                raise ValueError(f"the index {folder} is damaged: {name} is cut short")
        self._ends = self._mapped(ENDS, "<i8", manifest.count, 2)
        rows = (manifest.count, manifest.key_size) if manifest.fitted else (0, 0)
        self.sketches = self._mapped(manifest.sketches, "<f4", rows[0], manifest.sketch_size)
        self.projection = self._mapped(manifest.projection, "<f4", rows[1], manifest.sketch_size)
        self.centroids = self._mapped(manifest.centroids, "<f4", manifest.lists, manifest.sketch_size)
        assignments = self._mapped(manifest.assignments, "<u2", manifest.count if manifest.lists else 0)
        self.inverted_file = InvertedFile(self.sketches, self.centroids, assignments)

    def series(self, positions: np.ndarray) -> list[np.ndarray]:
        """Each (channels, length)."""
        parts = self._read(SERIES, self._spans(positions, 0, 8 * self.manifest.channels))
        found = [np.frombuffer(part, "<f8").reshape(self.manifest.channels, -1) for part in parts]
        if not np.isfinite(np.hstack(found)).all():
            raise ValueError(
                f"the index {self._folder} is damaged: {SERIES} holds values that are not finite"
            )
        return found

    def notes(self, positions: np.ndarray) -> list[dict[str, Any]]:
        return [json.loads(part or "{}") for part in self._read(NOTES, self._spans(positions, 1, 0))]

    def keys(self, positions: np.ndarray) -> np.ndarray:
        """(positions, key size) in float16."""
        size = 2 * self.manifest.key_size
        parts = self._read(KEYS, ((position * size, size) for position in positions.tolist()))
        return np.frombuffer(b"".join(parts), "<f2").reshape(len(positions), -1)

    def _spans(self, positions: np.ndarray, column: int, unit: int) -> Iterable[tuple[int, int]]:
        starts = np.where(positions > 0, self._ends[positions - 1, column], 0)
        sizes, total = self._ends[positions, column] - starts, self.manifest.sizes()[(SERIES, NOTES)[column]]
        if ((starts < 0) | (sizes < unit) | (sizes % max(unit, 1) > 0) | (starts + sizes > total)).any():
            raise ValueError(f"the index {self._folder} is damaged: {ENDS} does not fit the other files")
        return zip(starts.tolist(), sizes.tolist(), strict=True)

    def _read(self, name: str, spans: Iterable[tuple[int, int]]) -> list[bytes]:
        # Not mapped: scattered rows would bring their neighbours, and in time the whole file, into memory.
        with (self._folder / name).open("rb", buffering=0) as file:
            return [(file.seek(start), file.read(size))[1] for start, size in spans]

    def _mapped(self, name: str, dtype: str, *shape: int) -> np.ndarray:
        if not shape[0]:
            return np.empty(shape)
        return np.asarray(np.memmap(self._folder / name, dtype, "r", shape=shape))
