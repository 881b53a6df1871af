"""The warp between two evenly sampled signals."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.breaks import with_sharp_breaks
from timepoint.alignment.coarse_to_fine import Level, coarse_to_fine
from timepoint.alignment.confidence import LOW_CONFIDENCE, Verdict, decoy_of, verdict_on
from timepoint.alignment.evidence import Question
from timepoint.alignment.glitches import are_shared, repaired
from timepoint.alignment.overlap import Search, find_overlap, overlap_around
from timepoint.alignment.peaks import tip_to_tip
from timepoint.alignment.prices import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.smooth_warp import fit_smooth_warp
from timepoint.alignment.survey import LEAST_SHARE, Surveyed
from timepoint.alignment.ties import NO_TIES, at_one_pace, is_uneven, with_corners
from timepoint.alignment.uncertainty import half_widths, interval_question
from timepoint.alignment.warps import without_falls
from timepoint.compute.threads import side_by_side
from timepoint.dtw.corridors import sakoe_chiba_band
from timepoint.series import sample_at

MOST_ALIGNED_VALUES = 20_000_000  # samples × channels, in one series
_SHORTEST_SHARED = 4096
_ROUGH = 8  # samples in a step
_SHORTEST_PLACED = 16  # two series shorter than this have too little shape to be shifted


class Estimate(NamedTuple):
    """The arrays are by x's samples (n,), in y's. They are NaN where x has no counterpart."""

    warp: np.ndarray
    uncertainty: np.ndarray
    verdict: Verdict = Verdict()
    search: Search | None = None  # with free ends
    interval: Question | None = None  # for training, with fixed ends


class _Aligned(NamedTuple):
    """The parts of x and y that are aligned, and the passes over them."""

    rows: slice
    columns: slice
    x: Signal  # normalised
    y: Signal
    levels: list[Level]


def estimate_warp(
    x: Signal, y: Signal, settings: AlignmentSettings, *, free: bool, scored: bool, ties: np.ndarray = NO_TIES
) -> Estimate:
    """The verdict is left empty unless `scored`, since the decoy adds to the work.

    The warp passes within a step or two of any ties.
    """
    check_size(x.values, y.values)
    a, b = repaired(x), repaired(y)
    are_suspect = len(a.glitches) > 0 and len(b.glitches) > 0
    estimated = partial(_tied if len(ties) else _estimated, settings=settings, ties=ties, free=free)
    if are_suspect and not len(ties) and min(x.length, y.length) >= constants.LONG:
        # A rough warp mostly shows whether they are shared, which spares aligning long signals twice.
        small = [one.signal.resampled(one.signal.length // _ROUGH) for one in (a, b)]
        rough = estimated(*small, scored=False).warp * ((y.length - 1) / (small[1].length - 1))
        if are_shared(a, b, sample_at(rough, np.linspace(0, len(rough) - 1, x.length))):
            return estimated(x, y, scored=scored)
    estimate = estimated(a.signal, b.signal, scored=scored or are_suspect)
    if not are_suspect:
        return estimate
    # Spikes are real if the rest puts them on each other, or if the rest is noise and they do match.
    is_shared = are_shared(a, b, estimate.warp)
    if is_shared or estimate.verdict.confidence < LOW_CONFIDENCE:
        whole = estimated(x, y, scored=True)
        if is_shared or (whole.verdict.confidence >= LOW_CONFIDENCE and are_shared(a, b, whole.warp)):
            return whole
    return estimate


def _tied(
    x: Signal, y: Signal, settings: AlignmentSettings, ties: np.ndarray, *, free: bool, scored: bool
) -> Estimate:
    """The mean of two estimates: the whole knows what lies beyond a tie, and a part has prices of its own."""
    knots = ties if free else with_corners(ties, x.length, y.length)
    whole = _at_one_pace(x, y, settings, ties, knots, free=free, scored=scored)
    warp = whole.warp.copy()
    for (top, left), (bottom, right) in pairwise(np.rint(knots).astype(int).tolist()):
        if min(bottom - top, right - left) >= constants.FEWEST_STEPS:
            parts = x.part(top, bottom + 1), y.part(left, right + 1)
            own = left + _estimated(*parts, settings, NO_TIES, free=False, scored=False).warp[1:-1]
            warp[top + 1 : bottom] = (np.fmax(warp[top + 1 : bottom], left) + own) / 2
    known = ~np.isnan(warp)
    warp[known] = without_falls(warp[known])
    return whole._replace(warp=warp)


def _at_one_pace(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    ties: np.ndarray,
    knots: np.ndarray,
    *,
    free: bool,
    scored: bool,
) -> Estimate:
    """A change of pace that the ties show should cost nothing, so it is taken out first."""
    n, m = x.length, y.length
    is_moved = settings.window is not None or knots[[0, -1]].tolist() != [[0, 0], [n - 1, m - 1]]
    if len(knots) < 2 or not (is_uneven(knots) or (is_moved and not free)):
        return _estimated(x, y, settings, ties, free=free, scored=scored)
    rows, columns = positions = at_one_pace(knots, n, m, cropped=not free)
    moved = np.column_stack(
        [np.interp(at, own, np.arange(len(own))) for at, own in zip(ties.T, positions, strict=True)]
    )
    found = _estimated(x.at(rows), y.at(columns), settings, moved, free=free, scored=scored)
    steps, paces = np.arange(len(columns)), np.gradient(columns)
    warp, spread = (
        np.interp(found.warp, steps, columns),
        found.uncertainty * np.interp(found.warp, steps, paces),
    )
    verdict = found.verdict
    if verdict.runner_up is not None:
        verdict = verdict._replace(runner_up=np.array(list(map(sample_at, positions, verdict.runner_up))))
    return Estimate(np.interp(np.arange(n), rows, warp), np.interp(np.arange(n), rows, spread), verdict)


def _estimated(
    x: Signal, y: Signal, settings: AlignmentSettings, ties: np.ndarray, *, free: bool, scored: bool
) -> Estimate:
    n, m = x.length, y.length
    if min(n, m) < 2:
        return Estimate(np.linspace(0, m - 1, n), np.full(n, (m - 1) / 2))
    surveyed = Surveyed(x, settings) if free and max(n, m) >= _SHORTEST_PLACED else None

    def searched() -> Search | None:
        if surveyed is None:
            return None
        # A short search is mostly Python, so more threads beside the decoy's would only wait for each other.
        own = replace(settings, threads=1) if scored and max(n, m) < _SHORTEST_SHARED else settings
        return find_overlap(surveyed, Surveyed(y, settings), own, ties, constants.SEARCH)

    found, decoy = side_by_side(
        lambda: _unscored(x, y, settings, ties, searched()),
        lambda: decoy_of(x, y, replace(settings, threads=1), ties, surveyed) if scored else None,
        settings.threads,
    )
    estimate, aligned = found
    if decoy is None or not aligned.y.values.any():
        return estimate
    return estimate._replace(verdict=verdict_on(aligned.levels, aligned.x, estimate.search, decoy, settings))


def _unscored(
    x: Signal, y: Signal, settings: AlignmentSettings, ties: np.ndarray, search: Search | None
) -> tuple[Estimate, _Aligned]:
    n, m = x.length, y.length
    rows, columns, a, b, levels = aligned = _placed(x, y, settings, ties, search)
    start, stop = levels[-1].span(a.length)
    warp, fitted = _refined(a, b, levels[-1], start, stop, settings.threads, free=search is not None)
    warp = np.pad(warp, (start, a.length - stop), mode="edge")
    interval = interval_question(levels, warp, fitted)
    spread = levels[-1].at(half_widths(interval, settings.heads), a.length).clip(max=m - 1)
    warp, spread = (
        np.pad(one, (rows.start, n - rows.stop), mode="edge") for one in (warp + columns.start, spread)
    )
    if search is not None:
        warp = _carried_to_the_edges(warp, rows.start + start, rows.start + stop, m)
    else:
        if settings.window is not None:
            band = sakoe_chiba_band(n, m, float(settings.window))
            warp = warp.clip(band[:, 0], band[:, 1] - 1)
        warp[0], warp[-1] = 0, m - 1
    return Estimate(warp, np.where(np.isnan(warp), np.nan, spread), Verdict(), search, interval), aligned


def check_size(x: np.ndarray, y: np.ndarray) -> None:
    if (size := max(x.size, y.size)) > MOST_ALIGNED_VALUES:
        raise ValueError(
            f"a series of {size:,} values is over align's limit of {MOST_ALIGNED_VALUES:,}: "
            "downsample both series, or cut them at a shared event and align the parts"
        )


def _placed(
    x: Signal, y: Signal, settings: AlignmentSettings, ties: np.ndarray, search: Search | None
) -> _Aligned:
    n, m, best = x.length, y.length, search.best if search else None
    rows, columns = slice(0, n), slice(0, m)
    if best is not None and not best.is_pinned:
        overlap = overlap_around(best.line, n, m, constants.LOOKS[-1][0], ties)
        a, b = (part.normalized() for part in overlap.parts(x, y))
        levels = list(coarse_to_fine(a, b, settings, overlap.line, ties=overlap.ties))
        start, stop = levels[-1].span(len(levels[-1].centre))
        height = (
            (stop - 1 - start) / (len(levels[-1].centre) - 1) * (overlap.rows.stop - overlap.rows.start - 1)
        )
        if len(ties) or max(height / n, np.ptp(levels[-1].centre[start:stop]) / m) >= LEAST_SHARE:
            return _Aligned(overlap.rows, overlap.columns, a, b, levels)
    if best is not None:  # it is pinned, or a closer look has kept too little of it
        rows, columns = (slice(int(one[0]), max(int(one[0]) + 2, round(one[-1]) + 1)) for one in best.path)
    a, b = x.part(rows.start, rows.stop).normalized(), y.part(columns.start, columns.stop).normalized()
    ties = (ties - [rows.start, columns.start]).clip(0, [a.length - 1, b.length - 1])
    return _Aligned(rows, columns, a, b, list(coarse_to_fine(a, b, settings, ties=ties)))


def _refined(
    x: Signal, y: Signal, level: Level, start: int, stop: int, threads: int | None, *, free: bool
) -> tuple[np.ndarray, float]:
    """The warp of x's samples from `start` to `stop`, and the share of it that is the smooth fit's."""
    warp, x = without_falls(level.at(level.centre, x.length)[start:stop]), x.part(start, stop)
    if not free:
        warp[0], warp[-1] = 0, y.length - 1
    # A smooth fit would spread a break, so it sees the two signals without what their breaks skip.
    warp, kept_rows, kept_columns = with_sharp_breaks(x, y, warp, level.spacing**2)
    margin = int(warp[-1] - warp[0]) // 20
    kept_columns[: max(0, int(warp[0]) - margin)] = kept_columns[int(np.ceil(warp[-1])) + margin + 1 :] = (
        False
    )
    rows, columns = np.flatnonzero(kept_rows), np.flatnonzero(kept_columns)
    joined = np.interp(warp[rows], columns, np.arange(len(columns)))
    fit = fit_smooth_warp(x.only(rows), y.only(columns), joined, threads, pinned=not free)
    # Where y is a warped x, the fit is far more precise. Anywhere else it would only bend the warp.
    fitted = 1 / (1 + (fit.misfit / constants.MISFITS[0]) ** 2)
    warp = warp + fitted * np.interp(np.arange(len(warp)), rows, fit.warp - joined)
    if len(x.values) == 1:
        warp = warp + tip_to_tip(x.values[0], y.values[0], warp)
    return without_falls(warp.clip(0, y.length - 1)), fitted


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
