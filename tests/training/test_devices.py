"""What training does on accelerators, as far as a machine without one can show it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from support import FIXTURES, ROOT, TINY_RUN, walks

import timepoint
from timepoint.network import Network

X, Y = np.sin(np.arange(60) / 5), np.arange(45)
SHORT = ["--trainer.max_steps", 2, "--trainer.val_check_interval", 1, "--wandb.mode", "disabled"]


def test_on_the_test_device():
    checks = Path(__file__).with_name("device_checks.py")
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", checks]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:]


@pytest.mark.parametrize("is_reverted", [False, True])
def test_a_run_with_sync_batchnorm_saves_a_stock_model(cli, monkeypatch, is_reverted):
    """Lightning swaps the layers only for DDP on GPUs, so a callback applies its plugin."""

    def swap(self, trainer, module):
        trainer._accelerator_connector._layer_sync.apply(module)
        if is_reverted:
            trainer._accelerator_connector._layer_sync.revert(module)
        swapped.append(type(module.network.stages[0].norm))

    swapped = []
    monkeypatch.setattr("timepoint.training.run.devices.DeviceNote.on_fit_start", swap)
    overlay = "--config", "multi_gpu", "--trainer.accelerator", "cpu", "--trainer.strategy", "auto"
    status, _, stderr = cli("fit", "--config", "pretrain", *overlay, *TINY_RUN, *SHORT)
    assert status == 0 and swapped and torch.nn.BatchNorm1d not in swapped, stderr
    for name in ("model.safetensors", "checkpoints/last.ckpt"):
        assert (
            type(timepoint.load(f"runs/pretrain/latest/{name}").network.stages[0].norm)
            is torch.nn.BatchNorm1d
        )


def test_a_model_that_a_release_saved_from_several_gpus_opens(cli):
    stored = FIXTURES / "weights-v3-multi-gpu.safetensors"
    assert cli("export", stored, "--output", "again.safetensors")[0] == 0
    network = Network(widths=[4, 4], descriptor_dim=4, difference=True, levels=2)
    for matcher in (
        timepoint.load(stored),
        timepoint.load("again.safetensors"),
        timepoint.load(stored, network=network),
    ):
        assert matcher.distance(X, Y) == pytest.approx(0.0313966, rel=1e-3)


def test_a_stored_network_with_stock_tensors_and_other_code_stays_custom():
    with pytest.raises(ValueError, match="custom network"):
        timepoint.load(FIXTURES / "weights-v3-custom.safetensors")


def test_finetune_refuses_a_device_that_is_not_there(rng):
    with pytest.raises(ValueError, match="'cuda:99' is not available"):
        timepoint.finetune(walks(rng, 4, 30), steps=1, device="cuda:99")
