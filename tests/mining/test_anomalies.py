"""`anomalies`, on recordings whose oddities are known."""

import numpy as np
import pytest
from aeon.datasets import load_kdd_tsad_135

import timepoint
from timepoint.series import GapWarning, resample

TIME = np.linspace(0, 1, 100, endpoint=False)
BEAT = np.exp(-(((TIME - 0.3) / 0.04) ** 2)) - 0.4 * np.exp(-(((TIME - 0.6) / 0.1) ** 2))
ODD = {
    "shape": BEAT + 0.5 * np.exp(-(((TIME - 0.8) / 0.05) ** 2)),
    "pause": np.r_[BEAT, np.zeros(90)],
    "spike": BEAT + 0.6 * (np.arange(100) == 85),
    "larger": 1.8 * BEAT,
    "smaller": 0.4 * BEAT,
}


def beats(rng, count, odd=None):
    """A recording, and the spans of its odd beats, which `odd` gives by their numbers."""
    pieces = [(odd or {}).get(n, resample(BEAT, rng.integers(92, 109))) for n in range(count)]
    edges = np.cumsum([0, *map(len, pieces)])
    return np.hstack(pieces) + rng.normal(0, 0.01, edges[-1]), [edges[[n, n + 1]] for n in odd or ()]


def assert_finds(spans, truth):
    middles = np.sort(spans[: len(truth)].mean(axis=1))
    assert all(a - 30 <= middle <= b + 30 for middle, (a, b) in zip(middles, truth, strict=True)), (
        spans,
        truth,
    )


@pytest.mark.parametrize("kind", ODD)
@pytest.mark.parametrize(("length", "has_normal"), [(None, True), (None, False), (100, False)])
def test_each_kind_stands_out_and_a_faster_beat_does_not(model, rng, kind, length, has_normal):
    recording, (truth, _) = beats(rng, 50, {20: ODD[kind], 35: resample(BEAT, 86)})
    scores, spans = model.anomalies(recording, length, normal=beats(rng, 20)[0] if has_normal else None)
    assert_finds(spans, [truth])
    assert spans.shape == (3, 2) and spans.dtype == np.int64 and scores[0] > 3 * scores[1]
    assert length is None or (np.diff(spans) == length).all()


@pytest.mark.parametrize(
    ("places", "has_normal"), [((10, 40), False), ((10, 40), True), (range(5, 60, 9), True)]
)
def test_an_oddity_that_recurs_is_still_found(model, rng, places, has_normal):
    recording, truth = beats(rng, 60, dict.fromkeys(places, ODD["shape"]))
    normal = beats(rng, 20)[0] if has_normal else None
    assert_finds(model.anomalies(recording, k=len(truth), normal=normal)[1], truth)


def test_one_channel_of_several_beside_a_gap_and_a_wild_value(model, rng):
    recording, truth = beats(rng, 200, {120: ODD["shape"]})
    channels = np.vstack([np.sin(np.arange(len(recording)) / 9), 1e-4 * recording + 5, 0 * recording])
    channels[:, 3000:3400] = np.nan
    with pytest.warns(GapWarning):
        assert_finds(model.anomalies(channels)[1], truth)
    recording[5000] = -1e12
    assert_finds(model.anomalies(recording)[1], [(4900, 5100), *truth])


def test_a_real_anomaly_by_both_matchers_and_the_detector(model):
    pressure, labels = load_kdd_tsad_135()
    truth = [np.flatnonzero(labels)[[0, -1]]]
    for matcher in model, timepoint.DTW():
        assert_finds(matcher.anomalies(pressure)[1], truth)
    detector = timepoint.TimePointAnomalyDetector()
    for scores in detector.fit_predict(pressure), detector.fit(pressure[:1200]).predict(pressure):
        assert scores.shape == pressure.shape
        assert_finds(np.array([[scores.argmax()] * 2]), truth)


def test_normal_must_have_the_same_channels_and_two_lengths(model, rng):
    with pytest.raises(ValueError, match="channels"):
        model.anomalies(rng.random((2, 500)), normal=rng.random((3, 500)))
    with pytest.raises(ValueError, match="normal has 60 samples"):
        model.anomalies(rng.random(500), 50, normal=rng.random(60))
