"""SynthAlign, warps, pairs and the stream of batches."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import run_python

from timepoint.data import CpabWarps, SynthAlign, generators
from timepoint.data.keypoint_labels import heuristic_keypoints
from timepoint.data.pairs import PairMaker, PairRecipe
from timepoint.series import sample_at
from timepoint.training import PairDataModule

TIME = np.linspace(0, 1, 200)


def test_warps_are_increasing_and_invertible(rng):
    warps = CpabWarps()
    theta = warps.sample(rng, 50)
    warped = warps.warp(theta, TIME)
    assert theta.shape == (50, 15) and (np.diff(warped) > 0).all()
    np.testing.assert_allclose(warped[:, [0, -1]], [[0, 1]] * 50, atol=1e-9)
    for parameters, points in zip(theta, warped, strict=True):
        np.testing.assert_allclose(warps.warp(-parameters[None], points)[0], TIME, atol=1e-6)


def test_a_warp_is_the_flow_of_its_velocity(rng):
    warps, points = CpabWarps(), TIME.copy()
    theta = warps.sample(rng, 1)
    for _ in range(1000):
        points += warps.velocity(theta, points)[0] / 1000
    np.testing.assert_allclose(warps.warp(theta, TIME)[0], points, atol=2e-4)


def test_the_prior_has_the_known_spread(rng):
    shifts = np.abs(CpabWarps().warp(CpabWarps().sample(rng, 1000), TIME) - TIME).max(axis=1)
    np.testing.assert_allclose(np.percentile(shifts, [10, 50, 90]), [0.03, 0.07, 0.15], atol=0.012)


def test_difw_leaves_numpy_alone():
    code = """
import numpy
settings = numpy.geterr()
import timepoint.data
print(hasattr(numpy, "alltrue"), settings == numpy.geterr())
"""
    assert run_python(code) == "False True\n"


@pytest.mark.parametrize("name", generators.GENERATORS)
@pytest.mark.parametrize("length", [1, 2, 16, 512])
def test_each_generator_at_any_length(rng, name, length):
    only = SynthAlign(**{other: float(other == name) for other in generators.GENERATORS})
    for _ in range(10):
        signal, keypoints = only.sample(rng, length)
        assert signal.shape == (length,) and np.isfinite(signal).all()
        assert keypoints.dtype.kind == "i" and set(keypoints) <= set(range(length))


def test_keypoints_mark_their_features(rng):
    for _ in range(20):
        signal, edges = generators.blocks(rng, 512)
        assert edges.tolist() == (np.flatnonzero(np.diff(signal)) + 1).tolist()
        signal, turns = generators.sines(rng, 512)
        assert ((signal[turns] - signal[turns - 1]) * (signal[turns] - signal[turns + 1]) > 0).all()
    assert heuristic_keypoints(np.sin(np.arange(200) * np.pi / 50)).tolist() == [25, 75, 125, 175]


@pytest.mark.parametrize("crop", [0, 0.2])
def test_a_warped_keypoint_lands_on_the_same_feature(rng, crop):
    bump = np.exp(-(((np.arange(512) - 300) / 12) ** 2))
    batch = PairMaker(PairRecipe(noise=0, crop=crop), [[bump]], 1.0).batch(rng, 20)
    peaks = batch.views.argmax(axis=2)
    assert np.ptp(peaks) > 40 and batch.keypoint_mask.all()
    np.testing.assert_allclose(batch.keypoints[:, :, 0], peaks, atol=1)
    np.testing.assert_allclose(batch.labels.argmax(axis=2), peaks, atol=1)


def test_anchors_show_the_same_values_in_both_views(rng):
    smooth = SynthAlign(blocks=0, sawtooth=0, flip_section=0)
    batch = PairMaker(PairRecipe(synthetic=smooth, noise=0, crop=0.1, warp_both=True)).batch(rng, 10)
    for views, anchors in zip(batch.views, batch.anchors, strict=True):
        assert np.corrcoef(*map(sample_at, views, anchors))[0, 1] > 0.999


def test_only_flagged_pairs_differ_in_noise(rng):
    recipe = PairRecipe(noise=0, heavy_noise=0.3, uneven_noise=0.3)
    batch = PairMaker(recipe, [[np.linspace(0, 1, 512)]], 1.0).batch(rng, 100)
    roughness = np.diff(batch.views, 2).std(axis=2) + 0.01
    differ = np.abs(np.log(roughness[:, 0] / roughness[:, 1])) > 0.4
    assert not differ[~batch.uneven_noise].any() and differ[batch.uneven_noise].mean() > 0.6
    assert 0.45 < (roughness.max(axis=1) > 0.03).mean() < 0.75


def first_batches(count, step=0, rank=0, **options):
    data = PairDataModule(PairRecipe(length=32), batch_size=2, **options)
    data.trainer = SimpleNamespace(
        global_step=step,
        global_rank=rank,
        accumulate_grad_batches=1,
        limit_train_batches=count,
        lightning_module=None,
        strategy=SimpleNamespace(root_device=SimpleNamespace(type="cpu")),
    )
    return [
        batch["views"].numpy().tobytes()
        for batch, _ in zip(data.train_dataloader(), range(count), strict=False)
    ]


def test_a_batch_follows_from_seed_step_and_rank():
    batches = first_batches(5)
    assert first_batches(3, step=2, num_workers=2) == batches[2:]
    assert len({*batches, *first_batches(5, rank=1), *first_batches(5, seed=1)}) == 15


def test_a_users_folder_with_padding_and_gaps(tmp_path):
    (tmp_path / "a.csv").write_text("1.5,2,3,,5,6,5,4,3,2\n2.5,3,4,5,4,3,,,,\n")
    (tmp_path / "Own_TEST.tsv").write_text("never read")
    with pytest.warns(UserWarning, match="gaps"):
        data = PairDataModule(folder=str(tmp_path), sets="ACSF1")
    assert [series.tolist() for series in data.maker.real[0]] == [
        [1.5, 2, 3, 4, 5, 6, 5, 4, 3, 2],
        [2.5, 3, 4, 5, 4, 3],
    ]
    assert next(iter(data.train_dataloader()))["views"].isfinite().all()
