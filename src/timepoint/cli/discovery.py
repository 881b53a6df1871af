"""`motifs` and `anomalies`."""

from argparse import Namespace
from typing import Any

import numpy as np

from timepoint.checks import check_count
from timepoint.cli.inputs import check_options, make_matcher, recordings
from timepoint.cli.output import emit_columns, formatted, note
from timepoint.cli.sides import Side
from timepoint.inputs.types import CleanSeries
from timepoint.matching.matcher import core_of
from timepoint.mining.anomalies import oddest_spans, oddness
from timepoint.mining.lengths import SHORTEST


def motifs(options: Namespace) -> None:
    (side,) = _read(options, [options.recording])
    matcher = make_matcher(options)
    sets = matcher.motifs(side.clean, _length(options, side), options.k)
    numbers = [number for number, spans in enumerate(sets, start=1) for _ in spans]
    emit_columns(
        [("set", numbers), *_columns(side, np.vstack([np.empty((0, 2), int), *sets]))], options.output
    )
    note(
        f"sizes: {', '.join(str(len(spans)) for spans in sets)}"
        if sets
        else "nothing recurs more than by chance"
    )
    if options.plot:
        from timepoint.plots.canvas import save_figure
        from timepoint.plots.discovery import MOST_PANELS, motifs_figure
        from timepoint.plots.mining import spread_out

        groups = [[side.clean.values[:, a:b] for a, b in spread_out(spans)] for spans in sets[:MOST_PANELS]]
        averages = [matcher.average(group) for group in groups]
        aligned = [
            [one.apply(member) for one, member in zip(matcher.align_many(group, average), group, strict=True)]
            for group, average in zip(groups, averages, strict=True)
        ]
        save_figure(motifs_figure(_plotted(side), sets, averages, aligned), options.plot)


def anomalies(options: Namespace) -> None:
    side, *others = _read(options, list(filter(None, [options.recording, options.normal])))
    matcher, normal = make_matcher(options), others[0].clean if others else None
    found = oddness(side.clean, normal, _length(options, side), core_of(matcher).alignment_settings)
    scores, spans = oddest_spans(found, options.k)
    emit_columns([*_columns(side, spans), ("score", formatted(scores, ".4g"))], options.output)
    if options.plot:
        from timepoint.plots.canvas import save_figure
        from timepoint.plots.discovery import MOST_PANELS, anomalies_figure

        margins = np.maximum(np.diff(spans), 2 * SHORTEST**2) // 2  # a spike means nothing alone
        shown = (spans + margins * [-1, 1]).clip(0, side.length)[:MOST_PANELS]
        matches = [_nearest_match(matcher, side.clean, normal, span, spans) for span in shown]
        save_figure(anomalies_figure(_plotted(side), found.scores, spans, shown, matches), options.plot)


def _read(options: Namespace, paths: list[str]) -> list[Side]:
    check_options(options, paths)
    check_count("--k", options.k)
    found, clean = recordings(options, *paths)
    is_mixed = len({len(one.values) for one in clean}) > 1  # stereo beside mono
    clean = [CleanSeries(one.values.mean(axis=0, keepdims=True)) if is_mixed else one for one in clean]
    return [Side(*own, is_mixed_down=is_mixed) for own in zip(paths, found, clean, strict=True)]


def _length(options: Namespace, side: Side) -> tuple[int, int] | None:
    """`--length`, from the file's own unit of time to samples."""
    if options.length is None:
        return None
    step = float(np.abs(np.median(np.diff(side.elapsed)))) if side.length > 1 else 1.0
    step = step or abs(float(side.elapsed[-1])) / side.length or 1.0  # stamps that repeat
    shortest, longest = (round(options.length[end] / step) for end in (0, -1))
    if shortest < SHORTEST or 2 * shortest > side.length:
        raise ValueError(
            f"--length {options.length[0]:g} is {shortest:,} samples, at a step of {step:g} in {side.path}: "
            f"it must be from {SHORTEST} to half of the recording's {side.length:,}"
        )
    return shortest, longest


def _columns(side: Side, spans: np.ndarray) -> list[tuple[str, Any]]:
    columns = [("start", spans[:, 0].tolist()), ("stop", spans[:, 1].tolist())]
    if side.recording.axis:
        columns += [
            ("start_time", side.times_at(spans[:, 0] + 0.0)),
            ("end_time", side.times_at(spans[:, 1] - 1.0)),
        ]
    return columns


def _plotted(side: Side) -> Any:
    return side.plotted()._replace(recorded=side.clean.recorded)


def _nearest_match(
    matcher: Any, recording: CleanSeries, normal: CleanSeries | None, span: np.ndarray, odd: np.ndarray
) -> np.ndarray:
    """The ordinary stretch whose shape is nearest, from `normal` or from outside the anomalies."""
    pattern = CleanSeries(recording.values[:, span[0] : span[1]])
    source, excluded = (recording, [span, *odd]) if normal is None else (normal, [])
    if 2 * source.values.shape[1] >= span[1] - span[0]:
        for start, stop in matcher.find(pattern, source, k=1 + 2 * len(excluded))[1]:
            if all(stop <= first or last <= start for first, last in excluded):
                return source.values[:, start:stop]
    return np.full((len(pattern.values), 2), np.nan)
