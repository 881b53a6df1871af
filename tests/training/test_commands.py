"""`fit`, `validate` and `test` through the real command line and the shipped configs."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from support import (
    ROOT,
    TIMEPOINT,
    TINY_RUN,
    assert_refused,
    rows_of,
    run_python,
    walks,
    wandb_keys,
    wandb_records,
    write_set,
)

import timepoint
from timepoint.network.weights import load_weights
from timepoint.storage.configs import SHIPPED_CONFIGS

SHORT = ["--trainer.max_steps", "3", "--trainer.val_check_interval", "2", "--wandb.mode", "disabled"]
# multi_gpu is an overlay. The two-process test runs it.
ALIGNER_CONFIGS = {"aligner", "confidence", "finetune_pairs"}  # test_aligner.py runs these
TRAINING_CONFIGS = sorted(
    {path.stem for path in SHIPPED_CONFIGS.glob("*.yaml")} - {"multi_gpu", *ALIGNER_CONFIGS}
)
TINY = ["fit", "--config", "pretrain", *TINY_RUN, *SHORT]


def test_a_run_with_no_key_fills_its_folder_and_logs_offline(tmp_path):
    lightning = Path(sys.executable).with_name("lightning")
    command = [lightning, "fit", "--config", ROOT / "configs/pretrain.yaml", *TINY_RUN, *SHORT[:4]]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    run = tmp_path / "runs/pretrain/latest"
    assert "GunPoint" in done.stdout and (tmp_path / done.stdout.split()[-1]).samefile(
        run / "model.safetensors"
    )
    rows = rows_of((run / "metrics.csv").read_text())
    assert [(row["step"], bool(row["train/loss"])) for row in rows] == [
        ("0", False),
        ("2", True),
        ("3", True),
    ]
    assert float(rows[0]["val/raw_dtw_accuracy"]) == pytest.approx(0.9067, abs=1e-4)
    best = max(rows, key=lambda row: float(row["val/accuracy"]))
    assert f"(step {best['step']})" in done.stdout
    assert (
        timepoint.load(run / "model.safetensors").fingerprint
        == timepoint.load(run / "checkpoints/best.ckpt").fingerprint
    )
    checkpoint = torch.load(run / "checkpoints/last.ckpt", weights_only=True)
    assert checkpoint["global_step"] == 3 and "class_path" not in repr(checkpoint)
    logged = {
        "train/loss",
        "val/accuracy",
        "val/accuracy/GunPoint",
        "val/repeatability",
        "val/keypoints",
        "val/alignment",
        "val/sets",
    }
    assert logged <= wandb_keys(run)
    records = list(wandb_records(run))
    assert any(record.artifact.type == "model" for record in records)
    assert any(item.key == "trainer" for record in records for item in record.run.config.update)
    assert {path.name.split("_")[0] for path in run.glob("wandb/offline-*/files/media/images/val/*.png")} == {
        "keypoints",
        "alignment",
    }


@pytest.mark.parametrize("config", TRAINING_CONFIGS)
def test_every_config_runs(cli, config):
    has_sets = "sets" in yaml.safe_load((SHIPPED_CONFIGS / f"{config}.yaml").read_text()).get("data", {})
    real = ["--data.sets", "PickupGestureWiimoteZ"] * has_sets
    quick = [
        "--data.batch_size",
        "2",
        "--data.num_workers",
        "0",
        "--validation.sets",
        "GunPoint",
        "--model.compile",
        "false",
    ]
    status, _, stderr = cli("fit", "--config", config, *SHORT, *quick, *real)
    assert status == 0, stderr
    assert timepoint.load(f"runs/{config}/latest/model.safetensors").distance([1, 2, 3], [3, 1, 2]) > 0


def test_training_improves_matching(cli):
    assert cli(*TINY, "--trainer.max_steps", 120, "--trainer.val_check_interval", 30)[0] == 0
    rows = [row for row in rows_of(Path("runs/pretrain/latest/metrics.csv").read_text()) if row["val/loss"]]
    assert float(rows[-1]["val/descriptor_loss"]) < float(rows[0]["val/descriptor_loss"])
    assert float(rows[-1]["val/detector_loss"]) < float(rows[0]["val/detector_loss"])


def test_later_commands_find_the_newest_run_and_leave_it_alone(cli):
    assert cli(*TINY)[0] == cli(*TINY, "--seed_everything", 1)[0] == 0
    latest = Path("runs/pretrain/latest").resolve()
    folders = sorted(latest.parent.iterdir())
    assert len(folders) == 3 and latest == folders[1]
    status, stdout, _ = cli("validate", "--config", "pretrain", "--validation.sets", "GunPoint")
    best = max(float(row["val/accuracy"]) for row in rows_of((latest / "metrics.csv").read_text()))
    assert status == 0 and f"val/accuracy: {best:.4f}" in stdout
    status, stdout, _ = cli("test", "--ckpt_path", "last", "--validation.test_sets", "ArrowHead")
    assert status == 0 and "ArrowHead" in stdout and "GunPoint" not in stdout
    assert_refused(cli(*TINY, "--validation.sets", "Nope"), "Nope")
    assert sorted(latest.parent.iterdir()) == folders and Path("runs/pretrain/latest").resolve() == latest
    status, _, stderr = cli("fit", "--config", "finetune", *SHORT, "--data.batch_size", 2)
    assert status == 0 and "runs/pretrain/latest/model.safetensors" in stderr
    tuned = load_weights("runs/finetune/latest/model.safetensors")
    assert tuned.snapshot.architecture["widths"] == [8, 8, 8, 8] and "OSULeaf" in tuned.trained_on


def test_going_on_from_an_earlier_checkpoint_keeps_the_later_steps(cli):
    assert cli(*TINY)[0] == 0
    first = Path("runs/pretrain/latest").resolve()
    before = (first / "checkpoints/last.ckpt").read_bytes()
    assert cli(*TINY, "--ckpt_path", first / "checkpoints/best.ckpt", "--trainer.max_steps", 5)[0] == 0
    assert (first / "checkpoints/last.ckpt").read_bytes() == before
    assert rows_of(Path("runs/pretrain/latest/metrics.csv").read_text())[-1]["step"] == "5"


def test_tuning_on_own_series_says_when_it_did_not_help(cli, rng):
    Path("own").mkdir()
    np.save("own/walks.npy", walks(rng, 5, 80))
    same = walks(rng, 2, 30), ["a", "b"]
    write_set(Path("archive"), "Easy", same, same)
    options = [
        "--data.folder",
        "own",
        "--data.batch_size",
        2,
        "--ucr_root",
        "archive",
        "--validation.sets",
        "Easy",
    ]
    status, stdout, stderr = cli("fit", "--config", "finetune", *SHORT, *options)
    assert status == 0 and "Starting from default" in stderr and "did not beat its starting point" in stdout
    assert (
        timepoint.load("runs/finetune/latest/model.safetensors").fingerprint == timepoint.load().fingerprint
    )


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--trainer.max_stepz", "3"], "max_stepz"),
        (["--config", "typo.yaml"], "lerning_rate"),
        (["--config", "nope"], "nope"),
        (["--data.folder", "nowhere"], "nowhere"),
        (["--ucr_root", "nowhere"], "nowhere"),
        (["--validation.sets", "GunPiont"], "GunPiont"),
        (["--model.init_from", "typo.yaml"], "typo.yaml"),
        (["--ckpt_path", "last"], "no run"),
        (["--data.sets", "GunPoint"], "family"),
        (["--data.folder", "GunPointAgeSpan"], "GunPoint (as GunPointAgeSpan)"),
        (["--data.batch_size", "0"], "batch_size"),
        (["--trainer.max_steps", "-1"], "max_steps"),
        (["--model.network.init_args.widths", "[0, 1]"], "width"),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # as outside pytest
def test_bad_input_stops_before_training(cli, rng, arguments, named):
    Path("typo.yaml").write_text("model:\n  lerning_rate: 1\n")
    write_set(Path(), "GunPointAgeSpan", *[(walks(rng, 2, 20), [1, 2])] * 2)
    outcome = cli(*TINY, *arguments)
    assert_refused(outcome, named)
    assert len(outcome[2].splitlines()) == 1 and not Path("runs").exists()


def test_a_non_finite_loss_keeps_the_last_good_checkpoint(cli):
    assert_refused(cli(*TINY, "--model.learning_rate", 1e38, "--trainer.max_steps", 9), "non-finite")
    assert np.isfinite(timepoint.load("runs/pretrain/latest/checkpoints/last.ckpt").distance([1, 2], [2, 1]))


@pytest.mark.slow
def test_training_goes_on_without_a_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", str(tmp_path / "no-compiler"))
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path / "cache"))
    small = ["--model.network.init_args.widths", "[4, 4]", "--model.network.init_args.levels", "1"]
    done = subprocess.run(
        [*TIMEPOINT, *TINY, *small, "--model.compile", "true"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "goes on without it" in done.stderr, done.stderr


def test_an_unreachable_wandb_server_means_offline(tmp_path):
    code = """
