"""Two different recordings: the warp, its uncertainty and score, and the benchmark of marked pairs."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from support import assert_refused, rows_of, walks

import timepoint
from timepoint.evaluation.marked_pairs import Pair, mean_error, tuned_dtw_error
from timepoint.evaluation.recordings import smooth_noise, warped_recording
from timepoint.series import z_normalize

LOW_SCORE = 0.25


@cache
def performances(notes, seed=0):
    """One tune played twice, with its own tempo, loudness and decay each time. The marks are the onsets."""
    rng, played = np.random.default_rng(seed), []
    lengths, loudness = 40 * rng.lognormal(0, 0.3, notes), rng.lognormal(0, 0.4, notes)
    for decay in (12, 22):
        tempo = np.exp(gaussian_filter1d(rng.normal(0, 1, notes), 20) + rng.normal(0, 0.08, notes))
        onsets = np.r_[0, np.cumsum(lengths * tempo)]
        time = np.arange(int(onsets[-1]))
        note = np.searchsorted(onsets, time, "right") - 1
        sound = (loudness * rng.lognormal(0, 0.3, notes))[note] * np.exp((onsets[note] - time) / decay)
        played += [gaussian_filter1d(sound, 1.5)[None] + rng.normal(0, 0.03, len(time)), onsets[1:-1]]
    return Pair(played[0], played[2], played[1], played[3])


def test_two_performances_align_better_than_with_tuned_dtw(model):
    pairs = [performances(120, seed) for seed in range(5)]
    shares = [mean_error(lambda x, y: model.align(x, y).warp, [p]) / tuned_dtw_error([p]) for p in pairs]
    assert np.median(shares) < 0.8


def test_thousands_of_short_events_keep_their_partners(model):
    pair = performances(1500)
    assert np.percentile(pair.errors(model.align(pair.x, pair.y).warp), 90) < 2


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("kind", ["cut", "pause"])
@pytest.mark.parametrize("ends", ["fixed", "free"])
def test_a_sudden_break_stays_sharp(model, rng, kind, noise, ends):
    y = z_normalize(smooth_noise(rng, 1200))
    truth = np.r_[:500, 600:1200] if kind == "cut" else np.r_[:500, [500] * 100, 500:1200]
    warp = model.align(*(v + noise * rng.standard_normal(len(v)) for v in (y[truth], y)), ends=ends).warp
    assert (~(np.abs(warp - truth) < 4)).sum() <= 5


def test_the_tips_of_unlike_peaks_meet(model, rng):
    time, tips = np.arange(1000), np.array([[150, 420, 600, 830], [170, 410, 630, 850]])
    x, y = (
        sum(np.exp(-(((time - tip) / np.where(time < tip, rise, fall)) ** 2)) for tip in row)
        + rng.normal(0, 1e-3, 1000)
        for row, rise, fall in zip(tips, (5, 7), (7, 5), strict=True)
    )
    assert np.abs(model.align(x, y).warp[tips[0]] - tips[1]).max() < 0.5


def test_the_interval_holds_the_truth_and_widens_where_there_is_no_evidence(model, rng):
    x, y, truth = warped_recording("smooth noise", 2000)
    x[800:1200], y[round(truth[800]) : round(truth[1200])] = 0, 0
    alignment = model.align(x, y)
    assert (np.abs(alignment.warp - truth) <= alignment.uncertainty).mean() > 0.85
    assert alignment.uncertainty[950:1050].mean() > 2.5 * alignment.uncertainty[200:600].mean()
    assert alignment.uncertainty[200:600].mean() < 3.5


def test_the_score_is_low_only_for_unrelated_series(model, rng):
    pair = performances(60)
    assert model.align(pair.x, pair.y).score > LOW_SCORE > model.align(pair.x, pair.y[:, ::-1]).score
    for length in (200, 5000):
        x, y, _ = warped_recording("smooth noise", length)
        assert model.align(x, 1e6 * y + 5).score == pytest.approx(model.align(x, y).score, abs=1e-3)
        assert model.align(x, y).score > 0.6
        for other in (rng.standard_normal(length), walks(rng, 1, length)[0], np.ones(length)):
            assert model.align(x, other).score < LOW_SCORE
    assert model.align(np.zeros(60), np.ones(40)).score == 0
    bump = np.exp(-(np.linspace(-3, 3, 300) ** 2))
    assert model.align(bump, bump).score > 0.6  # although it is its own mirror image


def test_only_the_refined_warp_has_an_uncertainty_and_a_score(model, rng):
    x, y = walks(rng, 2, 50)
    for alignment in model.align(x, y, refine=False), timepoint.DTW().align(x, y, ends="free"):
        assert alignment.uncertainty is None and alignment.score is None and alignment.confidence is None


def save(path, **arrays):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **arrays)


def test_the_benchmark_reports_each_field_beside_tuned_dtw(cli, model):
    pairs, x = [performances(20, seed) for seed in range(2)], np.sin(np.arange(50) / 4)
    for number, pair in enumerate(pairs):
        save(f"pairs/piano/{number}.npz", **pair._asdict())
    save("pairs/same/0.npz", x=x, y=x, ix=[10, 20.5], iy=[12, 24.5])
    command = ["evaluate", "--task", "alignment", "--pairs", "pairs", "--output", "r.csv", "--methods"]
    assert cli(*command, "timepoint,dtw:ends=free,timepoint:descriptors=patches")[0] == 0
    errors = {
        (row["dataset"], row["method"]): float(row["error"]) for row in rows_of(Path("r.csv").read_text())
    }
    assert len(errors) == 8 and errors["same", "dtw-tuned"] == errors["same", "dtw:ends=free"] == 3
    own = np.mean(
        [np.abs(np.interp(p.ix, range(p.x.size), model.align(p.x, p.y).warp) - p.iy).mean() for p in pairs]
    )
    assert errors["piano", "timepoint"] == pytest.approx(own, abs=1e-3)
    assert 0.5 * own < errors["piano", "timepoint:descriptors=patches"] != errors["piano", "timepoint"]
    assert cli("report", "r.csv")[0] == 0
    share = (1 + errors["piano", "timepoint"]) / (1 + errors["piano", "dtw-tuned"])
    report = Path("report/report.md").read_text()
    assert (
        f"| piano | 1.000 | {share:.3f} |" in report
        and f"| geometric mean | 1.000 | {share**0.5:.3f} |" in report
    )
    save("pairs/same/0.npz", x=x, y=x, ix=[10], iy=[10])
    assert_refused(cli(*command, "timepoint"), "other files for same")


@pytest.mark.parametrize(
    ("arrays", "named"),
    [
        ({"ix": [1]}, "lacks iy"),
        ({"ix": [1, 2], "iy": [1]}, "the same marks"),
        ({"ix": [1], "iy": [99]}, "iy must be positions from 0 to 9"),
        ({"ix": [1], "iy": np.array([{}], object)}, "not a whole .npz file of numbers"),
    ],
)
def test_a_bad_pair_is_named(cli, arrays, named):
    save("pairs/bad.npz", x=np.arange(10), y=np.arange(10), **arrays)
    status, _, stderr = cli("evaluate", "--pairs", "pairs")
    assert status == 1 and "bad.npz" in stderr and named in stderr


def test_mistakes_with_pairs_stop_before_any_work(cli):
    Path("empty").mkdir()
    assert_refused(cli("evaluate", "--pairs", "missing"), "missing does not exist")
    assert_refused(cli("evaluate", "--pairs", "empty"), "no .npz files")
    assert_refused(cli("evaluate", "--pairs", "empty", "--task", "classification"), "alignment task")
    assert_refused(cli("evaluate", "--methods", "dtw-tuned"), "--pairs")
