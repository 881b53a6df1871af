"""The detector's loss, and the descriptor losses that a config can choose from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.checks import check_count, check_number

Batch = Mapping[str, Tensor]  # the fields of `timepoint.data.pairs.Pairs`
Describe = Callable[[Tensor], Tensor]


def detector_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """The two views' binary cross-entropies, each a mean over time, added. Both are (batch, 2, length)."""
    return 2 * functional.binary_cross_entropy_with_logits(logits, labels)


class DescriptorLoss(nn.Module, ABC):
    """Base of descriptor losses. Name a subclass under `model.descriptor_loss` to train with it."""

    def build(self, descriptor_dim: int) -> None:
        """Make any parameters that depend on the network."""

    @abstractmethod
    def forward(self, describe: Describe, batch: Batch) -> Tensor:
        """A scalar. `describe` maps positions (batch, 2, K) to unit descriptors (batch, 2, K, dim)."""


class MarginLoss(DescriptorLoss):
    """The paper's loss: a squared hinge on the cosine of all N² pairs of true keypoints.

    Args:
        positive_margin: Corresponding keypoints are pulled up to this cosine.
        negative_margin: All others are pushed down to this one.
    """

    def __init__(self, positive_margin: float = 1.0, negative_margin: float = 0.1) -> None:
        super().__init__()
        self.positive_margin, self.negative_margin = positive_margin, negative_margin

    def forward(self, describe: Describe, batch: Batch) -> Tensor:
        first, second = describe(batch["keypoints"]).unbind(1)
        cosines, mask = first @ second.mT, batch["keypoint_mask"]
        corresponds = torch.eye(mask.shape[1], dtype=torch.bool, device=mask.device)
        hinges = torch.where(corresponds, self.positive_margin - cosines, cosines - self.negative_margin)
        real = mask[:, :, None] & mask[:, None, :]
        return ((hinges.relu().square() * real).sum((1, 2)) / real.sum((1, 2)).clamp(min=1)).mean()


class InfoNCE(DescriptorLoss):
    """Each anchor must pick out its counterpart among the other view's anchors, in both directions.

    Args:
        temperature: Divides the cosines.
        pooled_series: The anchors of this many series compete together. At 1, negatives come from the
            same series only.
        projection: If above 0, the loss sees descriptors through a hidden layer of this width, which
            only training uses.
    """

    def __init__(self, temperature: float = 0.1, pooled_series: int = 1, projection: int = 0) -> None:
        super().__init__()
        check_number("temperature", temperature, 0, above=True)
        check_count("pooled_series", pooled_series)
        check_count("projection", projection, 0)
        self.temperature, self.pooled_series, self.projection = temperature, pooled_series, projection
        self.head: nn.Module = nn.Identity()

    def build(self, descriptor_dim: int) -> None:
        if self.projection:
            hidden = nn.Linear(descriptor_dim, self.projection)
            self.head = nn.Sequential(hidden, nn.ReLU(), nn.Linear(self.projection, descriptor_dim))

    def forward(self, describe: Describe, batch: Batch) -> Tensor:
        descriptors = describe(batch["anchors"])
        if self.projection:
            descriptors = functional.normalize(self.head(descriptors * descriptors.shape[-1] ** 0.5), dim=-1)
        pooled = max(n for n in range(1, self.pooled_series + 1) if len(descriptors) % n == 0)
        first, second = (view.unflatten(0, (-1, pooled)).flatten(1, 2) for view in descriptors.unbind(1))
        logits = (first / self.temperature) @ second.mT
        matching = (first * second).sum(-1) / self.temperature
        return ((logits.logsumexp(1) + logits.logsumexp(2)) / 2 - matching).mean()
