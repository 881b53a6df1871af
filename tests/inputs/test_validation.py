"""Inputs that have broken other DTW libraries, for both matchers."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from support import assert_is_warp, run_python, walks

import timepoint

nan, inf = np.nan, np.inf


@pytest.fixture(params=["DTW", "load"])
def make(request):
    return getattr(timepoint, request.param)


def test_unequal_lengths(make, rng):
    matrix = make().pairwise([walks(rng, 1, n)[0].tolist() for n in (20, 26, 22)])
    assert matrix.shape == (3, 3) and matrix.dtype == np.float64
    assert not matrix.diagonal().any() and (matrix[np.triu_indices(3, 1)] > 0).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "padded",
    [
        [1, 2, 3, nan, nan],
        [1, 2, 3, None],
        pd.Series([1, 2, 3, pd.NA], dtype="Int64"),
        np.ma.array([1, 2, 3, 99], mask=[0, 0, 0, 1]),
        [np.ma.array([1, 2, 3, inf], mask=[0, 0, 0, 1])],
        torch.tensor([1, 2, 3, nan], dtype=torch.bfloat16, requires_grad=True),
    ],
)
def test_padding_is_dropped(make, padded):
    assert make().distance(padded, [3, 1, 4, 1]) == make().distance([1, 2, 3], [3, 1, 4, 1])


def test_gaps_are_filled_with_one_warning(make):
    with pytest.warns(UserWarning, match="gaps") as caught:
        found = make().pairwise([[1, nan, 3, 4], [nan, 2, 3]], [[1, 2, nan, 4], [2, 2, 3]])
    assert len(caught) == 1
    np.testing.assert_array_equal(found, make().pairwise([[1, 2, 3, 4], [2, 2, 3]]))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([], "empty"),
        ([nan, nan], "missing"),
        ([1, inf, 2], "infinite"),
        (["1", "2"], "text"),
        ("abc", "text"),
        (pd.Series([1, "a"]), "text"),
        ([1j, 2], "complex"),
        (np.zeros((2, 2, 2)), "shape"),
        ([[1, 2], [1]], "unequal"),
    ],
)
def test_bad_series_are_named(make, bad, cause):
    with pytest.raises(ValueError, match=cause):
        make().distance([1, 2], bad)
    with pytest.raises(ValueError, match=f"series 1 of X.*{cause}"):
        make().nearest([[1, 2]], [[1, 2], bad])


@pytest.mark.parametrize("bad", [[], np.zeros((0, 5)), [1.0, 2.0], np.arange(4), "file.csv", 3])
def test_bad_collections(make, bad):
    with pytest.raises(ValueError, match=r"X (is|must)"):
        make().pairwise(bad)


def test_small_integers_do_not_overflow(make):
    x, y = np.array([[30000, -30000], [-30000, 30000]], np.int16)
    assert make().distance(x, y) == make().distance(x.astype(float), y.astype(float)) > 0
    assert timepoint.DTW().distance(x, y) == timepoint.DTW().pairwise([x], [y]) == 7.2e9


def test_memory_layouts_and_containers(make, rng):
    matcher, x = make(), walks(rng, 4, 30)
    original, expected = x.copy(), matcher.pairwise(x.copy())
    x.flags.writeable = False
    strided = np.repeat(x, 2, axis=1)[:, ::2]
    for form in (
        x,
        strided,
        np.asfortranarray(x),
        x.astype(">f8"),
        pd.DataFrame(x),
        torch.tensor(x),
        iter(x),
        x[:, None],
    ):
        np.testing.assert_array_equal(matcher.pairwise(form), expected)
    np.testing.assert_array_equal(x, original)


@pytest.mark.parametrize(("scale", "offset"), [(1e20, 0), (1e-20, 0), (1, 1e9)])
def test_extreme_values(make, rng, scale, offset):
    q, x = walks(rng, 8, 80), walks(rng, 40, 80)
    distances, indices = make().nearest(q, x)
    found, found_indices = make().nearest(q * scale + offset, x * scale + offset)
    np.testing.assert_array_equal(found_indices, indices)
    np.testing.assert_allclose(found, distances * (scale**2 if make is timepoint.DTW else 1), rtol=1e-4)


def test_values_too_large_to_square():
    with pytest.raises(ValueError, match="rescale"):
        timepoint.DTW().distance([1e200, 0], [0, 1])
    assert timepoint.load().distance([1e308, -1e308, 0], [1, -1, 0]) == 0


def test_a_result_does_not_depend_on_the_batch(make, rng):
    x = [walks(rng, 1, n)[0] * scale for n, scale in ((50, 1), (50, 1e20), (700, 1), (3, 1e-20), (64, 1))]
    together = make().pairwise(x, x)
    for i, j in ((0, 4), (3, 2)):
        assert make().pairwise([x[i]], [x[j]])[0, 0] == together[i, j]


def test_constant_series(make, rng):
    flat, matcher = np.full(40, 0.1), make()
    assert matcher.distance(flat, flat) == matcher.pairwise([flat], [flat])[0, 0] == 0
    assert 0 < matcher.distance(flat, walks(rng, 1, 30)[0]) < inf
    assert_is_warp(matcher.align(flat, flat[:25]).warp, 40, 25)


def test_one_sample(make):
    assert timepoint.DTW().distance([5], [1, 2, 3]) == 29
    for x, y in (([5], [1, 2, 3]), ([1, 2, 3], [5]), ([5], [6]), ([1, 2], [2, 1])):
        alignment = make().align(x, y)
        assert np.isfinite(alignment.distance)
        assert_is_warp(alignment.warp, len(x), len(y))


def test_a_narrow_window_admits_a_path(make, rng):
    x, y = walks(rng, 1, 15)[0], walks(rng, 1, 12)[0]
    alignment = make(window=0.01).align(x, y)
    assert alignment.distance == make(window=0.01).distance(x, y) < inf
    assert (np.diff(alignment.matches, axis=0) >= 0).all()
    assert_is_warp(alignment.warp, 15, 12)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_the_lower_of_identical_references_wins(make, rng, threads):
    x = walks(rng, 150, 200)
    x[[140, 75]] = x[20]
    for query in (x[20], x[20] + 0.05 * rng.standard_normal(200)):
        assert make(threads=threads).nearest([query], x, k=3)[1].tolist() == [[20, 75, 140]]


def test_channels_must_agree(make):
    with pytest.raises(ValueError, match="3 channels, but x has 2"):
        make().distance(np.ones((2, 9)), np.ones((3, 9)))
    with pytest.raises(ValueError, match="channels"):
        make().pairwise(np.ones((4, 2, 9)), np.ones((4, 3, 9)))


@pytest.mark.parametrize(
    "options",
    [
        {"window": -1},
        {"window": 5},
        {"gamma": -1},
        {"gamma": 0},
        {"penalty": nan},
        {"threads": 0},
        {"divergence": True},
    ],
    ids=str,
)
def test_bad_options(make, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make(**options)


@pytest.mark.parametrize(
    "options",
    [{"ratio": 0}, {"ratio": 2}, {"nms": "x"}, {"length": 0}, {"cost": "x"}, {"threshold": 2}],
    ids=str,
)
def test_bad_model_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        timepoint.load(**options)


@pytest.mark.parametrize("k", [0, 3, 1.5])
def test_bad_k(make, k):
    with pytest.raises(ValueError, match="k, for 2 references"):
        make().nearest([[1, 2]], [[1, 2], [3, 4]], k=k)


def test_soft_dtw_of_a_series_with_itself(make, rng):
    x = walks(rng, 1, 50)[0]
    assert make(gamma=1.0).distance(x, x) < 0
    divergence = make(gamma=1.0, divergence=True)
    assert divergence.distance(x, x) == divergence.pairwise([x], [x])[0, 0] == 0


def test_a_long_distance_needs_linear_memory(make, rng):
    (x, y), matcher = walks(rng, 2, 20_000), make()
    matcher.distance(x[:50], y[:50])
    tracemalloc.start()
    distance = matcher.distance(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < distance < inf and peak < 20_000 * 800


def test_matching_from_two_threads(make, rng):
    matcher, x = make(), walks(rng, 80, 120)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(matcher.pairwise, [x] * 4))
    for result in results:
        np.testing.assert_array_equal(result, matcher.pairwise(x))


def test_matching_before_and_inside_forked_loader_workers():
    code = """
import numpy as np, timepoint
from torch.utils.data import DataLoader
x = np.random.default_rng(0).standard_normal((60, 200))
for matcher in timepoint.DTW(), timepoint.load():
    total = matcher.pairwise(x).sum()
    work = lambda _: matcher.pairwise(x).sum()
    loader = DataLoader(range(2), num_workers=2, collate_fn=work, multiprocessing_context="fork", timeout=200)
    print(list(loader) == [total] * 2)
"""
    assert run_python(code) == "True\nTrue\n"
