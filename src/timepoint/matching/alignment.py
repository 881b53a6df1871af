"""`align`, from two series to its result, for any matcher."""

from functools import partial

import numpy as np

from timepoint.alignment.estimate import estimate_warp
from timepoint.alignment.outages import without_outages
from timepoint.alignment.result import Alignment, overlap_of, warp_through
from timepoint.alignment.time_grid import grid_of, interval_in_samples, matches_in_samples, warp_in_samples
from timepoint.checks import check_choice
from timepoint.compute.threads import side_by_side
from timepoint.inputs.types import SeriesLike, Stamps
from timepoint.matching.core import MatcherCore

ENDS = ("fixed", "free")
Times = tuple[Stamps | None, Stamps | None]


def align(
    core: MatcherCore, given: tuple[SeriesLike, SeriesLike], ends: str, times: Times | None, refine: bool
) -> Alignment:
    """The warp is the estimated one if `refine`, and else it runs through the matcher's DTW path."""
    check_choice("ends", ends, ENDS)
    free, times = ends == "free", (None, None) if times is None else times
    if not isinstance(times, tuple | list | np.ndarray) or len(times) != 2:
        raise ValueError("times must be a pair, (x's stamps, y's stamps), of which either may be None")
    stamped = [name for name, stamps in zip("xy", times, strict=True) if stamps is not None]
    x, y = core.validate({"x": given[0], "y": given[1]}, stamped)

    # 1. Put both series on even grids of time.
    grids = grid_of(x, times[0], "the times of x"), grid_of(y, times[1], "the times of y")
    a, b = grids[0].signal(x.values), grids[1].signal(y.values)
    x, y = x.with_values(a.values), y.with_values(b.values)

    # 2. Estimate the warp, and find the DTW path. That needs the warp only for an overlap or an outage.
    estimated = partial(estimate_warp, a, b, core.alignment_settings, free=free, scored=refine)
    if free or a.present is not None or b.present is not None:
        estimate = estimated()
        first, second = without_outages(a, b, estimate.warp)
        overlap = overlap_of(estimate.warp) if free else None
        path = core.path(x.with_values(first), y.with_values(second), overlap)
    elif refine:
        estimate, path = side_by_side(estimated, partial(core.path, x, y), core.threads)
    else:
        path = core.path(x, y)

    # 3. Go back from the grids to the caller's samples.
    matches = matches_in_samples(path.matches + np.array([path.rows.start, path.columns.start]), *grids)
    warp = warp_in_samples(estimate.warp if refine else warp_through(path, a.length), *grids)
    m = len(grids[1].places)  # y's samples
    if not free:  # repeated stamps at an end share a place, which is not quite the end
        warp[-1], warp[0] = m - 1, 0
    if not refine:
        return Alignment(path.distance, matches, warp, m)
    uncertainty = interval_in_samples(estimate.warp, estimate.uncertainty, *grids)
    score, confidence, _, rival = estimate.verdict
    if rival is not None:
        rival = np.array([grid.samples_at(ends) for grid, ends in zip(grids, rival, strict=True)])
    return Alignment(path.distance, matches, warp, m, uncertainty, score, confidence, rival)
