"""The sum over all paths, against a plain one."""

import numpy as np
import pytest
from scipy.special import logsumexp

from timepoint.alignment.forward_backward import (
    Penalties,
    costs_by_start,
    diagonal_layout,
    empty_table,
    forward_backward,
    set_rows,
)
from timepoint.alignment.peaks import narrow_peaks
from timepoint.dtw import corridors
from timepoint.dtw.corridors import sakoe_chiba_band


def summed_into(costs, prices):
    """−log of the summed weight of the paths from the start into each cell."""
    table = np.full((costs.shape[0] + 1, costs.shape[1] + 1), np.inf)
    for i, j in np.ndindex(costs.shape):
        ways = [table[i, j], table[i, j + 1] + prices.step, table[i + 1, j] + prices.step]
        entry = 0 if i == j == 0 else (i + j) * prices.unmatched if 0 in (i, j) else np.inf
        table[i + 1, j + 1] = costs[i, j] + min(-logsumexp(np.negative(ways)), entry)
    return table[1:, 1:]


@pytest.mark.parametrize("unmatched", [np.inf, 0.6])
@pytest.mark.parametrize(("n", "m"), [(2, 2), (3, 50), (47, 5), (45, 70)])
@pytest.mark.parametrize("shape", ["whole", "narrow", "diagonal"])
def test_the_posterior_is_the_plain_sum_over_paths(rng, n, m, unmatched, shape):
    guide = np.sort(rng.integers(0, m, n))
    corridor = {
        "whole": np.tile([0, m], (n, 1)),
        "narrow": corridors.around(guide, guide, 2, m),
        "diagonal": sakoe_chiba_band(n, m, 0.0),
    }[shape]
    inside = (np.arange(m) >= corridor[:, :1]) & (np.arange(m) < corridor[:, 1:])
    values, prices, layout = rng.uniform(0, 3, (n, m)), Penalties(0.7, unmatched), diagonal_layout(corridor)
    table, costs = empty_table(layout), np.where(inside, values, np.inf)
    set_rows(table, layout, 0, n, values[inside].astype(np.float32))
    backward = summed_into(costs[::-1, ::-1], prices)[::-1, ::-1]
    left_out = np.abs(np.arange(1 - n, m))
    starts = np.r_[backward[:0:-1, 0], backward[0]] + np.where(left_out, left_out * min(unmatched, 1e300), 0)
    starts[starts > 1e200] = np.inf
    through = summed_into(costs, prices) + backward - values
    weights = np.exp(through.min(axis=1, keepdims=True) - through)
    mean = np.average(np.tile(np.arange(m), (n, 1)), 1, weights)

    found = forward_backward(table, layout, prices)
    np.testing.assert_allclose(costs_by_start(table, layout, prices), starts, atol=0.02)
    np.testing.assert_allclose(found.mean, mean, atol=0.05)
    deviation = np.sqrt(np.average((np.arange(m) - mean[:, None]) ** 2, 1, weights))
    np.testing.assert_allclose(found.deviation, deviation, atol=0.05)
    np.testing.assert_allclose(found.cost, np.average(values, 1, weights), atol=0.01)
    visited = np.exp(logsumexp(-through, axis=1) - logsumexp(-starts)).clip(max=1)
    np.testing.assert_allclose(found.visited, visited, atol=0.02)


@pytest.mark.filterwarnings("ignore:some peaks have")
@pytest.mark.parametrize("seed", range(10))
def test_narrow_peaks_are_scipys(seed):
    from scipy.signal import find_peaks

    rng = np.random.default_rng(seed)
    series = rng.standard_normal(rng.integers(1, 3000)).cumsum().round(seed % 3)  # rounding makes plateaus
    at, found = find_peaks(series, prominence=1.5, width=(0, 32), wlen=129)
    places, widths = narrow_peaks(series, 1.5)
    assert places.tolist() == at.tolist()
    np.testing.assert_allclose(widths, found["widths"])
