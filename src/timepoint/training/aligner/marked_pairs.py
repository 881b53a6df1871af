"""Tuning the aligner on a few marked pairs, under cross-validation.

Only eighteen numbers change: a factor on each weight, floor and price, and one on the interval. The pairs are
dealt into folds, and each fold has its own factors, which are trained on the other folds' pairs. So every
pair is scored by factors that never saw it. The result is the mean over the folds.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor, nn
from torch.utils.data import DataLoader

from timepoint.alignment.pipeline import estimate_warp
from timepoint.alignment.signal import Signal
from timepoint.alignment.uncertainty import half_widths
from timepoint.checks import check_count
from timepoint.evaluation.marked_pairs import Pair, PairFolder
from timepoint.network.heads import SIZES, Heads
from timepoint.network.weights import Weights
from timepoint.training.aligner.base import AlignerModule
from timepoint.training.aligner.confidence import COVERAGE
from timepoint.training.aligner.data import Drawn
from timepoint.training.aligner.path_loss import pair_loss
from timepoint.training.parts.stream import BatchNumbers, epoch_length, loader

_FOLDS = 3
_LONGEST_TRAINED = 12_000  # samples of x: a longer pair is cut at two marks
_CLEAR_GAIN = 0.98  # of the error, and of the interval's loss, on pairs left out


class MarkedPairsDataModule(LightningDataModule):
    """A user's pairs of recordings, with marks that belong together.

    Args:
        folder: A folder of `.npz` files, each with `x`, `y`, `ix` and `iy`.
        batch_size: Pairs in a batch, for each fold.
        seed: Chooses the folds and the batches.
    """

    def __init__(self, folder: str | None = None, batch_size: int = 2, seed: int = 0) -> None:
        super().__init__()
        check_count("batch_size", batch_size)
        check_count("seed", seed, 0)
        self.batch_size, self.seed, self.pairs = batch_size, seed, []
        if folder is not None:
            found = PairFolder(folder)
            self.pairs = [pair for field in found.files for pair in found.load(field, normalize=False)]

    def setup(self, stage: str) -> None:
        if len(self.pairs) < 2:
            raise ValueError(
                f"tuning needs at least two marked pairs to check itself, but has {len(self.pairs)}"
                + ("" if self.pairs else ": name data.folder")
            )
        self._folds = np.random.default_rng(self.seed).permutation(len(self.pairs)) % _FOLDS

    def train_dataloader(self) -> DataLoader:
        numbers = BatchNumbers(epoch_length(self.trainer), self.trainer)
        return loader(Drawn(self._batch, (self.seed,)), numbers, as_given=True)

    def val_dataloader(self) -> DataLoader:
        cases: Any = list(zip(self._folds.tolist(), self.pairs, strict=True))
        return loader(cases, BatchNumbers(len(cases)), as_given=True)

    def _batch(self, rng: np.random.Generator) -> list[tuple[int, Pair]]:
        return [
            (fold, _shortened(self.pairs[number], rng))
            for fold in range(_FOLDS)
            for number in rng.permutation(np.flatnonzero(self._folds != fold))[: self.batch_size]
        ]


def _shortened(pair: Pair, rng: np.random.Generator) -> Pair:
    if (n := pair.x.shape[1]) <= _LONGEST_TRAINED:
        return pair
    inside = np.flatnonzero(
        np.abs(pair.ix - rng.uniform(0, n - _LONGEST_TRAINED) - _LONGEST_TRAINED / 2) < _LONGEST_TRAINED / 2
    )
    if len(inside) < 4:
        return pair
    ends = inside[[pair.ix[inside].argmin(), pair.ix[inside].argmax()]]
    (top, bottom), (left, right) = (
        np.rint(marks[ends]).clip(0).astype(int).tolist() for marks in (pair.ix, pair.iy)
    )
    return (
        pair.part(slice(top, bottom + 1), slice(left, right + 1))
        if min(bottom - top, right - left) > 8
        else pair
    )


class MarkedPairsModule(AlignerModule):
    """Adapts the prices and the interval to a field, each only if that clearly helps on pairs left out."""

    def start_from(self, weights: Weights) -> None:
        super().start_from(weights)
        self.shifts = nn.Parameter(torch.zeros(_FOLDS, SIZES["prices"][2]))
        self._kept: dict[str, Tensor] = {}  # what the last validation accepted, by the name of a tensor
        self._summary = ""

    def weights(self) -> Weights:
        return (
            replace(self._start, heads=self.settings(self._shifted(self._kept)).heads)
            if self._kept
            else self._start
        )

    @property
    def has_changed(self) -> bool:
        return bool(self._kept)

    def summary(self) -> str:
        return self._summary

    def training_step(self, batch: list[tuple[int, Pair]], batch_idx: int) -> Tensor:
        losses = []
        for fold, pair in batch:
            heads = self._shifted({"prices.bias": self.shifts[fold]})
            losses.append(pair_loss(pair, self.settings(heads), heads, len(batch)))
        return self._logged({"loss": torch.stack(losses).mean()})

    def on_validation_epoch_start(self) -> None:
        # For each pair, and for the start, its own fold's factors and their mean: errors and excesses.
        self._found: list[np.ndarray] = []

    def validation_step(self, batch: tuple[int, Pair], batch_idx: int) -> None:
        (fold, pair), found = batch, []
        for shift in (0 * self.shifts[0], self.shifts[fold], self.shifts.mean(0)):
            settings = self.settings(self._shifted({"prices.bias": shift}))
            estimate = estimate_warp(Signal(pair.x), Signal(pair.y), settings, free=False)
            errors, inputs = pair.errors(estimate.warp), estimate.interval
            widths = np.zeros((2, 2)) if inputs is None else half_widths(inputs(), settings)
            places = np.linspace(0, len(estimate.warp) - 1, len(widths[0]))
            answer, floor = (np.interp(pair.ix, places, one) for one in widths)
            # A mark within the floor stays in the interval, however far a factor narrows the head's answer.
            found.append([errors, np.log((errors * (errors > floor) + 0.01) / (answer + 1e-9))])
        self._found.append(np.array(found))

    def on_validation_epoch_end(self) -> None:
        errors = 1 + np.array([one[:, 0].mean(axis=1) for one in self._found])
        before, left_out, final = errors.mean(axis=0)
        gains = np.log(errors[:, 0] / errors[:, 1])
        is_better = (
            max(left_out, final) < _CLEAR_GAIN * before
            and gains.mean() > gains.std() / np.sqrt(len(gains)) / 2
        )
        self._kept = {"prices.bias": self.shifts.detach().mean(0)} if is_better else {}
        excesses = [one[int(is_better), 1] for one in self._found]
        widening = _widening(excesses)
        if widening:
            self._kept["interval.bias"] = torch.tensor([widening])
        held = [float(np.mean([(one <= change).mean() for one in excesses])) for change in (0, widening)]
        self.report({"val/error": left_out, "val/starting_error": before, "val/interval_coverage": held[1]})
        self._summary = (
            f"On {len(errors)} pairs, each left out in turn, the mean error went from {before - 1:.3g} to "
            f"{left_out - 1:.3g} samples. The {'tuned' if is_better else 'starting'} prices are kept.\n"
            f"The interval held {held[0]:.0%} of the marks. "
            + (
                f"It is now {np.exp(widening):.2f} times as wide, and holds {held[1]:.0%}."
                if widening
                else "It is kept."
            )
        )

    def _shifted(self, shifts: dict[str, Tensor]) -> Heads:
        arrays = self.heads().arrays
        return Heads({**arrays, **{name: arrays[name] + shift for name, shift in shifts.items()}}, torch)


def _widening(excesses: list[np.ndarray]) -> float:
    """The log factor that gives the interval its coverage, from each pair's logs of error over half-width.

    It is 0 unless the factor from the other pairs does clearly better on each pair left out.
    """

    def fitted(parts: list[np.ndarray]) -> float:
        return float(np.clip(np.quantile(np.concatenate(parts), COVERAGE), -3, 3))

    def pinball(excess: np.ndarray) -> float:
        return float(np.maximum(COVERAGE * excess, (COVERAGE - 1) * excess).mean())

    left_out = sum(pinball(one - fitted(excesses[:k] + excesses[k + 1 :])) for k, one in enumerate(excesses))
    return fitted(excesses) if left_out < _CLEAR_GAIN**5 * sum(map(pinball, excesses)) else 0.0
