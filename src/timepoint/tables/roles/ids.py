"""Whether a table is long, with many series one under another, and which columns tell them apart."""

import numpy as np

from timepoint.tables import names
from timepoint.tables.options import Ambiguous, ReadOptions
from timepoint.tables.order import order_of, time_keys
from timepoint.tables.roles.time import time_beside_ids
from timepoint.tables.stamps import Axis
from timepoint.tables.table import Roles, Table

_MANY_REPEATS = 1 / 4  # of the rows; fewer are a coarse clock or a sample taken twice
_WIDEST_UNNAMED = 12


def long_roles(table: Table, options: ReadOptions) -> Roles | None:
    """A long table's ids, time and channel column, or None for any other table."""
    if options.id_column == "none" or options.layout == "rows":
        return None
    ids = list(table.known.ids)
    if (flag := options.id_column) is not None:
        given = [flag] if flag in (table.names or ()) else flag.split(",")
        ids = [table.column(name.strip(), "--id-column") for name in given]
    if ids:
        return _checked(table, ids, time_beside_ids(table, ids, options), options, is_given=True)
    if options.layout is not None:
        return None
    if table.names is None:
        _refuse_unnamed(table, options)
        return None
    if named := _named_ids(table, options):
        ids = named[:1]
        if time := time_beside_ids(table, ids, options):
            _refuse_if_it_may_be_a_signal(table, ids[0], time)
            return _checked(table, ids, time, options, is_given=False)
        return _without_time(table, named, options)
    time = time_beside_ids(table, [], options)
    return _by_overlap(table, time, options) if time else None


def _named_ids(table: Table, options: ReadOptions) -> list[int]:
    """Columns named as ids whose cells repeat. Those that vary come first, and a plain `id` before them."""
    spoken_for = [*table.chosen(options.columns), *table.flagged(options.time_column, "--time-column")]
    named = table.named(names.ID) if table.width > 1 else []
    found = [column for column in named if column not in spoken_for and _could_be_id(table, column)]
    return sorted(found, key=lambda column: (table.distinct(column) == 1, table.name(column).lower() != "id"))


def _could_be_id(table: Table, column: int) -> bool:
    if not (table.is_discrete(column) or column in table.named(names.ID)):
        return False
    return 3 * table.distinct(column) <= 2 * len(table)


def _refuse_if_it_may_be_a_signal(table: Table, column: int, time: tuple[int, ...]) -> None:
    """Numbers that come and go under a name such as `run`, while time only rises."""
    if table.is_text(column) or table.name(column).lower().endswith("id") or table.is_text(time[0]):
        return
    if (np.diff(table.numbers(time[0])) > 0).all() and (np.diff(table.groups(column).codes) < 0).any():
        name = table.name(column)
        raise Ambiguous(
            f"{table.source}: {name} may be an id or a signal", f"give --id-column {name} or --id-column none"
        )


def _without_time(table: Table, ids: list[int], options: ReadOptions) -> Roles | None:
    """Beside one column of values, ids can only mean a long table. Beside numbered ones, series in rows."""
    taken = {*ids, *table.named(names.LABEL, names.NOT_A_SIGNAL)}
    values = [table.name(c) for c in range(table.width) if c not in taken and not table.is_text(c)]
    if len(options.columns or values) == 1 or options.time_column == "none":
        return Roles(ids=tuple(ids))
    if not values or len(values) > _WIDEST_UNNAMED or names.names_samples(values):
        return None
    if table.distinct(ids[0]) == 1:
        return Roles(ids=tuple(ids))
    if len(table) < len(values) * table.distinct(ids[0]):
        return None
    raise Ambiguous(
        f"{table.source}: {table.name(ids[0])} repeats, as in a long table, but no column is named as time",
        "name the --time-column, or give --time-column none for the rows' own order, "
        "or --layout rows if each row is a series",
    )


def _by_overlap(table: Table, time: tuple[int, ...], options: ReadOptions) -> Roles | None:
    """With no column named as an id: times that come again, and a column that explains it."""
    axis = Axis(table, time)
    if not table.is_text(time[0]) and (np.diff(table.numbers(time[0])) > 0).all():
        return None
    others = [
        c for c in range(table.width) if c not in time and _could_be_id(table, c) and table.distinct(c) > 1
    ]
    if not others or table.width < 3:
        return None
    if len(table.groups(*axis.columns).firsts) > (1 - _MANY_REPEATS) * len(table):
        return _by_restarts(table, [column for column in others if table.is_text(column)], time, options)
    return _checked(table, [], time, options, is_given=False)


