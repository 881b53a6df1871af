"""The first stage: what weighs the features and sets the penalties of the steps."""

import numpy as np
import torch
from torch import Tensor

from timepoint.alignment.pipeline import estimate_warp
from timepoint.alignment.signal import Signal
from timepoint.training.aligner.base import AlignerModule
from timepoint.training.aligner.data import Example
from timepoint.training.aligner.path_loss import pair_loss


class PriceModule(AlignerModule):
    """Trains the `channels` and `prices` heads through the posterior. It logs `val/error`."""

    TRAINED = ("channels", "prices")

    def training_step(self, batch: list[Example], batch_idx: int) -> Tensor:
        heads = self.heads()
        losses = [
            pair_loss(one.pair, self.settings(is_control=one.is_control), heads, len(batch)) for one in batch
        ]
        return self._logged({"loss": torch.stack(losses).mean()})

    def on_validation_epoch_start(self) -> None:
        self._errors: list[list[float]] = []

    def validation_step(self, batch: list[Example], batch_idx: int) -> None:
        both = self.settings(), self.settings(is_control=True)
        for pair in (one.pair for one in batch):
            found = (estimate_warp(Signal(pair.x), Signal(pair.y), one, free=False) for one in both)
            self._errors.append([pair.errors(estimate.warp).mean() for estimate in found])

    def on_validation_epoch_end(self) -> None:
        """Geometric means of 1 plus each pair's mean error in samples."""
        own, control = np.exp(np.log1p(self._errors).mean(axis=0))
        self.report({"val/error": own, "val/error_without_network": control})
