"""`results.csv`: a row for each set, method, condition and seed, and for each run that trained the method."""

import csv
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import NamedTuple

from timepoint.io.csv_output import csv_text, unescape
from timepoint.storage.atomic import PathLike
from timepoint.storage.container import Format

RESULTS = Format("results", 2)  # version 1 had no `run_seed`
TASKS = (
    "classification",
    "alignment",
    "search",
    "averaging",
    "centroids",
    "clustering",
    "motifs",
    "anomalies",
)
CLASSIFICATION, ALIGNMENT, SEARCH, AVERAGING, CENTROIDS, CLUSTERING, MOTIFS, ANOMALIES = TASKS
# What a task's `accuracy` column holds. The other tasks fill `error`.
SCORES = {
    CLASSIFICATION: "accuracy",
    SEARCH: "average precision",
    CENTROIDS: "accuracy",
    CLUSTERING: "ARI",
    MOTIFS: "PROM F1",
    ANOMALIES: "hit rate",
}


class Job(NamedTuple):
    dataset: str
    method: str
    condition: str
    seed: int
    run_seed: int | None = None


@dataclass(frozen=True)
class Result:
    dataset: str
    method: str  # as typed
    accuracy: float | None
    seconds: float
    error: float | None = None  # of an alignment, in samples, or the squared error of an average
    task: str = CLASSIFICATION
    condition: str = "clean"
    seed: int = 0  # of a random condition
    normalized: bool = True
    options: str = ""  # the method's identity
    data: str = ""  # a digest of the set's files
    run_seed: int | None = None  # of training, for a method that is a folder of runs
    format_version: int = RESULTS.version

    @property
    def job(self) -> Job:
        return Job(self.dataset, self.method, self.condition, self.seed, self.run_seed)


def results_text(results: Iterable[Result]) -> str:
    return csv_text([[field.name for field in fields(Result)], *map(astuple, results)])


def read_results(path: PathLike) -> list[Result]:
    """The rows of a results file. Only `dataset`, `method`, `accuracy` and `seconds` must be there."""
    with RESULTS.opening(path), Path(path).open(newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file)
        if missing := {"dataset", "method", "accuracy", "seconds"} - set(reader.fieldnames or ()):
            raise ValueError(f"it lacks the columns {', '.join(sorted(missing))}")
        results = []
        for row in reader:
            try:
                results.append(_parse(row))
            except ValueError as error:
                raise ValueError(f"line {reader.line_num}: {error}") from None
        return results


def _parse(row: dict[str, str]) -> Result:
    RESULTS.check({"format": RESULTS.kind, "format_version": int(row.get("format_version") or 1)})
    if None in row or None in row.values():
        raise ValueError("the row is cut short, or too long")
    accuracy, error = (float(row[name]) if row.get(name) else None for name in ("accuracy", "error"))
    task = row.get("task", CLASSIFICATION)
    if task not in TASKS or (accuracy if task in SCORES else error) is None:
        raise ValueError("the row has no score")
    return Result(
        unescape(row["dataset"]),
        unescape(row["method"]),
        accuracy,
        float(row["seconds"]),
        error,
        task,
        row.get("condition", "clean"),
        int(row.get("seed", 0)),
        row.get("normalized", "True").lower() == "true",
        row.get("options", ""),
        row.get("data", ""),
        int(row["run_seed"]) if row.get("run_seed") else None,
    )
