"""A run's two loggers: `metrics.csv`, and a W&B dashboard that can fail without harm."""

import csv
import hashlib
import io
import netrc
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import Any, Literal
from urllib.parse import urlparse

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from matplotlib.figure import Figure

from timepoint.io.atomic import write_atomically
from timepoint.training.run_folder import RunFolder

_CONNECT_SECONDS = 20
_CALL_SECONDS = 60
_FINISH_SECONDS = 120


class _RunLogger(Logger):
    name = "timepoint"
    version = None

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self._folder = folder

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The whole config is stored when the run starts."""


class MetricsFile(_RunLogger):
    """`metrics.csv`, with a row for each logged step."""

    def __init__(self, folder: RunFolder) -> None:
        super().__init__(folder)
        self._rows: dict[int, dict[str, Any]] = {}

    def start(self, step: int) -> None:
        """Take up a resumed run's rows. Those after `step` are about to be run again."""
        path = self._folder.path / "metrics.csv"
        if path.is_file():
            with path.open(newline="", encoding="utf-8") as file:
                self._rows = {
                    int(row["step"]): row for row in csv.DictReader(file) if int(row["step"]) <= step
                }

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        step = int(step or 0)
        self._rows.setdefault(step, {"step": step}).update(
            {name: f"{value:.7g}" for name, value in metrics.items()}
        )
        columns = dict.fromkeys(
            ["step", "train/loss", "val/accuracy", *(n for row in self._rows.values() for n in row)]
        )
        text = io.StringIO()
        writer = csv.DictWriter(text, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(row for _, row in sorted(self._rows.items()))
        write_atomically(self._folder.path / "metrics.csv", text.getvalue())


@dataclass(frozen=True)
class WandbOptions:
    """Weights & Biases.

    Args:
        project: The W&B project.
        entity: The W&B team or user.
        mode: `auto` follows WANDB_MODE, or else is online if there is a key and offline if not.
    """

    project: str = "timepoint"
    entity: str | None = None
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"


class Dashboard(_RunLogger):
    """A W&B run. If W&B fails or hangs, there is one warning and the rest goes unlogged."""

    def __init__(self, folder: RunFolder, options: WandbOptions) -> None:
        super().__init__(folder)
        self._options = options
        self._run: Any = None

    @property
    def is_active(self) -> bool:
        return self._run is not None

    def start(self, config: dict[str, Any]) -> None:
        mode = self._options.mode
        mode = os.environ.get("WANDB_MODE") or "online" if mode == "auto" else mode
        if mode == "disabled":
            return
        if mode == "online" and _has_key():
            self._run = _guarded(lambda: self._open("online", config), _CALL_SECONDS, "logging offline")
        self._run = self._run or _guarded(
            lambda: self._open("offline", config), _CALL_SECONDS, "going on without it"
        )

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._send(lambda wandb: self._run.log({**metrics, "step": step}))

    def log_table(self, key: str, columns: list[str], rows: list[list[Any]], step: int) -> None:
        self._send(lambda wandb: self._run.log({key: wandb.Table(columns=columns, data=rows), "step": step}))

    def log_figures(self, figures: Mapping[str, Figure], step: int) -> None:
        self._send(
            lambda wandb: self._run.log({**{k: wandb.Image(f) for k, f in figures.items()}, "step": step})
        )

    def log_model(self, path: Path) -> None:
        self._send(lambda wandb: self._run.log_artifact(path, name=f"model-{self._run.id}", type="model"))

    def finalize(self, status: str) -> None:
        self._send(lambda wandb: self._run.finish(exit_code=int(status != "success")), _FINISH_SECONDS)
        self._run = None

    def _open(self, mode: Any, config: dict[str, Any]) -> Any:
        import wandb

        folder = self._folder.path
        id_file = folder / "wandb" / "run-id"
        if not id_file.is_file():
            write_atomically(id_file, hashlib.sha256(os.urandom(16)).hexdigest()[:10])
        run = wandb.init(
            project=self._options.project,
            entity=self._options.entity,
            name=f"{folder.parent.name}/{folder.name}",
            id=id_file.read_text(),
            resume="allow" if mode == "online" else None,
            dir=folder,
            mode=mode,
            config=config,
            settings=wandb.Settings(
                init_timeout=_CONNECT_SECONDS, quiet=True, silent=mode != "online", console="off"
            ),
        )
        # W&B's own step may not go back, and a resumed run does.
        run.define_metric("*", step_metric="step")
        return run

    def _send(self, action: Callable[[Any], Any], seconds: float = _CALL_SECONDS) -> None:
        if self._run is not None:
            import wandb

            if _guarded(lambda: [action(wandb)], seconds, "going on without it") is None:
                self._run = None


def _guarded(action: Callable[[], Any], seconds: float, consequence: str) -> Any:
    """The action's result; or, with a warning, None if it raises or takes too long."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    try:
        return outcome.result(seconds)
    except Exception as error:
        warnings.warn(f"W&B failed ({type(error).__name__}: {error!s:.120}); {consequence}", stacklevel=1)
        return None


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL") or "https://api.wandb.ai").netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False
