"""Which column holds class labels."""

import warnings
from dataclasses import dataclass

import numpy as np

from timepoint.tables import names
from timepoint.tables.cells import to_number
from timepoint.tables.contents import Collection
from timepoint.tables.options import Ambiguous, ReadOptions
from timepoint.tables.roles.time import is_constant
from timepoint.tables.table import Roles, Table


@dataclass(frozen=True)
class Hints:
    """What the caller knows beyond the file's content."""

    labelled: bool = False  # there must be labels
    is_ucr: bool = False  # the file is named as the archive's are
    training: Collection | None = None  # labelled series that these will be compared with


def label_beside_samples(table: Table, roles: Roles, options: ReadOptions, hints: Hints) -> int | None:
    """In a long table: the column named as the label, or else the only one with a class for each series."""
    if options.label_column is not None:
        named = table.flagged(options.label_column, "--label-column")
    else:
        named = [
            c for c in table.named(names.LABEL) if hints.training or hints.labelled or c not in roles.ids
        ]
        theirs = hints.training and hints.training.label_name
        named = [c for c in range(table.width) if table.name(c) == theirs] or named
    steady = [column for column in named if is_constant(table, column, roles.ids)]
    if steady or options.label_column == "none":
        return next(iter(steady), None)
    if named and (hints.labelled or options.label_column):
        ids = ",".join(map(table.name, (*roles.ids, named[0])))
        raise Ambiguous(
            f"{table.source}: {table.name(named[0])} changes within a series",
            f"name another --label-column, or give --id-column {ids} for a series of each",
        )
    if not hints.labelled:
        return None
    others = [c for c in range(table.width) if c not in (*roles.ids, *roles.time) and table.is_discrete(c)]
    candidates = [c for c in others if is_constant(table, c, roles.ids) and table.distinct(c) > 1]
    return candidates[0] if len(candidates) == 1 else None


def numbers_the_rows(table: Table, hints: Hints) -> bool:
    """Whether the first column is an index: by its name, or because it counts from 0."""
    if table.names is not None:
        return 0 in table.named(names.INDEX) and table.width > 1
    first = table.body.numbers[:, 0]
    counts = len(first) > 3 and table.width > 3 and np.array_equal(first, np.arange(len(first)))
    return counts and (not hints.labelled or bool(_label_candidates(table, list(range(1, table.width)))))


def _distinct(table: Table, column: int) -> int:
    """`1` and `1.0` are one class."""
    numbers = table.numbers(column)
    return len({*table.text(column, np.isnan(numbers)), *numbers[~np.isnan(numbers)]})


def _label_candidates(table: Table, others: list[int]) -> list[int]:
    """Columns of text, and whole numbers at either end that are unlike the samples beside them."""
    numbers = [column for column in others if not table.is_text(column)]
    ends = {numbers[0]: numbers[1], numbers[-1]: numbers[-2]} if len(numbers) > 1 else {}
    has_fractions = not table.is_whole(numbers)
    return [column for column in others if table.is_text(column)] + [
        end
        for end, beside in ends.items()
        if table.is_whole(end)
        and all(table.text(end))
        and (has_fractions or 2 * _distinct(table, end) <= _distinct(table, beside))
    ]


def label_of_rows(table: Table, others: list[int], options: ReadOptions, hints: Hints) -> int | None:
    """The column of class labels beside a series in each row, if there is one."""
    training, rows = hints.training, len(table)
    named = table.named(names.LABEL)
    if training and training.length == len(others) and not named and not any(map(table.is_text, others)):
        return None
    if options.label_column is not None:
        return next(iter(table.flagged(options.label_column, "--label-column")), None)
    if named or (hints.is_ucr and table.names is None):
        return named[0] if named else 0
    if table.kind == "array" and not hints.labelled and training is None:
        return None
    candidates = _label_candidates(table, others)
    if training and training.labels:
        classes = {*training.labels, *map(to_number, training.labels)} - {None}
        known = [
            column
            for column in dict.fromkeys([*candidates, others[0], others[-1]])
            if all(cell in classes or to_number(cell) in classes for cell in table.text(column))
        ]
        if known and (len(known) == 1 or table.body.numbers[:, known[1:]].std() == 0):
            return known[0]
    # Of several, prefer those that repeat and vary as classes do, and then words to numbers.
    for narrowed in (lambda c: _distinct(table, c) > 1, lambda c: _distinct(table, c) < rows, table.is_text):
        candidates = list(filter(narrowed, candidates)) or candidates
    required = hints.labelled or bool(training and training.length == len(others) - 1)
    if len(candidates) == 1 and (required or table.is_text(candidates[0])):
        return candidates[0]
    if required and not candidates and table.is_whole(others):
        warnings.warn(
            f"{table.source}: {table.name(others[0])} is taken as the class; --label-column names another"
        )
        return others[0]
    if len(candidates) == 1 and _distinct(table, candidates[0]) > 1 and not table.is_whole(others):
        return candidates[0]
    if required or (rows > 1 and any(table.is_text(c) or table.body.numbers[:, c].any() for c in candidates)):
        choices = "" if required else ", or give --label-column none"
        raise Ambiguous(
            f"{table.source}: no one column stands out as class labels", f"name the --label-column{choices}"
        )
    return None
