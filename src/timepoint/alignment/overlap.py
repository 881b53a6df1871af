"""Free ends, second half: the lines that the coarse search proposes are aligned, and ranked by a head.

A rough outline often fits in several places, so the best few candidates are aligned more finely, and ranked
again.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from timepoint.alignment.band import Constraints, Line
from timepoint.alignment.coarse_search import (
    Searched,
    corners,
    distinct_lines,
    lines_through,
    propose_lines,
    unevenness,
)
from timepoint.alignment.coarse_to_fine import find_posteriors
from timepoint.alignment.cost import feature_costs
from timepoint.alignment.features import build_pyramids
from timepoint.alignment.posterior import Posterior, evidence_of
from timepoint.alignment.settings import AlignmentSettings, OverlapSettings, Ranking
from timepoint.alignment.signal import Signal
from timepoint.compute.filters import interpolate, mean_and_spread
from timepoint.compute.jit import kernel
from timepoint.compute.threads import run_tasks
from timepoint.network.heads import HeadInputs
from timepoint.series import resample, sample_at, z_normalize

_MARGIN_SAMPLES = 2  # that any margin around an overlap has besides its share
_SAMPLED_POINTS = 256  # on a straight line, for its sameness
_LEAST_UNEXPLAINED = 0.01  # share of the variance, for the timing's logit
_OUTLINE_STEPS, _TYPICAL_LOG_TURNS = 512, 3.5
_LEAST_DIFFERENCE, _SAMENESS_UNIT = 1e-4, 3.0  # as a share of the variance; in nats


class Overlap(NamedTuple):
    """The parts of x and of y that are aligned."""

    rows: slice
    columns: slice
    x: Signal  # normalised
    y: Signal
    constraints: Constraints  # within those parts


class Extent(NamedTuple):
    """Of an overlap. Each is 0 where it says nothing."""

    log_share: float = 0.0  # of the signal that it covers more of
    unevenness: float = 0.0  # of the two rates
    sameness: float = 0.0  # of the raw values, with no gain or offset between them: up to 3, for copies


class Place(NamedTuple):
    """A candidate, once aligned."""

    logit: float  # against the others
    line: Line
    path: np.ndarray  # (2, points) positions in x and in y
    extent: Extent
    inputs: HeadInputs
    relative_cost: float
    is_pinned: bool  # whether its ends must stay where they are

    def warp_at(self, rows: np.ndarray) -> np.ndarray:
        """NaN outside the overlap."""
        return np.interp(rows, self.path[0], self.path[1], left=np.nan, right=np.nan)


class Search(NamedTuple):
    rankings: list[list[Place]]  # each has its best first. There is none if no overlap is long enough.
    runner_up: Place | None = None  # the best place whose path is mostly somewhere else than the best's

    @property
    def best(self) -> Place | None:
        return self.rankings[-1][0] if self.rankings else None


def search_overlaps(x: Signal, y: Signal, ties: np.ndarray, settings: AlignmentSettings) -> Search:
    """The likeliest overlaps of two signals of at least two samples, in their own units."""
    lengths, limits = (x.length, y.length), settings.overlap
    # A candidate's first pass decides where its ends lie, so it is no rougher than its second.
    judging = replace(settings, threads=1, pyramid=replace(settings.pyramid, min_guess=math.inf))
    judge = partial(_judge, x, y, ties, judging)

    def rank(lines: list[Line], ranking: Ranking, known: list[Place]) -> list[Place]:
        found = run_tasks(partial(judge, ranking), lines, settings.threads, "placing")
        return sorted(filter(None, [*known, *found]), key=lambda place: -place.logit)

    places = rank(lines_through(ties, *lengths, limits), limits.ranking, []) if len(ties) else []
    tried: list[Line] = []
    first, second = Searched(x, settings), Searched(y, settings)
    for search in () if len(ties) else limits.rounds:
        lines = propose_lines(first, second, search, tried, settings)
        tried += lines
        places = rank(lines, limits.ranking, places)
        if (other := _runner_up(places, limits)) and places[0].logit - other.logit >= search.clear_lead:
            break
    if not places:
        return Search([])
    other, least = _runner_up(places, limits), places[0].logit - limits.reranking_margin
    hopeful = [place.line for place in places if place.logit >= least or place is other]
    reranked = rank(distinct_lines(hopeful, [], lengths, limits.reranked, limits), limits.reranking, [])
    return Search([places, reranked] if reranked else [places], _runner_up(reranked or places, limits))


def crop_to_overlap(
    x: Signal, y: Signal, ties: np.ndarray, place: Place | None, limits: OverlapSettings
) -> Overlap:
    """The whole of both, or the parts at a place: with a margin and free ends, unless it is pinned."""
    if place is None:
        return Overlap(
            slice(0, x.length), slice(0, y.length), x.normalized(), y.normalized(), Constraints(None, ties)
        )
    if not place.is_pinned:
        return _crop_around(x, y, ties, place.line, limits.reranking.margin)
    rows, columns = (slice(int(one[0]), max(int(one[0]) + 2, round(one[-1]) + 1)) for one in place.path)
    a, b = x.part(rows.start, rows.stop).normalized(), y.part(columns.start, columns.stop).normalized()
    within = (ties - [rows.start, columns.start]).clip(0, [a.length - 1, b.length - 1])
    return Overlap(rows, columns, a, b, Constraints(None, within))


def covered_share(overlap: Overlap, posterior: Posterior, lengths: tuple[int, int]) -> float:
    """The share that a path covers, of the signal that it covers more of."""
    start, stop = posterior.span(len(posterior.centre))
    height = (stop - 1 - start) / (len(posterior.centre) - 1) * (overlap.x.length - 1)
    return max(height / lengths[0], float(np.ptp(posterior.centre[start:stop])) / lengths[1])


def describe_match(posteriors: list[Posterior], x: Signal, extent: Extent) -> np.ndarray:
    """What the placing and confidence heads see. The last is x's log turns: with few, it fits anything."""
    turns = math.log1p(travel_of(x, posteriors[-1])) - _TYPICAL_LOG_TURNS
    coarse, fine = evidence_of(posteriors[1]), evidence_of(posteriors[-1])
    return np.concatenate([coarse.statistics, fine.statistics, fine.context, extent, [turns]])


