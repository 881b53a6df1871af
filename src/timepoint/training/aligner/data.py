"""The aligner's examples: synthetic pairs of recordings, cut or whole, related or not."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from timepoint.checks import check_count, check_number
from timepoint.data.recordings import RecordingRecipe
from timepoint.evaluation.marked_pairs import Pair
from timepoint.series import resample
from timepoint.training.parts.stream import BatchNumbers, epoch_length, loader

_TRAINING, _HELD_OUT = range(2)


class Example(NamedTuple):
    pair: Pair  # with no marks, if the two are unrelated
    free: bool
    is_control: bool  # aligned without the network, so that the control is as well trained


@dataclass(frozen=True)
class Drawn(Dataset):
    """Batches by number, each from a source of chance of its own."""

    draw: Callable[[np.random.Generator], Any]
    stream: tuple[int, ...]

    def __getitem__(self, number: int) -> Any:
        return self.draw(np.random.default_rng([*self.stream, number]))


class RecordingDataModule(LightningDataModule):
    """Synthetic pairs that resemble two different recordings.

    Args:
        recordings: How pairs are made.
        batch_size: Pairs in a batch.
        free_share: The share that is cut to overlap only in part, and aligned with free ends.
        unrelated_share: The share whose two recordings do not correspond.
        control_share: The share that is aligned without the network.
        validation_pairs: The number of fixed pairs that a validation aligns.
        seed: Selects the stream.
    """

    def __init__(
        self,
        recordings: RecordingRecipe = RecordingRecipe(),  # noqa: B008
        batch_size: int = 4,
        free_share: float = 0.0,
        unrelated_share: float = 0.0,
        control_share: float = 0.2,
        validation_pairs: int = 100,
        seed: int = 0,
    ) -> None:
        super().__init__()
        check_count("batch_size", batch_size)
        check_count("validation_pairs", validation_pairs)
        check_count("seed", seed, 0)
        shares = {
            "free_share": free_share,
            "unrelated_share": unrelated_share,
            "control_share": control_share,
        }
        for name, share in shares.items():
            check_number(name, share, 0, 1)
        self._recipe, self._shares, self.seed = recordings, list(shares.values()), seed
        self.batch_size, self._validation_pairs = batch_size, validation_pairs

    def train_dataloader(self) -> DataLoader:
        batches = Drawn(
            lambda rng: [self._example(rng) for _ in range(self.batch_size)], (self.seed, _TRAINING)
        )
        return loader(batches, BatchNumbers(epoch_length(self.trainer), self.trainer), as_given=True)

    def val_dataloader(self) -> DataLoader:
        """The same for every seed, so that runs can be compared."""
        batches = Drawn(lambda rng: [self._example(rng)._replace(is_control=False)], (0, _HELD_OUT))
        return loader(batches, BatchNumbers(self._validation_pairs), as_given=True)

    def _example(self, rng: np.random.Generator) -> Example:
        free, is_unrelated, is_control = (rng.random(3) < self._shares).tolist()
        if is_unrelated:
            return Example(Pair(*self._recipe.unrelated(rng), np.empty(0), np.empty(0)), free, is_control)
        pair = Pair(*self._recipe.sample(rng))
        return Example(_cut(pair, rng) if free else pair, free, is_control)


def _cut(pair: Pair, rng: np.random.Generator) -> Pair:
    """An excerpt, a partial overlap or the whole, either way round, and now and then at another rate."""
    (n, m), kind = (pair.x.shape[1], pair.y.shape[1]), rng.random()
    share = rng.uniform(0.15, 0.75) if kind < 0.9 else 1.0
    start = int(rng.uniform(0, 1 - share) * n)
    stop = start + int(share * n)
    end = int(np.interp(stop, [0, *pair.ix, n], [0, *pair.iy, m]))
    cut = (
        pair.part(slice(start, stop), slice(0, m))
        if kind < 0.45
        else pair.part(slice(start, n), slice(0, end))
    )
    if len(cut.ix) < 2 or min(cut.x.shape[1], cut.y.shape[1]) < 32:
        cut = pair
    if rng.random() < 0.15:
        old, new = cut.x.shape[1], max(32, int(cut.x.shape[1] * 4 ** rng.uniform(-1, 1)))
        cut = cut._replace(x=resample(cut.x, new), ix=cut.ix * (new - 1) / (old - 1))
    return Pair(cut.y, cut.x, cut.iy, cut.ix) if rng.random() < 0.3 else cut
