"""A custom network wherever `weights` goes, and networks that mix channels."""

from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import LightningModule, Trainer
from sklearn.base import clone
from support import FIXTURES, ROOT, assert_refused, rows_of, walks

import timepoint
from examples.custom_training import RecurrentNetwork
from examples.mixing_channels import MixingNetwork
from timepoint.data.pairs import PairMaker, PairRecipe
from timepoint.evaluation.protocol import accuracy
from timepoint.io.archive import Archive
from timepoint.network import Network, interface
from timepoint.network.settings import InferenceSettings
from timepoint.series import sample_at, z_normalize
from timepoint.training import NearestNeighbourValidation, PairDataModule
from timepoint.training.parts.distances import batch_distances

NAMED = "--weights", "own.safetensors", "--network", "examples.custom_training.RecurrentNetwork:width=8"


@pytest.fixture(params=["one channel at a time", "mixing"])
def custom(request):
    torch.manual_seed(0)
    return timepoint.TimePoint(MixingNetwork(2, 8) if request.param == "mixing" else RecurrentNetwork(8))


@pytest.fixture
def mixing():
    torch.manual_seed(0)
    return timepoint.TimePoint(MixingNetwork(3, 16), ratio=0.2, nms="even")


@pytest.fixture
def X(rng):
    return walks(rng, 24, 60).reshape(12, 2, 60)


def test_the_estimators_take_a_matcher(custom, X):
    labels = np.arange(8) % 2
    classifier = clone(timepoint.TimePointClassifier(custom)).fit(X[:8], np.arange(8))
    np.testing.assert_array_equal(classifier.predict(X[8:]), custom.nearest(X[8:], X[:8])[1][:, 0])
    described = timepoint.TimePointTransformer(custom).fit_transform(X[:1])[0]
    np.testing.assert_allclose(described.T, custom.extract(X[0]).descriptors, atol=1e-6)
    assert timepoint.TimePointRidgeClassifier(custom).fit(X[:8], labels).score(X[:8], labels) > 0.5
    assert len(set(timepoint.TimePointClusterer(2, custom, 0).fit_predict(X))) == 2
    assert timepoint.TimePointAnomalyDetector(20, custom).fit_predict(np.hstack(X)).shape == (720,)


def test_a_matchers_options_hold_unless_others_are_given(X):
    matcher = timepoint.load(window=0.05, penalty=0.3, ratio=0.3, cost="euclidean")
    assert timepoint.load(matcher).distance(*X[:2]) == matcher.distance(*X[:2])
    other = timepoint.load(window=0.5, penalty=0.3, ratio=0.3, cost="euclidean")
    assert timepoint.load(matcher, window=0.5).distance(*X[:2]) == other.distance(*X[:2])
    classifier = timepoint.TimePointClassifier(matcher).fit(X, np.arange(12))
    assert (classifier.window_, classifier.penalty_) == (0.05, 0.3)
    with pytest.raises(ValueError, match="has its network already"):
        timepoint.load(matcher, network=Network())


def test_an_index_takes_a_matcher(custom, X, model, tmp_path):
    timepoint.Index(tmp_path / "index", custom).add(X[:8])
    found = timepoint.Index(tmp_path / "index", custom).nearest(X[8:], k=2)
    np.testing.assert_allclose(found, custom.nearest(X[8:], X[:8], 2), rtol=1e-3)
    with pytest.raises(ValueError, match=r"custom network.*wherever `weights`"):
        timepoint.Index(tmp_path / "index")
    with pytest.raises(ValueError, match="other weights"):
        timepoint.Index(tmp_path / "index", model)
    with pytest.warns(UserWarning, match="default options of DTW"):
        timepoint.Index(tmp_path / "index", timepoint.load(custom, window=0.1))


