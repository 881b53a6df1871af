"""Motifs and anomalies, beside LoCoMotif and stumpy. LoCoMotif's part takes about half an hour."""

import os
from importlib.util import find_spec

import numpy as np
import pandas as pd
from aeon.datasets import load_kdd_tsad_135

import timepoint
from benchmarks.measure import Page, in_fresh_process, peak_megabytes, timed
from timepoint.evaluation.discovery_peers import locomotif_motifs, peer
from timepoint.evaluation.experiment import Experiment
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.runner import Evaluation
from timepoint.evaluation.work_queue import WorkQueue
from timepoint.io.archive import Archive

_BEAT, _LENGTHS = 183, (150, 220)
_NO_PEER = "Left out LoCoMotif: pip install dtai-locomotif\n"


def _means(page: Page, task: str, methods: list[str], conditions: list[str]) -> pd.DataFrame:
    """(conditions, methods). The results stay in the page's folder, and a run resumes from them."""
    folder = os.environ["TIMEPOINT_DISCOVERY"]
    experiment = Experiment(task, methods=methods, conditions=conditions, recordings=folder)
    evaluation = Evaluation(experiment, Archive(), MethodFactory())
    results, failures = evaluation.run(page.folder / f"{task}.csv", WorkQueue(), lambda line: None)
    if failures:
        raise RuntimeError(f"{failures} jobs failed: run timepoint evaluate --task {task}")
    means = pd.DataFrame(results).pivot_table("accuracy", "condition", "method")
    page.table(task, [["", *means], *([name, *(f"{v:.3f}" for v in row)] for name, row in means.iterrows())])
    return means


def accuracy(page: Page) -> None:
    hits = _means(page, "anomalies", ["timepoint"], ["clean"])
    page.at_least("anomalies: hit rate", hits["timepoint"].item(), 0.85)
    if not find_spec("locomotif"):
        print(_NO_PEER)
        return
    for name, row in _means(page, "motifs", ["locomotif", "timepoint"], ["clean", "stretched"]).iterrows():
        page.at_least(f"motifs, {name}: F1 above LoCoMotif", row["timepoint"] - row["locomotif"], 0.05)


def _measured(job: str, samples: int) -> tuple[float, float]:
    """Warm seconds and peak megabytes, on a recording of blood pressure that is repeated under new noise."""
    recording = np.resize(load_kdd_tsad_135()[0], samples) + np.random.default_rng(0).normal(0, 0.3, samples)
    work = {
        "anomalies": lambda values: timepoint.load().anomalies(values, _BEAT),
        "motifs": lambda values: timepoint.load().motifs(values, _LENGTHS),
        "stumpy.stump": lambda values: peer("stumpy").stump(values, _BEAT),
        "LoCoMotif": lambda values: locomotif_motifs(values[None], _LENGTHS, 3),
    }[job]
    work(recording[:3000])
    return timed(lambda: work(recording))[0], peak_megabytes()


def speed(page: Page) -> None:
    rows = [["", "samples", "seconds", "peak MB"]]
    for job, other, samples in ("anomalies", "stumpy.stump", 100_000), ("motifs", "LoCoMotif", 20_000):
        cases = [(job, samples), (job, 1_000_000), (other, samples)]
        if other == "LoCoMotif" and not find_spec("locomotif"):
            print(_NO_PEER)
            cases.pop()
        ours, long, *theirs = found = [in_fresh_process(_measured, *case) for case in cases]
        rows += [[n, f"{c:,}", f"{s:.3g}", f"{m:,.0f}"] for (n, c), (s, m) in zip(cases, found, strict=True)]
        page.at_most(f"{job}: MB for a million samples", long[1], 2000)
        if theirs:
            page.at_least(f"{job}: times faster than {other}", theirs[0][0] / ours[0], 10)
    page.table("Motifs and anomalies", rows)
