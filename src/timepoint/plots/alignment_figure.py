"""The command line's figures of an alignment, and of two synchronised recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from timepoint.alignment.result import Alignment, ties_of
from timepoint.plots.alignment import draw_overlay, draw_warp
from timepoint.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, as_typed, axis
from timepoint.plots.plotted_series import PlottedSeries
from timepoint.series import z_normalize

Marks = tuple[np.ndarray, Sequence[str]]  # positions in x, and their labels

_LANDMARKS, _MOST_LABELLED, _LONGEST_LABEL = 7, 20, 12
_SHORT = 0.2  # an overlap with this share of a recording gets a panel of its own
_CLOSE_UP = 300  # samples of the slower series


def alignment_figure(
    x: PlottedSeries, y: PlottedSeries, alignment: Alignment, marks: Marks | None = None
) -> Figure:
    """Both series on their own axes, with places that belong together; the overlay; the warp."""
    figure, above, below = _figure(x, y, alignment, marks)
    draw_warp(above, x, y, alignment)
    if len(ties := ties_of(alignment)):
        above.plot(x.at(ties[:, 0]), y.at(ties[:, 1]), "D", color=RED, markersize=5, label="ties")
    if marks is not None:
        above.plot(x.at(marks[0]), y.at(alignment.map(marks[0])), ".", color=GREEN, label="marks")
    above.legend(frameon=False, loc="upper left")
    draw_warp(below, x, y, alignment, less_its_trend=True)
    verdict = (
        ""
        if alignment.score is None
        else f": score {alignment.score:.2f}, confidence {alignment.confidence:.2f}"
    )
    figure.suptitle(as_typed(f"{x.name} aligned with {y.name}{verdict}"))
    return figure


def sync_figure(
    x: PlottedSeries, y: PlottedSeries, alignment: Alignment, marks: Marks | None, summary: str
) -> Figure:
    """In place of a straight warp, close-ups of the first and the last lively moment."""
    placed = np.flatnonzero(~np.isnan(alignment.warp))
    if len(placed) < 2:
        raise ValueError("the two recordings do not overlap, so there is nothing to plot")
    first, second = _most_alike(x, y, alignment, placed)
    figure, *close_ups = _figure(x, y, alignment, marks, (first, second))
    size = int(min(_CLOSE_UP * max(1, len(placed) / np.ptp(alignment.warp[placed])), len(placed) / 2))
    values = first.values[0] - uniform_filter1d(first.values[0], size + 1)
    liveliness = uniform_filter1d(np.abs(values), size + 1)
    lively = placed[liveliness[placed] >= liveliness[placed].max() / 3]
    for ax, part, title in zip(close_ups, (lively[:size], lively[-size:]), ("early", "late"), strict=True):
        middle = part[liveliness[part].argmax()].clip(placed[0] + size // 2, placed[-1] - size // 2)
        draw_overlay(ax, first, second, alignment, slice(middle - size // 2, middle + size // 2 + 1))
        ax.set_title(f"close-up, {title}", fontsize="medium")
        ax.legend([], [], frameon=False)
    figure.suptitle(as_typed(f"{x.name} synchronised with {y.name}\n{summary}"))
    return figure


def _most_alike(
    x: PlottedSeries, y: PlottedSeries, alignment: Alignment, placed: np.ndarray
) -> tuple[PlottedSeries, PlottedSeries]:
    """The two channels that agree best. The second is flipped, if they agree that way."""
    rows = placed[:: 1 + len(placed) // 20_000]
    products = (
        z_normalize(x.values[:, rows]) @ z_normalize(y.values[:, np.rint(alignment.warp[rows]).astype(int)]).T
    )
    i, j = divmod(int(np.abs(products).argmax()), products.shape[1])
    is_flipped = bool(products[i, j] < -0.3 * len(rows))
    name = ", ".join([y.name, *list(y.channels[j : j + 1]) * (len(y.values) > 1), *["flipped"] * is_flipped])
    second = y._replace(values=y.values[j : j + 1] * (-1 if is_flipped else 1), name=name)
    return x._replace(values=x.values[i : i + 1], channels=x.channels[i : i + 1]), second


def _figure(
    x: PlottedSeries,
    y: PlottedSeries,
    alignment: Alignment,
    marks: Marks | None,
    overlaid: tuple[PlottedSeries, PlottedSeries] | None = None,
) -> tuple[Figure, Axes, Axes]:
    """The series and their overlay on the left; and two empty axes on the right."""
    placed = np.flatnonzero(~np.isnan(alignment.warp))
    rows, labels = marks or (placed[np.linspace(0, len(placed) - 1, _LANDMARKS).astype(int)], None)
    ends, ties = placed[[0, -1]], ties_of(alignment)
    sides = {
        "x": (x, BLUE, x.at(ends), x.at(rows), x.at(ties[:, 0])),
        "y": (y, ORANGE, y.at(alignment.warp[ends]), y.at(alignment.map(rows)), y.at(ties[:, 1])),
    }
    heights: dict[str, float] = {}
    for name, (shown, _, overlap, *_) in sides.items():
        heights |= {f"whole {name}": 0.5} if np.ptp(overlap) < _SHORT * np.ptp(shown.clock) else {}
        heights[name] = 1.0
    heights["overlay"] = 1.0
    figure = Figure(figsize=(13, 2.6 * sum(heights.values())), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=[2, 1])
    panels: Any = halves[0].subgridspec(len(heights), 1, height_ratios=list(heights.values()))
    axes: dict[str, Any] = {
        name: axis(figure.add_subplot(one)) for name, one in zip(heights, panels, strict=True)
    }
    for name, (shown, colour, overlap, places, tied) in sides.items():
        _series(axes[name], axes.get(f"whole {name}"), shown, colour, overlap)
        _places(axes[name], places, labels)
        for place in tied:
            axes[name].axvline(place, color=RED, linewidth=1.2)
    draw_overlay(axes["overlay"], *(overlaid or (x, y)), alignment).set_xlim(axes["x"].get_xlim())
    right = halves[1].subgridspec(2, 1)
    return figure, axis(figure.add_subplot(right[0])), axis(figure.add_subplot(right[1]))


def _series(ax: Axes, whole: Axes | None, shown: PlottedSeries, colour: str, overlap: np.ndarray) -> None:
    """What has no counterpart is grey. A short overlap is enlarged, under the whole recording."""
    shown.draw(ax, colour)
    (first, last), (low, high) = np.sort(shown.clock[[0, -1]]), np.sort(overlap)
    for start, stop in (first, low), (high, last):
        if stop > start:
            ax.axvspan(start, stop, color=GREY, alpha=0.5 if shown.is_spectrogram else 0.12, linewidth=0)
    if whole is not None:
        shown.draw(whole, colour)
        whole.axvspan(low, high, color=GREEN, alpha=0.35, zorder=3)
        whole.set(xlabel="", ylabel="", yticks=[])
        whole.set_title(as_typed(f"all of {shown.name}; the overlap is green"), loc="left", fontsize="small")
        if high > low:
            ax.set_xlim(max(first, low - (high - low) / 4), min(last, high + (high - low) / 4))


def _places(ax: Axes, places: np.ndarray, labels: Sequence[str] | None) -> None:
    """The user's marks are green. With none, some numbered places show what belongs together."""
    colour = GREY if labels is None else GREEN
    (low, high), across = np.sort(ax.get_xlim()), ax.get_xaxis_transform()
    shown = np.flatnonzero((places >= low) & (places <= high))
    ax.vlines(
        places[shown],
        0,
        1,
        colour,
        ":" if labels is None else "-",
        linewidth=0.8,
        alpha=min(1, 30 / (len(shown) + 1)),
        transform=across,
    )
    last = -np.inf
    for number in shown[np.argsort(places[shown])] if len(shown) <= _MOST_LABELLED else ():
        text = (labels[number][:_LONGEST_LABEL] if labels else "") or str(number + 1)
        room = (high - low) * (len(text) + 1) / 200  # half of its width
        if places[number] - room > last:
            ax.text(
                places[number],
                1.01,
                as_typed(text),
                transform=across,
                ha="center",
                va="bottom",
                color=colour,
                fontsize="small",
            )
            last = places[number] + room
