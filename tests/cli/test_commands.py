"""The commands for users' own files."""

import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from support import assert_refused, rows_of, run_python

import timepoint
from timepoint.io.archive import Archive
from timepoint.io.times import times_at
from timepoint.series import z_normalize

TIME = np.linspace(0, 1, 120)
A, B = np.sin(9 * TIME**2) + TIME, 3 * (np.sin(9 * TIME[::2]) + TIME[::2] ** 0.5)
COMMANDS = [
    "keypoints",
    "align",
    "distances",
    "classify",
    "export",
    "evaluate",
    "report",
    "fit",
    "validate",
    "test",
]


@pytest.fixture(autouse=True)
def _files(cli):
    Path("a.csv").write_text("time,v\n" + "".join(f"{n / 10:.2f},{value}\n" for n, value in enumerate(A)))
    Path("b.csv").write_text("time;=cmd\n" + "".join(f"{100 + n};{value}\n" for n, value in enumerate(B)))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def is_drawn(path):
    return imread(path).std() > 0.05


def test_help_has_an_example_and_loads_nothing_heavy():
    code = f"""
import sys
from timepoint.cli.main import main
for command in [[], *([name] for name in {COMMANDS})]:
    try:
        main([*command, "--help"])
    except SystemExit as stop:
        assert stop.code == 0
assert not {{"torch", "numba", "numpy"}} & set(sys.modules)
"""
    text = run_python(code)
    assert all(f"example:\n  timepoint {command} " in text for command in COMMANDS)


def test_keypoints(cli, model, monkeypatch):
    status, stdout, _ = cli("keypoints", "a.csv", "--plot", "k.png")
    rows, expected = rows_of(stdout), model.extract(A)
    assert status == 0 and is_drawn("k.png")
    np.testing.assert_array_equal(column(rows, "index"), expected.keypoints)
    np.testing.assert_allclose(column(rows, "time"), expected.keypoints / 10)
    np.testing.assert_allclose(column(rows, "score"), expected.scores, atol=1e-4)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("a.csv").read_bytes())))
    assert cli("keypoints", "-")[1] == stdout


def test_align(cli, model):
    status, stdout, _ = cli(
        "align", "a.csv", "b.csv", "--output", "out/w.csv", "--resampled", "r.csv", "--plot", "a.png"
    )
    rows, resampled = (rows_of(Path(name).read_text()) for name in ("out/w.csv", "r.csv"))
    expected = model.align(A, B)
    assert (status, stdout) == (0, "") and is_drawn("a.png")
    np.testing.assert_array_equal(column(rows, "index_a"), range(120))
    np.testing.assert_allclose(column(rows, "index_b"), expected.warp, atol=1e-4)
    np.testing.assert_allclose(column(rows, "time_b"), 100 + expected.warp, atol=1e-3)
    assert rows[1]["time_a"] == resampled[1]["time"] == "0.10"
    np.testing.assert_allclose(column(resampled, "'=cmd"), expected.apply(B))


def test_raw_alignment_is_normalised_unless_told_otherwise(cli):
    for flags, pair in (([], (z_normalize(A), z_normalize(B))), (["--no-normalize"], (A, B))):
        rows = rows_of(cli("align", "a.csv", "b.csv", "--raw", "--window", 0.3, *flags)[1])
        np.testing.assert_allclose(
            column(rows, "index_b"), timepoint.DTW(window=0.3).align(*pair).warp, atol=1e-4
        )


def test_channels_are_matched_by_name(cli):
    for name, header, columns in (("ab.csv", "a,b", (A, A**2)), ("ba.csv", "b,a", (A**2, A))):
        np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")
    assert "distance: 0\n" in cli("align", "ab.csv", "ba.csv", "--raw")[2]


def test_times_between_samples():
    assert times_at(["2024-01-01 10:00", "2024-01-01 10:01"], np.array([0, 0.5])) == [
        "2024-01-01 10:00",
        "2024-01-01 10:00:30.000000",
    ]
    assert times_at(["1 Jan 24", "2 Jan 24"], np.array([0.4, 0.6])) == ["1 Jan 24", "2 Jan 24"]


def test_distances(cli, model):
    series = np.array([A, A[::-1], A**2])
    np.save("x.npy", series)
    status, stdout, _ = cli("distances", "x.npy", "--plot", "d.png")
    assert status == 0 and is_drawn("d.png")
    np.testing.assert_allclose(
        np.loadtxt(io.StringIO(stdout), delimiter=",", skiprows=1)[:, 1:], model.pairwise(series), 1e-6
    )
    np.testing.assert_allclose(
        column(rows_of(cli("distances", "x.npy", "b.csv")[1]), "'=cmd"),
        model.pairwise(series, [B])[:, 0],
        1e-6,
    )


def test_classify_gives_the_archives_accuracy(cli):
    status, stdout, stderr = cli(
        "classify", *(Archive().path("GunPoint", s) for s in ("TRAIN", "TEST")), "--raw", "--plot", "c.png"
    )
    assert status == 0 and "accuracy: 0.9067" in stderr and len(rows_of(stdout)) == 150 and is_drawn("c.png")


def test_classify_by_ridge(cli):
    paths = [Archive().path("GunPoint", split) for split in ("TRAIN", "TEST")]
    status, stdout, stderr = cli("classify", *paths, "--method", "ridge")
    rows = rows_of(stdout)
    right = sum(row["prediction"] == row["label"] for row in rows)
    assert (
        status == 0
        and right > 145
        and f"({right} of 150)" in stderr
        and column(rows, "probability").min() >= 0.5
    )
    assert_refused(cli("classify", *paths, "--method", "ridge", "--window", 0), "--window")


def test_classify_keeps_labels_as_text_and_needs_none_to_predict(cli):
    labels, series = ["=1+1", "-1", "$x^$"], [",".join(map(str, row)) for row in (A, -A, A**2)]
    Path("train.csv").write_text(
        "".join(f"{label},{row}\n" for label, row in zip(labels, series, strict=True))
    )
    Path("test.csv").write_text("\n".join(series[::-1]))
    status, stdout, stderr = cli("classify", "train.csv", "test.csv", "-k", 2, "--plot", "c.svg")
    assert status == 0 and "accuracy" not in stderr
    assert [row["prediction"] for row in rows_of(stdout)] == ["$x^$", "-1", "'=1+1"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("align a.csv missing.csv", "missing.csv: No such file"),
        ("align a.csv", "FILE_B"),
        ("align - -", "standard input"),
        ("align a.csv b.csv --output a.csv", "overwrite"),
        ("align a.csv b.csv --output .", "folder"),
        ("align a.csv b.csv --plot x.doc", "--plot"),
        ("align a.csv b.csv --ratio 0", "ratio"),
        ("align a.csv b.csv --raw --ratio 0.1", "--raw"),
        ("align a.csv b.csv --no-normalize", "--raw"),
        ("keypoints a.csv --weights b.csv", "b.csv"),
        ("keypoints a.csv --columns w", "no column 'w'"),
        ("classify a.csv b.csv", "labels"),
        ("frobnicate", "frobnicate"),
    ],
)
def test_mistakes_get_one_line(cli, arguments, named):
    assert_refused(cli(*arguments.split()), named)


def test_long_work_shows_progress(cli, monkeypatch, rng):
    monkeypatch.setattr("timepoint.compute.progress._QUIET_SECONDS", 0)
    np.save("long.npy", rng.standard_normal(3000))
    assert "describing" in cli("align", "long.npy", "long.npy")[2]
