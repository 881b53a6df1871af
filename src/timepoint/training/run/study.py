"""`fit --seeds`: a run for each seed, in a folder of its own, so that the same command can go on later."""

import re
from pathlib import Path

import yaml

from timepoint.storage.runs import StoredRun, is_run, listed, read_run, recipe_differences
from timepoint.training.parts.starting import first_existing
from timepoint.training.run.folder import LAST_CHECKPOINT
from timepoint.training.run.record import digest_of


class AlreadyFinished(Exception):
    """A seed's run needs no more training."""


def parse_seeds(text: str) -> list[int]:
    words = [word.strip() for word in text.strip("[] ").split(",")]
    if not all(re.fullmatch(r"\d{1,9}", word) for word in words):
        raise ValueError(
            f"--seeds takes whole numbers from 0 with commas between, such as 0,1,2, not {text!r}"
        )
    return list(dict.fromkeys(map(int, words)))


def seed_folder(parent: Path, seed: int) -> Path:
    return parent / f"seed-{seed}"


def checkpoint_to_go_on_from(parent: Path, seed: int, config: str) -> Path | None:
    """None for a seed that has not started. Every seed under `parent` must have this config's recipe."""
    settings = yaml.safe_load(config)
    new = StoredRun(
        parent, settings, starting_weights=digest_of(first_existing(settings["model"]["init_from"]))
    )
    for run in map(read_run, filter(is_run, sorted(parent.glob("seed-*")))):
        if changes := recipe_differences(run, new):
            raise ValueError(
                f"{run.path} has other settings, so these would not be seeds of one recipe: "
                f"{listed(changes)}. Give another --name, or remove that folder"
            )
    folder = seed_folder(parent, seed)
    if not (is_run(folder) and (folder / LAST_CHECKPOINT).is_file()):
        return None
    if read_run(folder).is_finished:
        raise AlreadyFinished(f"Seed {seed} has finished already: {folder}")
    return folder / LAST_CHECKPOINT
