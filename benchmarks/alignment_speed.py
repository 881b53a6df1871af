"""The time of an alignment at ordinary lengths, in DTW paths."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from dtaidistance.dtw import warping_path_fast
from scipy.stats import gmean

import timepoint
from benchmarks.measure import Page
from benchmarks.real_pairs import CUT_FIELDS, fields_of
from timepoint.evaluation.partial_pairs import excerpt
from timepoint.evaluation.recordings import SIGNALS, warped_recording
from timepoint.io.archive import Archive
from timepoint.series import resample, z_normalize

_SETS = ("OSULeaf", "ArrowHead", "GunPoint", "ACSF1", "Haptics", "InlineSkate")
_PAIRS_IN_A_SET = 3
_TARGETS = {100: 25, 300: 5, 1000: 1, 3000: 0.17, 10_000: None}  # paths of dtaidistance, by length
_MEMBERS, _MEMBER_LENGTH = 600, 150


def _best_times(jobs: list[Callable[[], Any]], rounds: int) -> np.ndarray:
    """The jobs take turns, so that a busy moment slows all."""
    times = np.empty((rounds, len(jobs)))
    for place in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[place[1]]()
        times[place] = time.perf_counter() - start
    return times.min(axis=0)


def _real_pairs(length: int) -> list[np.ndarray]:
    """Pairs (2, length) of different series of one class, resampled."""
    pairs = []
    for name in _SETS:
        train = Archive().load(name).train
        alike = np.flatnonzero(np.asarray(train.labels) == train.labels[0])[: 2 * _PAIRS_IN_A_SET]
        series = z_normalize(np.array([resample(train.series[index][0], length) for index in alike]))
        pairs += list(series.reshape(-1, 2, length))
    return pairs


def _read(align: Callable[..., Any], names: tuple[str, ...], *pair: np.ndarray, **options: Any) -> list[Any]:
    alignment = align(*pair, **options)
    return [getattr(alignment, name) for name in names]


def against_dtaidistance(page: Page) -> None:
    learned, exact, rows = timepoint.load().align, timepoint.DTW().align, []
    jobs = {
        "dtaidistance": warping_path_fast,
        "warp": partial(_read, learned, ("warp",)),
        "with the confidence": partial(_read, learned, ("warp", "confidence")),
        "with everything": partial(_read, learned, ("warp", "confidence", "uncertainty", "matches")),
        "DTW": partial(_read, exact, ("matches",)),
    }
    for length, target in _TARGETS.items():
        pairs = _real_pairs(length)[:: 1 if target else 2 * _PAIRS_IN_A_SET]
        rounds = int(np.clip(10_000 // length, 2, 10))
        times = np.mean(
            [_best_times([partial(job, *pair) for job in jobs.values()], rounds) for pair in pairs], axis=0
        )
        rows.append(
            [f"{length:,}", *(f"{seconds * 1e3:.3g} ({seconds / times[0]:.2g})" for seconds in times)]
        )
        if target:
            page.at_most(f"align at {length:,}: paths of dtaidistance", times[1] / times[0], target)
        if length == 1000:
            page.at_most("align at 1,000, with the confidence: paths of dtaidistance", times[2] / times[0], 2)
    page.table("One alignment: milliseconds (and paths of dtaidistance)", [["samples", *jobs], *rows])


def many_members(page: Page) -> None:
    sets = [Archive().load(name) for name in ("GunPoint", "GunPointAgeSpan")]
    series = [one[0] for data in sets for split in (data.train, data.test) for one in split.series]
    X, learned, exact = z_normalize(np.array(series[:_MEMBERS])), timepoint.load(), timepoint.DTW()
    assert X.shape == (_MEMBERS, _MEMBER_LENGTH)
    jobs: dict[str, Callable[[], Any]] = {
        "dtaidistance": lambda: [warping_path_fast(X[0], member) for member in X],
        "align_many": lambda: [one.warp for one in learned.align_many(X, X[0])],
        "DTW().align": lambda: [exact.align(X[0], member).matches for member in X],
    }
    peer, batch, raw = times = _best_times(list(jobs.values()), 8)
    page.table(
        "Seconds for 600 series of 150 samples against one", [list(jobs), [f"{one:.3g}" for one in times]]
    )
    page.at_most("align_many: paths of dtaidistance", batch / peer, 4)
    page.at_most("DTW().align at 150: paths of dtaidistance", raw / peer, 1)


def excerpt_cases() -> dict[str, list[tuple[np.ndarray, ...]]]:
    """Pairs for timing free ends: three warped copies, and real fields if their folder is known."""
    cases: dict[str, list[tuple[np.ndarray, ...]]] = {}
    for kind, length in zip(SIGNALS, (800, 2500, 8000), strict=True):
        x, y, _ = warped_recording(kind, length)
        cases[f"a warped copy: {kind}, {length:,}"] = [(x[length // 4 : -length // 4], y)]
    for field in CUT_FIELDS if os.environ.get("TIMEPOINT_PAIRS") else ():
        cases[field] = [excerpt(pair)[:2] for pair in fields_of("same-span")[field][:4]]
    return cases


def free_ends(page: Page) -> None:
    learned, exact, cases = timepoint.load().align, timepoint.DTW().align, excerpt_cases()
    jobs = {
        "exact path": partial(_read, exact, ("matches",)),
        "warp": partial(_read, learned, ("warp",), ends="free"),
        "with the confidence": partial(_read, learned, ("warp", "confidence"), ends="free"),
    }
    times = np.array(
        [
            np.mean(
                [_best_times([partial(job, *pair) for job in jobs.values()], 3) for pair in pairs], axis=0
            )
            for pairs in cases.values()
        ]
    )
    rows = [
        [name, *(f"{seconds * 1e3:.3g}" for seconds in row)] for name, row in zip(cases, times, strict=True)
    ]
    page.table("Free ends: milliseconds", [["", *jobs], *rows])
    for name, paths in zip(list(jobs)[1:], gmean(times[:, 1:] / times[:, :1]), strict=True):
        page.at_most(f"free ends, {name}: our exact DTW paths", paths, 27)
