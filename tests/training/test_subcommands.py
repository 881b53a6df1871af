"""`validate`, `test` and `predict`; what selects the module; and options that are seldom given."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from support import TINY_RUN, assert_refused, rows_of, walks

import timepoint
from timepoint.cli.main import main
from timepoint.evaluation.dashboard import WandbOptions
from timepoint.io.archive import Archive
from timepoint.training import TimePointModule, callbacks, datamodule
from timepoint.training.run.folder import RunFolder
from timepoint.training.run.logger import RunLogger

SHORT = ["--trainer.max_steps", 2, "--trainer.val_check_interval", 2, "--wandb.mode", "disabled"]
FIT = ["fit", "--config", "pretrain", *TINY_RUN, *SHORT]
LATEST = Path("runs/pretrain/latest")
ALIGNER = ["--data.batch_size", 1, "--data.validation_pairs", 1, "--data.recordings.longest", 200, *SHORT]
CSV_LOGGER = json.dumps({"class_path": "CSVLogger", "init_args": {"save_dir": "logs"}})


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(callbacks, "alignment_error", lambda *_: 0.0)
    monkeypatch.setattr(datamodule, "_HELD_OUT_BATCHES", 1)


@pytest.fixture
def own_series(cli, rng):
    Path("own").mkdir()
    np.save("own/walks.npy", X := walks(rng, 5, 80))
    return X


def last_row(path):
    return rows_of(Path(path).read_text())[-1]


@pytest.mark.parametrize("labels", [False, True])
def test_validate_gives_the_runs_loss_on_its_real_pairs(cli, labels):
    assert cli(*FIT, "--data.sets", "ItalyPowerDemand", "--data.labels", labels)[0] == 0
    assert cli("validate", "--ckpt_path", "last")[0] == 0
    found, logged = (last_row(LATEST / name)["val/loss"] for name in ("validate.csv", "metrics.csv"))
    assert float(found) == pytest.approx(float(logged), rel=1e-5)


@pytest.mark.filterwarnings("default::UserWarning")
def test_validate_says_when_its_pairs_are_not_the_runs(cli, own_series):
    assert cli(*FIT, "--data.folder", "own")[0] == 0
    stderr = cli("validate", "--config", "pretrain", *TINY_RUN)[2]
    assert "other pairs than the run's: data.folder (was own, is None)" in stderr
    Path("own").rename("gone")
    status, stdout, stderr = cli("validate", "--ckpt_path", "last")
    assert status == 0 and "val/accuracy" in stdout and "synthetic pairs" in stderr


@pytest.mark.parametrize(("command", "metric"), [("validate", "val/accuracy"), ("test", "test/accuracy")])
def test_scores_go_to_a_file_and_to_the_users_logger(cli, command, metric):
    options = "--config", "pretrain", *TINY_RUN, "--validation.test_sets", "GunPoint"
    for weights in "default", "default-v1":
        status, stdout, _ = cli(command, *options, "--ckpt_path", weights, "--trainer.logger", CSV_LOGGER)
    rows = rows_of(Path(f"runs/pretrain/{command}.csv").read_text())
    assert status == 0 and [row["model"] for row in rows] == ["default", "default-v1"]
    assert f"{metric}: {float(rows[1][metric]):.4f}" in stdout
    logged = last_row("logs/lightning_logs/version_1/metrics.csv")
    assert float(logged[metric]) == pytest.approx(float(rows[1][metric]))
    assert cli(command, *options, "--ckpt_path", "default", "--output", "mine.csv")[0] == 0
    assert last_row("mine.csv") == rows[0]


def test_predict_writes_the_features_of_a_folder_or_of_the_test_sets(cli, own_series):
    assert cli(*FIT)[0] == 0
    matcher, predict = timepoint.load(LATEST / "model.safetensors"), ("predict", "--config", "pretrain")
    assert cli(*predict, "--data.folder", "own/walks.npy", "--output", "out")[0] == 0
    Path("takes").mkdir()
    for number in range(2):
        np.savetxt(
            f"takes/{number}.csv",
            own_series[number : number + 3].T,
            delimiter=",",
            header="a,b,c",
            comments="",
        )
    assert "2 series" in cli(*predict, "--data.folder", "takes", "--output", "out")[2]
    assert (
        cli(*predict, "--validation.test_sets", "GunPoint", "--ckpt_path", LATEST / "checkpoints/best.ckpt")[
            0
        ]
        == 0
    )
    tested = Archive().split("GunPoint", "TEST", normalize=False).series
    for path, X in (
        ("out/walks.features", own_series),
        ("out/takes.features", [own_series[:3], own_series[1:4]]),
        (LATEST / "predict/GunPoint.features", tested),
    ):
        for found, expected in zip(timepoint.load_features(path), matcher.extract_many(X), strict=True):
            np.testing.assert_equal(vars(found), vars(expected))


@pytest.mark.parametrize("way", ["flow style", "flag"])
def test_trains_selects_the_module_however_it_is_written(cli, way):
    Path("own.yaml").write_text("{trains: prices}" if way == "flow style" else "name: own")
    status, stdout, stderr = cli(
        "fit", "--config", "own.yaml", *["--trains=prices"] * (way == "flag"), *ALIGNER
    )
    assert status == 0 and "val/error_without_network" in stdout, stderr


@pytest.mark.parametrize("value", ["nonsense", "no.such.Module", "pathlib.Path"])
def test_an_unknown_trains_is_refused(cli, value):
    assert_refused(cli(*FIT, "--trains", value), value)


class WithSparsity(TimePointModule):
    def losses(self, batch):
        return super().losses(batch) | {"sparsity": self.step_outputs.logits.sigmoid().mean()}


def test_one_overridden_method_adds_a_term_to_the_loss(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    assert cli(*FIT, "--trains", "mine.WithSparsity")[0] == 0
    row = last_row(LATEST / "metrics.csv")
    for stage in ("train", "val"):
        terms = [float(row[f"{stage}/{name}"]) for name in ("detector_loss", "descriptor_loss", "sparsity")]
        assert float(row[f"{stage}/loss"]) == pytest.approx(sum(terms), rel=1e-5) and terms[2] > 0


def test_the_logger_writes_only_new_rows_and_survives_a_cut(tmp_path):
    def started(step):
        logger = RunLogger(RunFolder(tmp_path, given=tmp_path / "run"), WandbOptions(mode="disabled"))
        logger.start(step, {"name": "run", "seed_everything": 0})
        return logger

    logger, path = started(0), tmp_path / "run/metrics.csv"
    logger.log_metrics({"train/loss": 9}, 1)
    path.write_text(path.read_text().replace("1,9", "1,8"))  # to see whether it is written again
    for step, metrics in (
        (2, {"train/loss": 2}),
        (4, {"train/loss": 4}),
        (4, {"val/accuracy": 1}),
        (3, {"train/loss": 3}),
    ):
        logger.log_metrics(metrics, step)
    assert path.read_text() == "step,train/loss,val/accuracy\n1,8,\n2,2,\n3,3,\n4,4,1\n"
    path.write_text(path.read_text()[:-3])
    started(4).log_metrics({"own": 5}, 5)
    assert path.read_text() == "step,train/loss,val/accuracy,own\n1,8,,\n2,2,,\n3,3,,\n5,,,5\n"


@pytest.mark.slow
def test_a_profiled_run_saves_a_stock_model(cli):
    status, _, stderr = cli(*FIT, "--trainer.profiler", "pytorch")
    assert status == 0 and timepoint.load(LATEST / "model.safetensors").distance([1, 2], [2, 1]) > 0, stderr
    assert "ProfilerStep" in (LATEST / "fit-profile.txt").read_text()


@pytest.mark.parametrize("precision", ["64-true", "bf16-true"])
@pytest.mark.parametrize("config", ["aligner", "confidence"])
def test_the_aligner_says_that_it_needs_float32(cli, config, precision):
    assert_refused(
        cli("fit", "--config", config, *ALIGNER, "--trainer.precision", precision), "float32", precision
    )


@pytest.mark.parametrize("kind", ["series", "pairs"])
@pytest.mark.filterwarnings("ignore:tuning did not")
def test_finetune_runs_in_inference_mode(rng, kind):
    X = walks(rng, 4, 60)
    data = {"X": X} if kind == "series" else {"pairs": [(x, x[::2], [20, 40], [10, 20]) for x in X]}
    with torch.inference_mode():
        inside = timepoint.finetune(**data, steps=1)
    assert inside.fingerprint == timepoint.finetune(**data, steps=1).fingerprint


def test_the_whole_help_prints_in_a_narrow_encoding(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stdout := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--help-all"])
    assert b"--data.pairs.warp_variance" in stdout.buffer.getvalue()
