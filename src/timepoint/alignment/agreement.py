"""How well two series agree along a prior path, feature by feature. The heads see a pair only through this.

The constants here scale the heads' inputs, so they cannot change without training the heads again.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from timepoint.alignment.band import PriorPath
from timepoint.alignment.features import FEATURES, OUTLINE, VECTOR_FEATURES, Level, Lookup
from timepoint.compute.filters import mean_and_spread, select
from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.compute.simd import advance, pointer

ON, FAR, NEAR = range(3)  # cells on the path, at random, and a few steps beside the path
STATISTICS = 5  # for each feature
TINY_DISTANCE = 1e-3  # closer matches are all alike
_FEATURES, _VECTORS = len(FEATURES), len(VECTOR_FEATURES)
_NEAR_STEPS = 3
_GAIN_FLOOR = 0.05  # a deviation, so that a flat stretch gets no huge gain
_GOLDEN = 0.618034  # multiples of it spread most evenly
# Heads learn best around 0, so each input has its typical value taken off.
_TYPICAL_ON, _TYPICAL_NEAR, _TYPICAL_MEDIAN = -1.6, -0.5, -1.2
_TYPICAL_ROUGHNESS, _LEAST_ROUGHNESS = -2.0, 0.01
_TYPICAL_DEVIATION, _TYPICAL_WIDEST, _TYPICAL_STEPS, _TYPICAL_REPETITION = 8, 32, 400, 0.25
_ROUGHNESS_LAGS = (2, 8, 32)  # steps
# Beyond these, training has seen too few.
_MOST_CHANNELS, _MOST_INDEPENDENT, _MOST_COARSENESS, _FEWEST_STEPS, _MOST_STEPS = 8, 4, 8, 20, 3200
# The entries of `Agreement.context`.
IS_GUESS, IS_CONTROL, _CHANNELS, _INDEPENDENT, _STEPS, _COARSENESS, _ROUGHNESS = range(7)
_DEVIATION, _WIDEST, _LESS_REPETITION, _MORE_REPETITION, _CONTEXT = range(12, 17)


class Agreement(NamedTuple):
    """From a sample of rows."""

    distances: np.ndarray  # (3, features, channels, rows), by ON, FAR and NEAR
    statistics: np.ndarray  # (channels, features, 5): logs of their means and medians, mostly as ratios
    calibration: np.ndarray  # (2, value features, channels): the gain and offset that take y's values to x's
    independent_channels: float
    context: np.ndarray  # (16,) the level's size, how rough and how sure the prior is, how much both repeat


def measure_agreement(x: Level, y: Level, prior: PriorPath, sampled_rows: int, is_control: bool) -> Agreement:
    """`is_control` says that patches stand in for the descriptors."""
    repetitions = sorted((x.repetition, y.repetition))
    rows, columns, context = sample_cells(
        *prior,
        x.presence,
        y.presence,
        sampled_rows,
        x.values.shape[1],
        x.coarseness,
        is_control,
        *repetitions,
    )
    x_vectors, y_vectors = x.lookup(rows), y.lookup(columns)
    order = shuffled_order(sampled_rows)
    return Agreement(
        *compare_cells(x_vectors, y_vectors, x.values, y.values, rows, columns, order, context), context
    )


@lru_cache(maxsize=4)
def shuffled_order(count: int) -> np.ndarray:
    return np.argsort(np.arange(count) * _GOLDEN % 1)


@kernel
def sample_cells(
    centres: np.ndarray,
    deviation: np.ndarray,
    matched: np.ndarray,
    is_guess: bool,
    x_presence: np.ndarray,
    y_presence: np.ndarray,
    most: int,
    channels: int,
    coarseness: int,
    is_control: bool,
    less_repetition: float,
    more_repetition: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows (count,); their columns on the path, and then beside it (2 · count,); and the context."""
    steps, last = len(centres), len(y_presence) - 1
    usable, total = np.empty(steps, np.int64), 0
    for i in range(steps):
        usable[total] = i
        total += matched[i] and x_presence[i] * y_presence[min(max(int(np.rint(centres[i])), 0), last)] > 0.5
    if total < 2:
        total = steps
        for i in range(steps):
            usable[i] = i
    count = min(total, most)
    rows, columns = np.empty(count, np.int64), np.empty(2 * count, np.int64)
    for k in range(count):
        turn = k * _GOLDEN - int(k * _GOLDEN)  # unevenly, or a periodic signal might be met at one phase
        rows[k] = usable[int((k + turn) * total / count) if count < total else k]
        columns[k] = min(max(int(np.rint(centres[rows[k]])), 0), last)
        columns[count + k] = min(max(columns[k] + (-_NEAR_STEPS if turn < 0.5 else _NEAR_STEPS), 0), last)

    context = np.zeros(_CONTEXT)
    context[IS_GUESS], context[IS_CONTROL] = is_guess, is_control
    context[_CHANNELS] = np.log(min(channels, _MOST_CHANNELS))
    context[_STEPS] = np.log(min(max(steps, _FEWEST_STEPS), _MOST_STEPS) / _TYPICAL_STEPS)
    context[_COARSENESS] = np.log(min(coarseness, _MOST_COARSENESS))
    context[_LESS_REPETITION] = less_repetition / _TYPICAL_REPETITION - 1
    context[_MORE_REPETITION] = more_repetition / _TYPICAL_REPETITION - 1
    if not is_guess:
        start, stop = usable[0], usable[total - 1] + 1
        _describe_path(centres[start:stop], deviation[start:stop], context)
    return rows, columns, context