def _by_restarts(table: Table, words: list[int], time: tuple[int, ...], options: ReadOptions) -> Roles | None:
    """Each series has stamps of its own, so the sign is that they rise in each but not in the whole."""
    try:
        if not words or order_of(table, (), time, options).was_sorted:
            return None
    except ValueError:  # one recording can do without understanding its times
        return None
    ids = [column for column in words if order_of(table, (column,), time, options).was_sorted]
    return Roles(time=time, ids=(ids[0],)) if ids else None


def _checked(
    table: Table, ids: list[int], time: tuple[int, ...], options: ReadOptions, *, is_given: bool
) -> Roles | None:
    """Where times repeat within a series, another column must be part of the key."""
    roles = Roles(time=time, ids=tuple(ids))
    if not time:
        return roles
    order = order_of(table, roles.ids, time, options)
    further = [c for c in ([] if is_given else _named_ids(table, options)) if _splits(table, ids, c)]
    if order.repeats < _MANY_REPEATS and not further:
        return roles if ids else None
    chosen = table.chosen(options.columns)
    others = [c for c in range(table.width) if c not in (*ids, *time, *chosen) and _could_be_id(table, c)]
    keys = [column for column in others if _completes_key(table, roles, column, options)]
    numbers = [c for c in range(table.width) if c not in (*ids, *time, *keys) and not table.is_text(c)]
    channels = [column for column in keys if column in table.named(names.CHANNEL)]
    if channels and len(chosen or set(numbers) - {*table.named(names.LABEL, names.INDEX)}) == 1:
        return Roles(time=time, ids=roles.ids, channel=channels[0])
    if further and order.repeats >= _MANY_REPEATS:
        return _checked(table, [*ids, further[0]], time, options, is_given=False)
    if not ids and (words := list(filter(table.is_text, keys))):
        return Roles(time=time, ids=(words[0],))
    if suspects := further or keys:
        column = table.name(suspects[0])
        together = ",".join([*map(table.name, ids), column])
        raise Ambiguous(
            f"{table.source}: {column} may {'also ' if ids else ''}tell its series apart",
            f"give --id-column {together}"
            + ("" if is_given else f" or --id-column {together[: -len(column) - 1] or 'none'}"),
        )
    if ids and not order.was_sorted:
        raise Ambiguous(
            f"{table.source}: its times come again and again within one {table.name(ids[0])}",
            "name every column that tells its series apart, as in --id-column A,B",
        )
    return roles if ids else None


def _splits(table: Table, ids: list[int], column: int) -> bool:
    return column not in ids and len(table.groups(*ids, column).firsts) > len(table.groups(*ids).firsts)


def _completes_key(table: Table, roles: Roles, column: int, options: ReadOptions) -> bool:
    """Whether times no longer repeat within a series, once this column splits them."""
    order = order_of(table, roles.ids, roles.time, options)
    counts_within_ticks = order.was_sorted and column in table.named(names.MAYBE_TIME, names.STEP)
    if order.repeats < _MANY_REPEATS or counts_within_ticks:
        return False
    if not table.is_text(column):  # whole-numbered samples would seldom repeat either, but have more values
        most_at_once = np.unique(time_keys(table, roles.time, options), return_counts=True)[1].max()
        if table.distinct(column) > most_at_once:
            return False
    return order_of(table, (*roles.ids, column), roles.time, options).repeats < order.repeats / 20


def _refuse_unnamed(table: Table, options: ReadOptions) -> None:
    """With no header: a column that repeats, and beside it one that counts up for each of its cells."""
    if not 3 <= table.width <= _WIDEST_UNNAMED or options.columns or table.is_text(1):
        return
    for id_column, time in (0, 1), (1, 0):
        if table.is_text(time) or not table.is_discrete(id_column):
            continue
        if np.isnan(table.numbers(time)).any() or not 1 < table.distinct(id_column) <= len(table) / 4:
            continue
        order = order_of(table, (id_column,), (time,), options)
        runs = np.split(table.numbers(time)[order.rows], order.starts[1:-1])
        if all(map(names.is_evenly_rising, runs)) and table.distinct(time) < (1 - _MANY_REPEATS) * len(table):
            raise Ambiguous(
                f"{table.source} has no header, and looks like a long table",
                f"give --id-column {id_column + 1} --time-column {time + 1}, or --id-column none",
            )
