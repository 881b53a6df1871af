"""What instruments, loggers and spreadsheets really write."""

import json
import os
import sys

import edfio
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from formats import FRAME, RECORDINGS, TABLES, X, las, sound, written
from pyarrow import parquet
from scipy.io import savemat
from support import assert_refused, rows_of

import timepoint
from timepoint.io.csv_output import csv_text
from timepoint.io.reader import read_collection, read_recording

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIMES = -0.015 + 1e-4 * np.arange(200)
TONE = np.sin(np.arange(8000) / 8000 * 2 * np.pi * 220) / 2


def workbook(rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for column, style in formats:
        for cell in book.active[column][1:]:
            cell.number_format = style
    return written(book.save)


def lines(*parts):
    return "".join(",".join(map(str, row)) + "\n" for part in parts for row in part)


def test_a_workbooks_numbers_ignore_a_decimal_comma_in_its_text(saved):
    rows = [["a", "b"], [1.234, 2.0], [3.125, "0,5"], [2.375, 4.0]]
    found = read_recording(saved(workbook(rows), "x.xlsx")).values
    np.testing.assert_array_equal(found, [[1.234, 3.125, 2.375], [2, 0.5, 4]])
    mixed = json.dumps({"a": [1.234, "0,5", 3.125, 2.375]})
    np.testing.assert_array_equal(read_recording(saved(mixed, "x.json")).values, [[1.234, 0.5, 3.125, 2.375]])


@pytest.mark.parametrize("style", ["h:mm", "[h]:mm"])
def test_a_workbooks_hours_pass_24(saved, style):
    rows = [["time", "level"], *([hour / 24, float(value)] for hour, value in enumerate(X[0, :30], 10))]
    recording = read_recording(saved(workbook(rows, [("A", style)]), "x.xlsx"))
    np.testing.assert_allclose(recording.values, X[:1, :30])
    np.testing.assert_allclose(np.diff(recording.axis.stamps), 3600)


def test_time_runs_along_the_dimension_so_named(rng):
    values, dtw = rng.standard_normal((4, 3, 50)), timepoint.DTW()
    for order in ("time", "pixel"), ("pixel", "time"):
        array = xarray.DataArray(values[:, 0], dims=("pixel", "time")).transpose(*order)
        np.testing.assert_array_equal(dtw.pairwise(array), dtw.pairwise(values[:, 0]))
        assert dtw.distance(array, values[:, 0]) == 0
    cube = xarray.DataArray(values, dims=("trial", "channel", "time")).transpose("channel", "time", "trial")
    np.testing.assert_array_equal(dtw.pairwise(cube), dtw.pairwise(values))


@pytest.mark.parametrize("order", [(1, 2, 0), (0, 1, 2), (2, 1, 0), (0, 2, 1)])
def test_time_is_the_long_side_of_a_matlab_cube(saved, rng, order):
    values = rng.standard_normal((10, 3, 200))
    content = written(lambda file: savemat(file, {"x": values.transpose(order)}))
    np.testing.assert_array_equal(read_collection(saved(content, "x.mat")).series, values)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
@pytest.mark.parametrize(
    ("name", "clock"),
    [("seconds_elapsed", lambda t: t), ("millis", lambda t: np.rint(1000 * t + 77)), ("c7", lambda t: 3 * t)],
)
def test_a_second_clock_is_no_channel(saved, rng, suffix, name, clock):
    seconds = rng.uniform(0.005, 0.015, 200).cumsum()
    stamps = 1_700_000_000 * 10**9 + (seconds * 1e9).astype(np.int64)
    frame = pd.DataFrame({"time": stamps, name: clock(seconds), **dict(zip("zyx", X, strict=True))})
    assert read_recording(saved(TABLES[suffix](frame), f"x.{suffix}")).channels == list("zyx")
    assert timepoint.DTW().distance(frame, X) == 0


def test_a_second_clock_with_an_empty_cell_or_under_a_row_of_dashes(saved):
    frame = FRAME.assign(millis=np.where(np.arange(200) == 7, np.nan, 10 * np.arange(200)))
    content = TABLES["csv"](frame).replace(b"millis\n", b"millis\n,-,-,-\n")
    np.testing.assert_array_equal(read_recording(saved(content)).values, X[:2])


def test_a_ramp_is_a_channel(saved):
    frame = FRAME.assign(setpoint=np.linspace(20, 80, 200), charge=np.abs(X[2]).cumsum())
    assert read_recording(saved(TABLES["csv"](frame))).channels == ["a", "b", "setpoint", "charge"]


def test_a_well_logs_nulls_and_short_rows(cli, saved):
    rows = FRAME.to_numpy().copy()
    rows[5, 1], rows[9, 1], rows[7, 2] = -9999, -999.25, 123456
    content = las(rows).replace(b"NULL. -999.25", b"Null. -9999").replace(b"123456.0", b"NA")
    head, body = content.split(b"~A\n")
    commas = head.replace(b"~Well", b"DLM. COMMA:\n~Well") + b"~A\n" + body.replace(b" ", b",")
    for own in content, commas:
        values = read_recording(saved(own, "x.las")).values
        assert np.argwhere(np.isnan(values)).tolist() == [[0, 5], [0, 9], [1, 7]]
        np.testing.assert_array_equal(values[:, 10:], X[:2, 10:])
    for row in 3, 4, 6:  # three cells less still fill whole rows
        content = content.replace(f"{rows[row, 0]} {rows[row, 1]} ".encode(), f"{rows[row, 0]} ".encode())
    assert_refused(cli("keypoints", saved(content, "x.las")), "x.las", "line 16")


def test_two_columns_of_one_name_are_both_kept(saved):
    content = FRAME.set_axis(["time", "a", "a"], axis=1).to_json(orient="split", double_precision=15)
    np.testing.assert_allclose(read_recording(saved(content, "x.json")).values, X[:2])


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.RecordBatch.from_pydict])
def test_booleans_with_a_null_are_a_channel(make):
    frame = make({"on": [True, None, True, False], "level": [1.0, 2.0, 4.0, 3.0]})
    assert timepoint.DTW().distance(frame, [[1, 1, 1, 0], [1, 2, 4, 3]]) == 0


