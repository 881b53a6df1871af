"""Fit a smooth, sub-sample warp to two series that are already roughly aligned.

The model is `x(t) ≈ gain(t) · y(warp(t)) + offset(t)`, with each curve linear between evenly spaced
knots. Gauss-Newton steps fit all three, under penalties on the warp's curvature and on the slope of the
other two. The penalties' weights move to where the data are likeliest, so clean series get a flexible
warp and noisy ones a stiff one. The system is banded, which keeps each step linear in the length.

Curves are held as (knots, unknowns): the warp, then each channel's gain − 1 and offset.
"""

import math
from typing import NamedTuple

import numpy as np

from timepoint.alignment.settings import AlignmentSettings, SmoothFitSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.warps import without_falls
from timepoint.compute import simd
from timepoint.compute.filters import gaussian_blur, interpolate, mean_and_spread, select, triangular_mean
from timepoint.compute.jit import inner_kernel, kernel
from timepoint.compute.threads import overlapping, run_tasks
from timepoint.series import stretch_to

_LANES = simd.lanes_of(np.float64)
_SHORTEST = 8  # samples
MOST_UNEQUAL = 1.5  # between the two lengths, for samples to be compared with samples
_OUTAGE_MARGIN = 2  # samples beside one of y's, which are not used either
_SAMPLES_PER_OBSERVATION = 2 * math.sqrt(math.pi)  # for each sample of blur, which makes residuals dependent
_LEAST_LOG_WEIGHT, _MOST_LOG_WEIGHT = -10.0, 20.0
_PINNED, _RIDGE = 1e6, 1e-6  # weights: on a fixed end; on everything, since a constant has no gain
_OUTLIER_MEDIANS, _OUTLIER_FLOOR = 4.5, 0.2  # a larger residual counts less, as in Huber's loss
_SAMPLED_RESIDUALS, _SAMPLED_FOR_BLUR = 2000, 20_000
_LEAST_KEPT_VARIANCE = 0.2  # by a useful blur
_DRIFT_SHARE, _LEAST_DRIFT, _MOST_DRIFT = (
    0.075,
    4.8,
    60,
)  # the half-width of what the misfit leaves out as drift


class SmoothFit(NamedTuple):
    warp: np.ndarray  # (n,)
    misfit: float  # as from `measure_misfit`


def measure_misfit(x: Signal, y: Signal, warp: np.ndarray) -> float:
    """The share of x's shape that a warped y fails to explain. It is 0 if only noise is left."""
    if min(x.length, y.length) < _SHORTEST:
        return math.inf
    x, y, warp, known = _at_one_rate(x, y, warp)
    return misfit_along(x.values, y.values, warp, known, max(x.grain, y.grain))


def fit_smooth_warp(
    x: Signal, y: Signal, warp: np.ndarray, settings: AlignmentSettings, *, pinned: bool
) -> SmoothFit:
    """The fit that starts at a warp (n,) from x to y. If `pinned`, its ends stay on y's.

    A long one is made in pieces, which stay in cache and share the cores.
    """
    limits, long = settings.smooth_fit, settings.long
    if x.length < long.min_steps:
        return _fit_whole(x, y, warp, limits.blurs, limits, pinned=pinned)

    def fit(piece: tuple[slice, slice]) -> SmoothFit:
        (rows, own), room = piece, long.fit_margin // 8
        first = max(0, int(warp[rows.start]) - room)
        parts = x.part(rows.start, rows.stop), y.part(first, int(warp[rows.stop - 1]) + room)
        found = _fit_whole(*parts, warp[rows] - first, limits.piece_blurs, limits, pinned=False)
        return SmoothFit(found.warp[own] + first, found.misfit)

    fits = list(
        run_tasks(fit, overlapping(x.length, long.fit_piece, long.fit_margin), settings.threads, "refining")
    )
    return SmoothFit(
        np.concatenate([one.warp for one in fits]), float(np.median([one.misfit for one in fits]))
    )


