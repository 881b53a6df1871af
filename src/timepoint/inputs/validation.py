"""Input validation: read each series, check it, trim its padding and fill its gaps.

A `CleanSeries` is not checked again, so code that holds one may call any public method.
"""

import numbers
import warnings
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from timepoint.checks import warn_caller
from timepoint.inputs.columns import CanUse, Parsed, in_one_order
from timepoint.inputs.conversion import as_floats, unwrap
from timepoint.inputs.types import CleanSeries, CollectionLike, Features, SeriesLike
from timepoint.series import OUTAGE, GapWarning
from timepoint.tables.frame_table import is_frame
from timepoint.tables.frames import NamedSeries, series_in_collection, series_in_frame
from timepoint.tables.names import MOST_USUAL_CHANNELS

_ADVICE = (
    "a series is (channels, length), so a table with a row for each sample needs transposing; "
    "transpose it with .T"
)


def validate(
    named: Mapping[str, SeriesLike], can_use: CanUse = bool, stamped: Container[str] = ()
) -> list[CleanSeries]:
    """Series that will be compared, under the names that errors use. One warning covers all their gaps.

    Those that are `stamped` come with stamps of their own, so the dates in their frames do not matter.
    """
    parsed, channels = in_one_order({name: _parsed(values, name) for name, values in named.items()}, can_use)
    _warn_of_outages({name: one for name, one in parsed.items() if name not in stamped})
    clean, with_gaps = [], []
    for (name, one), values in zip(parsed.items(), _with_time_last(parsed), strict=True):
        if not isinstance(one, CleanSeries):
            samples, given_as = getattr(one, "samples", None), _shape_given(one, named[name])
            one = CleanSeries(values, channels, samples, given_as=given_as)
            with_gaps += [name] * _fill_gaps(one, name)
        clean.append(one)
    if with_gaps:
        others = f" and {len(with_gaps) - 1} more" if len(with_gaps) > 1 else ""
        warn_caller(f"filled gaps by interpolation in {with_gaps[0]}{others}", GapWarning)
    return clean


def validate_collections(
    named: Mapping[str, CollectionLike], can_use: CanUse = bool
) -> list[list[CleanSeries]]:
    """As `validate`, for whole collections."""
    groups = {name: series_of(collection, name) for name, collection in named.items()}
    plain = [clean for group in groups.values() if (clean := _plain_array(group))]
    if len(plain) == len(groups) and len({len(group[0].values) for group in plain}) == 1:
        return plain
    each = {f"series {n} of {name}": one for name, group in groups.items() for n, one in enumerate(group)}
    in_order = iter(validate(each, can_use))
    return [[next(in_order) for _ in group] for group in groups.values()]


def validate_like(known: CleanSeries, owner: str, collection: CollectionLike, name: str) -> list[CleanSeries]:
    """A collection in the order of the columns that an `owner` holds, which `known` names.

    Stored features may be in another order, so only their series are kept.
    """
    group = series_of(collection, name)
    clean = _plain_array(group)
    if not clean:
        each = {f"series {n} of {name}": _parsed(one, f"series {n} of {name}") for n, one in enumerate(group)}
        _, *in_order = in_one_order({owner: known, **each}, lambda _: False)[0].values()
        clean = validate(dict(zip(each, in_order, strict=True)), lambda _: False)
        clean = [replace(one, features=None) for one in clean]
    if (channels := len(clean[0].values)) != len(known.values):
        raise ValueError(
            f"{name} has series of {channels} channels, but {owner} has {len(known.values)}"
            + f": if {name} is one recording, wrap it in a list" * is_frame(collection)
        )
    return clean


def series_values(values: SeriesLike, name: str = "the series") -> np.ndarray:
    """Only the values (channels, length) of one series."""
    return validate({name: values})[0].values


def collection_values(collection: CollectionLike, name: str) -> list[np.ndarray]:
    """Only the values (channels, length) of each series in a collection."""
    return [one.values for one in validate_collections({name: collection})[0]]


def series_of(collection: Any, name: str) -> Any:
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


def _is_one_column(frame: Any) -> bool:
    """Whether it is a pandas series of plain numbers under one index."""
    return getattr(frame, "ndim", 2) == 1 and frame.index.nlevels == 1 and frame.dtype != object


