"""The one gate for input: lay it out, check it, trim padding, fill gaps, normalise.

A clean series is a finite float64 array (channels, length). It may share memory with the caller's
array, so nothing downstream writes to it.
"""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from timepoint.compute.rows import normalize_rows, resample_rows
from timepoint.tables.cells import spelled
from timepoint.tables.frame_table import is_frame
from timepoint.tables.frames import NamedSeries, labels_for, series_in_collection, series_in_frame
from timepoint.tables.matching import in_one_order
from timepoint.tables.names import MOST_USUAL_CHANNELS

OUTAGE = 8  # a step in time of this many usual ones


class GapWarning(UserWarning):
    """Missing values inside a series were filled by interpolation."""


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Base of objects that went through the gate and keep their clean `series` (channels, length)."""

    series: np.ndarray


def as_series(values: Any, name: str = "the series") -> np.ndarray:
    """A clean series from (length,) or (channels, length) values."""
    return as_named_series({name: values})[0]


def as_named_series(named: Mapping[str, Any]) -> list[np.ndarray]:
    """Clean series from values under the names that errors use, with one warning for all their gaps."""
    named = in_one_order({name: laid_out(values, name) for name, values in named.items()})
    arrays = {name: _array(values, name) for name, values in named.items()}
    _warn_of_outages(named)
    cleaned, with_gaps = [], []
    for name, series in _with_time_last(named, arrays).items():
        series, had_gaps = (series, False) if isinstance(named[name], Cleaned) else _clean(series, name)
        cleaned.append(series)
        if had_gaps:
            with_gaps.append(name)
    if with_gaps:
        others = f" and {len(with_gaps) - 1} more" if len(with_gaps) > 1 else ""
        warnings.warn(f"filled gaps by interpolation in {with_gaps[0]}{others}", GapWarning, stacklevel=4)
    return cleaned


def as_collection(collection: Any, name: str = "the collection") -> list[np.ndarray]:
    """Clean series from (n, length), (n, channels, length) or a list of series of any lengths."""
    return as_collections({name: collection})[0]


def as_collections(named: Mapping[str, Any]) -> list[list[np.ndarray]]:
    """As `as_collection` for collections that will be compared: their channels must agree."""
    groups = {name: members(collection, name) for name, collection in named.items()}
    blocks = [_clean_block(group) for group in groups.values()]
    whole = [block for block in blocks if block is not None]
    if len(whole) == len(blocks) and len({block.shape[1] for block in whole}) == 1:
        return [list(block) for block in whole]
    labelled = {
        f"series {index} of {name}": values
        for name, group in groups.items()
        for index, values in enumerate(group)
    }
    cleaned = iter(as_named_series(labelled))
    return [[next(cleaned) for _ in group] for group in groups.values()]


def as_labels(collection: Any, labels: Any, name: str) -> np.ndarray:
    """Labels (n,) from any container. Those of a frame's series are put in the order of the series."""
    is_keyed = isinstance(labels, Mapping) and is_frame(collection)
    values = np.asarray(list(labels.values()) if is_keyed else unwrap(labels))
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"{name} must be one column of labels, not a {type(labels).__name__} of shape {values.shape}"
        )
    if values.dtype == object or (values != values).any():
        if missing := [n for n, label in enumerate(spelled(values)) if not label and values[n] != ""]:
            raise ValueError(f"{name} has a missing label at position {missing[0]}")
        values = np.array(values.tolist())
    return labels_for(collection, labels, values) if is_frame(collection) else values


def members(collection: Any, name: str) -> Any:
    """A collection's series, as given, in something that has a length and can be iterated again."""
    if is_frame(collection) and not _is_one_column(collection):
        collection = series_in_collection(collection, name) or collection
    collection = unwrap(collection)
    if isinstance(collection, str | bytes | Mapping) or not isinstance(collection, Iterable):
        raise ValueError(f"{name} must be a collection of series, not {type(collection).__name__}")
    if not isinstance(collection, np.ndarray):
        collection = list(collection)
    elif collection.ndim == 0:
        raise ValueError(f"{name} must be a collection of series, not one number")
    if len(collection) == 0:
        raise ValueError(f"{name} is empty")
    if isinstance(collection[0], numbers.Number):
        raise ValueError(f"{name} is one series, not a collection of series: wrap it in a list")
    return collection


