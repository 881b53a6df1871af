"""`timepoint compile`, and the small jobs by which it reaches every kernel.

As a program, this runs the jobs that it is given, or else those that a first call is likely to need.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from copy import copy
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np

import timepoint
from timepoint.checks import check_count
from timepoint.compute.kernel_cache import compiler_process
from timepoint.compute.rows import normalize_rows
from timepoint.compute.threads import run_tasks
from timepoint.dtw.cost_paths import all_path_cells
from timepoint.network.settings import NMS_KINDS

_PENALTIES = 0.0, 0.1  # a kernel has a variant without one


def _walks(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape).cumsum(axis=-1)


def _aligner() -> None:
    """The stages from last to first, so that it compiles other kernels than a first `align` starts with."""
    from timepoint.alignment.features import describe_by_samples
    from timepoint.alignment.pair_hmm import Transitions, forward_backward
    from timepoint.alignment.pipeline import estimate_warp
    from timepoint.alignment.refine import refine_warp
    from timepoint.alignment.settings import AlignmentSettings
    from timepoint.alignment.signal import Signal

    x, settings = Signal(_walks(1, 200)), AlignmentSettings(describe_by_samples)
    forward_backward(np.ones(4, np.float32), np.array([[0, 2], [0, 2]]), Transitions(0.5, 0.5, 0.5))
    refine_warp(x, x, np.arange(200.0), 1.0, settings, free=False)
    estimate_warp(x, x, settings).uncertainty()


def _matrices() -> None:
    from timepoint.dtw import engine
    from timepoint.dtw.problem import COSINE, Recurrence, Sequences

    engine.pairwise(Sequences.pack([np.eye(3, dtype=np.float32)] * 2), None, Recurrence(COSINE))


def _patterns() -> None:
    matcher, X = timepoint.load(), _walks(100, 200)
    matcher.find(X[0, :50], X[:5].ravel())
    matcher.pairwise(X)


def _searches(weights: str, penalty: float) -> None:
    X = _walks(150, 300)
    for cost, count in product(("cosine", "euclidean"), (20, 150)):
        matcher = timepoint.load(weights, cost=cost, penalty=penalty)
        matcher.nearest(X[:count], X)
        matcher.pairwise(X[:3])


def _alignments() -> None:
    x, y, matcher = *_walks(2, 300), timepoint.load()
    for aligner, ends in product((matcher, timepoint.DTW()), ("fixed", "free")):
        # A copy computes all that an alignment has deferred.
        copy(aligner.align(x, y, ends=ends, times=(np.arange(300.0), np.arange(300.0) ** 1.1)))
        copy(aligner.align(np.array([x, y]), np.array([y, x]), ends=ends))
    long = _walks(100_000)
    copy(matcher.align(long, long[5:], times=(np.r_[:500, 900:100_400], None)))
    copy(matcher.align(long, long[5:]))
    timepoint.align_costs(lambda i, j: np.abs(long[i] - long[j + 5]), shape=(2000, 2000))
    matcher.sync(long[:3000], long[500:2500])


def _batches() -> None:
    for count in 3, 100:
        timepoint.load().align_many(_walks(count, 100))


def _exact_dtw() -> None:
    for penalty, gamma, channels in product(_PENALTIES, (None, 1.0), (1, 2)):
        matcher, X = timepoint.DTW(penalty=penalty, gamma=gamma), _walks(20, channels, 30)
        matcher.distance(X[0], X[1])
        matcher.nearest(X, X)
        matcher.pairwise(X)
        matcher.average(X)


def _other_jobs() -> None:
    X, recording = _walks(12, 100), np.sin(np.arange(1500) / 8) + _walks(1500) / 50
    for nms, count in product(NMS_KINDS, (1, 12)):
        timepoint.load(nms=nms).extract_many(X[:count])
    all_path_cells(np.ones((4, 4), np.float32), np.array([0, 2, 4]))  # for fine-tuning
    matcher = timepoint.load()
    matcher.embed(X)
    matcher.average(X)
    matcher.motifs(recording, 50)
    matcher.anomalies(recording, 50)
    matcher.anomalies(recording, 50, normal=recording[::-1])
    timepoint.TimePointClusterer(2).fit(X)
    if find_spec("faiss"):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            timepoint.Index(folder).add(X)


_JOBS: dict[str, Callable[[], None]] = {
    "aligner": _aligner,
    "matrices": _matrices,
    "patterns": _patterns,
    "alignments": _alignments,
    "batches": _batches,
    "exact": _exact_dtw,
    "others": _other_jobs,
    "search": partial(_searches, "default", _PENALTIES[0]),
    "search-with-penalty": partial(_searches, "default", _PENALTIES[1]),
    **{f"search-v1-{n}": partial(_searches, "default-v1", penalty) for n, penalty in enumerate(_PENALTIES)},
}
_LIKELIEST = "aligner", "matrices", "patterns", "search"
# Each group gets a process. Those that start together need different kernels.
_GROUPS = (
    ("patterns", "search", "search-v1-0"),
    ("aligner", "matrices", "exact", "batches"),
    ("search-with-penalty", "search-v1-1"),
    ("alignments", "others"),
)


def compile(options: argparse.Namespace) -> None:
    folder, start = normalize_rows.stats.cache_path, time.perf_counter()  # type: ignore[attr-defined]
    if not folder:
        raise ValueError("no folder for compiled kernels can be written: name one in NUMBA_CACHE_DIR")

    def work(jobs: tuple[str, ...]) -> None:
        with compiler_process(*jobs, stderr=subprocess.PIPE) as process:
            said = process.communicate()[1].decode(errors="replace").strip()
        if process.returncode:
            raise ValueError(f"compiling failed: {said.splitlines()[-1] if said else process.returncode}")

    if options.threads is not None:
        check_count("--threads", options.threads)
    list(run_tasks(work, _GROUPS, options.threads, "compiling"))
    print(f"The kernels are ready for this kind of processor, after {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or _LIKELIEST:
        _JOBS[name]()
