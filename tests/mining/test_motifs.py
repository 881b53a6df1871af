"""`motifs`, on recordings whose repeats are known."""

import numpy as np
import pytest
from aeon.datasets import load_kdd_tsad_135
from kernel_checks import check_join
from scipy.signal import find_peaks

import timepoint
from timepoint.evaluation.motif_cases import prom_f1
from timepoint.mining import motifs
from timepoint.series import GapWarning, resample

TIME = np.linspace(0, 1, 100)
SHAPES = (
    np.sin(16 * TIME**2) * np.sin(np.pi * TIME) ** 0.5,
    np.sign(np.sin(15 * TIME)) * np.minimum(2 * TIME, 1.2),
)
TRUTH = [
    np.array([[300, 400], [1200, 1285], [2500, 2620]]),
    np.array([[700, 810], [1900, 1990], [3300, 3400]]),
]


def planted(background):
    recording = background.copy()
    for shape, spans in zip(SHAPES, TRUTH, strict=True):
        for start, stop in spans:
            recording[..., start:stop] += resample(shape, stop - start)
    return recording


@pytest.mark.parametrize(("steps", "hop", "columns"), [(8, 2, 1000), (5, 5, 37), (40, 3, 500), (3, 1, 16)])
def test_the_join_is_the_plain_recurrence(rng, steps, hop, columns):
    check_join(rng, steps, hop, columns)


@pytest.mark.parametrize("length", [100, (80, 125), None])
@pytest.mark.parametrize("background", ["white", "walk", "flat"])
def test_two_sets_each_at_several_paces(model, rng, length, background):
    noise = rng.standard_normal(4000)
    recording = planted({"white": noise / 10, "walk": noise.cumsum() / 40, "flat": 0 * noise}[background])
    sets = model.motifs(1e6 + 50 * recording, length, k=2)
    assert prom_f1(sets, TRUTH) == 1, sets
    assert all(spans.dtype == np.int64 and (np.diff(spans.ravel()) >= 0).all() for spans in sets)


def test_channels_gaps_and_plain_dtw(model, rng):
    recording = np.vstack([planted(rng.standard_normal((2, 4000)) / 10), np.ones(4000)])
    assert prom_f1(timepoint.DTW().motifs(recording, 100, k=2), TRUTH) == 1
    recording[:, 1450:1750] = recording[:, 2800:3100] = recording[:, 340:345] = np.nan
    with pytest.warns(GapWarning):
        sets = model.motifs(recording, 100, k=5)
    assert prom_f1(sets, TRUTH) == 1
    assert all(np.isnan(recording[0, start:stop]).mean() < 0.5 for start, stop in np.vstack(sets))


def test_a_long_recording_is_screened_coarsely_first(model, rng, monkeypatch):
    monkeypatch.setattr(motifs, "_MOST_CELLS", 0)
    assert prom_f1(model.motifs(planted(rng.standard_normal(4000) / 10), 100, k=2), TRUTH) == 1


@pytest.mark.parametrize("length", [12, 100, None])
@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_has_no_motif(model, seed, length):
    noise = np.random.default_rng(seed).standard_normal((1 + seed % 2, 1000 * (1 + seed)))
    assert model.motifs(noise, length) == []


def test_most_beats_of_a_real_recording_are_in_the_first_set(model):
    pressure = load_kdd_tsad_135()[0]
    beats = len(find_peaks(pressure, distance=120, prominence=pressure.std())[0])
    spans = model.motifs(pressure)[0]
    assert 0.85 * beats <= len(spans) <= beats and abs(np.median(np.diff(spans)) - 183) < 15


@pytest.mark.parametrize("job", ["motifs", "anomalies"])
@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (np.arange(150.0), {"length": 100}, "150 samples, fewer than two lengths"),
        (np.arange(5.0), {}, "fewer than two lengths"),
        (np.ones(500), {}, "constant"),
        (np.arange(500.0), {"length": (50, 20)}, "longest"),
        (np.arange(500.0), {"length": 2.5}, "length"),
        (np.arange(500.0), {"length": "long"}, "length"),
        (np.arange(500.0), {"k": 0}, "k"),
    ],
)
def test_refusals(model, job, recording, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(model, job)(recording, **options)


@pytest.mark.parametrize("seed", range(12))
def test_spans_of_any_small_recording_lie_inside_it_and_apart(model, seed):
    rng = np.random.default_rng(seed)
    total = int(rng.choice([16, 17, 31, 60, 200]))
    recording = np.sin(np.arange(total) / rng.uniform(1, 9)) + rng.normal(
        0, 0.1, (1 + seed % 3, total)
    ).round(1)
    length = [None, 4, total // 2, (5, 10 * total)][seed % 4]
    scores, odd = model.anomalies(recording, length, normal=recording[:, ::-1] if seed > 5 else None)
    assert len(scores) == len(odd) > 0 and np.isfinite(scores).all() and (np.diff(scores) <= 0).all()
    for spans in (np.sort(odd, axis=0), *model.motifs(recording, length)):
        assert (np.diff([0, *spans.ravel(), total]) >= 0).all() and (np.diff(spans) > 0).all()


def test_prom_f1_by_hand():
    found = [np.array([[0, 10], [20, 30], [50, 60]]), np.array([[70, 80], [90, 99]]), np.array([[0, 9]])]
    truth = [np.array([[70, 76], [95, 105]]), np.array([[1, 11], [21, 31]])]
    assert prom_f1(found, truth) == pytest.approx(2 * 3 / (4 + 5)) and prom_f1([], truth) == 0


def test_kinds_that_differ_in_a_detail_are_told_apart(model, rng):
    """Every event has the same two humps, so one broad set would fit them all."""
    notches = [0.2, 0.05, 0.35, 0.12, 0.2, 0.42, 0.35, 0.28, 0.2, 0.48, 0.35]
    dips = [np.exp(-(((TIME % 0.5 - at) / 0.02) ** 2)) / 2 for at in notches]
    events = [np.sin(2 * np.pi * TIME) ** 2 * (1 + TIME) - dip for dip in dips]
    recording = np.hstack(events) + rng.normal(0, 0.01, 1100)
    truth = [np.add.outer(first + 400 * np.arange(3), [0, 100]) for first in (0, 200)]
    assert prom_f1(model.motifs(recording, 100, k=2), truth) == 1


def test_identical_events_share_one_set(model):
    assert len(model.motifs(np.sin(np.arange(3000) * np.pi / 50) ** 3, (95, 105), k=1)[0]) >= 28


def test_a_smooth_signal_under_noise_is_not_taken_for_a_random_walk(rng):
    noise = rng.standard_normal((1, 8000))
    assert motifs._like_noise(noise.cumsum(axis=1)) is not None
    assert motifs._like_noise(np.sin(np.arange(8000) / 20) + noise / 32) is None