def laid_out(values: Any, name: str) -> Any:
    """A frame with a row for each sample as a `NamedSeries` series. Anything else stays as it is."""
    named = series_in_frame(values, name) if is_frame(values) else None
    return values if named is None else named


def recorded_samples(values: Any) -> np.ndarray:
    """For a series that the gate accepts, with its padding: which samples (length,) have any value."""
    series = _array(laid_out(values, "the series"), "the series")
    return ~np.isnan(series.T if series.shape[1] == 1 else series).all(axis=0)


def shaped_like(series: np.ndarray, model: Any) -> np.ndarray:
    """A series of one channel as (length,) or (length, 1), if the caller's own series came that way."""
    if len(series) > 1 or isinstance(model, Cleaned):
        return series
    shape = (0,) if isinstance(model, NamedSeries) or is_frame(model) else np.shape(model)
    return series[0] if len(shape) == 1 else series.T if shape[0] > 1 else series


def z_normalize(series: np.ndarray) -> np.ndarray:
    """Zero mean and unit variance along the last axis. A constant channel becomes zeros."""
    normalized = np.array(series, np.float64, order="C")
    normalize_rows(normalized.reshape(-1, series.shape[-1]))
    return normalized.astype(series.dtype, copy=False) if series.dtype.kind == "f" else normalized


