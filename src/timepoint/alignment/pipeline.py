"""One alignment of two evenly sampled signals, from start to end. `run_stages` names its stages in order.

    features   one series, at several resolutions                     features.py
    cost       two such levels and a band, to a likelihood by cell    cost.py
    path       the pair HMM sums all paths, from coarse to fine       pair_hmm.py, coarse_to_fine.py

`estimate_warp` is the way in. It takes glitches out first, and makes use of any ties.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from timepoint.alignment.coarse_to_fine import find_posteriors
from timepoint.alignment.confidence import LOW_CONFIDENCE, Confidence, measure_confidence
from timepoint.alignment.cost import feature_costs
from timepoint.alignment.features import KeptPyramids, build_pyramids
from timepoint.alignment.overlap import Overlap, Search, covered_share, crop_to_overlap, search_overlaps
from timepoint.alignment.posterior import Posterior
from timepoint.alignment.preprocess import (
    Repaired,
    are_shared,
    drop_dead_channels,
    repair_glitches,
    restore_spikes,
)
from timepoint.alignment.refine import refine_warp
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.ties import NO_TIES, at_one_pace, is_uneven, with_corners
from timepoint.alignment.tracking import challenge_by_tracking
from timepoint.alignment.uncertainty import half_widths, interval_inputs
from timepoint.alignment.warps import extend_to_edges, pad_edges, pin_ends, without_falls
from timepoint.compute.deferred import Deferred
from timepoint.network.heads import HeadInputs
from timepoint.series import sample_at, stretch_to

MOST_ALIGNED_VALUES = 20_000_000  # samples × channels, in one series


class Estimate(NamedTuple):
    """The arrays are by x's samples (n,), in y's, and NaN where x has no counterpart.

    Only the warp is computed at once. Call the next two to get their values.
    """

    warp: np.ndarray
    uncertainty: Callable[[], np.ndarray]
    confidence: Callable[[], Confidence] = Confidence
    # For training:
    search: Search | None = None
    interval: Callable[[], HeadInputs] | None = None


def run_stages(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    *,
    free: bool,
    ties: np.ndarray,
    kept: KeptPyramids | None = None,
) -> Estimate:
    n, m = x.length, y.length
    if min(n, m) < 2:
        return Estimate(np.linspace(0, m - 1, n), partial(np.full, n, (m - 1) / 2))
    if not settings.mixes_channels:
        x, y = drop_dead_channels(x, y)

    # 1. With free ends, find the parts that overlap. The search runs step 2 on each candidate.
    search = (
        search_overlaps(x, y, ties, settings) if free and max(n, m) >= settings.overlap.min_length else None
    )
    place = search.best if search else None
    overlap = crop_to_overlap(x, y, ties, place, settings.overlap)

    # 2. Features, cost and path.
    posteriors = match(overlap, settings, kept)
    if (
        place
        and not len(ties)
        and covered_share(overlap, posteriors[-1], (n, m)) < settings.overlap.min_share
    ):
        overlap = crop_to_overlap(x, y, ties, place._replace(is_pinned=True), settings.overlap)
        posteriors = match(overlap, settings)

    # 3. Refine the warp below a sample, where x has a counterpart.
    finest, (rows, columns, a, b, _) = posteriors[-1], overlap
    start, stop = finest.span(a.length) if search else (0, a.length)
    centres, rate = stretch_to(finest.centre, a.length)[start:stop], finest.rate(a.length)
    refined, fitted = refine_warp(a.part(start, stop), b, centres, rate, settings, free=search is not None)

    # 4. Go from those parts back to the whole.
    warp = pad_edges(refined + columns.start, rows.start + start, n)
    warp = (
        extend_to_edges(warp, rows.start + start, rows.start + stop, m)
        if search
        else pin_ends(warp, m, settings.window)
    )

    # 5. Leave the uncertainty and the confidence until they are read.
    def interval() -> HeadInputs:
        return interval_inputs(posteriors, pad_edges(refined, start, a.length), fitted, settings)

    def uncertainty() -> np.ndarray:
        widths = stretch_to(np.maximum(*half_widths(interval(), settings)), a.length)
        return pad_edges(np.minimum(widths, m - 1), rows.start, n) + 0 * warp

    confidence = partial(measure_confidence, x, y, ties, search, overlap, posteriors, settings)
    return Estimate(warp, Deferred(uncertainty), Deferred(confidence), search, interval)


def match(overlap: Overlap, settings: AlignmentSettings, kept: KeptPyramids | None = None) -> list[Posterior]:
    """The three stages. Each pass gives a posterior, and the last is the finest."""
    x, y, constraints = overlap.x, overlap.y, overlap.constraints
    rate = constraints.rate(x.length, y.length)
    x_features, y_features = kept.pyramids(x, y, settings) if kept else build_pyramids(x, y, rate, settings)
    costs = feature_costs(x_features, y_features, settings)
    posteriors = find_posteriors(costs, constraints, settings)
    posteriors[-1] = challenge_by_tracking(costs[-1], posteriors, constraints, settings)
    return posteriors


def estimate_warp(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    *,
    free: bool = False,
    ties: np.ndarray = NO_TIES,
    kept: KeptPyramids | None = None,
) -> Estimate:
    """The warp passes within a step or two of any ties. `kept` holds x's features between calls."""
    check_size(x.values, y.values)
    x, y = x.for_kernels(), y.for_kernels()
    run = partial(
        _run_with_ties if len(ties) else partial(run_stages, kept=kept),
        settings=settings,
        free=free,
        ties=ties,
    )
    a, b = repair_glitches(x, settings.glitches), repair_glitches(y, settings.glitches)
    if not (len(a.spans) and len(b.spans)):
        return run(a.signal, b.signal)

    # Spikes are real if the rest puts them on each other, or if the rest is noise and they do match.
    if not len(ties) and _seem_shared(a, b, run, settings):
        return run(*restore_spikes(a, b, settings.glitches))
    estimate = run(a.signal, b.signal)
    is_shared = are_shared(a, b, estimate.warp)
    if is_shared or estimate.confidence().probability < LOW_CONFIDENCE:
        whole = run(*restore_spikes(a, b, settings.glitches))
        if is_shared or (are_shared(a, b, whole.warp) and whole.confidence().probability >= LOW_CONFIDENCE):
            return whole
    return estimate


