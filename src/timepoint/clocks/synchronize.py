"""`sync`, from two clean series and their clocks to its result."""

import datetime
from functools import partial

import numpy as np

from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.preprocess import repair_glitches
from timepoint.alignment.settings import GlitchSettings
from timepoint.alignment.signal import Signal
from timepoint.checks import check_number
from timepoint.clocks.fit import ClockFit, fitted
from timepoint.clocks.result import Synchronization, along
from timepoint.clocks.search import FEWEST_STEPS, MOST_DRIFT, best_peak
from timepoint.clocks.views import ClockLine, Views
from timepoint.compute.threads import side_by_side
from timepoint.inputs.stamps import Clock
from timepoint.inputs.types import CleanSeries

Duration = float | datetime.timedelta | np.timedelta64


def synchronize(
    x: CleanSeries,
    y: CleanSeries,
    clocks: tuple[Clock, Clock],
    max_offset: Duration | None,
    threads: int | None,
) -> Synchronization:
    for name, one in zip("xy", (x, y), strict=True):
        if one.values.shape[1] < FEWEST_STEPS:
            advice = ": a series is (channels, length), so transpose it" * (len(one.values) >= FEWEST_STEPS)
            raise ValueError(
                f"{name} has {one.values.shape[1]} samples, and sync needs {FEWEST_STEPS}{advice}"
            )
    first, second = side_by_side(partial(Views, x, clocks[0]), partial(Views, y, clocks[1]), threads)
    step, shorter = max(first.step, second.step), min(first.duration, second.duration)
    if shorter < (FEWEST_STEPS - 1.5) * step:
        raise ValueError(
            f"x lasts {first.duration:g} in steps of {first.step:g}, and y lasts {second.duration:g} "
            f"in steps of {second.step:g}, so they cannot share {FEWEST_STEPS} samples: "
            "are both clocks in one unit?"
        )
    starts = _allowed_starts(clocks, max_offset, (FEWEST_STEPS - 1.5) * step)
    peak = best_peak(first, second, starts)
    if peak is not None and peak.confidence < LOW_CONFIDENCE:
        # Spikes are kept at first, since a tap or a flash may be all that two devices share.
        mended = [repair_glitches(Signal(one.values, one.recorded), GlitchSettings()) for one in (x, y)]
        if any(len(one.spans) for one in mended):
            views = [
                Views(CleanSeries(one.signal.values, recorded=one.signal.present), clock)
                for one, clock in zip(mended, clocks, strict=True)
            ]
            if (
                other := best_peak(views[0], views[1], starts)
            ) is not None and other.confidence >= LOW_CONFIDENCE:
                peak, (first, second) = other, views
    if peak is None:  # one of them is flat
        line = ClockLine(float(np.clip(0, *starts)), 1.0)
        return along(
            ClockFit(line, 0.0, first.duration + second.duration, MOST_DRIFT, 0.0), clocks, 0.0, None
        )
    fit, confidence = fitted(first, second, peak), peak.confidence
    if (start := float(np.clip(fit.line.start, *starts))) != fit.line.start:
        confidence *= bool(abs(start - fit.line.start) <= fit.error_at(0.0))  # or the match is past it
        fit = fit._replace(line=fit.line._replace(start=start))
    rival = None
    if peak.runner_up is not None:
        ends = np.array(peak.runner_up.overlap(first, second))
        rival = np.array([clocks[0].positions_at(ends), clocks[1].positions_at(peak.runner_up.at(ends))])
    return along(fit, clocks, float(confidence), rival)


def _allowed_starts(
    clocks: tuple[Clock, Clock], max_offset: Duration | None, least: float
) -> tuple[float, float]:
    """The limits of a `ClockLine`'s start, for an overlap that lasts at least so long."""
    if max_offset is None:
        return -np.inf, np.inf
    if isinstance(max_offset, datetime.timedelta | np.timedelta64):
        max_offset = float(np.timedelta64(max_offset) / np.timedelta64(1, "s"))
    check_number("max_offset", max_offset, 0)
    x, y = clocks
    lead = float(y.origin - x.origin)
    if (needed := max(least - x.duration + lead, least - y.duration - lead)) > max_offset:
        raise ValueError(
            f"a max_offset of {max_offset:g} leaves no overlap: x runs from {float(x.origin):.12g} to "
            f"{float(x.origin) + x.duration:.12g} and y from {float(y.origin):.12g} to "
            f"{float(y.origin) + y.duration:.12g}, so the offset is at least {needed:.12g} in size"
        )
    return -max_offset - lead, max_offset - lead
