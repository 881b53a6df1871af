"""`average`, and the members on its axis."""

from argparse import Namespace
from typing import Any

import numpy as np

from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.result import Alignment
from timepoint.cli.inputs import check_options, cleaned_series, collections, make_matcher
from timepoint.cli.output import channel_columns, emit_columns, formatted, note
from timepoint.inputs.types import CleanSeries
from timepoint.io.times import stamps_as_text
from timepoint.series import sample_at
from timepoint.tables.contents import Collection

_MOST_NAMED = 5


def average(options: Namespace) -> None:
    check_options(options, [options.files], options.aligned, options.warps)
    if options.keep_areas and not options.aligned:
        raise ValueError("--keep-areas applies to the series that --aligned writes, so give that too")
    options.no_normalize = True  # an average is in the series' own units
    (found,) = collections(options, [options.files], timed=True)
    (series,), matcher = cleaned_series(options, [options.files], [found]), make_matcher(options)
    centre = np.atleast_2d(matcher.average(series, options.length))
    stamps = _stamps(found, series)
    times = None if stamps is None else _common_times(stamps, centre.shape[1])
    index = ("index", range(centre.shape[1]))
    timed = [] if times is None else [(found.time_name, stamps_as_text(times))]
    emit_columns([index, *channel_columns(found, centre), *timed], options.output)

    names = found.names or [f"series_{number}" for number in range(len(series))]
    if options.aligned or options.warps:
        alignments = matcher.align_many(series, reference=CleanSeries(centre))
        _warn_of_misfits(names, alignments)
        axis = timed[0] if timed else index
        if options.aligned:
            kind = "area" if options.keep_areas else "linear"
            moved = [one.apply(own.values, kind=kind) for one, own in zip(alignments, series, strict=True)]
            emit_columns(_aligned_columns(found, names, axis, moved), options.aligned)
        if options.warps:
            emit_columns([axis, *zip(names, _places(alignments, stamps), strict=True)], options.warps)
    if options.plot:
        from timepoint.plots.canvas import save_figure
        from timepoint.plots.mining import batch_figure, spread_out
        from timepoint.plots.plotted_series import PlottedSeries

        shown = spread_out(series)
        warps = (
            spread_out(alignments)
            if options.aligned or options.warps
            else matcher.align_many(shown, reference=CleanSeries(centre))
        )
        drawn = PlottedSeries(centre, "", found.channels or (), times, found.time_name)
        save_figure(batch_figure(drawn, [one.values for one in shown], warps, len(series)), options.plot)


def _stamps(found: Collection, series: list[CleanSeries]) -> list[np.ndarray] | None:
    """Each series' own, if all have theirs, and of one kind."""
    stamps = [
        own[: one.values.shape[1]]
        for own, one in zip(found.times or (), series, strict=False)
        if own is not None
    ]
    is_whole = len(stamps) == len(series) and all((own == own).all() for own in stamps)
    return stamps if is_whole and len({own.dtype.kind for own in stamps}) == 1 else None


def _common_times(stamps: list[np.ndarray], length: int) -> np.ndarray:
    """The stamps that all share, or else their mean. Dates that differ become seconds from each start."""
    first = stamps[0]
    if all(np.array_equal(own, first) for own in stamps):
        return first if len(first) == length else _at(first, np.linspace(0, len(first) - 1, length))
    if first.dtype.kind == "M":
        stamps = [(own - own[0]) / np.timedelta64(1, "s") for own in stamps]
    return np.mean([_at(own, np.linspace(0, len(own) - 1, length)) for own in stamps], axis=0)


def _at(stamps: np.ndarray, positions: np.ndarray) -> np.ndarray:
    if stamps.dtype.kind != "M":
        return sample_at(stamps, positions)
    since = (stamps - stamps[0]) / np.timedelta64(1, "us")
    return stamps[0] + np.rint(sample_at(since, positions)).astype("timedelta64[us]")


def _places(alignments: list[Alignment], stamps: list[np.ndarray] | None) -> list[list[str]]:
    if stamps is None:
        return [formatted(one.warp, ".4f") for one in alignments]
    return [stamps_as_text(_at(own, one.warp)) for one, own in zip(alignments, stamps, strict=True)]


def _aligned_columns(
    found: Collection, names: list[str], axis: tuple[str, Any], moved: list[np.ndarray]
) -> list[tuple[str, Any]]:
    """A column for each series; or, with several channels, a long table."""
    if len(moved[0]) == 1:
        return [axis, *zip(names, (one[0].tolist() for one in moved), strict=True)]
    ids = [name for name in names for _ in axis[1]]
    return [("id", ids), (axis[0], list(axis[1]) * len(names)), *channel_columns(found, np.hstack(moved))]


def _warn_of_misfits(names: list[str], alignments: list[Alignment]) -> None:
    pairs = zip(names, alignments, strict=True)
    if low := [name for name, one in pairs if one.confidence is not None and one.confidence < LOW_CONFIDENCE]:
        listed = ", ".join(low[:_MOST_NAMED]) + f" and {len(low) - _MOST_NAMED} more" * (
            len(low) > _MOST_NAMED
        )
        note(f"timepoint: warning: the confidence is low (under {LOW_CONFIDENCE:g}) for {listed}")
