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
    "settings": "[Header]\n" + "Line #,1\nName,run 7\n" * 45 + TIMED,
    "depth": "Depth (m),v\n" + beside([0, 0, 0, 0.04, 0.04, 0.2, 0.2, 0.2, 1]),
    "wavelength": "wavelength,v\n" + beside([400, 401, 403, 410, 411, 450, 451, 452, 700]),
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


@pytest.mark.parametrize(
    "cells",
    [
        ("1,234.5", "987.25", "-12,345,678.0", "2,000"),
        ("1.234,5", "987,25", "-12.345.678,0", "2.000"),
        ("1 234,5", "987,25", "-12 345 678,0", "2 000"),
        ("1\u202f234.5", "987.25", "-12\u202f345\u202f678", "2\u202f000"),
        ("1'234.5", "987.25", "-12'345'678", "2'000"),
    ],
)
def test_thousands_separators(saved, cells):
    quoted = [f'"{cell}"' for cell in cells]
    for text in beside(range(4), cells, ";"), beside(range(4), quoted), "\n".join(cells), "\n".join(quoted):
        assert read_recording(saved(text)).values.tolist() == [[1234.5, 987.25, -12345678, 2000]]


def test_doubtful_thousands_separators(saved):
    for text in (
        't,v\n0,"1,234"\n1,"2,345"\n2,"1,111"\n',
        "1,234\n5,345\n1,111\n",
        "t;v\n0;1,234\n1;987\n2;3,100\n",
    ):
        with pytest.raises(ValueError, match="thousands separators"):
            read_recording(saved(text))
        assert read_recording(saved(text), ReadOptions(decimal=".")).values[0, 0] == 1234
    with pytest.warns(UserWarning, match="thousands separators"):
        assert read_recording(saved("t;v\n0;1,234\n1;2,345\n2;1,500\n")).values[0, 0] == 1.234


@pytest.mark.parametrize(
    "style",
    [
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%y %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S+02:00",
        "%d %b %Y %H:%M CET",
    ],
)
def test_dates(saved, style):
    dates = pd.Timestamp("2026-12-21 10:00") + pd.to_timedelta([0, 1, 2, 5, 9, 30, 31, 32, 400], "h")
    recording = read_recording(saved("when,v\n" + beside(dates.strftime(style))))
    assert recording.values.tolist() == [VALUES]
    assert np.array_equal(np.diff(recording.axis.stamps), np.diff(dates))


def test_day_and_month_that_could_swap(saved):
    path = saved(beside(["01/02/2026", "02/02/2026", "04/02/2026", "09/02/2026"]))
    with pytest.raises(ValueError, match="--date-order"):
        _ = read_recording(path).axis.stamps
    for order, days in ("dmy", [1, 2, 5]), ("mdy", [31, 59, 153]):
        stamps = read_recording(path, ReadOptions(date_order=order)).axis.stamps
        assert (np.diff(stamps) / np.timedelta64(1, "D")).tolist() == days
    with pytest.warns(UserWarning, match="read as dmy, unless you give --date-order"):
        _ = read_recording(
            saved(beside([f"0{day}/02/2026" for day in range(1, 10)]).replace("/02/", "/03/"))
        ).axis.stamps


