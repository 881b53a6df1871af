"""`align_costs`: the pipeline's path stage, on a user's own cost in place of the features'."""

import math

import numpy as np
from numpy.typing import ArrayLike

from timepoint.alignment.band import Constraints, CostTable, Line, PriorPath, band_around
from timepoint.alignment.coarse_search import (
    LINES_FOR_A_RATE,
    PEAK_SHARE,
    best_ends,
    corners,
    distinct_lines,
    favour_short_overlaps,
    lines_through,
    unevenness,
)
from timepoint.alignment.coarse_to_fine import find_posteriors, run_passes
from timepoint.alignment.features import describe_by_samples
from timepoint.alignment.pair_hmm import Transitions, forward_backward, log_sums_by_end, transitions_of
from timepoint.alignment.posterior import Posterior, decode
from timepoint.alignment.result import Alignment
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.ties import checked_ties, narrowed, through
from timepoint.alignment.tracking import keep_cheaper
from timepoint.alignment.uncertainty import interval_inputs
from timepoint.alignment.user_cost import CostFunction, CostSource, PooledCost, ScaledCost, random_cells
from timepoint.alignment.warps import ENDS, extend_to_edges, pin_ends, without_falls
from timepoint.checks import check_choice
from timepoint.series import stretch_to

_FEWEST_STEPS = 32  # of the shorter side, in the coarsest table


def align_costs(
    costs: ArrayLike | CostFunction,
    *,
    shape: tuple[int, int] | None = None,
    ends: str = "fixed",
    ties: ArrayLike | None = None,
) -> Alignment:
    """Align two sequences of any kind, from your own cost of matching their samples.

    There is nothing to tune: the scale of the costs, and the penalty for a change of pace, come from the
    costs themselves.

    Args:
        costs: A matrix (n, m), in which lower is more alike, on any scale. Or a function `costs(i, j)` of two
            index arrays that broadcast, which gives the cost of each pair. With a function, time and memory
            are linear in the length.
        shape: For a function: (n, m), the lengths of x and y.
        ends: "fixed" joins both starts and both ends. With "free", either may start or stop first.
        ties: Pairs (position in x, position in y) that the warp passes through. They must not cross.

    Returns:
        An `Alignment` with an uncertainty, but no score or confidence. Its `matches` follow the warp, and its
        `distance` is the sum of their costs.

    Example:
        >>> x, y = np.array(list("aaabbbbbbcccaaa")), np.array(list("aaaaaabbbcccaaa"))
        >>> alignment = timepoint.align_costs(lambda i, j: x[i] != y[j], shape=(len(x), len(y)))
        >>> "".join(alignment.apply(y))
        'aaabbbbbbcccaaa'
    """
    check_choice("ends", ends, ENDS)
    source = CostSource(costs, shape)
    # A user's function may not be safe on threads.
    settings = AlignmentSettings(describe_by_samples, threads=1)
    return align_source(source, checked_ties(ties, *source.shape), settings, free=ends == "free")


def align_source(
    source: CostSource, ties: np.ndarray, settings: AlignmentSettings, *, free: bool
) -> Alignment:
    (n, m), runner_up = source.shape, None
    if min(n, m) < 2:
        rows, columns = np.indices((n, m)).reshape(2, -1)
        best = source.given(rows, columns).argmin()
        warp = np.where(np.arange(n) == rows[best], columns[best], np.nan) if free else np.zeros(n)
        widths = (m - 1) / 2 + 0 * warp
    else:
        line, runner_up = _place(source, ties, settings) if free else (None, None)
        posteriors = _find_posteriors(source, Constraints(line, ties), settings)
        start, stop = posteriors[-1].span(n)
        warp = without_falls(stretch_to(posteriors[-1].centre, n)).clip(0, m - 1)
        default = interval_inputs(posteriors, warp, 0.0, settings).default
        widths = (
            stretch_to(np.exp(default), n) * settings.user_cost.interval_factor
            + settings.user_cost.least_interval
        )
        warp = extend_to_edges(warp, start, stop, m) if free else pin_ends(warp, m, None)
    warp = through(warp, ties, m)
    matches = _path_along(warp, None if free or len(ties) else m)
    uncertainty = narrowed(np.minimum(widths, m - 1) + 0 * warp, warp, ties)
    distance = float(source.given(*matches.T).sum())
    return Alignment(distance, matches, warp, m, uncertainty, _runner_up=runner_up, _ties=ties)


