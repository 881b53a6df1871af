"""From a command's flags to its matcher and its series."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

import timepoint
from timepoint.checks import check_choice, imported, silenced
from timepoint.cli.output import check_outputs, check_table_name, note
from timepoint.inputs.types import CleanSeries
from timepoint.inputs.validation import validate
from timepoint.io.channels import matched, matched_channels
from timepoint.io.folder import read_recordings
from timepoint.io.reader import read_collection, read_recording
from timepoint.io.sound_output import is_sound_file
from timepoint.series import z_normalize
from timepoint.tables.contents import Collection, Recording
from timepoint.tables.frames import NamedSeries
from timepoint.tables.options import ReadOptions


def check_options(options: Namespace, inputs: Sequence[str | None], *outputs: str | None) -> None:
    if inputs.count("-") > 1:
        raise ValueError("only one file can be standard input")
    if options.raw and asks_for_a_model(options):
        raise ValueError(
            "--raw uses no model, so it takes none of --weights, --network, --ratio and --threshold"
        )
    if options.no_normalize and not options.raw:
        raise ValueError("--no-normalize needs --raw: TimePoint always normalises")
    if options.plot:
        check_choice(
            "the suffix of --plot", Path(options.plot).suffix.lower(), (".png", ".svg", ".pdf", ".jpg")
        )
    for name in filter(None, (options.output, *outputs)):
        if name != getattr(options, "resampled", None) or not is_sound_file(name):
            check_table_name(name)
    check_outputs([options.output, options.plot, *outputs], [*inputs, options.weights])


def make_matcher(options: Namespace, *, raw: bool = False) -> Any:
    shared = {"window": options.window, "penalty": options.penalty, "threads": options.threads}
    if raw or options.raw:
        return timepoint.DTW(**shared)
    return timepoint.load(chosen_weights(options), ratio=options.ratio, threshold=options.threshold, **shared)


def asks_for_a_model(options: Namespace) -> bool:
    return any(getattr(options, name) is not None for name in ("weights", "network", "ratio", "threshold"))


def chosen_weights(options: Namespace, default: str | Path = "default") -> Any:
    """What `weights` takes: the name or the file, or with --network its matcher."""
    if options.network is None:
        return options.weights or default
    return timepoint.load(options.weights or default, network=network_named(options.network))


def network_named(text: str) -> Any:
    """A new network, from `module.Class:argument=value`. The values are YAML."""
    import yaml

    path, *parts = re.split(r":(?=\w+=)", text.strip())
    try:
        arguments = {key: yaml.safe_load(value) for key, value in (part.split("=", 1) for part in parts)}
        return imported(path)(**arguments)
    except (TypeError, yaml.YAMLError) as error:
        raise ValueError(f"--network {text}: {error}") from None


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """The client of --scheduler, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install timepoint with its extra `dask`") from None
    with silenced("distributed"):  # it logs a traceback for each failure that we report in a line
        try:
            client = Client(address, set_as_default=False)
        except OSError as error:
            raise ValueError(f"no Dask scheduler answers at {address} ({error})") from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=5)


def read_options(options: Namespace, side: str) -> ReadOptions:
    """For the first file, `a`, or the second, `b`. A flag of its own beats the shared one."""
    given = {}
    for field in fields(ReadOptions):
        for flag in field.name, f"{field.name}_{side}":
            if getattr(options, flag, None) is not None:
                given[field.name] = getattr(options, flag)
    return ReadOptions(**given)


def recordings(
    options: Namespace, *paths: str, are_alike: bool = True
) -> tuple[list[Recording], list[CleanSeries]]:
    """One series from each file, and the same, validated. If they are alike, their channels are matched."""
    found = []
    for path, side in zip(paths, "ab", strict=False):
        if Path(path).is_dir():
            raise ValueError(f"{path} is a folder, and this command takes one series: name a file")
        found.append(read_recording(path, read_options(options, side)))
        _say(options)(f"{path}: {found[-1].summary()}")
    if not are_alike or (all(one.rate for one in found) and len({len(one.values) for one in found}) > 1):
        return found, [
            validate({path: NamedSeries(one.values)})[0] for path, one in zip(paths, found, strict=True)
        ]
    if len(found) == 2 and not _are_paired(options):
        a, b = found
        places = matched_channels(a.given_names, b.given_names, *paths)
        channels, titles = (np.array(names)[places].tolist() for names in (b.channels, b.titles))
        found = [a, replace(b, values=b.values[places], channels=channels, titles=titles)]
    named = {name: NamedSeries(one.values) for name, one in zip(_distinct(paths), found, strict=True)}
    if len({len(one.values) for one in found}) > 1:
        listed = (
            f"{path} has {len(one.channels)} ({', '.join(one.channels):.150})"
            for path, one in zip(paths, found, strict=True)
        )
        raise ValueError(
            f"their channels differ: {', but '.join(listed)}; pick them with --columns-a and --columns-b"
        )
    return found, validate(named)


