"""The data module: which series a run trains on, and its loaders."""

import sys
import warnings
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
from lightning import LightningDataModule
from lightning.pytorch.utilities import rank_zero_info, rank_zero_only
from torch import nn
from torch.utils.data import DataLoader

from timepoint.checks import check_count, check_number
from timepoint.data.classes import ClassBatchMaker, check_classes, set_aside
from timepoint.data.pairs import PairMaker, PairRecipe
from timepoint.data.sources import SeriesSource
from timepoint.inputs.conversion import as_labels
from timepoint.inputs.types import CollectionLike, Labels
from timepoint.inputs.validation import collection_values
from timepoint.io.archive import Archive, Dataset, Split
from timepoint.io.folder import read_classes, read_folder, read_training_recordings
from timepoint.io.options import ReadOptions
from timepoint.network.conversion import mixed_channels
from timepoint.network.settings import InferenceSettings, LengthRule
from timepoint.tables.frames import NamedSeries
from timepoint.training.parts.stream import Batches, BatchNumbers, epoch_length, loader

_TRAINING, _HELD_OUT, _SETTING_ASIDE = range(3)
_HELD_OUT_PAIRS, _HELD_OUT_BATCHES = 32, 4
_MOST_SET_ASIDE = 300  # of one set: enough to choose a step, and quick to score
_LABELLED_FOR_A_PAIR = 8


