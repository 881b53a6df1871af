"""Large collections of `Features` stay packed between searches, for as long as their owner keeps them."""

from collections.abc import Hashable
from operator import is_
from threading import Lock
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from timepoint.dtw.engine import Prepared
from timepoint.inputs.types import CleanSeries, Features

_FEWEST, _MOST_COLLECTIONS = 500, 4


class _Kept(NamedTuple):
    purpose: Hashable
    rest: list[Features]  # after the first, which is the key: when it is freed, so is all this
    prepared: Prepared


_kept: WeakKeyDictionary[Features, _Kept] = WeakKeyDictionary()
_lock = Lock()


def recalled(collection: Any, purpose: Hashable) -> Prepared | None:
    """What was kept for this purpose, if the collection still has the very same members."""
    if not isinstance(collection, list | tuple) or not collection or not isinstance(collection[0], Features):
        return None
    kept = _kept.get(collection[0])
    if kept is None or kept.purpose != purpose or len(collection) != 1 + len(kept.rest):
        return None
    return kept.prepared if all(map(is_, collection[1:], kept.rest)) else None


def is_worth_keeping(series: list[CleanSeries]) -> bool:
    """Whether they are many, and all have features with the same channels."""
    kinds = {one.features and (one.features.channels,) for one in series} if len(series) >= _FEWEST else set()
    return len(kinds) == 1 and None not in kinds


def keep(series: list[CleanSeries], purpose: Hashable, prepared: Prepared) -> None:
    """Their arrays become read-only, since a change to them would not reach the packed copy."""
    first, *rest = features = [one.features for one in series if one.features]
    for one in features:
        one.descriptors.setflags(write=False)
        if one.profile is not None:
            one.profile.setflags(write=False)
    with _lock:
        for oldest in list(_kept)[: 1 - _MOST_COLLECTIONS]:
            _kept.pop(oldest, None)
        _kept[first] = _Kept(purpose, rest, prepared)
