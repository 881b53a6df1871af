"""`map`, `inverse` and `apply`."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import timepoint
from timepoint.evaluation.recordings import warped_recording

WORDS = ["rest", "walk", "run", "=stop"]


def along(warp, m):
    return timepoint.Alignment(0.0, np.zeros((1, 2), int), np.array(warp, float), m)


def test_map_keeps_the_shape_and_is_nan_without_a_counterpart():
    found = along([np.nan, 0, 2, 3, np.nan], 4)
    np.testing.assert_array_equal(found.map([[1, 1.5, 3], [0.5, -1, np.nan]]), [[0, 1, 3], [np.nan] * 3])
    assert found.map(2) == 2 and np.isnan(found.map(np.inf)) and found.map([]).shape == (0,)


@pytest.mark.parametrize("part", [slice(None), slice(300, 700)])
def test_the_inverse_undoes_the_warp(model, part):
    x, y, truth = warped_recording("smooth noise", 1000)
    found = model.align(x[part], y, ends="free" if part.start else "fixed")
    back, rows = found.inverse(), np.arange(5, len(found.warp) - 5)
    assert np.abs(back.map(found.map(rows)) - rows).max() < 0.2
    assert len(back.warp) == len(y) and back.confidence == found.confidence
    assert np.array_equal(back.matches, found.matches[:, ::-1])
    assert np.isnan(back.warp).sum() == pytest.approx(len(y) - 1 - np.ptp(truth[part]), abs=4)
    slopes = np.gradient(found.warp)[rows]
    widths = np.interp(found.map(rows), np.arange(len(y)), back.uncertainty)
    assert np.median(widths * slopes / found.uncertainty[rows]) == pytest.approx(1, abs=0.05)


def test_the_inverse_of_a_pause_is_its_middle_and_fixed_ends_stay():
    assert along([0, 0, 1, 1, 1, 3, 3], 4).inverse().warp.tolist() == [0, 3, 4.5, 6]


@pytest.mark.parametrize(
    "labels",
    [
        WORDS,
        np.array(WORDS, object),
        pd.Series(WORDS),
        pd.Series([5, 1, 9, 2], dtype="category"),
        pd.Categorical([5, 1, 9, 2]),
        pl.Series(WORDS, dtype=pl.Categorical),
        pa.array(WORDS).dictionary_encode(),
        np.array([True, False, True, False]),
        pd.Series([True, False, True, False], dtype="boolean"),
        np.arange(4).astype("datetime64[D]"),
        pd.Series(pd.date_range("2024-01-01", periods=4, tz="CET")),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_labels_are_never_blended(labels):
    moved = along([np.nan, 0, 0.4, 1.6, 2.9], 4).apply(labels)
    assert pd.isna(moved[0]) and list(moved[1:]) == list(np.asarray(labels)[[0, 0, 2, 3]])


def test_codes_keep_their_type_when_asked_and_get_a_warning_when_not():
    codes, found = np.repeat([1, 4, 2], 30), along(np.linspace(0, 89, 200), 90)
    moved = found.apply(codes, kind="nearest")
    assert moved.dtype == codes.dtype and set(moved) == {1, 2, 4}
    with pytest.warns(UserWarning, match="kind='nearest'"):
        assert np.array_equal(found.apply(codes), found.apply(codes, kind="linear"))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frame_of_labels(frame):
    found = along([0, 1.6, 3], 4)
    assert found.apply(frame({"stage": WORDS})).tolist() == [["rest", "run", "=stop"]]
    moved = found.apply(frame({"stage": WORDS, "code": [1, 5, 2, 7]}), kind="nearest")
    assert moved.tolist() == [["rest", "run", "=stop"], [1, 2, 7]]


@pytest.mark.parametrize("seed", range(5))
def test_area_keeps_every_sum(seed):
    rng = np.random.default_rng(seed)
    warp = np.r_[0, rng.exponential(size=rng.integers(100, 900)).cumsum()]
    found, time = along(warp * 399 / warp[-1], 400), np.arange(400)
    peaks = np.array([np.exp(-(((time - at) / 3) ** 2)) for at in (0, 130, 399)] + [rng.poisson(2, 400)])
    moved = found.apply(peaks, kind="area")
    np.testing.assert_allclose(moved.sum(axis=1), peaks.sum(axis=1))
    assert moved.min() > -1e-9 and abs(found.map(np.average(range(len(warp)), weights=moved[1])) - 130) < 2


def test_area_by_hand():
    np.testing.assert_allclose(along([0, 2, 4], 5).apply([2, 2, 2, 2, 2], kind="area"), [3, 4, 3])
    moved = along([np.nan, 0, 1, 2], 3).apply([1, np.nan, 3], kind="area")
    np.testing.assert_allclose(moved, [np.nan, 1, np.nan, 3])


def test_values_at_another_rate():
    start, y = np.datetime64("2024-05-01T12:00:00", "ns"), np.sin(np.arange(60) / 5)
    second = np.timedelta64(1, "s")
    found = timepoint.DTW().align(y, y, times=(None, start + second * np.arange(60)))
    seconds = np.arange(10, 50)[::10]
    for stamps in start + second * seconds, pd.DatetimeIndex(start + second * seconds, tz="UTC"):
        assert found.apply(WORDS, times=stamps)[[0, 8, 21, 40, 59]].tolist() == [
            None,
            "rest",
            "walk",
            "=stop",
            None,
        ]
    fast = np.arange(0, 59.01, 0.125)
    plain = timepoint.DTW().align(y, y)
    np.testing.assert_allclose(plain.apply(3 * fast, times=fast), 3 * np.arange(60))
    assert plain.apply(np.ones(len(fast)), kind="area", times=fast).sum() == pytest.approx(len(fast))
    with pytest.raises(ValueError, match="both be dates"):
        found.apply(fast, times=fast)


def test_bad_values():
    found = along([0, 3], 4)
    for keywords, values, message in (
        ({"kind": "cubic"}, [1, 2, 3, 4], "kind must be one of"),
        ({"kind": "linear"}, WORDS, "kind='nearest'"),
        ({}, [*WORDS, "more"], "times="),
        ({"times": [0, 1]}, WORDS, "2 stamps"),
    ):
        with pytest.raises(ValueError, match=message):
            found.apply(values, **keywords)


@pytest.mark.parametrize(
    ("values", "period", "expected"),
    [
        ([340, 350, 10, 20], 360, [340, 0, 20]),
        ([20, 4, 350, 340], 360, [20, 357, 340]),
        ([160, 170, -160, -150], 360, [160, -175, -150]),
        ([22, 23, 2, 3], 24, [22, 0.5, 3]),
        ([340, np.nan, 10, 20], 360, [340, np.nan, 20]),
        ([[340, 350, 10, 20], [-10, -4, 2, 5]], 360, [[340, 0, 20], [-10, -1, 5]]),
    ],
)
def test_values_on_a_circle_go_the_short_way_round_in_their_own_convention(values, period, expected):
    alignment = timepoint.DTW().align([0, 5, 9], [0, 5, 5, 9])
    np.testing.assert_allclose(alignment.apply(values, period=period), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0}, "period must be"),
        ({"period": "360"}, "period must be"),
        ({"period": 1, "kind": "area"}, "no area"),
    ],
)
def test_a_bad_period_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        timepoint.DTW().align([0, 5], [0, 5]).apply([1, 2], **options)
