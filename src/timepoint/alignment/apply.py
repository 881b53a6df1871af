"""Carrying values along a warp: measurements by interpolation, labels as they are, and amounts by area."""

from typing import Any

import numpy as np

from timepoint.checks import check_choice, check_number, warn_caller
from timepoint.inputs.conversion import as_floats, unwrap
from timepoint.inputs.stamps import Clock, clock_of
from timepoint.inputs.types import Stamps
from timepoint.series import sample_at
from timepoint.tables.frame_table import is_frame
from timepoint.tables.frames import series_in_frame

KINDS = ("linear", "nearest", "area")
_MOST_CODES, _SHORTEST_RUN = 32, 8  # whole numbers look like labels if they are this few, and last this long


def apply_warp(
    given: Any, warp: np.ndarray, clock: Clock, kind: str | None, times: Stamps | None, period: float | None
) -> np.ndarray:
    """`Alignment.apply`. The clock is y's."""
    if kind is not None:
        check_choice("kind", kind, KINDS)
    if period is not None:
        check_number("period", period, 0, above=True)
        if kind == "area":
            raise ValueError("values on a circle have no area: leave out period, or give another kind")
        kind = kind or "linear"
    values, are_labels = _as_array(given, kind)
    if values.ndim == 2 and values.shape[1] == 1 < (clock.length if times is None else len(values)):
        values = values.T
    if times is None or values.ndim == 0:
        values, positions = _without_padding(values, clock.length), warp
    else:
        own = clock_of(times, "the times of values", values.shape[-1], values.shape[-1])
        positions = own.positions_at(
            clock.times_at(warp) - own.lead_over(clock, "the times of values and of y")
        )
    if kind == "nearest" or (kind is None and are_labels):
        return _nearest(values, positions)
    if are_labels and values.dtype.kind in "USmM":
        raise ValueError(f"values hold text or dates, which kind={kind!r} cannot blend: use kind='nearest'")
    values = as_floats(values, "values")
    if kind == "area":
        return _by_area(values, positions, is_whole=times is None)
    if kind is None and _look_like_codes(values):
        warn_caller(
            "values look like label codes, which interpolation blends: give kind='nearest' or 'linear'"
        )
    places = np.nan_to_num(positions)
    moved = sample_at(values, places) if period is None else _on_circle(values, places, float(period))
    return np.where(np.isnan(positions), np.nan, moved)


def _on_circle(values: np.ndarray, positions: np.ndarray, period: float) -> np.ndarray:
    """Each channel stays in its own convention: from 0 to the period, or around 0."""
    low, high = (sample_at(values, rounded(positions)) for rounded in (np.floor, np.ceil))
    turn = (high - low + period / 2) % period - period / 2
    least = np.where((values < 0).any(axis=-1, keepdims=True), -period / 2, 0.0)
    moved = (low + turn * (positions % 1) - least) % period
    return np.where(moved == period, 0.0, moved) + least  # a tiny negative number rounds up to the period


def _as_array(given: Any, kind: str | None) -> tuple[np.ndarray, bool]:
    """Values (..., samples), and whether their type is that of labels."""
    if is_frame(given) and getattr(given, "ndim", None) != 1:
        columns = _columns_of(given)
        are_labels = [_are_labels(column, np.asanyarray(unwrap(column))) for column in columns]
        if kind == "nearest" or (kind is None and all(are_labels)):
            arrays = [np.asanyarray(unwrap(column)) for column in columns]
            # As for a series, a column of dates beside others is the time, and is left out.
            arrays = [one for one in arrays if one.dtype.kind != "M"] or arrays
            if any(_are_labels(None, one) for one in arrays) or all(are_labels):
                is_mixed = len({one.dtype for one in arrays}) > 1
                return np.array(arrays, object if is_mixed else None), True
        if (named := series_in_frame(given, "values")) is not None:
            return named.values, False
    try:
        array = np.asanyarray(unwrap(given))
    except ValueError:
        raise ValueError("values has channels of unequal length") from None
    if _are_labels(given, array):
        return array, True
    is_whole = kind == "nearest" and array.dtype.kind in "iu" and not np.ma.isMaskedArray(array)
    return (array if is_whole else as_floats(given, "values")), False


def _columns_of(frame: Any) -> list[Any]:
    if hasattr(frame, "items"):
        return [column for _, column in frame.items()]
    frame = frame.collect() if hasattr(frame, "collect") else frame
    return frame.get_columns() if hasattr(frame, "get_columns") else frame.columns


def _are_labels(given: Any, array: np.ndarray) -> bool:
    declared = str(getattr(given, "dtype", getattr(given, "type", ""))).lower()
    if array.dtype.kind in "bUSTmM" or declared.startswith(("categor", "enum", "dictionary", "bool")):
        return True
    if array.dtype != object:
        return False
    first = next((cell for cell in array.flat if not _is_missing(cell)), 0.0)
    return isinstance(first, bool | np.bool_ | str | bytes) or not hasattr(first, "__float__")


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or bool(np.all(cell != cell))


def _without_padding(values: np.ndarray, length: int) -> np.ndarray:
    if values.ndim == 0 or values.shape[-1] < length or not all(map(_is_missing, values[..., length:].flat)):
        raise ValueError(
            f"values have shape {values.shape}, but their last axis must be y's {length} samples; "
            "values at another rate need their stamps, as times="
        )
    return values[..., :length]


def _look_like_codes(values: np.ndarray) -> bool:
    changes = values[..., 1:] != values[..., :-1]
    if not 0 < _SHORTEST_RUN * np.count_nonzero(changes) < changes.size or (values != np.rint(values)).any():
        return False
    return len(np.unique(values)) <= _MOST_CODES


def _nearest(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The type changes only if it has no missing value of its own, and one is needed."""
    moved, missing = values[..., np.rint(np.nan_to_num(positions)).astype(int)], np.isnan(positions)
    if missing.any():
        kind = moved.dtype.kind
        moved = moved if kind in "fmM" else moved.astype(float if kind in "iu" else object)
        moved[..., missing] = np.nan if kind in "fiu" else None
    return moved


def _by_area(values: np.ndarray, positions: np.ndarray, *, is_whole: bool) -> np.ndarray:
    """Each sample of x gets all that lies between its two edges. `is_whole` if the values are y's own."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    m, placed = values.shape[-1], np.flatnonzero(~np.isnan(positions))
    moved = np.full((*values.shape[:-1], len(positions)), np.nan)
    if not len(placed):
        return moved
    inner = np.pad(positions[placed], 1, mode="reflect", reflect_type="odd")
    edges = ((inner[1:] + inner[:-1]) / 2).clip(-0.5, m - 0.5)
    # A warp that reaches an end takes the whole of the last sample, and all the values within y's.
    reach = 0.5 if is_whole else max(0.5, m / len(placed))
    edges[0], edges[-1] = (
        (-0.5 if inner[1] < reach else edges[0]),
        (m - 0.5 if inner[-2] > m - 1 - reach else edges[-1]),
    )
    missing, padding = np.isnan(values), [(0, 0)] * (values.ndim - 1) + [(1, 0)]
    sums, gaps = (np.pad(one.cumsum(axis=-1), padding) for one in (np.where(missing, 0, values), missing))
    # A monotone curve through the running sum draws no stairs, and makes no negative amounts.
    amounts = np.diff(PchipInterpolator(np.arange(m + 1) - 0.5, sums, axis=-1)(edges))
    moved[..., placed] = np.where(np.diff(sample_at(gaps, edges + 0.5)) > 1e-9, np.nan, amounts)
    return moved
