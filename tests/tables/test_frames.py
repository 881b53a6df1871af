"""Frames and sideways arrays give the result of the plain array."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import walks

import timepoint

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = walks(np.random.default_rng(0), 4, 40)
DATES = pd.date_range("2026-01-01", periods=40, freq="min")
IDS = ["s8", "s10", "s9", "s11"]
AXES = ["ax", "ay", "az"]
LIBRARIES = [
    lambda frame: frame,
    pl.from_pandas,
    lambda frame: pl.from_pandas(frame).lazy(),
    lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
]


@pytest.fixture(params=["dtw", "timepoint"])
def matcher(request, model):
    return timepoint.DTW() if request.param == "dtw" else model


def long_frame(series=X, ids=IDS, times=range(40)):
    """Rows in any order, with each id's first appearance in the order given."""
    parts = (pd.DataFrame({"id": own, "time": times, "value": x}) for own, x in zip(ids, series, strict=True))
    frame = pd.concat(parts, ignore_index=True)
    firsts = frame.index % 40 == 7
    return pd.concat([frame[firsts], frame[~firsts].sample(frac=1, random_state=0)])


def test_one_column_is_one_channel(matcher):
    assert matcher.distance(X[0][:, None], X[1][:30, None]) == matcher.distance(X[0], X[1, :30])
    assert matcher.distance(X[0][:, None], X[1][:, None]) == matcher.distance(X[0], X[1])
    assert np.array_equal(matcher.pairwise(X[:, :, None]), matcher.pairwise(X))


def test_one_sample_of_three_channels_stays_that_beside_three_channels():
    assert timepoint.DTW().distance(np.zeros((3, 1)), np.ones((3, 5))) == 15


def test_sideways_arrays(matcher):
    with pytest.raises(ValueError, match="transpose"):
        matcher.distance(X[:3].T, X[:3, :30].T)
    for call in lambda: matcher.distance(X[:3].T, X[1:].T), lambda: matcher.pairwise(np.array([X.T, X.T])):
        with pytest.warns(UserWarning, match="transpose"):
            call()


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_frame_has_a_row_for_each_sample(matcher, library):
    frame, expected = pd.DataFrame(X[:3].T, columns=AXES), matcher.distance(X[:3], X[1:])
    for form in (
        frame,
        frame.assign(when=DATES),
        frame.assign(time=range(40)),
        frame.set_axis(["c1", "c2", "c3"], axis=1),
    ):
        assert matcher.distance(library(form), X[1:]) == expected
    other = pd.DataFrame(X[1:].T, columns=AXES)
    assert matcher.distance(library(frame), library(other[["az", "ax", "ay"]])) == expected
    with pytest.raises(ValueError, match="ax, ay, gz, but x has ax, ay, az"):
        matcher.distance(library(frame), library(other.rename(columns={"az": "gz"})))
    assert matcher.distance(library(frame[["ax"]]), library(frame[["ay"]])) == matcher.distance(X[0], X[1])


@pytest.mark.parametrize(
    "index", [DATES, DATES.tz_localize("Asia/Tokyo"), DATES.to_period(), DATES - DATES[0]]
)
@pytest.mark.parametrize("columns", [None, list("abcd"), ["sensor1", "sensor2", "sensor3", "sensor4"]])
def test_a_date_index_runs_along_time(index, columns):
    frame, matcher = pd.DataFrame(X.T, index, columns), timepoint.DTW()
    assert matcher.distance(frame, X[::-1]) == matcher.distance(X, X[::-1])
    assert matcher.distance(frame.T, X[::-1]) == matcher.distance(X, X[::-1])
    assert np.array_equal(matcher.pairwise(frame), matcher.pairwise(X))
    assert np.array_equal(matcher.pairwise(frame.T), matcher.pairwise(X))


@pytest.mark.parametrize("library", LIBRARIES)
def test_collections_in_columns_in_rows_and_in_lists(library):
    matcher, rows = timepoint.DTW(), pd.DataFrame(X).add_prefix("t")
    for frame in (
        pd.DataFrame(X.T, columns=list("abcd")).assign(date=DATES),
        rows,
        rows.assign(id=[7, 8, 9, 12]),
        rows.assign(day=DATES[:4]),
        pd.DataFrame({"id": IDS, "ecg": list(X)}),
    ):
        assert np.array_equal(matcher.pairwise(library(frame)), matcher.pairwise(X))
    assert np.array_equal(matcher.pairwise(library(rows), library(rows.iloc[:, ::-1])), matcher.pairwise(X))


