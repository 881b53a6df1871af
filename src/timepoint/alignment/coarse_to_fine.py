"""From coarse to fine: each pass's posterior gives the next its prior path, and so its weights and band."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from timepoint.alignment.band import Constraints, band_around, straight_prior
from timepoint.alignment.posterior import Cost, FittedCost, Posterior, decode
from timepoint.alignment.settings import AlignmentSettings


class Pass(NamedTuple):
    cost: FittedCost
    band: np.ndarray
    posterior: Posterior


def run_passes(
    costs: Sequence[Cost], constraints: Constraints, settings: AlignmentSettings
) -> Iterator[Pass]:
    """A pass for each cost, the coarsest first. That one starts from a straight line."""
    prior = straight_prior(costs[0].table, constraints, settings.band)
    for number, cost in enumerate(costs, 1):
        # A doubt that outlasts two passes comes from a smooth stretch, and more detail will not settle it.
        only_refines = number == len(costs) > 2
        max_reach = settings.band.refining_reach if only_refines else math.inf
        fitted, band = cost.fitted_to(prior), band_around(prior, cost.table, constraints, settings, max_reach)
        posterior = decode(fitted, cost.table, band, settings, free=constraints.is_free)
        yield Pass(fitted, band, posterior)
        if number < len(costs):
            prior = posterior.as_prior(costs[number].table)


def find_posteriors(
    costs: Sequence[Cost], constraints: Constraints, settings: AlignmentSettings
) -> list[Posterior]:
    return [one.posterior for one in run_passes(costs, constraints, settings)]
