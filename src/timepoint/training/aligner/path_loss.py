"""The loss that trains the aligner's cost model, through its own posterior over paths.

The gradient of the log of a sum over paths is the posterior's expected count of each cell and move. Both
parts of the loss come down to differences of such counts, which the aligner's own kernels give. torch then
carries them back through the cost model, on the few cells that matter.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from timepoint.alignment.band import Constraints
from timepoint.alignment.coarse_to_fine import run_passes
from timepoint.alignment.cost import WeightedFeatures, feature_costs
from timepoint.alignment.features import build_pyramids
from timepoint.alignment.pair_hmm import (
    Marginals,
    Transitions,
    forward_backward,
    log_sums_by_end,
    transitions_of,
)
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.evaluation.marked_pairs import Pair
from timepoint.network.heads import Heads
from timepoint.training.aligner.torch_cost import cell_costs, torch_cost_model

_LIKELIHOOD_WEIGHT = 2.0  # beside the error's
_POWER = 0.9  # of the error: near 1, a pair that is far off counts nearly in full, as it does in a mean
_MARK_GAP, _TOLERANCE = 48, 1.5  # steps: between the marks that a true path must pass, and around each
_NUDGE = 1e-4  # for derivatives by differences
_MOST_CELLS = 6000
_LARGEST_SLOPE = 30.0  # by a head's outputs, for a whole batch


class Marks(NamedTuple):
    rows: np.ndarray  # whole
    columns: np.ndarray  # fractional


class Gradient(NamedTuple):
    """Of a loss, by each cell's cost and by the three moves' penalties."""

    loss: float
    cells: np.ndarray
    moves: np.ndarray


class _ClippedHeads(Heads):
    """No one pass may outweigh a batch: where two paths tie, the gradient is huge."""

    def __init__(self, heads: Heads, limit: float) -> None:
        super().__init__(heads.arrays, heads.library)
        object.__setattr__(self, "_limit", limit)

    def __call__(self, head: str, inputs: Tensor) -> Tensor:
        outputs, limit = super().__call__(head, inputs), vars(self)["_limit"]
        if outputs.requires_grad:
            outputs.register_hook(lambda slope: slope * min(1.0, limit / (float(slope.norm()) + 1e-9)))
        return outputs


def pair_loss(pair: Pair, settings: AlignmentSettings, heads: Heads, batch_size: int) -> Tensor:
    """The sum over a pair's passes. `heads` are torch's copy of those in the settings."""
    x, y = Signal(pair.x).normalized(), Signal(pair.y).normalized()
    total, clipped = 0 * heads.arrays["prices.bias"].sum(), _ClippedHeads(heads, _LARGEST_SLOPE / batch_size)
    if min(x.length, y.length) < 2:
        return total
    costs = feature_costs(*build_pyramids(x, y, Constraints().rate(x.length, y.length), settings), settings)
    for cost, band, _ in run_passes(costs, Constraints(), settings):
        assert isinstance(cost, WeightedFeatures)
        exact = pair.ix / cost.x.spacing
        rows = np.rint(exact).astype(int).clip(0, len(band) - 1)
        loss = pass_loss(cost, band, Marks(rows, pair.iy / cost.y.spacing + rows - exact), clipped)
        total = total if loss is None else total + loss
    return total


def pass_loss(cost: WeightedFeatures, band: np.ndarray, marks: Marks, heads: Heads) -> Tensor | None:
    """The loss of one pass with fixed ends, as a function of torch's `heads`. None if it has no slope."""
    starts, stops = band[marks.rows].T
    inside = (marks.columns > starts - 0.5) & (marks.columns < stops - 0.5)
    if not inside.any():
        return None
    moves, offset = transitions_of(cost.penalties)
    likelihoods = cost.likelihoods(band, 0, offset, 1)
    gradient = loss_gradient(likelihoods, band, moves, Marks(*(part[inside] for part in marks)))
    if not (np.isfinite(gradient.cells.sum()) and np.isfinite(gradient.moves).all()):
        return None
    cells, slopes = _important(gradient.cells)
    if not len(cells):  # one path has all the weight
        return None
    after = np.cumsum(band[:, 1] - band[:, 0])
    rows, model = np.searchsorted(after, cells, "right"), torch_cost_model(cost, heads)
    costs = cell_costs(cost, model, rows, band[rows, 1] - (after[rows] - cells))
    linear = (heads.as_array(slopes) * costs).sum() + (heads.as_array(gradient.moves) * model.penalties).sum()
    return linear - linear.detach() + gradient.loss