class PairDataModule(LightningDataModule):
    """Training pairs from SynthAlign or your own source, from real series, or from a mix.

    With labels, a batch is twice `batch_size` labelled series, for the class loss. It has an eighth as many
    warped pairs as usual, which keep the detector and the descriptors fit for aligning.

    A network that declares `channels` gets whole series, with all their channels. Any other gets one channel
    at a time.

    Args:
        pairs: How pairs are made.
        batch_size: Pairs in a batch, on each device.
        real_share: The share of pairs made from real series. By default all, if any are named.
        sets: Archive sets whose training series are used: names, or a role such as `finetune`.
        folder: A file or folder of your own series, used in place of `sets`.
        reading: How to read the files in `folder`, where they leave it open.
        num_workers: Processes that make batches. At 0, the training process does.
        ucr_root: The archive folder.
        seed: Selects the stream.
        source: Makes series in place of SynthAlign: your subclass of `SeriesSource`.
        labels: Use the class labels of `sets` or `folder`, from a table's column or from subfolders.
        selection_share: With labels, the share of the series that is not trained on, and picks the best step.
        steps_per_epoch: Batches in an epoch. By default 250; a run that validates by steps has no epochs.

    Example:
        >>> from timepoint.training import PairDataModule
        >>> batch = next(iter(PairDataModule(batch_size=4).train_dataloader()))
        >>> batch["views"].shape
        torch.Size([4, 2, 512])
    """

    _whole: dict[str, list[np.ndarray]] | None = None  # the real series by set, before channels are split
    _unlabelled_folder: str | None = None

    def __init__(
        self,
        pairs: PairRecipe = PairRecipe(),  # noqa: B008
        batch_size: int = 32,
        real_share: float | None = None,
        sets: str | list[str] | None = None,
        folder: str | None = None,
        reading: ReadOptions = ReadOptions(),  # noqa: B008
        num_workers: int = 0,
        ucr_root: str | None = None,
        seed: int = 0,
        source: SeriesSource | None = None,
        labels: bool = False,
        selection_share: float = 0.2,
        steps_per_epoch: int | None = None,
    ) -> None:
        super().__init__()
        check_count("batch_size", batch_size)
        check_count("num_workers", num_workers, 0)
        check_count("seed", seed, 0)
        check_number("selection_share", selection_share, 0, 0.5, above=True)
        if steps_per_epoch is not None:
            check_count("steps_per_epoch", steps_per_epoch)
        if not isinstance(labels, bool):
            raise ValueError("labels is true or false: PairDataModule.from_series takes an array of them")
        self.batch_size, self.num_workers, self.seed = batch_size, num_workers, seed
        self.steps_per_epoch, self._selection_share = steps_per_epoch, selection_share
        self._recipe, self._source, self.archive, self.reading = pairs, source, Archive(ucr_root), reading
        if real_share is None:
            real_share = float(bool(sets or folder))
        check_number("real_share", real_share, 0, 1)
        self.archive_sets = []
        if folder is None and sets and (real_share or labels):
            self.archive_sets = self.archive.expand(sets)
        splits = {name: self.archive.split(name, "TRAIN") for name in self.archive_sets}
        if labels and folder is not None:
            splits = _labelled_in(folder, reading)
        if labels and splits:
            self._use_labelled(splits, real_share)
            return
        if labels and folder is None:
            raise ValueError("data.labels needs labelled series: name data.sets or data.folder")
        real = {name: split.series for name, split in splits.items()}
        if folder is not None:
            real, self._unlabelled_folder = read_folder(folder, reading, rank_zero_info), folder
        if bool(real) != bool(real_share):
            raise ValueError(
                f"data.real_share is {real_share:g}, which does not fit data.sets and data.folder"
            )
        self._use(real, real_share)

    @classmethod
    def from_series(cls, X: CollectionLike, labels: Labels | None = None, **options: Any) -> Self:
        """A data module for series that are in memory.

        Args:
            X: A collection: an array (n, length) or (n, channels, length), a list of series, or a frame.
            labels: A class for each series (n,), or None.
            options: The class's own arguments, other than `sets` and `folder`.

        Returns:
            The data module.

        Example:
            >>> from timepoint.training import PairDataModule
            >>> data = PairDataModule.from_series([[1, 2, 3], [1, 3, 4], [3, 2, 1]], ["up", "up", "down"])
        """
        if options.get("sets") or options.get("folder"):
            raise ValueError("from_series trains on X, so it takes neither sets nor folder")
        real_share = options.pop("real_share", 1.0)
        check_number("real_share", real_share, 0, 1)
        data, series = cls(**options), collection_values(X, "X")
        if labels is None:
            data._use({"X": series}, real_share)
        else:
            data._use_labelled({"X": Split(series, as_labels(X, labels, "labels"))}, real_share)
        data.real_sets = ()
        return data

    def _use(self, real: dict[str, list[np.ndarray]], real_share: float) -> None:
        self.real_sets: tuple[str, ...] = tuple(real)
        # For each labelled set, the series that are trained on, and as `test` those that were set aside.
        self.labelled: list[Dataset] = []
        groups = [_channels(series, name) for name, series in real.items()]
        self._whole, self.maker = real, PairMaker(self._recipe, groups, real_share, self._source)

    def _use_labelled(self, splits: dict[str, Split], real_share: float) -> None:
        labelled, rng = [], np.random.default_rng([self.seed, _SETTING_ASIDE])
        for name, split in splits.items():
            check_classes(split, name)
            aside = set_aside(split.labels, self._selection_share, _MOST_SET_ASIDE, rng)
            kept = np.setdiff1d(np.arange(len(split.labels)), aside)
            labelled.append(Dataset(name, split.subset(kept), split.subset(aside)))
        self._use({dataset.name: dataset.train.series for dataset in labelled}, real_share)
        self.labelled = labelled

    def train_dataloader(self) -> DataLoader:
        trainer, maker, pairs, classes = self.trainer, self._maker_for_network(), self.batch_size, None
        if self.labelled:
            settings = getattr(trainer.lightning_module, "settings", None) if trainer else None
            rule = (
                settings.length
                if isinstance(settings, InferenceSettings)
                else LengthRule(self._recipe.length)
            )
            sets = [dataset.train for dataset in self.labelled]
            classes = ClassBatchMaker(sets, rule, all_channels=maker.channels is not None)
            pairs = -(-self.batch_size // _LABELLED_FOR_A_PAIR)
        batches = Batches(maker, pairs, self._stream(_TRAINING), classes, 2 * self.batch_size)
        numbers = BatchNumbers(self.steps_per_epoch or epoch_length(trainer), trainer)
        # From pinned memory, a batch is sent while the GPU still works on the last.
        is_pinned = trainer is not None and trainer.strategy.root_device.type in ("cuda", "xpu")
        return loader(batches, numbers, self.num_workers, pin_memory=is_pinned)

    def val_dataloader(self) -> DataLoader:
        pairs = _HELD_OUT_PAIRS // _LABELLED_FOR_A_PAIR if self.labelled else _HELD_OUT_PAIRS
        batches = Batches(self._maker_for_network(), pairs, self._stream(_HELD_OUT))
        return loader(batches, BatchNumbers(_HELD_OUT_BATCHES))

    def test_dataloader(self) -> DataLoader:
        return loader(Batches(self._maker_for_network(), 1, self._stream(_HELD_OUT)), BatchNumbers(1))

    def predict_dataloader(self) -> DataLoader:
        return self.val_dataloader()

    def _maker_for_network(self) -> PairMaker:
        network = getattr(self.trainer.lightning_module, "network", None) if self.trainer else None
        if not isinstance(network, nn.Module) or (channels := mixed_channels(network)) is None:
            return self.maker
        whole, folder = self._whole or {}, self._unlabelled_folder
        # A table's columns were taken for series of their own, but they may be one recording's channels.
        if folder and Path(folder).is_dir() and any(len(one) != channels for one in chain(*whole.values())):
            whole = self._whole = {folder: read_training_recordings(folder, self.reading, rank_zero_info)}
        groups = [_with_channels(series, channels, name) for name, series in whole.items()]
        return PairMaker(self._recipe, groups, self.maker.real_share, self._source, channels)

    def _stream(self, purpose: int) -> tuple[int, int, int]:
        return self.seed, purpose, self.trainer.global_rank if self.trainer else 0


def _labelled_in(folder: str, reading: ReadOptions) -> dict[str, Split]:
    say = rank_zero_only(lambda line: print(line, file=sys.stderr))
    found = read_classes(folder, reading, say)
    for name, one in found.items():
        say(f"The classes of {name}: {', '.join(dict.fromkeys(one.labels or ())):.300}")
    if not found:
        warnings.warn(
            f"{folder} has no class labels, so it is tuned on without them, which seldom helps: give each "
            "class a subfolder with a file for each series, or name data.reading.label_column"
        )
    return {
        name: Split(collection_values(list(map(NamedSeries, one.series)), folder), np.array(one.labels))
        for name, one in found.items()
    }


def _channels(series: list[np.ndarray], name: str) -> list[np.ndarray]:
    """Every channel as a clean series (length,) of its own, so that files may differ in their channels."""
    return [one[0] for one in collection_values([channel for member in series for channel in member], name)]


def _with_channels(series: list[np.ndarray], channels: int, name: str) -> list[np.ndarray]:
    if others := sorted({len(one) for one in series} - {channels}):
        raise ValueError(f"the network takes {channels} channels, but {name} has series with {others[0]}")
    return collection_values(list(map(NamedSeries, series)), name)
