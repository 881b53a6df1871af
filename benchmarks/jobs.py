"""Users' jobs on real recordings, from `sync`, `audio` and `batches` in `TIMEPOINT_JOBS`."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import timepoint
from benchmarks.measure import Page, timed
from timepoint.cli.main import main

_CLOCK_LIMITS = {
    "ecg_leads": (10, 1),
    "imu_mocap": (1, 50),
    "two_mics": (0.05, 2),
    "ecg_ppg": (1500, 120),
}  # ms, ppm
_GYROSCOPES_OFFSET = 947848.6384  # seconds, as their authors give it
_SPREADS = {"chromatograms": 0.3, "gait": 0.65, "growth": 0.45}


def _folder(name: str) -> Path:
    return Path(os.environ["TIMEPOINT_JOBS"]) / name


def _command(*arguments: Any) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        if main([*map(str, arguments), "--quiet", "--output", f"{folder}/out.csv"]):
            raise RuntimeError(f"timepoint {arguments[0]} failed")
        return pd.read_csv(f"{folder}/out.csv")


def real_clocks(page: Page) -> None:
    matcher, rows = timepoint.DTW(), []
    for kind, limits in _CLOCK_LIMITS.items():
        errors = []
        for path in sorted(_folder("sync").glob(f"{kind}_*.npz")):
            data = np.load(path)
            times = np.arange(len(data["x"])) / data["fa"], np.arange(len(data["y"])) / data["fb"]
            found, ppm = matcher.sync(data["x"], data["y"], times=times), float(data["ppm"])
            errors.append([(found.offset + data["offset"] * (1 + ppm / 1e6)) * 1e3, found.drift * 1e6 - ppm])
            rows.append([path.stem, *(f"{error:.3f}" for error in errors[-1]), f"{found.confidence:.2f}"])
        for name, worst, limit in zip(
            ("offset, ms", "drift, ppm"), np.abs(errors).max(axis=0), limits, strict=True
        ):
            page.at_most(f"sync, {kind}: error of the {name}", worst, limit)
    page.table(
        "sync on real recordings", [["", "offset's error, ms", "drift's error, ppm", "confidence"], *rows]
    )
    offset = _command("sync", _folder("sync") / "mcu.csv", _folder("sync") / "smartphone.csv")["offset"][0]
    page.at_most(
        "sync, two gyroscopes: ms from their authors' offset", abs(offset - _GYROSCOPES_OFFSET) * 1e3, 2
    )


def sound(page: Page) -> None:
    rows = []
    for kind, limit in ("digits", 25), ("piano", 14):
        for flags in [], ["--transform", "chroma"], ["--transform", "mel", "--raw"]:
            found = []
            for marks in sorted((_folder("audio") / kind).glob("*.csv")):
                files = (marks.with_name(f"{marks.stem}_{side}.flac") for side in "ab")
                table = _command("align", *files, "--marks", marks, *flags)
                errors = (table["aligned_time_b"] - table["time_b"]).abs()
                found.append(
                    [errors.mean(skipna=False) * 1e3, (errors <= table.get("uncertainty", np.nan)).mean()]
                )
            error, held = np.mean(found, axis=0)
            rows.append([" ".join([kind, *flags]), f"{error:.1f}", f"{held:.2f}"])
            if not flags:
                page.at_most(f"sound, {kind}: mean error, ms", error, limit)
                page.at_least(f"sound, {kind}: marks in the interval", held, 0.75)
    page.table("Aligning sound", [["", "mean error, ms", "marks in the interval"], *rows])
    words, accuracies = [_folder("audio") / "words" / split for split in ("train", "test")], {}
    for options in "", "--method ridge", "--weights default", "--transform none":
        table = _command("classify", *words, *options.split())
        accuracies[options or "no options"] = (table["prediction"] == table["label"]).mean()
    page.table(
        "Classifying words", [["", "accuracy"], *([name, f"{one:.2f}"] for name, one in accuracies.items())]
    )
    page.at_least("sound, words: accuracy", accuracies["no options"], 0.89)


def batches(page: Page) -> None:
    def spread(alignments: list[timepoint.Alignment], marks: np.ndarray) -> float:
        places = np.array([one.inverse().map(own) for one, own in zip(alignments, marks, strict=True)])
        return float(np.abs(places - places.mean(axis=0)).mean())

    matcher, rows = timepoint.load(), []
    for kind, limit in _SPREADS.items():
        data = np.load(_folder("batches") / f"{kind}.npz")
        X, marks = data["X"], data["marks"]
        alignments, average = matcher.align_many(X), matcher.average(X)
        ways = alignments, [matcher.align(average, one) for one in X], timepoint.DTW().align_many(X)
        rows.append([kind, *(f"{spread(way, marks):.2f}" for way in ways)])
        page.at_most(f"batches, {kind}: spread", spread(alignments, marks), limit)
        sums = np.array([one.apply(own, kind="area").sum() for one, own in zip(alignments, X, strict=True)])
        page.at_most(f"batches, {kind}: change of a sum, %", np.abs(sums / X.sum(axis=1) - 1).max() * 100, 1)
    page.table("Spread of marks on one axis", [["", "align_many", "average, then align", "DTW"], *rows])
    few, many = (
        np.tile(X, (count, 1)) + 0.01 * np.random.default_rng(0).standard_normal((count * len(X), 1))
        for count in (4, 16)  # both take the fast form
    )
    matcher.align_many(few)
    growth = timed(lambda: matcher.align_many(many))[0] / timed(lambda: matcher.align_many(few))[0]
    page.at_most("batches: time for four times the series", growth, 4.8)
