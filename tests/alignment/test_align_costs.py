"""`align_costs`: a user's own cost, as a matrix or as a function."""

import numpy as np
import pytest
from support import assert_is_path, assert_is_warp

import timepoint
from timepoint.evaluation.recordings import SIGNALS, smooth_noise, warped_recording
from timepoint.series import resample, sample_at, z_normalize


def squares(x, y):
    return np.square(x[:, None] - y)


def align_squares(x, y, **options):
    return timepoint.align_costs(lambda i, j: np.square(x[i] - y[j]), shape=(len(x), len(y)), **options)


@pytest.mark.parametrize("kind", SIGNALS)
def test_it_beats_plain_dtw_on_the_same_costs_and_its_interval_holds(kind):
    x, y, truth = warped_recording(kind, 800)
    found = timepoint.align_costs(squares(x, y))
    errors = np.abs(found.warp - truth)
    assert errors.mean() < 0.7 * np.abs(timepoint.DTW().align(x, y).warp - truth).mean()
    assert (errors <= found.uncertainty).mean() > 0.85
    assert found.confidence is None and found.score is None


@pytest.mark.parametrize(("gain", "offset"), [(1e-200, 0), (1e200, 0), (3, -50), (1, 1e6)])
def test_scale_and_offset_change_nothing(gain, offset):
    costs = squares(*warped_recording("smooth noise", 300)[:2])
    plain, moved = (timepoint.align_costs(one) for one in (costs, gain * costs + offset))
    np.testing.assert_allclose(moved.warp, plain.warp, atol=1e-3)
    np.testing.assert_allclose(moved.uncertainty, plain.uncertainty, atol=1e-2)


@pytest.mark.parametrize("length", [200, 1500])
def test_a_function_gives_what_its_matrix_does(length):
    x, y, _ = warped_recording("smooth noise", length)
    np.testing.assert_array_equal(align_squares(x, y).warp, timepoint.align_costs(squares(x, y)).warp)


def test_a_function_is_asked_for_a_number_of_cells_that_is_linear_in_the_length():
    counts = []
    for length in (8000, 32_000):
        (x, y, truth), asked = warped_recording("smooth noise", length), []

        def cost(i, j, x=x, y=y, asked=asked):
            asked.append(len(i))
            return np.abs(x[i] - y[j])

        assert np.abs(timepoint.align_costs(cost, shape=(length, length)).warp - truth).mean() < 2
        counts.append(sum(asked))
    assert counts[1] < 4.5 * counts[0] and counts[1] < 1000 * 32_000


def test_a_match_that_lies_only_in_the_detail_is_found_in_a_long_sequence(rng):
    y = rng.integers(4, size=12_000)
    truth = np.sort(rng.choice(len(y), 11_000, replace=False))
    x = np.where(rng.random(len(truth)) < 0.1, rng.integers(4, size=len(truth)), y[truth])
    found = timepoint.align_costs(lambda i, j: x[i] != y[j], shape=(len(x), len(y)))
    assert np.abs(found.warp - truth).mean() < 1


def test_angles_that_wrap_align_as_if_unwrapped():
    x, y, truth = warped_recording("smooth noise", 600)
    a, b = (x * 100) % 360, (y * 100) % 360
    found = timepoint.align_costs(1 - np.cos(np.radians(a[:, None] - b)))
    assert np.abs(found.warp - truth).mean() < 1.2


def test_a_large_number_forbids_cells_and_spoils_nothing():
    x, y, truth = warped_recording("smooth noise", 500)
    costs = np.where(np.abs(np.arange(500)[:, None] - np.arange(500)) > 40, 1e12, squares(x, y))
    assert np.abs(timepoint.align_costs(costs).warp - truth).mean() < 1.2


@pytest.mark.parametrize("length", [900, 9000])
@pytest.mark.parametrize("stretch", [1, 0.6])
def test_free_ends_find_the_overlap(length, stretch):
    x, y, truth = warped_recording("smooth noise", length)
    start, stop = length // 3, 4 * length // 5
    x, truth = (resample(one[start:], int(stretch * (length - start))) for one in (x, truth))
    found = align_squares(x, y[:stop], ends="free")
    assert np.abs(found.warp - truth)[truth < stop - 20].mean() < 2
    assert np.isnan(found.warp[truth > stop + 20]).all() and found.runner_up is None
    np.testing.assert_array_equal(np.isnan(found.uncertainty), np.isnan(found.warp))


