"""A file's own time stamps, at positions between its samples."""

from collections.abc import Callable
from functools import partial

import numpy as np

from timepoint.series import sample_at
from timepoint.tables.stamps import ISO_DATE, Axis, as_numbers


def axis_times_at(axis: Axis, positions: np.ndarray) -> list[str]:
    """`times_at`. For a column of numbers, it spells only the stamps that it needs."""
    numbers, column = axis.stamps, axis.columns[0]
    if numbers is None or axis.table.is_text(column) or not np.isfinite(numbers).all():
        return times_at(axis.typed, positions)
    return _chosen(
        positions, _numbers_at(numbers, np.nan_to_num(positions)), partial(axis.table.text, column)
    )


def times_at(times: list[str], positions: np.ndarray) -> list[str]:
    """Numbers and ISO dates are interpolated. Any other stamp is the nearest sample's, as typed."""

    def typed(rows: np.ndarray) -> list[str]:
        return [times[row] for row in rows.tolist()]

    numbers, known = np.array(as_numbers(times), dtype=float), np.nan_to_num(positions)
    if np.isfinite(numbers).all():
        between = _numbers_at(numbers, known)
    elif all(map(ISO_DATE.fullmatch, times)):
        moments = np.array(times, dtype="datetime64[us]")
        offsets = sample_at((moments - moments[0]).astype(float), known).astype("timedelta64[us]")
        between = [str(moment).replace("T", times[0][10:11] or "T") for moment in moments[0] + offsets]
    else:
        between = typed(np.rint(known).astype(int))
    return _chosen(positions, between, typed)


def stamps_as_text(stamps: np.ndarray) -> list[str]:
    """Numbers or dates, with no more digits than they need."""
    if stamps.dtype.kind != "M":
        return [f"{value:.14g}" for value in stamps.tolist()]
    unit = next((unit for unit in ("D", "s", "ms") if (stamps == stamps.astype(f"M8[{unit}]")).all()), "us")
    return [moment.replace("T", " ") for moment in stamps.astype(f"M8[{unit}]").astype(str).tolist()]


def _numbers_at(numbers: np.ndarray, positions: np.ndarray) -> list[str]:
    step = float(np.ptp(numbers)) / len(numbers) or 1.0
    decimals = max(0, 4 - int(np.floor(np.log10(step))))
    return [f"{value:.{decimals}f}" for value in sample_at(numbers, positions).tolist()]


def _chosen(positions: np.ndarray, between: list[str], typed: Callable[[np.ndarray], list[str]]) -> list[str]:
    """On a sample, its stamp as typed; and nothing for NaN."""
    cells, on_sample = np.array(between, object), np.abs(positions - np.rint(positions)) < 5e-5
    if on_sample.any():
        cells[on_sample] = typed(np.rint(positions[on_sample]).astype(int))
    cells[np.isnan(positions)] = ""
    return cells.tolist()
