"""Tie points (ties, 2): places in x and in y that a warp must join. They rise on both sides."""

from typing import Any

import numpy as np

from timepoint.alignment.settings import TieSettings
from timepoint.alignment.warps import without_falls
from timepoint.inputs.conversion import as_floats
from timepoint.series import sample_at

NO_TIES = np.empty((0, 2))
_STEEPEST_DOUBT = 2.0  # beside a tie, the interval widens by at most this many steps for each step


def checked_ties(given: Any, n: int, m: int) -> np.ndarray:
    """A caller's ties between series of n and m samples, in order."""
    if given is None:
        return NO_TIES
    try:
        ties = as_floats(given, "ties")
    except ValueError:
        ties = np.array([_checked_row(row, number) for number, row in enumerate(np.asarray(given, object))])
    if ties.size == 0:
        return NO_TIES
    if ties.ndim != 2 or ties.shape[1] != 2:
        raise ValueError(
            f"ties have shape {ties.shape}, but must be a list of pairs (place in x, place in y)"
        )
    names = [f"row {row} of the ties, ({a:g}, {b:g})," for row, (a, b) in enumerate(ties)]
    return in_order(ties, (n, m), names, (f"x (0 to {n - 1})", f"y (0 to {m - 1})"))


def _checked_row(row: Any, number: int) -> np.ndarray:
    if np.shape(row) != (2,):
        raise ValueError(f"row {number} of the ties must be a pair (place in x, place in y), not {row!r:.40}")
    return as_floats(row, f"row {number} of the ties")


def in_order(
    ties: np.ndarray, lengths: tuple[int, int], names: list[str], sides: tuple[str, str]
) -> np.ndarray:
    """Ties sorted, and each only once. An error calls the rows and the two series by these names."""
    for name, tie in zip(names, ties, strict=True):
        if np.isnan(tie).any():
            raise ValueError(f"{name} has a missing (NaN) place")
        for place, length, side in zip(tie, lengths, sides, strict=True):
            if not 0 <= place <= length - 1:
                raise ValueError(f"{name} lies outside {side}")
    ties, rows = np.unique(ties, axis=0, return_index=True)
    for fault in np.flatnonzero((np.diff(ties, axis=0) <= 0).any(axis=1))[:1]:
        first, second = np.sort(rows[fault : fault + 2])
        raise ValueError(f"{names[second]} crosses {names[first].rstrip(',')}: ties must rise on both sides")
    return ties


def with_corners(ties: np.ndarray, n: int, m: int) -> np.ndarray:
    """The ties, and the two corners that fixed ends join. A tie on an edge takes its corner's place."""
    start, end = np.zeros((1, 2)), np.array([[n - 1.0, m - 1.0]])
    return np.vstack([start[: int((ties[:1] > start).all())], ties, end[: int((ties[-1:] < end).all())]])


def through(warp: np.ndarray, ties: np.ndarray, m: int) -> np.ndarray:
    """A warp (n,) that nearly passes through the ties, bent so that it does."""
    if not len(ties):
        return warp
    n, (rows, columns) = len(warp), ties.T
    below, above = np.floor(rows).astype(int), np.ceil(rows).astype(int)
    known = np.flatnonzero(~np.isnan(warp))
    span = np.arange(min(known[0], below[0]), max(known[-1], above[-1]) + 1)
    warp = np.interp(np.arange(n), known, warp[known])

    # A tie between two samples pins both, on a slope that leaves room for the ties beside it.
    with np.errstate(all="ignore"):
        room = np.diff(columns, prepend=0, append=m - 1) / np.diff(rows, prepend=below[0], append=above[-1])
    slopes = np.fmin(np.fmin(room[:-1], room[1:]), warp[above] - warp[below])
    pinned = np.full(n, np.nan)
    pinned[below], pinned[above] = columns - (rows - below) * slopes, columns + (above - rows) * slopes
    pinned[rows[below == above].astype(int)] = columns[below == above]
    lowest = np.fmax.accumulate(pinned)
    highest = np.fmin.accumulate(pinned[::-1])[::-1]

    gaps = columns - sample_at(warp, rows)
    nearest = _nearest(rows, n)
    fading = (1 - np.abs(np.arange(n) - rows[nearest]) / (4 + 2 * np.abs(gaps[nearest]))).clip(0)
    bent = np.full(n, np.nan)
    bent[span] = without_falls(np.fmin(np.fmax(warp + fading * gaps[nearest], lowest), highest)[span])
    return bent.clip(0, m - 1)


def among(matches: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Matches (M, 2) and ties in one rising path. A match that crosses a tie, or meets it, is left out."""
    if not len(ties):
        return matches
    passed = [np.searchsorted(ties[:, k], matches[:, k], side) for k in (0, 1) for side in ("left", "right")]
    return np.unique(np.vstack([matches[np.ptp(passed, axis=0) == 0], ties]), axis=0)


def narrowed(half_widths: np.ndarray, warp: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """An interval (n,) that closes at each tie."""
    if not len(ties):
        return half_widths
    n, known = len(warp), np.flatnonzero(~np.isnan(warp))
    rate = (warp[known[-1]] - warp[known[0]] + 1) / len(known)
    rows = ties[_nearest(ties[:, 0], n), 0]
    away = np.maximum(np.floor(rows) - np.arange(n), np.arange(n) - np.ceil(rows)).clip(0)
    limit = _STEEPEST_DOUBT * rate * away
    return np.where(np.isnan(warp), np.nan, np.fmin(half_widths, limit))


def _nearest(rows: np.ndarray, n: int) -> np.ndarray:
    return np.searchsorted((rows[1:] + rows[:-1]) / 2, np.arange(n))


def at_one_pace(knots: np.ndarray, n: int, m: int, *, cropped: bool) -> list[np.ndarray]:
    """Positions at which to sample x and y, so that known points (knots, 2) lie on one straight line.

    If `cropped`, they run only from the first point to the last.
    """
    parts = np.diff(knots, axis=0)
    shares = np.sqrt((parts / parts.sum(axis=0)).prod(axis=1))
    along = np.r_[0, np.cumsum(shares)] / shares.sum()
    positions = []
    for own, length in zip(knots.T, (n, m), strict=True):
        steps = own[0] + along * (own[-1] - own[0])
        first, last = own[[0, -1]] if cropped else (0, length - 1)
        even = np.linspace(first, last, max(2, round(last - first) + 1))
        positions.append(np.interp(even, [-1, *steps, length], [-1, *own, length]).clip(0, length - 1))
    return positions


def is_uneven(knots: np.ndarray, settings: TieSettings) -> bool:
    """Whether the pace between two known points is far from their mean pace, for long enough to matter."""
    parts, pace, share = np.diff(knots, axis=0), settings.uneven_pace, settings.uneven_share
    shares = parts / np.maximum(parts.sum(axis=0), 1e-9)
    longer, shorter = shares.max(axis=1), shares.min(axis=1)
    return len(parts) > 1 and bool(((longer > pace * shorter) & (longer > share)).any())