def travel_of(x: Signal, posterior: Posterior) -> float:
    """The total variation of x's z-normalised outline, where it has a counterpart."""
    start, stop = posterior.span(x.length)
    outline = z_normalize(resample(x.values[:, start:stop], min(stop - start, _OUTLINE_STEPS)))
    return float(np.abs(outline[:, 1:] - outline[:, :-1]).sum() / len(outline))


def _crop_around(x: Signal, y: Signal, ties: np.ndarray, line: Line, margin: float) -> Overlap:
    """The margin is a share of the overlap's length."""
    top, left, bottom, right = corners(line, x.length, y.length)
    parts = []
    for points, length in ((top, bottom, *ties[:, 0]), x.length), ((left, right, *ties[:, 1]), y.length):
        first, last = min(points), max(points)
        room = margin * (last - first) + _MARGIN_SAMPLES if margin else 0
        parts.append(
            slice(int(min(max(first - room, 0), length - 2)), int(min(max(last + room + 1, 2), length)))
        )
    (rows, columns), rate = parts, (line.last - line.first) / (x.length - 1)
    a, b = x.part(rows.start, rows.stop).normalized(), y.part(columns.start, columns.stop).normalized()
    first = line.first + rows.start * rate - columns.start
    within = np.minimum(ties, [rows.stop - 1, columns.stop - 1]) - [rows.start, columns.start]
    return Overlap(rows, columns, a, b, Constraints(Line(first, first + (a.length - 1) * rate), within))


def _runner_up(places: list[Place], limits: OverlapSettings) -> Place | None:
    for other in places[1:]:
        rows, columns = places[0].path
        is_near = np.abs(other.warp_at(rows) - columns) <= limits.same_place * np.ptp(columns) + 1
        if 2 * np.count_nonzero(is_near) < len(rows):
            return other
    return None


def _judge(
    x: Signal, y: Signal, ties: np.ndarray, settings: AlignmentSettings, ranking: Ranking, line: Line
) -> Place | None:
    """A candidate after aligning the parts that it names. None if too little of them overlaps."""
    place = _align_candidate(x, y, _crop_around(x, y, ties, line, ranking.margin), ranking, settings)
    # A smooth curve slides along itself, and so away from the one place at which its values are the same.
    (top, left, bottom, right), along = (
        corners(line, x.length, y.length),
        np.arange(_SAMPLED_POINTS) / (_SAMPLED_POINTS - 1),
    )
    straight = _sameness(x.values, y.values, top + (bottom - top) * along, left + (right - left) * along)
    if straight > settings.overlap.clearly_same + (place.extent.sameness if place else 0):
        exact = _crop_around(x, y, ties, line, 0.0)
        pinned = exact._replace(constraints=exact.constraints._replace(line=None))
        return _align_candidate(x, y, pinned, ranking, settings)
    return place


