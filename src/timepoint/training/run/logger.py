"""The Lightning logger behind a run's `metrics.csv` and its W&B dashboard."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.profilers import PassThroughProfiler
from lightning.pytorch.utilities import rank_zero_only

from timepoint.evaluation.dashboard import Dashboard, WandbOptions
from timepoint.io.csv_output import csv_text, unescape
from timepoint.storage.atomic import write_atomically
from timepoint.storage.runs import METRICS
from timepoint.training.run.folder import RunFolder

Row = dict[str, Any]
_FIRST_COLUMNS = ("step", "train/loss", "val/accuracy")


class RunLogger(Logger):
    """Keeps a row for each logged step. Lightning's CSV logger cannot continue a resumed run."""

    name = "timepoint"
    version = None

    def __init__(self, folder: RunFolder, wandb: WandbOptions) -> None:
        super().__init__()
        self._folder, self.dashboard = folder, Dashboard(wandb)
        self._rows: dict[int, Row] = {}
        self._columns = dict.fromkeys(_FIRST_COLUMNS)
        self._starts: list[tuple[int, int]] = []  # of the rows in the file: the step, and its first byte
        self._size = 0

    def start(self, step: int, config: dict[str, Any]) -> None:
        """Take up a resumed run's rows. Those after `step` are about to be run again."""
        folder = self._folder.path
        self._rows = {
            int(row["step"]): row for row in read_rows(folder / METRICS) if int(row["step"]) <= step
        }
        self._columns |= dict.fromkeys(name for row in self._rows.values() for name in row)
        tags = [config["name"], f"seed-{config['seed_everything']}"]
        self.dashboard.start(folder, config, group=config["name"], tags=tags)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """`start` has the whole config."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        step, path = int(step or 0), self._folder.path / METRICS
        self._rows.setdefault(step, {"step": step}).update(as_cells(metrics))
        if self._size and metrics.keys() <= self._columns.keys() and path.is_file():
            self._write_from(step, path)
        else:
            self._columns |= dict.fromkeys(metrics)
            header = csv_text([self._columns]).encode()
            self._starts, self._size = [], len(header)
            write_atomically(path, header + self._lines(sorted(self._rows)))
        self.dashboard.log(metrics, step)

    def finalize(self, status: str) -> None:
        self.dashboard.finish(failed=status != "success")

    def _write_from(self, step: int, path: Path) -> None:
        """Only that step's row and any later ones, so that a call takes no longer as the run grows."""
        steps = {step}
        while self._starts and self._starts[-1][0] >= step:
            later, self._size = self._starts.pop()
            steps.add(later)
        with path.open("r+b") as file:
            file.seek(self._size)
            file.write(self._lines(sorted(steps)))
            file.truncate()

    def _lines(self, steps: list[int]) -> bytes:
        lines = [
            csv_text([[self._rows[step].get(name, "") for name in self._columns]]).encode() for step in steps
        ]
        for step, line in zip(steps, lines, strict=True):
            self._starts.append((step, self._size))
            self._size += len(line)
        return b"".join(lines)


def write_profile_to(folder: Path, trainer: Trainer) -> None:
    """Unless the user named a place. Lightning would send its report to a log that the commands silence."""
    profiler = trainer.profiler  # type: ignore[attr-defined]
    if not isinstance(profiler, PassThroughProfiler):
        profiler.dirpath, profiler.filename = profiler.dirpath or folder, profiler.filename or "profile"


def as_cells(metrics: Mapping[str, Any]) -> Row:
    return {name: f"{float(value):.7g}" for name, value in metrics.items()}


def read_rows(path: Path) -> list[Row]:
    """Of a table that may not exist yet. A last line that a kill has cut short is left out."""
    lines = path.read_text(encoding="utf-8").splitlines(keepends=True) if path.is_file() else []
    rows = csv.DictReader(line for line in lines if line.endswith("\n"))
    return [{unescape(name): unescape(cell or "") for name, cell in row.items() if name} for row in rows]


def append_row(path: Path, row: Row) -> None:
    """To a short table, which gains any new columns."""
    rows = [*read_rows(path), row]
    columns = dict.fromkeys(name for one in rows for name in one)
    write_atomically(path, csv_text([columns, *([one.get(name, "") for name in columns] for one in rows)]))
