"""The weights of the features and the penalties of the steps, for one pair at one resolution.

They are the defaults in the settings, times factors that two heads derive from the pair's agreement.
`training/aligner/torch_cost.py` has the same arithmetic in torch, and a test holds the two together.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from timepoint.alignment.agreement import FAR, IS_GUESS, ON, STATISTICS, TINY_DISTANCE, Agreement
from timepoint.alignment.features import FEATURES
from timepoint.alignment.pair_hmm import Penalties
from timepoint.alignment.settings import AlignmentSettings, CostSettings
from timepoint.compute import simd
from timepoint.compute.jit import inner_kernel, kernel
from timepoint.network.heads import Heads
from timepoint.network.settings import CostWeights

TERMS = len(FEATURES) + 1  # of a cell's cost: one for each feature, and one for its distance from the prior
LARGEST_LOG_FACTOR = 4.0
LEAST_ADVANTAGE = 0.05  # over chance, that a channel is taken to have
LEAST_CONTRAST = 0.2  # between a usual cell and one at random, for the penalty of a gap
_FEATURES, _LANES = len(FEATURES), simd.lanes_of(np.float32)
_NO_CONTRAST = 1e-3  # if cells at random cost less, both series are flat


class CostModel(NamedTuple):
    """A cell costs the sum of `weight · log(1 + distance / floor)` over the terms, read as −log likelihood.

    That is steep where the signals match closely, and flat where they only resemble each other.
    """

    terms: np.ndarray  # (2, terms) the weights and the floors
    shares: (
        np.ndarray
    )  # (features, channels): a feature's distance is the mean over the channels, so weighted
    penalties: Penalties


class Evidence(NamedTuple):
    """How well a pair fits. It is measured along the prior path, which was not fitted to this level."""

    relative_cost: float  # of a cell on the path against one at random, at weights that all pairs share
    statistics: np.ndarray  # (features · 5,) those of the agreement, over the channels
    context: np.ndarray


def fit_cost_model(agreement: Agreement, settings: AlignmentSettings) -> tuple[CostModel, Evidence]:
    cost, channels = settings.cost, len(agreement.statistics)
    terms, shares, penalties, statistics, relative_cost = weigh_terms(
        agreement.distances,
        agreement.statistics,
        agreement.context,
        agreement.independent_channels,
        head_matrices(settings.heads),
        default_terms(cost, settings.cost_weights, channels >= cost.frame_channels),
        float(settings.cost_weights.sideways),
        float(settings.penalty),
    )
    evidence = Evidence(relative_cost, statistics, agreement.context)
    return CostModel(terms, shares, Penalties(*penalties)), evidence


@lru_cache(maxsize=32)
def default_terms(
    cost: CostSettings, weights: CostWeights, are_frames: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The default terms (2, terms); the plain ones; and the factors (3,) on the three penalties.

    The plain terms are the descriptor and the detail alone. No head corrects them, so pairs can be compared.
    """
    values = [getattr(cost, feature) for feature in FEATURES[1:]]
    rows = [(term.weight * weights.detail, term.floor) for term in values]
    terms = np.array([(weights.shape, weights.floor), *rows, (cost.prior.weight, cost.prior.floor)]).T.copy()
    plain, stiffness = terms.copy(), cost.stiffness
    plain[0] *= [feature in ("descriptor", "detail") for feature in (*FEATURES, "prior")]
    terms[0] *= cost.sharpness
    if are_frames:
        terms[0, FEATURES.index("level")] *= cost.frame_level_factor
        terms[0, FEATURES.index("slope")] *= cost.frame_slope_factor
        stiffness = min(stiffness, cost.frame_stiffness)
    return (
        terms,
        plain,
        np.array([stiffness * cost.sharpness, cost.gap_opening * cost.sharpness, cost.gap_extension]),
    )


@lru_cache(maxsize=8)
def head_matrices(heads: Heads) -> tuple[np.ndarray, ...]:
    return (*heads.as_matrices("channels"), *heads.as_matrices("prices"))


