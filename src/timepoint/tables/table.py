"""The one kind of table that every file format and every data frame becomes."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from timepoint.tables.grid import Grid
from timepoint.tables.names import ID


@dataclass(frozen=True)
class Roles:
    """What a table's columns are, by their numbers from 0. Any other column is left out."""

    values: tuple[int, ...] = ()
    time: tuple[int, ...] = ()  # the stamps first, then other columns that only count the rows
    ids: tuple[int, ...] = ()  # together, they tell series apart
    label: int | None = None
    channel: int | None = None  # names the channel that a row's one value belongs to
    index: tuple[int, ...] = ()  # never values: a frame's index, or what stands beside its lists
    # samples: a row is a sample, and values are channels. rows, columns: each of those is a series.
    layout: str = "samples"


class Groups(NamedTuple):
    """Rows with equal cells, numbered in order of first appearance."""

    codes: np.ndarray  # (rows,)
    firsts: np.ndarray  # (groups,) each one's first row


@dataclass(frozen=True, eq=False)
class Table:
    """Data rows, under their columns' names if they have any."""

    body: Grid
    names: list[str] | None = None
    units: list[str] | None = None
    full_names: list[str] | None = None  # under two header rows, both names
    known: Roles = field(default_factory=Roles)  # what the format itself says; values, if it says all
    # page: titles and header are still in the body. array: it has neither, and may lie either way.
    # upright: an array with a row for each sample. picked: it holds only what `--columns` named.
    kind: str = "table"
    rate: float | None = None  # of sound, in samples a second
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_series(cls, source: str, series: Sequence[np.ndarray], labels: Any = None) -> Self:
        """The long table of series (channels, length), for formats that hold nothing else."""
        channels, lengths = len(series[0]), [member.shape[1] for member in series]
        for index, member in enumerate(series):
            if len(member) != channels:
                raise ValueError(f"series {index} of {source} has {len(member)} channels, not {channels}")
        owners = np.repeat(np.arange(len(series)), lengths)
        grid = Grid.of_columns(source, [*np.hstack(series), owners, owners])
        grid.origin.columns[-1] = _Repeated(np.asarray(labels if labels is not None else ()), owners)
        label = None if labels is None else channels + 1
        table = cls(grid, known=Roles(tuple(range(channels)), ids=(channels,), label=label))
        table.memo[channels,] = Groups(owners, np.cumsum([0, *lengths[:-1]]))
        return table

    @classmethod
    def of_recording(
        cls, source: str, columns: Sequence[np.ndarray], names: list[str], units: list[str], time: int
    ) -> Self:
        """For formats that hold one series, and say which column is its axis."""
        grid, time = Grid.of_columns(source, columns), time % len(columns)
        values = [c for c in range(len(columns)) if c != time and np.isfinite(grid.numbers[:, c]).any()]
        if len(grid) and not values:
            raise ValueError(f"{source} has no column of values")
        return cls(grid, names, units, known=Roles(tuple(values), (time,)))

    @property
    def source(self) -> str:
        return self.body.source

    @property
    def width(self) -> int:
        return len(self.body.columns)

    def __len__(self) -> int:
        return len(self.body)

    def with_rows(self, rows: Any) -> Self:
        return replace(self, body=self.body[rows])

    def column(self, name: str, flag: str) -> int:
        """A column by its header name, its number from 1, or `first` or `last`."""
        with_units = [self.title(column) for column in range(self.width)] if self.units else None
        for names in filter(None, (self.names, self.full_names, with_units, self.units)):
            found = [column for column, own in enumerate(names) if own == name]
            if len(found) > 1:
                full = [self.full_names[c] if self.full_names else name for c in found]
                choices = ", ".join(f"{own} ({column + 1})" for own, column in zip(full, found, strict=True))
                way = "full name or number" if len(set(full)) > 1 else "number"
                raise ValueError(
                    f"{flag}: {self.source} has {len(found)} columns named {name!r}: "
                    f"pick one by its {way}: {choices:.300}"
                )
            if found:
                return found[0]
        number = {"first": 1, "last": self.width}.get(name) or (int(name) if name.isdecimal() else 0)
        if not 1 <= number <= self.width:
            known = f"; its columns are {', '.join(self.names)[:200]}" if self.names else ""
            raise ValueError(f"{flag}: {self.source} has no column {name!r} among its {self.width}{known}")
        return number - 1

    def flagged(self, name: str | None, flag: str) -> list[int]:
        """The column that a flag names; none if the flag is absent or says `none`."""
        return [] if name is None or name == "none" else [self.column(name, flag)]

    def chosen(self, names: list[str] | None) -> list[int]:
        """The columns that `--columns` names."""
        return [self.column(name, "--columns") for name in names or []]

    def name(self, column: int) -> str:
        """A column's name: its full one, if another column shares the short one."""
        if self.names and self.full_names and self.names.count(self.names[column]) > 1:
            return self.full_names[column]
        return (self.names and self.names[column]) or f"column {column + 1}"

    def title(self, column: int) -> str:
        """A column's name, with its unit if it has one."""
        unit = self.units and self.units[column]
        return f"{self.name(column)} ({unit})" if unit else self.name(column)

    def named(self, *patterns: re.Pattern[str]) -> list[int]:
        """The columns whose names fit each pattern in turn."""
        return [
            c for pattern in patterns for c, name in enumerate(self.names or []) if pattern.fullmatch(name)
        ]

    def numbers(self, column: int) -> np.ndarray:
        return self.body.numbers[:, column]

    def text(self, column: int, rows: Any = slice(None)) -> list[str]:
        return self.body[:, column : column + 1][rows].text[:, 0].tolist()

    def is_text(self, column: int) -> bool:
        """Whether most of a column's cells are text. A few are bad cells among numbers."""
        return self._text_columns[column]

    def is_whole(self, columns: int | list[int]) -> bool:
        for rows in slice(16), slice(None):  # fractions mostly show at once
            numbers = self.body.numbers[rows][:, columns]
            if (np.abs(numbers - np.rint(numbers)) > 0).any():
                return False
        return True

    def is_discrete(self, column: int) -> bool:
        """Whether a column could hold ids or classes."""
        return self.is_text(column) or self.is_whole(column)

    def groups(self, *columns: int) -> Groups:
        """The rows' groups by these columns' cells, as typed."""
        if columns not in self.memo:
            if len(columns) == 1:
                coded = None if self._is_sparse_id(columns[0]) else self.body.coded(columns[0])
                keys = _groups_of(coded[0]).codes[coded[1]] if coded else self._filled_down(columns[0])
            elif columns:
                last = self.groups(columns[-1])
                keys = self.groups(*columns[:-1]).codes * len(last.firsts) + last.codes
            else:
                keys = np.zeros(len(self), np.int64)
            self.memo[columns] = _groups_of(keys)
        return self.memo[columns]

    def distinct(self, column: int) -> int:
        return len(self.groups(column).firsts)

    def _filled_down(self, column: int) -> np.ndarray:
        """A column's cells. An id written once, as merged cells leave it, holds for the rows below."""
        cells = self.body.typed(column)
        if cells.dtype == object and self._is_sparse_id(column):
            return cells[np.maximum.accumulate(np.where(cells == "", 0, np.arange(len(cells))))]
        return cells

    def _is_sparse_id(self, column: int) -> bool:
        if not (self.names and ID.fullmatch(self.names[column])):
            return False
        is_empty = np.isnan(self.numbers(column)) & ~self.body.is_text[:, column]
        return bool(not is_empty[0] and is_empty.mean() > 0.5)

    @cached_property
    def _text_columns(self) -> list[bool]:
        return (self.body.is_text.sum(axis=0) > np.isfinite(self.body.numbers).sum(axis=0)).tolist()


@dataclass(frozen=True, eq=False)
class _Repeated:
    """A column in which each series' one value stands on all its rows."""

    values: np.ndarray
    owners: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self.values[self.owners[rows]]


def composed(cell: Any) -> Any:
    """Text in one spelling: macOS writes `é` as two characters, and other systems as one."""
    return unicodedata.normalize("NFC", cell) if isinstance(cell, str) else cell


def _groups_of(keys: np.ndarray) -> Groups:
    if keys.dtype == object:
        cells = keys.tolist()
        known: dict[Any, int] = {}
        numbered = {cell: known.setdefault(composed(cell), len(known)) for cell in dict.fromkeys(cells)}
        codes = np.fromiter(map(numbered.__getitem__, cells), np.int64, len(cells))
        return Groups(codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1)))
    if keys.dtype.kind == "i" and len(keys) and 0 <= keys.min() <= keys.max() < len(keys):  # with no sort
        firsts = np.full(int(keys.max()) + 1, len(keys))
        np.minimum.at(firsts, keys, np.arange(len(keys)))
        order = firsts.argsort()
        return Groups(order.argsort()[keys], firsts[order][: np.count_nonzero(firsts < len(keys))])
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return Groups(order.argsort()[codes], firsts[order])