def _find_posteriors(
    source: CostSource, constraints: Constraints, settings: AlignmentSettings
) -> list[Posterior]:
    (n, m), limits = source.shape, settings.user_cost
    rate = constraints.rate(n, m)
    steps = (n - 1) * max(rate, 1), (m - 1) / min(rate, 1)  # so that the finest table has every sample
    halvings = 0
    if steps[0] * steps[1] > limits.whole_cells:
        most = min(math.sqrt(steps[0] * steps[1] / limits.coarsest_cells), min(steps) / _FEWEST_STEPS)
        halvings = max(math.ceil(math.log2(most)), 0)
    costs = [
        _pooled(source, steps[0] / 2**level, steps[1] / 2**level, settings)
        for level in (halvings, *range(halvings, -1, -1))
    ]
    posteriors = []
    for last in run_passes(costs, constraints, settings):
        posteriors.append(last.posterior)
    if halvings and not constraints.is_free and not len(constraints.ties):
        assert isinstance(last.cost, ScaledCost)
        posteriors[-1] = _challenge_by_tracking(last.cost, posteriors[-1], settings)
    return posteriors


def _pooled(source: CostSource, height: float, width: float, settings: AlignmentSettings) -> PooledCost:
    (n, m), rows, columns = source.shape, max(round(height), 1), max(round(width), 1)
    return PooledCost(
        source, CostTable(rows + 1, columns + 1, (n - 1) / rows, (m - 1) / columns), settings.user_cost
    )


