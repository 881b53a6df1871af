"""Places of a pattern, averages and clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from timepoint.alignment.result import Alignment
from timepoint.inputs.types import CollectionLike, SeriesLike
from timepoint.inputs.validation import series_of, series_values, validate
from timepoint.plots.canvas import BLUE, GREY, ORANGE, axis
from timepoint.plots.plotted_series import PlottedSeries
from timepoint.series import level_and_spread, resample

MOST_DRAWN = 30  # series behind an average or a pattern
_MOST_NUMBERED = 20
_PANELS_IN_A_ROW = 3


def plot_places(recording: SeriesLike, spans: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """Draw a recording, with the matches of a pattern shaded, and numbered from the best.

    Args:
        recording: The series that was searched: an array (length,) or (channels, length), or a data frame.
        spans: The starts and stops (found, 2) that `find` gave.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> recording = np.sin(np.arange(1000) / 20)
        >>> _, spans = timepoint.load().find(recording[:125], recording)
        >>> ax = timepoint.plots.plot_places(recording, spans)
    """
    return _places(axis(ax), PlottedSeries(series_values(recording, "the recording"), ""), spans)


def plot_average(average: SeriesLike, X: CollectionLike, *, ax: Axes | None = None) -> Axes:
    """Draw an average in front of up to 30 series, each stretched evenly to its length.

    Args:
        average: What `average` gave: (length,) or (channels, length).
        X: The series: an array (n, length) or (n, channels, length), a list of series, or a data frame.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> X = [np.sin(np.linspace(0, 6, length)) for length in (80, 100, 120)]
        >>> ax = timepoint.plots.plot_average(timepoint.load().average(X), X)
    """
    behind = {f"series {n} of X": series for n, series in enumerate(spread_out(series_of(X, "X")))}
    centre, *others = (one.values for one in validate({"the average": average, **behind}))
    return in_front(axis(ax), PlottedSeries(centre, ""), others)


def spread_out(series: Any) -> Any:
    """As many as can be drawn, from all over a collection."""
    return series[:: -(-len(series) // MOST_DRAWN)]


def places_figure(
    pattern: PlottedSeries, recording: PlottedSeries, spans: np.ndarray, aligned: list[np.ndarray]
) -> Figure:
    """The places on the recording, and below, aligned to the pattern and at its scale."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    above, below = map(axis, figure.subplots(2))
    _places(above, recording, spans)
    behind = f", and in grey {len(aligned)} places aligned to it" * bool(aligned)
    in_front(below, pattern, aligned).set_title(f"The pattern{behind}")
    return figure


def averages_figure(
    averages: Sequence[PlottedSeries], aligned: Sequence[list[np.ndarray]], titles: list[str]
) -> Figure:
    """A panel for each average, in front of its aligned members."""
    columns = min(len(averages), _PANELS_IN_A_ROW)
    rows = -(-len(averages) // columns)
    figure = Figure(figsize=(8 + columns, 1.5 + 2.5 * rows), layout="constrained")
    for number, (average, others, title) in enumerate(zip(averages, aligned, titles, strict=True), start=1):
        in_front(axis(figure.add_subplot(rows, columns, number)), average, others).set_title(title)
    return figure


def batch_figure(
    average: PlottedSeries, members: list[np.ndarray], alignments: Sequence[Alignment], count: int
) -> Figure:
    """Some of `count` series behind their average: as they came, and aligned."""
    figure = Figure(figsize=(11, 7), layout="constrained")
    above, below = map(axis, figure.subplots(2, sharex=True))
    aligned = [one.apply(values, kind="linear") for one, values in zip(alignments, members, strict=True)]
    some = f"{len(members)} of them" if len(members) < count else "the series"
    in_front(above, average, members).set_title(
        f"The average of {count:,} series, and in grey {some} as they came"
    )
    in_front(below, average, aligned).set_title("The same, aligned")
    return figure


def at_scale_of(model: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A series (channels, length) with another's level and spread."""
    (level, spread), (own_level, own_spread) = (
        np.array(level_and_spread(s))[..., None] for s in (model, series)
    )
    return level + (series - own_level) * (spread / np.where(own_spread > 0, own_spread, 1))


def _places(ax: Axes, recording: PlottedSeries, spans: np.ndarray) -> Axes:
    recording.draw(ax, BLUE)
    shade(ax, recording, spans, ORANGE, numbered=True)
    ax.set_title(f"{len(spans):,} place{'s' * (len(spans) != 1)}", pad=16)
    return ax


def shade(
    ax: Axes, recording: PlottedSeries, spans: np.ndarray, colour: str, *, numbered: bool = False
) -> None:
    ends = recording.at(np.reshape(spans, (-1, 2)) - [0, 1])
    bars = [(start, stop - start) for start, stop in ends]
    # The edge keeps a short place visible in a long recording.
    ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), color=colour, alpha=0.35, zorder=3)
    for rank, middle in enumerate(
        ends.mean(axis=1) if numbered and len(ends) <= _MOST_NUMBERED else (), start=1
    ):
        ax.text(middle, 1, str(rank), transform=ax.get_xaxis_transform(), ha="center", va="bottom")


def in_front(ax: Axes, front: PlottedSeries, others: list[np.ndarray]) -> Axes:
    heights = front.draw(ax, BLUE, others)
    for line in ax.lines[-len(heights(front.values)) :]:
        line.set(linewidth=1.8, zorder=3)
    alpha = max(0.4, 1 - len(others) / 15)
    for series in others:
        ax.plot(
            front.clock, resample(heights(series), len(front.clock)).T, color=GREY, alpha=alpha, linewidth=0.7
        )
    return ax
