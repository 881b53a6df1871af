"""Motifs: a window and its nearest stretches. They are fitter if many, long, and far nearer than usual."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from timepoint.alignment.settings import AlignmentSettings
from timepoint.inputs.types import CleanSeries
from timepoint.mining.cues import standardized
from timepoint.mining.lengths import Length, Lengths, checked_lengths, typical_period
from timepoint.mining.stretches import Nearest, Stretches

_STEPS, _HOP = 64, 5  # of a window. Like shapes of different kinds differ only in fine detail.
_COARSE_STEPS, _COARSE_HOP = 8, 2  # where only the likeliest windows can be compared finely
_MOST_CELLS, _MOST_COLUMNS = 2e8, 1e6
_RANKED = 16  # stretches of each window, by which it competes
_RATIO, _WIDE_RATIO, _WIDE = 1.2, 1.5, 6.0  # between two lengths; the same, in a range over so wide
_SHORTEST, _LONGEST = 16, 1024  # if no length is given and there is no period
_MOST_SHARED = 0.09  # of a stretch, with an earlier set
_NOISE_SAMPLES, _NOISE_MARGIN = 20_000, (1.6, 0.1)  # a factor on the best contrast in noise, and an addition
_LEAST = 1e-3  # of its contrast, which a set keeps below the yardstick: it is then a last resort
_FARTHEST = 0.47  # the share of a set's contrast that is its farthest stretch's. The rest is their mean.


class _Rule(NamedTuple):
    """A set's fitness is its contrast above a yardstick, times some powers."""

    size: float  # the power of the number of its stretches
    length: float = 0.0  # and of its window's length
    movement: float = 0.0
    rival: float = 0.0  # the share of the rival's contrast in the yardstick
    usual: float = 0.0  # and of the usual distance, so that small distances count for themselves too
    allowance: float = 0.0
    middle: float = 0.0  # the share by which the middle half's movement counts again, to centre an event


# Chosen on the benchmark's validation series. One rule picks a window, and another the size of its set.
_PICKING, _WIDE_PICKING = _Rule(0.65, 0.53, 0.39, 0.59, 0.35, 0.03, 0.5), _Rule(0.46, -0.2, 1.2)
_TIGHT, _BROAD = _Rule(0.34, rival=0.87, allowance=0.4), _Rule(0.55, 0.55, 0.5)
_PLAINLY_SAME = 3.5  # a contrast: past it, stretches differ only in where the steps happen to fall
_GAP = 0.1  # in contrast, between two kinds of event


class _Candidates(NamedTuple):
    stretches: Stretches
    nearest: Nearest
    by_chance: np.ndarray  # (ranked,) the contrast that a set of each size must pass
    picking: _Rule = _PICKING
    sizing: _Rule = _TIGHT


