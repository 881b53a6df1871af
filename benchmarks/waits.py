"""Where users wait, beside an earlier release. The two take turns, so a busy moment slows both."""

import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

from benchmarks import earlier
from benchmarks.alignment_speed import excerpt_cases
from benchmarks.measure import Page
from benchmarks.scale import windows
from benchmarks.search import LONG_SETS
from timepoint.evaluation.recordings import SIGNALS, warped_recording
from timepoint.io.archive import Archive

BASELINE = "33e37f4"
_ROOT = Path(__file__).parents[1]
_FIRST_EXAMPLE = """
import numpy as np, timepoint
X, tp = np.random.default_rng(0).standard_normal((100, 500)).cumsum(axis=1), timepoint.load()
tp.align(X[0, 100:300], X[0], ends="free")
tp.nearest(X[:10], X[10:], k=3)
tp.find(X[0, 100:200], X.ravel(), k=3)
tp.average(X[:10])
"""
_STORED, _INDEXED, _ADDED_AT_ONCE, _QUERIES, _TIMED_QUERIES = 20_000, 1_000_000, 100_000, 200, 50


def _sources(page: Page) -> list[Path]:
    """The baseline's, which git unpacks beside the page, and this checkout's."""
    folder = page.folder.absolute() / BASELINE
    if not folder.exists():
        done = subprocess.run(["git", "archive", BASELINE, "src", "configs"], cwd=_ROOT, capture_output=True)
        if done.returncode:
            raise FileNotFoundError(f"this part needs a git clone that holds commit {BASELINE}")
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return [folder / "src", _ROOT / "src"]


class _Releases:
    """A process for the baseline, and one for this checkout."""

    def __init__(self, workers: list[ProcessPoolExecutor]) -> None:
        self.workers = workers

    def each(self, job: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [worker.submit(job, *arguments).result() for worker in self.workers]

    def seconds(
        self, call: str, *arguments: Any, rounds: int = 1, repeats: int = 1, **options: Any
    ) -> np.ndarray:
        """(2,) the best times of a call such as "learned.align"."""
        job = *call.split("."), arguments, options, repeats
        return np.min([self.each(earlier.seconds_of, *job) for _ in range(rounds)], axis=0)


@contextmanager
def _releases(page: Page) -> Iterator[_Releases]:
    with ExitStack() as stack:
        context = multiprocessing.get_context("spawn")
        pools = [ProcessPoolExecutor(1, context, earlier.choose_release, (str(s),)) for s in _sources(page)]
        yield _Releases(list(map(stack.enter_context, pools)))


def _report(page: Page, title: str, times: dict[str, np.ndarray], target: float) -> None:
    rows = [[name, f"{old:.3g}", f"{new:.3g}", f"{old / new:.2f}"] for name, (old, new) in times.items()]
    page.table(title, [["seconds", BASELINE, "now", "times faster"], *rows])
    page.at_least(f"{title}: times faster than {BASELINE}", gmean([a / b for a, b in times.values()]), target)


def searches(page: Page) -> None:
    sets = {name: Archive().load(name) for name in LONG_SETS}
    cases = {name: (np.vstack(one.test.series), np.vstack(one.train.series)) for name, one in sets.items()}
    with _releases(page) as both:
        for title, call, repeats, target in (
            ("Bulk 1-NN", "learned.nearest", 5, 1.5),
            ("pairwise", "learned.pairwise", 2, 2),
            ("Exact 1-NN", "exact.nearest", 1, 0.95),  # no slower, up to the noise of a run
        ):
            times = {
                name: both.seconds(call, *case, rounds=6, repeats=repeats) for name, case in cases.items()
            }
            _report(page, title, times, target)
        both.each(earlier.hold_features, windows("TRAIN", _STORED))
        later = [both.seconds("learned.nearest", [q], "features") for q in windows("TEST", 21)][1:]
        _report(page, "One query in stored features", {f"{_STORED:,} series": np.median(later, axis=0)}, 5)


def alignments(page: Page) -> None:
    with _releases(page) as both:
        pairs = excerpt_cases()
        times = {
            name: np.mean(
                [both.seconds("learned.align", *pair, rounds=2, ends="free") for pair in own], axis=0
            )
            for name, own in pairs.items()
        }
        _report(page, "Free ends", times, 3)
        both.seconds("learned.align", *warped_recording("ECG", 200_000, seed=1)[:2])
        times = {
            kind: both.seconds("learned.align", *warped_recording(kind, 10**6)[:2], rounds=2)
            for kind in SIGNALS
        }
        _report(page, "A million samples", times, 2)


def cold_cache(page: Page) -> None:
    times = []
    for source in _sources(page):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(source)}
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", _FIRST_EXAMPLE], env=environment, check=True, capture_output=True
            )
            times.append(time.perf_counter() - start)
    _report(page, "A cold cache", {"align, nearest, find and average": np.array(times)}, 2)


def index(page: Page) -> None:
    queries = windows("TEST", _QUERIES, ("test",))
    with tempfile.TemporaryDirectory() as folder, _releases(page) as both:
        parts = [f"{folder}/{number}.npy" for number in range(_INDEXED // _ADDED_AT_ONCE)]
        for part, values in zip(parts, np.split(windows("TRAIN", _INDEXED), len(parts)), strict=True):
            np.save(part, values)
        times, built = {}, {}
        for name, own in ("tenth", parts[:1]), ("whole", parts):
            built[name] = [
                worker.submit(earlier.hold_index, name, f"{folder}/{name}{number}", own).result()
                for number, worker in enumerate(both.workers)
            ]
            found = [both.seconds(f"{name}.nearest", [query]) for query in queries[: 1 + _TIMED_QUERIES]]
            times[name] = np.mean(found[1:], axis=0)
        recall = both.workers[1].submit(earlier.recall_of, "whole", queries).result()
        megabytes = both.each(earlier.peak_of_worker)
        kilobytes = sum(file.stat().st_size for file in Path(folder, "whole1").iterdir()) / _INDEXED / 1000
        stored = np.load(parts[0])
        exact = len(parts) * np.mean(
            [both.seconds("exact.nearest", [q], stored, rounds=2)[1] for q in queries[:2]]
        )
    _report(page, "One query in an index", {"a million series": times["whole"]}, 4)
    rows = {"building, s": built["whole"], "one query in 100,000, s": times["tenth"], "peak MB": megabytes}
    page.table(
        "An index", [["", BASELINE, "now"], *([n, *(f"{v:.4g}" for v in row)] for n, row in rows.items())]
    )
    page.at_least("index: share of true nearest neighbours", recall, 0.95)
    page.at_least("index: times faster than exact DTW, scaled up from a tenth", exact / times["whole"][1], 25)
    page.at_most("index: time for ten times the series", times["whole"][1] / times["tenth"][1], 2)
    page.at_most("index: KB for a series", kilobytes, 6)
    page.at_most("index: peak MB", megabytes[1], 4000)
