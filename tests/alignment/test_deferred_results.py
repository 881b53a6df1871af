"""What an alignment computes only when it is read."""

import copy
import dataclasses
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import walks

import timepoint
from timepoint.alignment.pipeline import estimate_warp
from timepoint.alignment.signal import Signal
from timepoint.evaluation.recordings import warped_recording
from timepoint.matching.matcher import core_of

NAMES = "warp", "distance", "matches", "uncertainty", "score", "confidence", "runner_up"


def assert_same(first, second):
    for name in NAMES:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)


@pytest.mark.parametrize("options", [{}, {"ends": "free"}, {"ties": [(90, 100)]}, {"refine": False}], ids=str)
@pytest.mark.parametrize("as_features", [False, True])
def test_results_do_not_depend_on_what_the_caller_does_meanwhile(model, options, as_features):
    x, y, _ = warped_recording("smooth noise", 300)
    given, stamps = [model.extract(x), model.extract(y)] if as_features else [x, y], np.arange(300.0)
    expected = copy.deepcopy(model.align(*given, times=(stamps, None), **options))
    found = model.align(*given, times=(stamps, None), **options)
    warp = found.warp.copy()
    arrays = [array for one in given for array in (one.series, one.descriptors)] if as_features else given
    for array in *arrays, stamps, found.warp:
        array[:] = 0
    assert_same(replace(found, warp=warp), expected)


@pytest.mark.parametrize("count", [4, pytest.param(120, marks=pytest.mark.slow)])
def test_nor_do_a_batchs(model, rng, count):
    X = walks(rng, 1, 80) + 0.2 * rng.standard_normal((count, 80))
    expected, found = copy.deepcopy(model.align_many(X)[2]), model.align_many(X)[2]
    X[:] = 0
    assert_same(found, expected)


def test_the_warp_alone_describes_each_series_once_and_the_confidence_only_when_read(model):
    (x, y, _), settings, calls = warped_recording("smooth noise", 300), core_of(model).alignment_settings, []
    counting = replace(settings, describe=lambda series: calls.append(1) or settings.describe(series))
    estimate = estimate_warp(Signal(x[None]), Signal(y[None]), counting)
    assert len(calls) == 2
    first, after_reading = estimate.confidence(), len(calls)
    assert after_reading > 2 and estimate.confidence() is first and len(calls) == after_reading


def test_an_unread_alignment_pickles_copies_and_converts_whole(model):
    x, y, _ = warped_recording("smooth noise", 200)
    for clone in copy.copy, copy.deepcopy, replace, lambda one: pickle.loads(pickle.dumps(one)):
        assert_same(clone(model.align(x, y)), model.align(x, y))
        assert_same(clone(model.align(x, y).inverse()), model.align(x, y).inverse())
    assert type(dataclasses.asdict(model.align(x, y))["confidence"]) is float
    assert b"matching" not in pickle.dumps(model.align(x, y))
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.align(x, y).confidence = 1


@pytest.mark.parametrize(
    "options",
    [
        {"ratio": 0.3},
        {"threshold": 0.2},
        {"nms": "even"},
        {"length": 64},
        {"cost": "euclidean"},
        {"gamma": 1},
    ],
    ids=str,
)
def test_options_of_the_sparse_path_leave_the_refined_warp_alone(model, options):
    x, y, _ = warped_recording("smooth noise", 300)
    plain, other = model.align(x, y), timepoint.load(**options).align(x, y)
    assert other.distance != plain.distance and other.confidence == plain.confidence
    np.testing.assert_array_equal(other.warp, plain.warp)


@pytest.mark.parametrize("is_read_first", [False, True])
def test_an_inverse_does_not_depend_on_what_is_done_to_its_source(model, is_read_first):
    x, y, _ = warped_recording("smooth noise", 300)
    source = copy.copy(model.align(x, y)) if is_read_first else model.align(x, y)
    inverse = source.inverse()
    for array in source.warp, source.matches, source.uncertainty:
        array[:] = 0
    assert_same(inverse, model.align(x, y).inverse())
