"""Alignment of different recordings, from `same-span` and `different-span` in `TIMEPOINT_PAIRS`."""

import os
import warnings
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import gmean
from sklearn.metrics import roc_auc_score

import timepoint
from benchmarks.measure import Page
from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.evaluation.marked_pairs import Pair, PairFolder, mean_error, tuned_dtw_error
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.partial_pairs import errors_when_thinned, excerpt, partial_overlap, placings
from timepoint.evaluation.recordings import SIGNALS, warped_recording

CUT_FIELDS = ("chromatograms", "laps", "mazurka", "wells")  # the others repeat, or have too few marks
_STAMPED_LENGTH, _STAMPED_SEEDS = 2000, 4


@cache
def fields_of(kind: str) -> dict[str, list[Pair]]:
    folder = PairFolder(Path(os.environ["TIMEPOINT_PAIRS"]) / kind)
    return {field: folder.load(field) for field in folder.files}


def _errors(method: str, fields: dict[str, list[Pair]]) -> np.ndarray:
    """1 plus each field's mean error."""
    warper = MethodFactory().make(method).warp
    assert warper is not None
    return 1 + np.array([mean_error(warper, pairs) for pairs in fields.values()])


def _error_of(matcher: timepoint.TimePoint, pairs: list[Pair]) -> float:
    return 1 + mean_error(lambda x, y: matcher.align(x, y).warp, pairs)


def _by_field(page: Page, title: str, fields: Any, columns: dict[str, Any], mean: Any = gmean) -> None:
    table = np.array(list(columns.values())).T
    rows = zip(
        [*fields, "mean" if mean is np.mean else "geometric mean"], [*table, mean(table, axis=0)], strict=True
    )
    page.table(title, [["", *columns], *([name, *(f"{v:.2f}" for v in row)] for name, row in rows)])


def same_span(page: Page) -> None:
    fields = fields_of("same-span")
    own, control = (_errors(method, fields) for method in ("timepoint", "timepoint:descriptors=patches"))
    untrained = _errors("timepoint:weights=default-v2", fields)
    tuned = 1 + np.array([tuned_dtw_error(pairs) for pairs in fields.values()])
    columns = {
        "error": own,
        "tuned DTW": tuned,
        "no network": control,
        "untrained": untrained,
        "share": own / tuned,
    }
    _by_field(page, "Real pairs", fields, columns)
    page.at_most("real pairs: share of tuned DTW's error", gmean(own / tuned), 0.76)
    page.at_most("real pairs: worst field", (own / tuned).max(), 1.3)
    page.at_most("real pairs: share of the error without the network", gmean(own / control), 0.93)


def expert_settings(page: Page) -> None:
    """The best of 16 settings of DTW for each field, with hindsight: four views, each with four penalties."""
    views = {
        "values": lambda v: v,
        "derivative": lambda v: gaussian_filter1d(v, 2, order=1),
        "less the slow part": lambda v: v - gaussian_filter1d(v, max(v.shape[1] / 30, 8)),
        "values and derivative": lambda v: np.vstack([v, gaussian_filter1d(v, 2, order=1)]),
    }
    fields = fields_of("same-span")
    columns = {
        name: [
            1 + tuned_dtw_error([p._replace(x=view(p.x), y=view(p.y)) for p in pairs])
            for pairs in fields.values()
        ]
        for name, view in views.items()
    }
    _by_field(
        page, "Tuned DTW on other views", fields, {**columns, "best": np.min([*columns.values()], axis=0)}
    )


def glitches(page: Page) -> None:
    """In both series one sample in a thousand, and at least one, is 10 to 50 deviations off."""
    fields, rng = fields_of("same-span"), np.random.default_rng(0)

    def spoiled(values: np.ndarray) -> np.ndarray:
        values, count = values.copy(), max(1, round(values.shape[1] / 1000))
        values[:, rng.integers(values.shape[1], size=count)] += rng.choice([-1, 1], count) * rng.uniform(
            10, 50, count
        )
        return values

    wild = {
        name: [p._replace(x=spoiled(p.x), y=spoiled(p.y)) for p in pairs] for name, pairs in fields.items()
    }
    clean, errors = _errors("timepoint", fields), _errors("timepoint", wild)
    _by_field(page, "Glitches", fields, {"clean": clean, "with glitches": errors, "ratio": errors / clean})
    page.at_most("glitches: error against that on clean pairs", gmean(errors / clean), 1.1)


