"""The sum over all paths and its table of likelihoods, against plain ones."""

import numpy as np
import pytest
from scipy.special import logsumexp

from timepoint.alignment.coarse_to_fine import coarse_to_fine
from timepoint.alignment.costs import likelihood_table
from timepoint.alignment.forward_backward import Moves, forward_backward, log_sums_by_end
from timepoint.alignment.peaks import narrow_peaks
from timepoint.alignment.signal import Signal
from timepoint.dtw import corridors
from timepoint.dtw.corridors import sakoe_chiba_band
from timepoint.matching.matcher import core_of


def summed_into(logs, moves):
    """The log of the summed paths from the start into each cell: matched, and in a jump across rows."""
    matched, down, across = np.full((3, logs.shape[0] + 1, logs.shape[1] + 1), -np.inf)
    sideways, opening, extension = np.log(moves[:3])
    for i, j in zip(*np.nonzero(np.isfinite(logs)), strict=True):
        entry = 0 if i == j == 0 or (moves.free and 0 in (i, j)) else -np.inf
        above, beside = matched[i, j + 1], matched[i + 1, j]
        ways = [entry, matched[i, j], above + sideways, beside + sideways, down[i, j + 1], across[i + 1, j]]
        matched[i + 1, j + 1] = logs[i, j] + logsumexp(ways)
        down[i + 1, j + 1] = extension + np.logaddexp(above + opening, down[i, j + 1])
        across[i + 1, j + 1] = extension + np.logaddexp(beside + opening, across[i + 1, j])
    return matched[1:, 1:], down[1:, 1:]


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(("n", "m"), [(2, 2), (3, 50), (47, 5), (35, 50)])
@pytest.mark.parametrize("shape", ["whole", "narrow", "diagonal"])
def test_the_posterior_is_the_plain_sum_over_paths(rng, n, m, free, shape):
    guide, columns = np.sort(rng.integers(0, m, n)), np.tile(np.arange(m), (n, 1))
    corridor = {
        "whole": np.tile([0, m], (n, 1)),
        "narrow": corridors.around(guide, guide, 2, m),
        "diagonal": sakoe_chiba_band(n, m, 0.0),
    }[shape]
    inside, values = (columns >= corridor[:, :1]) & (columns < corridor[:, 1:]), rng.uniform(-3, 1, (n, m))
    moves, logs = Moves(0.5, 0.1, 0.6, free), np.where(inside, values, -np.inf)
    forward, backward = (
        summed_into(logs, moves),
        [one[::-1, ::-1] for one in summed_into(logs[::-1, ::-1], moves)],
    )
    ends = np.r_[forward[0][-1], forward[0][-2::-1, -1]]
    ends = np.where(free | (np.arange(n + m - 1) == m - 1), ends, -np.inf)
    matches = np.exp(forward[0] + backward[0] - values - logsumexp(ends))
    jumps = np.exp(forward[1] + backward[1] - logsumexp(ends)) / (moves.opening * moves.extension)
    weights = matches + jumps
    mean = np.average(columns, 1, weights)
    shares = np.linspace(0.2, 0.8, 5001)
    trimmed = [np.searchsorted(row.cumsum() / row.sum(), shares).mean() for row in weights]

    table = np.exp(values[inside]).astype(np.float32)
    found = forward_backward(table, corridor, moves)
    np.testing.assert_allclose(log_sums_by_end(table, corridor, moves), ends, atol=1e-4)
    # No jumps at all take a loop of their own.
    without, hardly = (
        log_sums_by_end(table, corridor, Moves(0.5, jump, jump, free)) for jump in (0.0, 1e-60)
    )
    np.testing.assert_allclose(without, hardly, atol=1e-9)
    np.testing.assert_allclose(found.matches, matches[inside], atol=1e-5)
    np.testing.assert_allclose(found.mean, mean, atol=1e-3)
    np.testing.assert_allclose(found.centre, trimmed, atol=0.02)
    np.testing.assert_allclose(
        found.deviation**2, np.average((columns - mean[:, None]) ** 2, 1, weights), atol=1e-3
    )
    np.testing.assert_allclose(found.visits, weights.sum(axis=1), atol=1e-4)
    np.testing.assert_allclose(found.skipped, jumps.sum(axis=1) / weights.sum(axis=1), atol=1e-4)


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("logs", [(-40, -40), (30, 30), (-40, 30)])
def test_no_table_overflows_or_underflows(rng, logs, free):
    table, corridor = np.exp(rng.choice(logs, 300 * 2000)).astype(np.float32), np.tile([0, 2000], (300, 1))
    for move in (1.0, np.exp(-60)):
        found = forward_backward(table, corridor, Moves(move, move, move, free))
        assert all(np.isfinite(part).all() for part in found)


def test_the_table_holds_the_costs_that_training_differentiates(model, rng):
    x, y = (Signal(rng.standard_normal((3, n)).cumsum(axis=1)).normalized() for n in (70, 90))
    *_, level = coarse_to_fine(x, y, core_of(model).alignment_settings, keep_tables=True)
    a, b, guide, corridor, _, _, prices = level.table
    vectors = [[one.vectors(cue, slice(None)) for one in (a, b)] for cue in range(2)]
    expected = []
    for i, (start, stop) in enumerate(corridor):
        shapes = [1 - 3 * (second[start:stop] * first[i]).sum(axis=2).T for first, second in vectors]
        values = (b.values[..., start:stop] - a.values[..., i, None]) ** 2 / 2
        away = ((np.arange(start, stop) - guide.columns[i]) / (guide.deviation[i] + 1)) ** 2
        costs = prices.costs(np.concatenate([shapes, values]))
        expected += [*(costs + prices.weights[-1] * np.log1p(away / prices.floors[-1]))]
    found = 1.5 - np.log(likelihood_table(a, b, corridor, guide, prices, 1.5, None))
    np.testing.assert_allclose(found, np.minimum(expected, 41.5), atol=2e-3)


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
