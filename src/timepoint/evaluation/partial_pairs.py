"""Marked pairs with parts cut off or lost: the protocols for free ends and for time stamps."""

from collections.abc import Iterator

import numpy as np

from timepoint.evaluation.marked_pairs import Pair
from timepoint.matching.matcher import Matcher
from timepoint.series import sample_at


def excerpt(pair: Pair) -> Pair:
    """x from 30% to 70%."""
    start, stop = (int(share * pair.x.shape[1]) for share in (0.3, 0.7))
    return pair.part(slice(start, stop), slice(0, pair.y.shape[1]))


def partial_overlap(pair: Pair) -> Pair:
    """x from 25%, and y up to where x's 75% lies."""
    n, m = pair.x.shape[1], pair.y.shape[1]
    start, stop = int(0.25 * n), int(np.interp(0.75 * n, [0, *pair.ix, n - 1], [0, *pair.iy, m - 1]))
    return pair.part(slice(start, n), slice(0, stop))


def placings(matcher: Matcher, pairs: list[Pair]) -> np.ndarray:
    """For each pair that has a mark: whether free ends place it, and their confidence (pairs, 2)."""
    found = [(pair, matcher.align(pair.x, pair.y, ends="free")) for pair in pairs if len(pair.ix)]
    return np.array([(pair.is_placed(one.warp), one.confidence) for pair, one in found], float).reshape(-1, 2)


def _thinnings(m: int, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """The samples of y that remain."""
    rng = np.random.default_rng(seed)
    start = int(rng.uniform(0.1, 0.7) * m)
    yield "a fifth lost in one outage", np.r_[:start, start + m // 5 : m]
    chance = 0.7 + 0.3 * np.sin(np.linspace(0, 3 * np.pi, m) + rng.uniform(0, 6))
    yield "uneven stamps", np.union1d([0, m - 1], np.flatnonzero(rng.random(m) < chance))


def errors_when_thinned(matcher: Matcher, pairs: list[Pair]) -> dict[str, np.ndarray]:
    """For each thinning, at the marks that remain: the error on the whole, with stamps, and without them."""
    errors: dict[str, list[list[float]]] = {}
    for seed, pair in enumerate(pairs):
        whole = pair.errors(matcher.align(pair.x, pair.y).warp)
        for kind, kept in _thinnings(pair.y.shape[1], seed):
            remain = np.abs(kept[np.searchsorted(kept, pair.iy).clip(max=len(kept) - 1)] - pair.iy) < 3
            if remain.any():
                warps = (matcher.align(pair.x, pair.y[:, kept], times=(None, t)).warp for t in (kept, None))
                found = [whole, *(pair.errors(sample_at(kept, warp)) for warp in warps)]
                errors.setdefault(kind, []).append([each[remain].mean() for each in found])
    return {kind: np.mean(rows, axis=0) for kind, rows in errors.items()}
