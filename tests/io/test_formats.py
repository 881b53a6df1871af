"""Every format gives the series that were written, and a bad file gets one line that names it."""

import gzip
import io
import json
import pickle
import zipfile

import edfio
import numpy as np
import pandas as pd
import pytest
import soundfile
from formats import FRAME, RECORDINGS, TABLES, X, edf, las, written
from scipy.io import savemat
from support import assert_refused, rows_of, run_python, walks

from timepoint.io.options import ReadOptions
from timepoint.io.reader import read_collection, read_recording


@pytest.mark.parametrize("suffix", RECORDINGS)
def test_a_recording_in_any_format_under_any_name(saved, suffix):
    for name in f"x.{suffix}", "export.dat":
        recording = read_recording(saved(RECORDINGS[suffix], name))
        np.testing.assert_allclose(recording.values, X[:2], atol=1e-9)
        np.testing.assert_allclose(recording.axis.stamps, FRAME["time"], atol=1e-9)


@pytest.mark.parametrize("suffix", [s for s in RECORDINGS if s not in ("csv", "tsv", "txt")])
def test_a_cut_off_file_gets_one_line(cli, saved, suffix):
    for size in 20, len(RECORDINGS[suffix]) // 2 + 1, len(RECORDINGS[suffix]) - 70:
        path = saved(RECORDINGS[suffix][:size], f"x.{suffix}")
        outcome = cli("distances", path, "--raw")
        assert_refused(outcome, path)
        assert outcome[2].count("\n") == 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(60))
def test_random_tables_in_random_forms_and_formats(saved, seed):
    rng = np.random.default_rng(seed)
    form, suffix = rng.choice(["long", "long", "rows", "columns"]), list(TABLES)[seed % len(TABLES)]
    count, channels = rng.integers(3, 7), rng.integers(1, 4) if form == "long" else 1
    lengths = rng.integers(8, 20, count if form == "long" else 1) + np.zeros(count, int)
    series = [(walks(rng, channels, length) * 10.0 ** rng.integers(-1, 4)).round(4) for length in lengths]
    labels = rng.choice([["up", "down"], ["01", "2"], ["a b", "c,d"]])[np.arange(count) % 2].tolist()
    ids = (rng.choice(["s", "run "]) + (rng.permutation(count) + 8).astype(str)).tolist()

    def times(length):
        steps = np.cumsum(rng.integers(1, 4, length))
        return [steps, steps / 4, pd.Timestamp("2026-03-30") + pd.to_timedelta(steps, "h")][seed // 10 % 3]

    if form == "long":
        frame = pd.concat(
            pd.DataFrame(dict(zip("xyz", one, strict=False), id=own, time=times(one.shape[1]), label=label))
            for one, own, label in zip(series, ids, labels, strict=True)
        )
        frame = frame.sample(frac=1, random_state=seed).reset_index(drop=True)
        frame = frame[list(rng.permutation(["id", "time", "label"])) + list("xyz"[:channels])]
    elif form == "rows":
        frame = pd.DataFrame(np.vstack(series)).add_prefix("t")
        frame.insert(rng.choice([0, lengths[0]]), "label", labels)
        frame.insert(0, "name", ids)
    else:
        frame = pd.DataFrame(
            {"time": times(lengths[0]), **{own: one[0] for own, one in zip(ids, series, strict=True)}}
        )
    found = read_collection(saved(TABLES[suffix](frame), f"x.{suffix}"), labelled=form != "columns")
    order = [ids.index(name) for name in found.names]
    assert sorted(order) == list(range(count))
    for index, one in zip(order, found.series, strict=True):
        np.testing.assert_allclose(one, series[index], rtol=1e-12)
    assert found.labels == (None if form == "columns" else [labels[index] for index in order])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (written(lambda file: np.savez(file, X=X, y=[1, 2, 1])), "x.npz"),
        (written(lambda file: np.savez(file, X_train=X[:, :, None], y_train=list("121"))), "x.npz"),
        (written(lambda file: savemat(file, {"data": X.T, "labels": [1, 2, 1]})), "x.mat"),
        (pd.DataFrame({"label": [1, 2, 1], "ecg": list(X)}).to_parquet(), "x.parquet"),
        (
            "\n".join(json.dumps({"values": list(x), "label": y}) for x, y in zip(X, "121", strict=True)),
            "x.jsonl",
        ),
        (json.dumps({"X": X.tolist(), "y": [1, 2, 1]}), "x.json"),
    ],
    ids=range(6),
)
def test_labelled_arrays(saved, content, name):
    collection = read_collection(saved(content, name), labelled=True)
    assert np.array_equal(collection.series, X[:, None]) and collection.labels == list("121")


