"""`index` and `search`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from timepoint.cli.inputs import chosen_weights, cleaned_series, collections
from timepoint.cli.output import check_outputs, check_table_name, emit_columns, formatted, note
from timepoint.index import Index
from timepoint.index.folder import MANIFEST, WEIGHTS
from timepoint.index.index import add_with_notes, notes_at
from timepoint.inputs.types import CleanSeries


def index(options: Namespace) -> None:
    series, notes = [], []
    for path in options.files:  # all are read first, so that a bad one adds nothing
        members, names, labels = _read(options, path)
        series += members
        notes += [
            {"file": path, "name": name, "label": label} for name, label in zip(names, labels, strict=True)
        ]
    opened = Index(options.folder, _weights(options), threads=options.threads)
    add_with_notes(opened, series, notes)
    note(f"{options.folder}: added {len(series):,} series, and holds {len(opened):,}")


def search(options: Namespace) -> None:
    check_table_name(options.output)
    check_outputs([options.output], [options.queries, options.folder])
    if not Path(options.folder, MANIFEST).is_file():
        raise FileNotFoundError(f"there is no index at {options.folder}: make one with timepoint index")
    opened = Index(options.folder, _weights(options), threads=options.threads)
    queries, names, _ = _read(options, options.queries)
    distances, positions = opened.nearest(queries, options.k, options.exact)
    notes = notes_at(opened, positions.ravel())
    columns = [
        ("query", np.repeat(names, options.k).tolist()),
        ("rank", list(range(1, options.k + 1)) * len(queries)),
        ("position", positions.ravel().tolist()),
        ("distance", formatted(distances.ravel(), ".8g")),
    ]
    cells = {field: [one.get(field, "") for one in notes] for field in ("file", "name", "label")}
    emit_columns(columns + [column for column in cells.items() if any(column[1])], options.output)


def _weights(options: Namespace) -> Any:
    """With --network alone, an index that exists gives its own weights."""
    own = Path(options.folder, WEIGHTS)
    return chosen_weights(options, own if options.network and own.is_file() else "default")


def _read(options: Namespace, path: str) -> tuple[list[CleanSeries], list[str], list[str]]:
    """A file's or a folder's series, with their names or numbers, and their labels."""
    (found,) = collections(options, [path])
    (series,), count = cleaned_series(options, [path], [found]), len(found.series)
    channels = tuple(found.channels) if found.channels and len(found.channels) > 1 else None
    names = found.names or list(map(str, range(count)))
    return [replace(one, channels=channels) for one in series], names, found.labels or [""] * count
