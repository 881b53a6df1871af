"""Finding, averaging and clustering, beside stumpy, aeon and published results."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

import timepoint
from benchmarks.measure import Page, in_fresh_process, peak_megabytes, timed
from benchmarks.searchers import CORES
from timepoint.evaluation.averages import noisy_copies
from timepoint.evaluation.experiment import load_experiment
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.runner import Evaluation
from timepoint.evaluation.statistics import compare
from timepoint.evaluation.work_queue import WorkQueue
from timepoint.io.archive import Archive
from timepoint.series import resample

_PATTERN, _RECORDING = 256, 1_000_000
_MEMBERS, _MEMBER_LENGTH = 100, 500
_CLUSTERED, _CLUSTERED_LENGTH = 50_000, 128


def _leaves(length: int) -> np.ndarray:
    """Real series (442, length)."""
    data = Archive().load("OSULeaf")
    return np.array([resample(series[0], length) for series in (*data.train.series, *data.test.series)])


def _find_seconds(kind: str) -> float:
    leaves, rng = _leaves(_PATTERN), np.random.default_rng(0)
    recording = np.resize(leaves[1:], _RECORDING) + rng.normal(0, 0.05, _RECORDING)
    if kind == "stumpy.match":
        import stumpy

        stumpy.match(leaves[0], recording, max_matches=5)
        return timed(lambda: stumpy.match(leaves[0], recording, max_matches=5))[0]
    matcher = timepoint.DTW() if kind == "DTW" else timepoint.load()
    matcher.find(leaves[0], recording)
    return timed(lambda: matcher.find(leaves[0], recording))[0]


def _average_seconds(kind: str) -> float:
    members = _leaves(_MEMBER_LENGTH)[:_MEMBERS, None]
    if kind == "aeon":
        from aeon.clustering.averaging import elastic_barycenter_average

        elastic_barycenter_average(members[:3], method="petitjean", n_jobs=CORES)
        return timed(lambda: elastic_barycenter_average(members, method="petitjean", n_jobs=CORES))[0]
    matcher = timepoint.DTW() if kind == "DTW" else timepoint.load()
    matcher.average(members[:3])
    return timed(lambda: matcher.average(members))[0]


def _many_clustered() -> tuple[float, float]:
    leaves, rng = _leaves(_CLUSTERED_LENGTH), np.random.default_rng(0)
    series = np.vstack([noisy_copies(rng, leaf[None], 114) for leaf in leaves])[:_CLUSTERED]
    start = time.perf_counter()
    timepoint.TimePointClusterer(6, random_state=0, n_jobs=-1).fit(series)
    return time.perf_counter() - start, peak_megabytes()


def speed(page: Page) -> None:
    found = {kind: in_fresh_process(_find_seconds, kind) for kind in ("stumpy.match", "DTW", "TimePoint")}
    page.table(
        "Seconds to find 256 samples in a million", [list(found), [f"{s:.3g}" for s in found.values()]]
    )
    page.at_most("find: time against stumpy.match", found["TimePoint"] / found["stumpy.match"], 1)
    means = {kind: in_fresh_process(_average_seconds, kind) for kind in ("aeon", "DTW", "TimePoint")}
    page.table("Seconds to average 100 series of 500", [list(means), [f"{s:.3g}" for s in means.values()]])
    page.at_least("DTW.average: times faster than aeon", means["aeon"] / means["DTW"], 20)
    page.at_least("TimePoint.average: times faster than aeon", means["aeon"] / means["TimePoint"], 8)


def many_series(page: Page) -> None:
    seconds, megabytes = in_fresh_process(_many_clustered)
    page.table(
        "Clustering 50,000 series of 128", [["seconds", "peak MB"], [f"{seconds:.0f}", f"{megabytes:,.0f}"]]
    )
    page.at_most("clustering 50,000 series: MB", megabytes, 4000)


def _scores(page: Page, config: str) -> pd.DataFrame:
    """A shipped experiment's scores (sets, methods). Its results stay in the page's folder."""
    output = page.folder / f"{config}.csv"
    output.unlink(missing_ok=True)
    evaluation = Evaluation(load_experiment(config, {}), Archive(), MethodFactory())
    results, failures = evaluation.run(output, WorkQueue(), lambda line: None)
    if failures:
        raise RuntimeError(f"{failures} jobs failed: run timepoint evaluate --config {config}")
    scores = compare(results)[0].main
    page.table(f"{config}, {len(scores)} sets", [list(scores), [f"{mean:.4f}" for mean in scores.mean()]])
    return scores


def accuracy(page: Page) -> None:
    search, errors, classes = (_scores(page, name).mean() for name in ("search", "averaging", "centroids"))
    page.at_least("find: precision against MASS", search["timepoint"] / search["mass"], 1.5)
    page.at_most("average: error against DBA", errors["timepoint"] / errors["dtw"], 0.1)
    page.at_least("nearest average: accuracy above DBA", classes["timepoint"] - classes["dtw"], 0.04)
    ours = _scores(page, "clustering")
    if reference := os.environ.get("TIMEPOINT_REFERENCE"):
        published = pd.read_csv(Path(reference, "clustering_ari.csv"), index_col=0)
        shared = ours.join(published, how="inner")
        means = shared.mean()
        page.table(f"ARI on {len(shared)} published sets", [list(shared), [f"{mean:.3f}" for mean in means]])
        page.at_least(
            "clustering: ARI above the best published",
            means["timepoint"] - means[list(published)].max(),
            0.06,
        )
        page.at_least("clustering: ARI at most .01 under .441", means["timepoint"], 0.431)
        page.at_least(
            "clustering: ARI with auto", means["timepoint:clusters=auto"], means[list(published)].max()
        )
