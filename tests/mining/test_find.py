"""`find`, on recordings whose events are known."""

import numpy as np
import pytest
from aeon.datasets import load_kdd_tsad_135
from scipy.signal import find_peaks
from support import run_python, walks

import timepoint
from timepoint.evaluation.hidden_patterns import average_precision, mass
from timepoint.mining import candidates
from timepoint.series import GapWarning, resample, z_normalize

TIME = np.linspace(0, 1, 120)
EVENT = (
    np.exp(-(((TIME - 0.3) / 0.05) ** 2)) - 0.6 * np.exp(-(((TIME - 0.6) / 0.1) ** 2)) + np.sin(40 * TIME) / 8
)
SPANS = np.array([[500, 620], [1500, 1580], [2600, 2800]])


@pytest.fixture(params=["timepoint", "dtw"])
def matcher(request, model):
    return model if request.param == "timepoint" else timepoint.DTW()


def planted(rng, event=EVENT):
    recording = walks(rng, 1, 4000)[0] / 20
    for (start, stop), gain in zip(SPANS, (1, 7, 0.4), strict=True):
        recording[start:stop] = recording[start] + gain * resample(event, stop - start)
        recording[stop:] += recording[stop - 1] - recording[stop]
    return recording


def assert_are(spans, truth):
    assert len(spans) == len(truth)
    assert (np.abs(np.sort(spans, axis=0) - truth) <= 0.2 * np.diff(truth)).all(), spans


def test_places_at_any_stretch_level_and_scale(matcher, rng):
    recording = planted(rng)
    distances, spans = matcher.find(EVENT, recording)
    assert distances.shape == (5,) and spans.dtype == np.int64 and (np.diff(distances) >= 0).all()
    assert_are(spans[:3], SPANS)
    limit = distances[2:4].mean()
    assert_are(matcher.find(EVENT * 1e6 + 5, recording / 1e3, k=None, max_distance=limit)[1], SPANS)


@pytest.mark.parametrize(("length", "copies"), [(11, (12, 16, 20)), (8, (8, 11, 15)), (20, (12, 20, 33))])
def test_a_short_pattern_in_a_quiet_recording(matcher, rng, length, copies):
    event = np.array([0, 0, -1, -3, -1, 0, 2, 5, 2, 0, 0.0])
    recording, truth = (
        rng.normal(0, 0.05, 1000),
        np.array([(s, s + n) for s, n in zip((99, 430, 777), copies, strict=True)]),
    )
    for start, stop in truth:
        recording[start:stop] += resample(event, stop - start)
    middles = np.sort(matcher.find(resample(event, length), recording, k=3)[1].mean(axis=1))
    np.testing.assert_allclose(middles, truth.mean(axis=1), atol=2)
    assert matcher.find(recording[600 : 600 + length], recording, k=1)[1].tolist() == [[600, 600 + length]]


def test_an_excerpt_is_found_to_the_sample(matcher, rng):
    recording = walks(rng, 1, 3000)[0]
    for start, stop in (0, 100), (1234, 1490), (2950, 3000):
        distances, spans = matcher.find(recording[start:stop], recording, k=1)
        assert spans.tolist() == [[start, stop]] and distances[0] < 1e-6


def test_an_excerpt_is_found_among_thousands_of_like_beats(matcher, rng):
    recording = np.tile(EVENT, 2000) + rng.normal(0, 0.003, 240_000)
    assert matcher.find(recording[123_457:123_600], recording, k=1)[1].tolist() == [[123_457, 123_600]]


def test_dtws_distance_is_between_normalised_places(rng):
    recording = planted(rng)
    for distance, (start, stop) in zip(*timepoint.DTW().find(EVENT, recording), strict=True):
        assert distance == pytest.approx(
            timepoint.DTW().distance(z_normalize(EVENT), z_normalize(recording[start:stop]))
        )


def test_a_steep_baseline_hides_nothing(model, rng):
    assert_are(model.find(EVENT, planted(rng) + 12 * np.sin(np.arange(4000) / 700), k=3)[1], SPANS)


def test_a_ramp_is_not_taken_for_a_baseline(model, rng):
    recording = rng.normal(0, 0.01, 2000)
    recording[300:400] += np.linspace(1, 0, 100)
    recording[1200:1300] += np.linspace(0, 1, 100)
    start, stop = model.find(np.linspace(0, 1, 100), recording, k=1)[1][0]
    assert start >= 1180 and stop <= 1305


def test_flat_stretches_and_gaps_are_no_places(matcher, rng):
    recording = planted(rng)
    recording[800:1400], recording[3000:3700], recording[540:543] = 3.0, np.nan, np.nan
    with pytest.warns(GapWarning):
        _, spans = matcher.find(EVENT, recording, k=60)
    assert_are(spans[:3], SPANS)
    assert all(np.ptp(recording[a:b]) != 0 and np.isnan(recording[a:b]).mean() <= 0.5 for a, b in spans)
    distances, spans = matcher.find(EVENT, np.ones(1000))
    assert distances.shape == (0,) and spans.shape == (0, 2)