def test_a_second_place_is_the_runner_up(rng):
    pattern, y = z_normalize(smooth_noise(rng, 200)), z_normalize(smooth_noise(rng, 1200))
    y[150:350] = y[800:1000] = pattern
    found = align_squares(pattern, y + rng.normal(0, 0.05, 1200), ends="free")
    np.testing.assert_allclose(sorted([found.warp[0], found.runner_up[1, 0]]), [150, 800], atol=8)


@pytest.mark.parametrize("ends", ["fixed", "free"])
@pytest.mark.parametrize("seed", range(12))
def test_any_small_costs_give_a_valid_alignment_through_any_tie(seed, ends):
    rng = np.random.default_rng(seed)
    n, m = rng.choice([1, 2, 3, 9, 70, 300], 2)
    costs = rng.integers(1 + seed % 3, size=(n, m))
    found = timepoint.align_costs(costs, ends=ends)
    known = found.warp[~np.isnan(found.warp)]
    assert (np.diff(known) >= 0).all() and 0 <= known[0] <= known[-1] <= m - 1
    assert found.distance == costs[tuple(found.matches.T)].sum()
    if ends == "fixed":
        assert_is_warp(found.warp, n, m)
        assert_is_path(found.matches, n, m)
    tie = rng.integers(n), rng.integers(m)
    tied = timepoint.align_costs(costs, ends=ends, ties=[tie])
    assert tied.map(tie[0]) == pytest.approx(tie[1]) and sample_at(tied.uncertainty, np.array(tie[0])) == 0


@pytest.mark.parametrize(
    ("costs", "options", "message"),
    [
        (np.ones(5), {}, r"shape \(5,\), but must be \(n, m\)"),
        (np.ones((2, 3, 4)), {}, r"must be \(n, m\)"),
        (np.ones((0, 3)), {}, r"must be \(n, m\)"),
        (np.ones((2, 3)), {"shape": (3, 2)}, "but shape is"),
        ([[0, 1], [np.nan, 0]], {}, r"finite.*\(1, 0\) is nan"),
        ([[0, np.inf], [1, 0]], {}, r"finite.*\(0, 1\) is inf"),
        ([["a", "b"]], {}, "text"),
        (np.ones((2, 2)), {"ends": "open"}, "ends must be one of"),
        (np.ones((2, 2)), {"ties": [(5, 0)]}, "outside x"),
        (np.subtract, {}, r"needs shape=\(n, m\)"),
        (np.subtract, {"shape": (0, 4)}, "each length in shape"),
        (lambda i, j: 1.0, {"shape": (5, 5)}, "one cost for each pair"),
        (lambda i, j: np.subtract.outer(i, j), {"shape": (5, 5)}, "one cost for each pair"),
        (lambda i, j: np.where((i == 3) & (j == 4), np.nan, 0), {"shape": (5, 5)}, r"\(3, 4\) is nan"),
    ],
)
def test_bad_costs_are_named(costs, options, message):
    with pytest.raises(ValueError, match=message):
        timepoint.align_costs(costs, **options)


@pytest.mark.parametrize(("length", "radius", "cost"), [(400, 100, 1e9), (400, 40, 1e3), (2000, 300, 1e300)])
@pytest.mark.filterwarnings("error")
def test_forbidding_most_of_the_table_spoils_nothing(length, radius, cost):
    time, (i, j) = np.linspace(0, 1, length), np.indices((length, length))
    costs = np.where(
        np.abs(i - j) > radius, cost, np.abs(np.sin(20 * time[:, None] ** 1.2) - np.sin(20 * time))
    )
    assert np.abs(timepoint.align_costs(costs).warp - (length - 1) * time**1.2).mean() < length / 800


@pytest.mark.parametrize("rate", [0.55, 0.85, 1.3, 1.8])
@pytest.mark.parametrize("ties", [None, [(0, 200)]], ids=["no tie", "one tie"])
def test_an_excerpt_is_placed_at_any_rate(rng, rate, ties):
    y, truth = smooth_noise(rng, 1000), 200 + rate * np.arange(400)
    found = timepoint.align_costs(np.abs(sample_at(y, truth)[:, None] - y), ends="free", ties=ties)
    assert np.abs(found.warp - truth).mean() < 1 and found.runner_up is None
