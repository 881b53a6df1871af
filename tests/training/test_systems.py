"""Training where Lightning, the launcher or the system would otherwise get in the way."""

import functools
import os
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.error import URLError

import numpy as np
import pytest
import torch
import yaml
from support import ROOT, TINY_RUN, assert_refused, rows_of, walks

import timepoint
from timepoint.cli import training
from timepoint.dtw import torch_backend
from timepoint.io.archive import Archive
from timepoint.network import Network
from timepoint.network.weights import load_checkpoint
from timepoint.training import PairDataModule, callbacks, datamodule
from timepoint.training.parts import stream
from timepoint.training.run.commands import NetworkCommand

RUN = Path("runs/pretrain/latest")
FIT = ["fit", "--config", "pretrain", *TINY_RUN, "--wandb.mode", "disabled", "--trainer.max_steps", 2]
RESUME = [*FIT, "--ckpt_path", "last", "--trainer.max_steps", 4]


@pytest.fixture(autouse=True)
def _quick_validation(monkeypatch):
    monkeypatch.setattr(callbacks, "alignment_error", lambda *_: 0.0)
    monkeypatch.setattr(datamodule, "_HELD_OUT_BATCHES", 1)


def last():
    return load_checkpoint(RUN / "checkpoints/last.ckpt")


def test_overrides_on_a_resume_take_effect_or_are_refused(cli):
    cli(*FIT)
    before = last()["state_dict"]["network.descriptor.weight"]
    for flag, value in (
        ("--model.network.init_args.descriptor_dim", 16),
        ("--model.init_from", "paper"),
        ("--model.descriptor_loss", "timepoint.training.MarginLoss"),
    ):
        assert_refused(cli(*RESUME, flag, value), "cannot change when a run resumes")
    changes = "--model.learning_rate", 0, "--model.weight_decay", 0.5, "--validation.sets", "ArrowHead"
    status, stdout, _ = cli(*RESUME, *changes)
    assert status == 0 and "ArrowHead" in stdout and "GunPoint" not in stdout
    assert torch.equal(last()["state_dict"]["network.descriptor.weight"], before)
    assert last()["optimizer_states"][0]["param_groups"][0]["weight_decay"] == 0.5


@pytest.mark.parametrize("config", ["paper_pretrain", "paper_finetune"])
def test_launched_processes_train_one_model_or_refuse(cli, monkeypatch, config):
    sizes = []
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(training, "_print_outcome", lambda _: None)
    monkeypatch.setattr(NetworkCommand, "fit", lambda self, **_: sizes.append(self.trainer.world_size))
    fit = "fit", "--config", config, "--data.sets", "ACSF1", "--validation.sets", "GunPoint"
    os.environ["SLURM_STEP_NUM_TASKS"] = "2"
    assert_refused(cli(*fit), "2 processes were launched")
    os.environ.update(TORCHELASTIC_RUN_ID="1", WORLD_SIZE="2", LOCAL_WORLD_SIZE="2", RANK="0", LOCAL_RANK="0")
    assert cli(*fit)[0] == 0 and sizes == [2]
    assert_refused(cli(*fit, "--trainer.devices", 1), "2 processes were launched")


def test_spawned_workers_make_the_same_batches(monkeypatch):
    expected = next(iter(PairDataModule(batch_size=2).train_dataloader()))
    spawning = functools.partial(torch.utils.data.DataLoader, multiprocessing_context="spawn")
    monkeypatch.setattr(stream, "DataLoader", spawning)
    found = next(iter(PairDataModule(batch_size=2, num_workers=1).train_dataloader()))
    torch.testing.assert_close(found, expected, rtol=0, atol=0)


def test_training_needs_no_links(cli, monkeypatch):
    def denied(*_, **__):
        raise OSError(1314, "A required privilege is not held by the client")

    monkeypatch.setattr(os, "symlink", denied)
    assert cli(*FIT)[0] == cli(*FIT)[0] == cli(*RESUME)[0] == 0
    assert cli("fit", "--ckpt_path", RUN / "checkpoints/last.ckpt", "--trainer.max_steps", 5)[0] == 0
    first, second, _ = sorted(RUN.parent.iterdir())
    steps = [rows_of((run / "metrics.csv").read_text())[-1]["step"] for run in (first, second, RUN)]
    assert steps == ["2", "5", "5"] and last()["global_step"] == 5
    assert (RUN / "model.safetensors").read_bytes() == (second / "model.safetensors").read_bytes()
    assert not (ROOT / "configs").is_symlink()


