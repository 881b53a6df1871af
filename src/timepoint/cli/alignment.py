"""`align`."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.result import Alignment, runner_up_of
from timepoint.cli.inputs import check_options, make_matcher, normalized_if_raw, recordings
from timepoint.cli.output import emit_columns, formatted, note, plotted_series
from timepoint.inputs.stamps import clock_of
from timepoint.inputs.types import CleanSeries
from timepoint.io.times import times_at
from timepoint.series import z_normalize_by
from timepoint.tables.contents import Recording

_ALIKE = 0.25  # a score that unrelated series seldom reach


def align(options: Namespace) -> None:
    paths = [options.file_a, options.file_b]
    check_options(options, paths, options.resampled)
    (a, b), clean = recordings(options, *paths)
    x, y = (one.values for one in clean)
    pair = [CleanSeries(x), CleanSeries(y)]  # so that gaps count as filled, and not as outages
    times = [
        None if options.ignore_times else _stamps(recording, series.shape[1], path)
        for recording, series, path in zip((a, b), (x, y), paths, strict=True)
    ]
    keywords = {} if options.raw else {"refine": not options.no_refine}
    run = partial(make_matcher(options).align, times=times, **keywords)
    alignment = run(*normalized_if_raw(options, pair), ends=options.ends)
    if options.raw and options.ends == "free" and not options.no_normalize:
        alignment = run(*_normalized_on_overlap(x, y, alignment), ends="free")
    _write(options, alignment, a, b, y)
    note(f"distance: {alignment.distance:.6g}")
    if options.ends == "free":
        first, last = np.flatnonzero(~np.isnan(alignment.warp))[[0, -1]]
        note(f"overlap: {_overlap(a, b, np.array([[first, last], alignment.warp[[first, last]]]))}")
    if alignment.confidence is not None:
        note(f"score: {alignment.score:.3f}")
        note(f"confidence: {alignment.confidence:.3f}")
        if alignment.confidence < LOW_CONFIDENCE:
            advice = _advice(alignment, run(*pair, ends="free") if options.ends == "fixed" else None, a, b)
            note(f"timepoint: warning: the confidence is low (under {LOW_CONFIDENCE:g}); {advice}")
    if options.plot:
        from timepoint.plots.alignment import alignment_figure
        from timepoint.plots.canvas import save_figure

        timed = not options.ignore_times
        drawn = plotted_series(a, x, paths[0], timed=timed), plotted_series(b, y, paths[1], timed=timed)
        save_figure(alignment_figure(*drawn, alignment), options.plot)


def _stamps(recording: Recording, length: int, path: str) -> np.ndarray | None:
    if recording.axis is None:
        return None
    stamps = recording.axis.stamps
    if stamps is None:
        note(
            f"timepoint: warning: {path}: its times are not understood, so samples are taken as evenly spaced"
        )
        return None
    try:
        clock_of(stamps, f"the times of {path}", length, len(stamps))
    except ValueError as error:
        raise ValueError(f"{error}; or give --ignore-times") from None
    return stamps[:length]


def _normalized_on_overlap(x: np.ndarray, y: np.ndarray, alignment: Alignment) -> list[CleanSeries]:
    """An excerpt has another mean and spread than the whole, and plain DTW would count that."""
    (top, left), (bottom, right) = alignment.matches[[0, -1]]
    parts = (x, slice(top, bottom + 1)), (y, slice(left, right + 1))
    return [CleanSeries(z_normalize_by(*part)) for part in parts]


def _write(options: Namespace, alignment: Alignment, a: Recording, b: Recording, y: np.ndarray) -> None:
    count = len(alignment.warp)
    columns: list[tuple[str, Any]] = [
        ("index_a", range(count)),
        ("index_b", formatted(alignment.warp, ".4f")),
    ]
    if a.times:
        columns.append(("time_a", a.times[:count]))
    if b.times:
        columns.append(("time_b", times_at(b.times, alignment.warp)))
    if alignment.uncertainty is not None:
        columns.append(("uncertainty", formatted(alignment.uncertainty, ".4f")))
    emit_columns(columns, options.output)
    if options.resampled:
        axis = ("time", a.times[:count]) if a.times else ("index", range(count))
        moved = [formatted(channel, "") for channel in alignment.apply(y)]
        emit_columns([axis, *zip(b.titles, moved, strict=True)], options.resampled)


def _span(recording: Recording, ends: np.ndarray) -> str:
    if recording.times:
        return " to ".join(times_at(recording.times, ends))
    return f"samples {ends[0]:.0f} to {ends[1]:.0f}"


def _overlap(a: Recording, b: Recording, ends: np.ndarray) -> str:
    return f"{_span(a, ends[0])} of A, {_span(b, ends[1])} of B"


def _advice(alignment: Alignment, with_free_ends: Alignment | None, a: Recording, b: Recording) -> str:
    if (other := runner_up_of(alignment)) is not None and (alignment.score or 0) >= _ALIKE:
        return f"another place fits about as well: {_overlap(a, b, other)}"
    if with_free_ends is not None and (confidence := with_free_ends.confidence or 0) >= LOW_CONFIDENCE:
        return f"they may overlap only in part: --ends free has confidence {confidence:.3f}"
    advice = "the two may not match, so do not rely on this alignment"
    return advice if other is None else f"{advice}; the runner-up place is {_overlap(a, b, other)}"
