"""What real recordings bring: glitches, dead channels, jumps, and places that are easy to mistake."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from support import rows_of, walks

import timepoint
from timepoint.alignment.preprocess import repair_glitches
from timepoint.alignment.settings import GlitchSettings
from timepoint.alignment.signal import Signal
from timepoint.evaluation.recordings import SIGNALS, smooth_noise, warped_recording
from timepoint.series import sample_at, z_normalize


@pytest.fixture(scope="module", params=["default", pytest.param("default-v2", marks=pytest.mark.slow)])
def matcher(request):
    """With a trained aligner, and with the defaults."""
    return timepoint.load(request.param)


def error(matcher, x, y, truth):
    return np.abs(matcher.align(x, y).warp - truth).mean()


@pytest.mark.parametrize("kind", SIGNALS)
@pytest.mark.parametrize("fault", ["spikes", "codes", "a run of codes"])
def test_glitches_are_no_evidence(matcher, rng, kind, fault):
    x, y, truth = warped_recording(kind, 3000)
    clean = error(matcher, x, y, truth)
    for series in x, y:
        at = rng.integers(3000, size=3)
        if fault == "spikes":
            series[at] += rng.choice([-30, 30], 3)
        else:
            series[at if fault == "codes" else slice(at[0], at[0] + 20)] = -999
    assert error(matcher, x, y, truth) < 1.1 * clean + 0.03


@pytest.mark.parametrize("dropped", [[17, 60, 61, 120, 151], [90, 91, 92, 93, 94]])
def test_dropped_frames_of_landmarks_are_no_evidence(matcher, rng, dropped):
    motions, time = z_normalize(gaussian_filter1d(rng.standard_normal((5, 180)), 6)), np.arange(180.0)
    y = rng.uniform(0.2, 0.8, (63, 1)) + 0.02 * rng.standard_normal((63, 5)) @ motions
    truth = time + 12 * np.sin(2 * np.pi * time / 179)
    x, y = (one + rng.normal(0, 0.002, y.shape) for one in (sample_at(y, truth.clip(0, 179)), y))
    clean, x[:, dropped] = error(matcher, x, y, truth), 0
    assert error(matcher, x, y, truth) < clean + 0.1 < 0.5


@pytest.mark.parametrize("noise", [0, 0.02])
def test_real_peaks_of_one_sample_are_still_evidence(matcher, rng, noise):
    gaps = rng.integers(40, 120, 14)
    ix, iy = (np.cumsum(gaps + rng.integers(-15, 16, 14)) for _ in range(2))
    x, y = (
        np.bincount(at[:-1], 1 + np.arange(13) % 3, at[-1]) + rng.normal(0, noise, at[-1]) for at in (ix, iy)
    )
    assert np.abs(matcher.align(x, y).warp[ix[:-1]] - iy[:-1]).max() < 1


def test_beats_steps_and_noise_hold_no_glitch(rng):
    steps = np.repeat(rng.standard_normal(30), 20)
    for series in (
        warped_recording("ECG", 5000)[0],
        steps,
        rng.standard_normal(20_000),
        walks(rng, 1, 5000)[0],
    ):
        assert not len(repair_glitches(Signal(series[None]), GlitchSettings()).spans)


def test_a_channel_of_noise_does_no_harm(matcher, rng):
    x, y, truth = warped_recording("smooth noise", 1000)
    more = [np.vstack([one, rng.standard_normal((2, 1000))]) for one in (x, y)]
    assert error(matcher, *more, truth) < error(matcher, x, y, truth) + 0.25


@pytest.mark.parametrize("ends", ["fixed", "free"])
@pytest.mark.parametrize("kind", ["zeros", "a constant", "rounding", "one side", "but for a glitch"])
def test_a_dead_channel_changes_nothing(matcher, rng, kind, ends):
    x, y = walks(rng, 2, 300)
    dead = {
        "zeros": np.zeros((2, 300)),
        "a constant": np.full((2, 300), -7e9),
        "rounding": np.where(rng.random((2, 300)) < 0.5, 0.1 + 0.2, 0.3),
        "one side": [np.zeros(300), rng.standard_normal(300)],
        "but for a glitch": [np.zeros(300), -999.0 * (np.arange(300) == 70)],
    }[kind]
    plain, found = matcher.align(x, y, ends=ends), matcher.align([dead[0], x], [dead[1], y], ends=ends)
    np.testing.assert_array_equal(found.warp, plain.warp)
    assert found.confidence == plain.confidence


@pytest.mark.parametrize("shared_spikes", [2, 8])
def test_wild_frames_stay_out_when_real_spikes_are_put_back(model, rng, shared_spikes):
    y = z_normalize(gaussian_filter1d(rng.standard_normal((12, 1500)), 8))
    truth = np.arange(1500) + np.rint(40 * np.sin(np.arange(1500) * np.pi / 1499)).astype(int)
    x, places = y[:, truth], rng.choice(np.arange(50, 1450, 50), shared_spikes + 3, replace=False)
    for place in places[3:]:
        x[3, place] += 4
        y[3, truth[place]] += 4
    clean, y[:, places[:3]] = error(model, x, y, truth), -300
    assert error(model, x, y, truth) < clean + 0.05


def test_a_jump_between_different_recordings_stays_sharp(model, rng):
    truth, widths = np.r_[:500, 650:1200], []
    for _ in range(9):
        shared = z_normalize(smooth_noise(rng, 1200))
        x, y = (one + 0.3 * z_normalize(smooth_noise(rng, len(one))) for one in (shared[truth], shared))
        widths.append((np.abs(model.align(x, y).warp - np.arange(len(x)) - 75) < 45).sum())
    assert np.median(widths) < 30  # samples, for the middle 90 of the 150 that are skipped


def test_an_excerpt_of_a_discharge_curve_is_placed(matcher):
    t = np.arange(400.0)
    curve = 4.2 - t / 800 - 0.2 * (1 - np.exp(-t / 20)) - 0.7 * np.exp((t - 400) / 25)
    assert np.abs(matcher.align(curve[150:350], curve, ends="free").warp - t[150:350]).max() < 4


def test_a_sediment_core_ends_at_its_age(cli, samples):
    status, stdout, _ = cli(
        "align",
        samples / "core.txt",
        samples / "stack.txt",
        "--ends",
        "free",
        "--columns-b",
        "Benthic d18O (per mil)",
    )
    ages = [float(row["time_b"]) for row in rows_of(stdout) if row["time_b"]]
    assert status == 0 and 120 < ages[-1] < 170


def test_two_devices_overlap_by_a_tenth_at_least(model, jobs):
    x, y = (
        np.loadtxt(jobs / "sync" / f"{name}.csv", delimiter=",", skiprows=1).T[1:]
        for name in ("mcu", "smartphone")
    )
    warp = model.align(x, y, ends="free").warp
    assert max(np.isfinite(warp).mean(), (np.nanmax(warp) - np.nanmin(warp)) / y.shape[1]) >= 0.1


def test_no_overlap_is_under_a_tenth(matcher, rng):
    for n, m in rng.integers(20, 300, (8, 2)):
        warp = matcher.align(rng.standard_normal(n), walks(rng, 1, m)[0], ends="free").warp
        assert max(np.isfinite(warp).mean(), (np.nanmax(warp) - np.nanmin(warp) + 1) / m) >= 0.1


@pytest.mark.parametrize("ends", ["fixed", "free"])
def test_confidence_is_low_for_random_walks_and_high_for_a_match(matcher, rng, ends):
    unrelated = [matcher.align(*walks(rng, 2, 300), ends=ends).confidence for _ in range(12)]
    assert np.sort(unrelated)[-2] < 0.5
    x, y, _ = warped_recording("smooth noise", 800)
    assert matcher.align(x if ends == "fixed" else x[200:500], y, ends=ends).confidence > 0.8


@pytest.mark.parametrize("width", [2, 10, 40, 200, 1000])
def test_confidence_is_low_for_smoothed_noise_of_any_width(model, rng, width):
    pairs = gaussian_filter1d(rng.standard_normal((20, 2, 2000)), width)
    assert sum(model.align(x, y).confidence >= 0.5 for x, y in pairs) <= 2


def test_a_part_that_fixed_ends_stretch_over_the_whole_is_doubted(model, rng):
    time, wrong = np.arange(2000), []
    for _ in range(8):
        places, heights = rng.uniform(50, 1950, 40), rng.lognormal(0, 0.3, 40)
        x, y = (np.exp(-(((time[:, None] - places - shift) / 4) ** 2)) @ heights for shift in (0, 5))
        found = model.align(x, y[:1200] + rng.normal(0, 0.01, 1200))
        wrong += [found.confidence] * int(np.abs(found.warp - time - 5)[:1150].mean() > 30)
    assert wrong and max(wrong) < 0.5


def test_a_second_place_lowers_the_confidence_and_is_named(cli, model, rng):
    pattern, rest = z_normalize(smooth_noise(rng, 200)), z_normalize(smooth_noise(rng, 1200))
    rest[150:350] = rest[800:1000] = pattern
    x, y = (one + rng.normal(0, 0.1, len(one)) for one in (pattern, rest))
    once, twice = model.align(x, y[:700], ends="free"), model.align(x, y, ends="free")
    assert once.confidence > 0.8 and once.runner_up is None and model.align(x, y).runner_up is None
    np.testing.assert_allclose(sorted([twice.warp[0], twice.runner_up[1, 0]]), [150, 800], atol=5)
    np.testing.assert_array_equal(twice.inverse().runner_up, twice.runner_up[::-1])
    np.savetxt("x.txt", x), np.savetxt("y.txt", y)
    stderr = cli("align", "x.txt", "y.txt", "--ends", "free")[2]
    starts = [int(start) for start in re.findall(r"of A, samples (\d+) to", stderr)]
    assert "another place fits about as well" in stderr
    np.testing.assert_allclose(sorted(starts), [150, 800], atol=5)


def test_a_run_of_wild_frames_that_differ_is_no_evidence(model, rng):
    y, truth = (
        z_normalize(gaussian_filter1d(rng.standard_normal((12, 800)), 6)),
        799 * np.linspace(0, 1, 800) ** 1.1,
    )
    x = sample_at(y, truth)
    y[:, 400:403] -= 300
    found = model.align(x, y)
    assert np.abs(found.warp - truth).mean() < 0.2 and found.confidence > 0.9


def test_two_takes_of_a_smooth_curve_are_trusted(model):
    time = np.linspace(0, 1, 150)
    takes = [np.exp(-5 * time) + 0.4 * np.exp(-(((time - peak) / 0.08) ** 2)) for peak in (0.6, 0.65, 0.7)]
    assert min(model.align(takes[0], take).confidence for take in takes) > 0.5


@pytest.mark.parametrize("ends", ["fixed", "free"])
def test_white_noise_does_not_match_a_smooth_signal(model, rng, ends):
    pairs = [(rng.standard_normal(1500), gaussian_filter1d(rng.standard_normal(1500), 8)) for _ in range(10)]
    assert sum(model.align(x, y, ends=ends).confidence >= 0.5 for x, y in pairs) <= 1
