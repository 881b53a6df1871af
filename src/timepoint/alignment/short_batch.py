"""The fast form of `pipeline.py`, for many short series against one reference.

At a few hundred samples, half of an alignment's time is Python, and threads only wait for each other. So the
members of a batch are described together, as if they were one series' channels, and one kernel calls the
stages' own kernels in the pipeline's order. It takes only the plain case: one channel, two passes, fixed
ends, and no window, glitch or break. A test holds its results to the pipeline's.
"""

from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment.agreement import compare_cells, sample_cells, shuffled_order
from timepoint.alignment.band import cells_around
from timepoint.alignment.breaks import BreakLimits, break_limits, sharpen_in_place
from timepoint.alignment.cost import combine_terms, cosine_distances
from timepoint.alignment.cost_model import default_terms, head_matrices, weigh_terms
from timepoint.alignment.features import (
    DETAIL,
    Level,
    Pyramid,
    build_pyramid,
    common_grid,
    measure_repetition,
)
from timepoint.alignment.pair_hmm import Penalties, forward_backward, transitions_of
from timepoint.alignment.posterior import LEAST_CHANCE, stretch_prior
from timepoint.alignment.preprocess import find_glitches
from timepoint.alignment.refine import PeakLimits, join_tips, move_to_trend, peak_limits
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.smooth_fit import MOST_UNEQUAL, gauss_newton, knot_count, misfit_along
from timepoint.alignment.uncertainty import add_pair_inputs, describe_pass, half_widths, local_inputs
from timepoint.alignment.warps import without_falls
from timepoint.compute.jit import also_in_kernels, kernel
from timepoint.compute.rows import interpolate_row
from timepoint.network.heads import SIZES, HeadInputs

MOST_MEMBERS = 32  # in one call, so that their features stay in cache
_YES: Any = np.True_  # for a plain constant, numba would compile a kernel again
_NO: Any = np.False_
_TOP: Any = np.int64(0)
_INTERVAL_INPUTS = SIZES["interval"][0]


class _Features(NamedTuple):
    """A level of several series of one channel."""

    descriptors: np.ndarray  # (series, steps, dim)
    patches: np.ndarray
    values: np.ndarray  # (series, value features, 1, steps)
    presence: np.ndarray  # (steps,)
    coarseness: int


class _Numbers(NamedTuple):
    """The settings, for the kernel."""

    heads: tuple[np.ndarray, ...]
    defaults: tuple[np.ndarray, np.ndarray, np.ndarray]
    sideways: float
    penalty: float
    order: np.ndarray  # from `shuffled_order`, for the most rows that are sampled
    first_share: float
    band: tuple[float, float, float, int]
    breaks: BreakLimits
    max_misfit: float
    even_misfit: float
    knots: int
    blurs: np.ndarray
    log_weights: np.ndarray
    log_notch: float
    peaks: PeakLimits
    interval_deviations: float


def is_short_pair(n: int, m: int, settings: AlignmentSettings) -> bool:
    """Whether a reference of n samples and a member of m, each of one channel, are the plain case."""
    is_alike = min(n, m) >= settings.glitches.min_length and max(n, m) <= MOST_UNEQUAL * min(n, m)
    is_plain = settings.window is None and not settings.mixes_channels
    return is_alike and is_plain and len(common_grid(n, m, settings).coarsenesses) == 2


def align_short_members(
    reference: Signal, pyramid: Pyramid, members: np.ndarray, settings: AlignmentSettings
) -> list[tuple[np.ndarray, np.ndarray] | None]:
    """For members (count, m): the warp, smoothed towards its trend, and its uncertainty.

    The reference is normalised. A member that is not the plain case gets None.
    """
    stack, (count, m), n = Signal(members).normalized(), members.shape, reference.length
    own = [_by_series(level) for level in pyramid]
    others = [_by_series(level) for level in build_pyramid(stack, common_grid(n, m, settings), settings)]
    x, numbers, trend = reference.values, _numbers(n, settings), settings.trend
    warps, inputs, defaults, is_plain = _align(x, stack.values, own[0], own[1], others[0], others[1], numbers)
    widths = np.minimum(np.maximum(*half_widths(HeadInputs(inputs, defaults), settings)), m - 1)
    _smooth(x[0], stack.values, warps, widths, (trend.width, trend.share, trend.max_shift), numbers.peaks)
    glitches = settings.glitches
    wild, _ = find_glitches(
        stack.values, glitches.spike_ratio, glitches.code_distance, glitches.max_spike_share
    )
    is_plain &= ~wild.any(axis=1)
    return [(warps[k], widths[k]) if is_plain[k] else None for k in range(count)]