def test_the_commands_take_a_network(cli, rng, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    torch.manual_seed(0)
    (matcher := timepoint.TimePoint(RecurrentNetwork(8))).save("own.safetensors")
    np.save("many.npy", X := walks(rng, 6, 80))
    np.savetxt("one.txt", X.ravel())
    np.savetxt("labelled_TRAIN.tsv", np.c_[np.arange(6) % 2, X], delimiter="\t")
    first = rows_of(cli("distances", "many.npy", *NAMED)[1])[0]
    np.testing.assert_allclose(
        list(map(float, first.values()))[-6:], matcher.pairwise(X)[0], rtol=1e-5, atol=1e-6
    )
    for command in (
        "keypoints one.txt",
        "align one.txt one.txt",
        "anomalies one.txt --length 30",
        "average many.npy",
        "classify labelled_TRAIN.tsv labelled_TRAIN.tsv --method ridge",
        "index own.index many.npy",
    ):
        assert (outcome := cli(*command.split(), *NAMED))[0] == 0, outcome
    assert [
        row["position"] for row in rows_of(cli("search", "own.index", "many.npy", *NAMED[2:])[1])
    ] == list("012345")
    (row,) = rows_of(cli("evaluate", "--datasets", "GunPoint", "--methods", "timepoint", *NAMED)[1])
    assert float(row["accuracy"]) == pytest.approx(
        accuracy(matcher.nearest, Archive().load("GunPoint")), abs=1e-5
    )
    assert_refused(cli("keypoints", "one.txt", *NAMED[:2]), "--network")
    assert_refused(cli("keypoints", "one.txt", *NAMED[:3], "no.Such"), "cannot import no.Such")
    assert_refused(cli("keypoints", "one.txt", *NAMED[:3], f"{NAMED[3]}:depth=2"), "depth")
    assert_refused(cli("evaluate", "--datasets", "GunPoint", *NAMED[2:]), "none of these weights")


def test_a_network_that_mixes_channels_is_run_as_written(mixing, rng, tmp_path):
    x = z_normalize(walks(rng, 3, 101))
    features, (logits, cells) = mixing.extract(x), mixing.network(torch.tensor(x[None]).float())
    expected = interface.descriptors_at(mixing.network, cells, torch.tensor(features.keypoints[None]).float())
    np.testing.assert_allclose(features.descriptors, expected[0], atol=1e-5)
    np.testing.assert_allclose(features.scores, logits[0, features.keypoints].sigmoid(), atol=1e-6)
    mixing.save(tmp_path / "m")
    assert timepoint.load(tmp_path / "m", network=MixingNetwork(3, 16)).distance(features, x) < 1e-5


def test_a_stored_network_that_mixes_channels_opens():
    matcher = timepoint.load(FIXTURES / "weights-v4-channels.safetensors", network=MixingNetwork(2, 4))
    x = np.sin(np.arange(60) / [[5], [9]])
    assert matcher.distance(x, x[::-1]) == pytest.approx(0.012642, rel=1e-3)


@pytest.mark.parametrize("ends", ["fixed", "free"])
def test_it_aligns_even_with_a_dead_channel(mixing, rng, ends):
    y, truth = walks(rng, 3, 400) * [[1], [1], [0]], 399 * np.linspace(0, 1, 350) ** 1.2
    found = mixing.align(sample_at(y, truth), y, ends=ends)
    assert np.nanmean(np.abs(found.warp - truth)) < 1 and found.confidence > 0.5


@pytest.mark.parametrize("job", ["extract", "embed", "align"])
def test_it_refuses_other_channels(mixing, rng, job):
    x = walks(rng, 6, 50)
    with pytest.raises(ValueError, match="takes series of 3 channels, but these have 6"):
        getattr(mixing, job)(*{"extract": [x], "embed": [[x]], "align": [x, x]}[job])


def test_a_width_that_is_called_channels_declares_nothing(rng):
    network = RecurrentNetwork(8)
    network.channels = 8
    assert timepoint.TimePoint(network).extract(walks(rng, 2, 50)).descriptors.shape[1] == 16


def test_the_channels_of_a_pair_share_one_warp(rng):
    series = np.sin(np.arange(256) / [[9], [14], [20]])
    pairs = PairMaker(PairRecipe(256, noise=0), [[series]], 1.0, channels=3).batch(rng, 4)
    assert pairs.views.shape == (4, 2, 3, 256) and pairs.labels.shape == (4, 2, 256)
    for views, anchors in zip(pairs.views, pairs.anchors, strict=True):
        first, second = (z_normalize(sample_at(*side)) for side in zip(views, anchors, strict=True))
        assert np.abs(first - second).max() < 0.05
    assert PairMaker(PairRecipe(64, reshape=1, heavy_drift=1), channels=3).batch(rng, 2).views.shape == (
        2,
        2,
        3,
        64,
    )


def test_its_trained_distance_is_the_matchers(mixing, rng):
    X = z_normalize(walks(rng, 12, 90)).reshape(4, 3, 90)
    outputs = [interface.run(mixing.network, torch.tensor(X).float())]
    found = batch_distances(mixing.network, outputs, 4, InferenceSettings(ratio=0.2))
    np.testing.assert_allclose(found, mixing.pairwise(X), rtol=0.05, atol=2e-4)


def test_the_example_learns_from_whole_labelled_series_and_is_evaluated(cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    fit = "fit", "--config", ROOT / "examples/mixing_channels.yaml", "--wandb.mode", "disabled"
    assert cli(*fit, "--trainer.max_steps", 60)[0] == 0
    first, *_, last = rows_of(Path("runs/mixing_channels/latest/metrics.csv").read_text())
    assert float(last["val/selection_accuracy"]) > float(first["val/selection_accuracy"]) + 0.1
    weights = (
        "--weights",
        "runs/mixing_channels",
        "default",
        "--network",
        NAMED[3],
        "examples.mixing_channels.MixingNetwork",
    )
    own, stock = rows_of(
        cli("evaluate", "--datasets", "JapaneseVowels", "--methods", "timepoint", *weights)[1]
    )
    assert (
        float(own["accuracy"]) == pytest.approx(float(last["val/accuracy"]), abs=1e-5)
        and stock["method"] == "default"
    )
    assert_refused(cli(*fit, "--validation.sets", "GunPoint"), "takes 12 channels", "GunPoint has 1")
    assert_refused(cli(*fit, "--data.sets", "GunPoint"), "takes 12 channels", "GunPoint")


class Foreign(LightningModule):
    def __init__(self, name="network"):
        super().__init__()
        self.add_module(name, RecurrentNetwork(8))

    def training_step(self, batch, _):
        return self.network(batch["views"][:, 0])[0].square().mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


class ForeignWithValidation(Foreign):
    def validation_step(self, batch, _):
        pass


@pytest.mark.parametrize("kind", [Foreign, ForeignWithValidation])
@pytest.mark.filterwarnings("ignore:.*(many workers|treespec|no `validation_step`)")
def test_the_callback_scores_any_module_that_has_a_network(kind):
    def fitted(module):
        quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar"], False)
        trainer = Trainer(max_steps=2, callbacks=[NearestNeighbourValidation("GunPoint")], **quiet)
        trainer.fit(module, PairDataModule(PairRecipe(length=32), batch_size=2))
        return trainer.callback_metrics

    logged = fitted(module := kind())["val/accuracy"]
    assert logged == pytest.approx(
        accuracy(timepoint.TimePoint(module.network).nearest, Archive().load("GunPoint"))
    )
    with pytest.raises(ValueError, match="has no torch module of that name"):
        fitted(kind("encoder"))


@pytest.mark.filterwarnings("error:You have overridden")
@pytest.mark.parametrize("labels", [False, True])
def test_a_folder_of_recordings_trains_a_network_that_mixes_channels(cli, rng, monkeypatch, labels):
    monkeypatch.syspath_prepend(ROOT)
    for number in range(10):
        Path(f"takes/{number % 2}").mkdir(parents=True, exist_ok=True)
        np.savetxt(
            f"takes/{number % 2}/{number}.csv",
            walks(rng, 6, 40).T,
            delimiter=",",
            header="a,b,c,d,e,f",
            comments="",
        )
    options = [
        "--data.folder",
        "takes",
        "--data.labels",
        labels,
        "--validation.sets",
        "[]" if labels else "BasicMotions",
    ]
    options += ["--model.network.channels", 6, "--trainer.max_steps", 2, "--wandb.mode", "disabled"]
    for command in (
        ("fit", "--config", ROOT / "examples/mixing_channels.yaml", *options),
        ("validate", "--ckpt_path", "last"),
    ):
        status, _, stderr = cli(*command)
        assert status == 0, stderr