def test_units_and_repeated_names(saved):
    with pytest.warns(UserWarning, match="units"):
        recording = read_recording(saved("time,force\n[s],[kN]\n" + beside(range(9))))
    assert (recording.titles, recording.axis.name) == (["force (kN)"], "time (s)")
    with pytest.raises(ValueError, match=r"2 columns named 'v'.*number: v \(2\), v \(3\)"):
        read_recording(
            saved(lines("tvv", *zip(range(9), CELLS, CELLS, strict=True))), ReadOptions(columns=["v"])
        )
    frame = pd.DataFrame({("left", "x"): VALUES, ("right", "x"): VALUES[::-1]})
    for text in frame.to_csv(), frame.rename_axis("time").to_csv():
        with pytest.raises(ValueError, match=r"left/x \(2\), right/x \(3\)"):
            read_recording(saved(text), ReadOptions(columns=["x"]))
        assert read_recording(saved(text), ReadOptions(columns=["right/x"])).values.tolist() == [VALUES[::-1]]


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
        (
            lines(["t", "v", "notes"], *zip(range(9), CELLS, ["", "2nd try", ""] * 3, strict=True)),
            "left out notes",
        ),
        (TIMED.replace("\n", "\ns,mV\n", 1), "line 2: left out a row of units"),
        (TIMED + "\n,13.825\n", "the last row, which has no time"),
        (TIMED + "Total,13.825\n", "left out its last row, 'Total'"),
        (beside(DATES) + "Sum,13.825\nMean,1.5\n", "left out its last row"),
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
        (beside(DATES) + "later,13.825\n", "line 10, column 1: 'later' is not a time stamp"),
        ("time,v,state\n0,#DIV/0!,on\n1,2.5,off\n2,1.5,on\n", "line 2, column 2: '#DIV/0!' is not"),
        ("v,state\n#DIV/0!,idle\n2.5,on\n1.5,on\n3.5,on\n", "line 2, column 1: '#DIV/0!' is not"),
        ("about 3,on\n2.5,off\n1.5,up\n3.5,off\n", "line 1, column 1: 'about 3' is not"),
        ("v,state\noops,on\n2.5,off\n1.5,on\n3.5,off\n", "line 2, column 1: 'oops' is not"),
        ("date,v\n" + beside(DATES, ["about 3", *CELLS[1:]]), "line 2, column 2: 'about 3' is not"),
        ("t,v,w\n0,1.5 mV,3\n1,2.5 mV,1\n2,0.5 mV,4\n", "line 2, column 2: '1.5 mV' is not"),
        ("#DIV/0!\n1.5\n2.5\n", "line 1, column 1"),
        ("", "is empty"),
        ("a,b\n", "not a number"),
        (b"PK\x03\x04", "binary file of a kind that is not read.*Parquet.*WAV"),
        (bytes(range(256)), "binary file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "binary file"),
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
    "wavelengths": (lines(["class", *range(400, 424, 2)]) + labelled("aba"), list("aba")),
    "years": (lines(["country", *range(1970, 1982)]) + labelled("aba"), list("aba")),
    "dates as the header": (pd.DataFrame(SERIES, columns=pd.date_range("2026", periods=12)).to_csv(), None),
    "a time column for each": (
        pd.DataFrame(
            {f"{k}{n}": v for n, row in enumerate(SERIES) for k, v in (("time", range(12)), ("v", row))}
        ).to_csv(),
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


@pytest.mark.filterwarnings("ignore:.*left out")
def test_what_stands_beside_a_series_in_each_row(saved):
    rows = pd.DataFrame(wide := np.tile(SERIES, 2)).add_prefix("t").assign(label=list("aba"))
    for extra in {"date": DATES[:3]}, {"age": [31.5, 47, 52]}, {"subject": "x", "date": DATES[:3]}:
        collection = read_collection(saved(rows.assign(**extra).to_csv(index=False)), labelled=True)
        assert np.array_equal(np.vstack(collection.series), wide) and collection.labels == list("aba")


def test_a_note_beside_the_table(saved):
    text = "time,v\n" + beside(range(18), CELLS * 2).replace("\n", ",,Mean,0.3\n", 1)
    with pytest.warns(UserWarning, match="to the right of its header"):
        assert read_recording(saved(text), ReadOptions(columns=["v"])).values.tolist() == [VALUES * 2]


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
    for head in "", "@classLabel false\n", "@classLabel true\n":
        bare = read_collection(saved(f"@problemName X\n{head}@data\n1,2,3:\n4,5,6:\n", "x.ts"))
        assert np.array_equal(bare.series, [[[1, 2, 3]], [[4, 5, 6]]]) and bare.labels is None
    assert np.shape(read_collection(saved("@data\n1,2,3:4,5,6\n", "x.ts")).series) == (1, 2, 3)
    assert read_collection(saved("@data\n1,2,3:7\n4,5,6:8\n", "x.ts")).labels == ["7", "8"]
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