from pathlib import Path
import timepoint.evaluation.dashboard as module
module._CONNECT_SECONDS = 3
dashboard = module.Dashboard(module.WandbOptions())
dashboard.start(Path("run"), {})
dashboard.log({"train/loss": 1.0}, 1)
dashboard.finish()
"""
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unanswered.getsockname()[1]}"
        settings = {"WANDB_BASE_URL": url, "WANDB_API_KEY": "0" * 40}
        run_python(code, cwd=tmp_path, env={**os.environ, **settings})
    assert "train/loss" in wandb_keys(tmp_path / "run")


@pytest.mark.filterwarnings("default")
def test_losing_wandb_does_not_end_training(cli, monkeypatch):
    import wandb

    modes = []

    class Failing:
        def define_metric(self, *_, **__):
            pass

        def log(self, values):
            if values["step"]:
                raise ConnectionError("the service is gone")

    def init(mode, **_):
        modes.append(mode)
        if mode == "online":
            raise ConnectionError("no route")
        return Failing()

    wandb.teardown()
    monkeypatch.setattr(wandb, "login", lambda **_: True)
    monkeypatch.setattr(wandb, "init", init)
    status, _, stderr = cli(*TINY, "--wandb.mode", "auto")
    assert status == 0 and modes == ["online", "offline"] and stderr.count("W&B failed") == 2
    assert rows_of(Path("runs/pretrain/latest/metrics.csv").read_text())[-1]["step"] == "3"
