"""Alignment of different recordings, from `same-span` and `different-span` in `TIMEPOINT_PAIRS`."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.metrics import roc_auc_score

import timepoint
from benchmarks.measure import Page
from benchmarks.recordings import SIGNALS, warped_recording
from timepoint.alignment.uncertainty import LOW_SCORE
from timepoint.evaluation.marked_pairs import Pair, PairFolder, tuned_dtw_error
from timepoint.series import sample_at

_CUT_FIELDS = ("chromatograms", "laps", "mazurka", "wells")  # the others repeat, or have too few marks
_STAMPED_LENGTH, _STAMPED_SEEDS = 2000, 4


@cache
def _fields(kind: str) -> dict[str, list[Pair]]:
    folder = PairFolder(Path(os.environ["TIMEPOINT_PAIRS"]) / kind)
    return {field: folder.load(field) for field in folder.files}


def _area(true: list[Any], false: list[Any]) -> float:
    return float(roc_auc_score([1] * len(true) + [0] * len(false), true + false))


def same_span(page: Page) -> None:
    matcher, fields, measured, true, backwards = timepoint.load(), _fields("same-span"), {}, [], []
    for field, pairs in fields.items():
        found: list[tuple[Pair, Any]] = [(pair, matcher.align(pair.x, pair.y)) for pair in pairs]
        errors = [pair.errors(a.warp) for pair, a in found]
        widths = np.concatenate([np.interp(p.ix, np.arange(len(a.warp)), a.uncertainty) for p, a in found])
        own, tuned, each = (
            1 + np.mean([e.mean() for e in errors]),
            1 + tuned_dtw_error(pairs),
            np.concatenate(errors),
        )
        surer = each[np.argsort(widths)[: len(each) // 2]].mean() / each.mean()
        scores = [a.score for _, a in found]
        measured[field] = own, tuned, own / tuned, (each <= widths + 1).mean(), surer, np.median(scores)
        true += scores
        backwards += [matcher.align(pair.x, pair.y[:, ::-1]).score for pair in pairs]
    header = [
        "",
        "error",
        "tuned DTW",
        "share",
        "marks in the interval",
        "error of the surer half",
        "median score",
    ]
    page.table(
        "Real pairs", [header, *([field, *(f"{v:.2f}" for v in row)] for field, row in measured.items())]
    )
    shares, held, surer_half = np.array(list(measured.values())).T[2:5]
    page.at_most("real pairs: share of tuned DTW's error", gmean(shares), 0.8)
    page.at_most("real pairs: worst field", shares.max(), 1.2)
    page.at_least("real pairs: marks in the interval, at least", held.mean(), 0.75)
    page.at_most("real pairs: marks in the interval, at most", held.mean(), 0.97)
    page.at_most("real pairs: error of the surer half", surer_half.mean(), 0.7)
    page.at_least("real pairs: ROC area of the score, against y reversed", _area(true, backwards), 0.9)
    strangers = [
        matcher.align(fields[a][0].x[0], fields[b][-1].y[0]).score for a in fields for b in fields if a != b
    ]
    kinds: dict[str, list[Any]] = {
        "true pairs": true,
        "y reversed": backwards,
        "x and y from different fields": strangers,
    }
    rows = [
        [
            kind,
            f"{np.median(scores):.2f}",
            f"{np.mean(np.array(scores) < LOW_SCORE):.2f}",
            f"{_area(true, scores):.3f}",
        ]
        for kind, scores in kinds.items()
    ]
    page.table("Scores", [["", "median", "share that is low", "ROC area against true pairs"], *rows])


def _excerpt(pair: Pair) -> Pair:
    """x from 30% to 70%."""
    start, stop = (int(share * pair.x.shape[1]) for share in (0.3, 0.7))
    kept = (pair.ix >= start) & (pair.ix <= stop - 1)
    return Pair(pair.x[:, start:stop], pair.y, pair.ix[kept] - start, pair.iy[kept])


def _partial_overlap(pair: Pair) -> Pair:
    """x from 25%, and y up to where x's 75% lies."""
    n, m = pair.x.shape[1], pair.y.shape[1]
    start, stop = int(0.25 * n), int(np.interp(0.75 * n, [0, *pair.ix, n - 1], [0, *pair.iy, m - 1]))
    kept = (pair.ix >= start) & (pair.iy <= stop - 1)
    return Pair(pair.x[:, start:], pair.y[:, :stop], pair.ix[kept] - start, pair.iy[kept])


