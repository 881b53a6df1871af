"""Ties, marks, `sync`, sound and batches, from the command line."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.ndimage import gaussian_filter1d
from support import assert_refused

from timepoint.evaluation.recordings import warped_recording

X, Y, TRUTH = warped_recording("smooth noise", 600)
DATES = pd.date_range("2026-03-01 23:55", periods=600, freq="s")


def table(outcome):
    assert outcome[0] == 0, outcome[2]
    return pd.read_csv(io.StringIO(outcome[1]))


@pytest.fixture
def cores(cli):
    pd.DataFrame({"depth": np.arange(600) / 4, "v": X}).to_csv("a.csv", index=False)
    pd.DataFrame({"age": 1000 + 10 * np.arange(600), "v": Y}).to_csv("b.csv", index=False)
    return lambda *flags: cli("align", "a.csv", "b.csv", *flags)


@pytest.mark.parametrize("flags", [[], ["--raw"], ["--ends", "free"]])
@pytest.mark.parametrize("ties", ["a,b\n100,5200\n25,2100\n", "25 2100\n", "name;a;b\nash;25,0;2100\n"])
def test_ties_are_in_the_files_units(cores, saved, flags, ties):
    rows = table(cores("--ties", saved(ties, "ties.csv"), "--step", 12.5, *flags))
    assert rows["time_a"].tolist() == list(np.arange(12) * 12.5) and rows["time_b"][2] == 2100


@pytest.mark.parametrize(
    ("ties", "words"),
    [
        ("a,b\n10,3000\n20,2000\n", ["(20, 2000)", "line 3", "crosses", "line 2"]),
        ("a,b\n10,3000\n200,4000\n", ["line 3", "outside a.csv (0.0 to 149.75)"]),
        ("a,b\n10,3000\n20,\n", ["line 3", "missing"]),
        ("a,b\n10,3000\n20,4000\n30,top\n", ["line 4", "'top'"]),
        ("a\n10\n", ["two columns"]),
        ("a,b\n", ["no places"]),
    ],
)
def test_bad_ties_name_their_line(cores, saved, ties, words):
    assert_refused(cores("--ties", saved(ties, "ties.csv")), "ties.csv", *words)


def test_marks_come_back_whole_with_their_places(cores, saved):
    marks = saved(
        "no,name,depth,code\n1,max,100,4|6\n2,=$x$,25.125,007|\n3,far,999,1|2\n4,total,,3|4\n", "m.csv"
    )
    status, stdout, stderr = cores("--marks", marks, "--plot", "p.svg")
    rows = table((status, stdout, stderr))
    assert [line.rsplit(",", 2)[0] for line in stdout.splitlines()] == marks.read_text().replace(
        "=", "'="
    ).split()
    np.testing.assert_allclose(
        rows["time_b"][:2], 1000 + 10 * np.interp([400, 100.5], range(600), TRUTH), atol=10
    )
    samples = table(cores())["uncertainty"][400]
    assert rows["uncertainty"][0] == pytest.approx(10 * samples, rel=0.01) and rows["time_b"][2:].isna().all()
    assert "2 of the 4 marks have no place" in stderr and "=$x$" in Path("p.svg").read_text()
    assert_refused(cores("--marks", marks, "--output", marks), "would overwrite")
    assert_refused(cores("--marks", saved("time\n2026-01-01\n", "n.csv")), "must hold numbers")


@pytest.mark.parametrize("style", ["%Y-%m-%d %H:%M:%S", "%H:%M:%S"])
def test_marks_and_ties_as_dates_or_clock_times(cli, saved, style):
    stamps = DATES.strftime(style)
    pd.DataFrame({"time": stamps, "v": X}).to_csv("a.csv", index=False)
    np.save("b", Y)
    marks, ties = (
        saved(f"what,when\nb,{stamps[500]}\na,{stamps[50]}\n", "m.csv"),
        saved(f"{stamps[500]},490\n", "t.csv"),
    )
    rows = table(cli("align", "a.csv", "b.npy", "--marks", marks, "--ties", ties, "--plot", "p.png"))
    np.testing.assert_allclose(rows["index_b"], [490, TRUTH[50]], atol=1)


def test_sync(cli, rng, saved):
    motion, time = gaussian_filter1d(rng.standard_normal((3, 4000)), 4), np.arange(4000) / 100
    pd.DataFrame({"time": time, **dict(zip("xyz", motion, strict=True))}).to_csv("a.csv", index=False)
    pd.DataFrame({"t": 70 + time[:3000:2], "w": -motion[1, 500:3500:2]}).to_csv("b.csv", index=False)
    found = table(cli("sync", "a.csv", "b.csv", "--resampled", "r.csv", "--plot", "p.svg")).iloc[0]
    assert found["offset"] == pytest.approx(65, abs=1e-3) and found["confidence"] > 0.9
    moved = pd.read_csv("r.csv")
    assert moved["w"][:490].isna().all() and (moved["w"] + motion[1]).abs().mean() < 0.01
    assert "flipped" in Path("p.svg").read_text()
    assert table(cli("sync", "a.csv", "b.csv", "--marks", saved("10\n")))["time_b"][0] == pytest.approx(
        75, abs=1e-3
    )
    assert_refused(cli("sync", "a.csv", "b.csv", "--max-offset", 5), "no overlap")
    assert_refused(cli("sync", "a.csv", "b.csv", "--resampled", "r.wav"), "b.csv is none")
    np.save("noise", rng.standard_normal(4000))
    assert_refused(cli("sync", "a.csv", "noise.npy"), "noise.npy has none")
    assert "confidence is low" in cli("sync", "a.csv", "noise.npy", "--ignore-times")[2]


def test_the_gyroscopes_agree_with_their_authors(cli, jobs):
    found = table(cli("sync", jobs / "sync/mcu.csv", jobs / "sync/smartphone.csv"))
    assert found["offset"][0] == pytest.approx(947848.6384, abs=0.002)


NOTES = [300, 520, 410, 800, 350, 640, 460, 900]


def play(path, seconds, rate, notes=NOTES, channels=1, pitch=1.0):
    times = [np.arange(round(length * rate)) / rate for length in seconds]
    parts = [
        np.sin(2 * np.pi * note * pitch * t) * np.exp(-6 * t) for note, t in zip(notes, times, strict=True)
    ]
    sound = np.hstack(parts) / 2 + 1e-3 * np.random.default_rng(rate).standard_normal(sum(map(len, times)))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.tile(sound, (channels, 1)).T, rate)
    return np.cumsum(seconds)


@pytest.mark.parametrize("flags", [[], ["--transform", "chroma"]])
def test_sound_is_aligned_by_its_frames_in_its_own_samples(cli, flags):
    first = play("a.wav", [0.3] * 8, 8000)
    second = play("b.flac", [0.2, 0.4, 0.25, 0.5, 0.3, 0.2, 0.45, 0.3], 22050, channels=2, pitch=1.01)
    outcome = cli(
        "align", "a.wav", "b.flac", "--step", 0.3, "--resampled", "r.wav", "--plot", "p.svg", *flags
    )
    rows = table(outcome)
    assert "frames, 10 ms apart" in outcome[2] and rows["index_a"].tolist()[:8] == list(range(0, 19200, 2400))
    np.testing.assert_allclose(rows["time_b"][1:8], second[:7], atol=0.03)
    np.testing.assert_allclose(rows["index_b"] / 22050, rows["time_b"], atol=1e-6)
    moved, rate = soundfile.read("r.wav")
    assert moved.shape == (round(first[-1] * rate), 2) and "<image" in Path("p.svg").read_text()
    pitches = np.abs(np.fft.rfft(moved[:, 0].reshape(8, -1)[:, 900:-900], rate)).argmax(axis=1)
    np.testing.assert_allclose(pitches, np.multiply(NOTES, 1.01), rtol=0.01)


def test_when_sound_stays_a_waveform(cli):
    for name, rate, channels in ("a.wav", 8000, 1), ("b.wav", 8000, 2), ("slow.wav", 4000, 1):
        play(name, [0.02] * 8, rate, channels=channels)
    for arguments in (
        "align a.wav b.wav --raw",
        "align a.wav b.wav --transform none",
        "align a.wav slow.wav",
        "find a.wav b.wav --max-distance 9",
        "distances a.wav a.wav",
    ):
        status, _, stderr = cli(*arguments.split())
        assert status == 0 and "frames" not in stderr, stderr
    rows = table(cli("align", "a.wav", "b.wav"))
    assert len(rows) == 1280 and rows["index_b"].iloc[-1] == 1279
    np.save("x", X)
    assert_refused(cli("align", "a.wav", "x.npy", "--transform", "mel"), "x.npy")


def test_sound_is_found_classified_and_clustered(cli, rng):
    play("long.wav", [0.3] * 8, 16000)
    play("pattern.wav", [0.25, 0.35], 8000, NOTES[3:5])
    best = table(cli("find", "pattern.wav", "long.wav", "--plot", "p.png")).iloc[0]
    assert best["start_time"] == pytest.approx(0.9, abs=0.05) and best["stop"] == pytest.approx(
        24000, abs=1600
    )
    for split in "train", "test":
        for label in range(3):
            for take, rate in enumerate((8000, 16000)):
                notes = NOTES[2 * label : 2 * label + 2]
                play(f"{split}/{label}/{take}.wav", rng.uniform(0.15, 0.3, 2), rate, notes, take + 1)
    for flags in [], ["--transform", "chroma"], ["--method", "ridge"]:
        assert "accuracy: 1.0000" in cli("classify", "train", "test", *flags)[2], flags
    whole, by_band = (
        table(cli("classify", "train", "test", *flags)) for flags in ([], ["--weights", "default"])
    )
    assert not np.allclose(whole["distance"], by_band["distance"])
    assert table(cli("classify", "train", "test/2/1.wav"))["prediction"].tolist() == [2]
    rows = table(cli("cluster", "test", "--clusters", 3, "--plot", "p.png", "--averages", "means.csv"))
    assert rows["cluster"].tolist() == [0, 0, 1, 1, 2, 2]


def test_real_speech_and_piano(cli, jobs):
    for kind, limit in ("digits", 0.04), ("piano", 0.014):
        files = [jobs / "audio" / kind / f"01{end}" for end in ("_a.flac", "_b.flac", ".csv")]
        rows = table(cli("align", *files[:2], "--marks", files[2]))
        assert (rows["aligned_time_b"] - rows["time_b"]).abs().mean(skipna=False) < limit


@pytest.mark.parametrize("layout", ["columns", "rows", "long", "folder"])
def test_average_keeps_the_time_axis_and_saves_its_members(cli, layout):
    time = 5 + np.arange(120) / 10
    runs = {
        f"run{n}": np.exp(-(((time - peak) / width) ** 2))
        for n, (peak, width) in enumerate([(10, 0.5), (11, 0.7), (12, 0.6)])
    }
    wide, path = pd.DataFrame({"time": time, **runs}), "runs" if layout == "folder" else "runs.csv"
    if layout == "folder":
        Path(path).mkdir()
        for name, values in runs.items():
            pd.DataFrame({"time": time, "value": values}).to_csv(f"runs/{name}.csv", index=False)
    else:
        rows = pd.DataFrame(runs, index=time).T.rename_axis("id").reset_index()
        {"columns": wide, "rows": rows, "long": wide.melt("time", var_name="id")}[layout].to_csv(
            path, index=False
        )
    flags = "--aligned", "al.csv", "--warps", "w.csv", "--keep-areas", "--plot", "p.png"
    np.testing.assert_allclose(table(cli("average", path, *flags))["time"], time)
    aligned, warps = (pd.read_csv(name, index_col="time") for name in ("al.csv", "w.csv"))
    np.testing.assert_allclose(aligned.idxmax(), 11, atol=0.11)
    np.testing.assert_allclose(aligned.sum(), [values.sum() for values in runs.values()])
    np.testing.assert_allclose(warps.loc[11.0], [10, 11, 12], atol=0.06)
    assert_refused(cli("average", path, "--keep-areas"), "--aligned")