def test_a_carriage_return_stays_in_its_cell():
    text = csv_text([["id", "n"], ["x\r=1+1", 2]])
    assert text == 'id,n\n"x\r=1+1",2\n'


def test_an_output_has_the_format_that_its_name_says(cli, saved):
    path = saved(RECORDINGS["csv"])
    for name in "out.xlsx", "out.parquet", "out.json", "out.mp3":
        for flag in "--resampled", "--output":
            assert_refused(cli("align", path, path, "--raw", flag, name), name)
    assert_refused(cli("align", path, path, "--raw", "--resampled", "out.wav"), "out.wav")
    for name, start in ("out.tsv", b"time\t"), ("out.csv.gz", b"\x1f\x8b"):
        assert cli("align", path, path, "--raw", "--resampled", name)[0] == 0
        assert path.with_name(name).read_bytes().startswith(start)
        np.testing.assert_allclose(read_recording(name).values, X[:2], atol=1e-7)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_in_latin_1(cli, saved):
    for name in b"caf\xe9.csv", b"tea.csv":
        path = saved(RECORDINGS["csv"], os.fsdecode(b"set/" + name))
        assert cli("align", path, path, "--raw", "--plot", "p.svg")[0] == 0
    assert [row["series"] for row in rows_of(cli("distances", "set", "--raw")[1])] == ["café.csv", "tea.csv"]


def beside(settings, rows):
    return [[*(settings[n] if n < len(settings) else [""] * 3), *row] for n, row in enumerate(rows)]


_SETTINGS = [
    ["Record Length", 200, "Points"],
    ["Sample Interval", 1e-4, "s"],
    ["Trigger Point", 150, "Samples"],
    ["", "", ""],
    ["Source", "CH1", ""],
    ["Vertical Scale", 0.5, ""],
]
SCOPES = {
    "right": lines([["CH1", "CH2", "Start", "Increment", ""], ["Volt", "Volt", -0.015, 1e-4]], X[:2].T),
    "counted": lines(
        [["X", "CH1", "CH2", "Start", "Increment", ""], ["Sequence", "Volt", "Volt", -0.015, 1e-4]],
        ([n, *row, ""] for n, row in enumerate(X[:2].T)),
    ),
    "left": lines(beside(_SETTINGS, np.column_stack([TIMES, X[:2].T]))),
}