def _placed(matcher: timepoint.TimePoint | timepoint.DTW, pairs: list[Pair]) -> float:
    """The share with a median error under 2% of y's length, plus one sample. A mark left out is wrong."""
    hits = []
    for pair in (pair for pair in pairs if len(pair.ix)):
        warp = matcher.align(pair.x, pair.y, ends="free").warp
        errors = np.abs(np.interp(pair.ix, np.arange(len(warp)), warp) - pair.iy)
        hits.append(np.median(np.nan_to_num(errors, nan=np.inf)) < 0.02 * pair.y.shape[1] + 1)
    return float(np.mean(hits))


def free_ends(page: Page) -> None:
    matchers, rows = (timepoint.load(), timepoint.DTW(penalty=0.2)), []
    for kind, cut in ("excerpts", _excerpt), ("partial overlaps", _partial_overlap):
        cases = {field: list(map(cut, _fields("same-span")[field])) for field in _CUT_FIELDS}
        shares = np.array([[_placed(matcher, pairs) for matcher in matchers] for pairs in cases.values()])
        named = zip([*cases, "mean"], [*shares, shares.mean(axis=0)], strict=True)
        rows += [[f"{kind}: {name}", *(f"{share:.2f}" for share in row)] for name, row in named]
        page.at_least(f"free ends: {kind} placed", shares[:, 0].mean(), 0.85)
    for field, pairs in _fields("different-span").items():
        rows.append([f"different span: {field}", *(f"{_placed(matcher, pairs):.2f}" for matcher in matchers)])
    page.table("Free ends: share placed", [["", "TimePoint", "DTW, penalty 0.2"], *rows])


def _thinnings(m: int, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """The samples of y that remain."""
    rng = np.random.default_rng(seed)
    start = int(rng.uniform(0.1, 0.7) * m)
    yield "a fifth lost in one outage", np.r_[:start, start + m // 5 : m]
    chance = 0.7 + 0.3 * np.sin(np.linspace(0, 3 * np.pi, m) + rng.uniform(0, 6))
    yield "uneven stamps", np.union1d([0, m - 1], np.flatnonzero(rng.random(m) < chance))


def _errors_when_thinned(matcher: timepoint.TimePoint, pairs: list[Pair]) -> dict[str, np.ndarray]:
    """For each thinning, at the marks that remain: the error on the whole, with stamps, and without them."""
    errors: dict[str, list[list[float]]] = {}
    for seed, pair in enumerate(pairs):
        whole = pair.errors(matcher.align(pair.x, pair.y).warp)
        for kind, kept in _thinnings(pair.y.shape[1], seed):
            remain = np.abs(kept[np.searchsorted(kept, pair.iy).clip(max=len(kept) - 1)] - pair.iy) < 3
            if remain.any():
                warps = (matcher.align(pair.x, pair.y[:, kept], times=(None, t)).warp for t in (kept, None))
                found = [whole, *(pair.errors(sample_at(kept, warp)) for warp in warps)]
                errors.setdefault(kind, []).append([each[remain].mean() for each in found])
    return {kind: np.mean(rows, axis=0) for kind, rows in errors.items()}


def stamps(page: Page) -> None:
    copies = [
        Pair(x[None], y[None], np.arange(len(x)), truth)
        for kind in SIGNALS
        for x, y, truth in (warped_recording(kind, _STAMPED_LENGTH, seed) for seed in range(_STAMPED_SEEDS))
    ]
    fields = {"warped copies": copies, **_fields("same-span")}
    found = {field: _errors_when_thinned(timepoint.load(), pairs) for field, pairs in fields.items()}
    for kind in found["warped copies"]:
        rows = [[field, *(f"{error:.2f}" for error in errors[kind])] for field, errors in found.items()]
        page.table(f"Error with {kind}", [["", "whole", "with times", "without"], *rows])
        losses = [errors[kind][1] - errors[kind][0] for errors in found.values()]
        page.at_most(f"{kind}: samples of error added, warped copies", losses[0], 1)
        page.at_most(f"{kind}: samples of error added, mean over real fields", np.mean(losses[1:]), 1)
