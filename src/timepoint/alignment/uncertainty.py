"""How far a warp can be trusted at each sample.

One pass's posterior is too sure of itself, since neighbouring descriptors repeat the same evidence. So passes
that disagree widen the interval, and so does a poor match nearby. A head corrects the result. The constants
here scale its inputs, so they cannot change without training it again.
"""

import math

import numpy as np

from timepoint.alignment.agreement import IS_CONTROL, STATISTICS
from timepoint.alignment.features import FEATURES
from timepoint.alignment.posterior import Posterior
from timepoint.alignment.settings import AlignmentSettings
from timepoint.compute.filters import interpolate, moving_mean, select
from timepoint.compute.jit import also_in_kernels, kernel
from timepoint.network.heads import SIZES, HeadInputs
from timepoint.series import stretch_to

_MOST_POINTS = 50_000  # at which it is worked out
_PASSES = 4  # the finest that count
_SMOOTHING = 33  # steps
_LEAST_COST, _MOST_COST = (
    0.1,
    2.0,
)  # as shares of chance. Two flat stretches match perfectly, and say nothing.
_LEAST_WIDTH, _LEAST_SIZE, _MOST_LOG_SIZE = 0.01, 0.1, 5.0  # in steps
_LEAST_DETOUR, _MOST_DETOUR = 0.02, 5.0  # of the slope from 1
_SPREAD, _GAP, _COST = range(3)
_INPUTS = SIZES["interval"][0]
_DESCRIPTOR_MATCH, _DETAIL_MATCH = (STATISTICS * FEATURES.index(name) for name in ("descriptor", "detail"))


def interval_inputs(
    posteriors: list[Posterior], warp: np.ndarray, fitted: float, settings: AlignmentSettings
) -> HeadInputs:
    """For the log half-width of a 90% interval, at evenly spaced points of a warp (n,).

    The share `fitted` of the warp is the smooth fit's.
    """
    finest, posteriors = posteriors[-1], posteriors[-_PASSES:]
    warp = stretch_to(warp, min(len(warp), _MOST_POINTS))
    passes = np.empty((len(posteriors), 3, len(warp)))
    for posterior, into in zip(posteriors, passes, strict=True):
        describe_pass(posterior.centre, posterior.deviation, posterior.costs, posterior.presence, warp, into)
    inputs, default = local_inputs(
        passes, finest.centre, finest.skipped, finest.spacing, fitted, settings.interval.deviations
    )
    if finest.evidence is not None:
        add_pair_inputs(inputs, finest.evidence.statistics, finest.evidence.context)
    return HeadInputs(inputs, default)


@also_in_kernels
def add_pair_inputs(inputs: np.ndarray, statistics: np.ndarray, context: np.ndarray) -> None:
    """The head's last three inputs, from the finest pass's `Evidence`."""
    inputs[:, -3], inputs[:, -2] = statistics[_DESCRIPTOR_MATCH], statistics[_DETAIL_MATCH]
    inputs[:, -1] = context[IS_CONTROL]


def half_widths(inputs: HeadInputs, settings: AlignmentSettings) -> tuple[np.ndarray, np.ndarray]:
    """The head's answer, and the least that it may be."""
    return np.exp(inputs.output(settings.heads, "interval")), settings.interval.min_share * np.exp(
        inputs.default
    )


@kernel
def describe_pass(
    centre: np.ndarray,
    deviation: np.ndarray,
    costs: np.ndarray,
    presence: np.ndarray,
    warp: np.ndarray,
    into: np.ndarray,
) -> None:
    """At each point: the pass's deviation, its distance from the warp, and its cost nearby."""
    nearby = np.empty(len(costs))
    for i in range(len(costs)):
        nearby[i] = max(costs[i], 1 - presence[i])
    nearby = moving_mean(nearby, np.int64(_SMOOTHING))
    for k in range(len(warp)):
        row = k * (len(centre) - 1) / max(len(warp) - 1, 1)
        into[_SPREAD, k], into[_GAP, k] = interpolate(deviation, row), abs(interpolate(centre, row) - warp[k])
        into[_COST, k] = min(max(interpolate(nearby, row), 0.0), _MOST_COST)


@kernel
def local_inputs(
    passes: np.ndarray, centre: np.ndarray, skipped: np.ndarray, step: float, fitted: float, deviations: float
) -> tuple[np.ndarray, np.ndarray]:
    """The head's inputs (points, inputs), but for those of the whole pair, and the log of the default."""
    (count, _, points), rows = passes.shape, len(centre)
    default, scratch, largest_gap = np.empty(points), np.empty(points), np.zeros(points)
    for k in range(points):
        variance, finest = 0.0, passes[count - 1, _SPREAD, k]
        for number in range(count):
            spread, gap = passes[number, _SPREAD, k], passes[number, _GAP, k]
            squares = fitted * finest * finest + (1 - fitted) * spread * spread + gap * gap
            variance += squares * max(passes[number, _COST, k], _LEAST_COST) / count
            largest_gap[k] = max(largest_gap[k], gap)
        default[k] = scratch[k] = deviations * math.sqrt(variance) + _LEAST_WIDTH * step
    detours = np.empty(rows)
    for i in range(rows):
        early, late = max(i - 1, 0), min(i + 1, rows - 1)
        detours[i] = abs((centre[late] - centre[early]) / (late - early) / step - 1)
    detours, in_gaps = moving_mean(detours, np.int64(_SMOOTHING)), moving_mean(skipped, np.int64(_SMOOTHING))
    nearby, median = moving_mean(default, _SMOOTHING * points // rows + 1), select(scratch, points // 2)
    inputs = np.zeros((points, _INPUTS), np.float32)
    for k in range(points):
        row = k * (rows - 1) / max(points - 1, 1)
        sizes = (
            default[k],
            nearby[k],
            median,
            passes[count - 1, _SPREAD, k],
            passes[0, _SPREAD, k],
            largest_gap[k],
        )
        for entry in range(len(sizes)):
            inputs[k, entry] = min(math.log(max(sizes[entry], 0.0) / step + _LEAST_SIZE), _MOST_LOG_SIZE) / 2
        detour = math.log(min(max(interpolate(detours, row), 0.0), _MOST_DETOUR) + _LEAST_DETOUR) / 2
        others = detour, passes[0, _COST, k], passes[count - 1, _COST, k], interpolate(in_gaps, row), fitted
        for entry in range(len(others)):
            inputs[k, len(sizes) + entry] = others[entry]
        default[k] = math.log(default[k])
    return inputs, default
