"""Free ends and time stamps, on both matchers."""

import datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import assert_is_warp, rows_of, walks
from tslearn.metrics import dtw_subsequence_path

import timepoint
from timepoint.alignment.time_grid import TimeGrid
from timepoint.dtw.pair import subsequence_dtw
from timepoint.dtw.problem import Recurrence
from timepoint.evaluation.recordings import smooth_noise, warped_recording
from timepoint.series import resample, sample_at


@pytest.fixture(params=["TimePoint", "sparse", "DTW"])
def align(request, model):
    if request.param == "DTW":
        return timepoint.DTW(penalty=0.05).align
    return partial(model.align, refine=request.param == "TimePoint")


@pytest.mark.parametrize("align", ["TimePoint", "DTW"], indirect=True)
@pytest.mark.parametrize(
    ("rows", "columns", "stretch"),
    [
        ((600, 1000), (0, 2000), 1),
        ((0, 2000), (1200, 1600), 1),
        ((500, 2000), (0, 1500), 1),
        ((0, 1200), (800, 2000), 1),
        ((600, 1200), (0, 2000), 6),
        ((600, 1400), (0, 2000), 0.25),
        ((0, 2000), (0, 2000), 1),
    ],
)
def test_free_ends_find_the_overlap_and_leave_the_rest_out(align, rows, columns, stretch):
    x, y, truth = warped_recording("smooth noise", 2000)
    x, truth = (resample(v[slice(*rows)], int(np.ptp(rows) * stretch)) for v in (x, truth - columns[0]))
    y = y[slice(*columns)]
    alignment = align(x, y, ends="free")
    inside, outside = (truth > 10) & (truth < len(y) - 11), (truth < -10) | (truth > len(y) + 10)
    assert np.abs(alignment.warp - truth)[inside].mean() < 3 and np.isnan(alignment.warp[outside]).all()
    assert (np.diff(alignment.warp[~np.isnan(alignment.warp)]) >= 0).all()
    assert np.abs(truth[alignment.matches[:, 0]] - alignment.matches[:, 1]).mean() < 7
    for values in filter(lambda v: v is not None, [alignment.apply(y), alignment.uncertainty]):
        np.testing.assert_array_equal(np.isnan(values), np.isnan(alignment.warp))


@pytest.mark.parametrize("make", [timepoint.load, timepoint.DTW])
def test_free_ends_work_on_long_recordings(make):
    x, y, truth = warped_recording("SynthAlign", 100_000)
    warp, truth = make().align(x[:60_000], y[40_000:], ends="free").warp, truth[:60_000] - 40_000
    assert np.median(np.abs(warp - truth)[truth > 50]) < 2 and np.isnan(warp[truth < -50]).all()


def test_raw_dtw_finds_an_exact_excerpt_even_with_no_shape(rng):
    for y in np.arange(100.0), walks(rng, 1, 100)[0]:
        for start, stop in (30, 60), (7, 10), (99, 100):
            alignment = timepoint.DTW().align(y[start:stop], y, ends="free")
            assert alignment.warp.tolist() == list(range(start, stop)) and alignment.distance == 0


def test_the_best_stretch_is_tslearns(rng):
    for _ in range(10):
        x, y = walks(rng, 2, 12).T.copy(), walks(rng, 2, 60).T.copy()
        path, distance = dtw_subsequence_path(x, y)
        assert subsequence_dtw(x, y, Recurrence()) == (
            path[0][1],
            path[-1][1] + 1,
            pytest.approx(distance**2),
        )


@pytest.mark.parametrize("lost", ["x", "y"])
@pytest.mark.parametrize("kind", ["outage", "uneven", "repeats"])
def test_stamps_keep_the_error_of_the_whole_series(align, rng, kind, lost):
    x, y, truth = warped_recording("smooth noise", 1500)
    kept = {
        "outage": np.r_[:400, 700:1500],
        "uneven": np.union1d([0, 1499], np.flatnonzero(rng.random(1500) < np.linspace(1, 0.3, 1500))),
        "repeats": np.sort(np.r_[:1500, rng.integers(0, 500, 400)]),
    }[kind]
    whole = np.abs(align(x, y).warp - truth)
    if lost == "x":
        alignment, remain = align(x[kept], y, times=(kept * 0.01, None)), kept
        errors = np.abs(alignment.warp - truth[kept])
    else:
        alignment, remain = align(x, y[kept], times=(None, kept + 1e9)), (truth < 399) | (truth > 700)
        errors = np.abs(sample_at(kept, alignment.warp) - truth)[remain]
    assert_is_warp(alignment.warp, *((len(kept), 1500) if lost == "x" else (1500, len(kept))))
    is_sparse = getattr(align, "keywords", {}).get("refine") is False  # such a path is rough
    assert errors.mean() < max(whole[remain].mean() + 1, 1.5 * whole[remain].mean() * is_sparse)
    assert alignment.matches[:, "xy".index(lost)].max() < len(kept)


