"""The aeon and scikit-learn adapters."""

import pickle

import numpy as np
import pytest
from aeon.testing.estimator_checking import check_estimator
from sklearn.model_selection import GridSearchCV
from support import walks

from timepoint import (
    TimePointAnomalyDetector,
    TimePointClassifier,
    TimePointClusterer,
    TimePointRidgeClassifier,
    TimePointTransformer,
)
from timepoint.io.archive import Archive
from timepoint.matching.extractor import Extractor
from timepoint.matching.voting import vote


@pytest.fixture(scope="module")
def gestures():
    return Archive().load("PickupGestureWiimoteZ")


@pytest.mark.parametrize(
    "estimator",
    [
        TimePointAnomalyDetector,
        TimePointClassifier,
        TimePointClusterer,
        TimePointRidgeClassifier,
        TimePointTransformer,
    ],
)
def test_aeons_checks(estimator):
    results = check_estimator(estimator, raise_exceptions=True)
    assert len(results) > 10 and set(results.values()) == {"PASSED"}


def test_the_classifier_is_the_matchers_nearest_neighbour(model, gestures, monkeypatch):
    train, test = gestures.train, gestures.test
    classifier = pickle.loads(pickle.dumps(TimePointClassifier().fit(train.series, train.labels)))
    expected, encoded, encode = (
        train.labels[model.nearest(test.series[:7], train.series)[1][:, 0]],
        [],
        Extractor.encode,
    )
    monkeypatch.setattr(
        Extractor, "encode", lambda self, batch: encoded.append(len(batch)) or encode(self, batch)
    )
    np.testing.assert_array_equal(classifier.predict(test.series[:7]), expected)
    assert encoded == [7]


def test_gaps_channels_plain_lists_and_features(model, rng):
    series = [walks(rng, 2, length) for length in (30, 40, 50, 60)]
    series[0][1, 5] = np.nan
    with pytest.warns(UserWarning, match="gaps"):
        classifier = TimePointClassifier().fit([s.tolist() for s in series], list("abab"))
    assert classifier.predict(model.extract_many(series[1:])).tolist() == list("bab")


def test_votes():
    shares = vote(np.array([[2, 0, 0], [2, 1, 0], [1, 1, 1]]), 3)
    np.testing.assert_allclose(shares, [[2 / 3, 0, 1 / 3], [1 / 3] * 3, [0, 1, 0]])
    assert shares.argmax(axis=1).tolist() == [0, 2, 1]


def test_auto_finds_a_window_where_only_timing_tells_the_classes_apart(rng):
    labels, time = np.arange(30) % 2, np.arange(400)
    bumps = np.exp(-(((time - 150 - 100 * labels[:, None]) / rng.uniform(3, 12, (30, 1))) ** 2))
    tuned = TimePointClassifier(window="auto", penalty="auto").fit(bumps[:10], labels[:10])
    assert (tuned.window_, tuned.penalty_) != (None, 0)
    assert tuned.score(bumps[10:], labels[10:]) > TimePointClassifier().fit(bumps[:10], labels[:10]).score(
        bumps[10:], labels[10:]
    )


def test_grid_search_in_two_processes():
    train = Archive().load("GunPoint").train
    search = GridSearchCV(TimePointClassifier(), {"n_neighbors": [1, 3]}, cv=2, n_jobs=2, error_score="raise")
    assert search.fit(np.array(train.series), train.labels).best_score_ > 0.8


def test_the_transformer_lays_descriptors_out_as_series(model, gestures):
    for series in (gestures.train.series[:3], np.array([s[:, :25] for s in gestures.train.series[:3]])):
        described = pickle.loads(pickle.dumps(TimePointTransformer())).fit_transform(series, [0, 1, 0])
        for found, features in zip(described, model.extract_many(series), strict=True):
            np.testing.assert_array_equal(found, features.descriptors.T)


def test_ridge_beats_the_nearest_neighbour_on_unequal_lengths_and_knows_its_doubts(gestures):
    train, test = gestures.train, gestures.test
    ridge = pickle.loads(pickle.dumps(TimePointRidgeClassifier().fit(train.series, train.labels)))
    shares, right = ridge.predict_proba(test.series), ridge.predict(test.series) == test.labels
    assert right.mean() > TimePointClassifier().fit(train.series, train.labels).score(
        test.series, test.labels
    )
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert abs(shares.max(axis=1).mean() - right.mean()) < 0.15
    assert shares.max(axis=1)[right].mean() > shares.max(axis=1)[~right].mean()


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_ridge_sees_a_channels_level_through_gaps(rng, unit):
    labels = np.arange(60) % 2
    series = rng.standard_normal((60, 2, 40))
    series[:, 1] += 5 * labels[:, None]
    series[0, 0, 7] = np.nan
    with pytest.warns(UserWarning, match="gaps"):
        ridge = TimePointRidgeClassifier().fit(series[:40] * unit, labels[:40].tolist())
    assert ridge.score(series[40:] * unit, labels[40:]) == 1


def test_ridge_gives_the_same_in_linear_memory(monkeypatch):
    data = Archive().load("ItalyPowerDemand")
    train, test = (data.test.series[:300], data.test.labels[:300]), data.train.series
    whole = TimePointRidgeClassifier().fit(*train).predict(test)
    monkeypatch.setattr("timepoint.estimators.ridge._MOST_LEFT_OUT", 100)
    monkeypatch.setattr("timepoint.estimators.ridge._VALUES_AT_ONCE", 100_000)
    assert (TimePointRidgeClassifier().fit(*train).predict(test) == whole).mean() > 0.96
    assert (whole == data.train.labels).mean() > 0.9
