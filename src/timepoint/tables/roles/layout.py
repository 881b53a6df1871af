"""Whether series run along a table's rows or down its columns, where nothing else says."""

import numpy as np

from timepoint.tables import names
from timepoint.tables.options import Ambiguous
from timepoint.tables.table import Table


def has_series_in_rows(table: Table) -> bool:
    """Which way time runs in a file of several series."""
    numbers = table.body.numbers
    if table.named(names.LABEL):
        return True
    if table.width == 1:
        return False
    if len(numbers) == 1 or table.is_text(0) or table.is_text(table.width - 1):
        return True
    counted = names.is_evenly_rising(numbers[:, 0])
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
    raise Ambiguous(
        f"{table.source}: its {len(numbers)} rows or its {table.width} columns may be the series",
        "give --layout rows or --layout columns",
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
