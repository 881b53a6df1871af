"""Tuning with labels: the loss, the batches, the choice of the best step, and both ways to run it."""

import logging
import math
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import TIMEPOINT, assert_refused, plain_dtw, rows_of, walks, wandb_keys, write_set

import timepoint
from examples.custom_training import RecurrentNetwork
from timepoint.data.classes import ClassBatchMaker, set_aside
from timepoint.io.archive import Split
from timepoint.matching.learned import weights_of
from timepoint.network import interface
from timepoint.network.settings import InferenceSettings, LengthRule
from timepoint.network.weights import load_checkpoint, load_weights
from timepoint.series import z_normalize
from timepoint.training import NeighbourhoodLoss, PairDataModule, TimePointModule, callbacks
from timepoint.training.parts.distances import _path_costs, batch_distances
from timepoint.training.parts.scores import Selection, selection_on

FIT = ["fit", "--config", "finetune", "--wandb.mode", "disabled", "--validation.sets", "GunPoint"]
SHORT = ["--trainer.max_steps", 2, "--trainer.val_check_interval", 1]
RUN = Path("runs/finetune/latest")


@pytest.fixture(autouse=True)
def _quick_validation(monkeypatch):
    monkeypatch.setattr(callbacks, "alignment_error", lambda *_: 0.0)


def marked(rng, count, length=64):
    """Waves whose class is only the sign of one small bump, which an untuned model overlooks."""
    signs, places = np.resize([1, -1], count), rng.integers(10, length - 10, (count, 1))
    smooth = np.sin(np.arange(length) * rng.uniform(0.05, 0.3, (count, 1)) + rng.uniform(0, 7, (count, 1)))
    return smooth + 0.7 * signs[:, None] * np.exp(-((np.arange(length) - places) ** 2) / 4), signs


def accuracy(matcher, train, test):
    return np.mean(train[1][matcher.nearest(test[0], train[0])[1][:, 0]] == test[1])


def test_the_loss_by_formula():
    distances = torch.tensor([[1.0, 1, 2], [1, 1, 4], [2, 4, 1]], requires_grad=True)
    loss = NeighbourhoodLoss(2)(distances, torch.tensor([0, 0, 1]))
    loss.backward()
    assert loss.item() == pytest.approx((math.log(1 + 1 / 4) + math.log(1 + 1 / 16)) / 2)
    assert distances.grad.sign().tolist() == [[0, 1, -1], [1, 0, -1], [0, 0, 0]]


def test_path_costs_are_dtw_and_have_its_gradient(rng):
    counts = [1, 5, 3, 8]
    values = torch.nn.functional.normalize(torch.tensor(rng.standard_normal((sum(counts), 4))), dim=1)
    parts = [part.numpy() for part in values.split(counts)]
    expected = [[plain_dtw(1 - a @ b.T) for b in parts] for a in parts]
    np.testing.assert_allclose(_path_costs(values, counts), expected, atol=1e-12)
    assert torch.autograd.gradcheck(lambda v: _path_costs(v, counts), values.requires_grad_())


