"""Run an experiment: save each result as it comes, resume, and never mix settings."""

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from timepoint.evaluation.experiment import Experiment
from timepoint.evaluation.known_warps import alignment_error
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.noise import perturbed
from timepoint.evaluation.protocol import accuracy
from timepoint.evaluation.results import ALIGNMENT, Job, Result, read_results, results_text
from timepoint.evaluation.team import Team
from timepoint.io.archive import Archive, Dataset, Split
from timepoint.io.atomic import write_atomically


class Evaluation:
    """An experiment's jobs. Unknown sets and methods are errors before any job runs."""

    def __init__(self, experiment: Experiment, archive: Archive, factory: MethodFactory) -> None:
        self._experiment = experiment
        self._methods = {name: factory.make(name) for name in experiment.methods}
        for method in self._methods.values():
            if experiment.task == ALIGNMENT and method.warp is None:
                raise ValueError(f"method {method.name} gives no alignment")
        self._digests = {name: archive.digest(name) for name in archive.expand(experiment.datasets)}
        self._load = lru_cache(maxsize=1)(lambda name: archive.load(name, normalize=experiment.normalize))
        self._warm: set[str] = set()
        self.jobs = [
            Job(dataset, method, condition, seed)
            for dataset in self._digests
            if not experiment.min_length
            or max(series.shape[1] for series in archive.split(dataset, "TRAIN").series)
            >= experiment.min_length
            for method in self._methods
            for condition in experiment.conditions
            for seed in range(experiment.repeats(condition))
        ]
        if not self.jobs:
            raise ValueError("no data set is left to evaluate")

    def run(self, output: Path | None, team: Team, report: Callable[[str], None]) -> tuple[list[Result], int]:
        """The results, those already in `output` included, and the number of jobs that failed."""
        stored = self._stored(output) if output and team.rank == 0 else []
        done = {result.job for result in stored}
        pending = [job for job in self.jobs if job not in done]
        if stored:
            report(f"{output} already has {len(self.jobs) - len(pending)} of these {len(self.jobs)} results")
        order = {job: place for place, job in enumerate([*(result.job for result in stored), *pending])}
        results, failures = stored, 0
        for number, outcome in enumerate(team.share(pending, self._attempt), start=1):
            if isinstance(outcome, str):
                failures += 1
                report(f"[{number}/{len(pending)}] {outcome}")
                continue
            result = Result(**outcome)
            results = sorted([*results, result], key=lambda row: order[row.job])
            if output:
                write_atomically(output, results_text(results))
            score = f"accuracy {result.accuracy:.4f}" if result.error is None else f"error {result.error:.3f}"
            report(f"[{number}/{len(pending)}] {_describe(result.job)}: {score} in {result.seconds:.2f} s")
        return results, failures

    def _stored(self, output: Path) -> list[Result]:
        stored = read_results(output) if output.is_file() and output.stat().st_size else []
        for result in stored:
            method = self._methods.get(result.method)
            comparisons = {
                "task": (result.task, self._experiment.task),
                "normalisation": (result.normalized, self._experiment.normalize),
                f"weights or settings for {result.method}": (
                    result.options,
                    method.identity if method else result.options,
                ),
                f"files for {result.dataset}": (result.data, self._digests.get(result.dataset, result.data)),
            }
            for what, (old, new) in comparisons.items():
                if old != new:
                    raise ValueError(
                        f"{output} holds results with other {what} ({old!r}, now {new!r}): give a new file"
                    )
        return stored

    def _attempt(self, fields: list[Any]) -> dict[str, Any] | str:
        """A result's fields, or what went wrong."""
        job = Job(*fields)
        try:
            return asdict(self._result(job))
        except Exception as error:  # one set must not lose the rest
            return f"{_describe(job)} failed: {str(error) or type(error).__name__}"

    def _result(self, job: Job) -> Result:
        dataset, task = self._load(job.dataset), self._experiment.task
        if task != ALIGNMENT:
            dataset = perturbed(dataset, job.condition, job.seed)
        if job.method not in self._warm:  # so that compiling and loading kernels is not timed
            self._score(job, replace(dataset, train=_first_few(dataset.train), test=_first_few(dataset.test)))
            self._warm.add(job.method)
        start = time.perf_counter()
        score = round(self._score(job, dataset), 6)
        seconds = round(time.perf_counter() - start, 5)
        return Result(
            **job._asdict(),
            accuracy=None if task == ALIGNMENT else score,
            error=score if task == ALIGNMENT else None,
            seconds=seconds,
            task=task,
            normalized=self._experiment.normalize,
            options=self._methods[job.method].identity,
            data=self._digests[job.dataset],
        )

    def _score(self, job: Job, dataset: Dataset) -> float:
        method = self._methods[job.method]
        if self._experiment.task == ALIGNMENT:
            assert method.warp is not None
            return alignment_error(method.warp, dataset, job.condition, job.seed)
        return accuracy(method.fit(dataset.train), dataset)


def _first_few(split: Split) -> Split:
    return Split([series[:, :128] for series in split.series[:3]], split.labels[:3])


def _describe(job: Job) -> str:
    return f"{job.dataset} {job.method}" + (
        "" if job[2:] == ("clean", 0) else f" {job.condition} seed {job.seed}"
    )
