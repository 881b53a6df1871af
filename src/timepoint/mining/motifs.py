"""Motifs: a window and its nearest stretches. They are fitter if many, long, and far nearer than usual."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from timepoint.alignment.prices import AlignmentSettings
from timepoint.inputs.types import CleanSeries
from timepoint.mining.cues import standardized
from timepoint.mining.lengths import Length, Lengths, checked_lengths, typical_period
from timepoint.mining.stretches import Nearest, Stretches

_STEPS, _HOP = 40, 3  # of a window. Like shapes of different kinds differ only in fine detail.
_COARSE_STEPS, _COARSE_HOP = 8, 2  # where only the likeliest windows can be compared finely
_MOST_CELLS, _MOST_COLUMNS = 2e8, 1e6
_RANKED = 16  # stretches of each window, by which it competes
_RATIO, _WIDE_RATIO, _WIDE = 1.2, 1.5, 6.0  # between two lengths; the same, in a range over so wide
_SHORTEST, _LONGEST = 16, 1024  # if no length is given and there is no period
_MOST_SHARED = 0.14  # of a stretch, with an earlier set
_NOISE_SAMPLES, _NOISE_MARGIN = 20_000, 1.15
# Powers in the fitness, chosen on the benchmark's validation series.
_COUNT, _FARTHEST = 0.46, 0.37
_POWERS, _WIDE_POWERS = (0.55, 0.5), (-0.2, 1.2)  # of a window's length, and of its movement


class _Candidates(NamedTuple):
    stretches: Stretches
    nearest: Nearest
    by_chance: np.ndarray  # (ranked,) the contrast that a set of each size must pass
    powers: tuple[float, float]


def find_motifs(
    recording: CleanSeries, length: Length, k: int, settings: AlignmentSettings
) -> list[np.ndarray]:
    """Up to k sets of spans (count, 2) in order of time, the fittest set first."""
    lengths, values = checked_lengths(length, {"the recording": recording}), standardized(recording.values)
    total = values.shape[1]
    if lengths is None and (period := typical_period(values)):
        sets = _sets(values, recording.recorded, Lengths(period, period), k, settings)
        if sets and np.diff(sets[0]).sum() > total / 2:  # or it was only a rhythm within some event
            return sets
    longest = min(max(total // 8, _SHORTEST), _LONGEST, total // 2)
    return _sets(
        values, recording.recorded, lengths or Lengths(min(_SHORTEST, longest), longest), k, settings
    )


def _sets(
    values: np.ndarray, recorded: np.ndarray | None, lengths: Lengths, k: int, settings: AlignmentSettings
) -> list[np.ndarray]:
    total, noise = values.shape[1], _like_noise(values)
    is_wide, pools = lengths.longest > _WIDE * lengths.shortest, []
    count = 1 + int(np.log(lengths.longest / lengths.shortest) / np.log(_WIDE_RATIO if is_wide else _RATIO))
    for size in np.geomspace(*lengths, count).tolist():
        # Over a wide range, a long and loose set would beat a short and true one.
        by_chance = np.full(_RANKED, 1.0 * is_wide)
        if noise is not None and noise.shape[1] >= 2 * size:
            found = _set_contrasts(_compared(noise, None, size, 1, settings)[1].contrasts).max(axis=0)
            by_chance = np.maximum(by_chance, _NOISE_MARGIN * (1 + found.clip(0)) - 1)
        stretches, nearest = _compared(values, recorded, size, k, settings)
        pools.append(_Candidates(stretches, nearest, by_chance, _WIDE_POWERS if is_wide else _POWERS))
    sets = [pool.stretches.spans(first, ends) for pool, first, ends in _fittest(pools, k, total)]
    return [_without_overlaps(spans[spans[:, 0].argsort()]) for spans in sets]


def _compared(
    values: np.ndarray, recorded: np.ndarray | None, length: float, k: int, settings: AlignmentSettings
) -> tuple[Stretches, Nearest]:
    total = values.shape[1]
    steps = int(np.clip(_MOST_COLUMNS / 2 * length / total, _COARSE_STEPS, _STEPS))
    fine = Stretches(values, recorded, length, steps, settings)
    if fine.columns**2 / 2 <= _MOST_CELLS:
        return fine, fine.everywhere(_HOP, _RANKED)
    coarse = Stretches(values, recorded, length, _COARSE_STEPS, settings)
    pool = _Candidates(coarse, coarse.everywhere(_COARSE_HOP, _RANKED), np.zeros(_RANKED), _POWERS)
    # The fittest sets, and the closest pairs, which a recording full of loose sets would crowd out.
    pairs = pool._replace(nearest=Nearest(pool.nearest.firsts, *(part[:, :1] for part in pool.nearest[1:])))
    likeliest = [first for own in (pool, pairs) for _, first, _ in _fittest([own], k + 3, total, grow=False)]
    firsts = np.add.outer(np.array([0, *likeliest]) * steps // _COARSE_STEPS, np.arange(-4, 5) * _HOP)
    return fine, fine.at(np.unique(firsts.clip(0, (fine.columns + 1) // 2 - steps)), _RANKED)


def _fittest(
    pools: list[_Candidates], k: int, total: int, *, grow: bool = True
) -> Iterator[tuple[_Candidates, int, np.ndarray]]:
    """Each set's pool, its window's first step, and its stretches' last columns."""
    is_taken = np.zeros(total, bool)
    for _ in range(k):
        taken = np.r_[0, is_taken.cumsum()]
        best = [_fitness(pool, pool.nearest, taken)[0].max(axis=1) for pool in pools]
        number = int(np.argmax([own.max() for own in best]))
        if best[number].max() <= 0:
            return
        pool, window = pools[number], int(best[number].argmax())
        stretches, nearest = pool.stretches, Nearest(*(part[[window]] for part in pool.nearest))
        if grow:
            nearest = stretches.at(nearest.firsts, int(2 * total / stretches.length))
        fitness, ends = _fitness(pool, nearest, taken)
        ends = ends[0, : int(fitness[0].argmax()) + 1]
        for start, stop in zip(
            *_bounds(stretches, np.r_[stretches.last_column(nearest.firsts), ends], total), strict=True
        ):
            is_taken[start:stop] = True
        yield pool, int(nearest.firsts[0]), ends


