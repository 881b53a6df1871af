"""The aligner's cost in torch, so that training can differentiate it. Its twin is in `alignment/`."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from timepoint.alignment.agreement import FAR, IS_GUESS, ON, TINY_DISTANCE
from timepoint.alignment.cost import WeightedFeatures
from timepoint.alignment.cost_model import (
    LARGEST_LOG_FACTOR,
    LEAST_ADVANTAGE,
    LEAST_CONTRAST,
    TERMS,
    default_terms,
)
from timepoint.alignment.features import VECTOR_FEATURES
from timepoint.network.heads import Heads


class TorchCostModel(NamedTuple):
    weights: Tensor  # (terms,)
    floors: Tensor
    shares: Tensor  # (features, channels)
    usual: Tensor
    penalties: Tensor  # (3,) a sideways step, opening a gap, and each step that it skips


def torch_cost_model(cost: WeightedFeatures, heads: Heads) -> TorchCostModel:
    """As `fit_cost_model`, for heads whose arrays are torch's."""
    agreement, settings = cost.agreement, cost.settings
    assert agreement is not None
    statistics, distances = (
        heads.as_array(agreement.statistics),
        heads.as_array(agreement.distances[[ON, FAR]]),
    )
    flat, (on, far) = statistics.flatten(1), distances.mean(3) + TINY_DISTANCE
    inputs = torch.hstack([flat, flat - flat.mean(0)])
    shares = (1 - on / far).clamp(min=LEAST_ADVANTAGE) * _factors(heads("channels", inputs)).T
    shares = shares / shares.sum(1, keepdim=True)
    pooled = (statistics * shares.T[..., None]).sum(0).flatten()
    factors = _factors(
        heads("prices", torch.hstack([pooled, flat.mean(0) - pooled, heads.as_array(agreement.context)]))
    )

    terms, _, penalties = default_terms(
        settings.cost, settings.cost_weights, len(flat) >= settings.cost.frame_channels
    )
    weights, floors = heads.as_array(terms) * factors[: 2 * TERMS].reshape(2, TERMS)
    weights = weights * agreement.independent_channels**0.5
    on_path, chance = _costs(distances, weights, floors, shares).mean(-1)
    usual = chance / 2 if agreement.context[IS_GUESS] else on_path
    step = settings.cost_weights.sideways + usual / 2
    moves = torch.stack([step, step, abs(chance - usual) + LEAST_CONTRAST]) * heads.as_array(penalties)
    return TorchCostModel(weights, floors, shares, usual, moves * factors[2 * TERMS :] + settings.penalty)


def cell_costs(
    cost: WeightedFeatures, model: TorchCostModel, rows: np.ndarray, columns: np.ndarray
) -> Tensor:
    """Of some cells (cells,), less the usual cost."""
    x, y, prior, (gain, offset) = cost.x, cost.y, cost.prior, cost.calibration[..., None]
    channels = x.values.shape[1]
    products = [
        x.vectors(feature, rows) * y.vectors(feature, columns) for feature in range(len(VECTOR_FEATURES))
    ]
    cosines = np.array([channels * one.reshape(len(rows), channels, -1).sum(axis=2).T for one in products])
    gaps = y.values[..., columns] * gain + offset - x.values[..., rows]
    distances = torch.tensor(np.concatenate([np.maximum(1 - cosines, 0), gaps**2 / 2]), dtype=torch.float32)
    away = torch.tensor((columns - prior.columns[rows]) / (prior.deviation[rows] + 1), dtype=torch.float32)
    pull = model.weights[-1] * torch.log1p(away**2 / model.floors[-1])
    return _costs(distances, model.weights, model.floors, model.shares) + pull - model.usual


def _costs(distances: Tensor, weights: Tensor, floors: Tensor, shares: Tensor) -> Tensor:
    """From the features' distances (..., features, channels, cells), without the prior's term."""
    pooled = (distances * shares[..., None]).sum(-2)
    return (weights[:-1, None] * torch.log1p(pooled / floors[:-1, None])).sum(-2)


def _factors(outputs: Tensor) -> Tensor:
    return torch.exp(LARGEST_LOG_FACTOR * torch.tanh(outputs / LARGEST_LOG_FACTOR))
