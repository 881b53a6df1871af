"""`align` for any matcher: from a caller's series and stamps to even signals, and from there to a result."""

import math
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.features import KeptPyramids
from timepoint.alignment.pipeline import Estimate, estimate_warp
from timepoint.alignment.preprocess import fill_outages, repair_glitches
from timepoint.alignment.result import Alignment, deferred_alignment
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.ties import checked_ties, narrowed, through
from timepoint.alignment.time_grid import (
    TimeGrid,
    grid_of,
    interval_in_samples,
    matches_in_samples,
    warp_in_samples,
)
from timepoint.alignment.warps import ENDS, DtwPath, overlap_of, warp_through
from timepoint.checks import check_choice
from timepoint.compute.deferred import Deferred
from timepoint.inputs.stamps import Clock, clock_of
from timepoint.inputs.types import CleanSeries, SeriesLike, Stamps
from timepoint.matching.core import MatcherCore

_CLEARLY_BETTER = 2  # times the score at the stamps' rates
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
    times = checked_times(times)
    stamped = [name for name, stamps in zip("xy", times, strict=True) if stamps is not None]
    x, y = map(own_copy, core.validate({"x": given[0], "y": given[1]}, stamped))
    return align_copies(core, x, y, refine=refine, free=ends == "free", times=times, ties=ties)


def own_copy(series: CleanSeries) -> CleanSeries:
    """Results are computed when they are read, and by then the caller may have changed its arrays."""
    return replace(
        series, values=series.values.copy(), features=series.features and deepcopy(series.features)
    )


def align_copies(
    core: MatcherCore,
    x: CleanSeries,
    y: CleanSeries,
    *,
    refine: bool,
    free: bool = False,
    times: Times = (None, None),
    ties: Any = None,
    kept: KeptPyramids | None = None,
) -> Alignment:
    """`align`, for series from `own_copy`."""
    clocks, m = clocks_for(x, y, times), y.values.shape[1]
    ties = checked_ties(ties, x.values.shape[1], m)

    # 1. Put both series on even grids of time.
    x_grid, y_grid = grid_of(x, clocks[0]), grid_of(y, clocks[1])
    pair = _OnGrids((x_grid, y_grid), x_grid.signal(x.values), y_grid.signal(y.values))

    # 2. Estimate the warp. The DTW path needs it only for an overlap or an outage.
    estimate = None
    if free:
        pair, estimate = _estimate_at_likeliest_rates(pair, clocks, ties, core.alignment_settings)
    elif refine or pair.x.present is not None or pair.y.present is not None:
        estimate = _estimate(pair, ties, core.alignment_settings, free=False, kept=kept)
    path, grids = Deferred(partial(_find_path, core, x, y, pair, estimate, ties, free=free)), pair.grids

    # 3. Go back from the grids to the caller's samples.
    def in_samples(warp: np.ndarray) -> np.ndarray:
        warp = warp_in_samples(warp, *grids)
        if not free:  # repeated stamps at an end share a place, which is not quite the end
            warp[-1], warp[0] = m - 1, 0
        return through(warp, ties, m)

    def matches() -> np.ndarray:
        return matches_in_samples(
            path().matches + np.array([path().rows.start, path().columns.start]), *grids
        )

    common = {"matches": Deferred(matches), "_length_of_y": m, "_ties": ties, "_clocks": clocks}
    if estimate is None or not refine:
        warp = Deferred(lambda: in_samples(warp_through(path(), pair.x.length)))
        return deferred_alignment(distance=path().distance, warp=warp, **common)

    def uncertainty() -> np.ndarray:
        widths = interval_in_samples(estimate.warp, estimate.uncertainty(), *grids)
        return narrowed(widths, in_samples(estimate.warp), ties) if len(ties) else widths.copy()

    def runner_up() -> np.ndarray | None:
        if not free or (ends := estimate.confidence().runner_up) is None:
            return None
        return np.array([grid.samples_at(side) for grid, side in zip(grids, ends, strict=True)])

    return deferred_alignment(
        warp=in_samples(estimate.warp),
        distance=Deferred(lambda: path().distance),
        uncertainty=Deferred(uncertainty),
        score=Deferred(lambda: estimate.confidence().score),
        confidence=Deferred(lambda: estimate.confidence().probability),
        _runner_up=Deferred(runner_up),
        **common,
    )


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


