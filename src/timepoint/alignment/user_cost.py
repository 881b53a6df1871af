"""A user's own cost, as a `Cost` that the pair HMM can run on."""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment.band import CostTable, PriorPath
from timepoint.alignment.pair_hmm import LARGEST_LOG_LIKELIHOOD, SMALLEST_LOG_LIKELIHOOD, Penalties
from timepoint.alignment.settings import UserCostSettings
from timepoint.checks import check_count
from timepoint.inputs.conversion import as_floats, unwrap

CostFunction = Callable[[np.ndarray, np.ndarray], Any]
_CELLS_AT_ONCE = 1 << 15  # so that a function of many channels stays in little memory
_CELLS_ON_PATH, _CELLS_AT_RANDOM = 512, 4096  # that a scale is taken from
_LEAP = 100  # a cost that is this many times the next lower one is no usual cost, but a code
_FEWEST_USUAL = 50  # at least one cost in so many is usual
_MOST_COST = 1e6  # in typical costs: a larger one, such as a code for "never", says no more


class CostSource:
    """A matrix or a function. Its costs are checked, and come out with 0 for low and 1 for typical."""

    def __init__(self, costs: Any, shape: Any) -> None:
        if callable(costs):
            self._function, self.shape = costs, _checked_shape(shape)
            self.given(
                np.zeros(3, int), np.zeros(3, int)
            )  # a wrong function fails here, and not on a huge call
        else:
            matrix = _checked_matrix(costs, shape)
            self._function, self.shape = lambda i, j: matrix[i, j], (matrix.shape[0], matrix.shape[1])
        sample = self.given(*random_cells(*self.shape))
        self._low, self._typical = low_and_typical(sample)
        self.least_code = _least_code(np.sort(self._in_typical_costs(sample)))

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._in_typical_costs(self.given(rows, columns))

    def _in_typical_costs(self, costs: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return ((costs / 2 - self._low / 2) / (self._typical / 2)).clip(-_MOST_COST, _MOST_COST)

    def given(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The user's own values (cells,)."""
        costs = np.empty(len(rows))
        for start in range(0, len(rows), _CELLS_AT_ONCE):
            part = slice(start, start + _CELLS_AT_ONCE)
            i, j = rows[part], columns[part]
            found = as_floats(self._function(i.copy(), j.copy()), "the cost function's result")
            if found.shape != i.shape:
                raise ValueError(
                    f"the cost function gave shape {found.shape} for two index arrays of shape {i.shape}: "
                    "it must give one cost for each pair (i, j), so sum over any channels"
                )
            if not np.isfinite(found).all():
                bad = np.isfinite(found).argmin()
                raise ValueError(_not_finite(found[bad], i[bad], j[bad]))
            costs[part] = found
        return costs


class PooledCost(NamedTuple):
    """At one resolution. A cell costs the mean of a few points on its diagonal."""

    source: CostSource
    table: CostTable
    settings: UserCostSettings

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._pooled(self._points(rows, columns))

    def allowed_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The costs of those cells that hold no code for "never", unless all do."""
        points = self._points(rows, columns)
        is_allowed = (points < self.source.least_code).all(axis=0)
        return self._pooled(points[:, is_allowed] if is_allowed.any() else points)

    def _points(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The costs (points, cells) on the cells' diagonals."""
        n, m = self.source.shape
        row_spacing, column_spacing = self.table.row_spacing, self.table.column_spacing
        points = min(max(round(max(row_spacing, column_spacing)), 1), self.settings.pooled_points)
        costs = np.empty((points, len(rows)))
        for k, shift in enumerate((np.arange(points) + 0.5) / points - 0.5):
            i, j = np.rint((rows + shift) * row_spacing), np.rint((columns + shift) * column_spacing)
            costs[k] = self.source(i.clip(0, n - 1).astype(int), j.clip(0, m - 1).astype(int))
        return costs

    def _pooled(self, points: np.ndarray) -> np.ndarray:
        return points[0] if len(points) == 1 else np.minimum(points, self.settings.most_pooled).mean(axis=0)

    def fitted_to(self, prior: PriorPath) -> "ScaledCost":
        """The closer the costs along the prior path, the more a small difference counts."""
        limits, rows = self.settings, np.flatnonzero(prior.matched)
        rows = rows[:: 1 + len(rows) // _CELLS_ON_PATH] if len(rows) else np.zeros(1, int)
        # Cells that the user forbids would raise every penalty.
        on = self.allowed_at(rows, np.rint(prior.columns[rows]).clip(0, self.table.columns - 1))
        far = self.allowed_at(*random_cells(self.table.rows, self.table.columns))
        low, typical = low_and_typical(np.concatenate([on, far]))
        closeness = 1.0 if prior.is_guess else min(float(np.median(on) - low) / typical, 1.0)
        cost = ScaledCost(
            self, low, typical * (limits.floor + limits.floor_share * closeness), Penalties(0, 0, 0, 0, 0)
        )
        chance = float(cost.scaled(far).mean())
        usual = chance / 2 if prior.is_guess else float(cost.scaled(on).mean())
        step = limits.step + limits.step_share * usual
        if np.mean(far == low) >= limits.exact_share:  # as between categories, whose mismatch is bounded
            step *= limits.exact_stiffness
        extension = limits.gap_extension * max(chance - usual, 0) + step
        return cost._replace(penalties=Penalties(usual, chance, step, limits.gap_opening * step, extension))


class ScaledCost(NamedTuple):
    """A `FittedCost`, in which a cell costs `weight · log(1 + (cost − low) / floor)`."""

    pooled: PooledCost
    low: float
    floor: float
    penalties: Penalties
    evidence: None = None

    def scaled(self, costs: np.ndarray) -> np.ndarray:
        """A cost can be under the lowest of a sample, so the curve goes on below that."""
        above = (costs - self.low) / self.floor
        return self.pooled.settings.weight * np.sign(above) * np.log1p(np.abs(above))

    def likelihoods(self, band: np.ndarray, top: int, offset: float, threads: int | None) -> np.ndarray:
        after = np.cumsum(band[:, 1] - band[:, 0])
        likelihoods = np.empty(after[-1], np.float32)
        for start in range(0, after[-1], _CELLS_AT_ONCE):
            cells = np.arange(start, min(start + _CELLS_AT_ONCE, after[-1]))
            rows = np.searchsorted(after, cells, "right")
            logs = offset - self.scaled(self.pooled.at(top + rows, band[rows, 1] - (after[rows] - cells)))
            likelihoods[cells] = np.exp(logs.clip(SMALLEST_LOG_LIKELIHOOD, LARGEST_LOG_LIKELIHOOD))
        return likelihoods

    def presence_along(self, columns: np.ndarray) -> np.ndarray:
        return np.ones(len(columns))


def _least_code(costs: np.ndarray) -> float:
    """From where on sorted costs, of which the lowest is 0, are far beyond the rest. Infinite if none are."""
    above = costs[costs > 0]
    fewest = len(above) // _FEWEST_USUAL
    leaps = np.flatnonzero(above[fewest + 1 :] / _LEAP > above[fewest:-1])
    return float(above[fewest + leaps[0] + 1]) if len(leaps) else math.inf


def random_cells(n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns. They are the same in every call."""
    rng = np.random.default_rng(0)
    return rng.integers(n, size=_CELLS_AT_RANDOM), rng.integers(m, size=_CELLS_AT_RANDOM)


def low_and_typical(costs: np.ndarray) -> tuple[float, float]:
    """The lowest cost, and the others' mean distance above it. Any far beyond the rest do not count."""
    low = float(costs.min())
    above = np.sort(costs[costs > low] / 2 - low / 2)  # halved, so that no difference overflows
    if not len(above):
        return low, abs(low) or 1.0
    usual = above[above < _least_code(above)]
    return low, min(2 * float((usual / len(usual)).sum()), sys.float_info.max)


def _checked_shape(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise ValueError(f"a cost function needs shape=(n, m), the lengths of the two series, not {shape!r}")
    for length in shape:
        check_count("each length in shape", length)
    return int(shape[0]), int(shape[1])


def _checked_matrix(costs: Any, shape: Any) -> np.ndarray:
    costs = unwrap(costs)
    is_numeric = type(costs) is np.ndarray and costs.dtype.kind in "biuf"  # a large one is then not copied
    matrix = costs if is_numeric else as_floats(costs, "costs")
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(
            f"costs have shape {matrix.shape}, but must be (n, m): a row for each sample of x, "
            "and a column for each of y"
        )
    if shape is not None and _checked_shape(shape) != matrix.shape:
        raise ValueError(
            f"costs have shape {matrix.shape}, but shape is {tuple(shape)}: only a function needs it"
        )
    if not np.isfinite(matrix).all():
        i, j = np.unravel_index(np.isfinite(matrix).argmin(), matrix.shape)
        raise ValueError(_not_finite(float(matrix[i, j]), i, j))
    return matrix


def _not_finite(value: float, i: Any, j: Any) -> str:
    return f"costs must be finite, but that of ({i}, {j}) is {value}: to forbid a match, give a large number"
