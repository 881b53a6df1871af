"""Whether two signals match at all, and whether the warp is in the right place.

Warping makes some signals look like anything, and free ends more so. A *null model* shows how much: the same
y backwards, which keeps its kind of shape and loses its events.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from timepoint.alignment.band import Constraints
from timepoint.alignment.coarse_to_fine import find_posteriors
from timepoint.alignment.cost import feature_costs
from timepoint.alignment.features import build_pyramids
from timepoint.alignment.overlap import Extent, Overlap, Search, describe_match, search_overlaps, travel_of
from timepoint.alignment.posterior import Posterior, evidence_of
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.network.heads import HeadInputs
from timepoint.series import stretch_to

LOW_CONFIDENCE = 0.5
_CLEAR_LEAD = 8.0  # in logits: a greater one says no more
_LEAST_COST = 0.01  # relative: the head is shown no lower one
_LIMIT_SLOPE = 3.0  # logits, from a doubt's threshold to twice that


class Confidence(NamedTuple):
    score: float = 0.0
    probability: float = 0.0
    runner_up: np.ndarray | None = None  # (2, 2) the ends in x and in y of a place that fits nearly as well
    inputs: HeadInputs | None = None  # for training


class NullModel(NamedTuple):
    relative_cost: float
    logit: float = 0.0  # of its best place, with free ends


class RoughMatch(NamedTuple):
    relative_cost: float
    centres: np.ndarray  # in y's samples, for evenly spaced rows


def measure_confidence(
    x: Signal,
    y: Signal,
    ties: np.ndarray,
    search: Search | None,
    overlap: Overlap,
    posteriors: list[Posterior],
    settings: AlignmentSettings,
) -> Confidence:
    """From the passes over an overlap; and with free ends, from the search that chose it."""
    if not (overlap.x.values.any() and overlap.y.values.any()):
        return Confidence()
    limits, costs = settings.confidence, [evidence_of(one).relative_cost for one in posteriors[1:]]
    if search is None:
        null = NullModel(match_roughly(overlap.x, overlap.y.reversed(), settings).relative_cost)
    else:
        null = _search_null_model(x, y.reversed(), ties, settings)
    # Backwards, a symmetric y would match perfectly, so the yardstick lies between that and chance.
    score = (
        1
        - min(min(costs) / math.sqrt(min(max(null.relative_cost, 1e-9), 1)), 1)
        ** settings.cost_weights.contrast
    )

    extent, leads, lead_share, runner_up = Extent(), np.full(2, _CLEAR_LEAD), math.inf, None
    if search is not None and (best := search.best) is not None:
        second, extent = search.runner_up, best.extent
        leads = best.logit - np.array([second.logit if second else -math.inf, null.logit])
        lead_share = leads[0] / max(best.logit, _CLEAR_LEAD / 2)
        runner_up = second.path[:, [0, -1]] if second and lead_share < 2 * limits.min_lead else None
    match, doubts = (
        describe_match(posteriors, overlap.x, extent),
        leads.clip(-_CLEAR_LEAD, _CLEAR_LEAD) / _CLEAR_LEAD - 1,
    )
    log_costs = np.log(np.clip([min(costs), null.relative_cost, costs[0]], _LEAST_COST, 1))
    default = (
        limits.base_logit
        + limits.score_logit * score
        + limits.lead_logit * doubts[0]
        + limits.turns_logit * min(match[-1], 0)
    )
    inputs = HeadInputs(np.concatenate([match, doubts, log_costs, [score]]), default)
    # A head can be sure of a case that training never showed it. These doubts hold whatever it says.
    # With free ends, the lead over the reversal is among the head's inputs already.
    beats_reversal = search is not None or min(costs) < limits.reversal_share * null.relative_cost
    min_score = limits.min_score if beats_reversal else limits.min_symmetric_score
    caps = [_LIMIT_SLOPE * (share - 1) for share in (score / min_score, lead_share / limits.min_lead)]
    if travel_of(overlap.x, posteriors[-1]) < limits.min_travel:
        caps += [-_LIMIT_SLOPE] * (not np.array_equal(x.values, y.values))
    if search is None and not len(ties) and min(x.length, y.length) >= settings.overlap.min_steps:
        warp = stretch_to(posteriors[-1].centre, x.length)
        caps += [-_LIMIT_SLOPE] * is_only_a_part(overlap.x, overlap.y, costs[0], warp, settings)
    logit = min(float(inputs.output(settings.heads, "confidence")), *caps)
    return Confidence(float(score), (1 + math.tanh(logit / 2)) / 2, runner_up, inputs)


def match_roughly(x: Signal, y: Signal, settings: AlignmentSettings) -> RoughMatch:
    """The first pass alone, over two normalised signals with fixed ends."""
    pyramids = build_pyramids(x, y, Constraints().rate(x.length, y.length), settings, finest=0)
    rough, cost = feature_costs(*pyramids, settings)
    (posterior,) = find_posteriors([rough], Constraints(), settings)
    return RoughMatch(
        evidence_of(cost.fitted_to(posterior.as_prior(cost.table))).relative_cost, posterior.centre
    )


def is_only_a_part(
    x: Signal, y: Signal, whole_cost: float, warp: np.ndarray | None, settings: AlignmentSettings
) -> bool:
    """Whether both seem to have one rate, and the shorter to stop early or to start late.

    Fixed ends would stretch it over the whole, at that relative cost. A part that their warp (n,) already
    follows does not count.
    """
    (n, m), limits = (x.length, y.length), settings.confidence
    shared = min(n, m)
    for top, left in [(0, 0), (n - shared, m - shared)] * (max(n, m) >= limits.partial_lengths * shared):
        parts = x.part(top, top + shared).normalized(), y.part(left, left + shared).normalized()
        cost, centres = match_roughly(*parts, settings)
        centres = stretch_to(centres, shared)
        is_straight = np.abs(centres - np.arange(shared)).mean() < limits.partial_error * shared
        is_followed = (
            warp is not None
            and np.abs(warp[top : top + shared] - left - centres).mean() < limits.partial_error * shared
        )
        if cost < whole_cost * (1 if is_straight else limits.partial_cost) and not is_followed:
            return True
    return False


def _search_null_model(x: Signal, y: Signal, ties: np.ndarray, settings: AlignmentSettings) -> NullModel:
    limits, whole = settings.confidence, settings.overlap
    rounds = (replace(whole.rounds[0], candidates=limits.null_candidates),)
    smaller = replace(settings, overlap=replace(whole, rounds=rounds, reranked=limits.null_reranked))
    best = search_overlaps(x, y, ties, smaller).best
    return (
        NullModel(1.0, -math.inf)
        if best is None
        else NullModel(best.relative_cost, best.logit + limits.null_shortfall)
    )
