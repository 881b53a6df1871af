"""Where results and messages go."""

import gzip
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from timepoint.checks import readable
from timepoint.io.csv_output import csv_text
from timepoint.io.formats import KINDS, SUFFIXES
from timepoint.storage.atomic import write_atomically
from timepoint.tables.contents import Collection, Recording

_OTHER_FORMATS = ".bz2 .xz .zip .h5 .hdf5 .nc .pkl .xml .html .m4a .png .svg .pdf"


def check_table_name(name: str | None) -> None:
    """A file must not be CSV under the name of another format."""
    suffix = Path((name or "").lower().removesuffix(".gz")).suffix
    if suffix in {*SUFFIXES, *_OTHER_FORMATS.split()} - set(KINDS[-1].suffixes.split()):
        raise ValueError(f"{name} would hold a table as text, and not {suffix}: name a .csv or .tsv file")


def emit(text: str, output: str | None) -> None:
    """Write a result to the `--output` file, or else to stdout."""
    content = readable(text).encode()  # UTF-8, whatever the locale
    if output is None or output == "-":
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    else:
        write_atomically(output, gzip.compress(content) if output.lower().endswith(".gz") else content)


def emit_rows(rows: Iterable[Iterable[Any]], output: str | None) -> None:
    emit(csv_text(rows, "\t" if (output or "").lower().removesuffix(".gz").endswith(".tsv") else ","), output)


def emit_columns(columns: list[tuple[str, Any]], output: str | None) -> None:
    names, values = zip(*columns, strict=True)
    emit_rows([names, *zip(*values, strict=True)], output)


def formatted(values: np.ndarray, style: str) -> list[str]:
    """Numbers as cells. A missing one is empty."""
    return [format(value, style) if value == value else "" for value in values.tolist()]


def channel_columns(found: Collection, values: np.ndarray) -> list[tuple[str, Any]]:
    """Values (channels, length), under the names of a collection's channels."""
    unnamed = ["value"] if len(values) == 1 else [f"value_{n + 1}" for n in range(len(values))]
    return list(zip(found.channels or unnamed, values.tolist(), strict=True))


def plotted_series(recording: Recording, series: np.ndarray, path: str, *, timed: bool = True) -> Any:
    """A recording's clean series with its names and units, and if `timed` its axis, for a plot."""
    from timepoint.plots.plotted_series import PlottedSeries

    stamps = recording.axis.stamps if timed and recording.axis else None
    if stamps is None or recording.axis is None:
        return PlottedSeries(series, Path(path).name, recording.titles)
    is_clock = stamps.dtype == float and ":" in recording.axis.typed[0]
    name = recording.axis.name + " (s)" * is_clock
    return PlottedSeries(series, Path(path).name, recording.titles, stamps[: series.shape[1]], name)


def note(message: str) -> None:
    print(readable(message), file=sys.stderr)


def aligned_table(rows: list[list[str]]) -> str:
    """Rows as text: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse, before any work is done, to write over a folder, an input or another output."""
    taken = {Path(name).resolve() for name in inputs if name and name != "-"}
    for name in outputs:
        if name and name != "-":
            if Path(name).is_dir():
                raise ValueError(f"{name} is a folder: name a file to write")
            if folders := [own for own in Path(name).resolve().parents if own in taken]:
                raise ValueError(
                    f"{name} would be read as a series from {folders[0].name}: write it elsewhere"
                )
            if Path(name).resolve() in taken:
                raise ValueError(f"{name} would overwrite another file of this command: name a new one")
            taken.add(Path(name).resolve())
