"""An endless stream of training pairs in which each batch follows from (seed, step, rank)."""

import itertools
import signal
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from lightning import LightningDataModule
from lightning.pytorch.utilities import rank_zero_info
from torch.utils.data import DataLoader, Dataset

from timepoint.checks import check_count, check_number
from timepoint.data.pairs import PairMaker, PairRecipe
from timepoint.io.archive import Archive
from timepoint.io.folder import read_folder
from timepoint.io.options import ReadOptions
from timepoint.series import as_collection

_TRAINING, _HELD_OUT = 0, 1
_HELD_OUT_PAIRS, _HELD_OUT_BATCHES = 32, 4


@dataclass(frozen=True)
class Batches(Dataset):
    """Batches by number. No state is kept, so loader workers and restarts cannot change them."""

    maker: PairMaker
    size: int
    stream: tuple[int, ...]

    def __getitem__(self, number: int) -> dict[str, np.ndarray]:
        return self.maker.batch(np.random.default_rng([*self.stream, number]), self.size)._asdict()


@dataclass(frozen=True)
class _CountingFrom:
    start: Callable[[], int]

    def __iter__(self) -> Iterator[int]:
        return itertools.count(self.start())


class PairDataModule(LightningDataModule):
    """Pairs from SynthAlign, from real series, or from a mix. Class labels are never used.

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
    """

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
    ) -> None:
        super().__init__()
        check_count("batch_size", batch_size)
        check_count("num_workers", num_workers, 0)
        archive = Archive(ucr_root)
        if real_share is None:
            real_share = float(bool(sets or folder))
        check_number("real_share", real_share, 0, 1)
        real = {}
        if folder is not None:
            found = read_folder(folder, reading, rank_zero_info)
            real = {name: _channels(series, folder) for name, series in found.items()}
        elif sets and real_share:
            real = {name: archive.split(name, "TRAIN").series for name in archive.expand(sets)}
        if bool(real) != bool(real_share):
            raise ValueError(
                f"data.real_share is {real_share:g}, which does not fit data.sets and data.folder"
            )
        self.real_sets = tuple(real)
        groups = [[channel for series in group for channel in series] for group in real.values()]
        self.maker = PairMaker(pairs, groups, real_share)
        self.batch_size, self.num_workers, self.seed = batch_size, num_workers, seed

    def train_dataloader(self) -> DataLoader:
        def batches_taken() -> int:
            return self.trainer.global_step * self.trainer.accumulate_grad_batches if self.trainer else 0

        return self._loader(_TRAINING, self.batch_size, _CountingFrom(batches_taken), self.num_workers)

    def val_dataloader(self) -> DataLoader:
        return self._loader(_HELD_OUT, _HELD_OUT_PAIRS, range(_HELD_OUT_BATCHES), 0)

    def test_dataloader(self) -> DataLoader:
        return self._loader(_HELD_OUT, 1, range(1), 0)

    def _loader(self, purpose: int, size: int, numbers: Iterable[int], workers: int) -> DataLoader:
        rank = self.trainer.global_rank if self.trainer else 0
        batches = Batches(self.maker, size, (self.seed, purpose, rank))
        return DataLoader(
            batches, batch_size=None, sampler=numbers, num_workers=workers, worker_init_fn=_outlive_signals
        )


def _channels(series: list[np.ndarray], name: str) -> list[np.ndarray]:
    """Every channel as a clean series of its own, so that files may differ in their channels."""
    return as_collection([channel for member in series for channel in member], name)


def _outlive_signals(worker: int) -> None:
    """Ctrl-C and schedulers signal every process. Workers must last until the main one has saved."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
