"""Alignment quality on known warps, and the search for long paths."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_is_path, assert_is_warp, in_band, walks

import timepoint
from timepoint.alignment.pipeline import estimate_warp
from timepoint.alignment.settings import LongSettings
from timepoint.alignment.signal import Signal
from timepoint.dtw import corridors, long_path
from timepoint.dtw.corridors import sakoe_chiba_band
from timepoint.dtw.pair import corridor_path, exact_path
from timepoint.dtw.problem import Recurrence
from timepoint.evaluation.known_warps import CONDITIONS, alignment_error
from timepoint.evaluation.recordings import SIGNALS, smooth_noise, warped_recording
from timepoint.io.archive import Archive
from timepoint.matching.matcher import core_of
from timepoint.series import sample_at, z_normalize


@pytest.mark.parametrize("condition", CONDITIONS)
def test_refined_warps_beat_dense_dtw_and_the_sparse_path(model, condition):
    dataset = Archive().load("OSULeaf")
    aligners = timepoint.DTW().align, lambda x, y: model.align(x, y, refine=False), model.align
    dense, sparse, refined = (
        alignment_error(lambda x, y, f=f: f(x, y).warp, dataset, condition, 0) for f in aligners
    )
    assert refined < 0.6 * dense and refined < 0.7 * sparse


@pytest.mark.parametrize("kind", SIGNALS)
def test_a_long_recording_aligns_below_a_sample(kind):
    (x, y, truth), model = warped_recording(kind, 60_000), timepoint.load(ratio=0.15)
    alignment = model.align(x, y)
    assert len(alignment.matches) ** 2 > long_path.MOST_EXACT_CELLS
    assert np.percentile(np.abs(alignment.warp - truth), 95) < 1
    assert model.distance(x, y) * 0.9999 <= alignment.distance <= model.distance(x, y) * 1.05


def test_a_long_insertion_is_crossed(model, rng):
    y = z_normalize(smooth_noise(rng, 60_000))
    truth = np.r_[:20_000, 26_000:60_000]
    assert np.percentile(np.abs(model.align(y[truth], y).warp - truth), 90) < 1


def test_a_fixed_working_length_does_not_squeeze_an_alignment():
    (x, y, truth), matcher = warped_recording("ECG", 20_000), timepoint.load(length=256)
    alignment = matcher.align(x, y)
    assert np.abs(alignment.warp - truth).mean() < 1 and alignment.distance == matcher.distance(x, y)


def test_channels_give_one_warp_that_neither_gives_alone(model, rng):
    time = np.arange(600.0)
    truth, signal = time + 25 * np.sin(2 * np.pi * time / 599), smooth_noise(rng, 600)
    y = np.stack([signal * (time < 300), signal * (time >= 300)])
    x = sample_at(y, truth.clip(0, 599))
    alignment = model.align(x, y)
    assert np.abs(alignment.warp - truth).mean() < 0.5 < np.abs(model.align(x[0], y[0]).warp - truth).mean()
    assert np.abs(alignment.apply(y) - x).mean() < 0.05


@pytest.mark.parametrize("options", [{}, {"window": 0.05}, {"gamma": 0.1, "penalty": 0.1}], ids=str)
def test_every_warp_is_valid(rng, options):
    matcher = timepoint.load(**options)
    for n, m in [*rng.integers(1, 14, (25, 2)).tolist(), (2, 900), (900, 3), (300, 2500), (2100, 2200)]:
        x, y = walks(rng, 1, n)[0], walks(rng, 1, m)[0]
        for refine in (True, False):
            alignment = matcher.align(x, y, refine=refine)
            assert_is_warp(alignment.warp, n, m)
            assert alignment.distance == matcher.distance(x, y)


def test_a_series_aligns_to_itself_and_a_window_binds_the_warp(model, rng):
    x, y = walks(rng, 2, 200)
    np.testing.assert_allclose(model.align(x, x).warp, np.arange(200), atol=1e-6)
    assert np.abs(timepoint.load(window=0.02).align(x, y).warp - np.arange(200)).max() <= 4


def test_raw_dtw_warps_to_each_samples_mean_match():
    alignment = timepoint.DTW().align([0, 5, 9], [0, 5, 5, 9])
    assert alignment.warp.tolist() == [0, 1.5, 3]
    np.testing.assert_array_equal(
        alignment.apply([[10, 20, 40, 50], [1, np.nan, 3, 4]]), [[10, 30, 50], [1, np.nan, 4]]
    )
    with pytest.raises(ValueError, match="4 samples"):
        alignment.apply([1, 2, 3])


def test_sizes_past_the_limits_are_refused(model):
    huge = np.broadcast_to(0.0, 20_000_001)
    with pytest.raises(ValueError, match=r"limit of 20,000,000.*downsample"):
        model.align(huge, huge)
    with pytest.raises(ValueError, match=r"10\.0 GB.*window"):
        timepoint.DTW().align(huge[:100_000], huge[:100_000])


@pytest.mark.parametrize("window", [None, 0.05])
def test_the_long_search_comes_close_to_the_exact_path(window, monkeypatch):
    monkeypatch.setattr(long_path, "MOST_EXACT_CELLS", 0)
    x, y, _ = warped_recording("smooth noise", 4500)
    x, y, recurrence = x[:, None], y[:4300, None], Recurrence(window=window)
    path, distance = long_path.find_path(x, y, recurrence, None)
    assert_is_path(path, 4500, 4300)
    assert all(in_band(i, j, 4500, 4300, window) for i, j in path.tolist())
    assert 1 <= distance / exact_path(x, y, recurrence)[1] < 1.1


def test_any_corridor_pressed_into_any_band_admits_a_path(rng):
    for n, m in rng.integers(2, 30, (200, 2)).tolist():
        line, band = np.sort(rng.integers(0, m, n)), sakoe_chiba_band(n, m, rng.choice([0.0, 0.2]))
        corridor = corridors.inside(corridors.around(line, line, 1, m), band)
        path, distance = corridor_path(np.zeros((n, 1)), np.zeros((m, 1)), corridor, Recurrence())
        assert distance == 0 and (corridor[:, 0] >= band[:, 0]).all() and (corridor[:, 1] <= band[:, 1]).all()
        assert_is_path(path, n, m)


@pytest.mark.parametrize("kind", ["SynthAlign", "ECG"])
def test_a_long_series_aligns_as_well_in_pieces(model, kind):
    x, y, truth = warped_recording(kind, 24_000)
    whole = np.abs(model.align(x, y).warp - truth)
    long = LongSettings(min_steps=4000, min_cut_rows=2000, piece_rows=1000, fit_piece=5000)
    found = estimate_warp(
        Signal(x[None]), Signal(y[None]), replace(core_of(model).alignment_settings, long=long)
    )
    errors = np.abs(found.warp - truth)
    assert errors.mean() < 1.3 * whole.mean() and errors.max() < 5 and (np.diff(found.warp) >= 0).all()
    assert (errors <= found.uncertainty()).mean() > 0.9


@pytest.mark.slow
def test_a_million_samples_of_heartbeats_keep_their_beat(model):
    """The coarse levels settle many beats off here, and so does tracking at a quarter of the resolution."""
    x, y, truth = warped_recording("ECG", 1_000_000)
    assert np.abs(model.align(x, y).warp - truth).max() < 5