def _align_candidate(
    x: Signal, y: Signal, overlap: Overlap, ranking: Ranking, settings: AlignmentSettings
) -> Place | None:
    (a, b, constraints), limits = overlap[2:], settings.overlap
    # Steps much finer than the coarser signal's samples would set the other's detail against nothing.
    coarsest, finest = (
        min(steps, 2 * min(a.length, b.length)) for steps in (ranking.coarsest, ranking.finest)
    )
    pyramids = build_pyramids(a, b, constraints.rate(a.length, b.length), settings, coarsest, finest)
    posteriors = find_posteriors(feature_costs(*pyramids, settings), constraints, settings)
    last = posteriors[-1]
    start, stop = last.span(len(last.centre))
    rows = np.arange(start, stop) * pyramids[0][-1].spacing + overlap.rows.start
    columns = last.centre[start:stop] + overlap.columns.start
    height, width = rows[-1] - rows[0], columns[-1] - columns[0]
    share = max((height + 1) / x.length, (width + 1) / y.length)
    is_short = share < limits.min_share and not len(constraints.ties)
    if min(height, width) <= 0 or is_short or abs(math.log2(width / height)) > limits.max_octaves + 1:
        return None

    rate, recorded = width / height, last.presence @ last.visited / (last.visited.sum() + 1e-9) + 1e-3
    extent = Extent(
        math.log(share * recorded), unevenness(rate), _sameness(x.values, y.values, rows, columns)
    )
    costs = [evidence_of(one).relative_cost for one in posteriors[1:]]
    default = (
        limits.cost_logit * math.log(costs[-1] * sum(costs) / len(costs) + 1e-5) / 2
        + limits.share_logit * extent.log_share
        + limits.unevenness_logit * extent.unevenness
        + limits.sameness_logit * extent.sameness
    )
    match = describe_match(posteriors, a, extent)
    if limits.timing_logit:  # warping fits like events to any others, and no head sees how much it took
        along = np.arange(_SAMPLED_POINTS) / (_SAMPLED_POINTS - 1)
        sureness, points = 1 / (last.deviation[start:stop] + last.spacing) ** 2, rows[0] + height * along
        straight = np.polynomial.Polynomial.fit(rows, columns, 1, w=sureness)(points).clip(0, y.length - 1)
        unwarped = _correlation(x.values, y.values, points.clip(max=x.length - 1), straight)
        explained = -math.log(max(1 - max(unwarped, 0) ** 2, _LEAST_UNEXPLAINED))
        default += limits.timing_logit * explained * math.exp(min(match[-1], 0))  # few turns say little
    inputs, first = HeadInputs(match, default), columns[0] - rows[0] * rate
    logit, line = float(inputs.output(settings.heads, "placing")), Line(first, first + (x.length - 1) * rate)
    return Place(logit, line, np.array([rows, columns]), extent, inputs, min(costs), not constraints.is_free)


def _correlation(x: np.ndarray, y: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> float:
    """As a mean over the channels. Position `rows[k]` of x is matched with `columns[k]` of y."""
    return float((z_normalize(sample_at(x, rows)) * z_normalize(sample_at(y, columns))).mean())


@kernel
def _sameness(x: np.ndarray, y: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> float:
    """See `Extent`. Position `rows[k]` of x is matched with `columns[k]` of y."""
    own, total = np.empty(len(rows)), 0.0
    for channel in range(len(x)):
        first, second, scale, squares = x[channel], y[channel], 0.0, 0.0
        for k in range(len(rows)):
            own[k] = interpolate(first, rows[k])
            scale = max(scale, abs(own[k] - own[0]))
        for k in range(len(rows)):  # scaled first, so that no square overflows
            own[k] /= scale
            gap = own[k] - interpolate(second, columns[k]) / scale
            squares += gap * gap
        share = squares / len(rows) / mean_and_spread(own)[1] ** 2
        total -= math.log(max(share, _LEAST_DIFFERENCE)) if share < 1 else 0.0
    return total / len(x) / _SAMENESS_UNIT
