"""A network, a loss and a source of series of your own. Train them from the repository's root:

python examples/custom_training.py                       # under a plain Trainer
timepoint fit --config examples/custom_training.yaml     # with a run folder, resuming and W&B
"""

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from torch import Tensor, nn

import timepoint
from timepoint.training import (
    DescriptorLoss,
    NearestNeighbourValidation,
    PairDataModule,
    SeriesSource,
    TimePointModule,
)
from timepoint.training.losses import Batch, Describe


class RecurrentNetwork(nn.Module):
    """A strided convolution, then a GRU in both directions."""

    stride = 8  # samples for each descriptor cell

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(1, width, 2 * self.stride + 1, self.stride, padding=self.stride)
        self.gru = nn.GRU(width, width // 2, batch_first=True, bidirectional=True)
        self.detector, self.descriptor = nn.Linear(width, self.stride), nn.Linear(width, width)

    def forward(self, series: Tensor) -> tuple[Tensor, Tensor]:
        """From series (batch, length): keypoint logits (batch, length) and cells (batch, cells, width)."""
        encoded, _ = self.gru(self.convolution(series[:, None]).relu().mT)
        return self.detector(encoded).flatten(1)[:, : series.shape[1]], self.descriptor(encoded)


class TripletLoss(DescriptorLoss):
    """Each anchor must be nearer to its counterpart than to the other anchors, by a margin."""

    def __init__(self, margin: float = 0.5) -> None:
        super().__init__()
        self.margin = margin

    def forward(self, describe: Describe, batch: Batch) -> Tensor:
        first, second = describe(batch["anchors"]).unbind(1)  # each (batch, anchors, dim)
        cosines = first @ second.mT
        others = ~torch.eye(cosines.shape[1], dtype=torch.bool, device=cosines.device)
        return (self.margin + cosines - cosines.diagonal(dim1=1, dim2=2)[:, :, None]).relu()[:, others].mean()


class Chirps(SeriesSource):
    """A sweep in frequency, on a random walk."""

    def sample(self, rng: np.random.Generator, length: int) -> np.ndarray:
        cycles = np.linspace(*rng.uniform(0.5, 12, 2), length).cumsum() / length
        return np.sin(2 * np.pi * cycles) + rng.normal(0, 0.1, length).cumsum()


if __name__ == "__main__":
    module = TimePointModule(TripletLoss(), RecurrentNetwork(), learning_rate=5e-3)
    data = PairDataModule(source=Chirps(), batch_size=8, steps_per_epoch=40)
    best = ModelCheckpoint(monitor="val/accuracy", mode="max")
    callbacks = [NearestNeighbourValidation("GunPoint"), EarlyStopping("val/accuracy", mode="max"), best]
    Trainer(max_epochs=3, callbacks=callbacks, default_root_dir="runs/custom_training").fit(module, data)

    matcher = timepoint.load(best.best_model_path, network=RecurrentNetwork())
    matcher.save("runs/custom_training/recurrent.safetensors")
    print(f"1-NN accuracy on GunPoint: {best.best_model_score:.3f}")
