"""The warp between two evenly sampled signals."""

from typing import NamedTuple

import numpy as np

from timepoint.alignment.breaks import unbroken_samples
from timepoint.alignment.coarse_to_fine import AlignmentSettings, Level, Line, coarse_to_fine
from timepoint.alignment.overlap import find_overlap
from timepoint.alignment.peaks import tip_to_tip
from timepoint.alignment.result import without_falls
from timepoint.alignment.signal import Signal
from timepoint.alignment.smooth_warp import fit_smooth_warp
from timepoint.alignment.uncertainty import match_score, uncertainty
from timepoint.compute.threads import side_by_side
from timepoint.dtw.corridors import sakoe_chiba_band

MOST_ALIGNED_VALUES = 20_000_000  # samples × channels, in one series
_TOLERATED_MISFIT = 0.02  # here the smooth fit and the posterior count equally
_SHORTEST_PLACED = 16  # two series shorter than this have too little shape to be shifted


class Estimate(NamedTuple):
    """By x's samples (n,), in y's. Both are NaN where x has no counterpart."""

    warp: np.ndarray
    uncertainty: np.ndarray
    score: float


def estimate_warp(x: Signal, y: Signal, settings: AlignmentSettings, *, free: bool, scored: bool) -> Estimate:
    """The score is left at 0 unless `scored`, since with free ends it doubles the work."""
    check_size(x.values, y.values)
    n, m = x.length, y.length
    if min(n, m) < 2:
        return Estimate(np.linspace(0, m - 1, n), np.full(n, (m - 1) / 2), 0.0)
    x, y, free = x.normalized(), y.normalized(), free and max(n, m) >= _SHORTEST_PLACED
    rows, columns, line = np.arange(n), np.arange(m), None
    if free:
        overlap = find_overlap(x, y, settings)
        rows, columns, line = rows[overlap.rows], columns[overlap.columns], overlap.line
    rows, columns, levels = _unbroken_levels(x, y, rows, columns, settings, line)
    start, stop = levels[-1].span(len(rows))
    refined, score = side_by_side(
        lambda: _refined(x.only(rows), y.only(columns), levels, start, stop, free=free),
        lambda: match_score(levels, x, y, settings, free=free) if scored else 0.0,
        settings.threads,
    )
    warp, spread = np.interp(refined[0], np.arange(len(columns)), columns), refined[1]
    warp, spread = (np.interp(np.arange(n), rows[start:stop], values) for values in (warp, spread))
    if free:
        warp = _carried_to_the_edges(warp, rows[start], rows[stop - 1] + 1, m)
    else:
        if settings.window is not None:
            band = sakoe_chiba_band(n, m, float(settings.window))
            warp = warp.clip(band[:, 0], band[:, 1] - 1)
        warp[0], warp[-1] = 0, m - 1
    return Estimate(warp, np.where(np.isnan(warp), np.nan, spread), score)


def check_size(x: np.ndarray, y: np.ndarray) -> None:
    if (size := max(x.size, y.size)) > MOST_ALIGNED_VALUES:
        raise ValueError(
            f"a series of {size:,} values is over align's limit of {MOST_ALIGNED_VALUES:,}: "
            "downsample both series, or cut them at a shared event and align the parts"
        )


def _unbroken_levels(
    x: Signal,
    y: Signal,
    rows: np.ndarray,
    columns: np.ndarray,
    settings: AlignmentSettings,
    line: Line | None,
) -> tuple[np.ndarray, np.ndarray, list[Level]]:
    """The rows and columns without what cuts and pauses skip, and the posterior between them."""
    a, b = x.only(rows), y.only(columns)
    levels = list(coarse_to_fine(a, b, settings, line))
    start, stop = levels[-1].span(a.length)
    warp = without_falls(levels[-1].at(levels[-1].mean, a.length)[start:stop])
    kept_rows, kept_columns = unbroken_samples(a.part(start, stop), b, warp)
    if len(kept_rows) + len(kept_columns) == stop - start + b.length:
        return rows, columns, levels
    if line is not None:
        left, right = np.searchsorted(kept_columns, warp[[0, -1]])
        rate = max(right - left, 1) / (len(kept_rows) - 1)
        line = Line(left - start * rate, left + (len(kept_rows) - 1 + a.length - stop) * rate)
    rows, columns = rows[np.r_[:start, start + kept_rows, stop : a.length]], columns[kept_columns]
    return rows, columns, list(coarse_to_fine(x.only(rows), y.only(columns), settings, line))


def _refined(
    x: Signal, y: Signal, levels: list[Level], start: int, stop: int, *, free: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The warp of x's samples from `start` to `stop`, and its uncertainty."""
    n, x = x.length, x.part(start, stop)
    warp = without_falls(levels[-1].at(levels[-1].mean, n)[start:stop])
    if not free:
        warp[0], warp[-1] = 0, y.length - 1
    first, last = int(warp[0]), int(np.ceil(warp[-1]))
    margin = (last - first) // 20
    first, last = max(0, first - margin), min(y.length - 1, last + margin)
    fit = fit_smooth_warp(x, y.part(first, last + 1), warp - first, pinned=not free)
    # Where y is a warped x, the fit is far more precise. Anywhere else it would only bend the warp.
    fitted = 1 / (1 + (fit.misfit / _TOLERATED_MISFIT) ** 2)
    warp = warp + fitted * (fit.warp + first - warp)
    if len(x.values) == 1:
        warp = warp + tip_to_tip(x.values[0], y.values[0], warp)
    warp = without_falls(warp.clip(0, y.length - 1))
    return warp, uncertainty(levels, np.pad(warp, (start, n - stop), mode="edge"), fitted)[start:stop]


def _carried_to_the_edges(warp: np.ndarray, start: int, stop: int, m: int) -> np.ndarray:
    """A warp known from `start` to `stop`, carried on straight until x or y runs out, and NaN beyond."""
    inner = np.flatnonzero((warp[start:stop] > 0) & (warp[start:stop] < m - 1))
    rows, carried = np.arange(len(warp)), np.full(len(warp), np.nan)
    if len(inner) < 2 or warp[start + inner[-1]] == warp[start + inner[0]]:
        carried[start:stop] = warp[start:stop]
        return carried
    first, last = start + inner[0], start + inner[-1]
    rate = (warp[last] - warp[first]) / (last - first)
    carried = warp[rows.clip(first, last)] + (rows - rows.clip(first, last)) * rate
    return np.where(
        np.abs(carried - (m - 1) / 2) < (m - 1 + max(rate, 1)) / 2, carried.clip(0, m - 1), np.nan
    )
