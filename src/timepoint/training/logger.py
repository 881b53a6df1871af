"""The Lightning logger behind a run's `metrics.csv` and its W&B dashboard."""

import csv
from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from timepoint.evaluation.dashboard import Dashboard, WandbOptions
from timepoint.io.csv_output import csv_text
from timepoint.storage.atomic import write_atomically
from timepoint.training.run_folder import METRICS, RunFolder


class RunLogger(Logger):
    """Keeps a row for each logged step. Lightning's CSV logger cannot continue a resumed run."""

    name = "timepoint"
    version = None

    def __init__(self, folder: RunFolder, wandb: WandbOptions) -> None:
        super().__init__()
        self._folder, self.dashboard = folder, Dashboard(wandb)
        self._rows: dict[int, dict[str, Any]] = {}

    def start(self, step: int, config: dict[str, Any]) -> None:
        """Take up a resumed run's rows. Those after `step` are about to be run again."""
        path = self._folder.path / METRICS
        if path.is_file():
            with path.open(newline="", encoding="utf-8") as file:
                self._rows = {
                    int(row["step"]): row for row in csv.DictReader(file) if int(row["step"]) <= step
                }
        self.dashboard.start(self._folder.path, config)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """`start` has the whole config."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        step = int(step or 0)
        self._rows.setdefault(step, {"step": step}).update(
            {name: f"{value:.7g}" for name, value in metrics.items()}
        )
        columns = dict.fromkeys(
            ["step", "train/loss", "val/accuracy", *(n for row in self._rows.values() for n in row)]
        )
        rows = [[row.get(name, "") for name in columns] for _, row in sorted(self._rows.items())]
        write_atomically(self._folder.path / METRICS, csv_text([list(columns), *rows]))
        self.dashboard.log(metrics, step)

    def finalize(self, status: str) -> None:
        self.dashboard.finish(failed=status != "success")
