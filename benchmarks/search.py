"""1-NN on archive sets and on synthetic ones, beside the peers."""

import time
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import Page, in_fresh_process, peak_megabytes, timed
from benchmarks.searchers import (
    BASELINE,
    CORES,
    DEFAULT,
    PAPER,
    PEERS,
    RAW,
    SINGLE_THREADED,
    make_search,
)
from timepoint.io.archive import Archive
from timepoint.series import z_normalize

LONG_SETS = ("Car", "Fish", "Ham", "Haptics")  # the weights were neither trained nor chosen on these
SHORT_SETS = ("MoteStrain", "FacesUCR")
WINDOW = 0.1
_LENGTHS = (50, 100, 200, 500, 1000)
_RATIOS = (0.1, 0.2, 0.5, 1.0)


class Case(NamedTuple):
    queries: np.ndarray
    references: np.ndarray
    window: float | None = None


class Outcome(NamedTuple):
    seconds: float
    megabytes: float
    neighbours: np.ndarray  # of the queries that were run
    rows: np.ndarray


def measure(name: str, cases: list[Case], budget: float, ratio: float | None = None) -> list[Outcome]:
    """Warm times. Past `budget` seconds, a method runs evenly spread queries, scaled up to all."""
    outcomes = []
    for queries, references, window in cases:
        search, probe = make_search(name, window, ratio), 2 * CORES
        search(queries[:probe], references[:40])
        rows = np.arange(len(queries))
        if np.isfinite(budget):
            start = time.perf_counter()
            search(queries[:probe], references[:40])
            each = (time.perf_counter() - start) / probe * len(references) / len(references[:40])
            rows = np.unique(
                np.linspace(0, len(queries) - 1, max(1, int(budget / each / probe)) * probe).astype(int)
            )
        peak_megabytes()
        seconds, neighbours = timed(lambda: search(queries[rows], references))  # noqa: B023
        seconds *= len(queries) / len(rows) / (CORES if name in SINGLE_THREADED else 1)
        outcomes.append(Outcome(seconds, peak_megabytes(), neighbours, rows))
    return outcomes


def archive_sets(page: Page, peer_seconds: float) -> None:
    datasets = {name: Archive().load(name) for name in (*LONG_SETS, *SHORT_SETS)}
    keys = [*((name, None) for name in datasets), *((name, WINDOW) for name in LONG_SETS)]
    cases = [
        Case(np.vstack(datasets[n].test.series), np.vstack(datasets[n].train.series), w) for n, w in keys
    ]
    found = {}
    for method in (*PEERS, RAW, PAPER, DEFAULT):
        count = len(LONG_SETS) if method == PAPER else len(datasets) if method == DEFAULT else len(cases)
        outcomes = in_fresh_process(
            measure, method, cases[:count], peer_seconds if method in PEERS else np.inf
        )
        found[method] = dict(zip(keys, outcomes, strict=False))

    def speed_up(method: str, over: str, name: str, window: float | None = None) -> float:
        return found[over][name, window].seconds / found[method][name, window].seconds

    def over_fastest(method: str, name: str) -> float:
        return min(speed_up(method, peer, name) for peer in PEERS)

    def accuracy(method: str, name: str) -> str:
        outcome, dataset = found[method][name, None], datasets[name]
        if len(outcome.rows) < len(dataset.test.labels):
            same = outcome.neighbours == found[RAW][name, None].neighbours[outcome.rows]
            return f"{same.sum()}/{len(same)} same"
        return f"{np.mean(dataset.train.labels[outcome.neighbours] == dataset.test.labels):.3f}"

    for title, window, cell in (
        ("Seconds for 1-NN", None, lambda m, n: f"{found[m][n, None].seconds:.3g}"),
        ("Seconds for 1-NN with a 10% window", WINDOW, lambda m, n: f"{found[m][n, WINDOW].seconds:.3g}"),
        ("Peak memory of the process, MB", None, lambda m, n: f"{found[m][n, None].megabytes:.0f}"),
        ("Accuracy, or sampled queries with the same neighbour as our DTW", None, accuracy),
    ):
        names = [name for name, w in keys if w == window]
        rows = [[m, *(cell(m, n) if (n, window) in found[m] else "" for n in names)] for m in found]
        page.table(title, [["", *names], *(row for row in rows if any(row[1:]))])
    for method, target in ((DEFAULT, 350), (PAPER, 15), (RAW, 25)):
        mean = geometric_mean(over_fastest(method, name) for name in LONG_SETS)
        page.at_least(f"{method}: times faster than the fastest peer", mean, target)
    least = min(speed_up(RAW, peer, name, WINDOW) for peer in PEERS for name in LONG_SETS)
    page.at_least("our DTW, 10% window: least lead over any peer", least, 1)
    page.at_least("TimePoint: least lead over our DTW", min(speed_up(DEFAULT, RAW, n) for n in LONG_SETS), 2)
    for name in SHORT_SETS:
        page.at_least(
            f"TimePoint on {name}: times faster than the fastest peer", over_fastest(DEFAULT, name), 1
        )
    crop = Archive().load("Crop")
    many = [Case(np.vstack(crop.test.series), np.vstack(crop.train.series))]
    peaks = [in_fresh_process(measure, method, many, np.inf)[0].megabytes for method in (DEFAULT, RAW)]
    page.at_most("nearest on Crop: peak MB", max(peaks), 1000)
    rows = [
        [m, *(f"{speed_up(m, RAW, n):.2f}" if (n, None) in found[m] else "" for n in datasets)]
        for m in (DEFAULT, PAPER)
    ]
    page.table("Times faster than our own DTW", [["", *datasets], *rows])


def _synthetic(count: int, length: int) -> Case:
    from timepoint.data import SynthAlign

    rng = np.random.default_rng(0)
    series = z_normalize(np.array([SynthAlign().sample(rng, length)[0] for _ in range(2 * count)]))
    return Case(series[:count], series[count:])


def runtime_against_length(page: Page, peer_seconds: float) -> None:
    """The paper's plot: 1-NN between two synthetic sets of 500."""
    from matplotlib.figure import Figure

    from timepoint.plots import plot_runtime
    from timepoint.plots.canvas import save_figure

    cases = [_synthetic(500, length) for length in _LENGTHS]
    outcomes = {BASELINE: measure(BASELINE, cases, peer_seconds / 2), RAW: measure(RAW, cases, np.inf)}
    outcomes |= {f"TimePoint, ratio {r:g}": measure(DEFAULT, cases, np.inf, r) for r in _RATIOS}
    seconds = pd.DataFrame({name: [o.seconds for o in found] for name, found in outcomes.items()}, _LENGTHS)
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    plot_runtime(seconds, ax=figure.subplots())
    save_figure(figure, page.folder / "runtime.png")
    rows = [[str(name), *(f"{value:.3g}" for value in values)] for name, values in seconds.items()]
    page.table("Seconds for 500 × 500 synthetic series, by length", [["", *map(str, _LENGTHS)], *rows])


def growth(page: Page, peer_seconds: float) -> None:
    cases = [_synthetic(100, 500), _synthetic(1000, 500), _synthetic(100, 5000)]
    rows = [["", "100 × 100 of length 500", "ten times the series on each side", "ten times the length"]]
    for method in (BASELINE, RAW, DEFAULT):
        outcomes = in_fresh_process(measure, method, cases, peer_seconds if method in PEERS else np.inf)
        rows.append([method, *(f"{o.seconds:.3g} s, {o.megabytes:.0f} MB" for o in outcomes)])
    page.table("Growth", rows)
