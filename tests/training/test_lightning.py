"""The module, the data module and the 1-NN callback under a plain `Trainer`."""

import math
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from support import FIXTURES, TINY_RUN, rows_of, walks
from torch.optim.lr_scheduler import ReduceLROnPlateau, StepLR
from torch.utils.data import DataLoader, TensorDataset

import timepoint
from examples.custom_training import RecurrentNetwork, TripletLoss
from timepoint.data.pairs import PairRecipe
from timepoint.network import Network
from timepoint.training import (
    InfoNCE,
    MarginLoss,
    NearestNeighbourValidation,
    PairDataModule,
    SeriesSource,
    TimePointModule,
    callbacks,
    datamodule,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(many workers|treespec|logging interval|epoch ended)")
FIT = ["fit", "--config", "pretrain", *TINY_RUN, "--wandb.mode", "disabled"]


@pytest.fixture(autouse=True)
def _quick(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(callbacks, "alignment_error", lambda *_: 0.0)
    monkeypatch.setattr(datamodule, "_HELD_OUT_BATCHES", 1)


class Watch(Callback):
    def __init__(self):
        self.rates, self.batches, self.validated = [], [], []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.rates.append(trainer.optimizers[0].param_groups[0]["lr"])
        self.batches.append(batch["views"].numpy().tobytes())

    def on_validation_end(self, trainer, module):
        self.validated += [] if trainer.sanity_checking else [trainer.global_step]


def tiny(loss=None, **options):
    torch.manual_seed(0)
    return TimePointModule(loss or InfoNCE(), Network(widths=[4, 4], descriptor_dim=4), **options)


def data(**options):
    return PairDataModule(PairRecipe(length=32, anchors=4), batch_size=2, **options)


def trainer(*callbacks, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    saves = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    return Trainer(
        accelerator="cpu", callbacks=list(callbacks), enable_checkpointing=saves, **quiet | options
    )


@pytest.mark.parametrize(
    ("options", "per_epoch", "validated"),
    [
        ({"max_epochs": 2}, None, [250, 500]),
        ({"max_epochs": 2}, 5, [5, 10]),
        ({"max_epochs": 2, "limit_train_batches": 4}, None, [4, 8]),
        ({"max_epochs": 2, "accumulate_grad_batches": 2}, 6, [3, 6]),
        ({"max_steps": 7}, None, [7]),
        ({"max_steps": 252, "max_epochs": 1}, None, [252]),
        ({"max_steps": 8, "val_check_interval": 4}, None, [4, 8]),
    ],
)
def test_the_schedule_spans_a_run_of_steps_or_epochs(options, per_epoch, validated):
    watch = Watch()
    trainer(watch, **options).fit(tiny(learning_rate=0.01), data(steps_per_epoch=per_epoch))
    steps, rates = validated[-1], watch.rates[:: options.get("accumulate_grad_batches", 1)]
    assert rates == pytest.approx([0.005 * (1 + math.cos(math.pi * n / steps)) for n in range(steps)])
    assert watch.validated == validated and len(set(watch.batches)) == len(watch.batches)


def test_a_run_without_an_end_keeps_its_rate():
    watch = Watch()
    stop = EarlyStopping("val/loss", min_delta=99, patience=1)
    trainer(watch, stop, max_epochs=-1).fit(tiny(learning_rate=0.01), data(steps_per_epoch=2))
    assert watch.rates == [0.01] * 4


def test_lightnings_callbacks_and_loggers_see_the_metrics():
    best, stop = (
        ModelCheckpoint(monitor="val/accuracy", mode="max"),
        EarlyStopping("val/accuracy", 1, 2, mode="max"),
    )
    logger, module = CSVLogger("logs"), tiny(learning_rate=0.05)
    run = trainer(
        NearestNeighbourValidation("GunPoint", "ArrowHead"), best, stop, max_epochs=9, logger=logger
    )
    run.fit(module, data(steps_per_epoch=3))
    rows = [row for row in rows_of(Path(logger.log_dir, "metrics.csv").read_text()) if row["val/accuracy"]]
    assert [row["step"] for row in rows] == ["3", "6", "9"] and all(row["train/loss"] for row in rows)
    assert yaml.safe_load(Path(logger.log_dir, "hparams.yaml").read_text())["learning_rate"] == 0.05
    highest = max(float(row["val/accuracy"]) for row in rows)
    restored = TimePointModule.load_from_checkpoint(best.best_model_path)
    assert run.validate(restored, data(), verbose=False)[0]["val/accuracy"] == pytest.approx(highest)
    assert restored.matcher().fingerprint == timepoint.load(best.best_model_path).fingerprint
    assert "test/accuracy/ArrowHead" in run.test(restored, data(), verbose=False)[0]


@pytest.mark.parametrize("workers", [0, 1])
def test_a_run_by_epochs_resumes_to_the_same_weights(workers):
    whole, resumed, each = (
        tiny(learning_rate=0.01),
        tiny(learning_rate=0.01),
        ModelCheckpoint("c", "{epoch}", save_top_k=-1),
    )
    trainer(each, max_epochs=3).fit(whole, data(steps_per_epoch=3))
    trainer(max_epochs=3).fit(
        resumed, data(steps_per_epoch=3, num_workers=workers), ckpt_path="c/epoch=0.ckpt"
    )
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_load_from_checkpoint_restores_the_arguments():
    module, run = tiny(MarginLoss(0.9, 0.2), learning_rate=0.02, detector_weight=3), trainer(max_steps=1)
    run.fit(module, data())
    run.save_checkpoint("stock.ckpt")
    restored = TimePointModule.load_from_checkpoint("stock.ckpt", warmup=0.5)
    loss = restored.descriptor_loss
    assert (type(loss), loss.positive_margin, loss.negative_margin) == (MarginLoss, 0.9, 0.2)
    assert (restored.learning_rate, restored.detector_weight, restored.warmup) == (0.02, 3, 0.5)
    x = torch.randn(2, 40)
    torch.testing.assert_close(restored.eval()(x), module.eval()(x))

    module, run = TimePointModule(TripletLoss(), RecurrentNetwork()), trainer(max_steps=1)
    run.fit(module, data())
    run.save_checkpoint("own.ckpt")
    with pytest.raises(ValueError, match="custom network"):
        TimePointModule.load_from_checkpoint("own.ckpt", descriptor_loss=TripletLoss())
    with pytest.warns(UserWarning, match="cannot hold its descriptor_loss"):
        restored = TimePointModule.load_from_checkpoint("own.ckpt", network=RecurrentNetwork())
    torch.testing.assert_close(restored(x), module(x))


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:the checkpoint cannot hold")
def test_load_from_checkpoint_opens_every_version(version):
    path = FIXTURES / f"checkpoint-v{version}.ckpt"
    assert (
        TimePointModule.load_from_checkpoint(path).matcher().fingerprint == timepoint.load(path).fingerprint
    )


def test_predictions_are_the_matchers_features(model, rng):
    X, module = torch.tensor(walks(rng, 5, 90)), TimePointModule(InfoNCE(), init_from="default")
    batches = trainer().predict(module, DataLoader(TensorDataset(X), batch_size=3))
    for found, expected in zip([*batches[0], *batches[1]], model.extract_many(X), strict=True):
        np.testing.assert_array_equal(found["keypoints"], expected.keypoints)
        np.testing.assert_allclose(found["descriptors"], expected.descriptors, atol=1e-6)
    assert len(trainer().predict(module, datamodule=data())[0]) == 64


def test_losses_their_weights_the_optimiser_and_the_schedule_can_be_swapped():
    class Constant(torch.nn.Module):
        def forward(self, logits, target):
            return 7 + 0 * logits.sum()

    watch = Watch()
    run = trainer(watch, max_steps=4)
    parts = {
        "optimizer": partial(torch.optim.SGD, lr=0.1),
        "lr_scheduler": partial(StepLR, step_size=2, gamma=0.5),
    }
    run.fit(tiny(detector_loss=Constant(), detector_weight=2, descriptor_weight=0.25, **parts), data())
    logged = {name: value.item() for name, value in run.callback_metrics.items()}
    assert logged["train/loss"] == pytest.approx(14 + 0.25 * logged["train/descriptor_loss"], rel=1e-5)
    assert type(run.optimizers[0]) is torch.optim.SGD and watch.rates == [0.1, 0.1, 0.05, 0.05]
    with pytest.warns(UserWarning, match="SGD runs with its own lr, 0.1"):
        trainer(max_steps=1).fit(tiny(learning_rate=0.3, **parts), data())


def test_a_plateau_schedule_advances_at_each_validation():
    watch, plateau = Watch(), partial(ReduceLROnPlateau, factor=0.5, patience=0, threshold=0.99)
    trainer(watch, max_steps=6, val_check_interval=2).fit(
        tiny(learning_rate=0.1, lr_scheduler=plateau), data()
    )
    assert watch.rates == [0.1] * 4 + [0.05] * 2


def test_the_tuned_sets_test_series_are_monitored_only_on_request():
    with pytest.raises(ValueError, match="in_domain"):
        run = trainer(NearestNeighbourValidation("GunPoint"), max_steps=1)
        run.fit(tiny(), data(sets="GunPoint", labels=True))


def test_masks_weight_norm_and_frozen_layers_train(model):
    network = RecurrentNetwork(8)
    network.register_buffer("mask", torch.tensor([0, -torch.inf]))
    with warnings.catch_warnings(action="ignore"):
        torch.nn.utils.weight_norm(network.descriptor)
    run = trainer(NearestNeighbourValidation("GunPoint"), max_steps=1)
    run.fit(TimePointModule(InfoNCE(), network), data())
    assert run.callback_metrics["val/accuracy"] > 0.5
    network = Network(**model.network.architecture)
    network.stages.requires_grad_(False)
    trainer(max_steps=1).fit(TimePointModule(InfoNCE(), network, init_from="default"), data())
    assert torch.equal(network.stages[1].linear.weight, model.network.stages[1].linear.weight)
    assert not torch.equal(network.descriptor.weight, model.network.descriptor.weight)


def test_a_source_gives_the_series_and_their_keypoints():
    class Spike(SeriesSource):
        def __init__(self, place):
            self.place = place

        def sample(self, rng, length):
            return np.exp(-((np.arange(63) - 20) ** 2) / 9), [self.place]

    recipe = PairRecipe(length=32, noise=0)
    batch = next(iter(PairDataModule(recipe, 3, source=Spike(20)).train_dataloader()))
    assert (batch["views"][:, 0].argmax(1) == 10).all() and (batch["keypoints"][:, 0] == 10).all()
    with pytest.raises(ValueError, match="Spike has keypoints outside"):
        next(iter(PairDataModule(recipe, 3, source=Spike(63)).train_dataloader()))


def test_a_config_can_count_epochs_and_add_lightnings_callbacks(cli):
    options = {
        "callbacks": [
            {"class_path": "ModelCheckpoint", "init_args": {"monitor": "val/accuracy", "mode": "max"}},
            {
                "class_path": "EarlyStopping",
                "init_args": {"monitor": "val/loss", "min_delta": 99, "patience": 1},
            },
        ],
        "logger": {"class_path": "lightning.pytorch.loggers.CSVLogger", "init_args": {"save_dir": "logs"}},
        "max_steps": -1,
        "max_epochs": 5,
        "val_check_interval": 2,
    }
    Path("more.yaml").write_text(yaml.safe_dump({"trainer": options, "data": {"steps_per_epoch": 2}}))
    status, _, stderr = cli(*FIT, "--config", "more.yaml")
    assert status == 0, stderr
    run = Path("runs/pretrain/latest")
    for path in run / "metrics.csv", Path("logs/lightning_logs/version_0/metrics.csv"):
        assert [row["step"] for row in rows_of(path.read_text()) if row["val/accuracy"]] == ["0", "2", "4"]
    assert len(list(run.glob("checkpoints/callback/*.ckpt"))) == 1
