"""The sum over all paths, against a plain one."""

import numpy as np
import pytest
from scipy.special import logsumexp

from timepoint.alignment.pair_hmm import Transitions, forward_backward, log_sums_by_end
from timepoint.alignment.refine import narrow_peaks
from timepoint.dtw import corridors
from timepoint.dtw.corridors import sakoe_chiba_band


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
    moves, logs = Transitions(0.5, 0.1, 0.6, free), np.where(inside, values, -np.inf)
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
    found = forward_backward(table, corridor, moves, np.ones(len(table)))
    np.testing.assert_allclose(forward_backward(table, corridor + 7, moves).centre, found.centre + 7)
    np.testing.assert_allclose(log_sums_by_end(table, corridor, moves), ends, atol=1e-4)
    # No jumps at all take a loop of their own.
    without, hardly = (
        log_sums_by_end(table, corridor, Transitions(0.5, jump, jump, free)) for jump in (0.0, 1e-60)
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
        found = forward_backward(table, corridor, Transitions(move, move, move, free))
        assert all(np.isfinite(part).all() for part in found)


@pytest.mark.filterwarnings("ignore:some peaks have")
@pytest.mark.parametrize("seed", range(10))
def test_narrow_peaks_are_scipys(seed):
    from scipy.signal import find_peaks

    rng = np.random.default_rng(seed)
    series = rng.standard_normal(rng.integers(1, 3000)).cumsum().round(seed % 3)  # rounding makes plateaus
    at, found = find_peaks(series, prominence=1.5, width=(0, 32), wlen=129)
    tips, widths, _ = narrow_peaks(series, 1.0, 1.5, 32).T
    np.testing.assert_allclose(tips, at, atol=0.5 + 1e-9)
    np.testing.assert_allclose(widths, found["widths"])
