"""Networks other than the stock one: they are run as written, and their files need them to open."""

import copy
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from support import FIXTURES, ROOT, TINY_RUN, assert_refused, rows_of, walks
from torch import nn

import timepoint
from examples.custom_training import RecurrentNetwork
from timepoint.network import Network
from timepoint.network.conversion import is_stock
from timepoint.network.weights import load_checkpoint, load_weights
from timepoint.series import z_normalize
from timepoint.training import InfoNCE, TimePointModule

SMALL = {"widths": [8, 8, 8], "descriptor_dim": 8}


class Squared(Network):
    def heads(self, encoded, length):
        return super().heads(encoded**2, length)


class WithGru(Network):
    def __init__(self, **architecture):
        super().__init__(**architecture)
        self.gru = nn.GRU(self.descriptor.in_features, self.descriptor.in_features, batch_first=True)

    def heads(self, encoded, length):
        return super().heads(encoded + self.gru(encoded)[0], length)


class Reversed(Network):
    def descriptors_at(self, cells, positions):
        return super().descriptors_at(cells, positions).flip(2)


class Unchanged(Network):
    def forward(self, x):
        return super().forward(x)


class Preset(Network):
    def __init__(self):
        super().__init__(**SMALL)


def edited(change):
    network = Network(**SMALL)
    change(network)
    return network


CHANGED = {
    "heads": lambda: Squared(**SMALL),
    "a GRU": lambda: WithGru(**SMALL),
    "descriptors_at": lambda: Reversed(**SMALL),
    "a swapped layer": lambda: edited(lambda n: setattr(n.stages[1], "norm", nn.LayerNorm(8))),
    "an epsilon": lambda: edited(lambda n: setattr(n.stages[1].norm, "eps", 5.0)),
    "a hook": lambda: edited(lambda n: n.descriptor.register_forward_hook(lambda m, x, out: out.sin())),
}


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("make", CHANGED.values(), ids=CHANGED)
def test_a_changed_network_is_run_as_written_and_saved(make, rng, tmp_path):
    network, x = make().eval(), z_normalize(walks(rng, 1, 101))
    matcher = timepoint.TimePoint(network)
    features = matcher.extract(x)
    with torch.no_grad():
        logits, cells = network(torch.tensor(x).float())
        expected = network.descriptors_at(cells, torch.tensor(features.keypoints)[None].float())
    np.testing.assert_allclose(features.descriptors, expected[0], atol=1e-5)
    np.testing.assert_allclose(features.scores, logits[0, features.keypoints].sigmoid(), atol=1e-6)
    matcher.save(tmp_path / "m")
    assert type(network).__name__.encode() not in (tmp_path / "m").read_bytes()
    opened = timepoint.load(tmp_path / "m", network=make())
    assert opened.fingerprint == matcher.fingerprint and opened.distance(x, features) == 0
    with pytest.raises(ValueError, match=r"custom network.*network="):
        timepoint.load(tmp_path / "m")
    with pytest.raises(ValueError, match=r"tensors are not those|does not give the outputs"):
        timepoint.load(tmp_path / "m", network=Network(**SMALL))


def test_torch_gives_what_the_kernels_give(model, rng):
    """With a network that only looks changed, every result has an independent answer."""
    network = Unchanged(**model.network.architecture)
    before = copy.deepcopy(network.state_dict())
    custom = timepoint.load(network=network)
    torch.testing.assert_close(network.state_dict(), before)
    X = [walks(rng, 2, length) for length in (1, 9, 130, 130, 700)]
    np.testing.assert_allclose(custom.pairwise(X), model.pairwise(X), rtol=2e-3, atol=1e-4)
    assert np.isclose(custom.embed(X[1:]), model.embed(X[1:]), atol=1e-3).mean() > 0.999
    x = walks(rng, 1, 600)[0]
    y = np.interp(np.linspace(0, 1, 500) ** 1.2 * 599, np.arange(600), x)
    np.testing.assert_allclose(custom.align(x, y).warp, model.align(x, y).warp, atol=0.05)
    assert custom.find(x[200:300], x, k=1)[1].tolist() == model.find(x[200:300], x, k=1)[1].tolist()
    assert pickle.loads(pickle.dumps(custom)).distance(x, y) == custom.distance(x, y)
    with pytest.raises(ValueError, match="other weights"):
        custom.distance(model.extract(x), y)


def test_global_descriptors_and_embeddings_follow_a_changed_forward(model, rng):
    class Negated(Network):
        def forward(self, x):
            return super().forward(-x)

    custom, x = timepoint.load(network=Negated(**model.network.architecture)), walks(rng, 1, 200)
    np.testing.assert_allclose(custom.extract(x).profile, model.extract(-x).profile, atol=1e-4)
    assert np.isclose(custom.embed(x), model.embed(-x), atol=1e-3).mean() > 0.999