def loss_gradient(likelihoods: np.ndarray, band: np.ndarray, moves: Transitions, marks: Marks) -> Gradient:
    """For a power of (1 + the mean error at the marks), plus a multiple of log(1 + their −log likelihood).

    The first is the measure that users see. The second keeps the true path among the likely ones, even
    where the mean is far off.
    """
    before = np.concatenate([[0], np.cumsum(band[:, 1] - band[:, 0])])
    posterior, total, counts = _counts(likelihoods, band, moves, np.ones(len(likelihoods)))

    def cells_of(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell in these rows: which of them it is in, its place in the table, and its column."""
        widths = band[rows, 1] - band[rows, 0]
        owners = np.repeat(np.arange(len(rows)), widths)
        within = np.arange(len(owners)) - (np.cumsum(widths) - widths)[owners]
        return owners, before[rows][owners] + within, band[rows, 0][owners] + within

    # A row's mean moves with its covariance with each count. Nudging the paths by the error gives that.
    errors = posterior.mean[marks.rows] - marks.columns
    smooth = np.sqrt(errors**2 + 0.25)
    pulls = (
        errors
        / smooth
        / np.maximum(posterior.visits[marks.rows], 1)
        / (len(errors) * (1 + smooth.mean()) ** (1 - _POWER))
    )
    owners, cells, columns = cells_of(marks.rows)
    nudges = pulls[owners] * (columns - posterior.mean[marks.rows][owners])
    size = 0.02 / max(np.abs(pulls * (posterior.deviation[marks.rows] + 1)).sum(), 1e-9)
    bias = np.exp(np.bincount(cells, -size * nudges, len(likelihoods)).clip(-20, 20))
    nudged, _, nudged_counts = _counts(likelihoods, band, moves, bias)

    spaced = np.unique(marks.rows // _MARK_GAP, return_index=True)[1]
    owners, cells, columns = cells_of(marks.rows[spaced])
    bias = np.ones(len(likelihoods))
    bias[cells] = np.where(np.abs(columns - marks.columns[spaced][owners]) <= _TOLERANCE, 1, 1e-12)
    pinched, true_total, true_counts = _counts(likelihoods, band, moves, bias)
    surprise = max(total - true_total, 0) / len(spaced)
    weight = _LIKELIHOOD_WEIGHT / (1 + surprise) / len(spaced)
    return Gradient(
        float(((1 + smooth.mean()) ** _POWER - 1) / _POWER + _LIKELIHOOD_WEIGHT * np.log1p(surprise)),
        (nudged.matches - posterior.matches) / size + weight * (pinched.matches - posterior.matches),
        (nudged_counts - counts) / size + weight * (true_counts - counts),
    )


def _counts(
    likelihoods: np.ndarray, band: np.ndarray, moves: Transitions, bias: np.ndarray
) -> tuple[Marginals, float, np.ndarray]:
    """The posterior under a bias, the log of its sum, and how often it takes each move (3,)."""
    biased = (likelihoods * bias).astype(np.float32).clip(1e-36)

    def total(changed: Transitions) -> float:
        return float(log_sums_by_end(biased, band, changed, bias).max())

    whole, posterior = total(moves), forward_backward(biased, band, moves, bias)
    sideways, openings = (
        (total(moves._replace(**{name: getattr(moves, name) * np.exp(_NUDGE)})) - whole) / _NUDGE
        for name in ("sideways", "opening")
    )
    # Every path crosses the same rows and columns, so the rest of them were skipped.
    skipped = len(band) + band[-1, 1] - 2 * posterior.matches.sum() + sideways + openings
    return posterior, whole, np.array([sideways, openings, skipped])


def _important(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sample of the cells, each drawn in proportion to its slope, and slopes that keep the sum unbiased."""
    sizes = np.abs(slopes)
    unit = max(sizes.sum() / _MOST_CELLS, 1e-12)
    draws = np.diff(np.floor(np.cumsum(np.minimum(sizes / unit, 1)) + 0.5), prepend=0)
    cells = np.flatnonzero(draws)
    return cells, np.sign(slopes[cells]) * np.maximum(sizes[cells], unit)
