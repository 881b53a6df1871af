"""`align_many`: every series of a collection on one axis."""

import numbers
from dataclasses import replace
from typing import Any

from timepoint.alignment.result import Alignment
from timepoint.alignment.trend import eased
from timepoint.checks import check_count
from timepoint.compute.threads import run_tasks
from timepoint.inputs.types import CleanSeries
from timepoint.matching.alignment import align
from timepoint.matching.core import MatcherCore
from timepoint.mining.consensus import mean_length


def align_many(
    core: MatcherCore, series: list[CleanSeries], reference: Any, *, refine: bool
) -> list[Alignment]:
    """The reference is None for the average, a member's index, or a series."""
    if reference is None:
        axis = CleanSeries(core.average(series, mean_length([one.values for one in series])))
    elif isinstance(reference, numbers.Number):
        check_count(
            f"reference, as an index among {len(series)} series,", reference, -len(series), len(series) - 1
        )
        axis = series[int(reference)]  # type: ignore[call-overload]
    else:
        axis = core.validate({"series 0 of X": series[0], "the reference": reference})[1]
    alone = core.on_one_thread()

    def aligned(member: CleanSeries) -> Alignment:
        found = align(alone, (axis, member), "fixed", None, None, refine)
        if found.uncertainty is None:
            return found
        return replace(found, warp=eased(found.warp, found.uncertainty, axis.values, member.values))

    return list(run_tasks(aligned, series, core.threads, "aligning"))