@pytest.mark.parametrize(
    ("precision", "dtype"),
    [
        ("bf16-mixed", torch.bfloat16),
        ("bf16-true", torch.bfloat16),
        ("32-true", torch.float32),
        ("64", torch.float64),
    ],
)
def test_lightnings_precision_holds_with_clipping(cli, monkeypatch, precision, dtype):
    seen, forward = set(), Network.forward

    def watched(network, series):
        outputs = forward(network, series)
        seen.add(outputs[1].dtype)
        return outputs

    monkeypatch.setattr(Network, "forward", watched)
    monkeypatch.setattr(
        "timepoint.training.parts.precision.has_fast_bfloat16", lambda _: dtype != torch.bfloat16
    )
    status, _, stderr = cli(*FIT, "--trainer.precision", precision, "--trainer.gradient_clip_val", 1)
    assert status == 0 and seen == {dtype}, stderr


def test_slurm_does_not_swap_in_a_stray_checkpoint(cli, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    cli(*FIT)
    Path("hpc_ckpt_1.ckpt").write_bytes((RUN / "checkpoints/last.ckpt").read_bytes())
    validate = "validate", "--config", "pretrain", "--ckpt_path", "default", "--validation.sets", "GunPoint"
    expected = cli(*validate)[1]
    os.environ.update(
        SLURM_NTASKS="1", SLURM_JOB_NAME="job", SLURM_JOB_ID="7", SLURM_PROCID="0", SLURM_LOCALID="0"
    )
    assert cli(*validate)[:2] == (0, expected)
    assert (
        "hpc_ckpt_1.ckpt is not used" in cli(*FIT, "--trainer.max_steps", 1)[2] and last()["global_step"] == 1
    )


@pytest.mark.parametrize("cause", [URLError("no route to host"), zipfile.BadZipFile("not a zip")])
def test_a_failed_download_names_its_cause(tmp_path, monkeypatch, cause):
    def load(name, extract_path):
        try:
            raise cause
        except URLError:
            raise ValueError("Invalid dataset name")  # noqa: B904

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("aeon.datasets.load_classification", load)
    with pytest.raises(FileNotFoundError, match=r"no route to host|not a zip"):
        Archive().path("Coffee", "TRAIN")


def test_two_ranks_download_a_set_once(tmp_path, monkeypatch):
    calls = []

    def load(name, extract_path):
        calls.append(name)
        time.sleep(0.2)
        Path(extract_path, name).mkdir()
        Path(extract_path, name, f"{name}_TRAIN.ts").write_text("whole")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("aeon.datasets.load_classification", load)
    with ThreadPoolExecutor(2) as pool:
        paths = list(pool.map(lambda _: Archive().path("Coffee", "TRAIN"), range(2)))
    assert calls == ["Coffee"] and [path.read_text() for path in paths] == ["whole"] * 2


@pytest.mark.parametrize(("scale", "level"), [(1e30, 0), (1e-30, 0), (1e100, 1e103), (1, 1e9)])
@pytest.mark.parametrize("gamma", [None, 1e-90])
def test_a_device_without_float64_takes_any_range(rng, monkeypatch, scale, level, gamma):
    monkeypatch.setattr(torch_backend, "widest_float", lambda _: torch.float32)
    X, options = level + scale * walks(rng, 3, 12), {"penalty": scale**2, "gamma": gamma}
    found, expected = (
        timepoint.DTW(device=device, **options).pairwise(X[:1], X[1:]) for device in ("cpu:0", "cpu")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_the_sweeps_command_trains(cli):
    sweep = yaml.safe_load((ROOT / "examples/sweep.yaml").read_text())
    command = sweep["command"][sweep["command"].index("${program}") + 1 : -1]
    assert cli(*command, *FIT[3:], *(f"--{name}=0.0123" for name in sweep["parameters"]))[0] == 0
    assert (RUN / "config.yaml").read_text().count("0.0123") == len(sweep["parameters"])
    assert sweep["metric"]["name"] in (RUN / "metrics.csv").read_text()


def test_make_does_not_rely_on_the_lightning_command():
    assert "$(BIN)/lightning" not in (ROOT / "Makefile").read_text()
