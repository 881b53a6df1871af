"""`evaluate`, `report` and the baselines."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, TIMEPOINT, assert_refused, rows_of, walks, wandb_keys, write_set

import timepoint
from timepoint.evaluation import baselines
from timepoint.evaluation.experiment import load_experiment
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.noise import perturbed
from timepoint.evaluation.results import Result, results_text
from timepoint.evaluation.statistics import compare
from timepoint.io.archive import Archive
from timepoint.storage.configs import SHIPPED_CONFIGS


def accuracies(cli, datasets, methods, *flags):
    status, stdout, stderr = cli("evaluate", "--datasets", datasets, "--methods", methods, *flags)
    assert status == 0, stderr
    return [float(row["accuracy"]) for row in rows_of(stdout)]


def test_the_archives_published_accuracies(cli):
    # Dau et al. (2018): Euclidean, DTW, and DTW with a learned window.
    published = [0.8000, 0.7029, 0.8000, 0.9133, 0.9067, 0.9133, 0.9553, 0.9504, 0.9553]
    assert accuracies(cli, "ArrowHead,GunPoint,ItalyPowerDemand", "euclidean,dtw,dtw-cv") == pytest.approx(
        published, abs=1e-4
    )


def test_baselines_give_the_papers_column(cli, reference):
    paper = pd.read_csv(reference / "paper_accuracy.csv", index_col="name").loc["ArrowHead"]
    methods = "dtw-gi," + ",".join(
        f"shapedtw:along=descriptor:descriptor={name}" for name in ("raw", "derivative", "hog1d")
    )
    expected = (
        paper[["dtw_gi", "shapedtw_raw", "shapedtw_derivative", "shapedtw_hog1d"]].astype(float).tolist()
    )
    assert accuracies(cli, "ArrowHead", methods) == pytest.approx(expected, abs=0.01)


def test_the_authors_weights_give_their_accuracy(cli, reference):
    expected = pd.read_csv(reference / "authors_accuracy.csv", index_col="name").loc[["GunPoint", "OSULeaf"]]
    for name in expected:
        found = accuracies(cli, "GunPoint,OSULeaf", "timepoint", "--weights", reference / f"{name}.pth")
        assert found == pytest.approx(expected[name].tolist(), abs=0.01)


def test_sets_with_padding_and_gaps(cli, ucr_root):
    sets = "GesturePebbleZ1,PickupGestureWiimoteZ,DodgerLoopGame"
    assert min(accuracies(cli, sets, "dtw,timepoint", "--ucr", ucr_root)) > 0.55


def test_normalisation_can_be_turned_off(cli, ucr_root):
    found = [
        accuracies(cli, "InsectEPGSmallTrain", "dtw", "--ucr", ucr_root, *f)[0]
        for f in ([], ["--no-normalize"])
    ]
    assert found == pytest.approx([0.7349, 1.0], abs=1e-4)


@pytest.mark.parametrize(("name", "least"), [("default", 0.88), ("synthetic", 0.88)])
def test_shipped_weights_keep_their_validation_accuracy(cli, ucr_root, name, least):
    assert np.mean(accuracies(cli, "validation", "timepoint", "--weights", name, "--ucr", ucr_root)) > least


def test_the_learned_window_equals_a_full_search(rng):
    for _ in range(5):
        series, labels = list(walks(rng, 25, 40)[:, None]), rng.integers(0, 3, 25)
        hits = [
            (
                labels[(timepoint.DTW(window=w / 100).pairwise(series) + 1e9 * np.eye(25)).argmin(1)]
                == labels
            ).sum()
            for w in range(101)
        ]
        assert baselines.learn_window(series, labels) == np.argmax(hits) / 100


def test_shape_dtw_equals_aeons_dtw_on_windows(rng):
    from aeon.distances import dtw_distance

    x, y = walks(rng, 2, 40)
    windows = [np.array([s[np.clip(np.arange(t - 15, t + 15), 0, 39)] for t in range(40)]).T for s in (x, y)]
    assert baselines.ShapeDTW().nearest([x[None]], [y[None]])[0] == pytest.approx(dtw_distance(*windows))
    # A steady slope of 10 is an angle of 45°, but 27° at the two ends of each half of the window.
    assert (
        baselines.ShapeDTW("hog1d").describe(10.1 * np.arange(60.0)[None])[30].tolist()
        == [0, 0, 0, 0, 0, 2, 13, 0] * 2
    )


def test_dtw_gi_undoes_a_rotation_and_skips_only_settled_pairs(rng):
    x, turn = walks(rng, 2, 50), np.array([[0.8, -0.6], [0.6, 0.8]])
    assert baselines.invariant_distance(x, turn @ x) < 1e-9 < timepoint.DTW().distance(x, turn @ x)
    queries, references = list(walks(rng, 8, 20)[:, None]), list(walks(rng, 3, 20)[:, None])
    expected = [min(baselines.invariant_distance(q, r) for r in references) for q in queries]
    np.testing.assert_allclose(baselines.invariant_nearest(queries, references)[0][:, 0], expected)


def test_noise_is_seeded():
    dataset = Archive().load("GunPoint")
    first, again, other = (np.array(perturbed(dataset, "jitter-0.5", seed).test.series) for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert (first - np.array(dataset.test.series)).std() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("name", sorted(path.stem for path in SHIPPED_CONFIGS.glob("experiments/*.yaml")))
def test_every_experiment_runs_on_ragged_series_with_gaps(cli, rng, name):
    series = walks(rng, 4, 160)
    series[0, 100:] = series[1, 50] = np.nan
    write_set(Path("archive"), "Own", *[(series, "abab")] * 2)
    experiment = load_experiment(name, {})
    for path in experiment.models.values():
        assert cli("export", FIXTURES / "weights-v1.safetensors", "--output", path)[0] == 0
    status, stdout, stderr = cli(
        "evaluate", "--config", name, "--ucr", "archive", "--datasets", "all", "--seeds", 1
    )
    assert status == 0, stderr
    assert len(rows_of(stdout)) == len(experiment.methods) * len(experiment.conditions)
    Path("results.csv").write_text(stdout)
    assert cli("report", "results.csv")[0] == 0 and "Own" in Path("report/report.md").read_text()


def test_the_controls_differ_from_the_model():
    dataset, factory = Archive().load("GunPoint"), MethodFactory()
    names = ["", ":untrained=0", ":untrained=1", ":nms=even", ":descriptors=values", ":untrained=0"]
    nearest = [factory.make(f"timepoint{name}").fit(dataset.train) for name in names]
    distances = [search(dataset.test.series[:1], dataset.train.series)[0].item() for search in nearest]
    assert len(set(distances)) == 5 and distances[1] == distances[5]


def test_results_are_extended_but_never_mixed(cli):
    base = ["evaluate", "--datasets", "GunPoint", "--output", "r.csv", "--methods"]
    assert cli(*base, "timepoint")[0] == 0
    first = Path("r.csv").read_text()
    for flags in (
        ["--weights", "paper"],
        ["--ratio", 0.5],
        ["--window", 0.1],
        ["--no-normalize"],
        ["--task", "alignment"],
    ):
        assert_refused(cli(*base, "timepoint", *flags), "r.csv holds results with other")
    assert cli(*base, "timepoint,dtw")[0] == 0
    assert Path("r.csv").read_text().startswith(first) and len(rows_of(Path("r.csv").read_text())) == 2
    Path("r.csv").write_text("my,notes\n1,2\n")
    assert_refused(cli(*base, "dtw"), "lacks the columns")


def test_one_failing_set_does_not_lose_the_rest(cli):
    write_set(Path("archive"), "Broken", *[([[1, 2, 3], [1, "x", 3]], "ab")] * 2)
    status, _, stderr = cli(
        "evaluate", "--ucr", "archive", "--datasets", "Broken,GunPoint", "--methods", "dtw", "-o", "r.csv"
    )
    assert status == 1 and "line 2, column 3" in stderr
    assert [row["dataset"] for row in rows_of(Path("r.csv").read_text())] == ["GunPoint"]


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--methods dwt", "dwt"),
        ("--methods dtw:ratio=1", "ratio"),
        ("--methods dtw:window=wide", "window"),
        ("--datasets Nope", "Nope"),
        ("--conditions jitter", "jitter"),
        ("--task alignment --methods euclidean", "no alignment"),
        ("--config typo.yaml", "methds"),
    ],
)
def test_mistakes_stop_before_any_work(cli, flags, named):
    Path("typo.yaml").write_text("methds: [dtw]\n")
    assert_refused(cli("evaluate", *flags.split(), "--output", "r.csv"), named)
    assert not Path("r.csv").exists()


def test_a_download_is_kept_only_when_whole(tmp_path, monkeypatch):
    def download(name, extract_path):
        (Path(extract_path) / name).mkdir()
        (Path(extract_path) / name / f"{name}_TRAIN.ts").write_text("@classLabel true a\n@data\n1,2:a\n")
        if name == "Beef":
            raise ValueError("the connection broke")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("aeon.datasets.load_classification", download)
    assert Archive().split("Coffee", "TRAIN").labels.tolist() == ["a"]
    with pytest.raises(FileNotFoundError, match=r"Beef could not be downloaded.*UCR_ROOT"):
        Archive().split("Beef", "TRAIN")
    assert [path.name for path in (tmp_path / "timepoint/ucr").glob("[!.]*")] == ["Coffee"]


RESULTS = [
    Result(dataset, method, accuracy, 1.0)
    for method, scores in {"dtw": [0.5, 0.6, 0.7, 0.0], "<b>$x^$|": [0.9, 0.6, 0.6]}.items()
    for dataset, accuracy in zip(["=A", "<i>B", "C", "D"], scores, strict=False)
]


def test_means_are_over_the_shared_sets():
    (comparison,) = compare(RESULTS)
    assert comparison.left_out == ["D"]
    np.testing.assert_allclose(comparison.summary(), [[0.7, 1.5, 1, 1, 1, 3], [0.6, 1.5, 0, 3, 0, 3]])
    with pytest.raises(ValueError, match="different settings"):
        compare([*RESULTS, Result("E", "dtw", 1.0, 1.0, options="window=0")])


def test_the_report_is_self_contained_keeps_text_as_text_and_logs(tmp_path):
    (tmp_path / "r.csv").write_text(results_text(RESULTS))
    subprocess.run([*TIMEPOINT, "report", "r.csv", "--output", "out", "--wandb"], cwd=tmp_path, check=True)
    page, markdown = ((tmp_path / "out" / f"report.{suffix}").read_text() for suffix in ("html", "md"))
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 3
    assert "&lt;b&gt;" in page and "<td>=A</td>" in page and not re.search("<[bi]>", page + markdown)
    assert r"| &lt;b&gt;\$x^\$\| | 0.700 | 1.50 | 1 | 1 | 1 | 3.00 |" in markdown
    assert {"1_NN_accuracy", "critical_difference"} <= wandb_keys(tmp_path / "out")
