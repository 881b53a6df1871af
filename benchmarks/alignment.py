"""Alignment: its error under known warps, and its time and memory on long recordings."""

from functools import partial

import numpy as np

import timepoint
from benchmarks.measure import Page, in_fresh_process, peak_megabytes, timed
from timepoint.evaluation.experiment import load_experiment
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.recordings import SIGNALS, warped_recording
from timepoint.evaluation.runner import Evaluation
from timepoint.evaluation.statistics import compare
from timepoint.evaluation.work_queue import WorkQueue
from timepoint.io.archive import Archive

_LENGTHS = (10_000, 100_000, 1_000_000)


def _align_recordings(kind: str) -> list[tuple[float, float, float]]:
    """Seconds, peak megabytes and median error at each length."""
    matcher, measured = timepoint.load(), []
    matcher.align(*warped_recording(kind, _LENGTHS[1], seed=1)[:2])
    for length in _LENGTHS:
        x, y, truth = warped_recording(kind, length)
        seconds, alignment = timed(partial(matcher.align, x, y))
        measured.append((seconds, peak_megabytes(), float(np.median(np.abs(alignment.warp - truth)))))
    return measured


def _peer_paths() -> dict[str, float]:
    from aeon.distances import dtw_alignment_path
    from dtaidistance.dtw import warping_path_fast
    from tslearn.metrics import dtw_path

    x, y, _ = warped_recording("ECG", _LENGTHS[0])
    seconds = {}
    for name, path in {
        "dtaidistance": warping_path_fast,
        "aeon": dtw_alignment_path,
        "tslearn": dtw_path,
    }.items():
        path(x[:50], y[:50])
        seconds[name] = timed(partial(path, x, y))[0]
    return seconds


def long_recordings(page: Page) -> None:
    measured = {kind: in_fresh_process(_align_recordings, kind) for kind in SIGNALS}
    rows = [
        [kind, *(f"{s:.3g} s, {mb:.0f} MB, {error:.2f}" for s, mb, error in found)]
        for kind, found in measured.items()
    ]
    page.table(
        "align: seconds, peak memory and median error in samples",
        [["", *(f"{n:,}" for n in _LENGTHS)], *rows],
    )
    peers = in_fresh_process(_peer_paths)
    page.table(
        "Peers' full DTW path at 10,000 samples",
        [["", "seconds"], *([n, f"{s:.3g}"] for n, s in peers.items())],
    )
    short, middle, long = np.array(list(measured.values())).transpose(1, 2, 0)
    page.at_least(
        "align at 10,000: times faster than the fastest peer", min(peers.values()) / short[0].max(), 10
    )
    page.at_most("align at 1,000,000: peak MB", long[1].max(), 2000)
    page.at_most("align at 1,000,000: time against 100,000", (long[0] / middle[0]).max(), 15)
    page.at_most("align at 1,000,000: median error", long[2].max(), 1.5)


def known_warps(page: Page) -> None:
    output = page.folder / "alignment.csv"
    output.unlink(missing_ok=True)
    evaluation = Evaluation(load_experiment("alignment", {}), Archive(), MethodFactory())
    results, failures = evaluation.run(output, WorkQueue(), lambda _: None)
    shares = compare(results)[0].error_shares()
    rows = [[str(method), *(f"{value:.2f}" for value in row)] for method, row in shares.iterrows()]
    page.table("Alignment error as a share of dense DTW's", [["", *shares.columns], *rows])
    page.at_most("alignment benchmark: failed jobs", failures, 0)
    page.at_most("alignment error against dense DTW: geometric mean", shares.loc["timepoint"].iloc[-1], 0.25)
    page.at_most(
        "alignment error against dense DTW: worst condition", shares.loc["timepoint"].iloc[:-1].max(), 0.75
    )
