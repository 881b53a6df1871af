"""Whether two signals match at all, and whether the warp is in the right place.

Warping makes some signals look like anything, and free ends more so. A *decoy*, the same y backwards, shows
how much.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from timepoint.alignment import constants
from timepoint.alignment.coarse_to_fine import Level, first_likeness
from timepoint.alignment.evidence import Extent, Question, evidence_of
from timepoint.alignment.overlap import Search, find_overlap
from timepoint.alignment.prices import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.survey import Surveyed

LOW_CONFIDENCE = 0.5
_CLEAR_LEAD = 8.0  # in log odds: a greater one says no more


class Verdict(NamedTuple):
    score: float = 0.0
    confidence: float = 0.0
    question: Question | None = None
    runner_up: np.ndarray | None = None  # (2, 2) the ends in x and in y of a place that fits nearly as well


class Decoy(NamedTuple):
    likeness: float  # its path's cost, as a share of chance
    merit: float  # with free ends


def decoy_of(
    x: Signal, y: Signal, settings: AlignmentSettings, ties: np.ndarray, surveyed: Surveyed | None
) -> Decoy:
    """With free ends, `surveyed` is x."""
    y = y.only(np.arange(y.length)[::-1])
    if surveyed is None:
        return Decoy(first_likeness(x.normalized(), y.normalized(), settings), 0.0)
    best = find_overlap(surveyed, Surveyed(y, settings), settings, ties, constants.DECOY_SEARCH).best
    return (
        Decoy(1.0, -np.inf) if best is None else Decoy(best.likeness, best.merit + constants.DECOY_SHORTFALL)
    )


def verdict_on(
    levels: list[Level], x: Signal, search: Search | None, decoy: Decoy, settings: AlignmentSettings
) -> Verdict:
    """From the passes over a normalised x; and with free ends, from the search that chose its place."""
    if not x.values.any():
        return Verdict()
    # The decoy would match a symmetric x perfectly, so the yardstick lies between it and chance.
    likeness, rival = min(level.likeness for level in levels[1:]), float(np.clip(decoy.likeness, 1e-9, 1))
    score = 1 - min(likeness / np.sqrt(rival), 1) ** settings.cost_weights.contrast
    extent, leads, other, lead_share = Extent(0, 0, 0), np.full(2, _CLEAR_LEAD), None, np.inf
    least_score, least_lead = constants.LEAST_TRUSTED
    if search is not None and (best := search.best) is not None:
        second, extent = search.runner_up(), best.extent
        leads = best.merit - np.array([second.merit if second else -np.inf, decoy.merit])
        lead_share = leads[0] / max(best.merit, _CLEAR_LEAD / 2)
        other = second.path[:, [0, -1]] if second and lead_share < 2 * least_lead else None
    doubts = leads.clip(-_CLEAR_LEAD, _CLEAR_LEAD) / _CLEAR_LEAD - 1
    logs = np.log(np.clip([likeness, rival, levels[1].likeness], 0.01, 1))
    inputs = np.concatenate([evidence_of(levels, x, extent), doubts, logs, [score]])
    question = Question(inputs, float(default_odds(inputs)))
    # A head can be sure of a case that training never showed it. These two doubts hold whatever it says.
    limits = 3 * (np.array([score / least_score, lead_share / least_lead]) - 1)
    odds = min(float(question.answer(settings.heads, "confidence")), *limits)
    return Verdict(float(score), float(expit(odds)), question, other)


def default_odds(inputs: np.ndarray) -> np.ndarray:
    """The log odds that the head corrects, from its inputs (..., inputs)."""
    score, lead, turns = (inputs[..., index] for index in (-1, -6, -7))
    return np.tensordot(constants.ODDS, [np.ones_like(score), score, lead, np.minimum(turns, 0)], 1)
