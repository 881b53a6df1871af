"""Features that stay packed between searches give the same answers, and never stale ones."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from support import walks

import timepoint
from timepoint.matching import kept_features
from timepoint.matching.learned_core import LearnedCore


@pytest.fixture(autouse=True)
def _few_are_kept(monkeypatch):
    monkeypatch.setattr(kept_features, "_FEWEST", 20)


def assert_nearest(matcher, Q, X):
    matrix = matcher.pairwise(Q, X)
    distances, indices = matcher.nearest(Q, X, 3)
    np.testing.assert_array_equal(indices, matrix.argsort(axis=1, kind="stable")[:, :3])
    np.testing.assert_array_equal(distances, np.sort(matrix, axis=1)[:, :3])


def test_a_second_search_packs_nothing(model, rng, monkeypatch):
    features, Q = model.extract_many(walks(rng, 60, 200)), walks(rng, 2, 150)
    first = model.nearest(Q, features, 3)
    monkeypatch.setattr(LearnedCore, "_packed", None)
    np.testing.assert_array_equal(model.nearest(Q, tuple(features), 3), first)
    with pytest.raises(ValueError, match="for 60 references"):
        model.nearest(Q, features, 61)
    with pytest.raises(ValueError, match="channels"):
        model.nearest([Q], features)


def test_changes_to_the_list_and_to_the_matcher_are_seen(model, rng):
    features, Q = model.extract_many(walks(rng, 60, 200)), walks(rng, 2, 200)
    assert_nearest(model, Q, features)
    for change in (lambda: features.__setitem__(9, model.extract(Q[0])), features.pop, features.reverse):
        change()
        assert_nearest(model, Q, features)
    for options in {"window": 0.1}, {"cost": "euclidean"}, {"gamma": 1.0}:
        assert_nearest(timepoint.load(**options), Q, features)
    with pytest.raises(ValueError, match="other weights"):
        timepoint.load(ratio=0.3).nearest(Q, features)
    with pytest.raises(ValueError, match="read-only"):
        features[5].descriptors[0] = 0


def test_channels_are_still_matched_by_name(model, rng):
    frames = [pd.DataFrame(walks(rng, 2, 50).T, columns=["ax", "ay"]) for _ in range(20)]
    features = model.extract_many(frames)
    for columns in ["ax", "ay"], ["ay", "ax"], ["ax", "ay"]:
        assert np.ravel(model.nearest([frames[7][columns]], features)).tolist() == [0, 7]


def test_nothing_outlives_the_features(model, rng):
    features = model.extract_many(walks(rng, 30, 100))
    model.nearest(walks(rng, 1, 100), features)
    last = weakref.ref(features[-1])
    del features
    gc.collect()
    assert last() is None
