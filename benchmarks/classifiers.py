"""Fitting and predicting, beside aeon's MiniRocket."""

import numpy as np

import timepoint
from benchmarks.measure import Page, in_fresh_process, timed
from benchmarks.search import LONG_SETS
from benchmarks.searchers import CORES
from timepoint.io.archive import Archive


def _seconds(kind: str) -> list[float]:
    from aeon.classification.convolution_based import MiniRocketClassifier

    make = MiniRocketClassifier if kind == "MiniRocket" else timepoint.TimePointRidgeClassifier

    def seconds(name: str) -> float:
        data = Archive().load(name)
        train, test = np.array(data.train.series), np.array(data.test.series)
        make(n_jobs=CORES).fit(train, data.train.labels).predict(test[:2])
        return timed(lambda: make(n_jobs=CORES).fit(train, data.train.labels).predict(test))[0]

    return list(map(seconds, LONG_SETS))


def ridge_against_minirocket(page: Page) -> None:
    measured = {kind: np.array(in_fresh_process(_seconds, kind)) for kind in ("MiniRocket", "ridge")}
    rows = [[kind, *(f"{value:.3g}" for value in seconds)] for kind, seconds in measured.items()]
    page.table("Seconds to fit and predict", [["", *LONG_SETS], *rows])
    page.at_most(
        "ridge: time against MiniRocket, worst set", (measured["ridge"] / measured["MiniRocket"]).max(), 1
    )
