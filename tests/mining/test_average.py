"""Averages, and the paths behind DBA."""

import numpy as np
import pytest
from aeon.clustering.averaging import elastic_barycenter_average
from support import assert_is_path, walks

import timepoint
from timepoint.dtw import many_paths
from timepoint.dtw.pair import exact_path
from timepoint.dtw.problem import Recurrence, Sequences
from timepoint.evaluation.averages import noisy_copies
from timepoint.io.archive import Archive


@pytest.fixture(params=["timepoint", "dtw"])
def matcher(request, model):
    return model if request.param == "timepoint" else timepoint.DTW()


def peak(length, place, height=1.0):
    return height * np.exp(-(((np.linspace(0, 1, length) - place) / 0.02) ** 2))


@pytest.mark.parametrize(
    ("dim", "window", "penalty"), [(1, None, 0), (1, 0.1, 0), (2, None, 0.4), (2, 0, 0.4)]
)
def test_paths_in_lanes_are_the_single_paths(rng, dim, window, penalty):
    recurrence = Recurrence(window=window, penalty=penalty)
    members = Sequences.pack([walks(rng, dim, length).T for length in (1, *rng.integers(2, 60, 20))])
    finder = many_paths.PathFinder(members, recurrence, None)
    for n in (1, 8, 37):
        query = np.ascontiguousarray(walks(rng, dim, n).T)
        found = list(finder.paths(query))
        assert sorted(index for index, *_ in found) == list(range(21))
        for index, path, distance in found:
            assert_is_path(path, n, len(members[index]))
            expected, cost = exact_path(query, members[index], recurrence)
            assert path.tolist() == expected.tolist() and distance == pytest.approx(cost)


@pytest.mark.parametrize("name", ["GunPoint", "BasicMotions"])
def test_dba_is_aeons(name):
    X = np.array(Archive().load(name).train.series[:12])
    expected = elastic_barycenter_average(X, method="petitjean", tol=1e-9)
    np.testing.assert_allclose(timepoint.DTW().average(X), expected, atol=1e-6)


def test_dba_is_the_same_past_the_size_for_lanes(rng, monkeypatch):
    X = walks(rng, 9, 50)
    expected = timepoint.DTW().average(X)
    monkeypatch.setattr(many_paths, "_MOST_CELLS", 0)
    np.testing.assert_allclose(timepoint.DTW().average(X), expected)


def test_a_peak_stays_sharp_at_its_mean_place_and_height(model):
    X = [100 + peak(*member) for member in ((200, 0.3, 8), (260, 0.33, 9), (300, 0.36, 10), (240, 0.61, 13))]
    average = model.average(X)
    assert average.shape == (250,) and average.argmax() / 249 == pytest.approx(0.4, abs=0.012)
    assert average.max() == pytest.approx(110, abs=0.7) and np.median(average) == pytest.approx(100, abs=0.1)


def test_gaps_and_flat_members_do_not_erase_a_peak(model):
    X = np.tile(peak(200, 0.3) + peak(200, 0.7), (10, 1))
    np.testing.assert_allclose(model.average(X * (np.arange(10) < 4)[:, None]).max(), 0.4, atol=0.03)
    X[:6, 40:80] = np.nan
    with pytest.warns(UserWarning, match="gaps"):
        assert model.average(X)[40:80].max() == pytest.approx(1, abs=0.05)


def test_the_order_of_the_set_does_not_matter(model, rng):
    X = [walks(rng, 2, length) for length in (50, 70, 70, 64, 90)]
    np.testing.assert_array_equal(model.average(X), model.average([X[n] for n in (3, 2, 4, 0, 1)]))


def test_a_real_series_is_recovered_from_its_copies(model, rng):
    original = Archive().load("OSULeaf").test.series[0]
    copies = noisy_copies(rng, original, 20)
    ours, dba = (np.square(m.average(copies) - original).mean() for m in (model, timepoint.DTW()))
    assert ours < 0.01 and ours < dba / 10


@pytest.mark.parametrize("length", [1, 2, 5, 300])
@pytest.mark.parametrize("count", [1, 3])
def test_copies_of_a_series_average_to_it(matcher, rng, count, length):
    series = 1e5 + 40 * walks(rng, 1, length)[0]
    np.testing.assert_allclose(matcher.average([series] * count), series, atol=1e-4)
    np.testing.assert_allclose(matcher.average([np.full(length, 7.0)] * count), 7.0)


def test_layouts_and_lengths(matcher, rng):
    X = walks(rng, 6, 40)
    cases = [(X, (40,)), (X[:, None], (1, 40)), (X[..., None], (40, 1)), (X.reshape(3, 2, 40), (2, 40))]
    for given, shape in [*cases, ([X[0, :1], X[1, :30], X[2].tolist()], (24,))]:
        assert matcher.average(given).shape == shape
    assert matcher.average(X, length=77).shape == (77,)


def test_refusals(matcher, rng):
    for arguments, message in [
        (([],), "X is empty"),
        (([walks(rng, 2, 30), walks(rng, 3, 30)],), "channels"),
        ((walks(rng, 2, 30), 0), "length"),
        ((np.arange(9.0),), "one series"),
    ]:
        with pytest.raises(ValueError, match=message):
            matcher.average(*arguments)
