"""How far a warp can be trusted, and whether the two signals match at all."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.alignment.coarse_to_fine import AlignmentSettings, Level, coarse_to_fine
from timepoint.alignment.overlap import find_overlap
from timepoint.alignment.signal import Signal

LOW_SCORE = 0.25  # unrelated series seldom reach it
_COARSEST_COUNTED, _COST_SIGMA = 12, 16  # times the finest level's step; steps
_HALF_WIDTH = 3.0  # deviations at a cost of 1: chosen to hold 90% of the marks of real pairs
_LEAST_COST = 0.3  # two flat stretches match perfectly, and yet say nothing
_FEATURELESS = 1e-3


def uncertainty(levels: list[Level], warp: np.ndarray, fitted: float) -> np.ndarray:
    """The half-width (n,) of a 90% interval around a warp, of which the share `fitted` is the smooth fit's.

    One level's posterior is too sure of itself, since neighbouring descriptors repeat the same evidence.
    So levels that disagree widen the interval, and so does a poor match nearby.
    """
    n, finest, variance = len(warp), levels[-1], np.zeros(len(warp))
    own = finest.at(finest.deviation, n) ** 2
    levels = [level for level in levels if len(level.mean) * _COARSEST_COUNTED > len(finest.mean)]
    for level in levels:
        spread = fitted * own + (1 - fitted) * level.at(level.deviation, n) ** 2
        costs = level.at(gaussian_filter1d(np.maximum(level.costs, 1 - level.presence), _COST_SIGMA), n)
        costs = np.maximum(costs, _LEAST_COST)
        variance += (spread + (level.at(level.mean, n) - warp) ** 2) * costs
    return _HALF_WIDTH * np.sqrt(variance / len(levels))


def match_score(
    levels: list[Level], x: Signal, y: Signal, settings: AlignmentSettings, *, free: bool
) -> float:
    """From 0 to 1: how much less the path between two signals costs than a meaningless one.

    Warping makes some signals look like anything, and free ends more so. The same y backwards shows how
    much, but would match a symmetric x perfectly. So the yardstick is the geometric mean of that path's
    cost and of chance.
    """
    if not (x.values.any() and y.values.any()):  # a constant, which normalises to zeros
        return 0.0
    y, line = y.only(np.arange(y.length)[::-1]), None
    if free:
        overlap = find_overlap(x, y, settings)
        (x, y), line = overlap.parts(x, y), overlap.line
    decoy = next(coarse_to_fine(x, y, settings, line))
    shares = [level.cost / level.chance if level.chance > _FEATURELESS else 1.0 for level in (*levels, decoy)]
    share = np.clip(min(shares[:-1]) / np.sqrt(np.clip(shares[-1], 1e-9, 1)), 0, 1)
    return float(1 - share**settings.cost_weights.contrast)
