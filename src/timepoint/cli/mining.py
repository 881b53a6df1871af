"""`find` and `cluster`."""

from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from timepoint.audio.spectra import HOP
from timepoint.checks import check_count
from timepoint.cli.inputs import check_options, cleaned_series, collections, make_matcher
from timepoint.cli.output import channel_columns, emit_columns, formatted, note
from timepoint.cli.sides import read_sides
from timepoint.cli.sound import Transform, as_frames, is_compared_whole, matcher_for
from timepoint.inputs.types import CleanSeries
from timepoint.matching.matcher import core_of
from timepoint.mining.subsequence_search import find_subsequences
from timepoint.series import z_normalize
from timepoint.tables.contents import Collection

if TYPE_CHECKING:
    from timepoint.plots.plotted_series import PlottedSeries

_USUAL_PLACES = 5
_MOST_PANELS = 24
_FEWEST_FRAMES = 5  # in a pattern


def find(options: Namespace) -> None:
    paths = [options.pattern, options.recording]
    check_options(options, paths)
    pattern, recording = read_sides(options, paths)
    x, y = pattern.compared, recording.compared
    k = _USUAL_PLACES if options.k is None and options.max_distance is None else options.k
    matcher = make_matcher(options)
    if pattern.transform is not None and x.values.shape[1] < _FEWEST_FRAMES:
        raise ValueError(f"{options.pattern} is too short for frames of its spectrum: give --transform none")
    if pattern.transform is not None and is_compared_whole(options):
        measure = partial(_whole_distances, make_matcher(options, raw=True), pattern.transform)
        settings = core_of(matcher).alignment_settings
        distances, spans = find_subsequences(
            x, y, k, options.max_distance, settings, lambda own: partial(measure, own)
        )
    else:
        distances, spans = matcher.find(x, y, k, options.max_distance)
    starts, lasts = np.rint(recording.samples_at(spans - np.array([0.0, 1.0]))).T
    columns = [("start", starts.astype(int).tolist()), ("stop", (lasts + 1).astype(int).tolist())]
    columns.append(("distance", formatted(distances, ".8g")))
    if recording.recording.axis:
        columns += [("start_time", recording.times_at(starts)), ("end_time", recording.times_at(lasts))]
    emit_columns(columns, options.output)
    if not len(spans):
        note("no place was found" + f" within {options.max_distance}" * (options.max_distance is not None))
    if options.plot:
        from timepoint.plots.canvas import save_figure
        from timepoint.plots.mining import MOST_DRAWN, at_scale_of, places_figure

        shown = spans[: 0 if pattern.transform else MOST_DRAWN]
        places = _aligned(matcher, x.values, [y.values[:, start:stop] for start, stop in shown])
        a, b = pattern.plotted(), recording.plotted()._replace(recorded=y.recorded)
        save_figure(places_figure(a, b, spans, [at_scale_of(x.values, one) for one in places]), options.plot)


def _whole_distances(
    matcher: Any, transform: Transform, pattern: np.ndarray, parts: list[np.ndarray]
) -> np.ndarray:
    query, *others = (CleanSeries(transform.whole(one, pattern.shape[1])) for one in (pattern, *parts))
    return matcher.pairwise([query], others)[0]


def cluster(options: Namespace) -> None:
    from timepoint.matching.clusters import Clusters, check_cluster_count  # loads scikit-learn

    check_options(options, [options.files], options.averages)
    check_count("--seed", options.seed, 0, 2**32 - 1)
    (found,), transform = as_frames(options, [options.files], collections(options, [options.files]))
    (series,) = cleaned_series(options, [options.files], [found])
    matcher, (compared,) = matcher_for(options, transform, [series])
    check_cluster_count("--clusters", options.clusters, len(series))
    clusters = Clusters(matcher, compared, options.clusters, options.seed)
    columns = [("index", range(len(series))), ("cluster", clusters.labels.tolist())]
    columns += [(name, cells) for name, cells in (("label", found.labels), ("name", found.names)) if cells]
    emit_columns([*columns, ("silhouette", formatted(clusters.silhouettes, ".3f"))], options.output)
    sizes = np.bincount(clusters.labels, minlength=clusters.count)
    note(f"sizes: {', '.join(map(str, sizes))}; mean silhouette: {clusters.silhouettes.mean():.2f}")
    centres = clusters.averages(series) if options.averages or options.plot else []
    if options.averages:
        numbers = np.repeat(np.arange(len(centres)), [centre.shape[1] for centre in centres]).tolist()
        parts = zip(*(_columns(found, centre) for centre in centres), strict=True)
        joined = [(part[0][0], [cell for _, cells in part for cell in cells]) for part in parts]
        emit_columns([("id", numbers), *joined], options.averages)
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_PANELS, np.count_nonzero(sizes))])
    if options.plot:
        from timepoint.plots.plotted_series import PlottedSeries

        groups = [[series[n] for n in np.flatnonzero(clusters.labels == number)] for number in shown]
        titles = [f"Cluster {number}: {sizes[number]:,} series" for number in shown]
        drawn = [PlottedSeries(centres[n], "", found.channels or ()) for n in shown]
        if transform is not None:
            drawn = [
                one._replace(times=one.clock * HOP, time_name="time (s)", is_spectrogram=True)
                for one in drawn
            ]
        _plot(options.plot, matcher, drawn, groups, titles)


def _columns(found: Collection, centre: np.ndarray) -> list[tuple[str, Any]]:
    return [("index", range(centre.shape[1])), *channel_columns(found, centre)]


def _aligned(matcher: Any, model: np.ndarray, series: list[np.ndarray]) -> list[np.ndarray]:
    target = CleanSeries(z_normalize(model))
    return [matcher.align(target, CleanSeries(z_normalize(one))).apply(one) for one in series]


def _plot(
    path: str,
    matcher: Any,
    centres: list["PlottedSeries"],
    groups: list[list[CleanSeries]],
    titles: list[str],
) -> None:
    from timepoint.plots.canvas import save_figure
    from timepoint.plots.mining import averages_figure, spread_out

    aligned = [
        []
        if centre.is_spectrogram
        else _aligned(matcher, centre.values, [one.values for one in spread_out(group)])
        for centre, group in zip(centres, groups, strict=True)
    ]
    save_figure(averages_figure(centres, aligned, titles), path)
