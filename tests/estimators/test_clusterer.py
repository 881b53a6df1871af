"""`TimePointClusterer`, on groups that are known."""

import pickle

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, silhouette_samples
from support import walks

from timepoint import TimePointClusterer
from timepoint.evaluation.averages import noisy_copies
from timepoint.inputs.types import CleanSeries
from timepoint.matching import clusters
from timepoint.matching.core import MatcherCore
from timepoint.mining.partition import Partition
from timepoint.series import resample

TIME = np.linspace(0, 1, 80)
SHAPES = np.sin(9 * TIME), 3 * (np.abs(TIME - 0.5) < 0.15), 4 * (3 * TIME % 1)


def groups(rng, *sizes):
    labels = rng.permutation(np.repeat(range(len(sizes)), sizes))
    copies = [noisy_copies(rng, shape[None], size) for shape, size in zip(SHAPES, sizes, strict=False)]
    return np.array([copies[label].pop() for label in labels]), labels


@pytest.mark.parametrize("sizes", [(15, 15, 15), (90, 10), (3, 3, 3), (60, 6, 6), (40, 2, 3)])
def test_clear_groups_are_found_whatever_their_sizes(model, rng, sizes):
    (X, labels), (new, new_labels) = groups(rng, *sizes), groups(rng, *[5] * len(sizes))
    clusterer = pickle.loads(pickle.dumps(TimePointClusterer(len(sizes), random_state=0).fit(X)))
    assert adjusted_rand_score([*labels, *new_labels], [*clusterer.labels_, *clusterer.predict(new)]) == 1
    assert list(dict.fromkeys(clusterer.labels_)) == list(range(len(sizes)))
    np.testing.assert_array_equal(clusterer.cluster_centers_[1], model.average(X[clusterer.labels_ == 1]))


@pytest.mark.parametrize("sizes", [(15, 15, 15), (60, 6, 6), (30, 5)])
def test_the_number_of_clusters_is_chosen(model, rng, sizes):
    X, labels = groups(rng, *sizes)
    clusterer = TimePointClusterer("auto", random_state=0).fit(X)
    assert clusterer.n_clusters_ == len(sizes) and adjusted_rand_score(labels, clusterer.labels_) == 1
    expected = silhouette_samples(model.pairwise(X) * (1 - np.eye(len(X))), labels, metric="precomputed")
    np.testing.assert_allclose(clusterer.silhouettes_, expected, atol=1e-4)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("count", [3, "auto"])
def test_repeats_do_not_hide_the_groups(rng, noise, count):
    X, labels = groups(rng, 12, 12, 12)
    rows = np.r_[np.arange(36), np.repeat(np.arange(5), 20)]
    found = TimePointClusterer(count, random_state=0).fit_predict(
        X[rows] + rng.normal(0, noise, X[rows].shape)
    )
    assert adjusted_rand_score(labels[rows], found) == 1


def test_a_small_clear_group_beside_two_that_touch(rng):
    points = np.r_[rng.normal(0, 1, (60, 2)), rng.normal([5, 0], 1, (60, 2)), rng.normal(30, 1, (4, 2))]
    distances = np.square(points[:, None] - points).sum(axis=2)
    found = Partition(distances, 3, np.random.RandomState(0)).labels_of(distances)
    assert adjusted_rand_score(np.repeat(range(3), [60, 60, 4]), found) > 0.9 and len(set(found[-4:])) == 1


@pytest.mark.parametrize("rows", [[0], [0] * 9, [0, 1], [0, 1] * 12, [0, 1, 2] * 4])
def test_auto_on_few_distinct_series(rows):
    assert TimePointClusterer("auto").fit_predict(np.array(SHAPES)[rows]).tolist() == rows


@pytest.mark.parametrize("landmarks", [2000, 25])
def test_a_seed_fixes_the_result_and_predict_repeats_it(rng, monkeypatch, landmarks):
    monkeypatch.setattr(clusters, "_MOST_LANDMARKS", landmarks)
    X = walks(rng, 60, 40)
    first, second = (TimePointClusterer(5, random_state=3, n_jobs=jobs).fit(X) for jobs in (1, 2))
    np.testing.assert_array_equal(first.labels_, second.labels_)
    np.testing.assert_array_equal(first.cluster_centers_, second.cluster_centers_)
    np.testing.assert_array_equal(first.predict(X), first.labels_)
    np.testing.assert_array_equal(first.predict_proba(X[:1]), np.eye(5)[first.labels_[:1]])


def test_many_series_are_compared_with_landmarks_only(model, rng, monkeypatch):
    monkeypatch.setattr(clusters, "_MOST_LANDMARKS", 40)
    monkeypatch.setattr(clusters, "_SERIES_AT_ONCE", 64)
    shapes, pairwise = [], MatcherCore.pairwise
    monkeypatch.setattr(MatcherCore, "pairwise", lambda *a: shapes.append((d := pairwise(*a)).shape) or d)
    X, labels = groups(rng, 100, 100, 100)
    assert adjusted_rand_score(labels, clusters.Clusters(model, list(map(CleanSeries, X)), 3, 0).labels) == 1
    assert max(rows * columns for rows, columns in shapes) == 64 * 40


def test_unequal_lengths_give_each_average_its_own(rng):
    X, labels = groups(rng, 8, 8)
    clusterer = TimePointClusterer(2).fit([resample(x, 70 + 30 * n) for x, n in zip(X, labels, strict=True)])
    assert sorted(centre.shape for centre in clusterer.cluster_centers_) == [(1, 70), (1, 100)]


@pytest.mark.parametrize(
    ("rows", "count"), [([0] * 9, 2), ([0, 1] * 12, 2), ([0, 1, 2], 3), ([0, 1, 2], 1), ([0], 1)]
)
def test_copies_stay_together(rows, count):
    clusterer = TimePointClusterer(count, random_state=0).fit(np.array(SHAPES)[rows])
    assert clusterer.labels_.tolist() == [min(row, count - 1) for row in rows]
    assert clusterer.cluster_centers_.shape == (count, 1, 80)


def test_refusals(rng):
    for count, X, message in [
        (4, walks(rng, 3, 20), "clusters.*for 3 series"),
        (0, walks(rng, 3, 20), "clusters"),
        ("many", walks(rng, 3, 20), "auto"),
        (1, [], "empty"),
        (1, [walks(rng, 2, 30), walks(rng, 3, 30)], "channels"),
    ]:
        with pytest.raises(ValueError, match=message):
            TimePointClusterer(count).fit(X)