def _fitness(pool: _Candidates, nearest: Nearest, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(windows, most) of each window with that many of its stretches that are still free, and their ends."""
    stretches, own = pool.stretches, pool.stretches.last_column(nearest.firsts)
    starts, stops = _bounds(stretches, np.column_stack([own, nearest.ends]), len(taken) - 1)
    is_free = taken[stops] - taken[starts] <= _MOST_SHARED * stretches.length
    contrasts = np.where(is_free[:, 1:] & is_free[:, :1], nearest.contrasts, -np.inf)
    order, counts = np.argsort(-contrasts, axis=1, kind="stable"), np.arange(contrasts.shape[1])
    lead = (
        _set_contrasts(np.take_along_axis(contrasts, order, 1)) - pool.by_chance[counts.clip(max=_RANKED - 1)]
    )
    weights = stretches.length ** pool.powers[0] * stretches.movement[own, None] ** pool.powers[1]
    return weights * (counts + 4 / 3) ** _COUNT * lead, np.take_along_axis(nearest.ends, order, 1)


def _set_contrasts(contrasts: np.ndarray) -> np.ndarray:
    means = contrasts.cumsum(axis=1) / np.arange(1, contrasts.shape[1] + 1)
    return (1 - _FARTHEST) * means + _FARTHEST * contrasts


def _bounds(stretches: Stretches, ends: np.ndarray, total: int) -> tuple[np.ndarray, np.ndarray]:
    stops = (ends + 2) * stretches.spacing
    return (stops - stretches.length).astype(int).clip(0, total), stops.astype(int).clip(0, total)


def _without_overlaps(spans: np.ndarray) -> np.ndarray:
    """Events often follow at once, and then meet halfway."""
    middles = (spans[:-1, 1] + spans[1:, 0]) // 2
    spans[:-1, 1], spans[1:, 0] = np.minimum(spans[:-1, 1], middles), np.maximum(spans[1:, 0], middles)
    return spans[spans[:, 1] > spans[:, 0]]


def _like_noise(values: np.ndarray) -> np.ndarray | None:
    """If a recording is mostly white noise or a random walk: the same, shuffled, so that nothing recurs."""
    rng, total = np.random.default_rng(0), values.shape[1]
    for order, most in (0, 0.35), (1, 0.1):
        own = np.diff(values, order)
        signs = np.sign(own - np.median(own, axis=1, keepdims=True))
        likeness = [np.mean(signs[:, lag:] * signs[:, :-lag]) for lag in (1, 2, 3)]
        if order and total > 100:  # a smooth signal under some noise has white steps too, but not longer ones
            longer = np.sign(np.diff(values[:, ::8]))
            likeness += [np.mean(longer[:, lag:] * longer[:, :-lag]) / 2 for lag in (1, 2, 3)]
        if np.abs(likeness).max() < most + 1 / total**0.5 and np.mean(signs == 0) < 0.9:
            shuffled = own[:, rng.permutation(own.shape[1])[:_NOISE_SAMPLES]]
            return standardized(shuffled.cumsum(axis=1) if order else shuffled)
    return None
