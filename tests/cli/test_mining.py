"""`timepoint find`, `average` and `cluster`, and their tasks in `evaluate`."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_refused, rows_of, walks

import timepoint
from timepoint import plots
from timepoint.evaluation.results import read_results

TIME = np.linspace(0, 1, 60)


@pytest.mark.parametrize("flags", [[], ["--raw"]])
def test_find_gives_samples_and_times(cli, rng, flags):
    dates = pd.date_range("2026-01-01", periods=900, freq="min")
    recording = pd.DataFrame({"time": dates, "$x$": walks(rng, 1, 900)[0], "y": walks(rng, 1, 900)[0]})
    recording.loc[20:22, "y"] = np.nan
    recording.to_csv("long.csv", index=False)
    recording.loc[300:379, ["y", "$x$"]].to_csv("pattern.csv", index=False)
    status, stdout, stderr = cli("find", "pattern.csv", "long.csv", "--plot", "p.svg", *flags)
    first, *others = rows_of(stdout)
    assert status == 0 and len(others) == 4 and stderr.count("filled gaps") == 1
    assert [first[name] for name in ("start", "stop", "start_time", "end_time")] == [
        *("300", "380", "2026-01-01 05:00:00", "2026-01-01 06:19:00")
    ]
    assert "time of long.csv" in Path("p.svg").read_text()
    assert len(rows_of(cli("find", "pattern.csv", "long.csv", "--max-distance", "1e9", *flags)[1])) > 5
    assert_refused(cli("find", "long.csv", "pattern.csv", *flags), "swapped")


def test_finding_nothing_is_said(cli, rng):
    np.save("a", walks(rng, 1, 50)[0])
    np.save("b", walks(rng, 1, 500)[0])
    status, stdout, stderr = cli("find", "a.npy", "b.npy", "--max-distance", "0", "--plot", "p.png")
    assert (status, stdout) == (0, "start,stop,distance\n") and "no place was found within 0" in stderr


@pytest.mark.parametrize("flags", [[], ["--raw"]])
def test_average_keeps_units_and_names(cli, model, rng, flags):
    Path("takes").mkdir()
    takes = [500 + 30 * walks(rng, 2, length) for length in (50, 60, 70)]
    for number, take in enumerate(takes):
        pd.DataFrame(take.T, columns=["hip", "knee"]).to_csv(f"takes/{number}.csv", index=False)
    status, stdout, _ = cli("average", "takes", "--plot", "p.svg", *flags)
    found = pd.read_csv(io.StringIO(stdout), index_col="index")
    assert status == 0 and list(found) == ["hip", "knee"] and "knee" in Path("p.svg").read_text()
    np.testing.assert_allclose(found.T, (timepoint.DTW() if flags else model).average(takes), rtol=1e-6)
    assert len(rows_of(cli("average", "takes", "--length", "25", *flags)[1])) == 25


@pytest.mark.parametrize("flags", [[], ["--raw"]])
def test_cluster_writes_labels_and_averages_that_can_be_read_back(cli, rng, flags):
    np.save("set", np.tile([np.sin(9 * TIME), 3 * TIME % 1], (6, 1)) + rng.normal(0, 0.02, (12, 60)))
    outputs = "--averages", "means.csv", "--plot", "p.svg"
    status, stdout, stderr = cli("cluster", "set.npy", "--clusters", 2, *outputs, *flags)
    assert status == 0 and [row["cluster"] for row in rows_of(stdout)] == ["0", "1"] * 6
    assert "sizes: 6, 6" in stderr and "Cluster 1: 6 series" in Path("p.svg").read_text()
    distances = pd.read_csv(io.StringIO(cli("distances", "set.npy", "means.csv")[1]), index_col=0)
    assert distances.idxmin(axis=1).tolist() == ["0", "1"] * 6
    assert cli("cluster", "set.npy", "--clusters", "auto", *flags)[1] == stdout
    assert all(float(row["silhouette"]) > 0.5 for row in rows_of(stdout))
    assert_refused(cli("cluster", "set.npy", "--clusters", 13), "--clusters", "12 series")


def test_plots_from_python(rng):
    ax = plots.plot_places(walks(rng, 1, 300), np.array([[200, 250], [10, 40]]))
    assert [(text.get_text(), text.get_position()[0]) for text in ax.texts] == [("1", 224.5), ("2", 24.5)]
    X = walks(rng, 3, 50)
    ax = plots.plot_average(X.mean(axis=0), X)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [X.mean(axis=0), *X], atol=1e-9)


@pytest.mark.parametrize(
    ("task", "peer", "title"),
    [
        ("search", "mass", "Finding a pattern"),
        ("averaging", "euclidean", "Averaging"),
        ("centroids", "euclidean", "Nearest class average"),
        ("clustering", "euclidean", "Clustering"),
    ],
)
def test_each_task_is_evaluated_beside_its_peers(cli, task, peer, title):
    name = "OSULeaf" if task == "search" else "PickupGestureWiimoteZ"
    assert cli("evaluate", "--task", task, "--datasets", name, "-o", "r.csv")[0] == 0
    scores = {
        row.method: -row.error if row.accuracy is None else row.accuracy for row in read_results("r.csv")
    }
    assert list(scores) == [peer, "dtw", "timepoint"] and scores["timepoint"] > scores[peer]
    assert cli("report", "r.csv")[0] == 0 and f"## {title}: by set" in Path("report/report.md").read_text()
    assert_refused(cli("evaluate", "--task", task, "--methods", "shapedtw"), "shapedtw gives no")