@kernel
def weigh_terms(
    distances: np.ndarray,
    statistics: np.ndarray,
    context: np.ndarray,
    independent_channels: float,
    heads: tuple[np.ndarray, ...],
    default: tuple[np.ndarray, np.ndarray, np.ndarray],
    sideways: float,
    penalty: float,
) -> tuple[np.ndarray, np.ndarray, tuple[float, float, float, float, float], np.ndarray, float]:
    """The terms, shares and penalties of a `CostModel`; the pooled statistics; and the relative cost."""
    defaults, plain, penalty_factors = default
    channels, size = len(statistics), _FEATURES * STATISTICS
    flat, means, inputs = simd.pointer(statistics), np.zeros(size), np.empty(2 * size + len(context))
    for k in range(channels * size):
        means[k % size] += flat[k] / channels

    # By default, a channel counts by how much better than chance it matches.
    shares, totals = np.empty((_FEATURES, channels)), np.zeros(_FEATURES)
    for channel in range(channels):
        for k in range(size):
            inputs[k], inputs[size + k] = flat[channel * size + k], flat[channel * size + k] - means[k]
        factors = _factors(inputs, heads[0], heads[1])
        for feature in range(_FEATURES):
            on = far = TINY_DISTANCE * distances.shape[3]
            for k in range(distances.shape[3]):
                on, far = on + distances[ON, feature, channel, k], far + distances[FAR, feature, channel, k]
            shares[feature, channel] = max(1 - on / far, LEAST_ADVANTAGE) * factors[feature]
            totals[feature] += shares[feature, channel]
    pooled = np.zeros(size)
    for channel in range(channels):
        for feature in range(_FEATURES):
            shares[feature, channel] /= totals[feature]
        for k in range(size):
            pooled[k] += flat[channel * size + k] * shares[k // STATISTICS, channel]

    for k in range(size):
        inputs[k], inputs[size + k] = pooled[k], means[k] - pooled[k]
    for k in range(len(context)):
        inputs[2 * size + k] = context[k]
    factors, terms = _factors(inputs, heads[2], heads[3]), np.empty((2, TERMS))
    for term in range(TERMS):  # independent channels add their evidence
        terms[0, term] = defaults[0, term] * factors[term] * np.sqrt(independent_channels)
        terms[1, term] = defaults[1, term] * factors[TERMS + term]

    chance = _mean_cost(distances[FAR], shares, terms)
    usual = chance / 2 if context[IS_GUESS] else _mean_cost(distances[ON], shares, terms)
    step = penalty_factors[0] * (sideways + usual / 2) * factors[2 * TERMS] + penalty
    opening = penalty_factors[1] * (sideways + usual / 2) * factors[2 * TERMS + 1] + penalty
    extension = penalty_factors[2] * (abs(chance - usual) + LEAST_CONTRAST) * factors[2 * TERMS + 2] + penalty
    on, far = _mean_cost(distances[ON], shares, plain), _mean_cost(distances[FAR], shares, plain)
    relative_cost = (on + _NO_CONTRAST / 10) / far if far > _NO_CONTRAST else 1.0
    return terms, shares, (usual, chance, step, opening, extension), pooled, relative_cost


@inner_kernel
def _factors(inputs: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A head's outputs, as bounded factors. `Heads.as_matrices` gives its two matrices."""
    (hidden, outputs), sums = second.shape, np.empty(first.shape[1])
    for j in range(len(sums)):
        sums[j] = first[len(first) - 1, j]
    for i in range(len(first) - 1):
        for j in range(len(sums)):
            sums[j] += inputs[i] * first[i, j]
    factors = sums[hidden:]
    for i in range(hidden):
        unit = np.tanh(sums[i])
        for j in range(outputs):
            factors[j] += unit * second[i, j]
    for j in range(outputs):
        factors[j] = np.exp(LARGEST_LOG_FACTOR * np.tanh(factors[j] / LARGEST_LOG_FACTOR))
    return factors


@inner_kernel
def _mean_cost(distances: np.ndarray, shares: np.ndarray, terms: np.ndarray) -> float:
    """Of cells with these distances (features, channels, cells), without the prior's term."""
    _, channels, count = distances.shape
    row, total = np.empty(count + _LANES, np.float32), 0.0
    for feature in range(_FEATURES):
        if terms[0, feature] > 0:
            for k in range(len(row)):
                row[k] = 1
            for channel in range(channels):
                scale = np.float32(shares[feature, channel] / terms[1, feature])
                for k in range(count):
                    row[k] += scale * distances[feature, channel, k]
            sums = simd.filled(simd.pointer(row), 0.0)
            for k in range(0, count, _LANES):
                sums = sums + simd.logarithm(simd.load(simd.pointer(row), k))
            simd.store(simd.pointer(row), 0, sums)
            for k in range(_LANES):
                total += terms[0, feature] * row[k]
    return total / count
