"""The matcher's distances within a batch of labelled series, in a form that has a gradient."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from timepoint.dtw.cost_paths import all_path_cells
from timepoint.dtw.global_descriptors import FLOOR
from timepoint.network import interface
from timepoint.network.settings import InferenceSettings

_USUAL_POINTS, _MOST_POINTS = 32, 96  # the work grows with the square of these
_LEAST_DISTANCE, _LEAST_ACTIVATION = 1e-4, 3e-5


def batch_distances(
    network: nn.Module, outputs: Sequence[interface.Outputs], series: int, settings: InferenceSettings
) -> Tensor:
    """The matcher's distance between every two of so many series, at a few evenly spaced points.

    `outputs` are of groups of series, with a row for each channel unless the network mixes them. The gradient
    runs along the best path, and through the global descriptors.
    """
    channels = sum(len(one.logits) for one in outputs) // series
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
    # The paths are found on the CPU, so with labels a step waits for its device once.
    found = all_path_cells(costs.detach().cpu().numpy(), np.cumsum([0, *counts]))
    cells = torch.from_numpy(found).pin_memory() if costs.is_cuda else torch.from_numpy(found)
    rows, columns, a, b = cells.to(costs.device, non_blocking=True).unbind(1)
    along = costs.flatten().index_select(0, rows * len(costs) + columns)
    sums = costs.new_zeros(len(counts) ** 2).index_add(0, a * len(counts) + b, along).view(len(counts), -1)
    return functional.relu(sums + sums.T)
