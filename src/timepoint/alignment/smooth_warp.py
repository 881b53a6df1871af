"""Fit a smooth, sub-sample warp to two series that are already roughly aligned.

The model is `x(t) ≈ gain(t) · y(warp(t)) + offset(t)`, with each curve linear between evenly spaced
knots. Gauss-Newton steps fit all three, under penalties on the warp's curvature and on the slope of the
other two. The penalties' weights move to where the data are likeliest, so clean series get a flexible
warp and noisy ones a stiff one. The system is banded, which keeps each step linear in the length.

Curves are held as (knots, unknowns): the warp, then each channel's gain − 1 and offset.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.ndimage import binary_erosion, gaussian_filter1d, uniform_filter1d

from timepoint.alignment import constants
from timepoint.alignment.signal import Signal
from timepoint.alignment.warps import without_falls
from timepoint.compute.jit import inner_kernel, kernel
from timepoint.compute.threads import overlapping, run_tasks
from timepoint.series import sample_at

_KNOTS, _NARROWEST_SPACING, _WIDEST_SPACING = constants.KNOTS
_MOST_DRIFTING_CHANNELS = 12  # the band's width grows with them, and a step's cost with its cube
_FIRST_LOG_WEIGHTS, _LOG_WEIGHT_STEP, _LOG_WEIGHT_RANGE = constants.LOG_WEIGHTS
_SAMPLES_PER_OBSERVATION = 2 * np.sqrt(np.pi)  # for each sample of blur, which makes residuals dependent
_PINNED = 1e6
_SHORTEST, _MOST_UNEQUAL = 8, 1.5
_DRIFT_SIGMA = 50
_PIECE, _MARGIN = 1 << 15, 512


class _Equations(NamedTuple):
    """One step's normal equations."""

    matrix: np.ndarray  # (knots · unknowns, bands): the transpose of LAPACK's lower band form
    target: np.ndarray
    squares: float  # of the residuals
    observations: float  # independent ones
    pinned: bool  # whether the warp's ends are held


class Fit(NamedTuple):
    warp: np.ndarray  # (n,)
    misfit: float  # the share of x's shape that the model fails to explain; 0 if it leaves only noise


