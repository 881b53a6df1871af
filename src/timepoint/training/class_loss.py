"""The loss that tunes with labels: a series' nearest neighbours should be of its own class."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.checks import check_number
from timepoint.dtw.cost_paths import all_path_cells
from timepoint.dtw.global_descriptors import FLOOR
from timepoint.network import interface
from timepoint.network.settings import InferenceSettings

_USUAL_POINTS, _MOST_POINTS = 32, 96  # the work grows with the square of these
_LEAST_DISTANCE, _LEAST_ACTIVATION = 1e-4, 3e-5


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
        return -chances[rows].masked_fill(~alike[rows], -torch.inf).logsumexp(1).mean()


def batch_distances(
    network: nn.Module, outputs: Sequence[interface.Outputs], channels: int, settings: InferenceSettings
) -> Tensor:
    """The matcher's distance between every two series (count, count), at a few evenly spaced points.

    `outputs` are of groups of series, with each channel as a row. The gradient runs along the best path,
    and through the global descriptors.
    """
    lengths = np.repeat([one.logits.shape[1] for one in outputs], [len(one.logits) for one in outputs])
    ratio = min(settings.ratio or 1, _USUAL_POINTS / float(np.median(lengths)))
    descriptors, counts = [], []
    for logits, cells, _ in outputs:
        length = logits.shape[1]
        count = min(max(1, round(ratio * length)), _MOST_POINTS)
        places = (torch.arange(count, device=cells.device) + 0.5) * length / count - 0.5
        found = interface.descriptors_at(network, cells.float(), places.expand(len(cells), -1))
        descriptors.append(found.unflatten(0, (-1, channels)).transpose(1, 2).flatten(2).flatten(0, 1))
        counts += [count] * (len(cells) // channels)
    distances = _path_costs(torch.cat(descriptors) / channels**0.5, counts) + _LEAST_DISTANCE
    if not settings.profile:
        return distances
    pooled = torch.cat(
        [interface.global_descriptors_of(one.activations, _LEAST_ACTIVATION) for one in outputs]
    ).view(len(counts), -1)
    apart = torch.linalg.vector_norm(pooled[:, None] - pooled, dim=2) / channels**0.5
    return distances * (apart + FLOOR) ** settings.profile


def _path_costs(descriptors: Tensor, counts: list[int]) -> Tensor:
    """DTW under 1 − cos (count, count), from sequences of unit descriptors, end to end (total, dim)."""
    costs = 1 - descriptors @ descriptors.T
    found = all_path_cells(costs.detach().cpu().numpy(), np.cumsum([0, *counts]))
    rows, columns, a, b = torch.from_numpy(found).to(costs.device).unbind(1)
    along = costs.flatten().index_select(0, rows * len(costs) + columns)
    sums = costs.new_zeros(len(counts) ** 2).index_add(0, a * len(counts) + b, along).view(len(counts), -1)
    return functional.relu(sums + sums.T)
