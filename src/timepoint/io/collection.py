"""Several series from a table: which way time runs, and which column holds the class labels."""

import warnings
from dataclasses import dataclass

import numpy as np

from timepoint.io.cells import to_number
from timepoint.io.options import ReadOptions
from timepoint.io.recording import stamp_columns, to_recording, value_columns
from timepoint.io.table import INDEX_NAME, LABEL_NAME, Table, is_evenly_rising, undecided_header


@dataclass(frozen=True, eq=False)
class Collection:
    """Several series from a file."""

    series: list[np.ndarray]  # each (channels, length), NaN where missing
    labels: list[str] | None = None  # as typed
    names: list[str] | None = None

    @property
    def length(self) -> int | None:
        """The series' length, if they share one and none is padded."""
        lengths = {None if np.isnan(series[:, -1]).all() else series.shape[1] for series in self.series}
        return lengths.pop() if len(lengths) == 1 else None


@dataclass(frozen=True)
class Hints:
    """What the caller knows beyond the file's content."""

    labelled: bool = False  # there must be labels
    is_ucr: bool = False  # the file is named as the archive's are
    training: Collection | None = None  # labelled series that these will be compared with


def to_collection(table: Table, options: ReadOptions, hints: Hints) -> Collection:
    in_rows = options.layout == "rows"
    if options.layout is None and options.time_column in (None, "none") and not stamp_columns(table):
        expects_rows = hints != Hints() or options.label_column not in (None, "none")
        in_rows = (expects_rows and table.width > 2) or _has_series_in_rows(table)
    if in_rows:
        return series_in_rows(_without_time_row(table, options, hints), options, hints)
    recording = to_recording(table, options)
    names = recording.channels if table.names else None
    labels = names if hints.labelled and options.layout else None
    return Collection([row[None] for row in recording.values], labels, names)


def series_in_rows(table: Table, options: ReadOptions, hints: Hints) -> Collection:
    taken = table.flagged(options.time_column, "--time-column")
    if options.time_column is None and not hints.is_ucr and _numbers_the_rows(table, hints):
        taken = [0]
    others = [column for column in range(table.width) if column not in taken]
    label = _label_column(table, others, options, hints)
    names = [
        c
        for c in others[:2]
        if c != label and table.is_text(c) and _distinct(table, c) == len(table.body.text)
    ]
    columns = value_columns(table, options, [*taken, *names[:1], *([] if label is None else [label])])
    values = table.body[:, columns].values()
    table.body[:, :1].refuse(np.isnan(values).all(axis=1, keepdims=True), "starts a row with no values")
    return Collection(
        [row[None] for row in values],
        None if label is None else _labels(table, label),
        table.body.text[:, names[0]].tolist() if names else None,
    )


def _labels(table: Table, column: int) -> list[str]:
    labels = table.body[:, column]
    labels.refuse(labels.text == "", "is an empty class label")
    if labels.text[-1].lower() in ("total", "sum") and labels.text[-1] not in labels.text[:-1]:
        warnings.warn(f"{table.source}: its last row, {labels.text[-1]!r}, is read as a series", stacklevel=1)
    return labels.text.tolist()


def _without_time_row(table: Table, options: ReadOptions, hints: Hints) -> Table:
    """A first row that rises evenly may give the samples' times or wavelengths."""
    numbers = table.body.numbers
    if (
        table.names is not None
        or options.header is not None
        or hints.is_ucr
        or len(numbers) < 2
        or table.width < 5
    ):
        return table
    if not is_evenly_rising(numbers[0]) or is_evenly_rising(numbers[1]):
        return table
    if len(numbers) > 2 or numbers[0, 0] != 0:
        raise undecided_header(table.body)
    return Table(table.body[1:], None)


def _numbers_the_rows(table: Table, hints: Hints) -> bool:
    """Whether the first column is an index: by its name, or because it counts from 0."""
    if table.names is not None:
        return 0 in table.named(INDEX_NAME) and table.width > 1
    first = table.body.numbers[:, 0]
    counts = len(first) > 3 and table.width > 3 and np.array_equal(first, np.arange(len(first)))
    return counts and (not hints.labelled or bool(_label_candidates(table, list(range(1, table.width)))))


def _distinct(table: Table, column: int) -> int:
    cells = table.body[:, column]
    return len({*cells.text[np.isnan(cells.numbers)], *cells.numbers[~np.isnan(cells.numbers)]})