def _by_series(level: Level) -> _Features:
    """Each channel as a series of its own, whose vectors have unit length."""
    count = level.values.shape[1]
    descriptors, patches = (
        np.multiply(
            level.vectors(feature, slice(None)).reshape(level.steps, count, -1).swapaxes(0, 1),
            count**0.5,
            order="C",
        )
        for feature in range(2)
    )
    values = np.ascontiguousarray(level.values.swapaxes(0, 1)).reshape(count, -1, 1, level.steps)
    return _Features(descriptors, patches, values, level.presence, level.coarseness)


def _numbers(n: int, settings: AlignmentSettings) -> _Numbers:
    band, fit = settings.band, settings.smooth_fit
    return _Numbers(
        head_matrices(settings.heads),
        default_terms(settings.cost, settings.cost_weights, False),
        float(settings.cost_weights.sideways),
        float(settings.penalty),
        shuffled_order(settings.cost.sampled_rows),
        band.first_share,
        (band.deviations, band.doubled_reach, max(band.max_cells / n, band.min_reach), band.radius),
        break_limits(settings.breaks),
        fit.max_misfit,
        fit.even_misfit,
        knot_count(n, fit),
        np.array(fit.blurs, float),
        np.array([fit.log_stiffness, fit.log_steadiness]),
        fit.log_notch,
        peak_limits(settings.peaks),
        settings.interval.deviations,
    )


