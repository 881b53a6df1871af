"""The stream of batches, in which each follows from (seed, step, rank), and how it is cut into epochs."""

import itertools
import signal
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from lightning import Trainer
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from timepoint.data.classes import ClassBatchMaker
from timepoint.data.pairs import PairMaker

_STEPS_PER_EPOCH = 250


@dataclass(frozen=True)
class Batches(Dataset):
    """Batches by number. No state is kept, so loader workers and restarts cannot change them."""

    maker: PairMaker
    size: int
    stream: tuple[int, ...]
    classes: ClassBatchMaker | None = None
    labelled_size: int = 0

    def __getitem__(self, number: int) -> dict[str, Any]:
        rng = np.random.default_rng([*self.stream, number])
        batch = self.maker.batch(rng, self.size)._asdict()
        batch |= {f"without_{name}": np.flatnonzero(~batch[name]) for name in ("uneven_noise", "heavy_drift")}
        return batch | self.classes.batch(rng, self.labelled_size)._asdict() if self.classes else batch


class BatchNumbers(DistributedSampler):
    """Counts on from the batches that a trainer has taken, for an epoch's `length` or without end.

    Each rank has a stream of its own. The base class only tells Lightning not to share this one out again.
    """

    def __init__(self, length: int | None, trainer: Trainer | None = None) -> None:
        self._length, self._trainer, self.shuffle = length, trainer, False

    def __len__(self) -> int:
        if self._length is None:
            raise TypeError("this stream has no end")
        return self._length

    def __iter__(self) -> Iterator[int]:
        trainer = self._trainer
        taken = trainer.global_step * trainer.accumulate_grad_batches if trainer else 0
        yield from itertools.islice(itertools.count(taken), self._length)


def epoch_length(trainer: Trainer | None) -> int | None:
    """In batches. None where the trainer counts only steps, so that no epoch cuts its intervals short."""
    if trainer is None:
        return None
    if isinstance(trainer.limit_train_batches, int):
        return trainer.limit_train_batches
    interval = trainer.val_check_interval if isinstance(trainer.val_check_interval, int) else 0
    if trainer.max_epochs in (None, -1) and (interval or trainer.check_val_every_n_epoch is None):
        return None
    steps = min(_STEPS_PER_EPOCH, trainer.max_steps) if trainer.max_steps > 0 else _STEPS_PER_EPOCH
    if trainer.max_epochs and trainer.max_epochs > 0:  # given both, the epochs must hold all the steps
        steps = max(steps, -(-trainer.max_steps // trainer.max_epochs))
    return max(steps * trainer.accumulate_grad_batches, interval)


def loader(
    batches: Dataset,
    numbers: BatchNumbers,
    workers: int = 0,
    *,
    as_given: bool = False,
    pin_memory: bool = False,
) -> DataLoader:
    """Arrays become tensors, unless batches are wanted `as_given`."""
    return DataLoader(
        batches,
        batch_size=None,
        sampler=numbers,
        num_workers=workers,
        pin_memory=pin_memory,
        worker_init_fn=_outlive_signals,
        collate_fn=(lambda batch: batch) if as_given else None,
    )


def _outlive_signals(worker: int) -> None:
    """Ctrl-C and schedulers signal every process. Workers must last until the main one has saved."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