def test_sheets_and_arrays_are_picked_by_name(saved, tmp_path):
    with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About", index=False)
        for name in "ab":
            FRAME[["time", name]].to_excel(book, sheet_name=name, index=False)
    arrays = saved(written(lambda file: savemat(file, {"a": X[0, :50], "b": X[1]}, format="4")), "x.mat")
    for path in tmp_path / "x.xlsx", arrays:
        with pytest.raises(ValueError, match="give --sheet with one of a, b"):
            read_recording(path)
        assert np.array_equal(read_recording(path, ReadOptions(sheet="b")).values, X[1:2])


def test_edf_rates_and_annotations(saved):
    path = saved(edf(("EEG", X[0], 100), ("Temp", X[1, :2], 1), ("EOG", X[2], 100)), "x.edf")
    with pytest.raises(ValueError, match="100 Hz: EEG, EOG; 1 Hz: Temp"):
        read_recording(path)
    recording = read_recording(path, ReadOptions(columns=["EOG", "1"]))
    assert np.allclose(recording.values, X[[2, 0]]) and recording.titles == ["EOG (uV)", "EEG (uV)"]
    with pytest.raises(ValueError, match="no signal"):
        read_recording(saved(edf(annotations=[edfio.EdfAnnotation(0, 1, "wake")]), "x.edf"))


def test_a_well_log_keeps_its_names_units_depths_and_gaps(cli, saved):
    rows = FRAME.to_numpy().copy()
    rows[5, 1] = -999.25
    path = saved(las(rows), "well.las")
    assert np.isnan(read_recording(path).values).nonzero() == (0, 5)
    flags = "--raw", "--columns-a", "b", "--columns-b", "a", "--resampled", "r.csv", "--plot", "p.svg"
    status, _, stderr = cli("align", path, path, *flags)
    assert status == 0 and "1 series, 200 samples, 1 channel (b (V/V)); time: DEPT (M)" in stderr
    resampled = rows_of(path.with_name("r.csv").read_text())
    assert list(resampled[1]) == ["time", "a (API)"] and resampled[1]["time"] == "0.01"
    assert all(name in path.with_name("p.svg").read_text() for name in ("DEPT (M) of well.las", "a (API)"))


def test_the_size_limit_counts_what_is_unpacked(saved):
    zeros = np.zeros(300_000)
    sparse = io.BytesIO()
    with zipfile.ZipFile(sparse, "w") as book:
        book.writestr("xl/workbook.xml", "")
        book.writestr("xl/worksheets/sheet1.xml", '<c r="XFD1048576"><v>1</v></c>')
    for content in (
        b"0\n" * 600_000,
        gzip.compress(b"0\n" * 600_000),
        b"0," * 2000 + b"0\n" * 2000,
        pd.DataFrame({"a": zeros}).to_parquet(),
        written(pd.DataFrame({"a": zeros}).to_feather),
        written(lambda file: np.savez_compressed(file, zeros)),
        written(lambda file: savemat(file, {"a": {"b": zeros}}, do_compression=True)),
        written(lambda file: soundfile.write(file, zeros, 100, format="FLAC")),
        sparse.getvalue(),
    ):
        with pytest.raises(ValueError, match=r"data.csv is too large.*--size-limit"):
            read_recording(saved(content), ReadOptions(size_limit=1))


def test_no_file_runs_code(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    for content in pickle.dumps(Trap()), written(lambda file: np.savez(file, np.array([Trap()] * 2))):
        with pytest.raises(ValueError, match=r"x\.npz"):
            read_recording(saved(content, "x.npz"))
    assert not (tmp_path / "ran").exists()


def test_a_formats_library_loads_only_for_that_format(saved):
    libraries = (
        "pandas",
        "pyarrow",
        "narwhals",
        "python_calamine",
        "soundfile",
        "edfio",
        "lasio",
        "scipy.io",
    )
    paths = [str(saved(RECORDINGS[suffix], f"x.{suffix}")) for suffix in ("csv", "wav")]
    code = f"""
import sys
from timepoint.cli.main import main
for path in {paths}:
    assert main(["distances", path, "--raw", "-o", path + ".out"]) == 0
    print([name for name in {libraries} if name in sys.modules])
"""
    assert run_python(code).splitlines() == ["[]", "['soundfile']"]
