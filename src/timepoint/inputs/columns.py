"""Columns matched by name, between series that will be compared."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from timepoint.inputs.types import CleanSeries, Features
from timepoint.tables.frames import NamedSeries
from timepoint.tables.names import positions_of

Parsed = np.ndarray | NamedSeries | CleanSeries  # a series that has been read, and maybe not yet cleaned
CanUse = Callable[[Features], bool]  # whether stored features will be used, and not encoded again


def in_one_order(
    series: Mapping[str, Parsed], can_use: CanUse
) -> tuple[dict[str, Parsed], tuple[str, ...] | None]:
    """The series, with named channels and samples in the order of the first; and those channels' names.

    Channels of other names are an error, unless there is only one. Samples may have any names.
    """
    named = {name: one for name, one in series.items() if not isinstance(one, np.ndarray)}
    with_channels = {name: tuple(one.channels) for name, one in named.items() if one.channels}
    # Features that will be used cannot be reordered, so they set the order.
    stored = {name: one.features for name, one in named.items() if isinstance(one, CleanSeries)}
    fixed = {name: one for name, one in stored.items() if one and one.channels and can_use(one)}
    first = next(iter(fixed or with_channels), "")
    channels = with_channels.get(first, ())
    for name, own in with_channels.items() if len(channels) > 1 else ():
        if own != channels:
            order, listed = positions_of(channels, own), f"{', '.join(own):.200}"
            problem = f"{listed}, but {first} has {', '.join(channels):.200}"
            if name in fixed:
                raise ValueError(
                    f"the features of {name} have the channels {problem}: extract both with the same "
                    "columns in the same order"
                )
            if order is None:
                raise ValueError(
                    f"{name} has the columns {problem}: columns are matched by name, so pick or rename them"
                )
            named[name] = replace(named[name], values=named[name].values[order], channels=channels)
    samples = next((one.samples for one in named.values() if one.samples), None)
    orders: dict[int, list[int] | None] = {}  # a table's series share one list of names
    for name, one in named.items() if samples else ():
        if isinstance(one, NamedSeries) and samples and one.samples and one.samples is not samples:
            if id(one.samples) not in orders:
                orders[id(one.samples)] = positions_of(samples, one.samples)
            if order := orders[id(one.samples)]:
                named[name] = replace(one, values=one.values[:, order], samples=samples)
    return {**series, **named}, channels or None
