import re
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import timepoint
from timepoint.evaluation.recordings import smooth_noise
from timepoint.io.archive import Archive
from timepoint.matching.extractor import Extractor
from timepoint.series import resample, sample_at


@pytest.fixture
def batch(rng):
    """Series of several lengths, and where each one's samples lie in their source."""
    source, times = smooth_noise(rng, 300), [np.linspace(0, 1, n) for n in (260, 300, 300, 340, 320)]
    warps = [299 * (t + rng.uniform(-0.06, 0.06) * np.sin(np.pi * t)).clip(0, 1) for t in times]
    return [sample_at(source, warp) + 0.02 * rng.standard_normal(len(warp)) for warp in warps], warps


@pytest.mark.parametrize("reference", [None, 3, "series"])
@pytest.mark.parametrize("is_raw", [False, True])
def test_members_land_on_one_axis(model, batch, reference, is_raw):
    X, warps = batch
    alignments = (timepoint.DTW() if is_raw else model).align_many(
        X, X[0] if reference == "series" else reference
    )
    places = np.array([one.apply(warp) for one, warp in zip(alignments, warps, strict=True)])
    assert places.shape == (5, {None: 304, 3: 340, "series": 260}[reference])
    assert places.std(axis=0).mean() < (1 if is_raw else 0.4)
    assert all((np.diff(one.warp) >= 0).all() for one in alignments)
    if reference == 3:
        np.testing.assert_allclose(alignments[3].warp, np.arange(340), atol=0.05)


def test_odd_batches(model, batch):
    assert len(model.align_many([[1.0], [1, 2], [3, 1, 2]])) == 3
    for reference, message in (5, "index among 5"), (1.5, "whole number"), (np.zeros((2, 50)), "channels"):
        with pytest.raises(ValueError, match=message):
            model.align_many(batch[0], reference)


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["default", "default-v2"])
def test_the_fast_form_for_many_short_series_gives_the_pipelines_results(weights):
    matcher, data = timepoint.load(weights, penalty=0.1), Archive().load("GunPoint")
    X = [series[0, : 140 + 10 * (number % 2)].copy() for number, series in enumerate(data.test.series)]
    X[7][60], X[8][:] = 50, 1  # a glitch, and a flat member
    slow = [one for start in (0, 75) for one in matcher.align_many(X[start : start + 75], X[1])]
    fast = matcher.align_many(X, X[1])
    for first, second in zip(fast, slow, strict=True):
        np.testing.assert_allclose(first.warp, second.warp, atol=0.02)
        np.testing.assert_allclose(first.uncertainty, second.uncertainty, rtol=0.02, atol=0.02)
    assert any((first.warp != second.warp).any() for first, second in zip(fast, slow, strict=True))
    assert (fast[3].distance, fast[3].score, fast[3].confidence) == (
        slow[3].distance,
        slow[3].score,
        slow[3].confidence,
    )


def test_each_series_is_described_once(batch, monkeypatch):
    calls, describe = [], Extractor.describe
    monkeypatch.setattr(Extractor, "describe", lambda *arguments: calls.append(1) or describe(*arguments))
    timepoint.load().align_many(batch[0], batch[0][0][1:])
    assert len(calls) == len(batch[0]) + 1


@pytest.mark.parametrize("count", [2, 3, 12])
@pytest.mark.parametrize("width", [0.1, 8])
def test_noise_does_not_match_an_average_that_holds_it(model, rng, count, width):
    X = gaussian_filter1d(rng.standard_normal((count, 500)), width)
    for reference in None, model.average(X):
        assert sum(one.confidence >= 0.5 for one in model.align_many(X, reference)) <= count // 10


def test_like_members_are_confident_beside_an_unlike_one(model, batch, rng):
    confidences = [one.confidence for one in model.align_many([*batch[0], rng.standard_normal(300)])]
    assert min(confidences[:-1]) > 0.8 and confidences[-1] < 0.5


def chromatograms(rng, count):
    places, heights, time = np.sort(rng.uniform(50, 1950, 30)), rng.lognormal(0, 0.7, 30), np.arange(2000)
    shifts = rng.normal(0, 4, (count, 1, 1)) + rng.normal(0, 1, (count, 1, 30))
    return list(
        np.exp(-(((time[:, None] - places - shifts) / 4) ** 2)) @ heights + rng.normal(0, 0.01, (count, 2000))
    )


@pytest.mark.parametrize("kept", [slice(1200), slice(800, None), slice(1600)], ids=str)
def test_a_member_that_covers_only_a_part_is_named_and_doubted(model, rng, kept):
    X = chromatograms(rng, 6)
    X[2] = X[2][kept]
    with pytest.warns(UserWarning, match="series 2 of X"):
        confidences = [one.confidence for one in model.align_many(X)]
    assert np.flatnonzero(np.array(confidences) < 0.5).tolist() == [2]
    for job in model.average, timepoint.DTW().align_many:
        with pytest.warns(UserWarning, match="series 2 of X"):
            job(X)


@pytest.mark.filterwarnings("error")
def test_a_member_that_is_only_faster_is_not(model, rng):
    X = chromatograms(rng, 6)
    X[2] = resample(X[2], 1200)
    assert min(one.confidence for one in model.align_many(X)) > 0.5


def test_the_command_names_a_run_that_stops_early(cli, rng):
    Path("runs").mkdir()
    for name, series in zip("abcdef", chromatograms(rng, 6), strict=True):
        np.savetxt(f"runs/{name}_run.csv", series[: 1200 if name == "c" else None])
    status, _, stderr = cli("average", "runs", "--aligned", "aligned.csv")
    assert status == 0 and re.findall(r"\w_run", stderr) == ["c_run"]
