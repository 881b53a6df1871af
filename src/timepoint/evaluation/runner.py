"""Run an experiment: save each result as it comes, resume, and never mix settings."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from timepoint.evaluation.experiment import Experiment
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.results import SCORES, Job, Result, read_results, results_text
from timepoint.evaluation.studies import methods_by_run
from timepoint.evaluation.tasks import task_of
from timepoint.evaluation.work_queue import WorkQueue
from timepoint.io.archive import Archive
from timepoint.storage.atomic import write_atomically


class Evaluation:
    """An experiment's jobs. Unknown sets and methods are errors before any job runs."""

    def __init__(
        self,
        experiment: Experiment,
        archive: Archive,
        factory: MethodFactory,
        weights: Sequence[str] = (),
        say: Callable[[str], None] = warnings.warn,
    ) -> None:
        """Each of the `weights` is a name, a file or a folder of runs. `say` names runs that are left out."""
        self._experiment, self._factory = experiment, factory
        self._methods = methods_by_run(experiment.methods, weights, factory, say)
        if factory.networks and not any(method.is_custom for method in self._methods.values()):
            raise ValueError("--network is for the weights of a custom network, and none of these weights is")
        self._task = task_of(experiment, archive)
        self._identities = {key: self._task.identity(method) for key, method in self._methods.items()}
        self._digests, self._load = self._task.digests, lru_cache(maxsize=1)(self._task.load)
        self._warm: set[str] = set()
        self.jobs = [
            Job(dataset, method, condition, seed, run_seed)
            for dataset in self._digests
            for method, run_seed in self._methods
            for condition in experiment.conditions
            for seed in range(experiment.repeats(condition))
        ]
        if not self.jobs:
            raise ValueError("no data set is left to evaluate")

    def run(
        self, output: Path | None, queue: WorkQueue, report: Callable[[str], None]
    ) -> tuple[list[Result], int]:
        """The results, those already in `output` included, and the number of jobs that failed."""
        stored = self._stored(output) if output and queue.rank == 0 else []
        done = {result.job for result in stored}
        pending = [job for job in self.jobs if job not in done]
        if stored:
            report(f"{output} already has {len(self.jobs) - len(pending)} of these {len(self.jobs)} results")
        order = {job: place for place, job in enumerate([*(result.job for result in stored), *pending])}
        results, failures = stored, 0
        for number, outcome in enumerate(queue.share(pending, self._attempt), start=1):
            if isinstance(outcome, str):
                failures += 1
                report(f"[{number}/{len(pending)}] {outcome}")
                continue
            result = Result(**outcome)
            results = sorted([*results, result], key=lambda row: order[row.job])
            if output:
                write_atomically(output, results_text(results))
            name = SCORES.get(result.task)
            score = f"{name} {result.accuracy:.4f}" if name else f"error {result.error:.3f}"
            report(f"[{number}/{len(pending)}] {_describe(result.job)}: {score} in {result.seconds:.2f} s")
        return results, failures

    def _stored(self, output: Path) -> list[Result]:
        stored = read_results(output) if output.is_file() and output.stat().st_size else []
        for result in stored:
            current = self._identities.get((result.method, result.run_seed), result.options)
            is_typed = result.method in self._experiment.methods and result.run_seed is None
            is_other_model = is_typed and current.partition("model=")[2][:12] not in result.options
            if is_other_model and (former := self._factory.former_weights(result.method, result.options)):
                alias = former.rpartition("-")[0]
                way = (
                    f"`models: {{{alias}: {former}}}` in a config"
                    if "weights=" in result.method
                    else f"--weights {former}"
                )
                raise ValueError(f"{output} was begun with {former}: go on with {way}, or give a new file")
            comparisons = {
                "task": (result.task, self._experiment.task),
                "normalisation": (result.normalized, self._experiment.normalize),
                f"weights or settings for {result.method}": (result.options, current),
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
        data, key = self._task.prepared(self._load(job.dataset), job), (job.method, job.run_seed)
        method = self._methods[key]
        if job.method not in self._warm:  # so that compiling and loading kernels is not timed
            self._task.score(method, self._task.first_few(data), job)
            self._warm.add(job.method)
        start, task = time.perf_counter(), self._experiment.task
        score = round(self._task.score(method, data, job), 6)
        seconds = round(time.perf_counter() - start, 5)
        return Result(
            **job._asdict(),
            accuracy=score if task in SCORES else None,
            error=None if task in SCORES else score,
            seconds=seconds,
            task=task,
            normalized=self._experiment.normalize,
            options=self._identities[key],
            data=self._digests[job.dataset],
        )


def _describe(job: Job) -> str:
    run = "" if job.run_seed is None else f" (seed {job.run_seed})"
    condition = "" if (job.condition, job.seed) == ("clean", 0) else f" {job.condition} seed {job.seed}"
    return f"{job.dataset} {job.method}{run}{condition}"
