"""Work that was stored when `default` meant the first weights."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import assert_refused, walks

import timepoint

OVERRIDES = [
    {},
    {"ratio": 0.33},
    {"threshold": 0.05, "nms": "sliding"},
    {"length": "native", "nms": "even"},
    {"length": 300},
    {"length": 77, "ratio": 0.5},
]


@pytest.mark.parametrize("overrides", OVERRIDES, ids=str)
def test_features_of_the_former_default_are_encoded_again_with_one_warning(model, rng, tmp_path, overrides):
    series = [walks(rng, 2, length) for length in (150, 40, 1500)]
    timepoint.save_features(tmp_path / "f", timepoint.load("default-v1", **overrides).extract_many(series))
    stored = timepoint.load_features(tmp_path / "f")
    with pytest.warns(UserWarning, match="default-v1") as caught:
        found = timepoint.load().pairwise(stored, stored[::-1])
    assert len(caught) == 1
    np.testing.assert_array_equal(found, model.pairwise(series, series[::-1]))


@pytest.mark.parametrize(
    "use",
    [
        lambda matcher, x, y: matcher.distance(x, y),
        lambda matcher, x, y: matcher.nearest([x], [y, x], 2)[0],
        lambda matcher, x, y: matcher.align(x, y).warp,
        lambda matcher, x, y: matcher.extract(x).descriptors,
        lambda matcher, x, y: matcher.extract_many([x, y])[1].descriptors,
    ],
)
@pytest.mark.parametrize("alias", ["default", "synthetic"])
@pytest.mark.parametrize("version", [1, 2])
def test_every_method_takes_them(rng, alias, version, use):
    series, matcher = walks(rng, 2, 120), timepoint.load(alias, ratio=0.2)
    stored = timepoint.load(f"{alias}-v{version}").extract_many(series)
    with pytest.warns(UserWarning, match=f"{alias}-v{version}") as caught:
        found = use(matcher, *stored)
    assert len(caught) == 1
    np.testing.assert_array_equal(found, use(matcher, *series))


@pytest.mark.parametrize("maker", ["paper", "synthetic-v1", "synthetic"])
@pytest.mark.parametrize("overrides", [{}, {"length": 200}], ids=str)
def test_features_of_unrelated_weights_are_refused(model, rng, maker, overrides):
    features = timepoint.load(maker, **overrides).extract(walks(rng, 1, 120)[0])
    with pytest.raises(ValueError, match="other weights or settings"):
        model.distance(features, features)


def test_the_versioned_name_takes_them_as_they_are(rng):
    matcher = timepoint.load("default-v1")
    features = matcher.extract_many(walks(rng, 2, 60))
    with warnings.catch_warnings(action="error"):
        assert matcher.extract(features[0]) is features[0]


def test_features_keep_their_channels_names(model, rng, tmp_path):
    frame = pd.DataFrame(walks(rng, 2, 60).T, columns=["ax", "ay"])
    timepoint.save_features(tmp_path / "f", model.extract(frame))
    (stored,) = timepoint.load_features(tmp_path / "f")
    assert stored.channels == ("ax", "ay")
    assert model.distance(stored, frame[["ay", "ax"]]) == model.distance(frame[["ay", "ax"]], stored) == 0


@pytest.mark.parametrize("method", ["timepoint", "timepoint:ratio=0.2", "ridge"])
@pytest.mark.parametrize("former", ["default-v1", "default-v2"])
def test_a_results_file_begun_with_a_former_default_says_how_to_go_on(cli, method, former):
    command = "evaluate", "--methods", method, "--output", "r.csv", "--datasets"
    assert cli(*command, "ArrowHead", "--weights", former)[0] == 0
    assert_refused(cli(*command, "ArrowHead,GunPoint"), f"--weights {former}")
    assert cli(*command, "ArrowHead,GunPoint", "--weights", former)[0] == 0