def _plain_array(group: Any) -> list[CleanSeries] | None:
    """The common case, made quick: a collection that is one finite numeric array."""
    if type(group) is not np.ndarray or group.dtype.kind not in "biuf" or group.ndim not in (2, 3):
        return None
    if group.size == 0 or not np.isfinite(group).all():
        return None
    block = np.asarray(group, dtype=np.float64).reshape(len(group), -1, group.shape[-1])
    if block.shape[1] > block.shape[2]:
        return None
    return [CleanSeries(values, given_as="flat" if group.ndim == 2 else "row") for values in block]


def _parsed(values: Any, name: str) -> Parsed:
    """An array comes out (length,) or (rows, columns), with NaN where a value is missing."""
    if isinstance(values, CleanSeries | NamedSeries):
        return values
    if isinstance(values, Features):
        return CleanSeries(values.series, values.channels, features=values)
    if is_frame(values) and (named := series_in_frame(values, name)):
        return named
    array = as_floats(values, name)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {array.shape}; a series is (length,) or (channels, length)")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    return array


def _shape_given(parsed: Parsed, given: Any) -> Literal["flat", "row", "column"]:
    if not isinstance(parsed, np.ndarray) or parsed.ndim == 1 or is_frame(given):
        return "flat"
    return "column" if len(parsed) > 1 else "row"


def _with_time_last(parsed: Mapping[str, Parsed]) -> list[np.ndarray]:
    """Values as (channels, length). An array's one column is one channel, unless others have that many."""
    bare = {name: one.reshape(-1, one.shape[-1]) for name, one in parsed.items() if type(one) is np.ndarray}
    arrays = {name: bare[name] if isinstance(one, np.ndarray) else one.values for name, one in parsed.items()}
    counts = {len(array) for name, array in arrays.items() if array.shape[1] > 1 or name not in bare}
    arrays |= {name: array.T for name, array in bare.items() if len(array) not in counts}
    first, (channels, length) = next((name, array.shape) for name, array in arrays.items())
    for name, array in arrays.items():
        if len(array) != channels:
            hint = f": {_ADVICE}" * (len(array) > array.shape[1] or channels > length)
            raise ValueError(f"{name} has {len(array)} channels, but {first} has {channels}{hint}")
    if bare and channels > MOST_USUAL_CHANNELS:
        longest = max(array.shape[1] for array in arrays.values())
        if channels > 4 * longest:
            warnings.warn(f"{channels} channels of {longest} samples: {_ADVICE}")
    return list(arrays.values())


def _warn_of_outages(named: Mapping[str, Parsed]) -> None:
    for name, values in named.items():
        if isinstance(values, NamedSeries) and values.dates is not None:
            steps = np.diff(values.dates[values.dates == values.dates]).astype(float)
            if (steps > 0).any() and steps.max() > OUTAGE * np.median(steps[steps > 0]):
                warnings.warn(
                    f"{name} has an outage after sample {steps.argmax()}, and its samples are taken as "
                    "evenly spaced: give its stamps to align as `times`, or resample it"
                )
                return


def _fill_gaps(series: CleanSeries, name: str) -> bool:
    """Trim a new series' padding, and interpolate its gaps. Gives whether it had any gap."""
    values = series.values
    if np.isfinite(values).all():
        return False
    if np.isinf(values).any():
        raise ValueError(f"{name} holds an infinite value at position {np.isinf(values).any(0).argmax()}")
    present = ~np.isnan(values)
    if not present.any(axis=1).all():
        where = f"channel {present.any(axis=1).argmin()} of {name}" if present.any() else name
        raise ValueError(f"{where} is empty: all its values are missing (NaN)")
    length = int(np.flatnonzero(present.any(axis=0))[-1]) + 1
    series.values, series.padding, present = values[:, :length], values.shape[1] - length, present[:, :length]
    if present.all():
        return False
    time, rows, recorded = np.arange(length), zip(series.values, present, strict=True), present.any(axis=0)
    series.values = np.stack([np.interp(time, time[known], row[known]) for row, known in rows])
    series.recorded = None if recorded.all() else recorded
    return True
