"""`keypoints`, `distances` and `classify`."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import timepoint
from timepoint.checks import check_count
from timepoint.cli.inputs import (
    check_options,
    chosen_weights,
    cleaned_series,
    collections,
    dask_client,
    make_matcher,
    recordings,
)
from timepoint.cli.output import emit_columns, emit_rows, formatted, note, plotted_series
from timepoint.cli.sound import as_frames, less_loudness, matcher_for
from timepoint.matching.voting import vote
from timepoint.tables.cells import to_number

_Predictions = tuple[list[str], list[tuple[str, Any]]]  # the labels, and the columns that back them


def keypoints(options: Namespace) -> None:
    check_options(options, [options.file])
    (recording,), (clean,) = recordings(options, options.file)
    features = make_matcher(options).extract(clean)
    at, series = features.keypoints, clean.values
    columns = [("index", at.tolist())]
    if times := recording.times:
        columns.append(("time", [times[index] for index in at]))
    columns.append(("score", formatted(features.scores, ".4f")))
    names = ["value"] if len(series) == 1 else recording.titles
    emit_columns([*columns, *zip(names, series[:, at].tolist(), strict=True)], options.output)
    if options.plot:
        from timepoint.plots.canvas import save_figure
        from timepoint.plots.matching import keypoints_figure

        save_figure(keypoints_figure(features, plotted_series(recording, series, options.file)), options.plot)


def distances(options: Namespace) -> None:
    paths = [path for path in (options.files, options.others) if path]
    check_options(options, paths)
    found = collections(options, paths)
    with dask_client(options.scheduler) as client:
        matrix = make_matcher(options).pairwise(*cleaned_series(options, paths, found), client=client)
    rows, columns = (c.names or list(map(str, range(len(c.series)))) for c in (found[0], found[-1]))
    body = ([name, *formatted(row, ".8g")] for name, row in zip(rows, matrix, strict=True))
    emit_rows([["series", *columns], *body], options.output)
    _plot(options, "plot_distances", matrix)


def classify(options: Namespace) -> None:
    paths = [options.train, options.test]
    check_options(options, paths)
    if options.method == "ridge" and (
        options.raw
        or options.neighbors != 1
        or options.penalty
        or {options.ratio, options.window, options.threshold, options.scheduler} != {None}
    ):
        raise ValueError(
            "--method ridge uses no DTW, "
            "so it takes none of --raw, -k, --ratio, --threshold, --window, --penalty and --scheduler"
        )
    (train, test), transform = as_frames(options, paths, collections(options, paths, labelled=True))
    groups, labels = cleaned_series(options, paths, [train, test]), np.array(train.labels)
    if options.method == "ridge":
        references, queries = groups if transform is None else less_loudness(groups)
        predictions, evidence = _by_ridge(options, references, labels, queries)
    else:
        matcher, (references, queries) = matcher_for(options, transform, groups)
        predictions, evidence = _by_neighbours(options, matcher, references, labels, queries)
    columns = [("index", list(range(len(queries)))), ("prediction", predictions)]
    if test.labels:
        columns.append(("label", test.labels))
    columns += evidence
    if test.names:
        columns.append(("name", test.names))
    if train.names and "nearest" in dict(evidence):
        columns.append(("nearest_name", [train.names[index] for index in dict(evidence)["nearest"]]))
    emit_columns(columns, options.output)
    if test.labels:
        truth = _spelled_as(test.labels, sorted(set(train.labels or ())))
        right = sum(map(str.__eq__, predictions, truth))
        note(f"accuracy: {right / len(truth):.4f} ({right} of {len(truth)})")
        _plot(options, "plot_classes", predictions, truth)
    else:
        _plot(options, "plot_classes", predictions, height=4)


def _by_neighbours(
    options: Namespace, matcher: Any, references: Any, labels: np.ndarray, queries: Any
) -> _Predictions:
    with dask_client(options.scheduler) as client:
        found, indices = matcher.nearest(queries, references, options.neighbors, client=client)
    classes, numbers = np.unique(labels, return_inverse=True)
    predictions = classes[vote(numbers[indices], len(classes)).argmax(axis=1)].tolist()
    return predictions, [("nearest", indices[:, 0].tolist()), ("distance", formatted(found[:, 0], ".8g"))]


def _by_ridge(options: Namespace, references: Any, labels: np.ndarray, queries: Any) -> _Predictions:
    if options.threads is not None:
        check_count("threads", options.threads)
    classifier = timepoint.TimePointRidgeClassifier(chosen_weights(options), n_jobs=options.threads or -1)
    shares = classifier.fit(references, labels).predict_proba(queries)
    predictions = classifier.classes_[shares.argmax(axis=1)].tolist()
    return predictions, [("probability", formatted(shares.max(axis=1), ".4f"))]


def _spelled_as(labels: list[str], classes: list[str]) -> list[str]:
    """One file's `1.0` is another's class `1`."""
    by_value = {to_number(name): name for name in classes if to_number(name) is not None}
    return [label if label in classes else by_value.get(to_number(label), label) for label in labels]


def _plot(options: Namespace, name: str, *shown: Any, height: float = 5) -> None:
    if options.plot:
        from timepoint.plots.canvas import figure_of, save_figure

        save_figure(figure_of(partial(getattr(timepoint.plots, name), *shown), 6, height), options.plot)
