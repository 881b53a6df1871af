"""`keypoints`, `align`, `distances` and `classify`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

import timepoint
from timepoint.checks import check_choice
from timepoint.cli.output import check_outputs, emit, note
from timepoint.io.cells import to_number
from timepoint.io.collection import Collection
from timepoint.io.csv_output import csv_text
from timepoint.io.options import ReadOptions
from timepoint.io.reader import read_collection, read_recording
from timepoint.io.recording import Recording
from timepoint.io.times import times_at
from timepoint.matching.voting import vote
from timepoint.series import as_collections, as_named_series, z_normalize


def keypoints(options: Namespace) -> None:
    _check(options, [options.file])
    (recording,), (series,) = _recordings(options, options.file)
    features = _matcher(options).extract(series)
    at = features.keypoints
    columns = [("index", at.tolist())]
    if recording.times:
        columns.append(("time", [recording.times[index] for index in at]))
    columns.append(("score", _formatted(features.scores, ".4f")))
    names = ["value"] if len(series) == 1 else recording.channels
    _emit_columns([*columns, *zip(names, series[:, at].tolist(), strict=True)], options.output)
    _plot(
        options,
        lambda ax: timepoint.plots.plot_keypoints(features, ax=ax),
        lambda ax: timepoint.plots.plot_descriptors(features, ax=ax),
    )


def align(options: Namespace) -> None:
    _check(options, [options.file_a, options.file_b], options.resampled)
    (a, b), (x, y) = _recordings(options, options.file_a, options.file_b)
    if len(set(a.channels)) == len(a.channels) and set(a.channels) == set(
        b.channels
    ):  # match channels by name
        b, y = replace(b, channels=a.channels), y[[b.channels.index(name) for name in a.channels]]
    keywords = {} if options.raw else {"refine": not options.no_refine}
    alignment = _matcher(options).align(*_prepared(options, [x, y]), **keywords)
    count = len(alignment.warp)
    columns = [("index_a", list(range(count))), ("index_b", _formatted(alignment.warp, ".4f"))]
    if a.times:
        columns.append(("time_a", a.times[:count]))
    if b.times:
        columns.append(("time_b", times_at(b.times, alignment.warp)))
    _emit_columns(columns, options.output)
    note(f"distance: {alignment.distance:.6g}")
    if options.resampled:
        axis = ("time", a.times[:count]) if a.times else ("index", list(range(count)))
        _emit_columns([axis, *zip(b.channels, alignment.apply(y).tolist(), strict=True)], options.resampled)
    names = Path(options.file_a).name, Path(options.file_b).name
    _plot(
        options,
        lambda ax: timepoint.plots.plot_alignment(x, y, alignment, names=names, ax=ax),
        lambda ax: timepoint.plots.plot_overlay(x, y, alignment, names=names, ax=ax),
    )


def distances(options: Namespace) -> None:
    paths = [path for path in (options.files, options.others) if path]
    _check(options, paths)
    collections = [_collection(path, _reading(options)) for path in paths]
    matrix = _matcher(options).pairwise(*_cleaned(options, paths, collections))
    rows, columns = (
        c.names or list(map(str, range(len(c.series)))) for c in (collections[0], collections[-1])
    )
    body = ([name, *_formatted(row, ".8g")] for name, row in zip(rows, matrix, strict=True))
    emit(csv_text([["series", *columns], *body]), options.output)
    _plot(options, lambda ax: timepoint.plots.plot_distances(matrix, ax=ax), size=(6, 5))


def classify(options: Namespace) -> None:
    paths, reading = [options.train, options.test], _reading(options)
    _check(options, paths)
    train = _collection(
        options.train,
        replace(reading, label_column=None) if reading.label_column == "none" else reading,
        labelled=True,
    )
    test = _collection(options.test, reading, training=train)
    references, queries = _cleaned(options, paths, [train, test])
    found, indices = _matcher(options).nearest(queries, references, options.neighbors)
    classes, numbers = np.unique(np.array(train.labels), return_inverse=True)
    predictions = classes[vote(numbers[indices], len(classes)).argmax(axis=1)].tolist()
    columns = [("index", list(range(len(queries)))), ("prediction", predictions)]
    if test.labels:
        columns.append(("label", test.labels))
    _emit_columns(
        [*columns, ("nearest", indices[:, 0].tolist()), ("distance", _formatted(found[:, 0], ".8g"))],
        options.output,
    )
    if test.labels:
        truth = _spelled_as(test.labels, classes.tolist())
        right = sum(map(str.__eq__, predictions, truth))
        note(f"accuracy: {right / len(truth):.4f} ({right} of {len(truth)})")
        _plot(options, lambda ax: timepoint.plots.plot_classes(predictions, truth, ax=ax), size=(6, 5))
    else:
        _plot(options, lambda ax: timepoint.plots.plot_classes(predictions, ax=ax), size=(6, 4))


def _spelled_as(labels: list[str], classes: list[str]) -> list[str]:
    """One file's `1.0` is another's class `1`."""
    by_value = {to_number(name): name for name in classes if to_number(name) is not None}
    return [label if label in classes else by_value.get(to_number(label), label) for label in labels]


def _check(options: Namespace, inputs: list[str], *outputs: str | None) -> None:
    if inputs.count("-") > 1:
        raise ValueError("only one file can be standard input")
    if options.raw and (options.weights is not None or options.ratio is not None):
        raise ValueError("--raw uses no model, so it takes neither --weights nor --ratio")
    if options.no_normalize and not options.raw:
        raise ValueError("--no-normalize needs --raw: TimePoint always normalises")
    if options.plot:
        check_choice(
            "the suffix of --plot", Path(options.plot).suffix.lower(), (".png", ".svg", ".pdf", ".jpg")
        )
    check_outputs([options.output, options.plot, *outputs], [*inputs, options.weights])


def _matcher(options: Namespace) -> Any:
    if options.raw:
        return timepoint.DTW(window=options.window, threads=options.threads)
    return timepoint.load(
        options.weights or "default", ratio=options.ratio, window=options.window, threads=options.threads
    )


def _reading(options: Namespace) -> ReadOptions:
    return ReadOptions(**{field.name: getattr(options, field.name) for field in fields(ReadOptions)})


def _recordings(options: Namespace, *paths: str) -> tuple[list[Recording], list[np.ndarray]]:
    recordings = {path: read_recording(path, _reading(options)) for path in paths}
    for path, recording in recordings.items():
        if len(recording.channels) > 1:
            names = ", ".join(recording.channels)
            note(f"{path}: {len(recording.channels)} channels ({names:.200}); --columns picks among them")
    cleaned = dict(
        zip(recordings, as_named_series({p: r.values for p, r in recordings.items()}), strict=True)
    )
    return [recordings[path] for path in paths], [cleaned[path] for path in paths]


def _collection(path: str, reading: ReadOptions, **hints: Any) -> Collection:
    collection = read_collection(path, reading, **hints)
    longest = max(series.shape[1] for series in collection.series)
    labels = ", with labels" if collection.labels else ""
    note(f"{path}: {len(collection.series)} series of up to {longest} samples{labels}")
    return collection


def _cleaned(options: Namespace, paths: list[str], collections: list[Collection]) -> list[list[np.ndarray]]:
    named = {path: collection.series for path, collection in zip(paths, collections, strict=True)}
    cleaned = dict(zip(named, as_collections(named), strict=True))
    return [_prepared(options, cleaned[path]) for path in paths]


def _prepared(options: Namespace, series: list[np.ndarray]) -> list[np.ndarray]:
    return list(map(z_normalize, series)) if options.raw and not options.no_normalize else series


def _formatted(values: np.ndarray, style: str) -> list[str]:
    return [format(value, style) for value in values.tolist()]


def _emit_columns(columns: list[tuple[str, Any]], output: str | None) -> None:
    names, values = zip(*columns, strict=True)
    emit(csv_text([names, *zip(*values, strict=True)]), output)


def _plot(options: Namespace, *panels: Callable[[Any], Any], size: tuple[float, float] = (10, 6)) -> None:
    if options.plot:
        from matplotlib.figure import Figure

        from timepoint.plots.canvas import save_figure

        figure = Figure(figsize=size, layout="constrained")
        for draw, ax in zip(
            panels, figure.subplots(len(panels), sharex=True, squeeze=False).flat, strict=True
        ):
            draw(ax)
        save_figure(figure, options.plot)