def level_and_spread(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation along the last axis, with no square, which could overflow."""
    mean = series.mean(axis=-1)
    return mean, ((series - mean[..., None]) * z_normalize(series)).mean(axis=-1)


def z_normalize_by(series: np.ndarray, part: np.ndarray | slice) -> np.ndarray:
    """A series (channels, length) on the scale that gives some of its samples zero mean and unit variance."""
    values = z_normalize(series)
    spread = values[:, part].std(axis=1, keepdims=True)
    return (values - values[:, part].mean(axis=1, keepdims=True)) / np.where(spread > 1e-6, spread, 1.0)


def resample(series: np.ndarray, length: int) -> np.ndarray:
    """Linear resampling of (..., old length) to (..., length), ends kept.

    Shrinking averages over each new step, so that a narrow spike fades but is never skipped.
    """
    old = series.shape[-1]
    if old == length:
        return series
    resampled = np.empty((*series.shape[:-1], length))
    resample_rows(np.require(series, np.float64, ["C", "W"]).reshape(-1, old), resampled.reshape(-1, length))
    return resampled


def sample_at(series: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Linear interpolation of (..., length) at fractional positions (K,) inside it: (..., K)."""
    below = np.floor(positions).astype(np.intp)
    share = positions - below
    above = np.minimum(np.ceil(positions).astype(np.intp), series.shape[-1] - 1)  # rounding may pass the end
    low, high = series[..., below], series[..., above]
    return low + (high - low) * share


def as_floats(values: Any, name: str) -> np.ndarray:
    """A float64 array of the same shape, with NaN for every kind of missing value."""
    values = unwrap(values)
    if isinstance(values, Sequence) and any(map(np.ma.isMaskedArray, values[:64])):
        values = [np.ma.filled(np.ma.asarray(part, dtype=object), np.nan) for part in values]
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise ValueError(f"{name} has channels of unequal length") from None
    if np.ma.isMaskedArray(array):
        present = ~np.ma.getmaskarray(array)
        floats = np.full(array.shape, np.nan)
        floats[present] = as_floats(np.ma.getdata(array)[present], name)
        return floats
    if array.dtype == object:
        return np.array([_as_float(value, name) for value in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        kind = {"c": "complex values", "U": "text", "S": "text"}.get(
            array.dtype.kind, f"{array.dtype} values"
        )
        raise ValueError(f"{name} holds {kind}, not real numbers")
    return np.asarray(array, dtype=np.float64)


def _as_float(value: Any, name: str) -> float:
    if isinstance(value, numbers.Real | np.bool_ | Decimal):
        return float(value)
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return np.nan
    kind = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__} value"
    raise ValueError(f"{name} holds {kind} ({value!r:.40}), not real numbers")


def unwrap(values: Any) -> Any:
    """Frames, their columns and torch's tensors as arrays, without importing their libraries."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        return (values.double() if values.is_floating_point() else values).numpy()
    if is_frame(values) and hasattr(values, "collect"):
        values = values.collect()
    if type(values).__module__.startswith("pyarrow"):
        return np.asarray(values)
    return values.to_numpy() if hasattr(values, "to_numpy") else values


def _is_one_column(frame: Any) -> bool:
    """Whether it is a pandas series of plain numbers under one index."""
    return getattr(frame, "ndim", 2) == 1 and frame.index.nlevels == 1 and frame.dtype != object


def _clean_block(group: Any) -> np.ndarray | None:
    """(n, channels, length) if the collection is one finite numeric array: the common case, made quick."""
    if type(group) is not np.ndarray or group.dtype.kind not in "biuf" or group.ndim not in (2, 3):
        return None
    if group.size == 0 or not np.isfinite(group).all():
        return None
    block = np.asarray(group, dtype=np.float64).reshape(len(group), -1, group.shape[-1])
    return None if block.shape[1] > block.shape[2] else block


def _array(values: Any, name: str) -> np.ndarray:
    """(rows, columns), with NaN where a value is missing."""
    if isinstance(values, Cleaned | NamedSeries):
        return values.series if isinstance(values, Cleaned) else values.values
    series = as_floats(values, name)
    if series.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {series.shape}; a series is (length,) or (channels, length)")
    if series.size == 0:
        raise ValueError(f"{name} is empty")
    return series.reshape(-1, series.shape[-1])


def _with_time_last(given: Mapping[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays as (channels, length). One column is one channel, unless other series have that many."""
    is_open = {name: not isinstance(values, Cleaned | NamedSeries) for name, values in given.items()}
    counts = {len(array) for name, array in arrays.items() if array.shape[1] > 1 or not is_open[name]}
    arrays = {
        name: array.T if is_open[name] and array.shape[1] == 1 and len(array) not in counts else array
        for name, array in arrays.items()
    }
    advice = "a series is (channels, length), so a table with a row for each sample needs transposing"
    first, (channels, length) = next((name, array.shape) for name, array in arrays.items())
    for name, array in arrays.items():
        if len(array) != channels:
            is_sideways = len(array) > array.shape[1] or channels > length
            hint = f": {advice}; transpose it with .T" if is_sideways else ""
            raise ValueError(f"{name} has {len(array)} channels, but {first} has {channels}{hint}")
    longest = max(array.shape[1] for array in arrays.values())
    if any(is_open.values()) and channels > max(MOST_USUAL_CHANNELS, 4 * longest):
        warnings.warn(
            f"{channels} channels of {longest} samples: {advice}; transpose it with .T", stacklevel=1
        )
    return arrays


def _warn_of_outages(named: Mapping[str, Any]) -> None:
    for name, values in named.items():
        if isinstance(values, NamedSeries) and values.dates is not None:
            steps = np.diff(values.dates[values.dates == values.dates]).astype(float)
            if (steps > 0).any() and steps.max() > OUTAGE * np.median(steps[steps > 0]):
                warnings.warn(
                    f"{name} has an outage after sample {steps.argmax()}, and its samples are taken as "
                    "evenly spaced: give its stamps to align as `times`, or resample it",
                    stacklevel=1,
                )
                return


def _clean(series: np.ndarray, name: str) -> tuple[np.ndarray, bool]:
    if np.isfinite(series).all():
        return series, False
    if np.isinf(series).any():
        raise ValueError(f"{name} holds an infinite value at position {np.isinf(series).any(0).argmax()}")
    present = ~np.isnan(series)
    if not present.any(axis=1).all():
        where = f"channel {present.any(axis=1).argmin()} of {name}" if present.any() else name
        raise ValueError(f"{where} is empty: all its values are missing (NaN)")
    length = np.flatnonzero(present.any(axis=0))[-1] + 1
    series, present = series[:, :length], present[:, :length]
    if present.all():
        return series, False
    time = np.arange(length)
    filled = [np.interp(time, time[known], row[known]) for row, known in zip(series, present, strict=True)]
    return np.stack(filled), True
