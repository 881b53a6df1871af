"""An alignment: the two series, their overlay, and the warp."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.ndimage import uniform_filter1d

from timepoint.alignment.result import Alignment, length_of_y, ties_of
from timepoint.inputs.types import SeriesLike
from timepoint.inputs.validation import validate
from timepoint.plots.canvas import BLUE, GREY, ORANGE, RED, as_typed, axis
from timepoint.plots.plotted_series import PlottedSeries, broken_at_outages
from timepoint.series import sample_at, z_normalize

_MOST_LINKS, _MOST_POINTS = 120, 4000
_STEPS_NEARBY = 15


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
    return draw_overlay(axis(ax), PlottedSeries(first, names[0]), PlottedSeries(second, names[1]), alignment)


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
    draw_warp(ax, PlottedSeries(x, "x"), PlottedSeries(y, "y"), alignment)
    if len(ties := ties_of(alignment)):
        ax.plot(*ties.T, "D", color=RED, markersize=5, label="ties")
    ax.legend(frameon=False, loc="upper left")
    return ax


def draw_overlay(
    ax: Axes, x: PlottedSeries, y: PlottedSeries, alignment: Alignment, rows: slice = slice(None)
) -> Axes:
    """Some of x's samples, with y moved onto them. Of two spectrograms, only y's can be seen."""
    if y.is_spectrogram:
        x._replace(values=alignment.apply(y.values, kind="linear")).draw(ax, ORANGE)
        ax.set_title(as_typed(f"{y.name}, aligned"), loc="left", fontsize="medium")
        return ax
    warp, lines = alignment.warp[rows], []
    shared, moved = ~np.isnan(warp), sample_at(z_normalize(y.values[0]), np.nan_to_num(warp))
    moved[~shared | np.isnan(y.steps_at(warp))] = np.nan
    for values, colour in (z_normalize(x.values[0, rows]), BLUE), (moved, ORANGE):
        known = values[shared & ~np.isnan(values)]
        values = (values - known.mean()) / (known.std() or 1.0) if len(known) else values
        lines += ax.plot(*broken_at_outages(x.clock[rows], values), color=colour, linewidth=1)
    names = [f" {as_typed(x.name)}", f" {as_typed(y.name)}, aligned"]
    ax.legend(lines, names, frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 0.97))
    ax.set_ylabel(as_typed("\n".join([*x.channels[:1], "normalised"])))
    x.label(ax.xaxis)
    return ax


def draw_warp(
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
        low, high = (
            ((line + sign * half).clip(*np.sort(y.clock[[0, -1]])) - trend) * unit for sign in (-1, 1)
        )
        ax.fill_between(across, low, high, color=BLUE, alpha=0.25, linewidth=0, label="90% interval")
