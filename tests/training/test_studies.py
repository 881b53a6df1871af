"""From configs to a report: `fit --seeds`, `evaluate` on folders of runs, and `report --baseline`."""

import json
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import FIXTURES, ROOT, TINY_RUN, assert_refused, rows_of, wandb_records

import timepoint
from timepoint.evaluation.results import Result, results_text
from timepoint.training import TimePointModule, callbacks, datamodule

SHORT = ["--trainer.max_steps", 4, "--trainer.val_check_interval", 2]
FIT = ["fit", "--config", "pretrain", *TINY_RUN, *SHORT, "--wandb.mode", "disabled"]
EVALUATE = ["evaluate", "--datasets", "GunPoint,ItalyPowerDemand", "--methods", "timepoint"]


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(callbacks, "alignment_error", lambda *_: 0.0)
    monkeypatch.setattr(datamodule, "_HELD_OUT_BATCHES", 1)


def last_weights(run):
    return timepoint.load(f"runs/{run}/checkpoints/last.ckpt").fingerprint


def table_of(title):
    lines = re.search(
        rf"## [^\n]*{title}[^\n]*\n.*?((?:\|[^\n]*\n)+)", Path("report/report.md").read_text(), re.S
    )
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines[1].splitlines())
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


def test_a_stopped_study_goes_on_to_the_runs_of_its_seeds(cli, monkeypatch):
    steps, step = [], TimePointModule.training_step

    def counted(self, *arguments):
        steps.append(self.global_step)
        if len(steps) == 5:
            signal.raise_signal(signal.SIGTERM)
        return step(self, *arguments)

    monkeypatch.setattr(TimePointModule, "training_step", counted)
    status, _, stderr = cli(*FIT, "--seeds", "0,7")
    assert status == 143 and "run the same command" in stderr
    assert (
        "seed-7 is left out, because it has not finished" in cli(*EVALUATE, "--weights", "runs/pretrain")[2]
    )
    status, _, stderr = cli(*FIT, "--seeds=0,7")
    assert status == 0 and "Seed 0 has finished already" in stderr and steps == [0, 1, 2, 3] * 2
    assert cli(*FIT, "--name", "alone", "--seed_everything", 7)[0] == 0
    assert last_weights("pretrain/seed-7") == last_weights("alone/latest") != last_weights("pretrain/seed-0")
    assert_refused(cli(*FIT, "--seeds", "1", "--model.learning_rate", 0.1), "model.learning_rate", "--name")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--seeds", "a,b"], "whole numbers"),
        (["--seeds"], "needs a value"),
        (["--seeds", "0,1", "--seed_everything=3"], "--seed_everything"),
        (["--seeds", "0,1", "--ckpt_path", "last"], "--ckpt_path"),
        (["--output", "here"], "--runs"),
    ],
)
def test_flags_that_do_not_fit_are_refused(cli, arguments, named):
    assert_refused(cli(*FIT, *arguments), named)


