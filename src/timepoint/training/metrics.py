"""How good the keypoints and descriptors are, on pairs with known correspondence."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torchmetrics import Metric

from timepoint.network.keypoints import NMS_KINDS, select_keypoints
from timepoint.training.losses import Batch, Describe


class Means:
    """Running means of named scalars, on one rank. They stay on their device, so the host does not wait."""

    def __init__(self) -> None:
        self._totals: dict[str, Tensor] = {}
        self._count = 0

    def update(self, values: Mapping[str, Tensor]) -> None:
        self._totals = {
            name: self._totals.get(name, 0) + one.detach().float() for name, one in values.items()
        }
        self._count += 1

    def values(self) -> dict[str, Tensor]:
        return {name: total / self._count for name, total in self._totals.items()}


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


class PairMetrics(nn.Module):
    """All four, over batches of pairs."""

    def __init__(self) -> None:
        super().__init__()
        self.keypoint_precision, self.keypoint_recall = KeypointPrecision(), KeypointRecall()
        self.repeatability, self.matching_accuracy = Repeatability(), MatchingAccuracy()

    def update(self, batch: Batch, logits: Tensor, describe: Describe) -> None:
        true, anchors = batch["labels"] > 0, batch["anchors"].float()
        detected = _detect(logits, true)
        self.keypoint_precision.update(detected.flatten(0, 1), true.flatten(0, 1))
        self.keypoint_recall.update(detected.flatten(0, 1), true.flatten(0, 1))
        self.repeatability.update(detected[:, 0], detected[:, 1], _warp_between(anchors, logits.shape[2]))
        self.matching_accuracy.update(*describe(anchors).unbind(1))

    def drain(self) -> dict[str, float]:
        """Their values by name. They then start afresh."""
        values = {}
        for name, metric in self.named_children():
            assert isinstance(metric, Metric)
            if metric.update_called:
                values[name] = float(metric.compute())
            metric.reset()
        return values


def _detect(logits: Tensor, true: Tensor) -> Tensor:
    """Each view's best peaks, as many as the batch has true keypoints on average: (batch, 2, length)."""
    ratio = max(float(true.float().mean()), 1e-9)
    detected = np.zeros(logits.shape, bool)
    for row, marks in zip(
        logits.flatten(0, 1).cpu().numpy(), detected.reshape(-1, logits.shape[2]), strict=True
    ):
        marks[select_keypoints(row, NMS_KINDS.index("sliding"), ratio, 0.0)] = True
    return torch.from_numpy(detected).to(logits.device)


def _warp_between(anchors: Tensor, length: int) -> Tensor:
    """Each first-view sample's place in the second view (batch, length); NaN outside the anchors."""
    warps = [
        np.interp(np.arange(length), a, b, left=np.nan, right=np.nan)
        for a, b in anchors.float().cpu().numpy()
    ]
    return torch.tensor(np.array(warps), dtype=torch.float32, device=anchors.device)
