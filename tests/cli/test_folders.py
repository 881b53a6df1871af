"""The command line on folders, and on two files that differ in their columns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_refused, rows_of, walks

import timepoint

X = walks(np.random.default_rng(0), 8, 30).reshape(4, 2, 30).round(3)
NAMES = ["run/take2.csv", "run/take10.csv", "walk/a.csv", "walk/deep/b.csv"]
RAW = "--raw", "--no-normalize"


def recording(series, columns="xy"):
    return pd.DataFrame({"time": np.arange(30) / 10, **dict(zip("xy", series, strict=True))})[
        ["time", *columns]
    ]


@pytest.fixture
def folders(saved):
    for name, series, columns in zip(NAMES, X, ["xy", "yx"] * 2, strict=True):
        saved(recording(series, columns).to_csv(index=False), f"train/{name}")
    for name in "README.txt", ".DS_Store", ".git/config", "run/~$take2.xlsx":
        saved("not data", f"train/{name}")
    saved(recording(X[2], "yx").to_parquet(), "test/new.parquet")


def test_classifying_folders(cli, folders):
    status, stdout, stderr = cli("classify", "train", "test", *RAW)
    (row,) = rows_of(stdout)
    assert (row["name"], row["prediction"], row["nearest_name"]) == ("new.parquet", "walk", "walk/a.csv")
    assert status == 0 and float(row["distance"]) == 0
    assert stderr.splitlines() == [
        "train: skipped .DS_Store, .git, README.txt, run/~$take2.xlsx",
        "train: 4 series, 30 samples, 2 channels (x, y); time: time; label: subfolders (2 classes)",
        "test: 1 series, 30 samples, 2 channels (y, x); time: time; label: none",
    ]
    assert cli("classify", "train", "test", *RAW, "--quiet")[1:] == (stdout, "")
    assert rows_of(cli("classify", "train", "test/new.parquet", *RAW)[1]) == [row]


def test_distances_name_each_file_in_natural_order(cli, folders):
    rows = rows_of(cli("distances", "train", *RAW)[1])
    assert [row["series"] for row in rows] == NAMES
    assert np.allclose([[float(row[name]) for name in NAMES] for row in rows], timepoint.DTW().pairwise(X))


def test_one_bad_file_stops_the_run(cli, folders, saved):
    assert_refused(cli("classify", "test", "train", *RAW), "new.parquet", "subfolder")
    assert_refused(cli("distances", "train", "-o", "train/out.csv"), "write it elsewhere")
    for content in "time,x,y\n0,1,2\n1,oops,3\n2,4,1\n", "x\n3\n1\n2\n", "u,v\n3,1\n1,4\n2,2\n", "":
        saved(content, "train/walk/c.csv")
        assert_refused(cli("classify", "train", "test", *RAW), Path("train/walk/c.csv"))


def test_flags_for_one_file(cli, saved):
    saved(recording(X[0]).to_csv(index=False), "a.csv")
    saved(recording(X[0], "yx").set_axis(["k", "x", "v"], axis=1).to_csv(index=False, sep="|"), "b.csv")
    assert_refused(
        cli("align", "a.csv", "b.csv", *RAW, "--columns-a", "y,x", "--columns-b", "v"), "--columns-a"
    )
    flags = "--columns", "x,y", "--columns-b", "v,x", "--time-column-b", "k", "--delimiter-b", "|"
    assert_refused(cli("align", "a.csv", "b.csv", *RAW, *flags), "pair them with --columns-a and --columns-b")
    status, _, stderr = cli("align", "a.csv", "b.csv", *RAW, *flags, "--columns-a", "x,y")
    assert status == 0 and "distance: 0\n" in stderr and "2 channels (v, x); time: k" in stderr


def test_training_and_test_columns_are_matched_by_name(cli, saved):
    rows = pd.DataFrame(X[:, 0]).add_prefix("t").assign(label=list("abab"))
    long = pd.concat(recording(series).assign(id=n, kind=n % 2) for n, series in enumerate(X))
    for frame in rows, long:
        saved(frame.to_csv(index=False), "train.csv")
        saved(frame.iloc[:, ::-1].to_csv(index=False), "test.csv")
        _, stdout, stderr = cli("classify", "train.csv", "test.csv", *RAW)
        assert [float(row["distance"]) for row in rows_of(stdout)] == [0] * 4 and "(4 of 4)" in stderr


def test_fine_tuning_reads_any_format(saved, tmp_path):
    from timepoint.training import PairDataModule

    saved(
        pd.concat(recording(series).assign(id=n) for n, series in enumerate(X[:3])).to_parquet(),
        "own/a.parquet",
    )
    saved(recording(X[3]).to_csv(), "own/b.csv")
    (channels,) = PairDataModule(folder=str(tmp_path / "own")).maker.real
    assert np.array_equal(channels, X.reshape(8, 30))
