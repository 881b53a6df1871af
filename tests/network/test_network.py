"""The network in its three forms, keypoint selection, and features."""

import pickle
import tracemalloc

import numpy as np
import pytest
import torch
from plain_network import plain_forward
from support import walks

import timepoint
from timepoint.network import Network
from timepoint.network.conversion import network_of, snapshot_of
from timepoint.network.fused import fuse, run_network, workspace
from timepoint.network.keypoints import NMS_KINDS, select_keypoints
from timepoint.network.pooling import pool_activations
from timepoint.network.settings import InferenceSettings, LengthRule
from timepoint.network.snapshot import Snapshot
from timepoint.network.weights import Weights
from timepoint.series import resample, z_normalize

ARCHITECTURES = [
    {"widths": [5, 33, 7, 40], "descriptor_dim": 11},
    {"widths": [32, 8], "descriptor_dim": 32, "descriptor_parts": 2, "levels": 1},
    {"widths": [4, 4, 4, 4, 4], "descriptor_dim": 3, "levels": 5},
    {"encoder": "dense", "widths": [3, 35, 9], "descriptor_dim": 6},
    {"widths": [6, 20, 9], "descriptor_dim": 4, "difference": True},
]


def scrambled(architecture):
    """A network in which no parameter or buffer has its neutral starting value."""
    torch.manual_seed(0)
    network = Network(**architecture).eval().requires_grad_(False)
    for name, values in network.state_dict().items():
        if values.is_floating_point():
            values += 0.3 * (torch.rand_like(values) - ("running_var" not in name) / 2)
    return network


