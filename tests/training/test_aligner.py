"""Training the aligner: its loss, its two stages, and tuning on marked pairs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from support import assert_refused, rows_of, walks

import timepoint
from timepoint.alignment.band import Constraints
from timepoint.alignment.coarse_to_fine import run_passes
from timepoint.alignment.cost import FeatureCost, feature_costs
from timepoint.alignment.features import build_pyramids
from timepoint.alignment.signal import Signal
from timepoint.data import RecordingRecipe
from timepoint.evaluation.marked_pairs import Pair, mean_error
from timepoint.evaluation.recordings import smooth_noise
from timepoint.matching.matcher import core_of
from timepoint.network.heads import Heads
from timepoint.network.settings import CostWeights
from timepoint.network.weights import load_weights, save_weights
from timepoint.series import z_normalize
from timepoint.training.aligner.path_loss import Marks, pass_loss
from timepoint.training.aligner.torch_cost import cell_costs, torch_cost_model

QUICK = ["--data.recordings.longest", 300, "--data.validation_pairs", 4]


def steps(count, interval=None):
    return [
        "--trainer.max_steps",
        count,
        "--trainer.val_check_interval",
        interval or count,
        "--wandb.mode",
        "disabled",
    ]


@pytest.mark.parametrize("seed", range(40))
def test_recordings_are_finite_and_their_marks_rise(seed):
    recipe, rng = RecordingRecipe(64, 800), np.random.default_rng(seed)
    x, y, ix, iy = recipe.sample(rng)
    assert len(x) == len(y) and all(np.isfinite(one).all() for one in (x, y, *recipe.unrelated(rng)))
    for marks, series in (ix, x), (iy, y):
        assert len(marks) and (np.diff(marks) >= 0).all() and 0 <= marks[0] <= marks[-1] < series.shape[1]


def passes_over(x, y, settings):
    x, y = Signal(x).normalized(), Signal(y).normalized()
    costs = feature_costs(*build_pyramids(x, y, Constraints().rate(x.length, y.length), settings), settings)
    return list(run_passes(costs, Constraints(), settings))


@pytest.mark.parametrize("channels", [1, 3, 14])
def test_the_compiled_cost_is_the_one_that_training_differentiates(rng, channels):
    settings = core_of(timepoint.load(penalty=0.3)).alignment_settings
    heads = Heads({name: torch.tensor(array) for name, array in settings.heads.arrays.items()}, torch)
    for cost, band, _ in passes_over(walks(rng, channels, 70), walks(rng, channels, 90), settings):
        model = torch_cost_model(cost, heads)
        np.testing.assert_allclose(cost.penalties[2:], model.penalties, rtol=1e-3)
        rows, columns = np.array([(i, j) for i, span in enumerate(band) for j in range(*span)]).T
        found = -np.log(cost.likelihoods(band, 0, cost.penalties.usual, None))
        np.testing.assert_allclose(found, cell_costs(cost, model, rows, columns).clamp(max=40), atol=5e-3)


def test_the_gradient_through_the_posterior_is_the_slope_of_the_loss(model):
    x, y, ix, iy = RecordingRecipe(200, 200, several_channels=1).sample(np.random.default_rng(3))
    settings = core_of(model).alignment_settings
    cost, band, _ = passes_over(x, y, settings)[-1]
    marks = Marks(np.rint(ix / cost.x.spacing).astype(int), iy / cost.y.spacing)

    def loss_and_slope(change):
        arrays = {**settings.heads.arrays, "prices.bias": settings.heads.arrays["prices.bias"] + change}
        changed = FeatureCost(cost.x, cost.y, replace(settings, heads=Heads(arrays))).fitted_to(cost.prior)
        tensors = {name: torch.tensor(array, requires_grad=True) for name, array in arrays.items()}
        loss = pass_loss(changed, band, marks, Heads(tensors, torch))
        loss.backward()
        return loss.item(), tensors["prices.bias"].grad.numpy()

    slope = loss_and_slope(0)[1]
    nudges = 0.02 * np.eye(len(slope), dtype=np.float32)
    expected = [(loss_and_slope(nudge)[0] - loss_and_slope(-nudge)[0]) / 0.04 for nudge in nudges]
    assert np.abs(slope).max() > 0.01
    np.testing.assert_allclose(slope, expected, atol=0.05 * np.abs(slope).max())


@pytest.mark.slow
def test_the_shipped_heads_beat_the_defaults_on_new_synthetic_pairs(model):
    pairs = [Pair(*RecordingRecipe().sample(np.random.default_rng([5, n]))) for n in range(200)]
    untrained = timepoint.TimePoint(replace(load_weights("default"), heads=Heads()))
    own, plain = (mean_error(lambda x, y, m=m: m.align(x, y).warp, pairs) for m in (model, untrained))
    assert own < 0.97 * plain


def test_fit_trains_both_stages_and_leaves_distances_alone(cli, rng):
    assert cli("fit", "--config", "aligner", "--model.init_from", "default-v2", *steps(2), *QUICK)[0] == 0
    assert cli("fit", "--config", "confidence", *steps(2), *QUICK)[0] == 0
    first, second = (
        load_weights(f"runs/{name}/latest/model.safetensors") for name in ("aligner", "confidence")
    )
    changed = {name for name, old in first.heads.arrays.items() if (old != second.heads.arrays[name]).any()}
    assert first.heads.arrays["prices.bias"].any() and not first.heads.arrays["confidence.bias"].any()
    assert "confidence.bias" in changed and not any(
        name.startswith(("prices", "channels")) for name in changed
    )
    assert timepoint.TimePoint(second).fingerprint == timepoint.load("default-v2").fingerprint
    assert (
        load_weights("runs/confidence/latest/checkpoints/last.ckpt").heads.digest() == second.heads.digest()
    )
    logged = rows_of(Path("runs/confidence/latest/metrics.csv").read_text())[-1]
    assert float(logged["val/calibration_error"]) >= 0 and float(logged["val/error"]) >= 1
    assert "val/error_without_network" in cli("validate", "--config", "aligner", *QUICK)[1]
    assert_refused(cli("test", "--config", "aligner"), "evaluate --pairs")


@pytest.mark.slow
@pytest.mark.parametrize("config", ["aligner", "confidence"])
def test_a_resumed_run_ends_on_the_same_heads(cli, config):
    keep = "[{class_path: lightning.pytorch.callbacks.ModelCheckpoint, init_args: {save_top_k: -1}}]"
    command = ["fit", "--config", config, *steps(2, 1), *QUICK, "--data.batch_size", 2]
    whole = load_weights(cli(*command, "--trainer.callbacks", keep)[1].split()[-1])
    halfway = min(Path("runs").glob("*/latest/checkpoints/callback/*.ckpt"))
    resumed = load_weights(cli(*command, "--ckpt_path", halfway.resolve())[1].split()[-1])
    assert resumed.heads.digest() == whole.heads.digest() != load_weights("default").heads.digest()


def test_tuning_the_network_keeps_the_aligner(cli):
    assert cli("fit", "--config", "finetune", *steps(1), "--validation.sets", "GunPoint")[0] == 0
    for name in "model.safetensors", "checkpoints/last.ckpt":
        assert (
            load_weights(f"runs/finetune/latest/{name}").heads.digest()
            == load_weights("default").heads.digest()
        )


@pytest.mark.parametrize(("value", "named"), [(np.zeros(3), "shapes"), (np.array([np.nan]), "not finite")])
def test_a_damaged_aligner_is_refused(tmp_path, value, named):
    weights = load_weights("default")
    save_weights(
        tmp_path / "w", replace(weights, heads=Heads({**weights.heads.arrays, "placing.bias": value}))
    )
    with pytest.raises(ValueError, match=f"its aligner.*{named}"):
        timepoint.load(tmp_path / "w")


def steady_pairs(count, seed):
    """A field whose recordings keep time exactly, and share little."""
    rng, marks = np.random.default_rng(seed), np.arange(10.0, 290, 10)
    both = [z_normalize(np.array([smooth_noise(rng, 300) for _ in range(3)])) for _ in range(count)]
    return [Pair(0.6 * one[:1] + one[1], 0.6 * one[:1] + one[2], marks, marks) for one in both]


@pytest.mark.parametrize("weights", ["default", pytest.param("default-v2", marks=pytest.mark.slow)])
def test_marked_pairs_adapt_the_aligner_to_a_field(weights, tmp_path):
    start, unseen = timepoint.load(weights), steady_pairs(8, 1)
    timepoint.finetune(pairs=steady_pairs(6, 0), weights=start).save(tmp_path / "tuned")
    tuned = timepoint.load(tmp_path / "tuned")
    before, after = (mean_error(lambda x, y, m=m: m.align(x, y).warp, unseen) for m in (start, tuned))
    assert after < 0.6 * before and tuned.fingerprint == start.fingerprint


def test_weighing_still_counts_without_a_trained_aligner():
    weights = load_weights("default-v2")
    stiff = replace(weights, settings=replace(weights.settings, weighing=CostWeights(3, 0.2, 4, sideways=10)))
    errors = [
        mean_error(lambda x, y, w=w: timepoint.TimePoint(w).align(x, y).warp, steady_pairs(4, 0))
        for w in (weights, stiff)
    ]
    assert errors[1] < 0.5 * errors[0]


def test_the_starting_prices_are_kept_where_tuning_cannot_help(cli, rng):
    for number in range(3):
        Path("pairs").mkdir(exist_ok=True)
        series = smooth_noise(rng, 200)
        np.savez(f"pairs/{number}.npz", x=series, y=series, ix=[50, 120], iy=[50, 120])
    stdout = cli("fit", "--config", "finetune_pairs", "--data.folder", "pairs", *steps(2))[1]
    kept, shipped = (load_weights(one).heads.arrays["prices.bias"] for one in (stdout.split()[-1], "default"))
    assert "The starting prices are kept" in stdout and (kept == shipped).all()
    assert_refused(cli("fit", "--config", "finetune_pairs"), "name data.folder")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either series X"),
        ({"X": [[1, 2, 3]], "pairs": []}, "either series X"),
        ({"pairs": steady_pairs(1, 0)}, "at least two marked pairs"),
        ({"pairs": steady_pairs(1, 0)[0]}, "item 0 is not one"),
        ({"pairs": [([1, 2, 3], [1, 2, 3], [1], [9])] * 2}, "pair 0: iy must be positions from 0 to 2"),
    ],
)
def test_mistakes_with_pairs_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        timepoint.finetune(**arguments)
