"""`motifs` and `anomalies` from the command line, and their evaluation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_refused, rows_of

from timepoint.evaluation.results import read_results


@pytest.fixture
def wave(cli):
    values = np.sin(np.arange(3000) * np.pi / 50) ** 3
    values[2000:2050] = 0
    frame = pd.DataFrame({"time": pd.date_range("2026-01-01", periods=3000, freq="2s"), "flow": values})
    frame.to_csv("wave.csv", index=False)
    frame[:1000].to_csv("normal.csv", index=False)


def test_lengths_and_results_are_in_the_files_time(cli, wave):
    status, stdout, _ = cli(
        "anomalies", "wave.csv", "--normal", "normal.csv", "--length", 200, "--plot", "a.svg"
    )
    first = rows_of(stdout)[0]
    assert status == 0 and 1940 < int(first["start"]) == int(first["stop"]) - 100 < 2010
    assert first["start_time"].startswith("2026-01-01 01:0") and "nearest match" in Path("a.svg").read_text()
    status, stdout, _ = cli("motifs", "wave.csv", "--length", "190,210", "--k", 1, "--plot", "m.svg")
    assert status == 0 and 22 <= len(rows_of(stdout)) <= 30 and "Set 1" in Path("m.svg").read_text()
    assert_refused(cli("motifs", "wave.csv", "--length", 5000), "2,500 samples", "wave.csv")
    assert_refused(cli("anomalies", "wave.csv", "--length", "long"), "--length")


def test_noise_gives_an_empty_table(cli, rng):
    np.save("noise", rng.standard_normal(1000))
    status, stdout, stderr = cli("motifs", "noise.npy", "--length", 50, "--plot", "m.svg")
    assert (status, stdout) == (0, "set,start,stop\n") and "nothing recurs" in stderr


@pytest.mark.parametrize("task", ["motifs", "anomalies"])
def test_each_task_is_evaluated_and_reported(cli, task):
    assert (
        cli("evaluate", "--task", task, "--datasets", "GunPoint", "--methods", "timepoint", "-o", "r.csv")[0]
        == 0
    )
    assert read_results("r.csv")[0].accuracy >= 0.3
    assert cli("report", "r.csv")[0] == 0 and task.title() in Path("report/report.md").read_text()
    assert_refused(cli("evaluate", "--task", task, "--methods", "mass"), f"mass gives no {task}")


@pytest.mark.slow
def test_a_folder_of_recordings_beside_stumpy(cli, rng):
    values = np.sin(np.arange(3000) / 10) + rng.normal(0, 0.01, 3000)
    values[2500:2530] = 0
    np.savez("anomalies", x001=values, x002=values)
    Path("anomalies.csv").write_text("id,train,start,end\n1,1000,2500,2530\n2,1000,1500,1530\n")
    flags = "--recordings", ".", "--methods", "stumpy,timepoint", "-o", "r.csv"
    assert cli("evaluate", "--task", "anomalies", *flags)[0] == 0
    assert [row.accuracy for row in read_results("r.csv")] == [1, 1, 0, 0]
