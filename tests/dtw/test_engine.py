"""The kernels and the torch back end, against a plain reference and against other libraries."""

import os
import tracemalloc

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from support import assert_is_path, in_band, plain_dtw, run_python, walks

from timepoint import DTW
from timepoint.compute.simd import lanes_of
from timepoint.dtw import engine, torch_backend
from timepoint.dtw.pair import exact_path, pair_distance
from timepoint.dtw.problem import COSINE, EUCLIDEAN, SQUARED, Recurrence, Sequences

pytestmark = pytest.mark.usefixtures("always_pruned")
METRICS = {SQUARED: "sqeuclidean", COSINE: "cosine", EUCLIDEAN: "euclidean"}
KINDS = [(SQUARED, 1), (SQUARED, 3), (COSINE, 5), (EUCLIDEAN, 5)]
OPTIONS = [{}, {"window": 0}, {"window": 0.25, "penalty": 0.3}, {"gamma": 0.5}, {"gamma": 0.1, "window": 0.3}]


def sequences(rng, lengths, cost, dim):
    drawn = [rng.standard_normal((length, dim)).cumsum(axis=0) for length in lengths]
    if cost != SQUARED:
        drawn = [(s / np.linalg.norm(s, axis=1, keepdims=True)).astype(np.float32) for s in drawn]
    return Sequences.pack(drawn)


def plain_matrix(queries, references, cost, options):
    def distance(i, j):
        return plain_dtw(cdist(queries[i], references[j], METRICS[cost]), **options)

    return np.array([[distance(i, j) for j in range(len(references))] for i in range(len(queries))])


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(("cost", "dim"), KINDS)
def test_every_kernel_equals_the_plain_recurrence(rng, cost, dim, options):
    recurrence = Recurrence(cost, **options)
    width = lanes_of(np.float64 if cost == SQUARED or "gamma" in options else np.float32)
    close = {"rtol": 1e-9, "atol": 1e-9} if cost == SQUARED else {"rtol": 1e-4, "atol": 1e-5}
    queries = sequences(rng, [1, 7, 8, 17], cost, dim)
    for count in (1, width - 1, width, width + 1, 2 * width + 1):
        references = sequences(rng, [9] * count if count == width else rng.integers(1, 20, count), cost, dim)
        expected = plain_matrix(queries, references, cost, options)
        found = engine.pairwise(queries, references, recurrence)
        np.testing.assert_allclose(found, expected, **close)
        distances, indices = engine.nearest(queries, references, min(3, count), recurrence)
        np.testing.assert_array_equal(indices, np.argsort(found, axis=1, kind="stable")[:, :3])
        np.testing.assert_array_equal(distances, np.sort(found, axis=1)[:, :3])
    on_torch = torch_backend.pairwise(queries, references, recurrence, "cpu", budget=200_000)
    np.testing.assert_allclose(on_torch, expected, **close)
    pairs = [pair_distance(queries[3], references[j], recurrence) for j in range(count)]
    np.testing.assert_allclose(pairs, expected[3], **close)


@pytest.mark.parametrize("window", [None, 0.05, 0.4])
@pytest.mark.parametrize(("cost", "dim"), KINDS)
def test_pruning_never_changes_the_neighbours(rng, cost, dim, window):
    recurrence = Recurrence(cost, window)
    queries, references = (sequences(rng, rng.integers(50, 140, count), cost, dim) for count in (20, 130))
    matrix = engine.pairwise(queries, references, recurrence)
    for k, threads, count in ((1, 1, 20), (5, 2, 20), (130, 3, 2), (4, 3, 1)):
        distances, indices = engine.nearest(queries.span(0, count), references, k, recurrence, threads)
        np.testing.assert_array_equal(indices, np.argsort(matrix, axis=1, kind="stable")[:count, :k])
        np.testing.assert_array_equal(distances, np.sort(matrix, axis=1)[:count, :k])


@pytest.mark.parametrize("options", [{}, {"window": 0.2}, {"gamma": 1.0, "divergence": True}], ids=str)
@pytest.mark.parametrize(("cost", "dim"), KINDS)
def test_a_collection_against_itself(rng, cost, dim, options):
    collection, recurrence = sequences(rng, rng.integers(3, 30, 70), cost, dim), Recurrence(cost, **options)
    own = engine.pairwise(collection, None, recurrence)
    np.testing.assert_array_equal(own, own.T)
    assert not own.diagonal().any()
    np.testing.assert_allclose(own, engine.pairwise(collection, collection, recurrence), atol=1e-5)
    few = collection.span(0, 6)
    np.testing.assert_allclose(own[:6, :6], torch_backend.pairwise(few, None, recurrence, "cpu"), atol=1e-3)