def _fit_whole(
    x: Signal,
    y: Signal,
    warp: np.ndarray,
    blurs: tuple[float, ...],
    limits: SmoothFitSettings,
    *,
    pinned: bool,
) -> SmoothFit:
    n, m = x.length, y.length
    if min(n, m) < _SHORTEST:
        return SmoothFit(warp, math.inf)
    x, y, start, known = _at_one_rate(x.normalized(), y.normalized(), warp)
    if x.present is not y.present and known.sum() < _SHORTEST:
        return SmoothFit(warp, math.inf)
    channels = len(x.values)
    knots = knot_count(x.length, limits)
    curves = np.zeros((knots, 1 + 2 * channels * (channels <= limits.max_drifting_channels)))
    curves[:, 0] = stretch_to(start, knots)
    log_weights = np.array([limits.log_stiffness, limits.log_steadiness])
    fitted = gauss_newton(
        x.values, y.values, known, curves, np.array(blurs, float), log_weights, limits.log_notch, pinned
    )
    fitted = stretch_to(fitted, x.length)
    misfit = misfit_along(x.values, y.values, fitted, known, max(x.grain, y.grain))
    return SmoothFit(stretch_to(fitted, n) * ((m - 1) / (y.length - 1)), misfit)


def knot_count(length: int, limits: SmoothFitSettings) -> int:
    return int(min(max(limits.knots, length / limits.max_spacing), length / limits.min_spacing)) + 1


def _at_one_rate(x: Signal, y: Signal, warp: np.ndarray) -> tuple[Signal, Signal, np.ndarray, np.ndarray]:
    """The two and their warp at like lengths, and which of x's samples were recorded on both sides."""
    n, m = x.length, y.length
    if max(n, m) > MOST_UNEQUAL * min(n, m):
        x, y = x.resampled(max(n, m)), y.resampled(max(n, m))
        warp = stretch_to(warp, x.length) * ((y.length - 1) / (m - 1))
    known = np.ones(x.length, bool) if x.present is None else x.present.copy()
    for shift in range(-_OUTAGE_MARGIN, _OUTAGE_MARGIN + 1):
        if y.present is not None:
            known &= y.present.take(np.rint(warp).astype(int) + shift, mode="clip")
    return x, y, warp, known


@kernel
def misfit_along(x: np.ndarray, y: np.ndarray, warp: np.ndarray, known: np.ndarray, grain: float) -> float:
    """Noise is left out by measuring covariance at a short lag, and drift by taking off local means."""
    lag, count = int(2 * max(grain, 1.0) + 0.5), 0
    for t in range(len(known)):
        count += known[t]
    if count <= max(2 * lag, _SHORTEST - 1):
        return np.inf
    width = 2 * int(min(max(count * _DRIFT_SHARE, _LEAST_DRIFT), _MOST_DRIFT)) + 1
    own, other, products, squares = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    unexplained = shape = variance = 0.0
    for channel in range(len(x)):
        source, k = y[channel], 0
        for t in range(len(known)):
            if known[t]:
                own[k], other[k], k = x[channel, t], interpolate(source, warp[t]), k + 1
        own_level, other_level = triangular_mean(own, width), triangular_mean(other, width)
        for t in range(count):
            own[t], other[t] = own[t] - own_level[t], other[t] - other_level[t]
            products[t], squares[t] = own[t] * other[t], other[t] * other[t]
        covariance, power = triangular_mean(products, width), triangular_mean(squares, width)
        for t in range(count):
            other[t] = own[t] - other[t] * covariance[t] / (abs(power[t]) + _RIDGE)
        for t in range(count - lag):
            unexplained, shape = unexplained + other[t] * other[t + lag], shape + own[t] * own[t + lag]
        variance += mean_and_spread(other)[1] ** 2 / len(x)
    pairs = len(x) * (count - lag)
    by_chance = 2 * variance * math.sqrt(lag / 2 / (len(x) * count))
    return max(abs(unexplained) / pairs - by_chance, 0.0) / max(shape / pairs, 1e-9)


@kernel
def gauss_newton(
    x: np.ndarray,
    y: np.ndarray,
    known: np.ndarray,
    curves: np.ndarray,
    blurs: np.ndarray,
    log_weights: np.ndarray,
    notch: float,
    pinned: bool,
) -> np.ndarray:
    """Take a Gauss-Newton step for each blur, and give the warp at the knots."""
    (knots, unknowns), last, count = curves.shape, y.shape[1] - 1.0, 0
    for t in range(len(known)):
        count += known[t]
    coarsest, places = _coarsest_useful_blur(x, blurs), np.empty(knots)
    # Rows of a lower band, with zeros after them so that whole vectors can be read; the last is the target.
    size = (knots * unknowns + 2 * unknowns, 2 * unknowns + _LANES + 1)
    best, trial = np.empty(size), np.empty(size)
    for step in range(len(blurs)):
        blur, system, squares = min(blurs[step], coarsest), np.zeros(size), 0.0
        for channel in range(len(x)):
            squares += _add_channel(x[channel], y[channel], channel, known, curves, blur, system)
        observations = len(x) * count / (_SAMPLES_PER_OBSERVATION * blur)
        score = _factorise(system, squares, observations, curves, log_weights, pinned, best)
        for penalty in range(1 + (unknowns > 1)):  # move each weight a notch, if that is likelier
            current = log_weights[penalty]
            for way in (1.0, -1.0):
                log_weights[penalty] = min(max(current + way * notch, _LEAST_LOG_WEIGHT), _MOST_LOG_WEIGHT)
                other = _factorise(system, squares, observations, curves, log_weights, pinned, trial)
                if other < score:
                    score, best, trial = other, trial, best
                    break
                log_weights[penalty] = current
        if score < np.inf:
            _add_solution(best, curves)
        for knot in range(knots):
            places[knot] = min(max(curves[knot, 0], 0.0), last)
        if pinned:
            places[0], places[knots - 1] = 0.0, last
        places = without_falls(places)
        for knot in range(knots):
            curves[knot, 0] = places[knot]
    return places


