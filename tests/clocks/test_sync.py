import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, correlate, sosfiltfilt

import timepoint

sync = timepoint.DTW().sync
TX, TY = np.arange(4000) / 100, np.arange(2000) / 80


def motion(rng, channels=1, sigma=3):
    values = gaussian_filter1d(rng.standard_normal((channels, len(TX))), sigma)
    return CubicSpline(TX, values / values.std(), axis=1)


def noisy(rng, values, size=0.1):
    return values + size * values.std() * rng.standard_normal(values.shape)


@pytest.mark.parametrize("drift", [0, 3e-4, -0.02])
def test_the_line_is_as_documented_and_is_an_alignment(rng, drift):
    source = motion(rng)
    tx, ty = TX + 500, 9000 + TY
    x, y = noisy(rng, source(TX), 0.02), noisy(rng, source(7.3 + TY / (1 + drift)), 0.02)
    found = sync(x, y, times=(tx, ty))
    assert found.offset == pytest.approx(8500 - 7.3 * (1 + drift), abs=1e-3) and found.confidence > 0.9
    assert found.drift == pytest.approx(drift, abs=4e-5)
    rows = np.array([900, 3000])
    expected = tx[rows] + found.offset + found.drift * (tx[rows] - tx[0])
    np.testing.assert_allclose(found.map(rows), (expected - 9000) * 80)
    assert np.isnan(found.warp[:700]).all() and np.nanmean(np.abs(found.apply(y) - x)) < 0.05
    back = found.inverse()
    assert back.offset == pytest.approx(507.3 - 9000, abs=1e-3)
    np.testing.assert_allclose(back.map(found.map(rows)), rows)


def test_without_times_it_agrees_with_cross_correlation(rng):
    x = rng.standard_normal(3000)
    y = noisy(rng, np.r_[rng.standard_normal(321), x[:2000]], 1)
    assert sync(x, y).offset == pytest.approx(correlate(y, x).argmax() - len(x) + 1, abs=0.1)


def test_dates_give_seconds(rng):
    source, start = motion(rng), pd.Timestamp("2025-03-01 12:00", tz="UTC")
    times = (
        start + pd.to_timedelta(TX, "s"),
        (start + pd.to_timedelta(TY + 60, "s")).tz_localize(None).to_numpy(),
    )
    found = sync(source(TX), source(TY + 5), times=times, max_offset=datetime.timedelta(minutes=2))
    assert found.offset == pytest.approx(55, abs=1e-3)


@pytest.mark.parametrize(
    "kind", ["turned", "one flipped axis", "length", "speed", "acceleration", "forty mixtures"]
)
def test_sensors_may_differ(rng, kind):
    source, turn = motion(rng, 3), np.linalg.qr(rng.standard_normal((3, 3)))[0]
    y = {
        "turned": turn @ source(TY + 5),
        "one flipped axis": -source(TY + 5)[1],
        "length": np.linalg.norm(source(TY + 5), axis=0),
        "speed": source(TY + 5, 1),
        "acceleration": source(TY + 5, 2),
        "forty mixtures": rng.standard_normal((40, 3)) @ source(TY + 5),
    }[kind]
    found = sync(noisy(rng, source(TX)), noisy(rng, y), times=(TX, TY))
    assert found.offset == pytest.approx(-5, abs=0.005) and found.confidence > 0.9


def test_a_camera_against_a_microphone_a_thousand_times_faster(rng):
    source, slow, fast = motion(rng, sigma=12), np.arange(500) / 25, np.arange(800_000) / 25_000
    sound = np.exp(source(fast)[0] / 2) * rng.standard_normal(len(fast))
    found = sync(source(slow + 6.1), sound, times=(slow, fast))
    assert found.offset == pytest.approx(6.1, abs=0.02) and found.confidence > 0.9


def test_outages_uneven_stamps_and_codes(rng):
    source, kept = motion(rng), np.flatnonzero((rng.random(2000) < 0.8) & (np.abs(TY - 12) > 3))
    x, y = noisy(rng, source(TX)), noisy(rng, source(TY + 5))[:, kept]
    x[0, [50, 2222]], y[0, [100, 900]] = 500, -999
    found = sync(x, y, times=(TX, TY[kept]))
    assert found.offset == pytest.approx(-5, abs=0.005) and found.confidence > 0.9


def test_one_tap_gives_the_offset_but_neither_a_drift_nor_confidence(rng):
    x, y = rng.standard_normal((2, 3000))
    x[1000] = y[400] = 40
    found = sync(x, y)
    assert found.offset == pytest.approx(-600, abs=0.5) and found.drift == 0 and found.confidence < 0.5


def test_the_intervals_hold_the_truth_nine_times_in_ten(rng):
    held = []
    for _ in range(60):
        source, drift = motion(rng), rng.uniform(-3e-4, 3e-4)
        found = sync(
            noisy(rng, source(TX), 0.2), noisy(rng, source((TY + 5) / (1 + drift)), 0.2), times=(TX, TY)
        )
        held.append(
            [abs(found.offset + 5) < found.offset_error, abs(found.drift - drift) < found.drift_error]
        )
    assert (np.abs(np.mean(held, axis=0) - 0.89) < 0.1).all()


@pytest.mark.parametrize("kind", ["noise", "walks", "a band", "spikes", "a sine", "a repeat", "flat"])
def test_confidence_is_low_with_nothing_in_common_or_a_repeat(rng, kind):
    noise = rng.standard_normal((2, 2000))
    x, y = {
        "noise": noise,
        "walks": noise.cumsum(axis=1),
        "a band": sosfiltfilt(butter(3, [0.1, 0.14], "band", output="sos"), noise),
        "spikes": noise + 50 * (rng.random(noise.shape) < 0.002),
        "a sine": np.sin(np.arange(2000) / 7 + np.array([[0], [1]])),
        "a repeat": np.tile(noise[0, :400], 5) + 0.1 * noise,
        "flat": (np.ones(2000), noise[0]),
    }[kind]
    assert sync(x, y[300:]).confidence < 0.5


def test_max_offset_settles_a_repeat(rng):
    x = np.tile(rng.standard_normal(400), 5)
    found = sync(x, x[530:], max_offset=200)
    assert found.offset == pytest.approx(-130, abs=0.01) and found.confidence > 0.5


def test_bad_input(rng):
    x = rng.standard_normal(4000)
    for y, options, message in (
        (x, {"times": (TX, TX + 1000), "max_offset": 10}, "max_offset of 10 leaves no overlap"),
        (x, {"max_offset": -1}, "max_offset must be"),
        (x, {"times": (TX, TX * 1e6)}, "one unit"),
        (x, {"times": (TX, TY)}, "the times of y"),
        (x[:5], {}, "y has 5 samples"),
    ):
        with pytest.raises(ValueError, match=message):
            sync(x, y, **options)


@pytest.mark.parametrize(
    ("kind", "seconds", "ppm"),
    [("ecg_leads", 0.01, 1), ("imu_mocap", 1e-3, 50), ("two_mics", 5e-5, 2), ("ecg_ppg", 1.5, 120)],
)
def test_real_recordings(jobs, kind, seconds, ppm):
    data = np.load(jobs / "sync" / f"{kind}_3.npz")
    times = np.arange(len(data["x"])) / data["fa"], np.arange(len(data["y"])) / data["fb"]
    found = sync(data["x"], data["y"], times=times)
    assert found.offset == pytest.approx(-data["offset"] * (1 + data["ppm"] / 1e6), abs=seconds)
    assert found.drift * 1e6 == pytest.approx(data["ppm"], abs=ppm)
