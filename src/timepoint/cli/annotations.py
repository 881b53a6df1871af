"""`--ties` and `--marks`."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment.ties import NO_TIES, in_order
from timepoint.cli.inputs import read_options
from timepoint.cli.output import formatted, note
from timepoint.cli.sides import Side
from timepoint.io.csv_output import unescape
from timepoint.io.places import column_of_marks, columns_of_places, positions_in, read_places
from timepoint.tables.options import ReadOptions
from timepoint.tables.table import Table


class MarkTable(NamedTuple):
    table: Table
    samples: np.ndarray  # (rows,) in A; NaN for a mark that lies outside it

    def labels(self) -> list[str]:
        """For a plot: the first column of words."""
        places = columns_of_places(self.table)
        words = [c for c in range(self.table.width) if c not in places and self.table.is_text(c)]
        return self.table.text(words[0]) if words else [""] * len(self.table)

    def beside(self, b: Side, samples: np.ndarray, half_widths: np.ndarray | None) -> list[tuple[str, Any]]:
        """The table's own columns, and then each mark's place in B and its uncertainty, in B's units."""
        table, times = self.table, b.times_at(samples)
        own = [(table.name(c), list(map(unescape, table.text(c)))) for c in range(table.width)]
        new = [("index_b", formatted(samples, ".4f")) if times is None else ("time_b", times)]
        if half_widths is not None:
            new.append(("uncertainty", formatted(b.width_in_time(samples, half_widths), ".4g")))
        if lost := int(np.isnan(samples).sum()):
            note(f"timepoint: warning: {lost} of the {len(samples)} marks have no place in B")
        taken = {name for name, _ in own}
        return own + [(f"aligned_{name}" if name in taken else name, cells) for name, cells in new]


def read_marks(options: Namespace, a: Side) -> MarkTable | None:
    if options.marks is None:
        return None
    table = _table(options, options.marks)
    column = column_of_marks(table, a.recording)
    samples = positions_in(a.recording, a.length, table, column, read_options(options, "a").date_order)
    if not options.quiet:
        note(f"{options.marks}: {len(table)} marks; place: {table.name(column)}")
    if not np.isfinite(samples).any():
        raise ValueError(f"{options.marks}: no place in {table.name(column)} lies within {_whole(a)}")
    return MarkTable(table, np.where(np.isfinite(samples), samples, np.nan))


def read_ties(options: Namespace, a: Side, b: Side) -> np.ndarray:
    """In the steps of both sides."""
    if options.ties is None:
        return NO_TIES
    table = _table(options, options.ties)
    columns = [0, 1] if table.width == 2 else columns_of_places(table)[:2]
    if len(columns) < 2:
        raise ValueError(f"{options.ties} must have two columns: a place in A, and its place in B")
    ties = np.column_stack(
        [
            positions_in(side.recording, side.length, table, column, read_options(options, name).date_order)
            for side, column, name in zip((a, b), columns, "ab", strict=True)
        ]
    )
    typed = zip(*map(table.text, columns), strict=True)
    rows = (table.body.place(row, 0).rpartition(", column")[0] for row in range(len(table)))
    names = [
        f"the tie ({first}, {second}) in {row}," for row, (first, second) in zip(rows, typed, strict=True)
    ]
    ties = in_order(ties, (a.length, b.length), names, (_whole(a), _whole(b)))
    return np.column_stack([a.steps_at(ties[:, 0]), b.steps_at(ties[:, 1])])


def _table(options: Namespace, path: str) -> Table:
    return read_places(path, ReadOptions(encoding=options.encoding, decimal=options.decimal))


def _whole(side: Side) -> str:
    return f"{side.path} ({side.span(np.array([0.0, side.compared.values.shape[1] - 1]))})"
