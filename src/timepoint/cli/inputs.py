"""From a command's flags to its matcher and its series."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

import timepoint
from timepoint.checks import check_choice
from timepoint.cli.output import check_outputs, note
from timepoint.io.collection import Collection
from timepoint.io.options import ReadOptions
from timepoint.io.reader import read_collection, read_recording
from timepoint.io.recording import Recording
from timepoint.series import as_collections, as_named_series, z_normalize


def check_options(options: Namespace, inputs: list[str], *outputs: str | None) -> None:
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


def make_matcher(options: Namespace) -> Any:
    if options.raw:
        return timepoint.DTW(window=options.window, threads=options.threads)
    return timepoint.load(
        options.weights or "default", ratio=options.ratio, window=options.window, threads=options.threads
    )


def read_options(options: Namespace) -> ReadOptions:
    return ReadOptions(**{field.name: getattr(options, field.name) for field in fields(ReadOptions)})


def recordings(options: Namespace, *paths: str) -> tuple[list[Recording], list[np.ndarray]]:
    recordings = {path: read_recording(path, read_options(options)) for path in paths}
    for path, recording in recordings.items():
        if len(recording.channels) > 1:
            names = ", ".join(recording.channels)
            note(f"{path}: {len(recording.channels)} channels ({names:.200}); --columns picks among them")
    cleaned = dict(
        zip(recordings, as_named_series({p: r.values for p, r in recordings.items()}), strict=True)
    )
    return [recordings[path] for path in paths], [cleaned[path] for path in paths]


def collection_in(path: str, reading: ReadOptions, **hints: Any) -> Collection:
    collection = read_collection(path, reading, **hints)
    longest = max(series.shape[1] for series in collection.series)
    labels = ", with labels" if collection.labels else ""
    note(f"{path}: {len(collection.series)} series of up to {longest} samples{labels}")
    return collection


def cleaned_series(
    options: Namespace, paths: list[str], collections: list[Collection]
) -> list[list[np.ndarray]]:
    named = {path: collection.series for path, collection in zip(paths, collections, strict=True)}
    cleaned = dict(zip(named, as_collections(named), strict=True))
    return [prepared(options, cleaned[path]) for path in paths]


def prepared(options: Namespace, series: list[np.ndarray]) -> list[np.ndarray]:
    return list(map(z_normalize, series)) if options.raw and not options.no_normalize else series
