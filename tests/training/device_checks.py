"""Training, validation and matching on the test device. `test_devices.py` runs these in their own process."""

import numpy as np
import pytest
import torch
import yaml
from lightning import Callback
from support import ROOT, walks
from torch import nn
from toy_device import DEVICE, watching, without_float64

import timepoint
from timepoint.data.pairs import PairRecipe
from timepoint.network import Network
from timepoint.network.settings import InferenceSettings
from timepoint.training import (
    InfoNCE,
    MarginLoss,
    NearestNeighbourValidation,
    PairDataModule,
    TimePointModule,
    callbacks,
    datamodule,
)
from timepoint.training.run.devices import trainer_options_for
from timepoint.training.run.trainer import assemble_trainer

RECIPE = PairRecipe(length=32, anchors=4, uneven_noise=0.3, heavy_drift=0.3)
SETTINGS = InferenceSettings(ratio=0.1, nms="density", profile=1.0)


@pytest.fixture(autouse=True)
def _quick(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(callbacks, "alignment_error", lambda *_: 0.0)
    monkeypatch.setattr(datamodule, "_HELD_OUT_BATCHES", 1)


class NeedsTheDevice(nn.Module):
    stride = 4

    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(4, 8)

    def forward(self, series):
        if series.is_cpu:
            raise NotImplementedError("this kernel has no CPU form")
        cells = self.layer(nn.functional.pad(series, (0, -series.shape[1] % 4)).unflatten(1, (-1, 4)))
        return series * cells.mean(), cells


def small(loss=None, network=None):
    torch.manual_seed(0)
    network = network or Network(widths=[4, 4], descriptor_dim=4, descriptor_parts=2, levels=1)
    return TimePointModule(loss or InfoNCE(pooled_series=2), network, settings=SETTINGS, learning_rate=0.01)


def data_of(rng, is_labelled):
    if not is_labelled:
        return PairDataModule(RECIPE, batch_size=4)
    return PairDataModule.from_series(walks(rng, 10, 32), [0, 1] * 5, pairs=RECIPE, batch_size=4)


def trainer(*own, device=DEVICE, **options):
    return assemble_trainer({**trainer_options_for(device), "max_steps": 3, **options}, *own)


def test_the_device_keeps_a_gpus_rules():
    with watching() as watch:
        values = torch.ones(4).to(DEVICE)
        assert values[values > 0].sum().item() == 4
    assert watch.uploaded == 16 and watch.waits.total() == 3
    with pytest.raises(RuntimeError, match="same device"):
        values + torch.ones(4)
    with pytest.raises(TypeError, match="numpy"):
        values.numpy()


@pytest.mark.parametrize("kind", ["pairs", "margin", "labels"])
def test_training_and_validation_give_the_cpus_results(kind, capsys):
    logged = {}
    for device in ("cpu", DEVICE):
        run = trainer(NearestNeighbourValidation("GunPoint"), device=device, val_check_interval=3)
        with without_float64():
            run.fit(
                small(MarginLoss() if kind == "margin" else None),
                data_of(np.random.default_rng(0), kind == "labels"),
            )
        logged[device] = {name: float(value) for name, value in run.callback_metrics.items()}
        assert f"Training on {device}" in capsys.readouterr().err
    assert {"train/loss", "val/loss", "val/accuracy"} <= logged["cpu"].keys()
    assert logged[DEVICE] == pytest.approx(logged["cpu"], rel=1e-3)


@pytest.mark.parametrize(("is_labelled", "most"), [(False, 0), (True, 1)])
def test_a_step_that_logs_nothing_hardly_waits(rng, is_labelled, most):
    class Counting(Callback):
        def on_train_batch_start(self, trainer, *_):
            if trainer.global_step in (2, 3):
                counts.append(watch.waits.copy())

    counts = []
    with watching() as watch:
        trainer(Counting(), max_steps=4).fit(small(), data_of(rng, is_labelled))
    assert (counts[1] - counts[0]).total() == most, counts[1] - counts[0]


def test_a_loss_that_is_not_finite_stops_the_run_at_the_next_logged_step(rng):
    class Diverging(TimePointModule):
        def losses(self, batch):
            return super().losses(batch) | {
                "own": batch["views"].new_full((), torch.inf if self.global_step == 1 else 0)
            }

    module = Diverging(InfoNCE(), Network(widths=[4, 4], descriptor_dim=4, levels=1))
    with pytest.raises(FloatingPointError, match="by step 3"):
        trainer(max_steps=9, log_every_n_steps=4).fit(module, data_of(rng, False))


def test_finetune_trains_on_its_device(rng, capsys):
    start = small().matcher()
    tuned = [
        timepoint.finetune(walks(np.random.default_rng(0), 4, 40), weights=start, steps=2, device=d)
        for d in (DEVICE, "cpu")
    ]
    assert f"Training on {DEVICE}" in capsys.readouterr().err
    x, y = walks(rng, 2, 50)
    assert tuned[0].distance(x, y) == pytest.approx(tuned[1].distance(x, y), rel=1e-2)
    assert tuned[0].fingerprint != start.fingerprint


def test_each_descriptor_is_uploaded_once(model, rng):
    Q, X = (model.extract_many(walks(rng, count, 120)) for count in (20, 30))
    with watching() as watch:
        distances, nearest = timepoint.load(device=DEVICE).nearest(Q, X)
    assert 1 <= watch.uploaded / sum(one.descriptors.nbytes for one in Q + X) < 1.1
    np.testing.assert_array_equal(nearest, model.nearest(Q, X)[1])
    np.testing.assert_allclose(distances, model.nearest(Q, X)[0], rtol=1e-3)


def test_matching_gives_the_cpus_results(model, rng):
    X, on_device = [walks(rng, 2, length) for length in (40, 90, 130)], timepoint.load(device=DEVICE)
    np.testing.assert_allclose(on_device.pairwise(X), model.pairwise(X), rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(on_device.align(*X[1:]).warp, model.align(*X[1:]).warp, atol=0.05)
    options = {"gamma": 0.5, "divergence": True, "window": 0.3}
    exact = timepoint.DTW(**options).pairwise(X[:2], X)
    np.testing.assert_allclose(timepoint.DTW(**options, device=DEVICE).pairwise(X[:2], X), exact, atol=1e-6)


def test_a_network_that_needs_its_device_trains_saves_opens_and_tunes(rng):
    module, (x, y) = small(network=NeedsTheDevice()), walks(rng, 2, 60)
    run = trainer(NearestNeighbourValidation("GunPoint"), val_check_interval=3)
    run.fit(module, data_of(rng, False))
    module.matcher().save("own.safetensors")
    run.save_checkpoint("own.ckpt")
    for name in ("own.safetensors", "own.ckpt"):
        opened = timepoint.load(name, network=NeedsTheDevice(), device=DEVICE)
        assert opened.distance(x, y) == pytest.approx(module.matcher().distance(x, y), rel=1e-3)
    assert timepoint.finetune([x, y], weights=opened, steps=1).fingerprint != opened.fingerprint
    resumed = TimePointModule(InfoNCE(), NeedsTheDevice(), init_from="own.safetensors")
    assert torch.equal(resumed.network.layer.weight, module.network.layer.weight)
    with pytest.raises(ValueError, match=r"on cpu it fails.*no CPU form"):
        timepoint.load("own.safetensors", network=NeedsTheDevice())


@pytest.mark.parametrize("config", ["pretrain", "finetune"])
def test_the_make_targets_take_a_gpu_if_there_is_one(config):
    options = yaml.safe_load((ROOT / f"configs/{config}.yaml").read_text())["trainer"]
    assert options.items() >= trainer_options_for("auto").items()
