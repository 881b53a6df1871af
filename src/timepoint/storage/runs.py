"""Reading the folders that training leaves. Their configs are read as plain data, so no class is imported."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from timepoint.storage.container import Format

LATEST = "latest"
CONFIG = "config.yaml"
MODEL = "model.safetensors"
RECORD = "run.json"
RUN = Format("run", 1)  # of the record
# Runs that differ only in these are seeds of one recipe.
_BESIDE_THE_RECIPE = (
    "seed_everything",
    "name",
    "runs",
    "ckpt_path",
    "wandb",
    "ucr_root",
    "validation.test_sets",
    "data.num_workers",
    "model.compile",
    "trainer.accelerator",
    "trainer.enable_progress_bar",
    "trainer.log_every_n_steps",
    "trainer.logger",
    "trainer.profiler",
)
Differences = dict[str, tuple[Any, Any]]  # by dotted key, the two values


class StoredRun(NamedTuple):
    path: Path
    config: dict[str, Any]
    is_finished: bool

    @property
    def seed(self) -> int:
        return int(self.config.get("seed_everything") or 0)


def is_run(path: Path) -> bool:
    return (path / CONFIG).is_file()


def read_run(path: Path) -> StoredRun:
    try:
        config = yaml.safe_load((path / CONFIG).read_bytes())
    except yaml.YAMLError as error:
        raise ValueError(f"{path / CONFIG} is damaged: {error}") from None
    if not isinstance(config, dict):
        raise ValueError(f"{path / CONFIG} is not the config of a run")
    # Earlier releases kept no record, so nothing says that one of their runs was stopped.
    return StoredRun(path, config, bool(read_record(path).get("finished", True)))


def read_record(path: Path) -> dict[str, Any]:
    """A run's record, or an empty one."""
    if not (path / RECORD).is_file():
        return {}
    with RUN.opening(path / RECORD):
        record = json.loads((path / RECORD).read_bytes())
        RUN.check(record)
        return record


def seeds_in(folder: Path, say: Callable[[str], None]) -> list[StoredRun]:
    """A run by itself; or in a folder of runs, the newest finished one of each seed, in the seeds' order.

    Only runs with the newest one's settings count. Each that is left out is named.
    """
    if is_run(folder):
        return [read_run(folder)]
    paths = [path for path in folder.iterdir() if path.name != LATEST and (path / MODEL).is_file()]
    paths = sorted(filter(is_run, paths), key=lambda path: ((path / MODEL).stat().st_mtime, path.name))
    chosen: dict[int, StoredRun] = {}
    for run in map(read_run, reversed(paths)):
        newest = next(iter(chosen.values()), run)
        if not run.is_finished:
            say(f"{run.path} is left out, because it has not finished")
        elif changed := recipe_differences(run.config, newest.config):
            say(f"{run.path} is left out, because it differs from {newest.path} in {', '.join(changed)}")
        elif chosen.setdefault(run.seed, run) is not run:
            say(f"{run.path} is left out, because {chosen[run.seed].path} is a newer run of seed {run.seed}")
    if not chosen:
        raise FileNotFoundError(f"{folder} holds no finished run: name a folder that `timepoint fit` wrote")
    return [chosen[seed] for seed in sorted(chosen)]


def differences(old: Any, new: Any, key: str = "") -> Differences:
    """Between two configs. A key that only one has does not count, since a later release has more."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return {} if old == new else {key[1:]: (old, new)}
    shared = (name for name in new if name in old)
    return {k: v for name in shared for k, v in differences(old[name], new[name], f"{key}.{name}").items()}


def recipe_differences(old: dict[str, Any], new: dict[str, Any]) -> Differences:
    """Those that could change what is learned, other than the seed."""
    stems = tuple(f"{key}." for key in _BESIDE_THE_RECIPE)
    return {key: values for key, values in differences(old, new).items() if not f"{key}.".startswith(stems)}


def listed(changes: Differences) -> str:
    return ", ".join(f"{key} (was {was}, is {now})" for key, (was, now) in changes.items())
