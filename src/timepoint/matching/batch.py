"""`align_many`: every series of a collection on one axis."""

import numbers
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.features import KeptPyramids
from timepoint.alignment.preprocess import repair_glitches
from timepoint.alignment.refine import smooth_towards_trend
from timepoint.alignment.result import Alignment, deferred_alignment, with_fields
from timepoint.alignment.short_batch import MOST_MEMBERS, align_short_members, is_short_pair
from timepoint.alignment.signal import Signal
from timepoint.checks import check_count
from timepoint.compute.deferred import Deferred
from timepoint.compute.threads import run_tasks, spans, thread_count
from timepoint.inputs.types import CleanSeries
from timepoint.matching.alignment import align_copies, own_copy
from timepoint.matching.batch_checks import CrossCheck, find_partial_members
from timepoint.matching.core import MatcherCore
from timepoint.mining.consensus import mean_length

_PARTIAL_CONFIDENCE = 0.05  # the most, for a member that covers another span than the rest
_FEWEST_IN_ONE_KERNEL = 100  # members: a smaller batch is done before that kernel is even loaded


def align_many(
    core: MatcherCore, series: list[CleanSeries], reference: Any, *, refine: bool
) -> list[Alignment]:
    """The reference is None for the average, a member's index, or a series."""
    series = [own_copy(one) for one in series]
    partial_members = find_partial_members(core, series)
    if reference is None:
        axis = CleanSeries(core.average(series, mean_length([one.values for one in series])))
    elif isinstance(reference, numbers.Number):
        check_count(
            f"reference, as an index among {len(series)} series,", reference, -len(series), len(series) - 1
        )
        axis = series[int(reference)]  # type: ignore[call-overload]
    else:
        axis = own_copy(core.validate({"series 0 of X": series[0], "the reference": reference})[1])
    batch = _Batch(core.on_one_thread(), axis, series, refine)
    found: dict[int, Alignment] = {}
    for part in run_tasks(
        batch.align_group, batch.groups(thread_count(core.threads)), core.threads, "aligning"
    ):
        found |= part
    if not refine:
        return [found[index] for index in range(len(series))]
    is_member = isinstance(reference, numbers.Number)
    check = None if is_member else CrossCheck(core, series, axis, is_average=reference is None)

    def confidence(index: int, alignment: Alignment) -> float:
        own = min(alignment.confidence or 0.0, _PARTIAL_CONFIDENCE if index in partial_members else 1.0)
        return min(own, check.confidence(index)) if check and own >= LOW_CONFIDENCE else own

    return [
        with_fields(one, confidence=Deferred(partial(confidence, index, one)))
        for index, one in sorted(found.items())
    ]


class _Batch:
    """The members, and the reference with its features."""

    def __init__(
        self, core: MatcherCore, axis: CleanSeries, members: list[CleanSeries], refine: bool
    ) -> None:
        self._core, self._axis, self._members, self._refine = core, axis, members, refine
        self._settings, self._kept = core.alignment_settings, KeptPyramids()

    def groups(self, threads: int) -> list[list[int]]:
        """The members' indices, in tasks. Short ones of one length go together."""
        (channels, n), by_length = self._axis.values.shape, defaultdict(list)
        for index, member in enumerate(self._members):
            by_length[member.values.shape[1]].append(index)
        groups: list[list[int]] = []
        is_plain = self._refine and channels == 1 and len(self._members) >= _FEWEST_IN_ONE_KERNEL
        for m, indices in by_length.items():
            count = len(indices)
            if is_plain and is_short_pair(n, m, self._settings):
                count = -(-count // (MOST_MEMBERS * threads)) * (threads if count > MOST_MEMBERS else 1)
            groups += [indices[start:stop] for start, stop in spans(len(indices), count)]
        return groups

    def align_group(self, indices: list[int]) -> dict[int, Alignment]:
        members = [self._members[index] for index in indices]
        results: list[tuple[np.ndarray, np.ndarray] | None] = [None]
        if len(members) > 1:
            stack = np.vstack([member.values for member in members])
            reference = repair_glitches(
                Signal(self._axis.values), self._settings.glitches
            ).signal.normalized()
            if reference.present is None:
                pyramid = self._kept.pyramid(reference, stack.shape[1], self._settings)
                results = align_short_members(reference, pyramid, stack, self._settings)
            else:
                results *= len(members)
        return {
            index: self._align_one(member)
            if result is None
            else _with_the_rest(self._core, self._axis, member, *result)
            for index, member, result in zip(indices, members, results, strict=True)
        }

    def _align_one(self, member: CleanSeries) -> Alignment:
        found = align_copies(self._core, self._axis, member, refine=self._refine, kept=self._kept)
        if found.uncertainty is None:
            return found
        pair = Signal(self._axis.values), Signal(member.values)
        return with_fields(
            found, warp=smooth_towards_trend(*pair, found.warp, found.uncertainty, self._settings)
        )


def _with_the_rest(
    core: MatcherCore, axis: CleanSeries, member: CleanSeries, warp: np.ndarray, uncertainty: np.ndarray
) -> Alignment:
    """The fast form gives only a warp and its uncertainty. The pipeline gives whatever else is read."""
    sparse = Deferred(lambda: align_copies(core, axis, member, refine=False))
    refined = Deferred(lambda: align_copies(core, axis, member, refine=True, kept=KeptPyramids()))
    return deferred_alignment(
        warp=warp,
        uncertainty=uncertainty,
        _length_of_y=member.values.shape[1],
        distance=Deferred(lambda: sparse().distance),
        matches=Deferred(lambda: sparse().matches),
        score=Deferred(lambda: refined().score),
        confidence=Deferred(lambda: refined().confidence),
    )