def check_size(x: np.ndarray, y: np.ndarray) -> None:
    if (size := max(x.size, y.size)) > MOST_ALIGNED_VALUES:
        raise ValueError(
            f"a series of {size:,} values is over align's limit of {MOST_ALIGNED_VALUES:,}: "
            "downsample both series, or cut them at a shared event and align the parts"
        )


def _seem_shared(x: Repaired, y: Repaired, run: Callable[..., Estimate], settings: AlignmentSettings) -> bool:
    """A straight line or a rough warp often shows that spikes are shared, which spares aligning twice."""
    if are_shared(x, y, np.linspace(0, y.signal.length - 1, x.signal.length)):
        return True
    if min(x.signal.length, y.signal.length) < settings.long.min_steps:
        return False
    small = [one.signal.resampled(one.signal.length // settings.glitches.rough_coarseness) for one in (x, y)]
    rough = run(*small).warp * ((y.signal.length - 1) / (small[1].length - 1))
    return are_shared(x, y, stretch_to(rough, x.signal.length))


def _run_with_ties(
    x: Signal, y: Signal, settings: AlignmentSettings, *, free: bool, ties: np.ndarray
) -> Estimate:
    """The mean of two estimates: the whole knows what lies beyond a tie, and a part has its own weights."""
    n, m = x.length, y.length
    knots = ties if free else with_corners(ties, n, m)
    is_off_diagonal = settings.window is not None or knots[[0, -1]].tolist() != [[0, 0], [n - 1, m - 1]]
    if len(knots) > 1 and (is_uneven(knots, settings.ties) or (is_off_diagonal and not free)):
        whole = _run_at_one_pace(
            x, y, settings, at_one_pace(knots, n, m, cropped=not free), free=free, ties=ties
        )
    else:
        whole = run_stages(x, y, settings, free=free, ties=ties)
    warp = whole.warp.copy()
    for (top, left), (bottom, right) in pairwise(np.rint(knots).astype(int).tolist()):
        if min(bottom - top, right - left) >= settings.ties.min_part:
            part = run_stages(
                x.part(top, bottom + 1), y.part(left, right + 1), settings, free=False, ties=NO_TIES
            )
            warp[top + 1 : bottom] = (np.fmax(warp[top + 1 : bottom], left) + left + part.warp[1:-1]) / 2
    known = ~np.isnan(warp)
    warp[known] = without_falls(warp[known])
    return whole._replace(warp=warp)


def _run_at_one_pace(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    positions: list[np.ndarray],
    *,
    free: bool,
    ties: np.ndarray,
) -> Estimate:
    """Resample both series so that the ties lie on the diagonal. The step penalty then leaves them be."""
    (rows, columns), samples = positions, np.arange(x.length)
    moved = np.column_stack(
        [np.interp(at, side, np.arange(len(side))) for at, side in zip(ties.T, positions, strict=True)]
    )
    inner, steps = (
        run_stages(x.at(rows), y.at(columns), settings, free=free, ties=moved),
        np.arange(len(columns)),
    )

    def uncertainty() -> np.ndarray:
        return np.interp(
            samples, rows, inner.uncertainty() * np.interp(inner.warp, steps, np.gradient(columns))
        )

    def confidence() -> Confidence:
        if (found := inner.confidence()).runner_up is None:
            return found
        return found._replace(runner_up=np.array(list(map(sample_at, positions, found.runner_up))))

    warp = np.interp(samples, rows, np.interp(inner.warp, steps, columns))
    return Estimate(warp, Deferred(uncertainty), Deferred(confidence))
