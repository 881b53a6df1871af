"""Files with many series, one under another."""

import numpy as np
import pandas as pd
import pytest
from support import walks

from timepoint.io.formats import delimited
from timepoint.io.options import ReadOptions
from timepoint.io.reader import read_collection, read_recording

X = walks(np.random.default_rng(0), 4, 12).round(3)
IDS, LABELS = ["s8", "s10", "s9", "s11"], ["b", "a", "a", "b"]
LONG = pd.DataFrame(
    {
        "id": np.repeat(IDS, 12),
        "time": np.tile(np.arange(12), 4),
        "value": X.ravel(),
        "label": np.repeat(LABELS, 12),
    }
)
BARE = LONG.drop(columns="label")
MIXED = LONG.sort_values("time", ascending=False, kind="stable")
NUMBERED = np.repeat([3, 1, 2, 0], 12)
DAYS = pd.Timestamp("2026-01-08") + pd.to_timedelta(LONG["time"], "D")
FORMS = {
    "plain": LONG,
    "by time, backwards": MIXED,
    "columns in another order": MIXED[["label", "value", "time", "id"]],
    "numbers as ids": LONG.assign(id=NUMBERED),
    "other names": LONG.set_axis(["subject", "step", "x", "species"], axis=1),
    "an id with no telling name": MIXED.rename(columns={"id": "city"}),
    "day-first dates": MIXED.assign(time=DAYS.dt.strftime("%d/%m/%Y")),
    "year and month": MIXED.assign(year=2020 + MIXED["time"] // 5, month=MIXED["time"] % 5).drop(
        columns="time"
    ),
    "two ids": LONG.drop(columns="id").assign(subject=NUMBERED % 2, trial=NUMBERED // 2),
    "stamps of their own": LONG.rename(columns={"id": "city"}).assign(time=LONG["time"] + NUMBERED / 7),
    "past midnight": LONG.assign(time=[f"{(18 + hour) % 24:02}:00" for hour in LONG["time"]]),
    "date and hour": MIXED.assign(
        time="2026-01-0" + (1 + MIXED["time"] // 5).astype(str), hour=MIXED["time"] % 5
    ),
    "ids written once": LONG.assign(id=LONG["id"].where(LONG["time"] == 0)),
    "ids with a point": LONG.assign(id=NUMBERED + 0.1),
    "an old index": MIXED.reset_index(),
    "no time": LONG.drop(columns="time"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("index", [False, True])
def test_a_series_for_each_id(saved, form, index):
    collection = read_collection(saved(FORMS[form].to_csv(index=index)), labelled=True)
    assert np.array_equal(collection.series, X[:, None]) and collection.labels == LABELS


def test_channels_in_columns_or_in_rows(saved):
    wide, expected = BARE.assign(other=-X.ravel()), np.stack([X, -X], axis=1)
    for frame in wide, wide.rename(columns={"value": "x"}).melt(["id", "time"]):
        collection = read_collection(saved(frame.to_csv(index=False)))
        assert np.array_equal(collection.series, expected) and collection.names == IDS
    with pytest.warns(UserWarning, match="left out age, which never changes"):
        assert np.array_equal(read_collection(saved(wide.assign(age=NUMBERED).to_csv())).series, expected)


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        (
            BARE.to_csv(index=False, header=False),
            "--id-column 1 --time-column 2",
            {"id_column": "1", "time_column": "2"},
        ),
        (
            BARE.assign(id=NUMBERED).rename(columns={"id": "node"}).to_csv(),
            "--id-column node",
            {"id_column": "node"},
        ),
        (BARE.rename(columns={"time": "x"}).to_csv(), "--time-column", {"time_column": "x"}),
        (BARE.assign(id="a", leg=np.repeat(IDS, 12)).to_csv(), "--id-column id,leg", {"id_column": "id,leg"}),
        (
            BARE.assign(time=[f"0{1 + n % 3}/0{1 + n // 3}/2026" for n in range(12)] * 4).to_csv(),
            "--date-order",
            {"date_order": "dmy"},
        ),
    ],
)
def test_a_doubt_names_its_flag(saved, text, flag, options):
    with pytest.raises(ValueError, match=flag):
        read_collection(saved(text))
    assert np.array_equal(read_collection(saved(text), ReadOptions(**options)).series, X[:, None])


def test_bad_long_tables(saved):
    for frame, message in [
        (LONG.assign(label=np.tile(["a", "b"], 24)), "label changes within a series"),
        (LONG.assign(time=LONG["time"].where(LONG.index != 5)), "line 7, column 2: '' is a missing time"),
        (LONG.assign(id=LONG["id"].where(LONG.index != 5)), "line 7, column 1: '' is an empty id"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_collection(saved(frame.to_csv(index=False)), labelled=True)
    with pytest.raises(ValueError, match="holds 4 series, told apart by id"):
        read_recording(saved(BARE.to_csv()))
    assert np.array_equal(read_recording(saved(MIXED[MIXED["id"] == "s9"].to_csv())).values, X[2:3])


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
def test_a_large_file_reads_as_a_small_one(saved, monkeypatch, rng, delimiter, decimal):
    count = 6000
    frame = pd.DataFrame(
        {
            "id": rng.choice(IDS, count),
            "time": (pd.Timestamp("2026-01-01") + pd.to_timedelta(rng.permutation(count), "s")).strftime(
                "%FT%T"
            ),
            "a": rng.standard_normal(count) * 10.0 ** rng.integers(-9, 9, count),
            "b": np.where(rng.random(count) < 0.1, np.nan, rng.standard_normal(count)),
        }
    )
    lines = frame.to_csv(index=False, sep=delimiter, decimal=decimal, na_rep="NA").splitlines()
    if delimiter != " ":
        lines[3000:3000] = ["", delimiter * 3]
    text = "\n".join(["A title, µV", *lines, delimiter.join(["Total", "", "1", "2"]), ""])
    monkeypatch.setattr(delimited, "LARGE", 0)
    monkeypatch.setattr(delimited.Grid, "of_text", spy := _Counting(delimited.Grid.of_text))
    large = read_collection(saved(text))
    assert spy.rows < count / 2
    for name, series in zip(large.names, large.series, strict=True):
        np.testing.assert_array_equal(series, frame[frame["id"] == name].sort_values("time")[["a", "b"]].T)
    lines[4000] += "x"
    with pytest.raises(ValueError, match="line 4001, column 4"):
        read_collection(saved("\n".join(lines)))


class _Counting:
    """Counts the rows that the plain reader converts."""

    def __init__(self, function):
        self.function, self.rows = function, 0

    def __call__(self, source, cells, *arguments):
        self.rows += len(cells)
        return self.function(source, cells, *arguments)


def test_both_spellings_of_an_accent_are_one_label(saved):
    labels = ["caf\u00e9", "cafe\u0301"] * 6 + ["cafe\u0301"] * 12 + ["th\u00e9"] * 24
    found = read_collection(
        saved(BARE.assign(id=np.repeat(IDS, 12), label=labels).to_csv(index=False)), labelled=True
    )
    assert found.labels == ["caf\u00e9"] * 2 + ["th\u00e9"] * 2


def test_samples_whose_names_were_sorted_as_text_get_a_warning(saved):
    names = sorted(f"t{n}" for n in range(12))
    table = pd.DataFrame(np.arange(48).reshape(4, 12) / 7, columns=names).assign(label=list("abab"))
    with pytest.warns(UserWarning, match="t11 comes before t2"):
        read_collection(saved(table.to_csv(index=False)), labelled=True)
