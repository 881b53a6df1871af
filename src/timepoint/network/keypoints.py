"""From the network's outputs to keypoints and their descriptors."""

import math

import numpy as np

from timepoint.compute import simd
from timepoint.compute.jit import inner_kernel, kernel, reducing_kernel
from timepoint.network.settings import NMS_KINDS

_SLIDING, _BLOCK, _NONE, _EVEN, _SPREAD, _DENSITY = range(len(NMS_KINDS))
_DOUBLES = simd.lanes_of(np.float64)
_RADIUS = 2  # a window of 5 samples


@inner_kernel
def _survivors(logits: np.ndarray, nms: int) -> np.ndarray:
    """Which samples (length,) survive suppression."""
    length = len(logits)
    alive = np.empty(length, np.bool_)
    alive[:] = nms != _BLOCK
    if nms == _BLOCK:  # the authors' rule: a block around every fifth sample; what none covers is dropped
        for centre in range(0, length, 2 * _RADIUS + 1):
            first, stop = max(centre - _RADIUS, 0), min(centre + _RADIUS + 1, length)
            highest = logits[first]
            for t in range(first, stop):
                highest = max(highest, logits[t])
            for t in range(first, stop):
                alive[t] = logits[t] == highest
    elif nms != _NONE:
        for shift in range(1, _RADIUS + 1):
            for t in range(length - shift):
                alive[t] &= logits[t] >= logits[t + shift]
            for t in range(length - shift):
                alive[t + shift] &= logits[t + shift] > logits[t]
    return alive


@inner_kernel
def _keep_highest(logits: np.ndarray, alive: np.ndarray, among: bool, count: int, chosen: np.ndarray) -> None:
    """Mark the `count` highest of the samples whose `alive` is `among`; of equals, the earliest."""
    heap = np.empty(count, np.float32)  # the highest so far, with the lowest of them on top
    heap[:] = -np.inf
    for t in range(len(logits)):
        if alive[t] == among and logits[t] > heap[0]:
            at = 0
            while 2 * at + 1 < count:
                child = 2 * at + 1
                if child + 1 < count and heap[child + 1] < heap[child]:
                    child += 1
                if heap[child] >= logits[t]:
                    break
                heap[at], at = heap[child], child
            heap[at] = logits[t]
    ties = 0
    for at in range(count):
        ties += heap[at] == heap[0]
    for t in range(len(logits)):
        if alive[t] == among and (logits[t] > heap[0] or (logits[t] == heap[0] and ties > 0)):
            chosen[t] = True
            ties -= logits[t] == heap[0]


@inner_kernel
def _mark_by_density(logits: np.ndarray, count: int, chosen: np.ndarray) -> None:
    """Mark `count` distinct samples: half the density is even, and half follows the scores."""
    length, total = len(logits), 0.0
    scores = np.empty(length + _DOUBLES)
    for t in range(len(scores)):
        scores[t] = max(logits[t], -30) if t < length else 0
    for t in range(0, length, _DOUBLES):
        x = simd.load(simd.pointer(scores), t)
        odds = simd.exp_of_negative(simd.minimum(x, 0.0 - x))
        simd.store(simd.pointer(scores), t, simd.where_at_most(x, 0.0, odds, 1.0) / (odds + 1.0))
    for t in range(length):
        total += scores[t]
    even = total / length
    step, t, reached, last = 2 * even * length / count, 0, even + scores[0], -1
    for k in range(count):
        while t < length - 1 and reached <= (k + 0.5) * step:
            t += 1
            reached += even + scores[t]
        last = min(max(t, last + 1), length - count + k)
        chosen[last] = True


@kernel
def select_keypoints(logits: np.ndarray, nms: int | None, ratio: float, threshold: float) -> np.ndarray:
    """At least one position (K,), in time order, from logits (length,).

    `nms` indexes NMS_KINDS. A `ratio` of 0 sets no count, and a `threshold` of 0 no least score.
    None stands for `density` with a ratio, and spares a first call from compiling the other kinds.
    """
    length = len(logits)
    count = max(1, int(ratio * length))
    chosen = np.empty(length, np.bool_)
    chosen[:] = False
    if nms is None:
        _mark_by_density(logits, count, chosen)
    elif ratio == 0:
        chosen = _survivors(logits, nms)
    elif nms == _EVEN:
        for k in range(count):
            chosen[(2 * k + 1) * length // (2 * count)] = True
    elif nms == _DENSITY:
        _mark_by_density(logits, count, chosen)
    elif nms == _SPREAD:
        for k in range(count):
            best = k * length // count
            for t in range(best + 1, (k + 1) * length // count):
                best = t if logits[t] > logits[best] else best
            chosen[best] = True
    else:
        alive, survivors = _survivors(logits, nms), 0
        for t in range(length):
            survivors += alive[t]
        if survivors < count:  # all of them, and the best of the rest
            chosen = _survivors(logits, nms)
        _keep_highest(logits, alive, survivors >= count, count - survivors * (survivors < count), chosen)
    least = math.log(threshold / (1 - threshold)) if threshold > 0 else -np.inf
    positions, count = np.empty(length, np.int64), 0
    for t in range(length):
        positions[count] = t
        count += chosen[t] & (logits[t] >= least)
    if count == 0:
        positions[0], count = 0, 1
        for t in range(length):
            positions[0] = t if logits[t] > logits[positions[0]] else positions[0]
    return positions[:count]


@reducing_kernel
def fill_descriptors(
    cells: np.ndarray, keypoints: np.ndarray, stride: int, parts: int, descriptors: np.ndarray
) -> None:
    """`Network.descriptors_at` for every channel's cells (channels, cells, dim), into (K, channels · dim).

    Every part of every channel weighs the same, and the whole has unit length.
    """
    channels, count, dim = cells.shape
    size = dim // parts
    for k in range(len(keypoints)):
        where = min(max((keypoints[k] + 0.5) / stride - 0.5, 0.0), count - 1)
        below = int(where)
        share = np.float32(where - below)
        for piece in range(channels * parts):
            channel, start = piece // parts, piece % parts * size
            low = simd.advance(simd.pointer(cells), (channel * count + below) * dim + start)
            high = simd.advance(low, dim * (below < count - 1))
            target = simd.advance(simd.pointer(descriptors), k * channels * dim + piece * size)
            squares = np.float32(0)
            for d in range(size):
                target[d] = low[d] + (high[d] - low[d]) * share
                squares += target[d] * target[d]
            if squares < 1e-30:  # no direction at all: any fixed one keeps equal steps at cost 0
                target[0] = squares = np.float32(1)
            scale = np.float32(1 / math.sqrt(squares * channels * parts))
            for d in range(size):
                target[d] *= scale
