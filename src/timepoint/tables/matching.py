"""Columns matched by name, between series that will be compared."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from timepoint.tables.frames import NamedSeries


def positions_of(wanted: Sequence[str], own: Sequence[str]) -> list[int] | None:
    """Where each wanted name stands among `own`. None unless both are the same distinct names."""
    places = {name: place for place, name in enumerate(own)}
    if len(places) == len(own) == len(wanted) and places.keys() == set(wanted):
        return [places[name] for name in wanted]
    return None


def channel_names(series: Iterable[Any]) -> tuple[str, ...] | None:
    """The channels' names, as `in_one_order` leaves them."""
    return tuple(_first_channels({str(n): one for n, one in enumerate(series)})[1]) or None


def _fixed_channels(one: Any) -> Sequence[str] | None:
    """The names in features, which are encoded already and so cannot be reordered."""
    return one.channels if hasattr(type(one), "channels") and not isinstance(one, NamedSeries) else None


def _first_channels(series: Mapping[str, Any]) -> tuple[str, list[str]]:
    fixed = ((name, _fixed_channels(one)) for name, one in series.items())
    named = ((name, one.channels) for name, one in series.items() if isinstance(one, NamedSeries))
    return next(((name, list(own)) for name, own in chain(fixed, named) if own), ("", []))


def in_one_order(series: Mapping[str, Any]) -> dict[str, Any]:
    """The series, with the channels and samples of each `NamedSeries` one in the order of the first.

    Channels of other names are an error, unless there is only one. Samples may have any names.
    """
    named = {name: values for name, values in series.items() if isinstance(values, NamedSeries)}
    first, channels = _first_channels(series)
    for name, one in series.items():
        if name not in named and len(channels) > 1 and list(_fixed_channels(one) or channels) != channels:
            raise ValueError(
                f"the features of {name} have the channels {', '.join(one.channels):.200}, but {first} has "
                f"{', '.join(channels):.200}: extract both with the same columns in the same order"
            )
    samples = next((s.samples for s in named.values() if s.samples), None)
    orders: dict[int, list[int] | None] = {}  # a table's series share one list of names
    for name, one in named.items():
        if one.channels and len(channels) > 1 and list(one.channels) != channels:
            if (places := positions_of(channels, one.channels)) is None:
                raise ValueError(
                    f"{name} has the columns {', '.join(one.channels):.200}, but {first} has "
                    f"{', '.join(channels):.200}: columns are matched by name, so pick or rename them"
                )
            named[name] = one = replace(one, values=one.values[places], channels=channels)
        if samples and one.samples and one.samples is not samples:
            if id(one.samples) not in orders:
                orders[id(one.samples)] = positions_of(samples, one.samples)
            if places := orders[id(one.samples)]:
                named[name] = replace(one, values=one.values[:, places], samples=samples)
    return {**series, **named}
