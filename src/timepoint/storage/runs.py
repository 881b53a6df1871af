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
METRICS = "metrics.csv"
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
    is_finished: bool = False
    starting_weights: str | None = None  # their file's digest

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
    record = read_record(path)
    is_finished = bool(record["finished"]) if "finished" in record else not _has_stopped_short(path, config)
    return StoredRun(path, config, is_finished, record.get("starting_weights"))


def _has_stopped_short(path: Path, config: dict[str, Any]) -> bool:
    """For a run of an earlier release, which kept no record. A callback or a time limit may end one early."""
    trainer = config.get("trainer") or {}
    if not (path / METRICS).is_file() or any(map(trainer.get, ("callbacks", "max_time"))):
        return False
    last = (path / METRICS).read_text(encoding="utf-8").rstrip().rpartition("\n")[2].partition(",")[0]
    is_by_steps = trainer.get("max_epochs") in (None, -1)
    return is_by_steps and last.isdigit() and int(last) < (trainer.get("max_steps") or 0)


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
        elif changed := recipe_differences(run, newest):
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


def recipe_differences(old: StoredRun, new: StoredRun) -> Differences:
    """Those that could change what is learned, other than the seed."""
    stems = tuple(f"{key}." for key in _BESIDE_THE_RECIPE)
    found = {
        k: both for k, both in differences(old.config, new.config).items() if not f"{k}.".startswith(stems)
    }
    if "model.init_from" not in found:  # one path may have held two models, as `latest` does
        starts = old.starting_weights, new.starting_weights
        return found | ({"the starting weights": starts} if all(starts) and starts[0] != starts[1] else {})
    # Each seed may go on from its own seed of an earlier study.
    paths = {
        str(path).replace(f"seed-{run.seed}", "")
        for path, run in zip(found["model.init_from"], (old, new), strict=True)
    }
    return {key: both for key, both in found.items() if key != "model.init_from" or len(paths) > 1}


def listed(changes: Differences) -> str:
    return ", ".join(f"{key} (was {was}, is {now})" for key, (was, now) in changes.items())