@pytest.mark.parametrize("channels", [1, 3])
def test_the_trained_distance_is_the_matchers(rng, channels):
    groups = [z_normalize(walks(rng, 2 * channels, length)) for length in (90, 150)]
    matcher = timepoint.load(nms="even", ratio=0.2, length="native")
    outputs = [interface.run(matcher.network, torch.tensor(group).float()) for group in groups]
    found = batch_distances(matcher.network, outputs, 4, InferenceSettings(ratio=0.2, profile=1))
    expected = matcher.pairwise([one for group in groups for one in group.reshape(2, channels, -1)])
    np.testing.assert_allclose(found, expected, rtol=0.02, atol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_any_classes_can_be_split_and_batched(seed):
    rng = np.random.default_rng(seed)
    sizes = [rng.integers(2, 9), *rng.integers(1, rng.choice([2, 3, 40]), rng.integers(1, 50))]
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    aside = set_aside(labels, 0.2, 100, rng)
    kept = np.setdiff1d(np.arange(len(labels)), aside)
    assert len(aside) <= min(100, math.ceil(0.2 * len(labels))) and set(labels[kept]) == set(labels)
    channels = rng.choice([1, 2, 40])
    series = [walks(rng, channels, rng.choice([1, 30, 33, 6000] if channels < 40 else [30])) for _ in kept]
    size = rng.choice([2, 32])
    batch = ClassBatchMaker([Split(series, labels[kept])], LengthRule(512, 2, 2)).batch(rng, size)
    counts = np.bincount(batch.classes)
    assert counts.max() > 1 and np.count_nonzero(counts) > 1
    assert sum(map(len, batch.series)) == len(batch.classes) <= max(size, 4)
    assert all(group[0].size <= 2048 and np.isfinite(group).all() for group in batch.series)


def test_series_that_are_set_aside_are_in_no_batch(rng):
    X, labels = walks(rng, 20, 40), np.arange(20) % 2
    (before,) = PairDataModule.from_series(X, labels).labelled
    aside = [any(np.array_equal(row, one[0]) for one in before.test.series) for row in X]
    changed = np.where(np.array(aside)[:, None], -X, X)
    first, second = (
        next(iter(PairDataModule.from_series(v, labels).train_dataloader())) for v in (X, changed)
    )
    assert sum(aside) == 4
    torch.testing.assert_close(first, second, rtol=0, atol=0)


def test_luck_is_no_gain():
    start = Selection(40, 0.5, 0.5, 0.5)
    assert Selection(40, 0.8, 0.7, 0.001).is_gain_on(start)
    assert not Selection(40, 0.6, 0.6, 0.1).is_gain_on(start)
    assert not Selection(8, 1.0, 0.99, 0.001).is_gain_on(Selection(8, 1.0, 0.9, 0.001))


def test_a_rare_class_that_is_found_is_no_luck(model, rng):
    labels = np.arange(100) < 5
    X = np.sin(np.arange(60) * np.where(labels, 0.9, 0.2)[:, None]) + rng.normal(0, 0.01, (100, 60))
    found = selection_on(model, PairDataModule.from_series(X, labels).labelled)
    assert (found.count, found.accuracy) == (20, 1) and found.luck == pytest.approx((94 / 99) ** 19 * 4 / 99)
    assert found.is_gain_on(Selection(20, 0.9, 0.8, 0.7))


def test_a_matchers_options_are_kept(rng):
    X, start = walks(rng, 4, 50), timepoint.load(window=0.02, cost="euclidean", ratio=0.3)
    tuned = timepoint.finetune(X, weights=start, steps=1)
    same = timepoint.TimePoint(weights_of(tuned), window=0.02, cost="euclidean")
    assert tuned.distance(*X[:2]) == same.distance(*X[:2]) and len(tuned.extract(X[0]).keypoints) == 30
    with pytest.warns(UserWarning, match="too few series"):
        assert timepoint.finetune(X[:3], [0, 0, 1], weights=start, seed=1).fingerprint == start.fingerprint


def test_labels_teach_what_is_alike_and_nothing_else_changes(model, rng, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    train, test = marked(rng, 100), marked(rng, 200)

    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        level, random = logging.getLogger("lightning.pytorch").level, np.random.get_state()[1].tolist()
        return (
            handlers,
            level,
            random,
            torch.get_rng_state().tolist(),
            dict(os.environ),
            torch.get_num_threads(),
        )

    before = state()
    tuned = timepoint.finetune(*train, steps=60)
    assert state() == before and not list(tmp_path.iterdir())
    out, err = capsys.readouterr()
    assert not out and "60/60" in err
    assert accuracy(tuned, train, test) > accuracy(model, train, test) + 0.15
    tuned.save("mine.safetensors")
    assert timepoint.load("mine.safetensors").fingerprint == tuned.fingerprint
    index = timepoint.Index("index", "mine.safetensors")
    index.add(train[0])
    assert accuracy(tuned, train, test) == np.mean(train[1][index.nearest(test[0])[1][:, 0]] == test[1])
    statistics = tuned.network.stages[0].norm.running_mean, model.network.stages[0].norm.running_mean
    assert torch.equal(*statistics)


def test_labels_that_mean_nothing_keep_the_starting_weights(model, rng):
    with pytest.warns(UserWarning, match="starting weights are kept"):
        tuned = timepoint.finetune(walks(rng, 100, 32), rng.integers(3, size=100), steps=20)
    assert tuned.fingerprint == model.fingerprint


@pytest.mark.filterwarnings("ignore:tuning did not")
def test_unequal_lengths_channels_frames_and_custom_networks(rng):
    X, labels = [walks(rng, 2, length) for length in (1, 5, 20, 21, 90, 300)], list("aabbcc")
    start = timepoint.TimePoint(RecurrentNetwork(), ratio=0.5)
    for weights in "default", start:
        assert timepoint.finetune(X, labels, weights=weights, steps=2).distance(X[2], X[3]) > 0
    ids = np.repeat(list("pqrstu"), 20)
    frame = pd.DataFrame({"id": ids, "time": np.tile(np.arange(20), 6), "value": walks(rng, 1, 120)[0]})
    data = PairDataModule.from_series(frame, dict(zip("utsrqp", "xxxyyy", strict=True)), selection_share=0.01)
    assert data.labelled[0].train.labels.tolist() == list("yyyxxx")


def test_without_labels_the_seed_settles_the_result(model, rng):
    X = walks(rng, 4, 50)
    first, again, other = (timepoint.finetune(X, seed=seed, steps=2).fingerprint for seed in (0, 0, 1))
    assert first == again and len({first, other, model.fingerprint}) == 3


def test_ctrl_c_stays_ctrl_c(rng, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(TimePointModule, "training_step", interrupt)
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        timepoint.finetune(walks(rng, 4, 50))
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["a"] * 4, "only one class"),
        ([0, 1, 0], "4 series, but 3 labels"),
        ([0.1, 0.2, 0.3, 0.4], "no class of X has two members"),
        ([0, 1, np.nan, 1], "missing label at position 2"),
        (["a", None, "b", "b"], "missing label at position 1"),
        (np.eye(4), "one column of labels"),
    ],
)
def test_labels_that_cannot_teach(rng, labels, cause):
    with pytest.raises(ValueError, match=cause):
        timepoint.finetune(walks(rng, 4, 30), labels)