def intervals_and_scores(page: Page) -> None:
    matcher, fields, measured, true = timepoint.load(), fields_of("same-span"), [], []
    for pairs in fields.values():
        found: list[tuple[Pair, Any]] = [(pair, matcher.align(pair.x, pair.y)) for pair in pairs]
        errors = np.concatenate([pair.errors(a.warp) for pair, a in found])
        widths = np.concatenate([_widths_at_marks(p, a) for p, a in found])
        surer = errors[np.argsort(widths)[: len(errors) // 2]].mean() / errors.mean()
        measured.append(((errors <= widths + 1).mean(), surer))
        true += [a for _, a in found]
    held, surer_half = np.array(measured).T
    _by_field(
        page,
        "Intervals",
        fields,
        {"marks in the interval": held, "error of the surer half": surer_half},
        np.mean,
    )
    page.at_least("real pairs: marks in the interval, at least", held.mean(), 0.75)
    page.at_most("real pairs: marks in the interval, at most", held.mean(), 0.97)
    page.at_most("real pairs: error of the surer half", surer_half.mean(), 0.7)

    def area(false: list[Any]) -> float:
        return float(roc_auc_score([1] * len(true) + [0] * len(false), [a.score for a in true + false]))

    kinds: dict[str, list[Any]] = {
        "true pairs": true,
        "y reversed": [matcher.align(p.x, p.y[:, ::-1]) for pairs in fields.values() for p in pairs],
        "x and y from different fields": [
            matcher.align(fields[a][0].x[0], fields[b][-1].y[0]) for a in fields for b in fields if a != b
        ],
    }
    rows = [
        [
            kind,
            f"{np.median([a.score for a in each]):.2f}",
            f"{area(each):.3f}",
            f"{np.mean([a.confidence < LOW_CONFIDENCE for a in each]):.2f}",
        ]
        for kind, each in kinds.items()
    ]
    page.table("Scores", [["", "median", "ROC area against true pairs", "low confidence"], *rows])
    page.at_most("real pairs: share doubted", np.mean([a.confidence < LOW_CONFIDENCE for a in true]), 0.06)
    page.at_least("real pairs: ROC area of the score, against y reversed", area(kinds["y reversed"]), 0.9)


def free_ends(page: Page) -> None:
    matcher, fields, shares = timepoint.load(), fields_of("same-span"), {}
    every: list[np.ndarray] = []
    for kind, cut in ("excerpts", excerpt), ("partial overlaps", partial_overlap):
        found = {field: placings(matcher, list(map(cut, pairs))) for field, pairs in fields.items()}
        shares[kind] = {field: cases[:, 0].mean() for field, cases in found.items() if len(cases)}
        every += found.values()
        page.at_least(
            f"free ends: {kind} placed", np.mean([shares[kind][field] for field in CUT_FIELDS]), 0.85
        )
    rows = [[field, *(f"{each.get(field, np.nan):.2f}" for each in shares.values())] for field in fields]
    for field, pairs in fields_of("different-span").items():
        rows.append([f"different span: {field}", f"{placings(matcher, pairs)[:, 0].mean():.2f}", ""])
    page.table("Free ends: share placed", [["", *shares], *rows])
    placed, confidence = np.concatenate(every).T
    flagged = confidence < LOW_CONFIDENCE
    page.at_least(
        f"confidence: flagged of {(placed == 0).sum()} misplaced", flagged[placed == 0].mean(), 0.75
    )
    page.at_most(f"confidence: flagged of {(placed == 1).sum()} placed", flagged[placed == 1].mean(), 0.2)


def users_costs(page: Page) -> None:
    """`align_costs` on squared differences, beside DTW on the same."""
    fields, measured = fields_of("same-span"), []

    def by_squares(pair: Pair) -> timepoint.Alignment:
        x, y = pair.x.T.copy(), pair.y.T.copy()
        return timepoint.align_costs(lambda i, j: np.square(x[i] - y[j]).sum(axis=-1), shape=(len(x), len(y)))

    for pairs in fields.values():
        found = [(pair, by_squares(pair)) for pair in pairs]
        error = np.mean([pair.errors(a.warp).mean() for pair, a in found])
        held = np.concatenate([pair.errors(a.warp) <= _widths_at_marks(pair, a) + 1 for pair, a in found])
        plain = mean_error(lambda x, y: timepoint.DTW().align(x, y).warp, pairs)
        measured.append([1 + error, 1 + plain, 1 + tuned_dtw_error(pairs), held.mean()])
    own, plain, tuned, held = np.array(measured).T
    columns = {"align_costs": own, "plain DTW": plain, "tuned DTW": tuned, "marks in the interval": held}
    _by_field(page, "A user's cost", fields, columns)
    page.at_most("align_costs: share of plain DTW's error", gmean(own / plain), 0.8)
    page.at_least("align_costs: marks in the interval", held.mean(), 0.75)


def _widths_at_marks(pair: Pair, alignment: Any) -> np.ndarray:
    return np.interp(pair.ix, np.arange(len(alignment.warp)), alignment.uncertainty)


def marked_pairs(page: Page) -> None:
    """Tuned on every other pair of a field, and scored on the rest."""
    fields, shipped, measured = fields_of("same-span"), timepoint.load(), []
    for pairs in fields.values():
        with warnings.catch_warnings(action="ignore"):
            tuned = timepoint.finetune(pairs=pairs[::2])
        measured.append([_error_of(matcher, pairs[1::2]) for matcher in (shipped, tuned)])
    before, after = np.array(measured).T
    _by_field(
        page, "Tuning on marked pairs", fields, {"shipped": before, "tuned": after, "ratio": after / before}
    )
    page.at_most("marked pairs: error against the shipped model's", gmean(after / before), 0.95)
    page.at_most("marked pairs: worst field", (after / before).max(), 1.2)


def ties(page: Page) -> None:
    """The marks at one and two thirds are ties, and the others are scored."""
    matcher, measured, missed = timepoint.load(), {}, 0.0
    for field, pairs in fields_of("same-span").items():
        errors = []
        for pair in (pair for pair in pairs if len(pair.ix) >= 4):
            tied = np.argsort(pair.ix)[[len(pair.ix) // 3, 2 * len(pair.ix) // 3]]
            points = np.column_stack([pair.ix[tied], pair.iy[tied]])
            cuts = np.rint([[0, 0], *points, [pair.x.shape[1] - 1, pair.y.shape[1] - 1]]).astype(int)
            if (np.diff(cuts, axis=0) > 0).all():
                found, cut = matcher.align(pair.x, pair.y, ties=points), np.zeros(pair.x.shape[1])
                for (top, left), (bottom, right) in pairwise(cuts):
                    part = pair.part(slice(top, bottom + 1), slice(left, right + 1))
                    cut[top : bottom + 1] = left + matcher.align(part.x, part.y).warp
                warps = matcher.align(pair.x, pair.y).warp, cut, found.warp
                errors.append([np.delete(pair.errors(warp), tied).mean() for warp in warps])
                missed = max(missed, pair.errors(found.warp)[tied].max())
        if errors:
            measured[field] = 1 + np.mean(errors, axis=0)
    plain, by_hand, with_ties = np.array(list(measured.values())).T
    _by_field(page, "Ties", measured, {"no ties": plain, "cut by hand": by_hand, "ties": with_ties})
    page.at_most("ties: samples by which one is missed", missed, 0.5)
    page.at_most("ties: error against that from cutting", gmean(with_ties / by_hand), 1)


def stamps(page: Page) -> None:
    copies = [
        Pair(x[None], y[None], np.arange(len(x)), truth)
        for kind in SIGNALS
        for x, y, truth in (warped_recording(kind, _STAMPED_LENGTH, seed) for seed in range(_STAMPED_SEEDS))
    ]
    fields = {"warped copies": copies, **fields_of("same-span")}
    found = {field: errors_when_thinned(timepoint.load(), pairs) for field, pairs in fields.items()}
    for kind in found["warped copies"]:
        rows = [[field, *(f"{error:.2f}" for error in errors[kind])] for field, errors in found.items()]
        page.table(f"Error with {kind}", [["", "whole", "with times", "without"], *rows])
        losses = [errors[kind][1] - errors[kind][0] for errors in found.values()]
        page.at_most(f"{kind}: samples of error added, warped copies", losses[0], 1)
        page.at_most(f"{kind}: samples of error added, mean over real fields", np.mean(losses[1:]), 1)
