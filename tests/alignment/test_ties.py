from functools import partial

import numpy as np
import pytest

import timepoint
from timepoint.evaluation.recordings import warped_recording
from timepoint.series import sample_at


@pytest.fixture(params=["refined", "sparse", "dtw"])
def align(request, model):
    if request.param == "dtw":
        return timepoint.DTW().align
    return partial(model.align, refine=request.param == "refined")


@pytest.mark.parametrize("ends", ["fixed", "free"])
@pytest.mark.parametrize("seed", range(8))
def test_any_ties_hold(align, seed, ends):
    """Unrelated series, so that nothing but the ties puts the warp there."""
    rng = np.random.default_rng(seed)
    n, m = rng.choice([2, 5, 20, 90, 150], 2)
    x, y, count = rng.standard_normal(n).cumsum(), rng.standard_normal(m).cumsum(), rng.integers(1, 5)
    count = min(count, (n + 2) // 3, (m + 2) // 3)
    ties = np.column_stack([np.sort(rng.choice(np.arange(0, size, 3), count, False)) for size in (n, m)])
    ties = np.minimum(ties + rng.random(ties.shape) * (seed % 2), [n - 1, m - 1])
    times = [np.cumsum(rng.uniform(0.5, 1.5, size)) for size in (n, m)] if seed % 3 == 0 else None
    found = align(x, y, ends=ends, times=times, ties=rng.permutation(ties))
    np.testing.assert_allclose(found.map(ties[:, 0]), ties[:, 1], atol=1e-6)
    np.testing.assert_allclose(found.inverse().map(ties[:, 1]), ties[:, 0], atol=1e-6)
    known = found.warp[~np.isnan(found.warp)]
    assert (np.diff(known) >= 0).all() and known.min() >= 0 and known.max() <= m - 1
    assert ends == "free" or len(known) == n
    assert (np.diff(found.matches, axis=0) >= 0).all()
    if found.uncertainty is not None:
        assert not sample_at(found.uncertainty, ties[:, 0]).any()
        assert np.array_equal(np.isnan(found.uncertainty), np.isnan(found.warp))


@pytest.mark.parametrize("ends", ["fixed", "free"])
def test_a_tie_picks_the_beat_of_a_signal_that_repeats(model, ends):
    time = np.arange(1200)
    x = np.sin(time * np.pi / 25) + np.sin(time * np.pi / 12.5 + 1) / 2
    found = model.align(x, x, ends=ends, ties=[(500, 600)])
    assert np.abs(found.warp - time - 100)[470:530].max() < 2
    assert found.uncertainty[500] == 0 < found.uncertainty[300]


def test_a_shared_start_with_a_free_end(align):
    x, y, truth = warped_recording("smooth noise", 1500)
    found = align(x[:700], y, ends="free", ties=[(0, 0)])
    assert found.warp[0] == 0 and np.nanmean(np.abs(found.warp - truth[:700])) < 6


def test_ties_set_the_pace(model):
    y = warped_recording("smooth noise", 1500)[0]
    truth = np.interp(np.arange(1500), [0, 250, 1499], [0, 1000, 1499])
    assert np.abs(model.align(sample_at(y, truth), y, ties=[(250, 1000)]).warp - truth).mean() < 0.5


def test_plain_dtw_through_a_tie_is_that_of_the_two_parts(rng):
    from dtaidistance import dtw

    x, y = rng.standard_normal(40), rng.standard_normal(50)
    found = timepoint.DTW().align(x, y, ties=[(10, 30)])
    parts = dtw.distance(x[:11], y[:31]) ** 2 + dtw.distance(x[10:], y[30:]) ** 2
    assert found.distance == pytest.approx(parts - (x[10] - y[30]) ** 2, rel=1e-5)
    assert [10, 30] in found.matches.tolist()


def test_a_window_lies_around_the_lines_between_ties(rng):
    x, y = rng.standard_normal((2, 300)).cumsum(axis=1)
    lines = np.interp(np.arange(300), [0, 150, 299], [0, 180, 299])
    for matcher in timepoint.DTW(window=0.02), timepoint.load(window=0.02):
        assert np.abs(matcher.align(x, y, ties=[(150, 180)]).warp - lines).max() < 8


@pytest.mark.parametrize(
    ("ties", "message"),
    [
        ([(1, 5), (8, 9), (4, 2)], r"row 2 .*\(4, 2\), crosses row 0"),
        ([(1, 5), (1, 6)], "row 1 .* crosses row 0"),
        ([(1, 5), (3, 20)], r"row 1 .* outside y \(0 to 19\)"),
        ([(-1, 5)], "row 0 .* outside x"),
        ([(1, 5), (np.nan, 6)], "row 1 .* missing"),
        ([(1, 5), (None, 6)], "row 1 .* missing"),
        ([(1, 5), ("top", 6)], "row 1 .* text"),
        ([(1, 5), (2, 6, 7)], "row 1 .* pair"),
        ([1, 5], "list of pairs"),
    ],
)
def test_bad_ties_name_their_row(ties, message):
    with pytest.raises(ValueError, match=message):
        timepoint.DTW().align(np.arange(10), np.arange(20), ties=ties)