def test_a_subclass_that_changes_nothing_stays_on_the_kernels(tmp_path):
    assert is_stock(Preset())
    timepoint.TimePoint(Preset()).save(tmp_path / "m")
    assert timepoint.load(tmp_path / "m").distance([1, 2, 3], [3, 1, 2]) > 0


def test_any_module_aligns_and_is_copied(rng):
    network, x = RecurrentNetwork(), walks(rng, 1, 300)[0]
    matcher = timepoint.TimePoint(network)
    assert np.abs(matcher.align(x, x[::2]).warp - np.arange(300) / 2).mean() < 2
    before = matcher.distance(x, -x)
    nn.init.zeros_(network.descriptor.weight)
    assert matcher.distance(x, -x) == before and network.training


class Broken(nn.Module):
    def __init__(self, outputs, stride=1):
        super().__init__()
        self.outputs, self.stride = outputs, stride

    def forward(self, x):
        return self.outputs(x)


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (nn.Linear(2, 2), "stride"),
        (Broken(lambda x: x + torch.zeros(128)), "of any length"),
        (Broken(lambda x: x), r"must give logits \(1, 512\) and cells \(1, 512, dim\)"),
        (Broken(lambda x: (x, x[:, None].repeat(1, 4, 1))), r"gave \[\(1, 512\), \(1, 4, 512\)\]"),
        (Broken(lambda x: (x, x[:, :, None].log())), "non-finite"),
    ],
)
def test_a_module_that_breaks_the_interface_is_told_how(network, cause):
    with pytest.raises(ValueError, match=cause):
        timepoint.TimePoint(network).extract([1, 3, 2, 5])


def test_a_subclass_starts_from_the_tensors_that_fit(model):
    with pytest.warns(UserWarning, match="gru.bias_hh_l0"):
        module = TimePointModule(InfoNCE(), WithGru(**model.network.architecture), init_from="default")
    assert isinstance(module.network, WithGru) and module.settings == load_weights("default").settings
    assert torch.equal(module.network.descriptor.weight, model.network.descriptor.weight)
    with pytest.raises(ValueError, match="no tensor of default fits"):
        TimePointModule(InfoNCE(), Broken(lambda x: x), init_from="default")


def test_a_custom_network_trains_resumes_validates_and_exports(cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    fit = "--config", ROOT / "examples/custom_training.yaml", "--wandb.mode", "disabled"
    assert (
        cli("fit", *fit, "--trainer.max_steps", 6, "--trainer.val_check_interval", 3, "--name", "whole")[0]
        == 0
    )
    assert cli("fit", *fit, "--trainer.max_steps", 3)[0] == 0
    assert_refused(cli("fit", *fit, "--ckpt_path", "last", "--model.optimizer", "SGD"), "model.optimizer")
    assert cli("fit", "--ckpt_path", "last", "--trainer.max_steps", 6)[0] == 0
    run = Path("runs/custom_training/latest")
    whole, resumed = (load_checkpoint(r / "checkpoints/last.ckpt") for r in (Path("runs/whole/latest"), run))
    torch.testing.assert_close(whole["state_dict"], resumed["state_dict"], rtol=0, atol=0)
    best = max(float(row["val/accuracy"]) for row in rows_of((run / "metrics.csv").read_text()))
    assert f"val/accuracy: {best:.4f}" in cli("validate", *fit)[1]
    assert cli("export", run / "checkpoints/best.ckpt", "--output", "m.safetensors")[0] == 0
    files = "m.safetensors", run / "model.safetensors"
    assert len({timepoint.load(path, network=RecurrentNetwork()).fingerprint for path in files}) == 1
    assert_refused(cli("fit", "--config", "pretrain", *TINY_RUN, "--model.init_from", files[0]), "tensors")


@pytest.mark.slow
def test_the_example_trains_both_ways(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    program = Path(sys.executable).with_name("timepoint")
    for command in (
        [sys.executable, "examples/custom_training.py"],
        [program, "fit", "--config", "examples/custom_training.yaml", "--wandb.mode", "disabled"],
    ):
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, env={**os.environ, "PYTHONUTF8": "1"}
        )
        assert done.returncode == 0, done.stderr.decode()
    folder = tmp_path / "runs/custom_training"
    for path in folder / "recurrent.safetensors", folder / "latest/model.safetensors":
        assert timepoint.load(path, network=RecurrentNetwork()).distance([1, 2, 3], [3, 1, 2]) > 0
    for path in folder / "lightning_logs/version_0/metrics.csv", folder / "latest/metrics.csv":
        losses = [float(row["val/loss"]) for row in rows_of(path.read_text()) if row["val/loss"]]
        assert len(losses) == 3 and losses[-1] < losses[0]


def test_a_stored_custom_network_opens():
    matcher = timepoint.load(
        FIXTURES / "weights-v3-custom.safetensors", network=Squared(widths=[4, 4], descriptor_dim=4)
    )
    assert matcher.distance(np.sin(np.arange(60) / 5), np.arange(45)) == pytest.approx(0.002239, rel=1e-3)
