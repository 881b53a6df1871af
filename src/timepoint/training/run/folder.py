"""The folder that one run writes to."""

import itertools
import os
import sys
import time
from functools import cached_property
from pathlib import Path

from timepoint.storage.atomic import remove_partial_files, write_atomically
from timepoint.storage.runs import CONFIG, LATEST, METRICS, MODEL, RECORD, is_run

LAST_CHECKPOINT = Path("checkpoints", "last.ckpt")
BEST_CHECKPOINT = Path("checkpoints", "best.ckpt")
CALLBACK_CHECKPOINTS = Path("checkpoints", "callback")
_POINTER = "run.txt"


class RunFolder:
    """A new folder under `parent`, or the folder of the checkpoint that a run resumes from.

    A new one is named after the time, unless its path is `given`.
    Nothing is made until `path` is read, which only rank 0 does, and only once training starts.
    """

    def __init__(self, parent: Path, resumed_from: Path | None = None, given: Path | None = None) -> None:
        self._parent, self._given = parent, given
        # Going on from an earlier checkpoint starts a new folder, so that the later steps are not lost.
        is_last = resumed_from is not None and resumed_from.name == LAST_CHECKPOINT.name
        self._resumed = folder_of(resumed_from) if resumed_from and is_last else None

    @property
    def is_resumed(self) -> bool:
        return self._resumed is not None

    @cached_property
    def path(self) -> Path:
        path = self._resumed or self._make()
        self._lock(path)
        remove_partial_files(path)
        return path

    def mark_latest(self) -> None:
        """Make `latest` a link to this run. Where links are denied, it holds copies and the run's name."""
        latest, link = self.path.with_name(LATEST), self.path.with_name(f".{LATEST}.{self.path.name}")
        try:
            link.unlink(missing_ok=True)
            link.symlink_to(self.path.name, target_is_directory=True)
            link.replace(latest)
        except (OSError, NotImplementedError):
            link.unlink(missing_ok=True)
            if latest.is_symlink():
                latest.unlink()
            write_atomically(latest / _POINTER, self.path.name)
            self.refresh_latest()

    def refresh_latest(self) -> None:
        latest = self.path.with_name(LATEST)
        if _pointed_at(latest) == self.path:
            for name in CONFIG, RECORD, METRICS, MODEL, LAST_CHECKPOINT, BEST_CHECKPOINT:
                if (self.path / name).is_file():
                    write_atomically(latest / name, (self.path / name).read_bytes())
                else:
                    (latest / name).unlink(missing_ok=True)

    def _make(self) -> Path:
        (self._given or self._parent).mkdir(parents=True, exist_ok=True)
        if self._given:
            return self._given
        stamp = time.strftime("%Y%m%d-%H%M%S")
        for attempt in itertools.count(1):
            path = self._parent / (stamp if attempt == 1 else f"{stamp}-{attempt}")
            try:
                path.mkdir()
            except FileExistsError:
                continue
            return path
        raise AssertionError("unreachable")

    def _lock(self, path: Path) -> None:
        """Hold the folder until this process ends, however it ends."""
        if sys.platform == "win32":
            return
        import fcntl

        # Unlike flock, this kind of lock does not pass to loader workers, which may outlive a kill.
        try:
            fcntl.lockf(os.open(path / ".lock", os.O_CREAT | os.O_WRONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another process is still running in {path}") from None
        except OSError:  # some cluster file systems have no locks
            return


def _pointed_at(latest: Path) -> Path | None:
    pointer = latest / _POINTER
    return latest.with_name(pointer.read_text(encoding="utf-8")) if pointer.is_file() else None


def followed(checkpoint: Path) -> Path:
    """A run's own checkpoint, in place of its copy in `latest`."""
    run = _pointed_at(checkpoint.absolute().parent.parent)
    return run / checkpoint.parent.name / checkpoint.name if run else checkpoint


def folder_of(checkpoint: Path) -> Path | None:
    """The run folder that a checkpoint lies in, if it lies in one."""
    folder = checkpoint.resolve().parent.parent
    return (
        folder if checkpoint.resolve().parent.name == LAST_CHECKPOINT.parent.name and is_run(folder) else None
    )


def run_holding(weights: Path) -> Path | None:
    """The run folder of a model or a checkpoint, if it has one. `latest` stands for the run that it names."""
    folder = weights.resolve().parent if weights.name == MODEL else folder_of(weights)
    return (_pointed_at(folder) or folder) if folder and is_run(folder) else None


def newest(parent: Path, file: Path | str) -> Path:
    """That file in the newest run under `parent`."""
    if not (parent / LATEST / file).is_file():
        raise FileNotFoundError(
            f"there is no run under {parent} yet: train first, or name a file with --ckpt_path"
        )
    return parent / LATEST / file