@inner_kernel
def _describe_path(centres: np.ndarray, deviation: np.ndarray, context: np.ndarray) -> None:
    """Enter the mean and the median change of slope at each lag, and the mean and the largest deviation."""
    for number in range(len(_ROUGHNESS_LAGS)):
        lag = min(_ROUGHNESS_LAGS[number], len(centres) - 1)
        changes, later = np.empty((len(centres) - 1) // lag), 1.0
        for k in range(len(changes) - 1, -1, -1):
            slope = (centres[(k + 1) * lag] - centres[k * lag]) / lag
            changes[k], later = abs(later - slope), slope
        context[_ROUGHNESS + 2 * number] = mean_and_spread(changes)[0]
        context[_ROUGHNESS + 2 * number + 1] = select(changes, len(changes) // 2)
    context[_DEVIATION] = mean_and_spread(deviation)[0] / _TYPICAL_DEVIATION
    for i in range(len(deviation)):
        context[_WIDEST] = max(context[_WIDEST], deviation[i] / _TYPICAL_WIDEST)
    for entry in range(_ROUGHNESS, _WIDEST + 1):
        context[entry] = np.log(context[entry] + _LEAST_ROUGHNESS) - _TYPICAL_ROUGHNESS


@reducing_kernel
def compare_cells(
    x_vectors: Lookup,
    y_vectors: Lookup,
    x_values: np.ndarray,
    y_values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shuffle: np.ndarray,
    context: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The first four fields of an `Agreement`."""
    channels, count = x_values.shape[1], len(rows)
    distances, partners = (
        np.empty((3, _FEATURES, channels, count), np.float32),
        np.empty((3, count), np.int64),
    )
    taken = 0
    for k in range(len(shuffle)):
        if shuffle[k] < count:
            partners[ON, taken], partners[FAR, taken], partners[NEAR, taken] = (
                taken,
                shuffle[k],
                count + taken,
            )
            taken += 1
    for feature in range(_VECTORS):
        first, second = (x_vectors[1], y_vectors[1]) if feature else (x_vectors[0], y_vectors[0])
        dim = first.shape[1] // channels
        for way in range(3):
            for channel in range(channels):
                for k in range(count):
                    a = advance(pointer(first), (x_vectors[2][k] * channels + channel) * dim)
                    b = advance(pointer(second), (y_vectors[2][partners[way, k]] * channels + channel) * dim)
                    product = np.float32(0)
                    for d in range(dim):
                        product += a[d] * b[d]
                    distances[way, feature, channel, k] = max(1 - channels * product, 0.0)

    calibration, outlines = np.empty((2, _FEATURES - _VECTORS, channels)), np.empty((channels, count))
    own, others = np.empty(count), np.empty(2 * count)
    for feature in range(_FEATURES - _VECTORS):
        for channel in range(channels):
            for k in range(count):
                own[k], outlines[channel, k] = (
                    x_values[feature, channel, rows[k]],
                    x_values[OUTLINE, channel, rows[k]],
                )
            for k in range(2 * count):
                others[k] = y_values[feature, channel, columns[k]]
            (x_mean, x_spread), (y_mean, y_spread) = mean_and_spread(own), mean_and_spread(others[:count])
            gain = (x_spread + _GAIN_FLOOR) / (y_spread + _GAIN_FLOOR)
            offset = x_mean - gain * y_mean
            calibration[0, feature, channel], calibration[1, feature, channel] = gain, offset
            for way in range(3):
                for k in range(count):
                    gap = others[partners[way, k]] * gain + offset - own[k]
                    distances[way, _VECTORS + feature, channel, k] = gap * gap / 2

    # The participation ratio: a copy of a channel, or a dead one, adds nothing.
    trace = squares = 0.0
    for channel in range(channels):
        for other in range(channel + 1):
            shared = 0.0
            for k in range(count):
                shared += outlines[channel, k] * outlines[other, k]
            trace += shared * (other == channel)
            squares += shared * shared * (1 + (other < channel))
    independent = max(1.0, trace * trace / (squares + 1e-9))
    context[_INDEPENDENT] = np.log(min(independent, _MOST_INDEPENDENT))
    return distances, _summarise(distances), calibration, independent


@inner_kernel
def _summarise(distances: np.ndarray) -> np.ndarray:
    _, _, channels, count = distances.shape
    statistics, row = np.empty((channels, _FEATURES, STATISTICS)), np.empty(count)
    means, medians = np.empty(3), np.empty(3)
    for channel in range(channels):
        for feature in range(_FEATURES):
            for way in range(3):
                for k in range(count):
                    row[k] = distances[way, feature, channel, k]
                means[way] = np.log(mean_and_spread(row)[0] + TINY_DISTANCE)
                medians[way] = 0.0 if way == NEAR else np.log(select(row, count // 2) + TINY_DISTANCE)
            found = statistics[channel, feature]
            found[0] = means[ON] - means[FAR] - _TYPICAL_ON
            found[1] = medians[ON] - medians[FAR] - _TYPICAL_ON
            found[2] = means[NEAR] - means[FAR] - _TYPICAL_NEAR
            found[3] = medians[FAR] - means[FAR] - _TYPICAL_MEDIAN
            found[4] = means[FAR]
    return statistics
