"""How far a warp can be trusted at each sample."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from timepoint.alignment import constants
from timepoint.alignment.coarse_to_fine import Level
from timepoint.alignment.evidence import Question
from timepoint.network.heads import Heads

_HALF_WIDTH, _NARROWEST = constants.HALF_WIDTH
_MOST_POINTS = 50_000  # at which it is worked out
_LEVELS, _SMOOTHING = 4, 33  # the finest that count; steps


def interval_question(levels: list[Level], warp: np.ndarray, fitted: float) -> Question:
    """For the log half-width of a 90% interval, at evenly spaced points of a warp (n,).

    One pass's posterior is too sure of itself, since neighbouring descriptors repeat the same evidence.
    So passes that disagree widen the interval, and so does a poor match nearby. The share `fitted` of the
    warp is the smooth fit's.
    """
    finest, points = levels[-1], min(len(warp), _MOST_POINTS)
    warp, unit, levels = finest.at(warp, points), finest.spacing, levels[-_LEVELS:]

    def smoothed(level: Level, values: np.ndarray) -> np.ndarray:
        return level.at(uniform_filter1d(values, _SMOOTHING), points)

    spreads = np.array([level.at(level.deviation, points) for level in levels])
    gaps = np.abs([level.at(level.centre, points) - warp for level in levels])
    costs = np.array([smoothed(one, np.maximum(one.costs, 1 - one.presence)) for one in levels]).clip(0, 2)
    variances = fitted * spreads[-1] ** 2 + (1 - fitted) * spreads**2 + gaps**2
    # Two flat stretches match perfectly, and yet say nothing.
    default = _HALF_WIDTH * np.sqrt((variances * np.maximum(costs, 0.1)).mean(axis=0)) + 0.01 * unit
    detours = np.abs(np.gradient(finest.centre) / unit - 1)
    nearby = uniform_filter1d(default, _SMOOTHING * points // len(finest.centre) + 1)
    sizes = [default, nearby, np.full(points, np.median(default)), spreads[-1], spreads[0], gaps.max(axis=0)]
    inputs = [
        *np.log(np.maximum(sizes, 0) / unit + 0.1).clip(max=5) / 2,
        np.log(smoothed(finest, detours).clip(0, 5) + 0.02) / 2,
        *costs[[0, -1]],
        smoothed(finest, finest.skipped),
        *(np.full(points, value) for value in (fitted, *finest.statistics[[0, 20]], finest.context[1])),
    ]
    return Question(np.array(inputs).T, np.log(default))


def half_widths(question: Question, heads: Heads) -> np.ndarray:
    """A flat stretch matches perfectly, which can lull the head, so it may narrow the default only so far."""
    return np.maximum(*answer_and_floor(question, heads))


def answer_and_floor(question: Question, heads: Heads) -> tuple[np.ndarray, np.ndarray]:
    return np.exp(question.answer(heads, "interval")), _NARROWEST * np.exp(question.default)
