"""`align`, from two series to its result, for any matcher."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.estimate import Estimate, estimate_warp
from timepoint.alignment.outages import without_outages
from timepoint.alignment.result import Alignment
from timepoint.alignment.signal import Signal
from timepoint.alignment.ties import checked_ties, narrowed, through
from timepoint.alignment.time_grid import (
    TimeGrid,
    grid_of,
    interval_in_samples,
    matches_in_samples,
    warp_in_samples,
)
from timepoint.alignment.warps import overlap_of, warp_through
from timepoint.checks import check_choice
from timepoint.compute.threads import side_by_side
from timepoint.inputs.stamps import Clock, clock_of
from timepoint.inputs.types import CleanSeries, SeriesLike, Stamps
from timepoint.matching.core import MatcherCore

ENDS = ("fixed", "free")
Times = tuple[Stamps | None, Stamps | None]


class _OnGrids(NamedTuple):
    """Two series, each on an even grid of time."""

    grids: tuple[TimeGrid, TimeGrid]
    x: Signal
    y: Signal

    def placed(self, ties: np.ndarray) -> np.ndarray:
        """Ties in steps of the grids. Of those among samples with one stamp, only the first is kept."""
        if not len(ties):
            return ties
        sides = zip(ties.T, self.grids, strict=True)
        steps = np.column_stack(
            [np.interp(own, np.arange(len(grid.places)), grid.places) for own, grid in sides]
        )
        return steps[(np.diff(steps, axis=0, prepend=-1) > 0).all(axis=1)]


def align(
    core: MatcherCore,
    given: tuple[SeriesLike, SeriesLike],
    ends: str,
    times: Times | None,
    ties: Any,
    refine: bool,
) -> Alignment:
    """The warp is the estimated one if `refine`, and else it runs through the matcher's DTW path."""
    check_choice("ends", ends, ENDS)
    free, times = ends == "free", checked_times(times)
    stamped = [name for name, stamps in zip("xy", times, strict=True) if stamps is not None]
    x, y = core.validate({"x": given[0], "y": given[1]}, stamped)
    clocks, m = clocks_for(x, y, times), y.values.shape[1]
    ties = checked_ties(ties, x.values.shape[1], m)

    # 1. Put both series on even grids of time.
    grids = grid_of(x, clocks[0]), grid_of(y, clocks[1])
    pair = _OnGrids(grids, grids[0].signal(x.values), grids[1].signal(y.values))

    # 2. Estimate the warp, and find the DTW path. That needs the warp only for an overlap or an outage.
    if free or pair.x.present is not None or pair.y.present is not None:
        pair, estimate = (
            _at_likeliest_rates(core, pair, clocks, ties, refine)
            if free
            else (pair, _estimated(core, pair, ties, free, refine))
        )
        first, second = without_outages(pair.x, pair.y, estimate.warp)
        overlap = overlap_of(estimate.warp) if free else None
        path = core.path(x.with_values(first), y.with_values(second), overlap, pair.placed(ties))
    else:
        searched = partial(
            core.path, x.with_values(pair.x.values), y.with_values(pair.y.values), None, pair.placed(ties)
        )
        if refine:
            estimate, path = side_by_side(
                partial(_estimated, core, pair, ties, free, refine), searched, core.threads
            )
        else:
            path = searched()

    # 3. Go back from the grids to the caller's samples.
    grids = pair.grids
    matches = matches_in_samples(path.matches + np.array([path.rows.start, path.columns.start]), *grids)
    warp = warp_in_samples(estimate.warp if refine else warp_through(path, pair.x.length), *grids)
    if not free:  # repeated stamps at an end share a place, which is not quite the end
        warp[-1], warp[0] = m - 1, 0
    warp = through(warp, ties, m)
    if not refine:
        return Alignment(path.distance, matches, warp, m, _ties=ties, _clocks=clocks)
    uncertainty = narrowed(interval_in_samples(estimate.warp, estimate.uncertainty, *grids), warp, ties)
    score, confidence, _, rival = estimate.verdict
    if rival is not None:
        rival = np.array([grid.samples_at(ends) for grid, ends in zip(grids, rival, strict=True)])
    return Alignment(path.distance, matches, warp, m, uncertainty, score, confidence, rival, ties, clocks)


def checked_times(times: Any) -> Times:
    times = (None, None) if times is None else times
    if not isinstance(times, tuple | list | np.ndarray) or len(times) != 2:
        raise ValueError("times must be a pair, (x's stamps, y's stamps), of which either may be None")
    return times[0], times[1]


def clocks_for(x: CleanSeries, y: CleanSeries, times: Times) -> tuple[Clock, Clock]:
    """Stamps may cover a series' padding too."""
    first, second = (
        clock_of(stamps, f"the times of {name}", one.values.shape[1], one.values.shape[1] + one.padding)
        for name, one, stamps in zip("xy", (x, y), times, strict=True)
    )
    return first, second


def _estimated(core: MatcherCore, pair: _OnGrids, ties: np.ndarray, free: bool, scored: bool) -> Estimate:
    ties = pair.placed(ties)
    found = estimate_warp(pair.x, pair.y, core.alignment_settings, free=free, scored=scored, ties=ties)
    return found._replace(warp=through(found.warp, ties, pair.y.length))


def _at_likeliest_rates(
    core: MatcherCore, pair: _OnGrids, clocks: tuple[Clock, Clock], ties: np.ndarray, scored: bool
) -> tuple[_OnGrids, Estimate]:
    """With free ends. Stamps may be in two units, so the rates that they give must prove themselves."""
    if (even := _at_one_rate(pair, clocks)) is None:
        return pair, _estimated(core, pair, ties, True, scored)
    found = _estimated(core, even, ties, True, True)
    rows, columns = (part.stop - part.start for part in overlap_of(found.warp))
    is_proven = found.verdict.confidence >= LOW_CONFIDENCE and 0.5 < rows / columns < 2
    if is_proven or all(clock.is_dated for clock in clocks):
        return even, found
    other = _estimated(core, pair, ties, True, True)
    is_better = (
        other.verdict.confidence > max(found.verdict.confidence, LOW_CONFIDENCE)
        or other.verdict.score > 2 * found.verdict.score
    )
    return (pair, other) if is_better else (even, found)


def _at_one_rate(pair: _OnGrids, clocks: tuple[Clock, Clock]) -> _OnGrids | None:
    """The faster series at the slower one's rate, if their stamps say that those are far apart."""
    if any(clock.stamps is None or clock.length < 2 for clock in clocks):
        return None
    signals, grids = [pair.x, pair.y], list(pair.grids)
    steps = [clock.duration / (signal.length - 1) for clock, signal in zip(clocks, signals, strict=True)]
    fast, factor = int(np.argmin(steps)), max(steps) / min(steps)
    if factor < constants.UNEQUAL_RATES or signals[fast].length / factor < constants.FEWEST_STEPS:
        return None
    grids[fast], signals[fast] = grids[fast].coarser(signals[fast], factor)
    return _OnGrids((grids[0], grids[1]), *signals)
