"""Channels are matched by name, also where some series come as stored features."""

import numpy as np
import pandas as pd
import pytest

import timepoint


@pytest.fixture
def frames(rng):
    """Four series, and the same with their columns swapped."""
    frames = [pd.DataFrame(one, columns=["a", "b"]) for one in rng.standard_normal((4, 40, 2)).cumsum(1)]
    return frames, [frame[["b", "a"]] for frame in frames]


def test_an_index_puts_features_in_its_own_order(model, frames, tmp_path):
    index = timepoint.Index(tmp_path / "index")
    index.add(frames[0])
    index.add(model.extract_many(frames[1]))
    distances, positions = index.nearest(model.extract_many(frames[1]), 2)
    assert not distances.any() and positions.tolist() == [[0, 4], [1, 5], [2, 6], [3, 7]]


@pytest.mark.parametrize("stored", [0, 1, 4])
@pytest.mark.parametrize("swapped", [0, 1])
def test_an_estimator_puts_features_in_its_own_order(model, frames, stored, swapped):
    train = [model.extract(one) for one in frames[swapped][:stored]] + frames[0][stored:]
    classifier = timepoint.TimePointClassifier().fit(train, [0, 1, 2, 3])
    for test in *frames, *map(model.extract_many, frames):
        assert classifier.predict(test).tolist() == [0, 1, 2, 3]


def test_features_that_are_encoded_again_do_not_set_the_order(model, frames):
    former = timepoint.load("default-v1").extract(frames[1][1])
    with pytest.warns(UserWarning, match="encoded again") as caught:
        assert model.distance(model.extract(frames[0][0]), former) == model.distance(*frames[0][:2])
        again = model.extract_many([frames[0][0], former])[1]
    np.testing.assert_array_equal(again.descriptors, model.extract(frames[0][1]).descriptors)
    assert again.channels == ("a", "b") and {warning.filename for warning in caught} == {__file__}
