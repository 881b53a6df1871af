"""Weights & Biases: online with a key, offline without one, and never a prompt or a crash."""

import netrc
import os
import uuid
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any, Literal
from urllib.parse import urlparse

from timepoint.storage.atomic import write_atomically

_CONNECT_SECONDS = 20
_CALL_SECONDS = 60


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


class Dashboard:
    """A W&B run. If W&B fails or hangs, there is one warning and the rest goes unlogged."""

    def __init__(self, options: WandbOptions) -> None:
        self._options = options
        self._run: Any = None

    @property
    def is_active(self) -> bool:
        return self._run is not None

    def start(self, folder: Path, config: dict[str, Any]) -> None:
        """Open the run that lives in a folder: a new one, or the one that was there."""
        mode: str = self._options.mode
        if mode == "auto":
            mode = os.environ.get("WANDB_MODE") or "online"
        if mode == "online" and _has_key():
            self._run = _guarded(lambda: self._open("online", folder, config), "logging offline")
        if mode != "disabled" and self._run is None:
            self._run = _guarded(lambda: self._open("offline", folder, config), "going on without it")

    def log(self, values: Mapping[str, Any], step: int) -> None:
        self._send(lambda wandb: self._run.log({**values, "step": step}))

    def log_table(self, key: str, columns: list[str], rows: list[list[Any]], step: int) -> None:
        self._send(lambda wandb: self._run.log({key: wandb.Table(columns=columns, data=rows), "step": step}))

    def log_figures(self, figures: Mapping[str, Any], step: int) -> None:
        self._send(
            lambda wandb: self._run.log({**{k: wandb.Image(f) for k, f in figures.items()}, "step": step})
        )

    def log_file(self, path: Path, kind: str) -> None:
        self._send(lambda wandb: self._run.log_artifact(path, name=f"{kind}-{self._run.id}", type=kind))

    def finish(self, *, failed: bool = False) -> None:
        self._send(lambda wandb: self._run.finish(exit_code=int(failed)))
        self._run = None

    def _open(self, mode: Any, folder: Path, config: dict[str, Any]) -> Any:
        import wandb

        id_file = folder / "wandb" / "run-id"
        if not id_file.is_file():
            write_atomically(id_file, uuid.uuid4().hex[:10])
        run = wandb.init(
            project=self._options.project,
            entity=self._options.entity,
            name="/".join(folder.parts[-2:]),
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

    def _send(self, action: Callable[[Any], Any]) -> None:
        if self._run is not None:
            import wandb

            if _guarded(lambda: [action(wandb)], "going on without it") is None:
                self._run = None


def _guarded(action: Callable[[], Any], consequence: str) -> Any:
    """The action's result; or, with a warning, None if it raises or takes too long."""
    try:
        return _within_time(action)
    except Exception as error:
        warnings.warn(f"W&B failed ({type(error).__name__}: {error!s:.120}); {consequence}", stacklevel=1)
    # A failed service would hold on to the run's id, and raise again when the process exits.
    with suppress(Exception):
        _within_time(lambda: import_module("wandb").teardown())
    return None


def _within_time(action: Callable[[], Any]) -> Any:
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(action())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    return outcome.result(_CALL_SECONDS)


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL") or "https://api.wandb.ai").netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False
