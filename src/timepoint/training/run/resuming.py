"""What a resumed run does with settings that differ from those that it had."""

import warnings
from pathlib import Path
from typing import Any

import yaml

from timepoint.storage.runs import differences, listed, read_run
from timepoint.training.run.folder import folder_of

# The checkpoint settles these. Every other setting takes effect.
_SETTLED = ("model.network", "model.init_from", "model.descriptor_loss.class_path")
# Nor can these change, since the checkpoint holds their state. A run from before they existed had neither.
_STATEFUL = ("optimizer", "lr_scheduler")
# Scores under other values of these cannot be compared with the best so far.
_SCORING = ("model.settings", "validation.sets", "data.labels", "data.selection_share")
_SCORING_WITH_LABELS = ("data.sets", "data.folder", "data.reading", "seed_everything")


def reconciled(checkpoint: Path, config: str, arguments: list[str]) -> tuple[str, bool]:
    """The config as it will hold, and whether the best model so far still counts."""
    folder, new = folder_of(checkpoint), yaml.safe_load(config)
    old = read_run(folder).config if folder else None
    changes = differences(old, new) if old else {}
    if old:
        _require_same_state(old["model"], new["model"])
        if new["data"].get("labels") and "labels" not in old["data"]:
            changes["data.labels"] = False, True
    flags = [word[2:].partition("=")[0].replace(".init_args", "") for word in arguments if word[:2] == "--"]
    for key in _SETTLED:
        stem = key.removesuffix(".class_path")
        is_flagged = any(flag in (key, stem) or flag.startswith(f"{key}.") for flag in flags)
        differing = [name for name in changes if name.startswith(key)]
        if (is_flagged and (differing or not old)) or (differing and key != stem):
            raise ValueError(
                f"{stem} cannot change when a run resumes, since the checkpoint settles it: leave it out, "
                "or start a new run with --model.init_from"
            )
        if old and key == stem:
            section, name = key.split(".")
            new[section][name] = old[section].get(name)
        for name in differing:
            del changes[name]
    if changes:
        warnings.warn(f"this run goes on with other settings than it had: {listed(changes)}")
    scoring = _SCORING + _SCORING_WITH_LABELS * new["data"].get("labels", False)
    return yaml.safe_dump(new, sort_keys=False), not any(key.startswith(scoring) for key in changes)


def _require_same_state(old: dict[str, Any], new: dict[str, Any]) -> None:
    for name in _STATEFUL:
        was, now = old.get(name) or {}, new.get(name) or {}
        # An optimiser's settings can be put back in force, but only under the default schedule.
        if was != now and (new["lr_scheduler"] or was.get("class_path") != now.get("class_path")):
            raise ValueError(
                f"model.{name} cannot change when a run resumes, since the checkpoint holds its state: leave "
                "out --config to use the run's own, or start a new run with --model.init_from"
            )
