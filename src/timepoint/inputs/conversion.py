"""Numbers and labels in any container, as arrays."""

import numbers
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from timepoint.inputs.types import CollectionLike, Labels
from timepoint.tables.cells import spelled
from timepoint.tables.frame_table import is_frame
from timepoint.tables.frames import labels_for
from timepoint.tables.names import AXIS, CHANNEL, SURELY_TIME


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
    if type(values).__module__.startswith("xarray"):
        return _with_time_last(values.to_array() if hasattr(values, "data_vars") else values)
    if is_frame(values) and hasattr(values, "collect"):
        values = values.collect()
    if type(values).__module__.startswith("pyarrow"):
        return np.asarray(values)
    return values.to_numpy() if hasattr(values, "to_numpy") else values


def _with_time_last(array: Any) -> np.ndarray:
    """An xarray's values, with its time last and its channels before that, as far as its names say."""

    def rank(dimension: Any) -> int:
        name = str(dimension)
        is_dated = dimension in array.coords and array.coords[dimension].dtype.kind in "mM"
        if is_dated or SURELY_TIME.fullmatch(name) or re.fullmatch("t|time_?(point|step)s?", name):
            return 3
        return 2 if AXIS.fullmatch(name) else int(bool(CHANNEL.fullmatch(name.removesuffix("s"))))

    ranks = {dimension: rank(dimension) for dimension in array.dims}
    if max(ranks.values(), default=0) < 2:  # nothing is named as time, so it is the last that is no channel
        ranks |= {dimension: 2 for dimension in [one for one in array.dims if not ranks[one]][-1:]}
    return array.transpose(*sorted(array.dims, key=ranks.__getitem__)).to_numpy()


def as_labels(collection: CollectionLike, labels: Labels, name: str) -> np.ndarray:
    """Labels (n,) from any container. Those of a frame's series are put in the order of the series."""
    keyed = labels if isinstance(labels, Mapping) and is_frame(collection) else None
    values = np.asarray(unwrap(labels) if keyed is None else list(keyed.values()))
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
