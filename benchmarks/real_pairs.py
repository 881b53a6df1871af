"""Alignment of different recordings, from `same-span` and `different-span` in `TIMEPOINT_PAIRS`."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.metrics import roc_auc_score

import timepoint
from benchmarks.measure import Page
from timepoint.alignment.uncertainty import LOW_SCORE
from timepoint.evaluation.marked_pairs import Pair, PairFolder, tuned_dtw_error
from timepoint.evaluation.partial_pairs import errors_when_thinned, excerpt, partial_overlap, share_placed
from timepoint.evaluation.recordings import SIGNALS, warped_recording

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


def free_ends(page: Page) -> None:
    matchers, rows = (timepoint.load(), timepoint.DTW(penalty=0.2)), []
    for kind, cut in ("excerpts", excerpt), ("partial overlaps", partial_overlap):
        cases = {field: list(map(cut, _fields("same-span")[field])) for field in _CUT_FIELDS}
        shares = np.array(
            [[share_placed(matcher, pairs) for matcher in matchers] for pairs in cases.values()]
        )
        named = zip([*cases, "mean"], [*shares, shares.mean(axis=0)], strict=True)
        rows += [[f"{kind}: {name}", *(f"{share:.2f}" for share in row)] for name, row in named]
        page.at_least(f"free ends: {kind} placed", shares[:, 0].mean(), 0.85)
    for field, pairs in _fields("different-span").items():
        rows.append(
            [f"different span: {field}", *(f"{share_placed(matcher, pairs):.2f}" for matcher in matchers)]
        )
    page.table("Free ends: share placed", [["", "TimePoint", "DTW, penalty 0.2"], *rows])


def stamps(page: Page) -> None:
    copies = [
        Pair(x[None], y[None], np.arange(len(x)), truth)
        for kind in SIGNALS
        for x, y, truth in (warped_recording(kind, _STAMPED_LENGTH, seed) for seed in range(_STAMPED_SEEDS))
    ]
    fields = {"warped copies": copies, **_fields("same-span")}
    found = {field: errors_when_thinned(timepoint.load(), pairs) for field, pairs in fields.items()}
    for kind in found["warped copies"]:
        rows = [[field, *(f"{error:.2f}" for error in errors[kind])] for field, errors in found.items()]
        page.table(f"Error with {kind}", [["", "whole", "with times", "without"], *rows])
        losses = [errors[kind][1] - errors[kind][0] for errors in found.values()]
        page.at_most(f"{kind}: samples of error added, warped copies", losses[0], 1)
        page.at_most(f"{kind}: samples of error added, mean over real fields", np.mean(losses[1:]), 1)