def _is_whole(table: Table, columns: int | list[int]) -> bool:
    return not np.nan_to_num(table.body.numbers[:, columns] % 1).any()


def _label_candidates(table: Table, others: list[int]) -> list[int]:
    """Columns of text, and whole numbers at either end that are unlike the samples beside them."""
    numbers = [column for column in others if not table.is_text(column)]
    ends = {numbers[0]: numbers[1], numbers[-1]: numbers[-2]} if len(numbers) > 1 else {}
    has_fractions = not _is_whole(table, numbers)
    return [column for column in others if table.is_text(column)] + [
        end
        for end, beside in ends.items()
        if _is_whole(table, end)
        and all(table.body.text[:, end])
        and (has_fractions or 2 * _distinct(table, end) <= _distinct(table, beside))
    ]


def _label_column(table: Table, others: list[int], options: ReadOptions, hints: Hints) -> int | None:
    """The column of class labels, if there is one."""
    training, rows = hints.training, len(table.body.text)
    named = table.named(LABEL_NAME)
    if training and training.length == len(others) and not named and not any(map(table.is_text, others)):
        return None
    if options.label_column is not None:
        return next(iter(table.flagged(options.label_column, "--label-column")), None)
    if named or (hints.is_ucr and table.names is None):
        return named[0] if named else 0
    candidates = _label_candidates(table, others)
    if training and training.labels:
        classes = {*training.labels, *map(to_number, training.labels)} - {None}
        known = [
            column
            for column in dict.fromkeys([*candidates, others[0], others[-1]])
            if all(cell in classes or to_number(cell) in classes for cell in table.body.text[:, column])
        ]
        if known and (len(known) == 1 or table.body.numbers[:, known[1:]].std() == 0):
            return known[0]
    # Of several, prefer those that repeat and vary as classes do, and then words to numbers.
    for narrowed in (lambda c: _distinct(table, c) > 1, lambda c: _distinct(table, c) < rows, table.is_text):
        candidates = list(filter(narrowed, candidates)) or candidates
    required = hints.labelled or bool(training and training.length == len(others) - 1)
    if len(candidates) == 1 and (required or table.is_text(candidates[0])):
        return candidates[0]
    if required and not candidates and _is_whole(table, others):
        warnings.warn(
            f"{table.source}: {table.name(others[0])} is taken as the class; --label-column names another",
            stacklevel=1,
        )
        return others[0]
    if len(candidates) == 1 and _distinct(table, candidates[0]) > 1 and not _is_whole(table, others):
        return candidates[0]
    if required or (rows > 1 and any(table.is_text(c) or table.body.numbers[:, c].any() for c in candidates)):
        choices = "" if required else ", or give --label-column none"
        raise ValueError(
            f"{table.source}: no one column stands out as class labels: name the --label-column{choices}"
        )
    return None


def _has_series_in_rows(table: Table) -> bool:
    """Which way time runs in a file of several series."""
    numbers = table.body.numbers
    if table.named(LABEL_NAME):
        return True
    if table.width == 1:
        return False
    if len(numbers) == 1 or table.is_text(0) or table.is_text(table.width - 1):
        return True
    counted = is_evenly_rising(numbers[:, 0])
    if counted and (table.width == 2 or numbers[1, 0] - numbers[0, 0] != 1):
        return False
    values = numbers[:, 1:] if table.width > 2 else numbers
    is_wide = table.width > len(numbers)
    # A series is smooth along time: neighbouring samples differ less than neighbouring series do.
    along_rows, along_columns = _roughness(values), _roughness(values.T)
    if along_rows < along_columns / 2 and table.width > 4:
        return True
    if along_columns < along_rows / 2:
        if not is_wide:
            return False
    elif is_wide:
        return True
    if table.width > 2 * len(numbers) and along_rows < 1:
        return True
    raise ValueError(
        f"{table.source}: its {len(numbers)} rows or its {table.width} columns may be the series: "
        "give --layout rows or --layout columns"
    )


def _roughness(values: np.ndarray) -> float:
    """The mean step along rows, as a share of the mean deviation within a row: about 1.4 for noise."""
    present = np.isfinite(values)
    means = np.where(present, values, 0).sum(axis=1, keepdims=True) / np.maximum(
        present.sum(axis=1, keepdims=True), 1
    )
    steps, deviations = np.abs(np.diff(values, axis=1)), np.abs(values - means)[present]
    steps = steps[np.isfinite(steps)]
    return float(steps.mean() / deviations.mean()) if steps.size and deviations.any() else 1.4
