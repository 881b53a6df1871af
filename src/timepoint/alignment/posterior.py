"""One pass: from any cost and a band to what all the paths say about each row."""

from typing import NamedTuple, Protocol

import numpy as np

from timepoint.alignment.band import CostTable, PriorPath
from timepoint.alignment.cost_model import Evidence
from timepoint.alignment.pair_hmm import Penalties, forward_backward, transitions_of
from timepoint.alignment.settings import AlignmentSettings
from timepoint.compute.filters import interpolate
from timepoint.compute.jit import kernel
from timepoint.compute.threads import overlapping, run_tasks
from timepoint.series import stretch_to

LEAST_CHANCE = 1e-3  # a cost, so that two flat series can be divided by it


class FittedCost(Protocol):
    """What the pair HMM needs."""

    @property
    def penalties(self) -> Penalties: ...

    @property
    def evidence(self) -> Evidence | None: ...

    def likelihoods(self, band: np.ndarray, top: int, offset: float, threads: int | None) -> np.ndarray:
        """exp(offset − cost) in float32 for each cell of a band, row after row. Its first row is `top`."""

    def presence_along(self, columns: np.ndarray) -> np.ndarray:
        """For each row, 0 if its cell in these columns is in an outage, and otherwise 1."""


class Cost(Protocol):
    """The cost of matching two series' steps, at one resolution."""

    @property
    def table(self) -> CostTable: ...

    def fitted_to(self, prior: PriorPath) -> FittedCost:
        """With the scale and the penalties that suit the costs along a prior path."""


class Posterior(NamedTuple):
    """The arrays are by row, and the rows are evenly spaced over x."""

    centre: np.ndarray  # in y's samples
    deviation: np.ndarray
    visited: np.ndarray  # the chance that the row has a counterpart
    skipped: np.ndarray  # the chance that it is in a gap
    costs: np.ndarray  # of the path's cells, as shares of a cell's at random
    presence: np.ndarray  # 0 where the path is in an outage
    spacing: float  # y's samples in a step
    evidence: Evidence | None

    def span(self, n: int) -> tuple[int, int]:
        """The start and stop of the samples of x, of n, that have a counterpart."""
        return _span(stretch_to(self.visited, n))

    def rate(self, n: int) -> float:
        """The slope of a diagonal path, in y's samples for each of x's n."""
        return self.spacing * (len(self.centre) - 1) / (n - 1)

    def as_prior(self, table: CostTable) -> PriorPath:
        return PriorPath(*stretch_prior(*self[:4], table.rows, 1 / table.column_spacing))


def evidence_of(source: Posterior | FittedCost) -> Evidence:
    """For one that comes from features. A user's cost has none."""
    assert source.evidence is not None
    return source.evidence


def decode(
    cost: FittedCost, table: CostTable, band: np.ndarray, settings: AlignmentSettings, *, free: bool
) -> Posterior:
    rows = marginals_by_row(cost, band, 0, settings, free=free)
    return posterior_from(rows, cost, table, free=free)


def marginals_by_row(
    cost: FittedCost, band: np.ndarray, top: int, settings: AlignmentSettings, *, free: bool
) -> tuple[np.ndarray, ...]:
    """The centre and deviation in columns, the visits, the share in a gap, and the cost as a share of chance.

    The band's first row is `top`. A long band is cut into pieces, which stay in cache and share the cores.
    """
    transitions, offset = transitions_of(cost.penalties, free, settings.overlap.left_out)

    def run(start: int, stop: int, threads: int | None) -> tuple[np.ndarray, ...]:
        part = band[start:stop]
        found = forward_backward(cost.likelihoods(part, top + start, offset, threads), part, transitions)
        costs = (offset + found.surprise) / (cost.penalties.chance + LEAST_CHANCE)
        return found.centre, found.deviation, found.visits, found.skipped, costs

    def run_piece(piece: tuple[slice, slice]) -> np.ndarray:
        return np.array(run(piece[0].start, piece[0].stop, 1))[:, piece[1]]

    if free or len(band) < settings.long.min_cut_rows:
        return run(0, len(band), settings.threads)
    pieces = overlapping(len(band), settings.long.piece_rows, settings.long.margin_rows)
    return tuple(np.hstack(list(run_tasks(run_piece, pieces, settings.threads, "comparing"))))


def posterior_from(
    rows: tuple[np.ndarray, ...], cost: FittedCost, table: CostTable, *, free: bool
) -> Posterior:
    """From the result of `marginals_by_row`, for all the rows."""
    (centre, deviation, visits, skipped, costs), spacing = rows, table.column_spacing
    presence, visited = cost.presence_along(centre), np.minimum(visits, 1) if free else np.ones(table.rows)
    if free:
        start, stop = _span(visited)
        centre[:start], centre[stop:] = 0, table.columns - 1  # so that the next band keeps these edges open
    return Posterior(
        centre * spacing, deviation * spacing, visited, skipped, costs, presence, spacing, cost.evidence
    )


def _span(visited: np.ndarray) -> tuple[int, int]:
    inside = np.flatnonzero(visited >= min(0.5, visited.max()))
    return int(inside[0]), int(inside[-1]) + 1


@kernel
def stretch_prior(
    centre: np.ndarray,
    deviation: np.ndarray,
    visited: np.ndarray,
    skipped: np.ndarray,
    rows: int,
    scale: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    columns, spread, matched = np.empty(rows), np.empty(rows), np.empty(rows, np.bool_)
    for i in range(rows):
        row = i * (len(centre) - 1) / (rows - 1)
        columns[i], spread[i] = interpolate(centre, row) * scale, interpolate(deviation, row) * scale
        matched[i] = interpolate(visited, row) * (1 - interpolate(skipped, row)) > 0.5
    return columns, spread, matched
