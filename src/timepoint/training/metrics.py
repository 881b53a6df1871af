"""How good the keypoints and descriptors are, on pairs with known correspondence."""

import torch
from torch import Tensor
from torch.nn import functional
from torchmetrics import Metric


class _Share(Metric):
    """Hits as a share of trials, over every batch and rank."""

    higher_is_better = True
    full_state_update = False
    hits: Tensor
    trials: Tensor

    def __init__(self, tolerance: int = 2) -> None:
        super().__init__()
        self.tolerance = tolerance
        self.add_state("hits", torch.tensor(0), dist_reduce_fx="sum")
        self.add_state("trials", torch.tensor(0), dist_reduce_fx="sum")

    def compute(self) -> Tensor:
        return self.hits / self.trials.clamp(min=1)

    def _count(self, outcomes: Tensor) -> None:
        self.hits += outcomes.sum()
        self.trials += outcomes.numel()

    def _near(self, marks: Tensor) -> Tensor:
        """The samples (batch, length) within the tolerance of a marked one."""
        return functional.max_pool1d(marks.float(), 2 * self.tolerance + 1, 1, self.tolerance) > 0


class KeypointPrecision(_Share):
    """The share of detected keypoints within the tolerance of a true one."""

    def update(self, detected: Tensor, true: Tensor) -> None:
        """Both are boolean (batch, length)."""
        self._count(self._near(true)[detected])


class KeypointRecall(_Share):
    """The share of true keypoints within the tolerance of a detected one."""

    def update(self, detected: Tensor, true: Tensor) -> None:
        """Both are boolean (batch, length)."""
        self._count(self._near(detected)[true])


class Repeatability(_Share):
    """The share of one view's keypoints that are detected again where the warp sends them."""

    def update(self, first: Tensor, second: Tensor, warp: Tensor) -> None:
        """All are (batch, length). `warp` gives each sample's place in the second view, or NaN."""
        found = self._near(second).gather(1, warp.nan_to_num().round().long())
        self._count(found[first & warp.isfinite()])


class MatchingAccuracy(_Share):
    """The share of descriptors whose nearest neighbour in the other view is their counterpart."""

    def update(self, first: Tensor, second: Tensor) -> None:
        """Both are (batch, K, dim), in corresponding order."""
        self._count((first @ second.mT).argmax(2) == torch.arange(first.shape[1], device=first.device))