def test_what_lies_as_an_array_stays_so():
    matcher, expected = timepoint.DTW(), timepoint.DTW().pairwise(X)
    for frame in pd.DataFrame(X), pd.DataFrame(X, IDS), pd.DataFrame(X, IDS, DATES.astype(str)):
        assert np.array_equal(matcher.pairwise(frame), expected)
        assert matcher.distance(frame, X[::-1]) == matcher.distance(X, X[::-1])
    trials = pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["subject", "trial"])
    for frame in pd.DataFrame(X, trials), pa.Table.from_pandas(pd.DataFrame(X, [3, 1, 4, 0])):
        assert np.array_equal(matcher.pairwise(frame), expected)
    months = pd.MultiIndex.from_product([range(4), range(10)], names=["year", "month"])
    assert matcher.distance(pd.Series(X[0], months), pd.DataFrame({"v": X[0]}, months)) == 0
    with pytest.warns(UserWarning, match="left out y"):
        assert np.array_equal(matcher.pairwise(pd.DataFrame(X).assign(y=[0, 1, 0, 1])), expected)
    with pytest.warns(UserWarning, match="40 series of 3 samples"):
        assert matcher.pairwise(pd.DataFrame(X[:3].T, columns=AXES)).shape == (40, 40)
    with pytest.warns(UserWarning, match="series in each row"):
        assert np.array_equal(matcher.pairwise(pd.DataFrame(X, DATES[:4])), expected)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(("ids", "times"), [(IDS, range(40)), ([8, 10, 9, 0], DATES)])
def test_long_frames(matcher, library, ids, times):
    assert np.array_equal(matcher.pairwise(library(long_frame(X, ids, times))), matcher.pairwise(X))


def test_a_panel_and_its_subset():
    matcher, panel = timepoint.DTW(), long_frame().set_index(["id", "time"])
    for frame in panel, panel["value"], panel.rename_axis([None, None]), panel.swaplevel():
        assert np.array_equal(matcher.pairwise(frame), matcher.pairwise(X))
    subset = panel[panel.index.get_level_values(0) != "s10"]
    assert np.array_equal(matcher.pairwise(subset), matcher.pairwise(X[[0, 2, 3]]))
    with pytest.raises(ValueError, match="holds 4 series"):
        matcher.distance(panel, X[0])


@pytest.mark.parametrize("kind", ["TimePointClassifier", "TimePointRidgeClassifier"])
def test_labels_stay_with_their_series(kind):
    frame, labels = long_frame(), ["w", "x", "y", "z"]
    by_id = pd.Series(labels, IDS)
    for given, y in [
        (frame, labels),
        (frame.set_index(["id", "time"]), pd.Series(labels, dtype="string")),
        (frame, pd.concat([by_id, pd.Series({"s99": "v"})]).sort_index()),
        (frame, frame["id"].map(by_id)),
        (X, pd.Series(labels, dtype="category")),
        (frame, by_id.sort_index().to_dict()),
        (frame.pivot(index="id", columns="time", values="value"), by_id),
        (X, pd.Categorical(labels)),
        (X, pd.DataFrame({"class": labels})),
        (pl.from_pandas(frame), pl.Series(labels)),
        (X[:, :, None], pa.array(labels)),
    ]:
        classifier = getattr(timepoint, kind)().fit(given, y)
        assert classifier.predict(X).tolist() == labels and classifier.score(given, y) == 1


def test_an_estimator_matches_columns_with_those_it_was_fitted_on():
    frames = [pd.DataFrame({"a": x, "b": other}) for x, other in (X[:2], X[1::-1])]
    classifier = timepoint.TimePointClassifier().fit(frames, ["first", "second"])
    assert classifier.predict([frame[["b", "a"]] for frame in frames]).tolist() == ["first", "second"]


def test_an_outage_in_a_date_index_names_times():
    matcher, x = timepoint.DTW(), pd.Series(X[0], DATES).drop(DATES[10:25])
    for given in x, x.to_frame(), pl.DataFrame({"at": x.index, "v": x.to_numpy()}):
        with pytest.warns(UserWarning, match="outage after sample 9.*`times`"):
            matcher.align(given, X[0])
        alignment = matcher.align(X[0], given, times=(DATES, x.index))
    assert np.array_equal(alignment.apply(x.to_frame())[0], alignment.apply(x))