def test_an_outage_and_free_ends_together(model):
    (x, y, truth), kept = warped_recording("smooth noise", 3000), np.r_[:1300, 1500:3000]
    alignment = model.align(x[1000:2000], y[kept], ends="free", times=(None, kept))
    remain = np.abs(truth[1000:2000] - 1400) > 102
    assert np.abs(sample_at(kept, alignment.warp) - truth[1000:2000])[remain].mean() < 1


def test_missing_values_beside_stamps_are_an_outage(align):
    (x, y, truth), stamps, kept = warped_recording("smooth noise", 800), np.arange(800), np.r_[:200, 360:800]
    dropped = align(x[kept], y, times=(kept, None)).warp
    x[200:360] = np.nan
    with pytest.warns(UserWarning, match="gaps"):
        warp = align(x, y, times=(stamps, None)).warp
    assert np.abs(warp - truth)[kept].mean() < np.abs(dropped - truth[kept]).mean() + 0.3


def test_a_coarse_clock_does_not_average_the_signal_away(model):
    x, y, truth = warped_recording("smooth noise", 1500)
    stamps = (np.arange(1500) + 17) // 50
    assert np.abs(model.align(x, y, times=(stamps, stamps)).warp - truth).mean() < 1


def test_every_kind_of_stamp_gives_one_result(model, rng):
    (x, y), seconds = walks(rng, 2, 120), np.r_[:50, 90:160]
    dates = pd.Timestamp("2026-03-29 00:59") + pd.to_timedelta(seconds, "s")
    zoned = dates.tz_localize("UTC").tz_convert("Europe/Paris")  # across a change to summer time
    expected = model.align(x, y, times=(None, seconds)).warp
    assert np.abs(expected - model.align(x, y).warp).max() > 1
    for stamps in (
        *(dates, dates.to_numpy(), dates.to_series(), dates - dates[0], dates.as_unit("ns").asi8),
        *(zoned, list(zoned.to_pydatetime()), seconds.tolist(), seconds.astype(np.uint8), seconds * 1e-12),
        [datetime.date(2026, 1, 1) + datetime.timedelta(int(day)) for day in seconds],
    ):
        np.testing.assert_allclose(model.align(x, y, times=(None, stamps)).warp, expected, atol=1e-3)


def test_even_stamps_change_nothing_and_may_cover_padding(align, rng):
    x, y = walks(rng, 2, 150)
    stamps = np.round(np.arange(153) / 128, 3)
    plain, stamped = align(x, y), align(np.r_[x, [np.nan] * 3], y, times=(stamps, 5.0 * np.arange(150)))
    assert np.array_equal(plain.warp, stamped.warp) and np.array_equal(plain.matches, stamped.matches)


def test_an_outage_far_longer_than_the_recording_needs_no_huge_grid(model, rng):
    x, stamps = smooth_noise(rng, 400), np.r_[:200, 10**12 : 10**12 + 200]
    assert np.abs(model.align(x, x, times=(stamps, stamps)).warp - np.arange(400)).max() < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ends": "open"}, "ends must be one of fixed, free"),
        ({"ends": None}, "ends must be one of"),
        ({"times": ([0, 2, 1, 3], None)}, "times of x fall at position 2"),
        ({"times": (None, [0, 1, np.nan, 3])}, r"times of y hold a missing \(NaN\).*position 2"),
        ({"times": (None, pd.to_datetime(["2026", "2027", None, "2029"]))}, "missing.*position 2"),
        ({"times": ([0, 1, 2], None)}, "3 stamps, but the series has 4"),
        ({"times": ([1, 1, 1, 1], None)}, "all the same"),
        ({"times": (list("abcd"), None)}, "times of x are text"),
        ({"times": (np.ones((2, 4)), None)}, "one stamp for each sample"),
        ({"times": np.arange(4)}, "must be a pair"),
    ],
)
def test_bad_options_are_named(align, options, message):
    with pytest.raises(ValueError, match=message):
        align([1, 2, 4, 3], [1, 4, 3, 2], **options)


