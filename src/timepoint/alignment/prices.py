"""The prices of cells, steps and jumps for one pair at one resolution: defaults, times the heads' factors.

Training differentiates these very functions, so they take NumPy's arrays or torch's.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.agreement import FAR, ON, Agreement
from timepoint.alignment.cues import CUES, DescriptorSource, describe_by_samples
from timepoint.alignment.forward_backward import Moves
from timepoint.network.heads import Heads
from timepoint.network.settings import CostWeights

TERMS = len(CUES) + 1  # of a cell's cost: one for each cue, and one for its distance from the guide
_LARGEST_LOG_FACTOR, _DEAREST_MOVE = 4.0, 60.0


@dataclass(frozen=True)
class AlignmentSettings:
    """What a matcher brings to an alignment."""

    describe: DescriptorSource
    window: float | None = None
    penalty: float = 0.0
    threads: int | None = None
    cost_weights: CostWeights = field(default_factory=CostWeights)
    heads: Heads = field(default_factory=Heads)
    stiffness: float = 1.0  # multiplies the price of a sideways step


class Prices(NamedTuple):
    """As costs, which are read as −log likelihood.

    A cell costs the sum of `weight · log(1 + distance / floor)` over the terms, less `usual`. That is steep
    where the signals match closely, and flat where they only resemble each other.
    """

    weights: Any  # (terms,)
    floors: Any
    shares: Any  # (cues, channels): a cue's distance is the mean over the channels, with these weights
    usual: Any  # the cost of a cell on the path
    chance: Any  # and of one at random
    moves: Any  # (3,) a sideways step, opening a jump, and each step that it skips

    def costs(self, distances: Any, math: Any = np) -> Any:
        """From the cues' distances (..., cues, channels, cells), without the guide's term or `usual`."""
        pooled = (distances * self.shares[..., None]).sum(-2)
        return (self.weights[:-1, None] * math.log1p(pooled / self.floors[:-1, None])).sum(-2)

    def likelihoods_of_moves(self, *, free: bool) -> tuple[Moves, float]:
        """The moves, and what is taken off each cell's cost.

        With free ends, a row or column that is left out has a price too. A match at random must cost more,
        even when summed over all its paths, or else the longest overlap would always win. Taking that price
        off every row and column changes no path's chance, and makes the ends cost nothing.
        """
        sideways, opening, extension = map(float, self.moves)
        gain = constants.LEFT_OUT * max(float(self.chance - self.usual), 0)
        tilt = min(gain - float(np.arcsinh(np.exp(-sideways))), extension) * free
        costs = np.clip([sideways + tilt, opening + tilt, extension - tilt], 0, _DEAREST_MOVE)
        first, second, third = np.exp(-costs).tolist()
        return Moves(first, second, third, free), float(self.usual) + 2 * tilt


def context_of(
    agreement: Agreement, settings: AlignmentSettings, sizes: tuple[int, float], guess: bool
) -> Any:
    """What the heads know beside the cues. `sizes` are the level's steps, and the samples in each."""
    counts = agreement.distances.shape[2], agreement.independent_channels, sizes[0] / 400, max(sizes[1], 1)
    # Beyond these, training has seen too few.
    logs = np.log(np.clip(counts, 0.05, (8, 4, 8, 8)))
    return np.concatenate(
        [[guess, settings.describe is describe_by_samples], logs, agreement.path, agreement.repetition]
    )


def prices_for(agreement: Agreement, context: np.ndarray, settings: AlignmentSettings) -> Prices:
    heads, math, defaults = settings.heads, settings.heads.math, default_terms(settings.cost_weights)
    statistics = heads.as_array(agreement.statistics)
    flat = statistics.reshape(len(statistics), -1)
    # By default, a channel counts by how much better than chance it matches.
    on_guide, chance = agreement.distances[[ON, FAR]].mean(axis=3) + 1e-3
    merit = np.log((1 - on_guide / chance).clip(0.05)).T
    logits = heads.as_array(merit) + _bounded(
        heads("channels", math.hstack([flat, flat - flat.mean(0)])), math
    )
    shares = math.exp(logits) / math.exp(logits).sum(0)
    pooled = (statistics * shares[..., None]).sum(0).reshape(-1)
    inputs = math.hstack([pooled, flat.mean(0) - pooled, heads.as_array(context)])
    factors = math.exp(_bounded(heads("prices", inputs), math))

    defaults[0] *= constants.SHARPNESS * np.sqrt(
        agreement.independent_channels
    )  # channels add their evidence
    fewest, whole_cues, suppleness = constants.FRAMES
    stiffness = settings.stiffness
    if len(statistics) >= fewest:
        defaults[0, [CUES.index("level"), CUES.index("slope")]] *= whole_cues
        stiffness = min(stiffness, suppleness)
    weights, floors = heads.as_array(defaults) * factors[: 2 * TERMS].reshape(2, TERMS)
    prices = Prices(weights, floors, shares.T, 0, 0, None)
    on_guide, chance = prices.costs(heads.as_array(agreement.distances[[ON, FAR]]), math).mean(-1)
    usual = chance / 2 if context[0] else on_guide
    sideways = constants.SHARPNESS * (settings.cost_weights.sideways + usual / 2)
    opening, extension = constants.JUMP_PRICES
    moves = [stiffness * sideways, opening * sideways, extension * (abs(chance - usual) + 0.2)]
    moves = math.stack(moves) * factors[2 * TERMS :] + settings.penalty
    return prices._replace(usual=usual, chance=chance, moves=moves)


def default_terms(cost_weights: CostWeights) -> np.ndarray:
    """The weight and the floor (2, terms) of each term."""
    values = [(share * cost_weights.detail, floor) for share, floor in constants.CUE_TERMS]
    return np.array([(cost_weights.shape, cost_weights.floor), *values, constants.GUIDE_TERM]).T


def plain_prices(cost_weights: CostWeights, channels: int) -> Prices:
    """For shape and detail alone, and the same for every pair, so that costs can be compared."""
    weights, floors = default_terms(cost_weights)
    weights[:-1] *= np.isin(CUES, ("shape", "detail"))
    weights[-1] = 0
    return Prices(weights, floors, np.full((len(CUES), channels), 1 / channels), 0.0, 0.0, None)


def _bounded(values: Any, math: Any) -> Any:
    return _LARGEST_LOG_FACTOR * math.tanh(values / _LARGEST_LOG_FACTOR)