@inner_kernel
def _coarsest_useful_blur(series: np.ndarray, blurs: np.ndarray) -> float:
    """A blur that wipes out a fast signal would undo the warp that the fit starts at."""
    for step in range(len(blurs)):
        kept = whole = 0.0
        for channel in range(len(series)):
            sample = series[channel][:_SAMPLED_FOR_BLUR]
            kept += mean_and_spread(gaussian_blur(sample, blurs[step]))[1] ** 2
            whole += mean_and_spread(sample)[1] ** 2
        if kept >= _LEAST_KEPT_VARIANCE * whole:
            return blurs[step]
    return blurs[len(blurs) - 1]


@inner_kernel
def _add_channel(
    x: np.ndarray,
    y: np.ndarray,
    channel: int,
    known: np.ndarray,
    curves: np.ndarray,
    blur: float,
    system: np.ndarray,
) -> float:
    """Add one channel's JᵀWJ and JᵀWr to the normal equations, and give its rᵀWr."""
    (knots, unknowns), n, last = curves.shape, len(x), len(y) - 1
    pace, own, target = (knots - 1) / (n - 1), 2 * channel, system.shape[1] - 1
    # The residual, and the model's sensitivity to the warp and to the gain.
    residuals, slopes, values, samples = np.empty(n), np.empty(n), np.empty(n), simd.pointer(y)
    for t in range(n):
        knot = min(int(t * pace), knots - 2)
        share, here = t * pace - knot, simd.advance(simd.pointer(curves), knot * unknowns)
        where, gain, offset = here[0] + (here[unknowns] - here[0]) * share, 1.0, 0.0
        if unknowns > 1:
            gain += here[own + 1] + (here[unknowns + own + 1] - here[own + 1]) * share
            offset += here[own + 2] + (here[unknowns + own + 2] - here[own + 2]) * share
        j = min(max(int(where), 0), last - 1)
        rise = samples[j + 1] - samples[j]
        early = (samples[j + 1] - samples[j - 1]) / 2 if j > 0 else rise
        late = (samples[j + 2] - samples[j]) / 2 if j < last - 1 else rise
        value = samples[j] + rise * (where - j)
        residuals[t], values[t] = (x[t] - gain * value - offset) * known[t], value * known[t]
        slopes[t] = gain * (early + (late - early) * (where - j)) * known[t]
    residuals, slopes, values = (
        gaussian_blur(residuals, blur),
        gaussian_blur(slopes, blur),
        gaussian_blur(values, blur),
    )
    sizes, count = np.zeros(n), 0
    for t in range(0, n, 1 + n // _SAMPLED_RESIDUALS):
        sizes[count] = abs(residuals[t])
        count += known[t]
    outlier = _OUTLIER_MEDIANS * select(sizes[: max(count, 1)], count // 2) + _OUTLIER_FLOOR

    # By the power of the share; and by two sensitivities, of which the fourth is the residual.
    used, sums, squares, t = min(unknowns, 3), np.empty((3, 3, 4)), 0.0, 0
    flat = simd.pointer(sums)
    for knot in range(knots - 1):
        for k in range(sums.size):
            flat[k] = 0.0
        while t < n and (knot == knots - 2 or t * pace < knot + 1):
            share, terms = t * pace - knot, (slopes[t], values[t], 1.0, residuals[t])
            weight = known[t] * (1.0 if abs(terms[3]) <= outlier else outlier / abs(terms[3]))
            squares, t = squares + weight * terms[3] * terms[3], t + 1
            for power in range(3):
                for a in range(3):
                    for b in range(4):
                        flat[12 * power + 4 * a + b] += weight * terms[a] * terms[b]
                weight *= share
        for a in range(used):
            row = knot * unknowns + (a + own if a else 0)
            system[row, target] += sums[0, a, 3] - sums[1, a, 3]
            system[row + unknowns, target] += sums[1, a, 3]
            for b in range(used):
                band = (b + own if b else 0) - (a + own if a else 0)
                whole, once, twice = sums[0, a, b], sums[1, a, b], sums[2, a, b]
                system[row, band + unknowns] += once - twice
                if b >= a:
                    system[row, band] += whole - 2 * once + twice
                    system[row + unknowns, band] += twice
    return squares


@inner_kernel
def _factorise(
    system: np.ndarray,
    squares: float,
    observations: float,
    curves: np.ndarray,
    log_weights: np.ndarray,
    pinned: bool,
    factor: np.ndarray,
) -> float:
    """Add both penalties, and eliminate into `factor`. Gives −2 log marginal likelihood, up to a constant."""
    (knots, unknowns), width = curves.shape, system.shape[1]
    rows, source, now, target = simd.pointer(factor), simd.pointer(system), simd.pointer(curves), width - 1
    for k in range(system.size):
        rows[k] = source[k]
    stiffness, steadiness, roughness = math.exp(log_weights[0]), math.exp(log_weights[1]), 0.0
    for column in range(unknowns):
        taps, reach, weight = (
            ((1.0, -1.0, 0.0), 2, steadiness) if column else ((1.0, -2.0, 1.0), 3, stiffness)
        )
        for first in range(column, (knots - reach + 1) * unknowns, unknowns):
            difference = (
                now[first] + taps[1] * now[first + unknowns] + taps[2] * now[first + (reach - 1) * unknowns]
            )
            roughness += weight * difference * difference
            for a in range(3):
                row = simd.advance(rows, (first + a * unknowns) * width)
                row[target] -= weight * taps[a] * difference
                for b in range(a, 3):
                    row[(b - a) * unknowns] += weight * taps[a] * taps[b]
    for end in (0, (knots - 1) * unknowns):
        rows[end * width] += pinned * _PINNED * (1 + stiffness)
    explained, log_determinant = eliminate(factor, knots * unknowns, 2 * unknowns)
    unexplained = max(squares + roughness - explained, 0.0) + _RIDGE * observations
    prior = (knots - 2) * log_weights[0] + (knots - 1) * (unknowns - 1) * log_weights[1]
    return observations * math.log(unexplained) + log_determinant - prior


@kernel
def eliminate(system: np.ndarray, count: int, reach: int) -> tuple[float, float]:
    """The banded LDLᵀ factorisation of A, in place. Gives bᵀA⁻¹b, and log det A, or infinity if A has none.

    Row j holds A[j, j : j + reach + 1], zeros for a vector, and b[j]. `reach` spare rows follow the last.
    LAPACK's routine cannot be called from a kernel that is cached, and a call from Python outlasts this.
    """
    width, explained, log_determinant, product = system.shape[1], 0.0, 0.0, 1.0
    for j in range(count):
        row = simd.advance(simd.pointer(system), j * width)
        pivot, target = row[0] + _RIDGE, row[width - 1]
        if not pivot > 0:
            return 0.0, np.inf
        inverse, product = 1 / pivot, product * pivot
        for a in range(1, reach + 1):
            below, share = simd.advance(row, a * width), -row[a] * inverse
            for b in range(0, reach + 1 - a, _LANES):
                simd.store(below, b, simd.multiply_add(simd.load(row, a + b), share, simd.load(below, b)))
            below[width - 1] += share * target
        explained, row[0] = explained + target * target * inverse, inverse
        if j % 8 == 7:  # a logarithm for each row would take longer than the row
            log_determinant, product = log_determinant + math.log(product), 1.0
    return explained, log_determinant + math.log(product)


@inner_kernel
def _add_solution(factor: np.ndarray, curves: np.ndarray) -> None:
    """Substitute back through the result of `eliminate`."""
    reach, width = 2 * curves.shape[1], factor.shape[1]
    change = np.zeros(curves.size + reach)
    for j in range(curves.size - 1, -1, -1):
        row, later = simd.advance(simd.pointer(factor), j * width), simd.advance(simd.pointer(change), j)
        total = row[width - 1]
        for a in range(reach, 0, -1):
            total -= row[a] * later[a]
        later[0] = total * row[0]
        simd.pointer(curves)[j] += later[0]
