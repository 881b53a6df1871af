"""What `timepoint.finetune` gains on archive sets, each tuned on its own training split; and its speed.

`python -m benchmarks.finetuning --sets test` measures the gain, with UCR_ROOT set. Run it again to resume.
"""

import argparse
import contextlib
import io
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import timepoint
from benchmarks.measure import Page, in_fresh_process
from timepoint.data.classes import check_classes
from timepoint.evaluation.protocol import accuracy
from timepoint.evaluation.results import Result, read_results, results_text
from timepoint.io.archive import Archive, Dataset
from timepoint.storage.atomic import write_atomically

_LARGE = 100  # training series
_START, _LABELS, _NO_LABELS = "timepoint", "finetuned", "finetuned:labels=false"


def _matcher(method: str, data: Dataset, seed: int) -> timepoint.TimePoint:
    if method == _LABELS:
        try:
            check_classes(data.train, data.name)
        except ValueError:  # as with one series in each class; the user stays with the shipped weights
            method = _START
    if method == _START:
        return timepoint.load()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        labels = data.train.labels if method == _LABELS else None
        return timepoint.finetune(data.train.series, labels, seed=seed)


def gains(page: Page, sets: str, methods: list[str], seed: int, output: Path) -> None:
    archive, rows = Archive(), []
    results = read_results(output) if output.is_file() else []
    for data in map(archive.load, archive.expand(sets)):
        found = {one.method: one for one in results if (one.dataset, one.seed) == (data.name, seed)}
        for method in (method for method in [_START, *methods] if method not in found):
            start, matcher = time.perf_counter(), _matcher(method, data, seed)
            score, seconds = round(accuracy(matcher.nearest, data), 6), round(time.perf_counter() - start, 2)
            origin = {"options": f"model={matcher.fingerprint[:12]}", "data": archive.digest(data.name)}
            found[method] = Result(data.name, method, score, seconds, seed=seed, **origin)  # type: ignore[arg-type]
            results.append(found[method])
            write_atomically(output, results_text(results))
            print(f"{data.name} {method}: {score:.3f} in {seconds:.0f} s", file=sys.stderr)
        rows.append([len(data.train.series), *(found[method].accuracy for method in [_START, *methods])])
    table, lines = np.array(rows, float), []
    is_large = table[:, 0] >= _LARGE
    for title, part in (f"{_LARGE} or more series", table[is_large]), ("fewer", table[~is_large]):
        for method, after in zip(methods, part[:, 2:].T, strict=True) if len(part) else ():
            change = after - part[:, 1]
            figures = (
                f"{value:.3f}" for value in (part[:, 1].mean(), after.mean(), change.mean(), change.min())
            )
            lines.append(
                [f"{title} ({len(part)})", method, *figures, f"{sum(change > 0)}, {sum(change < 0)}"]
            )
            if method == _LABELS:
                page.at_least(f"mean gain, {title}", change.mean(), 0 if title == "fewer" else 0.03)
                page.at_least(f"worst change, {title}", change.min(), -0.04)
    page.table(
        "Tuning", [["training sets", "method", "before", "after", "mean", "worst", "wins, losses"], *lines]
    )


def _seconds() -> float:
    rng = np.random.default_rng(0)
    X, start = rng.standard_normal((500, 500)).cumsum(axis=1), time.perf_counter()
    timepoint.finetune(X, (X[:, 100] > X[:, 0]) + 2 * (X[:, 400] > X[:, 300]))
    return time.perf_counter() - start


def speed(page: Page) -> None:
    page.at_most(
        "finetune: seconds for 500 series of 500 samples, imports included", in_fresh_process(_seconds), 60
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", default="validation", help="names, or a role in the partition")
    parser.add_argument("--methods", nargs="+", choices=[_LABELS, _NO_LABELS], default=[_LABELS, _NO_LABELS])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("output/finetuning.csv"))
    options, page = parser.parse_args(), Page(Path())
    gains(page, options.sets, options.methods, options.seed, options.output)
    page.table("Targets", [["", "measured", "target", ""], *page.targets])
    sys.exit(any(row[-1] != "met" for row in page.targets))
