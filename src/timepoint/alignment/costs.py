"""The cost of matching each step of one signal with each step of another, at one resolution.

A cell's cost is read as −log likelihood. Its main part is the logarithm of the distance between two
descriptors. That is steep where the signals match closely, and flat where they only resemble each
other, so one setting serves both. The values without their slow part add the precise place of an edge.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from timepoint.alignment.forward_backward import Layout, empty_table, set_rows
from timepoint.alignment.signal import Signal
from timepoint.compute import simd
from timepoint.compute.jit import kernel
from timepoint.compute.simd import ROWS
from timepoint.compute.threads import run_tasks
from timepoint.dtw.cost_tiles import store_unit_costs
from timepoint.dtw.problem import COSINE
from timepoint.network.settings import CostWeights
from timepoint.series import sample_at

# From a normalised series (channels, length): a function from positions (K,) to unit descriptors (K, dim).
DescriptorsAt = Callable[[np.ndarray], np.ndarray]
DescriptorSource = Callable[[np.ndarray], DescriptorsAt]

STRETCH = 8  # samples that are described for each step
_DETAIL_FLOOR, _DETAIL_SIGMA = 10.0, 8
_OUTAGE_SURCHARGE = 1.2  # or else paths would hide poorly matching stretches in an outage
_OUTAGE_REACH = 3  # steps beside an outage whose descriptors mostly describe its filling
_LANES = simd.lanes_of(np.float32)
_CELLS_AT_ONCE = 1 << 18
_SAMPLING = 37
_PATCH_SPACING = 4


class DescribedSignal(NamedTuple):
    """A signal on a grid of steps."""

    descriptors_at: DescriptorsAt
    positions: np.ndarray  # (steps,) in the series that was described
    details: np.ndarray  # (channels, steps)
    presence: np.ndarray | None  # (steps,) 0 in an outage, 1 far from any

    def part(self, steps: slice) -> "DescribedSignal":
        presence = None if self.presence is None else self.presence[steps]
        details = np.ascontiguousarray(self.details[:, steps])
        return DescribedSignal(self.descriptors_at, self.positions[steps], details, presence)


class Pyramid:
    """One signal at any resolution. It remembers the last description, which the two finest share."""

    def __init__(
        self, signal: Signal, describe: DescriptorSource, longest: int, window: int | None = None
    ) -> None:
        """No more than `longest` samples are described. Level and scale are local to `window` steps."""
        self._signal, self._describe, self._longest, self._window = signal, describe, longest, window
        self._described: dict[int, DescriptorsAt] = {}

    def at(self, steps: int) -> DescribedSignal:
        length = min(STRETCH * steps, self._longest)
        if length not in self._described:
            self._described.clear()
            stretched = self._signal.resampled(length)
            window = self._window and self._window * length // steps
            self._described[length] = self._describe(stretched.normalized(window).values)
        signal = self._signal.resampled(steps)
        details = Signal(signal.values - gaussian_filter1d(signal.values, _DETAIL_SIGMA), signal.present)
        presence = None
        if signal.present is not None:
            presence = uniform_filter1d(signal.present.astype(np.float32), 2 * _OUTAGE_REACH + 1)
            presence = (2 * presence - 1).clip(0, 1)
        return DescribedSignal(
            self._described[length],
            np.linspace(0, length - 1, steps),
            details.normalized(self._window).values.astype(np.float32),
            presence,
        )


class Costs(NamedTuple):
    table: np.ndarray
    sample: np.ndarray  # of the cells outside outages


def cost_table(
    x: DescribedSignal,
    y: DescribedSignal,
    layout: Layout,
    cost_weights: CostWeights,
    neutral: float | None,
    threads: int | None,
) -> Costs:
    """Every cell's cost. In an outage it is about `neutral`, or else one that is low for this table."""
    table = empty_table(layout)
    before = np.concatenate([[0], np.cumsum(np.diff(layout.corridor))])
    cuts = np.unique([*np.searchsorted(before, np.arange(0, before[-1], _CELLS_AT_ONCE)), len(before) - 1])
    has_outage = x.presence is not None or y.presence is not None
    if has_outage and neutral is None:
        plain = cost_table(
            x._replace(presence=None), y._replace(presence=None), layout, cost_weights, None, threads
        )
        neutral = float(np.quantile(plain.sample, 0.05))

    def fill(rows: tuple[int, int]) -> np.ndarray:
        corridor = layout.corridor[slice(*rows)]
        costs = _row_costs(x, y, rows[0], corridor, cost_weights)
        sample = costs[::_SAMPLING].copy()
        if has_outage and neutral is not None:
            presence = _cell_presence(x, y, rows[0], corridor)
            sample = sample[presence[::_SAMPLING] > 0.5]
            costs += (1 - presence) * (np.float32(_OUTAGE_SURCHARGE * neutral) - costs)
        set_rows(table, layout, *rows, costs)
        return sample

    sample = np.concatenate(list(run_tasks(fill, list(pairwise(cuts.tolist())), threads, "comparing")))
    return Costs(table, sample if len(sample) else np.zeros(1))


