"""`find`, `average` and `cluster`."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from timepoint.checks import check_count
from timepoint.cli.inputs import check_options, cleaned_series, collections, make_matcher, recordings
from timepoint.cli.output import emit_columns, formatted, note, plotted_series
from timepoint.inputs.types import CleanSeries
from timepoint.series import z_normalize
from timepoint.tables.contents import Collection

_USUAL_PLACES = 5
_MOST_PANELS = 24


def find(options: Namespace) -> None:
    paths = [options.pattern, options.recording]
    check_options(options, paths)
    (pattern, recording), (x, y) = recordings(options, *paths)
    k = _USUAL_PLACES if options.k is None and options.max_distance is None else options.k
    matcher = make_matcher(options)
    distances, spans = matcher.find(x, y, k, options.max_distance)
    starts, stops = spans.T.tolist()
    columns = [("start", starts), ("stop", stops), ("distance", formatted(distances, ".8g"))]
    if times := recording.times:
        columns += [("start_time", [times[n] for n in starts]), ("end_time", [times[n - 1] for n in stops])]
    emit_columns(columns, options.output)
    if not starts:
        note("no place was found" + f" within {options.max_distance}" * (options.max_distance is not None))
    if options.plot:
        from timepoint.plots.canvas import save_figure
        from timepoint.plots.mining import MOST_DRAWN, at_scale_of, places_figure

        places = _aligned(matcher, x.values, [y.values[:, start:stop] for start, stop in spans[:MOST_DRAWN]])
        a = plotted_series(pattern, x.values, options.pattern)
        b = plotted_series(recording, y.values, options.recording)._replace(recorded=y.recorded)
        save_figure(places_figure(a, b, spans, [at_scale_of(x.values, one) for one in places]), options.plot)


def average(options: Namespace) -> None:
    check_options(options, [options.files])
    options.no_normalize = True  # an average is in the series' own units
    (found,) = collections(options, [options.files])
    (series,), matcher = cleaned_series(options, [options.files], [found]), make_matcher(options)
    centre = np.atleast_2d(matcher.average(series, options.length))
    emit_columns(_columns(found, centre), options.output)
    _plot(options, matcher, found, [centre], [series], [f"The average of {len(series):,} series"])


def cluster(options: Namespace) -> None:
    from timepoint.matching.clusters import Clusters  # loads scikit-learn

    check_options(options, [options.files], options.averages)
    check_count("--seed", options.seed, 0, 2**32 - 1)
    (found,) = collections(options, [options.files])
    (series,), matcher = cleaned_series(options, [options.files], [found]), make_matcher(options)
    check_count(f"--clusters, for {len(series)} series,", options.clusters, 1, len(series))
    clusters = Clusters(matcher, series, options.clusters, options.seed)
    columns = [("index", range(len(series))), ("cluster", clusters.labels.tolist())]
    columns += [(name, cells) for name, cells in (("label", found.labels), ("name", found.names)) if cells]
    emit_columns(columns, options.output)
    sizes = np.bincount(clusters.labels, minlength=options.clusters)
    note(f"sizes: {', '.join(map(str, sizes))}")
    centres = clusters.averages(series) if options.averages or options.plot else []
    if options.averages:
        numbers = np.repeat(np.arange(len(centres)), [centre.shape[1] for centre in centres]).tolist()
        parts = zip(*(_columns(found, centre) for centre in centres), strict=True)
        joined = [(part[0][0], [cell for _, cells in part for cell in cells]) for part in parts]
        emit_columns([("id", numbers), *joined], options.averages)
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_PANELS, np.count_nonzero(sizes))])
    if options.plot:
        groups = [[series[n] for n in np.flatnonzero(clusters.labels == number)] for number in shown]
        titles = [f"Cluster {number}: {sizes[number]:,} series" for number in shown]
        _plot(options, matcher, found, [centres[number] for number in shown], groups, titles)


def _columns(found: Collection, centre: np.ndarray) -> list[tuple[str, Any]]:
    names = found.channels or (
        ["value"] if len(centre) == 1 else [f"value_{n + 1}" for n in range(len(centre))]
    )
    return [("index", range(centre.shape[1])), *zip(names, centre.tolist(), strict=True)]


def _aligned(matcher: Any, model: np.ndarray, series: list[np.ndarray]) -> list[np.ndarray]:
    target = CleanSeries(z_normalize(model))
    return [matcher.align(target, CleanSeries(z_normalize(one))).apply(one) for one in series]


def _plot(
    options: Namespace,
    matcher: Any,
    found: Collection,
    centres: list[np.ndarray],
    groups: list[list[CleanSeries]],
    titles: list[str],
) -> None:
    if options.plot:
        from timepoint.plots.canvas import save_figure
        from timepoint.plots.mining import averages_figure, spread_out
        from timepoint.plots.plotted_series import PlottedSeries

        behind = ([one.values for one in spread_out(group)] for group in groups)
        aligned = list(map(partial(_aligned, matcher), centres, behind))
        drawn = [PlottedSeries(centre, "", found.channels or ()) for centre in centres]
        save_figure(averages_figure(drawn, aligned, titles), options.plot)
