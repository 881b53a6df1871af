"""`sync`."""

import math
from argparse import Namespace

import timepoint
from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.cli.annotations import read_marks
from timepoint.cli.inputs import check_options
from timepoint.cli.output import emit_columns, note
from timepoint.cli.sides import read_sides
from timepoint.cli.warp_output import FileWarp, check_resampled

_COLUMNS = ("offset", "drift", "offset_error", "drift_error", "confidence")


def sync(options: Namespace) -> None:
    paths = [options.file_a, options.file_b]
    check_options(options, [*paths, options.marks], options.resampled)
    a, b = read_sides(options, paths, are_alike=False)
    check_resampled(options, a, b)
    times, marks = (a.stamps(), b.stamps()), read_marks(options, a)
    if (times[0] is None) != (times[1] is None):
        without, other = paths if times[0] is None else paths[::-1]
        raise ValueError(
            f"{other} has times, but {without} has none: name its --time-column, or give --ignore-times if "
            "both have one rate"
        )
    found = timepoint.DTW(threads=options.threads).sync(
        a.clean, b.clean, times=times, max_offset=options.max_offset
    )

    warp = FileWarp(a, b, found)
    if marks is None:
        emit_columns([(name, [getattr(found, name)]) for name in _COLUMNS], options.output)
    else:
        warp.write_marks(marks, options.output)
    if options.resampled:
        warp.write_resampled(options.resampled, keeps_pitch=False)
    unit = " samples" if times[0] is None else " s" * (times[0].dtype.kind == "M" or bool(a.recording.rate))
    summary = [
        f"offset: {_with_error(found.offset, found.offset_error)}{unit}",
        f"drift: {_with_error(found.drift * 1e6, found.drift_error * 1e6)} ppm",
        f"confidence: {found.confidence:.3f}",
    ]
    note("\n".join(summary + [f"overlap: {warp.overlap()}"] * bool(len(found.matches))))
    if (found.confidence or 0) < LOW_CONFIDENCE:
        advice = "the two may share nothing, or only an event or two, so check the offset by eye"
        if (other_place := found.runner_up) is not None:
            advice = f"another place fits about as well (see --max-offset): {warp.overlap(other_place)}"
        note(f"timepoint: warning: the confidence is low (under {LOW_CONFIDENCE:g}); {advice}")
    if options.plot:
        from timepoint.plots.alignment_figure import sync_figure
        from timepoint.plots.canvas import save_figure

        shown = None if marks is None else (marks.samples, marks.labels())
        save_figure(sync_figure(a.plotted(), b.plotted(), found, shown, "    ".join(summary)), options.plot)


def _with_error(value: float, error: float) -> str:
    """To the error's second digit."""
    decimals = min(max(1 - math.floor(math.log10(error or 1e-9)), 0), 9)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