def fit_smooth_warp(x: Signal, y: Signal, warp: np.ndarray, threads: int | None, *, pinned: bool) -> Fit:
    """The fit that starts at a warp (n,) from x to y. If `pinned`, its ends stay on y's.

    A long one is made in pieces, which stay in cache and share the cores.
    """
    if x.length < constants.LONG:
        return _whole_fit(x, y, warp, constants.BLURS, pinned=pinned)

    def fit(piece: tuple[slice, slice]) -> Fit:
        rows, own = piece
        first = max(0, int(warp[rows.start]) - _MARGIN // 8)
        parts = x.part(rows.start, rows.stop), y.part(first, int(warp[rows.stop - 1]) + _MARGIN // 8)
        found = _whole_fit(*parts, warp[rows] - first, constants.PIECE_BLURS, pinned=False)
        return Fit(found.warp[own] + first, found.misfit)

    fits = list(run_tasks(fit, overlapping(x.length, _PIECE, _MARGIN), threads, "refining"))
    return Fit(np.concatenate([one.warp for one in fits]), float(np.median([one.misfit for one in fits])))


def _whole_fit(x: Signal, y: Signal, warp: np.ndarray, blurs: tuple[float, ...], *, pinned: bool) -> Fit:
    n, m = x.length, y.length
    if min(n, m) < _SHORTEST:
        return Fit(warp, np.inf)
    if max(n, m) > _MOST_UNEQUAL * min(n, m):  # samples are compared with samples
        x, y = x.resampled(max(n, m)), y.resampled(max(n, m))
    x, y, scale = x.normalized(), y.normalized(), (y.length - 1) / (m - 1)
    warp = sample_at(warp, np.linspace(0, n - 1, x.length)) * scale
    known = np.ones(x.length, bool) if x.present is None else x.present.copy()
    if y.present is not None:
        known &= binary_erosion(y.present, iterations=2, border_value=1)[np.rint(warp).astype(int)]
    if known.sum() < _SHORTEST:
        return Fit(sample_at(warp, np.linspace(0, x.length - 1, n)) / scale, np.inf)
    first, second = np.ascontiguousarray(x.values), np.ascontiguousarray(y.values)
    grain = max(x.grain, y.grain)
    if (misfit := _misfit(first[:, known], sample_at(second, warp[known]), grain)) < constants.MISFITS[1]:
        warp = _fitted(first, second, warp, known, blurs, pinned)
        misfit = _misfit(first[:, known], sample_at(second, warp[known]), grain)
    return Fit(sample_at(warp, np.linspace(0, x.length - 1, n)) / scale, misfit)


def _fitted(
    x: np.ndarray, y: np.ndarray, warp: np.ndarray, known: np.ndarray, blurs: tuple[float, ...], pinned: bool
) -> np.ndarray:
    (channels, n), last = x.shape, y.shape[1] - 1
    knots = np.linspace(0, n - 1, int(np.clip(_KNOTS, n / _WIDEST_SPACING, n / _NARROWEST_SPACING)) + 1)
    curves = np.zeros((len(knots), 1 + 2 * channels * (channels <= _MOST_DRIFTING_CHANNELS)))
    curves[:, 0] = sample_at(warp, knots)
    slopes, log_weights = np.gradient(y, axis=1), np.array(_FIRST_LOG_WEIGHTS)
    sampled = np.flatnonzero(known)[:: 1 + known.sum() // 2000]
    for blur in np.minimum(blurs, _coarsest_useful_blur(x)):
        parts = _linearised(x, y, slopes, curves)
        parts *= known
        parts = gaussian_filter1d(parts, blur, mode="nearest", truncate=3.0)
        outlier = 4.5 * np.median(np.abs(parts[0][:, sampled]), axis=1) + 0.2
        observations = channels * known.sum() / (_SAMPLES_PER_OBSERVATION * blur)
        equations = _Equations(*_normal_equations(parts, known, outlier, *curves.shape), observations, pinned)
        change, log_weights = _likeliest_step(equations, curves, log_weights)
        curves += change
        places = curves[:, 0].clip(0, last)
        if pinned:
            places[0], places[-1] = 0, last
        curves[:, 0] = without_falls(places)
    return np.interp(np.arange(n), knots, curves[:, 0])


def _coarsest_useful_blur(series: np.ndarray) -> float:
    """A blur that wipes out a fast signal would undo the warp that the fit starts at."""
    sample = series[:, :20_000]
    return next(
        (blur for blur in constants.BLURS if gaussian_filter1d(sample, blur).var() >= 0.2 * sample.var()),
        constants.BLURS[-1],
    )


def _misfit(x: np.ndarray, y: np.ndarray, grain: float) -> float:
    """From two aligned series (channels, n). Noise is left out by measuring covariance at a short lag."""
    lag = round(2 * max(grain, 1))
    if x.shape[1] <= 2 * lag:
        return np.inf
    width = 2 * int(np.clip(x.shape[1] / 16, 4, _DRIFT_SIGMA) * 1.2) + 1

    def local_mean(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(uniform_filter1d(values, width), width)

    x, y = x - local_mean(x), y - local_mean(y)
    residual = x - y * local_mean(x * y) / (np.abs(local_mean(y * y)) + 1e-6)
    unexplained, shape = ((part[:, lag:] * part[:, :-lag]).mean() for part in (residual, x))
    by_chance = 2 * residual.var() * np.sqrt(lag / 2 / residual.size)
    return float(max(abs(unexplained) - by_chance, 0) / max(shape, 1e-9))


def _likeliest_step(
    equations: _Equations, curves: np.ndarray, log_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The change to the curves, after moving each penalty's weight a notch if that is likelier."""
    score, change = _solve(equations, curves, log_weights)
    for unit in np.eye(2)[: 1 + (curves.shape[1] > 1)]:
        for notch in (_LOG_WEIGHT_STEP, -_LOG_WEIGHT_STEP):
            trial = (log_weights + notch * unit).clip(*_LOG_WEIGHT_RANGE)
            trial_score, trial_change = _solve(equations, curves, trial)
            if trial_score < score:
                score, change, log_weights = trial_score, trial_change, trial
                break
    return change, log_weights


def _solve(equations: _Equations, curves: np.ndarray, log_weights: np.ndarray) -> tuple[float, np.ndarray]:
    """−2 log marginal likelihood, up to a constant, and the change to the curves."""
    knots, unknowns = curves.shape
    stiffness, steadiness = np.exp(log_weights)
    matrix, target, roughness = _penalised(
        equations.matrix, equations.target, curves, stiffness, steadiness, equations.pinned
    )
    factor, change, failure = dpbsv(matrix.T, target, lower=True, overwrite_ab=True)  # banded Cholesky
    if failure:
        return np.inf, np.zeros_like(curves)
    unexplained = (
        max(equations.squares + roughness - (change * target).sum(), 0) + 1e-6 * equations.observations
    )
    prior = (knots - 2) * log_weights[0] + (knots - 1) * (unknowns - 1) * log_weights[1]
    return equations.observations * np.log(unexplained) + 2 * np.log(factor[0]).sum() - prior, change.reshape(
        curves.shape
    )


@inner_kernel
def _place(t: int, n: int, knots: int) -> tuple[int, float]:
    """The knot before sample t, and how far t is towards the next."""
    where = t * ((knots - 1) / (n - 1))
    knot = min(int(where), knots - 2)
    return knot, where - knot


@kernel
def _linearised(x: np.ndarray, y: np.ndarray, slopes: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """(3, channels, n): the residual, and the model's sensitivity to the warp and to the gain."""
    channels, n = x.shape
    parts = np.empty((3, channels, n))
    for t in range(n):
        knot, share = _place(t, n, len(curves))
        where = curves[knot, 0] * (1 - share) + curves[knot + 1, 0] * share
        j = min(max(int(where), 0), y.shape[1] - 2)
        for c in range(channels):
            gain, offset = 1.0, 0.0
            if curves.shape[1] > 1:
                gain += curves[knot, 1 + 2 * c] * (1 - share) + curves[knot + 1, 1 + 2 * c] * share
                offset += curves[knot, 2 + 2 * c] * (1 - share) + curves[knot + 1, 2 + 2 * c] * share
            value = y[c, j] + (y[c, j + 1] - y[c, j]) * (where - j)
            parts[0, c, t] = x[c, t] - gain * value - offset
            parts[1, c, t] = gain * (slopes[c, j] + (slopes[c, j + 1] - slopes[c, j]) * (where - j))
            parts[2, c, t] = value
    return parts


@kernel
def _normal_equations(
    parts: np.ndarray, known: np.ndarray, outlier: np.ndarray, knots: int, unknowns: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """JᵀWJ, JᵀWr and rᵀWr. Residuals beyond each channel's `outlier` count less, as in Huber's loss."""
    _, channels, n = parts.shape
    matrix, target = np.zeros((knots * unknowns, 2 * unknowns + 1)), np.zeros(knots * unknowns)
    used, sums, squares = min(unknowns, 3), np.empty((3, 3, 4)), 0.0
    for c in range(channels):
        stop = 0
        for knot in range(knots - 1):
            # By the power of the share; and by two sensitivities, of which the fourth is the residual.
            start, sums[:] = stop, 0.0
            while stop < n and _place(stop, n, knots)[0] == knot:
                stop += 1
            for t in range(start, stop):
                share, residual = _place(t, n, knots)[1], parts[0, c, t]
                weight = known[t] * outlier[c] / max(outlier[c], abs(residual))
                squares += weight * residual * residual
                values = parts[1, c, t], parts[2, c, t], 1.0, residual
                for power in range(3):
                    for a in range(3):
                        for b in range(a, 4):
                            sums[power, a, b] += weight * values[a] * values[b]
                    weight *= share
            for a in range(used):
                row = knot * unknowns + (a + 2 * c if a else 0)
                target[row] += sums[0, a, 3] - sums[1, a, 3]
                target[row + unknowns] += sums[1, a, 3]
                for b in range(used):
                    band = (b + 2 * c if b else 0) - (a + 2 * c if a else 0)
                    low, high = min(a, b), max(a, b)
                    whole, once, twice = sums[0, low, high], sums[1, low, high], sums[2, low, high]
                    matrix[row, band + unknowns] += once - twice
                    if b >= a:
                        matrix[row, band] += whole - 2 * once + twice
                        matrix[row + unknowns, band] += twice
    return matrix, target, squares


@kernel
def _penalised(
    matrix: np.ndarray,
    target: np.ndarray,
    curves: np.ndarray,
    stiffness: float,
    steadiness: float,
    pinned: bool,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The equations with both penalties added, and the penalties' present value."""
    knots, unknowns = curves.shape
    matrix, target, roughness = matrix.copy(), target.copy(), 0.0
    for column in range(unknowns):
        taps, reach, weight = (
            ((1.0, -2.0, 1.0), 3, stiffness) if column == 0 else ((1.0, -1.0, 0.0), 2, steadiness)
        )
        for knot in range(knots - reach + 1):
            difference = 0.0
            for a in range(reach):
                difference += taps[a] * curves[knot + a, column]
            roughness += weight * difference * difference
            for a in range(reach):
                target[(knot + a) * unknowns + column] -= weight * taps[a] * difference
                for b in range(a, reach):
                    matrix[(knot + a) * unknowns + column, (b - a) * unknowns] += weight * taps[a] * taps[b]
    for row in range(len(matrix)):
        matrix[row, 0] += 1e-6  # a constant series leaves its gain undetermined
    for end in (0, (knots - 1) * unknowns):
        matrix[end, 0] += pinned * _PINNED * (1 + stiffness)
    return matrix, target, roughness