def test_many_against_one_is_one_against_many_bit_for_bit(rng):
    many, dtw = walks(rng, 50, 40), DTW(window=0.2)
    np.testing.assert_array_equal(dtw.pairwise(many, many[:1, :31]), dtw.pairwise(many[:1, :31], many).T)
    np.testing.assert_array_equal(dtw.pairwise(many, many[:1]), dtw.pairwise(many, many)[:, :1])


@pytest.mark.parametrize("window", [None, 0.0, 0.1, 0.33])
@pytest.mark.parametrize("channels", [1, 3])
def test_dtw_equals_aeon(rng, window, channels):
    from aeon.distances import dtw_pairwise_distance

    x, y = (rng.standard_normal((count, channels, 61)).cumsum(axis=2) for count in (5, 20))
    np.testing.assert_allclose(
        DTW(window=window).pairwise(x, y), dtw_pairwise_distance(x, y, window=window), 1e-10
    )


def test_penalty_and_path_equal_dtaidistance(rng):
    from dtaidistance import dtw

    x, y = walks(rng, 1, 40)[0], walks(rng, 1, 33)[0]
    assert DTW(penalty=0.25).distance(x, y) == pytest.approx(dtw.distance(x, y, penalty=0.5) ** 2)
    assert DTW().align(x, y).matches.tolist() == [list(step) for step in dtw.warping_path(x, y)]


@pytest.mark.parametrize("gamma", [0.1, 1, 10])
def test_soft_dtw_equals_tslearn(rng, gamma):
    from tslearn.metrics import cdist_soft_dtw, cdist_soft_dtw_normalized

    x, y = walks(rng, 3, 30), walks(rng, 18, 41)
    np.testing.assert_allclose(DTW(gamma=gamma).pairwise(x, y), cdist_soft_dtw(x, y, gamma=gamma), 1e-8)
    divergence, expected = DTW(gamma=gamma, divergence=True), cdist_soft_dtw_normalized(x, y, gamma=gamma)
    np.testing.assert_allclose(divergence.pairwise(x, y), expected, 1e-8)
    assert divergence.distance(x[0], y[0]) == pytest.approx(expected[0, 0])


@pytest.mark.parametrize("window", [None, 0, 0.2])
def test_a_path_stays_in_the_band_and_costs_the_distance(rng, window):
    for n, m in rng.integers(1, 25, (30, 2)).tolist():
        x, y = rng.standard_normal((n, 2)), rng.standard_normal((m, 2))
        path, distance = exact_path(x, y, Recurrence(window=window, penalty=0.1))
        assert_is_path(path, n, m)
        assert all(in_band(i, j, n, m, window) for i, j in path.tolist())
        bends = (np.diff(path, axis=0).sum(axis=1) == 1).sum()
        assert np.square(x[path[:, 0]] - y[path[:, 1]]).sum() + 0.1 * bends == pytest.approx(distance)


@pytest.mark.parametrize("options", [{}, {"window": 0.3, "penalty": 0.2}, {"divergence": True}], ids=str)
def test_soft_dtw_gradients(options):
    torch.manual_seed(0)
    x, y = (torch.randn(2, length, 2, dtype=torch.float64, requires_grad=True) for length in (5, 7))
    recurrence, lengths = Recurrence(gamma=0.7, **options), torch.tensor([7, 4])
    assert torch.autograd.gradcheck(
        lambda a, b: torch_backend.batched_dtw(a, b, recurrence, None, lengths), (x, y)
    )


def test_a_torch_device_gives_the_kernels_results(rng):
    x, y = walks(rng, 4, 20), walks(rng, 6, 25)
    for found, expected in zip(DTW(device="cpu:0").nearest(x, y, 2), DTW().nearest(x, y, 2), strict=True):
        np.testing.assert_allclose(found, expected)
    with pytest.raises(ValueError, match="device 'cuda:99' is not available"):
        DTW(device="cuda:99")


def test_nearest_holds_no_full_matrix(rng):
    x = walks(rng, 5000, 8)
    DTW().nearest(x[:50], x[:50])
    tracemalloc.start()
    DTW().nearest(x, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 5000 * 8 / 20


def test_kernels_on_a_processor_without_wide_vectors_and_with_no_cache_folder():
    code = """
import sys, numpy as np, timepoint
from timepoint.compute.simd import ROWS
x, dtw = np.random.default_rng(0).standard_normal((20, 70)), timepoint.DTW(window=0.3)
distances, indices = dtw.nearest(x[:3], x[3:])
assert np.allclose(distances[:, 0], [min(dtw.distance(a, b) for b in x[3:]) for a in x[:3]])
print(ROWS, sorted({"torch", "lightning", "wandb", "aeon", "matplotlib"} & set(sys.modules)))
"""
    no_cache = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": ""}
    assert run_python(code, env={**os.environ, "NUMBA_CPU_NAME": "generic", **no_cache}) == "4 []\n"