def _row_costs(
    x: DescribedSignal, y: DescribedSignal, top: int, corridor: np.ndarray, cost_weights: CostWeights
) -> np.ndarray:
    shapes, details = np.empty((2, np.diff(corridor).sum()), np.float32)
    rows, columns = x.positions[top : top + len(corridor)], y.positions[corridor[0, 0] : corridor[-1, 1]]
    descriptor_costs(x.descriptors_at(rows), y.descriptors_at(columns), corridor, shapes)
    _value_costs(x.details, y.details, top, corridor, details)
    for costs, weight, floor in (
        (shapes, cost_weights.shape, cost_weights.floor),
        (details, cost_weights.detail, _DETAIL_FLOOR),
    ):
        costs *= np.float32(1 / floor)
        costs += np.float32(1)
        np.log(costs, out=costs)
        costs *= np.float32(weight)
    shapes += details
    return shapes


def _cell_presence(x: DescribedSignal, y: DescribedSignal, top: int, corridor: np.ndarray) -> np.ndarray:
    widths = np.diff(corridor)[:, 0]
    presence = np.ones(widths.sum(), np.float32)
    if x.presence is not None:
        presence *= np.repeat(x.presence[top : top + len(corridor)], widths)
    if y.presence is not None:
        presence *= y.presence[np.arange(len(presence)) + np.repeat(corridor[:, 1] - widths.cumsum(), widths)]
    return presence


def describe_by_samples(series: np.ndarray) -> DescriptorsAt:
    """A `DescriptorSource` that needs no network: the samples around each position, less their mean."""
    blurred, offsets = gaussian_filter1d(series, _PATCH_SPACING / 2), _PATCH_SPACING * np.arange(-12, 13)

    def descriptors_at(positions: np.ndarray) -> np.ndarray:
        around = sample_at(blurred, (positions[:, None] + offsets).clip(0, series.shape[1] - 1))
        patches = np.hstack(list(around - around.mean(axis=2, keepdims=True)))
        # The constant makes flat stretches resemble each other, and not whatever their noise does.
        patches = np.column_stack([patches, np.full(len(patches), 0.2)])
        return (patches / np.linalg.norm(patches, axis=1, keepdims=True)).astype(np.float32)

    return descriptors_at


@kernel
def descriptor_costs(x: np.ndarray, y: np.ndarray, corridor: np.ndarray, costs: np.ndarray) -> None:
    """1 − cos in the corridor, row after row, between unit vectors x (n, dim) and y (columns, dim).

    `y` holds the columns from the corridor's first to its last.
    """
    n, dim = x.shape
    left, right = corridor[0, 0], corridor[-1, 1]
    panels = simd.as_panels(y[: right - left])
    width = len(panels) // dim
    block, tiles = np.empty((ROWS, dim), np.float32), np.empty((ROWS, width), np.float32)
    cell = 0
    for top in range(0, n, ROWS):
        count = min(ROWS, n - top)
        for row in range(ROWS):
            for k in range(dim):
                block[row, k] = x[min(top + row, n - 1), k]
        first, last = corridor[top, 0] - left, corridor[top + count - 1, 1] - 1 - left
        for at in range(first // _LANES * _LANES, last + 1, _LANES):
            panel, into = simd.advance(simd.pointer(panels), at * dim), simd.advance(simd.pointer(tiles), at)
            store_unit_costs(simd.pointer(block), panel, dim, COSINE, into, width)
        for row in range(count):
            found = tiles[row, corridor[top + row, 0] - left : corridor[top + row, 1] - left]
            target = costs[cell : cell + len(found)]
            for j in range(len(found)):
                target[j] = found[j]
            cell += len(found)


@kernel
def _value_costs(x: np.ndarray, y: np.ndarray, top: int, corridor: np.ndarray, costs: np.ndarray) -> None:
    """Half the mean squared difference over channels, in the corridor of the rows from `top`."""
    costs[:] = 0
    share = np.float32(0.5 / len(x))
    for channel in range(len(x)):
        cell = 0
        for row in range(len(corridor)):
            value, others = x[channel, top + row], y[channel, corridor[row, 0] : corridor[row, 1]]
            target = costs[cell : cell + len(others)]
            for j in range(len(others)):
                target[j] += share * (others[j] - value) * (others[j] - value)
            cell += len(others)