def fused_outputs(fused, x):
    logits = np.empty(len(x), np.float32)
    cells = np.empty((-(-len(x) // fused.stride), fused.descriptor_dim), np.float32)
    run_network(fused, x, workspace(fused, len(x)), logits, cells, np.empty((0, 2, 0)))
    return logits, cells


@pytest.mark.parametrize("architecture", ARCHITECTURES, ids=str)
def test_plain_trainable_and_fused_networks_agree(architecture):
    network = scrambled(architecture)
    for length in (*range(1, 19), 31, 64, 65, 427):
        x = torch.randn(1, length)
        plain_logits, dense = plain_forward(network, x)
        logits, cells = network(x)
        torch.testing.assert_close(logits, plain_logits)
        descriptors = network.descriptors_at(cells, torch.arange(length)[None])
        torch.testing.assert_close(descriptors.mT, dense, atol=2e-5, rtol=0)
        for found, expected in zip(
            fused_outputs(fuse(snapshot_of(network)), x[0].numpy()), (logits, cells), strict=True
        ):
            np.testing.assert_allclose(found, expected[0], atol=1e-5)
    features = timepoint.TimePoint(network, ratio=1).extract(x[0])
    plain_logits, dense = plain_forward(network, torch.tensor(z_normalize(x.numpy())))
    np.testing.assert_allclose(features.descriptors, dense[0].T, atol=2e-5)
    np.testing.assert_allclose(features.scores, plain_logits[0].sigmoid(), atol=1e-5)


@pytest.mark.parametrize("architecture", ARCHITECTURES, ids=str)
def test_chunks_give_exactly_the_result_of_one_piece(rng, architecture):
    fused, x = fuse(snapshot_of(scrambled(architecture))), rng.standard_normal(13_001).astype(np.float32)
    assert fused.chunk < len(x) / 3
    for chunked, whole in zip(
        fused_outputs(fused, x), fused_outputs(fused._replace(chunk=1 << 20), x), strict=True
    ):
        np.testing.assert_array_equal(chunked, whole)


@pytest.mark.parametrize("architecture", [ARCHITECTURES[0], ARCHITECTURES[-1]], ids=str)
def test_a_torch_device_gives_the_same_features(rng, architecture):
    weights, x = (
        Weights(snapshot_of(scrambled(architecture)), InferenceSettings(profile=1)),
        walks(rng, 2, 9001),
    )
    found, expected = (
        timepoint.TimePoint(weights, nms="even", device=d).extract(x) for d in ("cpu:0", "cpu")
    )
    np.testing.assert_allclose(found.profile, expected.profile, atol=1e-4)
    np.testing.assert_allclose(found.descriptors, expected.descriptors, atol=1e-4)
    np.testing.assert_allclose(found.scores, expected.scores, atol=1e-5)


def test_the_papers_network_has_its_size():
    # The authors count 200,329, with a ninth detector output that nothing uses.
    assert sum(p.numel() for p in Network().parameters()) == 200_329 - 257
    assert sum(p.numel() for p in Network(encoder="dense").parameters()) == pytest.approx(400_000, rel=0.05)


@pytest.mark.parametrize("length", [24, 150, 427, 512])
def test_the_authors_checkpoint_gives_the_authors_outputs(reference, length):
    theirs, path = np.load(reference / "authors_outputs.npz"), reference / "synth_only.pth"
    x = theirs[f"x_{length}"]
    features = timepoint.load(path).extract(x)
    np.testing.assert_array_equal(features.keypoints, theirs[f"keypoints_{length}"])
    np.testing.assert_allclose(features.descriptors, theirs[f"descriptors_{length}"], atol=1e-4)
    np.testing.assert_allclose(
        timepoint.load(path, ratio=1).extract(x).scores, theirs[f"scores_{length}"], atol=1e-4
    )


@pytest.mark.parametrize(
    ("nms", "ratio", "threshold", "expected"),
    [
        ("sliding", 0.2, 0, [2, 7]),
        ("sliding", 0.4, 0, [2, 3, 7, 9]),  # the best suppressed points fill up
        ("sliding", 0, 0.5, [2, 7]),
        ("sliding", 0, 0.995, [2]),
        ("sliding", 0, 1, [2]),  # one point is always kept
        ("sliding", 0.01, 0, [2]),
        ("sliding", 1, 0, list(range(10))),
        ("block", 0.2, 0, [2, 3]),
        ("none", 0.3, 0, [2, 3, 7]),
        ("spread", 0.3, 0, [2, 3, 7]),
        ("density", 0.2, 0, [2, 7]),
        ("density", 0.5, 0, [1, 2, 4, 7, 9]),  # each takes a fifth of the running sum of mean + score
        ("density", 1, 0, list(range(10))),
        ("even", 0.2, 0, [2, 7]),
        ("even", 0.5, 0, [1, 3, 5, 7, 9]),
    ],
)
def test_selection(nms, ratio, threshold, expected):
    logits = np.array([0, 1, 9, 8, -1, -2, -3, 5, -4, 4], np.float32)
    assert select_keypoints(logits, NMS_KINDS.index(nms), float(ratio), float(threshold)).tolist() == expected


def test_density_puts_three_times_the_points_in_the_half_that_scores():
    logits = np.repeat([-20, 20], 500).astype(np.float32)
    chosen = select_keypoints(logits, NMS_KINDS.index("density"), 0.1, 0.0)
    assert (chosen < 500).sum() == 25 and len(chosen) == 100 and np.diff(chosen).max() <= 20


def test_length_rule():
    rule = LengthRule(512, max_stretch=4, max_shrink=2)
    assert [rule.working_length(n) for n in (1, 24, 200, 1000, 10_001)] == [4, 96, 512, 512, 5001]
    assert (LengthRule().working_length(77), LengthRule(64).working_length(10**6)) == (77, 64)


def test_shrinking_keeps_a_narrow_spike():
    for place in range(20, 30):
        assert resample(np.eye(101)[place], 11).sum() == pytest.approx(0.1)


@pytest.mark.parametrize("length", [1, 2, 24, 700, 5000])
def test_features_are_in_the_callers_coordinates(rng, length):
    features = timepoint.load(ratio=0.1, length=200).extract(walks(rng, 1, length)[0])
    assert features.keypoints.shape == features.scores.shape == (20,)
    assert features.keypoints[0] >= 0 and 0.8 * (length - 1) <= features.keypoints[-1] < length
    assert (np.diff(features.keypoints) >= 0).all()
    np.testing.assert_allclose(np.linalg.norm(features.descriptors, axis=1), 1, atol=1e-5)


def test_channels_share_keypoints_and_weigh_equally(model, rng):
    x, y = walks(rng, 2, 100)
    one, three = model.extract(x), model.extract([x, 5 * x + 2, x])
    np.testing.assert_array_equal(three.keypoints, one.keypoints)
    assert three.descriptors.shape[1] == 3 * one.descriptors.shape[1]
    assert model.distance([x, x], [y, y]) == pytest.approx(model.distance(x, y), rel=1e-4)


def test_features_go_wherever_series_go(model, rng):
    x = [walks(rng, 1, n)[0] for n in (90, 40, 90, 300)]
    features = model.extract_many(x)
    np.testing.assert_array_equal(model.pairwise(features, [x[0], features[1]]), model.pairwise(x, x[:2]))
    np.testing.assert_array_equal(model.align(features[0], x[3]).warp, model.align(x[0], x[3]).warp)
    assert model.distance(features[0], features[1]) == pytest.approx(model.pairwise(x)[0, 1], rel=1e-4)
    assert timepoint.DTW().distance(features[0], features[1]) == timepoint.DTW().distance(x[0], x[1])
    assert pickle.loads(pickle.dumps(model)).distance(features[0], x[0]) == 0


def test_features_of_other_weights_or_settings_are_refused(model, rng):
    features = model.extract(walks(rng, 1, 50)[0])
    for other in (timepoint.load("paper"), timepoint.load(ratio=0.5)):
        with pytest.raises(ValueError, match="other weights or settings"):
            other.distance(features, [1, 2, 3])
    assert timepoint.load(window=0.1, cost="euclidean").distance(features, features) == 0


def test_a_matcher_neither_follows_nor_changes_its_network(rng):
    network, (x, y) = Network(widths=[4, 4], descriptor_dim=4), walks(rng, 2, 30)
    matcher = timepoint.TimePoint(network)
    before = matcher.distance(x, y)
    torch.nn.init.normal_(network.descriptor.weight)
    assert network.training and matcher.distance(x, y) == before != timepoint.TimePoint(network).distance(
        x, y
    )


@pytest.mark.parametrize("encoder", ["wtconv", "dense"])
@pytest.mark.parametrize("length", [1, 37, 9001])
def test_pooled_activations_are_torchs(rng, encoder, length):
    torch.manual_seed(0)
    network, x = (
        Network(encoder=encoder, widths=[5, 40, 9], descriptor_dim=8, difference=encoder == "wtconv").eval(),
        walks(rng, 2, length) / 9,
    )
    fused = fuse(snapshot_of(network))
    found = pool_activations(fused, x.astype(np.float32), np.array([5, 40, 9]), workspace(fused, x.shape[1]))
    activations, expected = network.inputs(torch.tensor(x).float()), []
    for stage in network.stages:
        activations = stage(activations).detach()
        a, steps = activations.numpy().astype(float), activations.shape[1]
        parts = [a[:, k * steps // 4 : (k + 1) * steps // 4] for k in range(4)]
        means = [part.sum(axis=1) / max(part.shape[1], 1) for part in parts]
        expected.append(np.stack([a.mean(axis=1), a.max(axis=1), (a > 0).mean(axis=1), *means], axis=1))
    np.testing.assert_allclose(found, np.concatenate(expected, axis=2), rtol=1e-3, atol=1e-3)


def test_an_embedding_depends_on_its_own_series_alone(model, rng):
    series = [walks(rng, 2, length) for length in (2, 80, 80, 700, 80)]
    embeddings = model.embed(series)
    assert (
        embeddings.shape == (5, 2 * 8064) and embeddings.dtype == np.float32 and np.isfinite(embeddings).all()
    )
    np.testing.assert_array_equal(embeddings, np.vstack([model.embed([one]) for one in series]))
    np.testing.assert_array_equal(embeddings, model.embed(model.extract_many(series)))
    np.testing.assert_allclose(model.embed([series[1] * 50 - 3])[0], embeddings[1], atol=0.02)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_snapshot_knows_the_networks_shapes_and_gives_it_back(architecture):
    network = scrambled(architecture)
    snapshot = Snapshot.checked(network.architecture, snapshot_of(network).arrays)
    torch.testing.assert_close(network_of(snapshot).state_dict(), network.state_dict(), rtol=0, atol=0)


def test_a_threshold_sets_aside_little_room_and_gives_each_series_its_own_keypoints(rng, monkeypatch):
    matcher = timepoint.load(threshold=0.3, length=512)
    series = [walks(rng, 1, n)[0] for n in rng.choice([24, 31], 200)]
    expected = [matcher.extract(one) for one in series]
    matcher.extract_many([series[0]] * 20)
    monkeypatch.setattr("timepoint.matching.extractor._MOST_UNSURE", 1 << 19)
    tracemalloc.start()
    found = matcher.extract_many(series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 512 * 64 * 4 / 2
    for ours, alone in zip(found, expected, strict=True):
        for name in "keypoints", "scores", "descriptors", "profile":
            np.testing.assert_array_equal(getattr(ours, name), getattr(alone, name))
