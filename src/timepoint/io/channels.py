"""Columns matched by name between files."""

import warnings
from dataclasses import replace

from timepoint.tables.contents import Collection
from timepoint.tables.names import positions_of


def matched_channels(
    wanted: list[str] | None, own: list[str] | None, first: str, second: str, *, strict: bool = False
) -> list[int] | slice:
    """The order in which the second file's channels match the first's.

    Names that differ altogether are matched by place, with a warning, or are an error if `strict`.
    """
    if not wanted or not own or len(wanted) != len(own) or len(own) == 1 or wanted == own:
        return slice(None)
    for spell in str, str.casefold:
        if places := positions_of(list(map(spell, wanted)), list(map(spell, own))):
            return places
    problem = f"{second} has the columns {', '.join(own):.200}, but {first} has {', '.join(wanted):.200}"
    if strict:
        raise ValueError(f"{problem}: pick the same ones with --columns")
    if any(name in wanted and name != other for name, other in zip(own, wanted, strict=True)):
        raise ValueError(f"{problem}: pair them with --columns-a and --columns-b")
    warnings.warn(f"{problem}: they are paired in this order; --columns-a and --columns-b set another")
    return slice(None)


def matched(first: Collection, second: Collection, first_name: str, second_name: str) -> Collection:
    """The second collection, with its channels, or the samples of its rows, in the order of the first's."""
    rows = matched_channels(first.channels, second.channels, first_name, second_name)
    columns = (first.samples and second.samples and positions_of(first.samples, second.samples)) or slice(
        None
    )
    return replace(second, series=[series[rows][:, columns] for series in second.series])
