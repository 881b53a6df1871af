"""An index of a million real windows, and two Dask workers against one."""

import tempfile
import time
from pathlib import Path

import numpy as np

import timepoint
from benchmarks.measure import Page, in_fresh_process, peak_megabytes, timed
from timepoint.io.archive import ROLES, Archive

_WINDOW, _STORED, _ADDED_AT_ONCE, _QUERIES = 256, 1_000_000, 100_000, 200
_TIMED_QUERIES, _TIMED_EXACT_QUERIES = 20, 3
_JOB_SECONDS, _JOB_REFERENCES = 60, 8000


def windows(split: str, count: int, roles: tuple[str, ...] = ROLES) -> np.ndarray:
    """(count, 256) in random order: from random places in the series of every set that is long enough."""
    archive, rng = Archive(), np.random.default_rng(0)
    series = [
        one[0]
        for name in archive.expand(roles)
        for one in archive.split(name, split).series
        if one.shape[1] >= _WINDOW
    ]
    firsts = np.cumsum([0, *map(len, series)])
    starts = np.concatenate(
        [first + np.arange(len(one) - _WINDOW + 1) for first, one in zip(firsts, series, strict=False)]
    )
    return np.lib.stride_tricks.sliding_window_view(np.concatenate(series), _WINDOW)[
        rng.choice(starts, count, replace=False)
    ]


def _build(folder: Path) -> tuple[float, float]:
    """Seconds and megabytes. The first tenth goes to an index of its own too."""
    parts = sorted(folder.glob("part*.npy"))
    timepoint.Index(folder / "tenth").add(np.load(parts[0]))
    start, whole = time.perf_counter(), timepoint.Index(folder / "whole")
    for part in parts:
        whole.add(np.load(part))
    return time.perf_counter() - start, peak_megabytes()


def _search(folder: Path, queries: np.ndarray) -> dict[str, float]:
    found = {}
    for name in ("tenth", "whole"):
        found["opening"], opened = timed(lambda: timepoint.Index(folder / name))  # noqa: B023
        opened.nearest(queries[:1])
        start = time.perf_counter()
        for query in queries[:_TIMED_QUERIES]:
            opened.nearest([query])
        found[name] = (time.perf_counter() - start) / _TIMED_QUERIES
    distances = np.array([opened.nearest([query])[0][0] for query in queries])
    start = time.perf_counter()
    found["recall"] = float(np.mean(distances == opened.nearest(queries, exact=True)[0]))
    return {**found, "exact": time.perf_counter() - start, "megabytes": peak_megabytes()}


def _exact_dtw_seconds(folder: Path, queries: np.ndarray) -> float:
    stored, matcher = np.vstack([np.load(part) for part in sorted(folder.glob("part*.npy"))]), timepoint.DTW()
    matcher.nearest(queries[:1], stored[:100])
    return float(np.mean([timed(lambda: matcher.nearest([query], stored))[0] for query in queries]))  # noqa: B023


def index(page: Page) -> None:
    queries = windows("TEST", _QUERIES)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, part in enumerate(np.split(windows("TRAIN", _STORED), _STORED // _ADDED_AT_ONCE)):
            np.save(folder / f"part{number}.npy", part)
        (seconds, megabytes), found = (
            in_fresh_process(_build, folder),
            in_fresh_process(_search, folder, queries),
        )
        dtw = in_fresh_process(_exact_dtw_seconds, folder, queries[:_TIMED_EXACT_QUERIES])
        kilobytes = sum(file.stat().st_size for file in (folder / "whole").iterdir()) / _STORED / 1000
    rows = {
        "building, s": seconds,
        "opening, s": found["opening"],
        "one query in 100,000, s": found["tenth"],
        "one query in a million, s": found["whole"],
        "one query by our exact DTW, s": dtw,
        f"{_QUERIES} exact queries, s": found["exact"],
        "peak MB, building": megabytes,
        "peak MB, searching": found["megabytes"],
    }
    page.table("An index of a million", [["", "measured"], *([row, f"{v:.4g}"] for row, v in rows.items())])
    page.at_least("index: share of true nearest neighbours", found["recall"], 0.95)
    page.at_least("index: times faster than exact DTW", dtw / found["whole"], 25)
    page.at_most("index: time for ten times the series", found["whole"] / found["tenth"], 3)
    page.at_most("index: KB for a series", kilobytes, 6)
    page.at_most("index: peak MB", max(megabytes, found["megabytes"]), 4000)


def two_workers(page: Page) -> None:
    from distributed import Client, LocalCluster

    stored, matcher, seconds = windows("TRAIN", 4 * _JOB_REFERENCES), timepoint.load(threads=1), {}
    references, queries = stored[:_JOB_REFERENCES], stored[_JOB_REFERENCES:]
    each = timed(lambda: matcher.pairwise(queries[:200], references[:2000]))[0] / 200 / 2000
    queries = queries[: int(_JOB_SECONDS / each / len(references))]
    for workers in 1, 2:
        cluster = LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None)
        with cluster, Client(cluster) as client:
            matcher.pairwise(references[:500], references[:500], client=client)
            start = time.perf_counter()
            matcher.pairwise(queries, references, client=client)
            seconds[workers] = time.perf_counter() - start
    header = ["one worker, s", "two workers, s"]
    page.table(
        f"Dask: {len(queries):,} × {len(references):,} distances",
        [header, [f"{s:.1f}" for s in seconds.values()]],
    )
    page.at_least("Dask: two workers against one", seconds[1] / seconds[2], 1.7)
