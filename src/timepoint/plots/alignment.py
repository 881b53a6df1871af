"""An alignment: the two series, their overlay, and the warp."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from timepoint.alignment.result import Alignment, length_of_y
from timepoint.inputs.types import SeriesLike
from timepoint.inputs.validation import validate
from timepoint.plots.canvas import BLUE, GREY, ORANGE, as_typed, axis
from timepoint.plots.plotted_series import PlottedSeries, broken_at_outages
from timepoint.series import sample_at, z_normalize

_MOST_LINKS, _MOST_POINTS = 120, 4000
_LANDMARKS, _STEPS_NEARBY = 7, 15


def plot_alignment(
    x: SeriesLike,
    y: SeriesLike,
    alignment: Alignment,
    *,
    names: tuple[str, str] = ("x", "y"),
    ax: Axes | None = None,
) -> Axes:
    """Draw two series' first channels, one above the other, with a line for each match (120 at most).

    Args:
        x: The first series: an array (length,) or (channels, length), or a data frame.
        y: The second series.
        alignment: What `align(x, y)` gave.
        names: What to call the two series.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> x, y = np.sin(np.linspace(0, 3, 200) ** 2), np.sin(np.linspace(0, 9, 150))
        >>> ax = timepoint.plots.plot_alignment(x, y, timepoint.load().align(x, y))
    """
    ax = axis(ax, (9, 3.5))
    top, bottom = (z_normalize(one.values[0]) for one in validate({"x": x, "y": y}))
    top = top - top.min() + bottom.max() + 1
    matches = alignment.matches[:: -(-len(alignment.matches) // _MOST_LINKS)]
    ends = [
        np.column_stack([at, sample_at(series, at)])
        for at, series in zip(matches.T, (top, bottom), strict=True)
    ]
    ax.add_collection(LineCollection(list(np.stack(ends, axis=1)), colors=GREY, linewidths=0.6, alpha=0.7))
    ax.plot(top, color=BLUE)
    ax.plot(bottom, color=ORANGE)
    ax.set_yticks([top.mean(), bottom.mean()], [as_typed(name) for name in names])
    ax.set(xlabel="sample", title=f"{len(alignment.matches):,} matches, distance {alignment.distance:.4g}")
    return ax


def plot_overlay(
    x: SeriesLike,
    y: SeriesLike,
    alignment: Alignment,
    *,
    names: tuple[str, str] = ("x", "y"),
    ax: Axes | None = None,
) -> Axes:
    """Draw the first channel of x, with that of y moved onto its time axis. Both are z-normalised.

    Args:
        x: The first series: an array (length,) or (channels, length), or a data frame.
        y: The second series.
        alignment: What `align(x, y)` gave.
        names: What to call the two series.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> x, y = np.sin(np.linspace(0, 3, 200) ** 2), np.sin(np.linspace(0, 9, 150))
        >>> ax = timepoint.plots.plot_overlay(x, y, timepoint.load().align(x, y))
    """
    first, second = (one.values for one in validate({"x": x, "y": y}))
    return _overlay(axis(ax), PlottedSeries(first, names[0]), PlottedSeries(second, names[1]), alignment)


def plot_warp(alignment: Alignment, *, ax: Axes | None = None) -> Axes:
    """Draw an alignment's matches, and its warp with the band of uncertainty.

    Args:
        alignment: What `align` gave.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> x, y = np.sin(np.linspace(0, 3, 200) ** 2), np.sin(np.linspace(0, 9, 150))
        >>> ax = timepoint.plots.plot_warp(timepoint.load().align(x, y))
    """
    ax = axis(ax, (4.5, 4))
    ax.plot(*alignment.matches.T, ".", color=GREY, markersize=3, label="matches")
    x, y = (np.empty((0, length)) for length in (len(alignment.warp), length_of_y(alignment)))
    _warp(ax, PlottedSeries(x, "x"), PlottedSeries(y, "y"), alignment)
    ax.legend(frameon=False, loc="upper left")
    return ax


def alignment_figure(x: PlottedSeries, y: PlottedSeries, alignment: Alignment) -> Figure:
    """Both series on their own axes, with numbered places that belong together; the overlay; the warp."""
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    layout: Any = [["x", "warp"], ["y", "warp"], ["overlay", "lead"]]
    axes = {name: axis(ax) for name, ax in figure.subplot_mosaic(layout, width_ratios=[2, 1]).items()}
    placed = np.flatnonzero(~np.isnan(alignment.warp))
    rows = placed[np.linspace(0, len(placed) - 1, _LANDMARKS).astype(int)]
    _series(axes["x"], x, rows, BLUE)
    _series(axes["y"], y, alignment.warp[rows], ORANGE)
    _overlay(axes["overlay"], x, y, alignment).set_xlim(axes["x"].get_xlim())
    _warp(axes["warp"], x, y, alignment)
    axes["warp"].legend(frameon=False, loc="upper left")
    _warp(axes["lead"], x, y, alignment, less_its_trend=True)
    score = "" if alignment.score is None else f": score {alignment.score:.2f}"
    figure.suptitle(as_typed(f"{x.name} aligned with {y.name}{score}"))
    return figure


def _series(ax: Axes, shown: PlottedSeries, landmarks: np.ndarray, colour: str) -> None:
    shown.draw(ax, colour)
    places = shown.at(landmarks)
    first, last, room = shown.clock[0], shown.clock[-1], 2 * (places[-1] - places[0])
    for start, stop in (first, places[0]), (places[-1], last):
        if stop > start:
            ax.axvspan(start, stop, color=GREY, alpha=0.12, linewidth=0)
    if 0 < 3 * room < last - first:  # a short excerpt would vanish in the whole
        ax.set_xlim(max(first, places[0] - room / 2), min(last, places[-1] + room / 2))
        ax.set_title("part of the whole", loc="right", fontsize="small", color=GREY)
    for number, place in enumerate(places, start=1):
        ax.axvline(place, color=GREY, linewidth=0.6, linestyle=":")
        ax.text(
            place, 1.01, str(number), transform=ax.get_xaxis_transform(), ha="center", va="bottom", color=GREY
        )


def _overlay(ax: Axes, x: PlottedSeries, y: PlottedSeries, alignment: Alignment) -> Axes:
    shared, lines = ~np.isnan(alignment.warp), []
    for values, colour in (
        (z_normalize(x.values[0]), BLUE),
        (alignment.apply(z_normalize(y.values[0])), ORANGE),
    ):
        values = (values - values[shared].mean()) / (values[shared].std() or 1.0)
        if colour == ORANGE:
            values = np.where(np.isnan(y.steps_at(alignment.warp)), np.nan, values)
        lines += ax.plot(*broken_at_outages(x.clock, values), color=colour, linewidth=1)
    names = [f" {as_typed(x.name)}", f" {as_typed(y.name)}, aligned"]
    ax.legend(lines, names, frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 0.97))
    ax.set_ylabel(as_typed(", ".join([*x.channels[:1], "normalised"])))
    x.label(ax.xaxis)
    return ax


def _warp(
    ax: Axes, x: PlottedSeries, y: PlottedSeries, alignment: Alignment, *, less_its_trend: bool = False
) -> None:
    placed = np.flatnonzero(~np.isnan(alignment.warp))
    rows = placed[np.linspace(0, len(placed) - 1, min(len(placed), _MOST_POINTS)).astype(int)]
    across, warp = x.clock[rows], alignment.warp[rows]
    trend, unit = np.zeros(len(rows)), 1.0
    x.label(ax.xaxis)
    if less_its_trend:  # beside the warp's own rise, its band is often too thin to see
        trend, unit = np.interp(across, across[[0, -1]], y.at(warp[[0, -1]])), 86400.0 if y.is_dated else 1.0
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.set_ylabel("warp less a straight line" + (", s" if y.is_dated else ""))
    else:
        y.label(ax.yaxis)
    line = np.where(np.isnan(y.steps_at(warp)), np.nan, y.at(warp))
    ax.plot(across, (line - trend) * unit, color=BLUE, linewidth=1.2, label="warp")
    if alignment.uncertainty is not None:
        # One sample beside an outage would span the whole of it, so widths go by the steps nearby.
        steps = np.nan_to_num(y.steps_at(np.arange(len(y.clock))))
        usual = uniform_filter1d(steps, _STEPS_NEARBY)[warp.astype(int)]
        half = alignment.uncertainty[rows] * usual
        low, high = (((line + sign * half).clip(*y.clock[[0, -1]]) - trend) * unit for sign in (-1, 1))
        ax.fill_between(across, low, high, color=BLUE, alpha=0.25, linewidth=0, label="90% interval")
