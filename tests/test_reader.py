"""Files as people save them give the clean file's values, or a message that settles the matter."""

import numpy as np
import pandas as pd
import pytest

from timepoint.io.options import ReadOptions
from timepoint.io.reader import read_collection, read_recording

nan = np.nan
VALUES = [0.5, -1.25, 3.0, 2.75, -0.05, 1.5, 4.25, 0.125, 2.0]
CELLS = [str(value) for value in VALUES]
COMMAS = [cell.replace(".", ",") for cell in CELLS]
SERIES = np.round(np.sin(np.arange(12) / 3 + np.arange(3)[:, None] * 2.1) + 0.013, 3)
ROWS = [[str(value) for value in row] for row in SERIES]


def lines(*rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def beside(times, cells=CELLS, delimiter=","):
    return lines(*zip(times, cells, strict=False), delimiter=delimiter)


def labelled(labels, delimiter=","):
    return lines(*([label, *row] for label, row in zip(labels, ROWS, strict=True)), delimiter=delimiter)


TIMED = "time,µV\n" + beside(np.arange(9) / 4)
DATES = [f"2024-01-0{day} 10:00:00" for day in range(1, 10)]
ONE_SERIES = {
    "column": "\n".join(CELLS),
    "column with header": "value\n" + "\n".join(CELLS),
    "row": ",".join(CELLS),
    "row with spaces": "  " + "   ".join(CELLS) + " ",
    "row with name": "signal," + ",".join(CELLS),
    "row under times": lines(["time", *range(9)], ["value", *CELLS]),
    "row under an index": lines(range(9), CELLS),
    "row under dates": lines(DATES, CELLS),
    "row under names": lines([f"t{n}" for n in range(9)], CELLS),
    "timed": TIMED,
    "time last": "value,time\n" + beside(CELLS, range(9)),
    "unnamed index": beside(range(1, 10)),
    "unnamed index last": beside(CELLS, range(9)),
    "unnamed uneven time": beside([0, 0.1, 0.15, 0.4, 0.45, 0.9, 1.0, 1.7, 1.8]),
    "oddly named time": "Sekunden,Wert\n" + beside(np.arange(9) / 10),
    "dates": beside(DATES),
    "dates and spaces": beside(DATES, delimiter=" "),
    "day-first dates": "Datum;Wert\n" + beside([f"0{day}.01.2024" for day in range(1, 10)], COMMAS, ";"),
    "pandas series": pd.Series(VALUES).to_csv(),
    "pandas frame": pd.DataFrame({"t": np.arange(9) / 2, "v": VALUES}).to_csv(),
    "pandas, unnamed": pd.DataFrame(np.c_[np.arange(9) / 2, VALUES]).to_csv(index=False),
    "pandas index beside x": pd.DataFrame({"x": np.arange(9) / 2, "y": VALUES}).to_csv(),
    "pandas index reversed": pd.DataFrame({"v": VALUES}, index=range(9, 0, -1)).to_csv(),
    "a signal named T": pd.DataFrame({"T": VALUES}).to_csv(),
    "a signal named for time": "trial,reaction time\n" + beside(range(9)),
    "date and epoch": "date,timestamp,v\n" + lines(*zip(DATES, range(9), CELLS, strict=True)),
    "year and month": "year,month,v\n" + lines(*([2020 + n // 4, n % 4 + 1, v] for n, v in enumerate(CELLS))),
    "timeMs last": "v,timeMs\n" + beside(CELLS, range(0, 90, 10)),
    "labelled samples": "time,v,label\n" + lines(*zip(range(9), CELLS, "001100110", strict=True)),
    "semicolons": "t;v\n" + beside(range(9), COMMAS, ";"),
    "tabs": beside(range(9), COMMAS, "\t"),
    "spaces and decimal commas": beside(range(9), COMMAS, " "),
    "decimal commas alone": "\n".join(COMMAS),
    "decimal commas under a header": "Wert\n" + "\n".join(COMMAS),
    "quoted decimal commas": beside(range(9), [f'"{cell}"' for cell in COMMAS]),
    "comma and space": beside(range(9), delimiter=", "),
    "trailing delimiters": TIMED.replace("\n", ",\n"),
    "titles": "Export of sensor 7\nRate:,100 Hz\n\n" + TIMED,
    "title without header": "Sensor 7\n" + beside(range(9)),
    "units row": TIMED.replace("\n", "\ns,mV\n", 1),
    "dashes for units": TIMED.replace("\n", "\n-,-\n", 1),
    "all quoted": beside([f'"{n}"' for n in range(9)], [f'"{cell}"' for cell in CELLS], "\t"),
    "comments": "# made by a logger\n" + TIMED,
    "Excel hint": "sep=;\n" + TIMED.replace(",", ";"),
    "blank rows": "\n" + TIMED.replace("\n", "\n\n,\n"),
    "CRLF": TIMED.replace("\n", "\r\n"),
    "CR": TIMED.replace("\n", "\r"),
    "BOM before data": "\n".join(CELLS).encode("utf-8-sig"),
    "UTF-16": TIMED.encode("utf-16"),
    "UTF-16 without BOM": TIMED.encode("utf-16-be"),
    "Windows-1252": TIMED.encode("cp1252"),
    "typographic minus": TIMED.replace("-", "\u2212"),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", ONE_SERIES)
def test_one_series(saved, form):
    assert read_recording(saved(ONE_SERIES[form])).values.tolist() == [VALUES]


@pytest.mark.parametrize("missing", ["", "NA", "?", "NaN", "#N/A", '""'])
def test_missing_values(saved, missing):
    cells = [missing, *CELLS[1:4], missing, *CELLS[5:]]
    for text in (beside(range(9), cells), beside(DATES, cells), *(["\n".join(cells)] if missing else [])):
        np.testing.assert_array_equal(
            read_recording(saved(text)).values, [[nan, *VALUES[1:4], nan, *VALUES[5:]]]
        )


def test_channels_and_times(saved):
    path = saved(lines(["when", "x", "y"], *zip(DATES, CELLS, CELLS[::-1], strict=True)))
    recording = read_recording(path)
    assert (recording.channels, recording.times, recording.values.tolist()) == (
        ["x", "y"],
        DATES,
        [VALUES, VALUES[::-1]],
    )
    for column in ("y", "3", "last"):
        assert read_recording(path, ReadOptions(columns=[column])).values.tolist() == [VALUES[::-1]]


def test_a_rising_signal_is_not_taken_for_time(saved):
    ramp = [2.0 * n for n in range(9)]
    for text in (
        "\n".join(map(str, ramp)),
        beside(range(9), ramp),
        "time,distance\n" + beside(range(9), ramp),
    ):
        assert read_recording(saved(text)).values.tolist() == [ramp]


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (beside(DATES[::-1]), "out of order"),
        (TIMED.replace("\n", ",note\n"), "left out note"),
        (TIMED.replace("µV", "сигнал").encode("cp1251"), "--encoding"),
    ],
)
def test_doubtful_files_are_read_with_a_warning(saved, content, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert read_recording(saved(content)).values.tolist() == [VALUES]


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("3,25\n1,5\n7,75\n2,5\n", "--decimal", {"decimal": ","}, [[3.25, 1.5, 7.75, 2.5]]),
        ("3,25\n1,5\n7,75\n2,5\n", "--delimiter", {"delimiter": ","}, [[3, 1, 7, 2], [25, 5, 75, 5]]),
        ("t;v\n0;1,234\n1;987\n2;2,345\n", "--decimal", {"decimal": ","}, [[1.234, 987, 2.345]]),
        ("a,b\n1,5.5\n2,1\n7,4\n8,2\n", "--time-column", {"time_column": "a"}, [[5.5, 1, 4, 2]]),
        ("3,1,4,1.5\n2,7,1,8.5\n", "--layout", {"layout": "rows"}, [[3, 1, 4, 1.5], [2, 7, 1, 8.5]]),
        ("rate,100\n0,1.5\n1,2.5\n2,0.5\n", "--skip-rows", {"skip_rows": 1}, [[1.5, 2.5, 0.5]]),
        ("time\n1\n2\n4\n5\n", "--time-column", {"time_column": "none"}, [[1, 2, 4, 5]]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(saved, text, flag, options, expected):
    with pytest.raises(ValueError, match=flag):
        read_recording(saved(text))
    assert read_recording(saved(text), ReadOptions(**options)).values.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TIMED.replace("2.75", "2.7x5"), r"data.csv, line 5, column 2: '2.7x5' is not a number"),
        ("\n\n" + TIMED.replace("2.75", "inf"), "line 7, column 2: 'inf' is infinite"),
        (TIMED.replace("2.75", "2_75"), "line 5, column 2"),
        ("1.5\n2.5\noops\n3.5\n", "line 3, column 1"),
        ("1.5x\n2.5\n3.5\n", "line 1, column 1"),
        ("0,oops\n1,2.5\n2,3.5\n3,1.5\n", "line 1, column 2"),
        ("1.5,2.5,oops,4.5,1.0", "line 1, column 3"),
        (beside(DATES) + "Total,13.825\n", "line 10, column 1: 'Total' is not a time stamp"),
        ("#DIV/0!\n1.5\n2.5\n", "line 1, column 1"),
        ("", "is empty"),
        ("a,b\n", "not a number"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "not text"),
    ],
)
def test_bad_files(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_recording(saved(content))


COLLECTIONS = {
    "rows": (lines(*ROWS), None),
    "rows under a header": (lines([f"t{n}" for n in range(12)], *ROWS), None),
    "pandas rows": (pd.DataFrame(SERIES).to_csv(), None),
    "columns": (lines(*zip(*ROWS, strict=True)), None),
    "columns beside time": (lines(["time", "a", "b", "c"], *zip(range(12), *ROWS, strict=True)), None),
    "number labels": (labelled(["01", "2", "01"], "\t"), ["01", "2", "01"]),
    "float labels": (labelled(["1.0e+00", "2.0e+00", "1.0e+00"], "  "), ["1.0e+00", "2.0e+00", "1.0e+00"]),
    "word labels": (labelled(["Cat", "NA", '"=1+1, <b>"']), ["Cat", "NA", "=1+1, <b>"]),
    "labels last": (lines(*([*row, label] for label, row in zip("121", ROWS, strict=True))), list("121")),
    "numbered header": (lines(["label", *range(12)]) + labelled("aba"), list("aba")),
    "pandas, labels last": (pd.DataFrame(SERIES).assign(species=list("aba")).to_csv(), list("aba")),
    "names beside labels": (
        pd.DataFrame(SERIES, pd.Index(["s0", "s1", "s2"], name="name"))
        .add_prefix("c")
        .assign(y=[0, 1, 0])
        .to_csv(),
        list("010"),
    ),
    "columns, one named target": (
        lines(["time", "a", "b", "target"], *zip(range(12), *ROWS, strict=True)),
        None,
    ),
    "decimal commas": (labelled("121", ";").replace(".", ","), list("121")),
}


@pytest.mark.parametrize("form", COLLECTIONS)
def test_collections(saved, form):
    text, labels = COLLECTIONS[form]
    for required in {False, labels is not None}:
        collection = read_collection(saved(text), labelled=required)
        np.testing.assert_array_equal(np.vstack(collection.series), SERIES)
        assert collection.labels == labels


def test_ragged_rows_in_the_ucr_layout(saved):
    collection = read_collection(saved("1\t5\t6\t7\n1\t8\n2\t9\t3\tNaN\n", "Own_TRAIN.tsv"))
    np.testing.assert_array_equal(np.vstack(collection.series), [[5, 6, 7], [8, nan, nan], [9, 3, nan]])
    assert collection.labels == ["1", "1", "2"]


@pytest.mark.parametrize(
    ("text", "required", "flag"),
    [
        (lines(*ROWS), True, "--label-column"),
        (labelled("111"), False, "--label-column"),
        (lines(range(12), *ROWS), False, "--header"),
    ],
)
def test_ambiguous_collections(saved, text, required, flag):
    with pytest.raises(ValueError, match=flag):
        read_collection(saved(text), labelled=required)


COUNTS = np.random.default_rng(0).integers(-99, 99, (8, 10))
CLASSES = [0, 1] * 4


@pytest.mark.parametrize(
    "rows", [np.c_[CLASSES, COUNTS], np.c_[COUNTS, CLASSES], np.c_[range(8), CLASSES, COUNTS]]
)
def test_labels_among_whole_numbers(saved, rows):
    collection = read_collection(saved(lines(*rows)), labelled=True)
    assert np.array_equal(np.vstack(collection.series), COUNTS) and collection.labels == list("01" * 4)


def test_two_columns_that_could_be_labels_and_a_row_that_could_be_a_header(saved):
    with pytest.raises(ValueError, match="--label-column"):
        read_collection(saved(lines(*np.c_[CLASSES, COUNTS, CLASSES])), labelled=True)
    for header, body in ((np.arange(400, 406, 0.5), ROWS), (range(3), SERIES.T)):
        with pytest.raises(ValueError, match="--header"):
            read_collection(saved(lines(header, *body)))
    with pytest.warns(UserWarning, match="--header"):
        read_recording(saved(pd.Series(VALUES).add(1000).to_csv(index=False)))


def test_the_training_set_tells_a_test_files_labels_from_its_samples(saved, tmp_path):
    ragged = [[label, *row[: 3 + n]] for n, (label, row) in enumerate(zip(CLASSES, COUNTS, strict=True))]
    training = read_collection(saved(lines(*ragged)), labelled=True)
    assert read_collection(saved(lines(*ragged[:3])), training=training).labels == list("010")
    training = read_collection(saved(labelled("121")), labelled=True)
    np.save(tmp_path / "test.npy", np.c_[[2, 2, 2], SERIES])
    for path, options, labels in [
        (tmp_path / "test.npy", None, ["2.0"] * 3),
        (saved(lines(*ROWS), "Own_TEST.tsv"), None, None),
        (saved(lines(*ROWS)), ReadOptions(label_column="first"), None),
    ]:
        collection = read_collection(path, options, training=training)
        assert np.array_equal(np.vstack(collection.series), SERIES) and collection.labels == labels


def test_ts_files(saved):
    text = "# note\n@problemName X\n@timeStamps true\n@classLabel true Up down\n@data\n"
    text += "(0,-1.5),(1,?),(2,3):(0,4),(1,5),(2,6):Up\n\n"
    collection = read_collection(saved(text, "x.ts"))
    np.testing.assert_array_equal(collection.series, [[[-1.5, nan, 3], [4, 5, 6]]])
    assert collection.labels == ["Up"]
    with pytest.raises(ValueError, match="line 2, column 2"):
        read_collection(saved("@data\n1,x,3\n", "x.ts"))
    with pytest.raises(ValueError, match="no @data"):
        read_collection(saved("1,2,3:a\n", "x.ts"))


@pytest.mark.parametrize("name", ["PickupGestureWiimoteZ", "JapaneseVowels"])
def test_ts_files_read_as_aeon_reads_them(name):
    from aeon.datasets import load_from_ts_file

    from timepoint.io.archive import Archive

    path = Archive().path(name, "TRAIN")
    (expected, labels), found = load_from_ts_file(str(path)), read_collection(path)
    assert found.labels == labels.tolist() and all(map(np.array_equal, found.series, expected))


def test_npy_files(tmp_path):
    path = tmp_path / "x.npy"
    for array in (
        np.array(VALUES),
        np.array([VALUES]),
        np.array([VALUES]).T,
        np.column_stack([range(9), VALUES]),
    ):
        np.save(path, array)
        assert read_recording(path).values.tolist() == [VALUES]
    np.save(path, np.ones((4, 2, 9), np.int8))
    assert np.shape(read_collection(path).series) == (4, 2, 9)
    np.save(path, np.array([{}], object))
    with pytest.raises(ValueError, match=r"not a whole \.npy file of numbers"):
        read_collection(path)