def test_test_series_are_reported_and_choose_nothing(cli, rng):
    train, (series, labels) = marked(rng, 100), marked(rng, 40)
    options = "--data.sets", "Marked", "--trainer.max_steps", 40, "--trainer.val_check_interval", 20
    models = []
    for root, test_labels in ("right", labels), ("wrong", -labels):
        write_set(Path(root), "Marked", train, (series, test_labels))
        status, stdout, stderr = cli(*FIT, *options, "--ucr_root", root)
        assert status == 0 and "Marked (tuned on)" in stdout and "before" in stdout, stderr
        first, *_, last = rows_of((RUN / "metrics.csv").read_text())
        gain = float(last["val/tuned_accuracy"]) - float(first["val/tuned_accuracy"])
        assert (gain > 0) == (root == "right") and last["val/accuracy"] == last["val/accuracy/GunPoint"]
        models.append(timepoint.load(RUN / "model.safetensors").fingerprint)
    assert models[0] == models[1] != timepoint.load().fingerprint
    assert "Marked" in load_weights(RUN / "model.safetensors").trained_on


@pytest.mark.parametrize("layout", ["table", "tables", "subfolders"])
def test_labels_come_from_tables_or_subfolders(rng, tmp_path, layout):
    X, signs = marked(rng, 10)
    table = pd.DataFrame(X).add_prefix("t").assign(label=np.where(signs > 0, "up", "down"))
    if layout == "subfolders":
        for number, (series, label) in enumerate(zip(X, table["label"], strict=True)):
            (tmp_path / label).mkdir(exist_ok=True)
            np.savetxt(tmp_path / label / f"{number}.csv", series)
    else:
        for start in range(0, 10, size := 10 if layout == "table" else 5):
            table[start : start + size].to_csv(tmp_path / f"{start}.csv", index=False)
    folder = str(tmp_path / "0.csv" if layout == "table" else tmp_path)
    (found,) = PairDataModule(folder=folder, labels=True).labelled
    for split in found.train, found.test:
        rows = [np.abs(X - one).sum(axis=1).argmin() for one in split.series]
        assert split.labels.tolist() == table["label"][rows].tolist()
    assert (len(found.train.labels), len(found.test.labels)) == (8, 2)
    assert not PairDataModule(folder=folder).labelled


