"""`evaluate` and `report`."""

from argparse import Namespace
from pathlib import Path

from timepoint.cli.inputs import network_named
from timepoint.cli.output import check_outputs, check_table_name, emit, note
from timepoint.evaluation.dashboard import Dashboard, WandbOptions
from timepoint.evaluation.experiment import load_experiment
from timepoint.evaluation.methods import MethodFactory
from timepoint.evaluation.results import ALIGNMENT, read_results, results_text
from timepoint.evaluation.runner import Evaluation
from timepoint.evaluation.work_queue import WorkQueue
from timepoint.io.archive import Archive


def evaluate(options: Namespace) -> int:
    check_table_name(options.output)
    check_outputs([options.output], [])
    keys = "task", "datasets", "pairs", "recordings", "methods", "conditions", "seeds"
    overrides = {key: getattr(options, key) for key in keys}
    if options.pairs and not options.task:
        overrides["task"] = ALIGNMENT
    experiment = load_experiment(
        options.config, {**overrides, "normalize": False if options.no_normalize else None}
    )
    defaults = {key: value for key in ("ratio", "window") if (value := getattr(options, key)) is not None}
    queue = WorkQueue()
    threads = queue.threads if options.threads is None else options.threads
    factory = MethodFactory(defaults, experiment.models, threads, list(map(network_named, options.network)))
    output = None if options.output in (None, "-") else Path(options.output)
    evaluation = Evaluation(experiment, Archive(options.ucr), factory, options.weights or (), note)
    results, failures = evaluation.run(output, queue, note)
    if output is None and queue.rank == 0:
        emit(results_text(results), None)
    if failures:
        note(
            f"timepoint: error: {failures} of the evaluations failed; the same command runs only those again"
        )
    return int(failures > 0)


def report(options: Namespace) -> None:
    from timepoint.evaluation.report import log_report, sections, write_report  # loads matplotlib
    from timepoint.evaluation.statistics import compare

    results = [result for path in options.results for result in read_results(path)]
    parts = [part for comparison in compare(results, options.baseline) for part in sections(comparison)]
    folder = Path(options.output)
    write_report(parts, folder)
    if options.wandb:
        dashboard = Dashboard(WandbOptions())
        dashboard.start(folder, {"results": options.results})
        log_report(parts, dashboard)
        dashboard.log_file(folder / "report.html", "report")
        dashboard.finish()
    print(folder / "report.html")
