"""Two ways in which a batch on one axis could be confident and wrong."""

from functools import partial

import numpy as np

from timepoint.alignment.confidence import is_only_a_part, match_roughly
from timepoint.alignment.pipeline import estimate_warp
from timepoint.alignment.signal import Signal
from timepoint.checks import warn_caller
from timepoint.compute.deferred import Deferred
from timepoint.inputs.types import CleanSeries
from timepoint.matching.core import MatcherCore
from timepoint.mining.consensus import mean_length

_ODD_LENGTH = 3.0  # times the median distance from the median length
_MOST_NAMED = 5
_FOLDS, _MOST_AVERAGED = 5, 24
_MOST_RECOGNISED = 100  # members. To tell whether a reference is their average takes averaging them.


def find_partial_members(core: MatcherCore, series: list[CleanSeries]) -> list[int]:
    """Those that cover only a part of what the others do, or more, with a warning that names them.

    Only a member whose length stands out is compared with a usual one.
    """
    settings, lengths = core.alignment_settings, np.array([one.values.shape[1] for one in series])
    usual = int(np.argsort(lengths, kind="stable")[len(series) // 2])
    offsets, found = np.abs(lengths - lengths[usual]), []
    ratios = np.maximum(lengths / lengths[usual], lengths[usual] / lengths)
    is_odd = (ratios >= settings.confidence.partial_lengths) & (
        offsets > _ODD_LENGTH * np.sort(offsets)[(len(series) - 1) // 2]
    )
    for index in np.flatnonzero(
        is_odd & (np.minimum(lengths, lengths[usual]) >= settings.overlap.min_steps)
    ).tolist():
        x, y = (Signal(series[one].values).normalized() for one in (usual, index))
        whole = match_roughly(x, y, settings).relative_cost
        if is_only_a_part(x, y, whole, None, settings):
            found.append(index)
    if found:
        names = ", ".join(map(str, found[:_MOST_NAMED])) + f" and {len(found) - _MOST_NAMED} more" * (
            len(found) > _MOST_NAMED
        )
        warn_caller(
            f"series {names} of X (counting from 0) may start or stop at another event than the rest, yet a "
            "batch joins all ends: leave it out, cut all to the part that they share, or use ends='free'"
        )
    return found


class CrossCheck:
    """An average holds each of its members, so even noise matches it. This is a confidence without that.

    The members are dealt into folds, and each is compared with an average of the other folds. Nothing is
    computed until a confidence is read.
    """

    def __init__(
        self, core: MatcherCore, members: list[CleanSeries], axis: CleanSeries, *, is_average: bool
    ) -> None:
        length, count = axis.values.shape[1], len(members)

        def recognise() -> bool:
            return count <= _MOST_RECOGNISED and np.array_equal(core.average(members, length), axis.values)

        def average_without(fold: int) -> Signal:
            others = [one for index, one in enumerate(members) if index % _FOLDS != fold]
            others = others[:: -(-len(others) // _MOST_AVERAGED)]
            return Signal(core.average(others, mean_length([one.values for one in others])))

        self._members, self._settings = members, core.alignment_settings
        self._applies = Deferred(lambda: count > 1 and (is_average or recognise()))
        self._averages = [Deferred(partial(average_without, fold)) for fold in range(_FOLDS)]

    def confidence(self, index: int) -> float:
        """It is 1 if the reference is not the members' average."""
        if not self._applies():
            return 1.0
        average, member = self._averages[index % _FOLDS](), Signal(self._members[index].values)
        return estimate_warp(average, member, self._settings).confidence().probability