def test_wild_values_rounding_and_padding_mislead_nothing(matcher, rng):
    recording = planted(rng)
    recording[3500] = 9.97e36
    with pytest.warns(GapWarning):
        assert_are(matcher.find(np.r_[np.full(150, np.nan), EVENT], recording, k=3)[1], SPANS)
    step = np.repeat([0.0, 1.0], 50)
    recording = np.r_[step + rng.normal(0, 0.02, 100), np.repeat([0.3, 0.1 + 0.2], 300)]
    assert matcher.find(step, recording, k=1)[1][0, 0] < 50


def test_softdtw_does_not_favour_long_places(rng):
    distances, spans = timepoint.DTW(gamma=1).find(EVENT, planted(rng), k=1)
    assert spans.tolist() == [[500, 620]] and distances[0] == pytest.approx(0, abs=1e-6)


def test_every_channel_counts(matcher, rng):
    first, second = planted(rng), planted(rng, EVENT[::-1])
    second[slice(*SPANS[0])] *= -1
    assert_are(matcher.find([EVENT, EVENT[::-1]], [first, second], k=2)[1], SPANS[1:])


def test_events_that_follow_at_once_are_all_found_across_chunks(matcher, rng, monkeypatch):
    monkeypatch.setattr(candidates, "_CHUNK_STEPS", 200)
    edges = np.cumsum([0, *rng.integers(95, 150, 30)])
    recording = np.concatenate([resample(EVENT, length) for length in np.diff(edges)])
    assert_are(matcher.find(EVENT, recording, k=30)[1], np.column_stack([edges[:-1], edges[1:]]))


@pytest.mark.parametrize("seed", range(12))
def test_places_are_allowed_and_apart(matcher, seed):
    rng = np.random.default_rng(seed)
    length = int(rng.choice([2, 3, 7, 30, 200]))
    total = int(rng.integers(-(-length // 2), 12 * length)) + 1
    distances, spans = matcher.find(walks(rng, 2, length), walks(rng, 2, total), k=20)
    edges, sizes = np.sort(spans, axis=0).ravel(), np.diff(spans)
    assert len(spans) and np.isfinite(distances).all() and (np.diff([0, *edges, total]) >= 0).all()
    assert (2 * sizes >= length).all() and (sizes <= 2 * length).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((EVENT, EVENT[:59]), "over twice the recording's 59"),
        (([EVENT, EVENT], EVENT), "channels"),
        (([1.0], EVENT), "one sample"),
        (([], EVENT), "the pattern is empty"),
        ((EVENT, EVENT, 0), "k must"),
        ((EVENT, EVENT, None), "max_distance"),
        ((EVENT, EVENT, 1, np.nan), "max_distance"),
    ],
)
def test_refusals(matcher, arguments, message):
    with pytest.raises(ValueError, match=message):
        matcher.find(*arguments)


def test_memory_grows_only_with_the_recording():
    code = (
        "import tracemalloc, numpy as np, timepoint\n"
        "y = np.random.default_rng(0).standard_normal(2_000_000).cumsum()\n"
        "matcher = timepoint.DTW(threads=2); matcher.find(y[:256], y[:999]); tracemalloc.start()\n"
        "matcher.find(y[:256], y); print(tracemalloc.get_traced_memory()[1] / y.nbytes)"
    )
    assert float(run_python(code)) < 3


def test_mass_is_the_plain_sliding_distance(rng):
    (pattern,), (recording,) = walks(rng, 1, 41), walks(rng, 1, 900)
    windows = z_normalize(np.lib.stride_tricks.sliding_window_view(recording, 41))
    profile = np.square(windows - z_normalize(pattern)).sum(axis=1)
    first, second = mass(pattern[None], recording[None], 2)[:, 0]
    assert first == profile.argmin()
    assert second == np.where(np.abs(np.arange(len(profile)) - first) > 20, profile, np.inf).argmin()


def test_average_precision_by_hand():
    truth = np.array([[0, 10], [50, 60]])
    found = np.array([[1, 11], [0, 10], [55, 65], [48, 60]])  # a hit, the same again, too little, a hit
    assert average_precision(found, truth) == pytest.approx((1 + 2 / 4) / 2)


def test_every_beat_of_a_real_recording_is_found(model):
    pressure = load_kdd_tsad_135()[0]
    tops = find_peaks(pressure[:7400], height=88, distance=100)[0]
    _, spans = model.find(pressure[260:443], pressure, k=60)
    assert (
        model.find(pressure[260:443], pressure, k=3)[1].tolist()
        == model.find(pressure[260:443], pressure, k=10)[1][:3].tolist()
    )
    assert len(tops) == 40 and all(((spans[:, 0] < top) & (top < spans[:, 1])).any() for top in tops)
