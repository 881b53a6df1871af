"""Weights & Biases: online with a key, offline without one, and never a prompt or a crash."""

import os
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any, Literal

from timepoint.storage.atomic import write_atomically

_CONNECT_SECONDS = 20
_CALL_SECONDS = 60
_PROJECT = "timepoint"
_LONGEST_TAG = 64  # W&B refuses a longer one


@dataclass(frozen=True)
class WandbOptions:
    """Weights & Biases.

    Args:
        project: The W&B project. By default W&B's own setting, or else `timepoint`.
        entity: The W&B team or user.
        mode: `auto` follows W&B's own setting. Without a login, a run is offline.
        name: The run's name. By default its folder, as `pretrain/seed-0`.
        group: W&B averages the runs of one group. By default the `name` that they are trained under.
        tags: By default that name, and the seed.
    """

    project: str | None = None
    entity: str | None = None
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"
    name: str | None = None
    group: str | None = None
    tags: list[str] | None = None


class Dashboard:
    """A W&B run. If W&B fails or hangs, there is one warning and the rest goes unlogged."""

    def __init__(self, options: WandbOptions) -> None:
        self._options = options
        self._run: Any = None
        self._is_resumed: bool | None = None

    @property
    def is_active(self) -> bool:
        return self._run is not None

    def start(
        self, folder: Path, config: dict[str, Any], *, group: str | None = None, tags: Sequence[str] = ()
    ) -> None:
        """Open the run that lives in a folder: a new one, or the one that was there.

        The group and the tags are defaults, which the user's own beat.
        """
        self._group, self._tags = group, [tag[:_LONGEST_TAG] for tag in tags]
        if self._options.mode == "disabled":
            return
        mode = _guarded(self._mode, "logging offline") or "offline"
        if mode not in ("offline", "disabled"):
            self._run = _guarded(lambda: self._open(mode, folder, config), "logging offline")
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

    def mark_preempted(self) -> None:
        self._send(lambda wandb: self._run.mark_preempting())

    def finish(self, *, failed: bool = False) -> None:
        self._send(lambda wandb: self._run.finish(exit_code=int(failed)))
        self._run = None

    def _mode(self) -> str:
        """The one that the user gave us or W&B. Only W&B knows where it keeps a login."""
        import wandb

        given = self._options.mode
        mode = wandb.setup(None if given == "auto" else wandb.Settings(mode=given)).settings.mode
        if mode in ("offline", "dryrun", "disabled"):
            return "disabled" if mode == "disabled" else "offline"
        return mode if wandb.login(prompt=False, verify=False) else "offline"

    def _open(self, mode: Any, folder: Path, config: dict[str, Any]) -> Any:
        import wandb

        # An argument of `init` beats W&B's own settings, so ours only fill in what those leave open.
        theirs, id_file = wandb.setup().settings, folder / "wandb" / "run-id"
        if self._is_resumed is None:
            self._is_resumed = id_file.is_file()
        if not id_file.is_file():
            write_atomically(id_file, theirs.run_id or uuid.uuid4().hex[:10])
        run = wandb.init(
            project=self._options.project or theirs.project or _PROJECT,
            entity=self._options.entity,
            name=self._options.name or theirs.run_name or "/".join(folder.parts[-2:]),
            group=self._options.group or theirs.run_group or self._group,
            tags=self._options.tags or theirs.run_tags or self._tags or None,
            id=id_file.read_text(encoding="utf-8"),
            resume="allow" if self._is_resumed else None,
            dir=os.environ.get("WANDB_DIR") or folder,
            mode=mode,
            config=config,
            settings=wandb.Settings(
                init_timeout=_CONNECT_SECONDS, quiet=True, silent=mode == "offline", console="off"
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
        warnings.warn(f"W&B failed ({type(error).__name__}: {error!s:.120}); {consequence}")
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