def test_splits_are_no_classes_and_a_number_has_one_spelling(rng, tmp_path):
    for number in range(8):
        path = tmp_path / "splits" / ["train", "test"][number % 2] / "ab"[number // 4] / f"{number}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, walks(rng, 1, 30)[0])
    with pytest.warns(UserWarning) as warned:
        assert not PairDataModule(folder=str(tmp_path / "splits"), labels=True).labelled
    assert "name the one to train on" in str(warned[0].message)
    (tmp_path / "tables").mkdir()
    for kind in int, float:
        table = pd.DataFrame(walks(rng, 4, 30)).add_prefix("t").assign(label=np.array([1, 2, 1, 2], kind))
        table.to_csv(tmp_path / "tables" / f"{kind.__name__}.csv", index=False)
    (found,) = PairDataModule(folder=str(tmp_path / "tables"), labels=True).labelled
    assert len(set(found.train.labels)) == 2


def test_a_run_refuses_useless_labels_and_warns_of_none(cli, rng):
    pd.DataFrame(walks(rng, 6, 30)).add_prefix("t").assign(label="a").to_csv("one.csv", index=False)
    assert_refused(cli(*FIT, "--data.folder", "one.csv"), "only one class")
    assert_refused(cli("fit", "--config", "pretrain", "--data.labels", "true"), "data.labels needs")
    np.save("none.npy", walks(rng, 6, 30))
    with pytest.warns(UserWarning, match="no class labels"):
        assert not PairDataModule(folder="none.npy", labels=True).labelled


@pytest.mark.slow
def test_a_labelled_run_resumes_exactly(cli):
    fit = *FIT, "--data.sets", "ItalyPowerDemand", "--model.lr_scheduler", "ConstantLR", *SHORT
    assert cli(*fit, "--trainer.max_steps", 4, "--name", "whole")[0] == cli(*fit)[0] == 0
    assert cli("fit", "--ckpt_path", "last", "--trainer.max_steps", 4)[0] == 0
    whole, resumed = (
        load_checkpoint(run / "checkpoints/last.ckpt") for run in (Path("runs/whole/latest"), RUN)
    )
    torch.testing.assert_close(whole["state_dict"], resumed["state_dict"], rtol=0, atol=0)
    assert (
        whole["callbacks"]["RunKeeper"]["start"]["scores"]
        == resumed["callbacks"]["RunKeeper"]["start"]["scores"]
    )


def test_wandb_gets_the_gain_the_loss_and_the_classes(tmp_path):
    command = [*TIMEPOINT, *FIT, *map(str, SHORT), "--wandb.mode", "offline", "--data.sets", "ArrowHead"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = {
        "val/tuned_accuracy",
        "val/accuracy",
        "val/selection_accuracy",
        "val/classes",
        "train/class_loss",
    }
    assert expected <= wandb_keys(tmp_path / RUN)