@pytest.mark.parametrize("layout", SCOPES)
def test_an_oscilloscopes_settings_beside_its_data(saved, layout):
    recording = read_recording(saved(SCOPES[layout]))
    np.testing.assert_allclose(recording.values, X[:2])
    np.testing.assert_allclose(recording.axis.stamps, TIMES, atol=1e-12)


def test_edf_with_records_of_a_tenth_of_a_second(saved):
    signal = edfio.EdfSignal(X[0], 100, physical_range=(-1, 1), digital_range=(-16384, 16384))
    notes = [edfio.EdfAnnotation(0.5, None, "start")]
    content = edfio.Edf([signal], data_record_duration=0.1, annotations=notes).to_bytes()
    for own in content, content.replace(b"EDF+C", b"EDF+D"):
        np.testing.assert_allclose(read_recording(saved(own, "x.edf")).values, X[:1], atol=1e-9)


def test_flac_of_unknown_length_or_with_a_tag(saved):
    unknown = bytearray(RECORDINGS["flac"])
    unknown[21] &= 0xF0
    unknown[22:26] = bytes(4)
    for content in bytes(unknown), b"ID3\x03\0\0\0\0\x01\x02" + bytes(130) + RECORDINGS["flac"]:
        np.testing.assert_allclose(read_recording(saved(content, "x.flac")).values, X[:2], atol=1e-9)


@pytest.mark.parametrize(("kind", "subtype"), [("WAV", "GSM610"), ("MP3", None), ("OGG", "VORBIS")])
def test_lossy_sound(cli, saved, kind, subtype):
    content = sound(TONE, 8000, kind, subtype)
    recording = read_recording(saved(content, "x.dat"))
    assert recording.rate == 8000 and np.corrcoef(recording.values[0, :8000], TONE)[0, 1] > 0.95
    assert_refused(cli("keypoints", saved(content[: -len(content) // 4], "x.dat")), "x.dat")


def test_parquet_with_times_of_day_or_arrow_lists(saved):
    times = pa.array(np.arange(200) * 10**7, pa.time64("ns"))
    content = written(lambda file: parquet.write_table(pa.table({"time": times, "a": X[0]}), file))
    recording = read_recording(saved(content, "x.parquet"))
    np.testing.assert_array_equal(recording.values, X[:1])
    np.testing.assert_allclose(recording.axis.stamps, FRAME["time"], atol=1e-9)
    lists = pd.DataFrame({"x": pd.Series(X.tolist(), dtype=pd.ArrowDtype(pa.list_(pa.float64())))})
    np.testing.assert_array_equal(read_collection(saved(lists.to_parquet(), "x.parquet")).series, X[:, None])


@pytest.mark.parametrize("units", [["-", "s", "m/s", "-"], ["", "s", "-", "-"], ["[-]", "[s]", "[V]", "[-]"]])
@pytest.mark.parametrize("ids", ["abc", "123"])
def test_a_row_of_units_in_a_long_table(saved, units, ids):
    rows = ([ids[n], t / 100, value, "xy-"[n]] for n in range(3) for t, value in enumerate(X[n]))
    found = read_collection(saved(lines([["id", "time", "value", "label"], units], rows)))
    np.testing.assert_array_equal(found.series, X[:, None])


def test_xml_is_refused_by_its_kind(cli, saved):
    points = "".join(f'<trkpt lat="{n}.5" lon="2.5"><ele>3</ele></trkpt>\n' for n in range(9))
    track = f'<?xml version="1.0"?>\n<gpx version="1.1">\n{points}</gpx>'
    for content, kind in (track, "GPX"), (f"<log>\n{points}</log>", "XML"):
        outcome = cli("keypoints", saved(content, "x.dat"))
        assert_refused(outcome, "x.dat", kind)
        assert "--delimiter" not in outcome[2]