def test_any_small_input_gives_a_valid_alignment(align, rng):
    sizes = [*rng.integers(1, 12, (6, 2)).tolist(), (2, 400), (400, 3), (60, 90)]
    for (n, m), ends in ((size, ends) for size in sizes for ends in ("fixed", "free")):
        x, y = (walks(rng, 1, size)[0] * rng.integers(0, 3) for size in (n, m))
        times = [
            np.cumsum(rng.choice([0, 1, 1, 1, 40], size)) + np.arange(size).clip(max=1) for size in (n, m)
        ]
        alignment = align(x, y, ends=ends, times=times if rng.random() < 0.6 else None)
        placed = alignment.warp[~np.isnan(alignment.warp)]
        assert len(alignment.warp) == n and (np.diff(placed) >= 0).all() and 0 <= placed[0] <= placed[-1] < m
        assert (alignment.matches < (n, m)).all() and np.isfinite(alignment.distance)
        assert alignment.score is None or 0 <= alignment.score <= 1


def test_an_overlap_between_two_samples_goes_to_the_nearer():
    values = np.full(12, np.nan)
    values[6:9] = 3, 4, 5
    np.testing.assert_array_equal(
        TimeGrid(np.array([0.0, 1, 10, 11])).read(values), [np.nan, np.nan, 5, np.nan]
    )


@pytest.mark.parametrize(("ratio", "is_swapped"), [(64, False), (1000, True)])
def test_free_ends_take_any_rates_from_the_stamps(model, rng, ratio, is_swapped):
    fast = resample(smooth_noise(rng, 900), 900 * ratio) + 0.3 * rng.standard_normal(900 * ratio)
    stamps = np.arange(len(fast)) / ratio
    slow = resample(fast, 900)[200:600], np.linspace(0, stamps[-1], 900)[200:600]
    (x, tx), (y, ty) = [(fast, stamps), slow][:: -1 if is_swapped else 1]
    found = model.align(x, y, ends="free", times=(tx, ty + 77))
    inside = (tx > 205) & (tx < 595)
    assert np.abs(sample_at(ty, found.warp[inside]) - tx[inside]).mean() < 0.2 and found.confidence > 0.5


def test_stamps_in_two_units_are_not_taken_for_two_rates(model):
    x, y, truth = warped_recording("smooth noise", 3000)
    found = model.align(x[500:1000], y, ends="free", times=(np.arange(500) * 60, np.arange(3000)))
    assert np.abs(found.warp - truth[500:1000]).mean() < 1


@pytest.mark.parametrize(("width", "gap"), [(0.04, 1), (0.1, 2), (0.2, 1)])
@pytest.mark.parametrize("rates", [(10, 640), (640, 10)])
def test_like_pulses_at_two_rates_are_placed_by_their_timing(model, rng, rates, width, gap):
    pulses = np.cumsum(rng.uniform(0.4, 1.6, 70) * gap)
    tx, ty = np.arange(17, 40, 1 / rates[0]), np.arange(0, 60, 1 / rates[1])
    x, y = (np.exp(-0.5 * ((time[:, None] - pulses) / width) ** 2).sum(axis=1) for time in (tx, ty))
    found = model.align(x, 3 * y + 1, ends="free", times=(tx - 17, ty))
    assert np.nanmedian(np.abs(found.warp / rates[1] - tx)) < 0.2


@pytest.mark.parametrize("lost", ["x", "y"])
@pytest.mark.parametrize("length", [40_000, pytest.param(150_000, marks=pytest.mark.slow)])
def test_an_outage_in_a_signal_that_repeats_does_not_slip_by_beats(model, length, lost):
    x, y, truth = warped_recording("ECG", length)
    kept = np.r_[: length // 2, 7 * length // 10 : length]
    if lost == "x":
        errors = np.abs(model.align(x[kept], y, times=(kept, None)).warp - truth[kept])
    else:
        errors = np.abs(sample_at(kept, model.align(x, y[kept], times=(None, kept)).warp) - truth)
        errors = errors[(truth < length // 2) | (truth > 7 * length // 10)]
    assert np.quantile(errors, 0.995) < 5


@pytest.mark.parametrize("flags", [[], ["--raw", "--no-normalize"], ["--ends", "free"]], ids=str)
def test_blank_cells_beside_stamps_are_an_outage_for_the_command_too(cli, model, flags):
    (x, y, _), stamps = warped_recording("smooth noise", 800), np.arange(800) / 50
    y[300:460] = np.nan
    for name, values in ("a.csv", x), ("b.csv", y):
        pd.DataFrame({"time": stamps, "value": values}).to_csv(name, index=False)
    matcher, ends = timepoint.DTW() if "--raw" in flags else model, "free" if "free" in flags else "fixed"
    with pytest.warns(UserWarning, match="gaps"):
        expected = matcher.align(x, y, times=(stamps, stamps), ends=ends).warp
    found = [float(row["index_b"] or "nan") for row in rows_of(cli("align", "a.csv", "b.csv", *flags)[1])]
    np.testing.assert_allclose(found, expected, atol=1e-2)