def _challenge_by_tracking(cost: ScaledCost, known: Posterior, settings: AlignmentSettings) -> Posterior:
    """Pooling hides a match that lies only in the detail. A window that follows the best paths finds it."""
    table, limits, free = cost.pooled.table, settings.user_cost, Constraints()
    transitions, offset = transitions_of(cost.penalties)
    columns, top, left = np.linspace(0, table.columns - 1, table.rows), 0, 0
    while min(table.rows - top, table.columns - left) > 2 * limits.tracked_rows:
        steps = np.arange(2 * limits.tracked_rows)  # the second half only shows which way the first should go
        band = (
            left + steps[:, None] + np.array([-1, 1]) * (steps[:, None] // 2 + limits.tracking_radius)
        ).clip(left, table.columns)
        likelihoods = cost.likelihoods(band, top, offset, 1)
        # A last row whose cells cost nothing, and neither do the steps along it, leaves the end open.
        likelihoods[band[-1, 0] - band[-1, 1] :] = 1 / transitions.sideways
        found = forward_backward(likelihoods, band, transitions).centre
        columns[top : top + len(steps)] = found
        top, left = top + limits.tracked_rows, round(found[limits.tracked_rows])
    columns[top:] = np.linspace(left, table.columns - 1, table.rows - top)
    if np.abs(columns - known.centre / known.spacing).max() < settings.band.radius:
        return known
    deviation = np.where(np.arange(table.rows) < top, settings.tracking.deviation, limits.tracked_rows)
    band = band_around(PriorPath(columns, deviation, np.ones(table.rows, bool)), table, free, settings)
    return keep_cheaper(
        known, decode(cost, table, band, settings, free=False), cost.penalties, settings.tracking
    )


def _place(
    source: CostSource, ties: np.ndarray, settings: AlignmentSettings
) -> tuple[Line, np.ndarray | None]:
    """With free ends: the line along which x lies in y, and the ends of any that is nearly as good."""
    (n, m), limits = source.shape, settings.user_cost
    if len(ties):
        lines = lines_through(ties, n, m, settings.overlap, limits.rates)
        return min(_fit_line(source, line, ties, settings) for line in lines)[1], None
    found = sorted(
        (line for rate in limits.rates for line in _best_lines(source, rate, settings)), reverse=True
    )
    gains = {line: gain for gain, line in reversed(found)}
    first, *others = distinct_lines([line for _, line in found], [], (n, m), len(found), settings.overlap)
    best = _fit_line(source, first, ties, settings)[1]
    middle = np.mean(corners(best, n, m)[::2])
    for other in (one for one in others if gains[one] >= limits.close_gain * gains[first]):
        other = _fit_line(source, other, ties, settings)[1]
        gap = abs(np.interp(middle, [0, n - 1], other) - np.interp(middle, [0, n - 1], best))
        if gap > limits.apart * min(abs(best.last - best.first), m):
            return best, np.reshape(corners(other, n, m), (2, 2)).T
    return best, None


def _fit_line(
    source: CostSource, line: Line, ties: np.ndarray, settings: AlignmentSettings
) -> tuple[float, Line]:
    """The mean cost of a coarse path near a proposed line, and the line through that path.

    A proposal has one of a few rates, and a pass penalises every step away from its line's rate.
    """
    (n, m), limits, mean_cost = source.shape, settings.user_cost, math.inf
    for _ in range(limits.line_fits):
        cost = _search_table(source, Constraints(line).rate(n, m), settings)
        posterior = find_posteriors([cost, cost], Constraints(line, ties), settings)[-1]
        rows = np.arange(*posterior.span(cost.table.rows))
        x_places, y_places = rows * cost.table.row_spacing, posterior.centre[rows]
        if (
            len(rows) < 2
            or not 1 / limits.max_rate <= (slope := np.polyfit(x_places, y_places, 1)[0]) <= limits.max_rate
        ):
            break
        first = float(np.mean(y_places - slope * x_places))
        line = Line(first, first + float(slope) * (n - 1))
        mean_cost = float(
            source(*np.rint([x_places, y_places]).astype(int)).clip(max=limits.most_pooled).mean()
        )
    return mean_cost, line


def _search_table(source: CostSource, rate: float, settings: AlignmentSettings) -> PooledCost:
    """A coarse table, whose diagonal has y's `rate` samples for each of x's."""
    n, m = source.shape
    durations, steps = ((n - 1) * rate, m - 1), max(min(settings.user_cost.search_steps, n - 1, m - 1), 1)
    return _pooled(
        source, durations[0] / min(durations) * steps, durations[1] / min(durations) * steps, settings
    )


def _best_lines(source: CostSource, rate: float, settings: AlignmentSettings) -> list[tuple[float, Line]]:
    """As the coarse search for features: a few places, and what each gains over matching nothing."""
    n, limits, pooled = source.shape[0], settings.overlap, _search_table(source, rate, settings)
    rows, columns = pooled.table[:2]
    steps = min(rows, columns) - 1
    cost = pooled.fitted_to(PriorPath(np.zeros(rows), np.zeros(rows), np.ones(rows, bool), is_guess=True))
    worth = float(
        np.quantile(cost.scaled(pooled.at(*random_cells(rows, columns))), settings.user_cost.worth_matching)
    )
    band, transitions = (
        np.tile([0, columns], (rows, 1)),
        Transitions(math.exp(-cost.penalties.step - worth / 2), 0.0, 0.0, True),
    )
    gains = favour_short_overlaps(
        log_sums_by_end(cost.likelihoods(band, 0, worth, 1), band, transitions), steps + 1, limits
    )
    lines = []
    for end in best_ends(gains, int(steps * PEAK_SHARE), LINES_FOR_A_RATE):
        first, gain = (end - (rows - 1)) * pooled.table.column_spacing, float(gains[end])
        lines.append(
            (gain - abs(gain) * limits.rate_discount * unevenness(rate), Line(first, first + (n - 1) * rate))
        )
    return lines


def _path_along(warp: np.ndarray, m: int | None) -> np.ndarray:
    """A DTW path (M, 2) near a warp. If `m` is given, it ends on y's last sample."""
    rows = np.flatnonzero(~np.isnan(warp))
    nearest = np.rint(warp[rows]).astype(np.int64)
    lasts = np.r_[(nearest[:-1] + nearest[1:]) // 2, nearest[-1] if m is None else m - 1]
    firsts = np.r_[nearest[0], np.minimum(lasts[:-1] + 1, nearest[1:])]
    counts = lasts - firsts + 1
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.column_stack([np.repeat(rows, counts), np.repeat(firsts, counts) + within])
