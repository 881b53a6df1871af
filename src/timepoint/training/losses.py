"""The losses: the detector's and the descriptors', on a pair of views; and one on labelled series."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.checks import check_count, check_number
from timepoint.network.interface import parts_of

Batch = Mapping[str, Any]  # the fields of `data.pairs.Pairs`, and with labels those of `ClassBatch`
Describe = Callable[[Tensor], Tensor]


def _without(distortion: str, values: Tensor, batch: Batch) -> Tensor:
    """By the rows' numbers if the batch has those, since on a device a mask would make the host wait."""
    rows = batch.get(f"without_{distortion}")
    return values[~batch[distortion]] if rows is None else values.index_select(0, rows)


def detector_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """The two views' binary cross-entropies, each a mean over time, added. Both are (batch, 2, length)."""
    return 2 * functional.binary_cross_entropy_with_logits(logits, labels)


@torch.no_grad()
def descriptor_change(describe: Describe, like: Tensor, reach: float) -> Tensor:
    """How far the descriptor moves across each sample, from 0 to 1, shaped as `like` (batch, 2, length).

    A path between few points follows the dense path only if it has more of them where this is high.
    """
    places = torch.arange(like.shape[2], device=like.device).expand_as(like)
    return ((describe(places + reach) - describe(places - reach)).norm(dim=3) / 2).clamp(max=1)


class DescriptorLoss(nn.Module, ABC):
    """Base of descriptor losses. Name a subclass under `model.descriptor_loss` to train with it.

    Example:
        >>> from timepoint.training import DescriptorLoss, TimePointModule
        >>> class Pull(DescriptorLoss):
        ...     def forward(self, describe, batch):
        ...         first, second = describe(batch["anchors"]).unbind(1)
        ...         return (first - second).square().mean()
        >>> module = TimePointModule(Pull(), init_from="default")
    """

    def build(self, network: nn.Module) -> None:
        """Prepare whatever depends on the sizes of the network. The module calls it once.

        Args:
            network: The network that will be trained.

        Example:
            >>> from timepoint.network import Network
            >>> from timepoint.training import InfoNCE
            >>> InfoNCE().build(Network(descriptor_parts=2))
        """

    @abstractmethod
    def forward(self, describe: Describe, batch: Batch) -> Tensor:
        """Measure the loss on one batch of pairs.

        Args:
            describe: Maps positions (batch, 2, K) in both views to unit descriptors (batch, 2, K, dim).
            batch: Tensors by name. `anchors` (batch, 2, K) are positions that correspond, and so are
                `keypoints`, where `keypoint_mask` (batch, K) is True.

        Returns:
            A scalar.

        Example:
            >>> import torch
            >>> from timepoint.training import InfoNCE
            >>> describe = lambda positions: torch.eye(3)[positions]
            >>> InfoNCE()(describe, {"anchors": torch.arange(3).expand(1, 2, 3)}).item() < 0.001
            True
        """


class MarginLoss(DescriptorLoss):
    """The paper's loss: a squared hinge on the cosine of all N² pairs of true keypoints.

    Args:
        positive_margin: Corresponding keypoints are pulled up to this cosine.
        negative_margin: All others are pushed down to this one.

    Example:
        >>> from timepoint.training import MarginLoss, TimePointModule
        >>> module = TimePointModule(MarginLoss(negative_margin=0.2), init_from="paper")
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

    Each part of a descriptor has this loss to itself. Only the last part learns from pairs with uneven
    noise, and only the others from those with heavy drift. So it describes the broad shape and ignores
    noise, while they describe fine texture and ignore the baseline.

    Args:
        temperature: Divides the cosines.
        pooled_series: The anchors of this many series compete together. At 1, negatives come from the
            same series only.

    Example:
        >>> from timepoint.training import InfoNCE, TimePointModule
        >>> module = TimePointModule(InfoNCE(temperature=0.15, pooled_series=16), init_from="default")
    """

    def __init__(self, temperature: float = 0.1, pooled_series: int = 1) -> None:
        super().__init__()
        check_number("temperature", temperature, 0, above=True)
        check_count("pooled_series", pooled_series)
        self.temperature, self.pooled_series, self._parts = temperature, pooled_series, 1

    def build(self, network: nn.Module) -> None:
        self._parts = parts_of(network)

    def forward(self, describe: Describe, batch: Batch) -> Tensor:
        *sensitive, robust = (describe(batch["anchors"]) * self._parts**0.5).chunk(self._parts, dim=3)
        if sensitive and "heavy_drift" in batch:
            robust = _without("heavy_drift", robust, batch)
        parts = [*(_without("uneven_noise", part, batch) for part in sensitive), robust]
        groups = [group for part in parts for group in part.split(self.pooled_series) if len(group)]
        return torch.cat([self._surprises(group) for group in groups]).mean()

    def _surprises(self, group: Tensor) -> Tensor:
        """Each anchor's loss (series · K,), from descriptors (series, 2, K, dim)."""
        first, second = (view.flatten(0, 1) for view in group.unbind(1))
        logits = (first / self.temperature) @ second.T
        return (logits.logsumexp(0) + logits.logsumexp(1)) / 2 - (first * second).sum(1) / self.temperature


class NeighbourhoodLoss(nn.Module):
    """Neighbourhood components analysis (Goldberger et al., 2004), on the matcher's own distance.

    Each series picks a neighbour in the batch, with odds that fall as a power of the distance. The loss is
    minus the log of its chance to pick one of its own class.

    Args:
        sharpness: That power. The higher it is, the more only the nearest neighbour counts.

    Example:
        >>> from timepoint.training import InfoNCE, NeighbourhoodLoss, TimePointModule
        >>> module = TimePointModule(InfoNCE(), init_from="default", class_loss=NeighbourhoodLoss(3.0))
    """

    def __init__(self, sharpness: float = 2.0) -> None:
        super().__init__()
        check_number("sharpness", sharpness, 0, above=True)
        self.sharpness = sharpness

    def forward(self, distances: Tensor, classes: Tensor) -> Tensor:
        """Measure the loss on one batch of labelled series.

        Args:
            distances: Positive distances between every two series (batch, batch).
            classes: Each series' class number (batch,).

        Returns:
            A scalar.

        Example:
            >>> import torch
            >>> from timepoint.training import NeighbourhoodLoss
            >>> NeighbourhoodLoss()(torch.ones(3, 3), torch.tensor([0, 0, 1]))
            tensor(0.6931)
        """
        itself = torch.eye(len(classes), dtype=torch.bool, device=classes.device)
        alike = (classes[:, None] == classes) & ~itself
        chances = (-self.sharpness * distances.log()).masked_fill(itself, -torch.inf).log_softmax(1)
        rows = alike.any(1)  # a series that is alone in its class is only there to be avoided
        own = chances.masked_fill(~alike & rows[:, None], -torch.inf).logsumexp(1)
        return -(own * rows).sum() / rows.sum()
