"""From coarse to fine: each pass's posterior gives the next its prior path, and so its weights and band."""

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
    posterior = None
    for cost in costs:
        table = cost.table
        prior = (
            straight_prior(table, constraints, settings.band)
            if posterior is None
            else posterior.as_prior(table)
        )
        fitted, band = cost.fitted_to(prior), band_around(prior, table, constraints, settings)
        posterior = decode(fitted, table, band, settings, free=constraints.is_free)
        yield Pass(fitted, band, posterior)


def find_posteriors(
    costs: Sequence[Cost], constraints: Constraints, settings: AlignmentSettings
) -> list[Posterior]:
    return [one.posterior for one in run_passes(costs, constraints, settings)]