def _estimate(
    pair: _OnGrids,
    ties: np.ndarray,
    settings: AlignmentSettings,
    *,
    free: bool,
    kept: KeptPyramids | None = None,
) -> Estimate:
    ties = pair.placed(ties)
    estimate = estimate_warp(pair.x, pair.y, settings, free=free, ties=ties, kept=kept)
    return estimate._replace(warp=through(estimate.warp, ties, pair.y.length)) if len(ties) else estimate


def _find_path(
    core: MatcherCore,
    x: CleanSeries,
    y: CleanSeries,
    pair: _OnGrids,
    estimate: Estimate | None,
    ties: np.ndarray,
    *,
    free: bool,
) -> DtwPath:
    first, second = (
        fill_outages(pair.x, pair.y, estimate.warp) if estimate else (pair.x.values, pair.y.values)
    )
    overlap = overlap_of(estimate.warp) if estimate and free else None
    return core.path(x.with_values(first), y.with_values(second), overlap, pair.placed(ties))


def _estimate_at_likeliest_rates(
    pair: _OnGrids, clocks: tuple[Clock, Clock], ties: np.ndarray, settings: AlignmentSettings
) -> tuple[_OnGrids, Estimate]:
    """With free ends. Stamps may be in two units, so the rates that they give must prove themselves."""
    factor, fast = _ratio_of_rates(pair, clocks)
    limits, signals = settings.overlap, [pair.x, pair.y]
    timed = replace(settings, overlap=replace(limits, timing_logit=limits.stamped_timing_logit))
    if factor < limits.unequal_rates or signals[fast].length / factor < limits.min_steps:
        return pair, _estimate(pair, ties, timed if factor >= limits.two_devices else settings, free=True)
    grids = list(pair.grids)
    grids[fast], signals[fast] = grids[fast].coarser(signals[fast], factor)
    even = _OnGrids((grids[0], grids[1]), *signals)
    stamped = _estimate(even, ties, timed, free=True)
    if any(len(repair_glitches(one, settings.glitches).spans) for one in (even.x, even.y)):
        # At the slower rate, a short event looks like a glitch.
        with_spikes = _estimate(
            even, ties, replace(timed, glitches=replace(timed.glitches, min_length=math.inf)), free=True
        )
        stamped = max(stamped, with_spikes, key=lambda one: one.confidence().score)
    rows, columns = (part.stop - part.start for part in overlap_of(stamped.warp))
    if all(clock.is_dated for clock in clocks) or (
        stamped.confidence().probability >= LOW_CONFIDENCE and 0.5 < rows / columns < 2
    ):
        return even, stamped
    other = _estimate(pair, ties, settings, free=True)
    first, second = stamped.confidence(), other.confidence()
    is_surer = second.probability > max(first.probability, LOW_CONFIDENCE)
    is_better = second.score > first.score * (1 if is_surer else _CLEARLY_BETTER)
    return (pair, other) if is_better else (even, stamped)


def _ratio_of_rates(pair: _OnGrids, clocks: tuple[Clock, Clock]) -> tuple[float, int]:
    """The faster series' stamped rate over the slower's, and which that is. Without stamps it is 1."""
    if any(clock.stamps is None or clock.length < 2 for clock in clocks):
        return 1.0, 0
    steps = [clock.duration / (signal.length - 1) for clock, signal in zip(clocks, pair[1:], strict=True)]
    return max(steps) / min(steps), int(np.argmin(steps))