@kernel
def _align(
    x: np.ndarray,
    members: np.ndarray,
    x_rough: _Features,
    x_fine: _Features,
    y_rough: _Features,
    y_fine: _Features,
    numbers: _Numbers,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`run_stages` for each member: its warp, the interval's inputs and default, and whether it is plain."""
    (count, m), n, steps = members.shape, x.shape[1], len(x_rough.presence)
    warps, defaults, is_plain = np.empty((count, n)), np.empty((count, n)), np.empty(count, np.bool_)
    inputs, passes, present = (
        np.empty((count, n, _INTERVAL_INPUTS), np.float32),
        np.empty((2, 3, n)),
        np.ones(n),
    )
    for k in range(count):
        prior = (
            np.arange(steps) * 1.0,
            np.full(steps, int(steps * numbers.first_share) + 1.0),
            np.ones(steps, np.bool_),
        )
        rough = _run_pass(x_rough, y_rough, k, prior, _YES, m, numbers)
        prior = stretch_prior(rough[0], rough[1], present[:steps], rough[2], n, (n - 1) / (m - 1))
        centre, deviation, skipped, costs, statistics, context = _run_pass(
            x_fine, y_fine, k, prior, _NO, m, numbers
        )
        warp, fitted, is_plain[k] = _refine(x, members[k : k + 1], centre, numbers)
        describe_pass(rough[0], rough[1], rough[3], present, warp, passes[0])
        describe_pass(centre, deviation, costs, present, warp, passes[1])
        local, default = local_inputs(
            passes, centre, skipped, (m - 1) / (n - 1), fitted, numbers.interval_deviations
        )
        add_pair_inputs(local, statistics, context)
        for t in range(n):
            warps[k, t], defaults[k, t] = warp[t], default[t]
            for entry in range(_INTERVAL_INPUTS):
                inputs[k, t, entry] = local[t, entry]
    return warps, inputs, defaults, is_plain


@also_in_kernels
def _run_pass(
    x: _Features,
    y: _Features,
    k: int,
    prior: tuple[np.ndarray, np.ndarray, np.ndarray],
    is_guess: bool,
    m: int,
    numbers: _Numbers,
) -> tuple[np.ndarray, ...]:
    """One of `run_passes`: the posterior's centre, deviation, skipped and costs; and the evidence."""
    (centres, deviation, matched), steps, x_values, y_values = (
        prior,
        len(x.presence),
        x.values[0],
        y.values[k],
    )
    own, other = measure_repetition(x_values[DETAIL]), measure_repetition(y_values[DETAIL])
    most, channels, less, more = len(numbers.order), x_values.shape[1], min(own, other), max(own, other)
    rows, columns, context = sample_cells(
        centres,
        deviation,
        matched,
        is_guess,
        x.presence,
        y.presence,
        most,
        channels,
        x.coarseness,
        _NO,
        less,
        more,
    )
    x_vectors, y_vectors = (x.descriptors[0], x.patches[0], rows), (y.descriptors[k], y.patches[k], columns)
    distances, statistics, calibration, independent = compare_cells(
        x_vectors, y_vectors, x_values, y_values, rows, columns, numbers.order, context
    )
    terms, shares, penalties, pooled, _ = weigh_terms(
        distances,
        statistics,
        context,
        independent,
        numbers.heads,
        numbers.defaults,
        numbers.sideways,
        numbers.penalty,
    )
    deviations, doubled_reach, max_reach, radius = numbers.band
    radius = steps if is_guess else radius
    band = cells_around(centres, deviation, matched, deviations, doubled_reach, max_reach, radius, steps)
    transitions, offset = transitions_of(Penalties(*penalties), _NO, 0.0)
    likelihoods = combine_terms(
        cosine_distances(x_vectors[0], y_vectors[0], band, shares[0]),
        cosine_distances(x_vectors[1], y_vectors[1], band, shares[1]),
        x_values,
        y_values,
        x.presence,
        y.presence,
        centres,
        deviation,
        band,
        _TOP,
        terms,
        shares,
        calibration,
        0.0,
        offset,
    )
    found, spacing = forward_backward(likelihoods, band, transitions, None), (m - 1) / (steps - 1)
    costs = (offset + found.surprise) / (penalties[1] + LEAST_CHANCE)
    return found.centre * spacing, found.deviation * spacing, found.skipped, costs, pooled, context


@also_in_kernels
def _refine(
    x: np.ndarray, y: np.ndarray, centre: np.ndarray, numbers: _Numbers
) -> tuple[np.ndarray, float, bool]:
    """`refine_warp`, and whether it met no break."""
    n, m, warp, fitted = x.shape[1], y.shape[1], without_falls(centre), 0.0
    warp[0], warp[n - 1] = 0, m - 1
    rows, columns = np.ones(n, np.bool_), np.ones(m, np.bool_)
    if misfit_along(x, y, warp, rows, 1.0) < numbers.max_misfit:
        sharpen_in_place(x, y, warp, rows, columns, (m - 1) / (n - 1), numbers.breaks)
        curves, start = np.zeros((numbers.knots, 3)), interpolate_row(warp, numbers.knots)
        for knot in range(numbers.knots):
            curves[knot, 0] = start[knot]
        fit = gauss_newton(
            x, y, rows, curves, numbers.blurs, numbers.log_weights.copy(), numbers.log_notch, _YES
        )
        fit = interpolate_row(fit, n)
        fitted = 1 / (1 + (misfit_along(x, y, fit, rows, 1.0) / numbers.even_misfit) ** 2)
        for t in range(n):
            warp[t] += fitted * (fit[t] - warp[t])
    return join_tips(x[0], y[0], warp, numbers.peaks), fitted, bool(rows.all() and columns.all())


@kernel
def _smooth(
    x: np.ndarray,
    members: np.ndarray,
    warps: np.ndarray,
    widths: np.ndarray,
    trend: tuple[float, float, float],
    peaks: PeakLimits,
) -> None:
    """`smooth_towards_trend` for each member, in place."""
    last, end = len(x) - 1, members.shape[1] - 1
    for k in range(len(members)):
        warps[k, 0], warps[k, last] = 0, end
        moved = join_tips(x, members[k], move_to_trend(warps[k], widths[k], *trend), peaks)
        for t in range(1, last):
            warps[k, t] = moved[t]