def test_a_run_records_its_code_and_wandb_can_average_its_seeds(cli):
    import wandb

    assert cli(*FIT, "--seeds", "3", "--wandb.mode", "offline")[0] == 0
    wandb.teardown()
    record = json.loads(Path("runs/pretrain/seed-3/run.json").read_text())
    head = subprocess.run(
        ["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True
    ).stdout.strip()
    assert (record["version"], (record["commit"] or "").removesuffix("-dirty")) == (
        timepoint.__version__,
        head,
    )
    run = next(one.run for one in wandb_records(Path("runs/pretrain/seed-3")) if one.HasField("run"))
    assert (run.display_name, run.run_group, run.tags) == (
        "pretrain/seed-3",
        "pretrain",
        ["pretrain", "seed-3"],
    )


def test_a_stored_record_opens():
    from timepoint.storage.runs import read_record

    assert read_record(FIXTURES / "run-v1")["finished"] is True


def test_a_folder_of_runs_is_one_method(cli):
    assert cli(*FIT, "--name", "a", "--seeds", "0,1")[0] == 0
    assert cli(*FIT, "--name", "b", "--model.learning_rate", 0.1)[0] == 0  # then tried with another rate
    for seed in 5, 6:
        assert cli(*FIT, "--name", "b", "--seed_everything", seed)[0] == 0
    status, _, stderr = cli(*EVALUATE, "--weights", "runs/a", "runs/b", "default", "--output", "all.csv")
    assert status == 0 and "differs from" in stderr and "model.learning_rate" in stderr
    rows = [row for row in rows_of(Path("all.csv").read_text()) if row["dataset"] == "GunPoint"]
    expected = [("a", "0"), ("a", "1"), ("b", "5"), ("b", "6"), ("default", "")]
    assert [(row["method"], row["run_seed"]) for row in rows] == expected
    (alone, _) = rows_of(cli(*EVALUATE, "--weights", "runs/a/seed-1/model.safetensors")[1])
    assert (alone["method"], alone["options"], alone["accuracy"]) == (
        "timepoint",
        rows[1]["options"],
        rows[1]["accuracy"],
    )
    assert (
        "already has 10 of these 10"
        in cli(*EVALUATE, "--weights", "runs/a", "runs/b", "default", "-o", "all.csv")[2]
    )

    for seed in 0, 1:  # scored on two machines, and merged
        assert cli(*EVALUATE, "--weights", f"runs/a/seed-{seed}", "--output", f"{seed}.csv")[0] == 0
    assert cli("report", "0.csv", "1.csv")[0] == 0 and table_of("seeds")["a"]["seeds"] == "2"
    names = {
        row["method"]
        for row in rows_of(
            cli(
                *EVALUATE,
                "--weights",
                "runs/a",
                "runs/a/seed-0/model.safetensors",
                "runs/a/seed-1/model.safetensors",
            )[1]
        )
    }
    assert names == {"a", "runs/a/seed-0/model.safetensors", "runs/a/seed-1/model.safetensors"}
    Path("empty").mkdir()
    assert_refused(cli(*EVALUATE, "--weights", "empty"), "no finished run")


def test_the_report_gives_the_spread_over_seeds_and_tests_against_the_baseline(cli, rng):
    scores = {
        name: 0.7 + gain + rng.normal(0, 0.01, (3, 8)) for name, gain in {"a": 0, "b": 0.05, "c": 0}.items()
    }
    for name, table in scores.items():
        results = [
            Result(f"set{k}", name, float(value), 1.0, options=f"model={name}{seed}", run_seed=seed)
            for (seed, k), value in np.ndenumerate(table)
        ]
        Path(f"{name}.csv").write_text(results_text(results))
    assert cli("report", "b.csv", "a.csv", "c.csv", "--baseline", "a")[0] == 0
    table, means = table_of("tests against a"), {name: one.mean(axis=1) for name, one in scores.items()}
    over_seeds = [stats.ttest_ind(means[name], means["a"], equal_var=False).pvalue for name in "bc"]
    over_sets = [stats.wilcoxon((scores[name] - scores["a"]).mean(axis=0)).pvalue for name in "bc"]
    for name, holm, p, q in zip("bc", (2, 1), over_seeds, over_sets, strict=True):
        expected = [
            3,
            means[name].mean(),
            means[name].std(ddof=1),
            (means[name] - means["a"]).mean(),
            holm * p,
            holm * q,
        ]
        assert list(map(float, list(table[name].values())[1:])) == pytest.approx(expected, abs=6e-4)
    assert table["a"]["p over sets"] == "–" and len(table_of("1-NN accuracy")) == 3
    assert_refused(cli("report", "a.csv", "--baseline", "z"), "baseline", "'z'")


def test_results_of_both_versions_make_one_report(cli):
    assert (
        cli("report", FIXTURES / "results-v1.csv", FIXTURES / "results-v2.csv", "--baseline", "dtw")[0] == 0
    )
    assert {name: row["seeds"] for name, row in table_of("seeds").items() if name in ("dtw", "a")} == {
        "dtw": "1",
        "a": "2",
    }


def test_seeds_share_their_starting_weights_or_each_has_its_own(cli):
    assert cli(*FIT, "--name", "base", "--seeds", "0,1")[0] == 0
    Path("own.yaml").write_text("model:\n  init_from: runs/base/seed-${seed_everything}/model.safetensors\n")
    own = "--name", "own", "--config", "own.yaml"
    status, _, stderr = cli(*FIT, *own, "--seeds", "0,1")
    assert status == 0 and "Starting from runs/base/seed-1" in stderr, stderr
    moving = "--name", "moving", "--model.init_from", "runs/base/latest/model.safetensors"
    assert cli(*FIT, *moving, "--seeds", "0")[0] == cli(*FIT, "--name", "base", "--seeds", "2")[0] == 0
    assert_refused(cli(*FIT, *moving, "--seeds", "0,1"), "the starting weights")


def test_a_run_without_a_record_counts_if_it_reached_its_last_step(cli):
    assert cli(*FIT)[0] == 0
    Path("runs/pretrain/latest/run.json").unlink()
    assert cli(*EVALUATE, "--weights", "runs/pretrain")[0] == 0
    metrics = Path("runs/pretrain/latest/metrics.csv")
    metrics.write_text("".join(metrics.read_text().splitlines(keepends=True)[:-1]))
    assert_refused(cli(*EVALUATE, "--weights", "runs/pretrain"), "no finished run")