def collections(
    options: Namespace, paths: list[str], *, labelled: bool = False, timed: bool = False
) -> list[Collection]:
    """The series in each file or folder. If `labelled`, the first is a training set for the second."""
    found: list[Collection] = []
    for path, side in zip(paths, "ab", strict=False):
        reading, is_training = read_options(options, side), labelled and not found
        if is_training and reading.label_column == "none":
            reading = replace(reading, label_column=None)
        if Path(path).is_dir():
            collection = read_recordings(path, reading, _say(options), labelled=is_training, timed=timed)
        else:
            training = found[0] if labelled and found else None
            collection = read_collection(path, reading, labelled=is_training, training=training, timed=timed)
            if found and _is_one_recording_of(collection, found[0]):
                series, names = [np.vstack(collection.series)], [Path(path).name]
                collection = replace(
                    collection,
                    series=series,
                    names=names,
                    channels=collection.names,
                    rates=collection.rates and collection.rates[:1],
                )
        _say(options)(f"{path}: {collection.summary()}")
        if (
            found
            and len(collection.series[0]) != len(found[0].series[0])
            and all(map(_is_sound, (collection, *found)))
        ):
            found, collection = [_mixed_down(found[0])], _mixed_down(collection)
        found.append(
            matched(found[0], collection, *paths) if found and not _are_paired(options) else collection
        )
    return found


def cleaned_series(options: Namespace, paths: list[str], found: list[Collection]) -> list[list[CleanSeries]]:
    named: dict[str, NamedSeries] = {}
    for path, collection in zip(_distinct(paths), found, strict=True):
        own = collection.names or range(len(collection.series))
        keys = _distinct([f"series {name} of {path}" for name in own])
        named.update(zip(keys, map(NamedSeries, collection.series), strict=True))
    cleaned = iter(validate(named))
    return [normalized_if_raw(options, [next(cleaned) for _ in collection.series]) for collection in found]


def _is_one_recording_of(collection: Collection, others: Collection) -> bool:
    """Beside series with channels, a file's columns are the channels of one series."""
    channels = len(others.series[0])
    if (
        _is_sound(collection)
        and _is_sound(others)
        and len(others.names or ()) > 1
        and "label" in others.taken
    ):
        return len(collection.series) > 1  # a stereo file, beside a folder of classes
    return (
        channels > 1
        and len(collection.series) == channels
        and len(collection.series[0]) == 1
        and not collection.labels
        and not collection.samples
    )


def _is_sound(collection: Collection) -> bool:
    return all(collection.rates or [None])


def _mixed_down(collection: Collection) -> Collection:
    return replace(
        collection, series=[one.mean(axis=0, keepdims=True) for one in collection.series], channels=None
    )


def _are_paired(options: Namespace) -> bool:
    """Whether the user has put each file's columns in order."""
    return options.columns_a is not None and options.columns_b is not None


def _distinct(names: Any) -> list[str]:
    """Keys for `validate`, though a file or a name may come twice."""
    has_repeats = len(set(names)) < len(names)
    return [f"{name} ({n})" if has_repeats else name for n, name in enumerate(names, start=1)]


def _say(options: Namespace) -> Callable[[str], None]:
    return (lambda line: None) if options.quiet else note


def normalized_if_raw(options: Namespace, series: list[CleanSeries]) -> list[CleanSeries]:
    if options.raw and not options.no_normalize:
        return [CleanSeries(z_normalize(one.values), recorded=one.recorded) for one in series]
    return series