def find_motifs(
    recording: CleanSeries, length: Length, k: int, settings: AlignmentSettings
) -> list[np.ndarray]:
    """Up to k sets of spans (count, 2) in order of time, the fittest set first."""
    lengths, values = checked_lengths(length, {"the recording": recording}), standardized(recording.values)
    total = values.shape[1]
    if lengths is None and (period := typical_period(values)):
        sets = _sets(values, recording.recorded, Lengths(period, period), k, settings, is_period=True)
        if sets and np.diff(sets[0]).sum() > total / 2:  # or it was only a rhythm within some event
            return sets
    longest = min(max(total // 8, _SHORTEST), _LONGEST, total // 2)
    return _sets(
        values, recording.recorded, lengths or Lengths(min(_SHORTEST, longest), longest), k, settings
    )


def _sets(
    values: np.ndarray,
    recorded: np.ndarray | None,
    lengths: Lengths,
    k: int,
    settings: AlignmentSettings,
    *,
    is_period: bool = False,
) -> list[np.ndarray]:
    total, noise = values.shape[1], _like_noise(values)
    is_wide, pools = lengths.longest > _WIDE * lengths.shortest, []
    rules = (_BROAD, _BROAD) if is_period else (_WIDE_PICKING if is_wide else _PICKING, _TIGHT)
    count = 1 + int(np.log(lengths.longest / lengths.shortest) / np.log(_WIDE_RATIO if is_wide else _RATIO))
    for size in np.geomspace(*lengths, count).tolist():
        # Over a wide range, a long and loose set would beat a short and true one.
        by_chance = np.full(_RANKED, 1.0 * is_wide)
        if noise is not None and noise.shape[1] >= 2 * size:
            found = _set_contrasts(_compared(noise, None, size, 1, settings)[1].contrasts).max(axis=0)
            by_chance = np.maximum(by_chance, np.polyval(_NOISE_MARGIN, found.clip(0)))
        stretches, nearest = _compared(values, recorded, size, k, settings)
        pools.append(_Candidates(stretches, nearest, by_chance, *rules))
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
    pool = _Candidates(coarse, coarse.everywhere(_COARSE_HOP, _RANKED), np.zeros(_RANKED))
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
        best = [_fitness(pool, pool.nearest, taken, pool.picking).max(axis=1) for pool in pools]
        number = int(np.argmax([own.max() for own in best]))
        if best[number].max() <= 0:
            return
        pool, window = pools[number], int(best[number].argmax())
        stretches, nearest = pool.stretches, Nearest(*(part[[window]] for part in pool.nearest))
        if grow:
            nearest = stretches.at(nearest.firsts, int(2 * total / stretches.length))
        ends = _members(pool, nearest, taken)
        for start, stop in zip(
            *_bounds(stretches, np.r_[stretches.last_column(nearest.firsts), ends], total), strict=True
        ):
            is_taken[start:stop] = True
        yield pool, int(nearest.firsts[0]), ends


def _members(pool: _Candidates, nearest: Nearest, taken: np.ndarray) -> np.ndarray:
    """The last columns of one window's set. A tight set must end at a gap, or it would split one kind."""
    tight, broad = (int(_fitness(pool, nearest, taken, rule)[0].argmax()) for rule in (pool.sizing, _BROAD))
    contrasts, ends = (part[0] for part in _still_free(pool.stretches, nearest, taken))
    tight = max(tight, int(np.count_nonzero(contrasts > _PLAINLY_SAME)) - 1)
    while tight < broad and contrasts[tight] - contrasts[tight + 1] < _GAP:
        tight += 1
    return ends[: tight + 1]


def _fitness(pool: _Candidates, nearest: Nearest, taken: np.ndarray, rule: _Rule) -> np.ndarray:
    """(windows, most) of each window with that many of its stretches that are still free."""
    stretches, counts = pool.stretches, np.arange(nearest.ends.shape[1])
    contrasts = _set_contrasts(_still_free(stretches, nearest, taken)[0])
    by_chance = pool.by_chance[counts.clip(max=_RANKED - 1)]
    lead = contrasts - by_chance
    yardstick = rule.rival * nearest.rivals + rule.usual * nearest.usual - rule.allowance
    yardstick = np.where(by_chance > 0, np.maximum(yardstick, by_chance), yardstick)
    own = stretches.last_column(nearest.firsts)[:, None]
    movement = stretches.movement[own] + rule.middle * stretches.middle_movement[own]
    weights = stretches.length**rule.length * movement**rule.movement * (counts + 4 / 3) ** rule.size
    return np.where(lead > 0, weights * np.maximum(contrasts - yardstick, _LEAST * lead), 0)


def _still_free(stretches: Stretches, nearest: Nearest, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The contrasts and ends (windows, most), with those that an earlier set has taken last, at −inf."""
    own = stretches.last_column(nearest.firsts)
    starts, stops = _bounds(stretches, np.column_stack([own, nearest.ends]), len(taken) - 1)
    is_free = taken[stops] - taken[starts] <= _MOST_SHARED * stretches.length
    contrasts = np.where(is_free[:, 1:] & is_free[:, :1], nearest.contrasts, -np.inf)
    order = np.argsort(-contrasts, axis=1, kind="stable")
    return np.take_along_axis(contrasts, order, 1), np.take_along_axis(nearest.ends, order, 1)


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
    rng = np.random.default_rng(0)
    # A smooth signal under some noise may have white steps too, but not at every stride.
    for order, most, strides in (0, 0.35, (1,)), (1, 0.1, (1, 4, 16)):
        own = np.diff(values, order)
        if all(_is_white(np.diff(values[:, ::stride], order), most) for stride in strides):
            shuffled = own[:, rng.permutation(own.shape[1])[:_NOISE_SAMPLES]]
            return standardized(shuffled.cumsum(axis=1) if order else shuffled)
    return None


def _is_white(values: np.ndarray, most: float) -> bool:
    """Whether the signs' autocorrelation is at most this, up to chance. A few values prove nothing else."""
    if values.shape[1] < 8:
        return True
    signs = np.sign(values - np.median(values, axis=1, keepdims=True))
    likeness = max(abs(np.mean(signs[:, lag:] * signs[:, :-lag])) for lag in (1, 2, 3))
    return bool(likeness < most + 2 / values.shape[1] ** 0.5 and np.mean(signs == 0) < 0.9)
