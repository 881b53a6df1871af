"""`predict`: the features of a config's series, in files that `timepoint.load_features` opens."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from lightning import Trainer
from torch.utils.data import DataLoader

from timepoint.inputs.types import Features
from timepoint.inputs.validation import collection_values
from timepoint.io.archive import Archive
from timepoint.io.folder import read_recordings
from timepoint.io.options import ReadOptions
from timepoint.io.reader import read_collection
from timepoint.matching.feature_files import save_features
from timepoint.tables.frames import NamedSeries
from timepoint.training.module import TimePointModule

_BATCH_SIZE = 512
Sets = dict[str, list[np.ndarray]]


def series_to_predict(
    folder: str | None, reading: ReadOptions, sets: str | list[str], root: str | None
) -> Sets:
    """Those at a path, or else the test series of some archive sets.

    As in the other commands, a file is a table of series, and a folder has a recording in each file.
    """
    if folder is not None:
        path, say = Path(folder).expanduser(), partial(print, file=sys.stderr)
        found = read_recordings(path, reading, say) if path.is_dir() else read_collection(path, reading)
        say(f"{folder}: {found.summary()}")
        return {path.resolve().stem: collection_values(list(map(NamedSeries, found.series)), folder)}
    archive = Archive(root)
    return {name: archive.split(name, "TEST", normalize=False).series for name in archive.expand(sets)}


def write_predictions(trainer: Trainer, module: TimePointModule, sets: Sets, folder: Path) -> list[Path]:
    """A file for each set, with its series in their order."""
    if trainer.world_size > 1:
        raise ValueError("predict runs in one process: give --trainer.devices 1 --trainer.strategy auto")
    paths = []
    for name, series in sets.items():
        loader: DataLoader = DataLoader(series, _BATCH_SIZE, collate_fn=lambda batch: [batch])  # type: ignore[arg-type]
        batches, fingerprint = trainer.predict(module, loader) or [], module.matcher().fingerprint
        found = ({key: value.numpy() for key, value in one.items()} for batch in batches for one in batch)
        features = [
            Features(
                own, one["keypoints"], one["scores"], one["descriptors"], fingerprint, one.get("profile")
            )
            for own, one in zip(series, found, strict=True)
        ]
        paths.append(folder / f"{name}.features")
        save_features(paths[-1], features)
    return paths
