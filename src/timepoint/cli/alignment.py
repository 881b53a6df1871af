"""`align`."""

from argparse import Namespace
from functools import partial

from timepoint.alignment.confidence import LOW_CONFIDENCE
from timepoint.alignment.result import Alignment
from timepoint.checks import check_number
from timepoint.cli.annotations import read_marks, read_ties
from timepoint.cli.inputs import check_options, make_matcher, normalized_if_raw
from timepoint.cli.output import note
from timepoint.cli.sides import read_sides
from timepoint.cli.warp_output import FileWarp, check_resampled
from timepoint.inputs.types import CleanSeries
from timepoint.series import z_normalize_by

_ALIKE = 0.25  # a score that unrelated series seldom reach


def align(options: Namespace) -> None:
    paths = [options.file_a, options.file_b]
    check_options(options, [*paths, options.ties, options.marks], options.resampled)
    if options.step is not None:
        check_number("--step", options.step, 0, above=True)
    a, b = read_sides(options, paths)
    check_resampled(options, a, b)
    ties, marks = read_ties(options, a, b), read_marks(options, a)
    pair = [CleanSeries(side.compared.values, recorded=side.compared.recorded) for side in (a, b)]
    keywords = {} if options.raw else {"refine": not options.no_refine}
    run = partial(make_matcher(options).align, times=(a.stamps(), b.stamps()), ties=ties, **keywords)
    alignment = run(*normalized_if_raw(options, pair), ends=options.ends)
    if options.raw and options.ends == "free" and not options.no_normalize:
        alignment = run(*_normalized_on_overlap(pair, alignment), ends="free")

    warp = FileWarp(a, b, alignment)
    if marks is None:
        warp.write_rows(options.step, options.output)
    else:
        warp.write_marks(marks, options.output)
    if options.resampled:
        warp.write_resampled(options.resampled, keeps_pitch=True)
    note(f"distance: {alignment.distance:.6g}")
    if options.ends == "free":
        note(f"overlap: {warp.overlap()}")
    if alignment.confidence is not None:
        note(f"score: {alignment.score:.3f}")
        note(f"confidence: {alignment.confidence:.3f}")
        if alignment.confidence < LOW_CONFIDENCE:
            advice = _advice(warp, run(*pair, ends="free") if options.ends == "fixed" else None)
            note(f"timepoint: warning: the confidence is low (under {LOW_CONFIDENCE:g}); {advice}")
    if options.plot:
        from timepoint.plots.alignment_figure import alignment_figure
        from timepoint.plots.canvas import save_figure

        shown = None if marks is None else (a.steps_at(marks.samples), marks.labels())
        save_figure(alignment_figure(a.plotted(), b.plotted(), alignment, shown), options.plot)


def _normalized_on_overlap(pair: list[CleanSeries], alignment: Alignment) -> list[CleanSeries]:
    """An excerpt has another mean and spread than the whole, and plain DTW would count that."""
    (top, left), (bottom, right) = alignment.matches[[0, -1]]
    parts = zip(pair, (slice(top, bottom + 1), slice(left, right + 1)), strict=True)
    return [CleanSeries(z_normalize_by(one.values, part), recorded=one.recorded) for one, part in parts]


def _advice(warp: FileWarp, with_free_ends: Alignment | None) -> str:
    if (other := warp.alignment.runner_up) is not None and (warp.alignment.score or 0) >= _ALIKE:
        return f"another place fits about as well: {warp.overlap(other)}"
    if with_free_ends is not None and (confidence := with_free_ends.confidence or 0) >= LOW_CONFIDENCE:
        return f"they may overlap only in part: --ends free has confidence {confidence:.3f}"
    advice = "the two may not match, so do not rely on this alignment"
    return advice if other is None else f"{advice}; the runner-up place is {warp.overlap(other)}"
