"""Stage 2, cost: from two levels of features and a band, the likelihood of matching each pair of steps."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from timepoint.alignment.agreement import Agreement, measure_agreement
from timepoint.alignment.band import CostTable, PriorPath
from timepoint.alignment.cost_model import CostModel, Evidence, fit_cost_model
from timepoint.alignment.features import VECTOR_FEATURES, Level, Pyramid, describe_by_samples
from timepoint.alignment.pair_hmm import LARGEST_LOG_LIKELIHOOD, Penalties
from timepoint.alignment.settings import AlignmentSettings
from timepoint.compute import simd
from timepoint.compute.filters import interpolate
from timepoint.compute.jit import kernel
from timepoint.compute.simd import ROWS, load, multiply_add
from timepoint.compute.threads import run_tasks
from timepoint.dtw.cost_tiles import fill_cosine_costs

_LANES = simd.lanes_of(np.float32)
_LANE_NUMBERS = np.arange(_LANES, dtype=np.float32)
_CELLS_AT_ONCE = 1 << 18
_VECTORS = len(VECTOR_FEATURES)
_UNUSED = np.empty(0, np.float32)


class FeatureCost(NamedTuple):
    """A `Cost` between two levels of features."""

    x: Level
    y: Level
    settings: AlignmentSettings

    @property
    def table(self) -> CostTable:
        x, y, limits = self.x, self.y, self.settings.band
        is_coarse = x.coarseness > 1 and x.steps <= limits.max_repeating_rows
        may_slip = is_coarse and min(x.repetition, y.repetition) >= limits.min_repetition
        return CostTable(x.steps, y.steps, x.spacing, y.spacing, may_slip)

    def fitted_to(self, prior: PriorPath) -> "WeightedFeatures":
        """Each feature and channel counts by how well it agrees along the prior path."""
        x, y, settings = self
        is_control = settings.describe is describe_by_samples
        agreement = measure_agreement(x, y, prior, settings.cost.sampled_rows, is_control)
        model, evidence = fit_cost_model(agreement, settings)
        return WeightedFeatures(x, y, prior, model, agreement.calibration, settings, evidence, agreement)


def feature_costs(x: Pyramid, y: Pyramid, settings: AlignmentSettings) -> list[FeatureCost]:
    return [FeatureCost(first, second, settings) for first, second in zip(x, y, strict=True)]


class WeightedFeatures(NamedTuple):
    """A `FittedCost` between two levels of features."""

    x: Level
    y: Level
    prior: PriorPath
    model: CostModel
    calibration: np.ndarray  # as in `Agreement`
    settings: AlignmentSettings
    evidence: Evidence | None = None
    agreement: Agreement | None = None

    @property
    def penalties(self) -> Penalties:
        return self.model.penalties

    def presence_along(self, columns: np.ndarray) -> np.ndarray:
        return _presence_along(self.x.presence, self.y.presence, columns)

    def likelihoods(self, band: np.ndarray, top: int, offset: float, threads: int | None) -> np.ndarray:
        """In an outage, a cell costs just over the usual."""
        if len(band) * (band[-1, 1] - band[0, 0]) <= _CELLS_AT_ONCE:
            return self._likelihoods(band, top, offset)
        before = np.concatenate([[0], np.cumsum(band[:, 1] - band[:, 0])])
        if before[-1] <= _CELLS_AT_ONCE:
            return self._likelihoods(band, top, offset)
        cuts = np.unique([*np.searchsorted(before, np.arange(0, before[-1], _CELLS_AT_ONCE)), len(band)])
        likelihoods = np.empty(before[-1], np.float32)

        def fill(span: tuple[int, int]) -> None:
            start, stop = span
            likelihoods[before[start] : before[stop]] = self._likelihoods(
                band[start:stop], top + start, offset
            )

        list(run_tasks(fill, list(pairwise(cuts.tolist())), threads, "comparing"))
        return likelihoods

    def _likelihoods(self, band: np.ndarray, top: int, offset: float) -> np.ndarray:
        x, y, prior, (terms, shares, penalties), calibration = self[:5]
        rows, columns = slice(top, top + len(band)), slice(band[0, 0], band[-1, 1])
        distances = [_UNUSED] * _VECTORS
        for feature in range(len(x.sources)):
            distances[feature] = cosine_distances(
                x.vectors(feature, rows), y.vectors(feature, columns), band, shares[feature]
            )
        return combine_terms(
            distances[0],
            distances[1],
            x.values,
            y.values,
            x.presence,
            y.presence,
            prior.columns,
            prior.deviation,
            band,
            top,
            terms,
            shares,
            calibration,
            self.settings.cost.outage_surcharge * penalties.usual,
            offset,
        )


@kernel
def _presence_along(x_presence: np.ndarray, y_presence: np.ndarray, columns: np.ndarray) -> np.ndarray:
    presence = np.empty(len(columns))
    for i in range(len(columns)):
        presence[i] = x_presence[i] * interpolate(y_presence, columns[i])
    return presence


@kernel
def cosine_distances(x: np.ndarray, y: np.ndarray, band: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """1 − cos in the band, row after row, between unit vectors x (rows, dim) and y (columns, dim).

    `y` holds the columns from the band's first to its last. The vectors' channels count by their `shares`.
    A vector's worth of zeros follows the last cell.
    """
    n, dim = x.shape
    left, cells = band[0, 0], 0
    for i in range(n):
        cells += band[i, 1] - band[i, 0]
    distances, weights = np.empty(cells + _LANES, np.float32), np.empty(dim, np.float32)
    for k in range(dim):
        weights[k] = shares[k * len(shares) // dim] * len(shares)
    panels = simd.as_panels(y)
    width = len(panels) // dim + _LANES
    block, tiles = np.empty((ROWS, dim), np.float32), np.zeros((ROWS, width), np.float32)
    cell, tile = 0, simd.tile(simd.pointer(x))
    for top in range(0, n, ROWS):
        count = min(ROWS, n - top)
        for row in range(ROWS):
            source = x[min(top + row, n - 1)]
            for k in range(dim):
                block[row, k] = source[k] * weights[k]
        first, last = band[top, 0] - left, band[top + count - 1, 1] - 1 - left
        for at in range(first // _LANES * _LANES, last + 1, _LANES):
            panel, into = simd.advance(simd.pointer(panels), at * dim), simd.advance(simd.pointer(tiles), at)
            fill_cosine_costs(tile, simd.pointer(block), panel, dim)
            for row in range(ROWS):
                simd.store(into, row * width, tile[row])
        for row in range(count):
            start, stop = band[top + row, 0] - left, band[top + row, 1] - left
            for j in range(start, stop, _LANES):
                simd.store(
                    simd.pointer(distances), cell + j - start, load(simd.pointer(tiles), row * width + j)
                )
            cell += stop - start
    simd.store(simd.pointer(distances), cells, simd.filled(simd.pointer(distances), 0.0))
    return distances


@kernel
def combine_terms(
    descriptor_distances: np.ndarray,
    patch_distances: np.ndarray,
    x_values: np.ndarray,
    y_values: np.ndarray,
    x_presence: np.ndarray,
    y_presence: np.ndarray,
    centres: np.ndarray,
    deviation: np.ndarray,
    band: np.ndarray,
    top: int,
    terms: np.ndarray,
    shares: np.ndarray,
    calibration: np.ndarray,
    outage_cost: float,
    offset: float,
) -> np.ndarray:
    """exp(offset − cost) in the band, whose first row is `top`, a vector of cells at a time."""
    features, channels, _ = x_values.shape
    left, width = band[0, 0], band[len(band) - 1, 1] - band[0, 0]
    # y's values are scaled so that their squared gaps just add. Its presence is the last row.
    scales, own = np.empty((features, channels)), np.empty(features * channels, np.float32)
    others, stride = np.zeros((features * channels + 1, width + _LANES), np.float32), width + _LANES
    for feature in range(features):
        for channel in range(channels):
            scale = np.sqrt(shares[_VECTORS + feature, channel] / terms[1, _VECTORS + feature] / 2)
            gain, shift = calibration[0, feature, channel] * scale, calibration[1, feature, channel] * scale
            source, scales[feature, channel] = y_values[feature, channel, left:], scale
            for j in range(width):
                others[feature * channels + channel, j] = source[j] * gain + shift
    for j in range(width):
        others[features * channels, j] = y_presence[left + j]
    weights, gains = np.empty(terms.shape[1], np.float32), np.empty(terms.shape[1], np.float32)
    for term in range(terms.shape[1]):
        weights[term], gains[term] = terms[0, term], 1 / terms[1, term]

    likelihoods, prior = np.empty(len(descriptor_distances), np.float32), _VECTORS + features
    y, lane_numbers, cell = simd.pointer(others), load(simd.pointer(_LANE_NUMBERS), 0), 0
    for row in range(len(band)):
        i, start, stop = top + row, band[row, 0] - left, band[row, 1] - left
        for feature in range(features):
            for channel in range(channels):
                own[feature * channels + channel] = x_values[feature, channel, i] * scales[feature, channel]
        centre, pull = centres[i] - left, np.sqrt(gains[prior]) / (deviation[i] + 1)
        for j in range(start, stop, _LANES):
            distance = load(simd.pointer(descriptor_distances), cell + j - start)
            cost = simd.logarithm(multiply_add(distance, gains[0], 1.0)) * weights[0]
            if len(patch_distances):
                distance = load(simd.pointer(patch_distances), cell + j - start)
                cost = multiply_add(simd.logarithm(multiply_add(distance, gains[1], 1.0)), weights[1], cost)
            for feature in range(features):
                if weights[_VECTORS + feature] > 0:
                    total = simd.filled(y, 1.0)
                    for k in range(feature * channels, (feature + 1) * channels):
                        gap = load(y, k * stride + j) - simd.pointer(own)[k]
                        total = multiply_add(gap, gap, total)
                    cost = multiply_add(simd.logarithm(total), weights[_VECTORS + feature], cost)
            presence = load(y, features * channels * stride + j) * x_presence[i]
            cost = multiply_add(cost - outage_cost, presence, outage_cost - offset)
            if weights[prior] > 0:
                away = (lane_numbers + (j - centre)) * pull
                cost = multiply_add(simd.logarithm(multiply_add(away, away, 1.0)), weights[prior], cost)
            likelihood = simd.exp_of_negative(simd.minimum(0.0 - cost, LARGEST_LOG_LIKELIHOOD))
            simd.store(simd.pointer(likelihoods), cell + j - start, likelihood)
        cell += stop - start
    return likelihoods[:cell]
