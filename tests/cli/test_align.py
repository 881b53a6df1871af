"""`timepoint align` with time stamps, free ends and a score."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_refused, rows_of

from timepoint.evaluation.recordings import warped_recording
from timepoint.tables.stamps import parse_times

X, Y, TRUTH = warped_recording("smooth noise", 1500)
KEPT = np.r_[:500, 800:1500]


def write(name, header, *columns):
    Path(name).write_text(header + "\n" + "".join(f"{a},{b}\n" for a, b in zip(*columns, strict=True)))


def numbers(stdout, name):
    return np.array([float(row[name] or "nan") for row in rows_of(stdout)])


@pytest.mark.parametrize("style", ["%s", "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%H:%M:%S"])
def test_a_files_times_bridge_an_outage_unless_they_are_ignored(cli, model, style):
    dates = pd.Timestamp("2026-02-01 20:00") + pd.to_timedelta(KEPT, "min")
    write("a.csv", "time,v", range(1500), X)
    write("b.csv", "time,v", KEPT * 60 if style == "%s" else dates.strftime(style), Y[KEPT])
    for flags, times in ([], KEPT), (["--ignore-times"], None):
        status, stdout, stderr = cli("align", "a.csv", "b.csv", *flags)
        expected = model.align(X, Y[KEPT], times=(None, times))
        assert status == 0 and stdout.startswith("index_a,index_b,time_a,time_b,uncertainty\n")
        np.testing.assert_allclose(numbers(stdout, "index_b"), expected.warp, atol=1e-3)
        np.testing.assert_allclose(numbers(stdout, "uncertainty"), expected.uncertainty, atol=1e-3)
        assert f"score: {expected.score:.3f}\nconfidence: {expected.confidence:.3f}\n" in stderr


def test_stamps_as_people_type_them():
    assert parse_times(["0,5", "1,25"]).tolist() == [0.5, 1.25]
    assert parse_times(["59:59.5", "60:00.5"]).tolist() == [3599.5, 3600.5]
    assert np.diff(parse_times(["2026-10-25T02:50+02:00", "2026-10-25T02:10+01:00"])) == np.timedelta64(
        20, "m"
    )
    assert (np.diff(parse_times(["01/03/2026", "02/03/2026", "03/03/2026"])) == np.timedelta64(1, "D")).all()
    assert parse_times(["59:59", "1:00:00"]).tolist() == [3599, 3600]
    assert parse_times(["spring", "summer"]) is None


def test_times_that_fall_are_refused_with_the_way_out(cli):
    write("a.csv", "time,v", [0, 1, 3, 2, 4, 5], X[:6])
    assert_refused(cli("align", "a.csv", "a.csv"), "a.csv fall at position 3", "--ignore-times")
    assert cli("align", "a.csv", "a.csv", "--ignore-times")[0] == 0


@pytest.mark.parametrize("flags", [[], ["--raw"], ["--no-refine"]])
def test_free_ends_leave_cells_empty_and_name_the_overlap(cli, flags):
    write("a.csv", "depth,$gamma$", np.arange(1000) / 4, X[:1000] * 9 + 50)
    write("b.csv", "age,$gamma$", range(600, 1500), Y[600:])
    status, stdout, stderr = cli(
        "align", "a.csv", "b.csv", "--ends", "free", "--resampled", "r.csv", "--plot", "p.svg", *flags
    )
    ages, before = numbers(stdout, "time_b"), TRUTH[:1000] < 590
    assert status == 0 and " to 249.75 of A, 600" in stderr and "warning" not in stderr
    assert np.isnan(ages[before]).all() and np.abs(ages - TRUTH[:1000])[TRUTH[:1000] > 610].mean() < 2.5
    assert np.isnan(numbers(Path("r.csv").read_text(), "$gamma$")[before]).all() and "nan" not in stdout
    assert all(label in Path("p.svg").read_text() for label in ("depth of a.csv", "age of b.csv", "gamma"))


def test_a_low_confidence_warns_and_names_free_ends_only_if_they_help(cli, rng):
    for name, values in {"y": Y, "x": X, "excerpt": X[900:1300], "noise": rng.standard_normal(1500)}.items():
        np.save(name, values)
    assert "warning" not in cli("align", "x.npy", "y.npy")[2]
    assert "--ends free has confidence" in cli("align", "excerpt.npy", "y.npy")[2]
    stderr = cli("align", "noise.npy", "y.npy")[2]
    assert "the confidence is low" in stderr and "--ends" not in stderr
