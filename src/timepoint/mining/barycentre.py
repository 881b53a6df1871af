"""DTW barycentre averaging, or DBA (Petitjean, Ketterlin and Gançarski, 2011)."""

import numpy as np

from timepoint.compute.jit import kernel
from timepoint.dtw.many_paths import PathFinder
from timepoint.dtw.problem import Recurrence, Sequences
from timepoint.mining.consensus import mean_length
from timepoint.series import resample

_MOST_ROUNDS = 30
_SETTLED = 1e-9  # a share of the cost, so that the result does not depend on the unit


def plain_mean(members: list[np.ndarray], length: int | None = None) -> np.ndarray:
    """(channels, length) with no warping, by default at the members' mean length."""
    length = length or mean_length(members)
    return np.asarray(sum(resample(series, length) / len(members) for series in members))


def barycentre(members: Sequences, length: int, recurrence: Recurrence, threads: int | None) -> np.ndarray:
    """The average (channels, length), from the plain mean on, for as long as the sum of distances falls."""
    finder, least = PathFinder(members, recurrence, threads), np.inf
    centre = np.ascontiguousarray(plain_mean([members[index].T for index in range(len(members))], length).T)
    for _ in range(_MOST_ROUNDS):
        sums, counts, cost = np.zeros_like(centre), np.zeros((length, 1)), 0.0
        for index, path, distance in finder.paths(centre):
            _add_matched(members[index], path, sums, counts)
            cost += distance
        if cost >= least - _SETTLED * abs(cost):
            break
        centre, least = sums / counts, cost
    return np.ascontiguousarray(centre.T)


@kernel
def _add_matched(member: np.ndarray, path: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
    for step in range(len(path)):
        i, j = path[step, 0], path[step, 1]
        counts[i, 0] += 1
        for channel in range(member.shape[1]):
            sums[i, channel] += member[j, channel]
