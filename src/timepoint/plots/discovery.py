"""Motif sets and anomalies, on their recording."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from timepoint.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, axis
from timepoint.plots.mining import in_front, shade
from timepoint.plots.plotted_series import PlottedSeries

MOST_PANELS = 4
_COLOURS = (ORANGE, GREEN, "#8e5bb5", RED)


def motifs_figure(
    recording: PlottedSeries,
    sets: list[np.ndarray],
    averages: list[np.ndarray],
    members: list[list[np.ndarray]],
) -> Figure:
    """The sets on the recording, and below, the first few sets' members behind their average."""
    figure, (above,), panels = _laid_out(1, len(averages))
    recording.draw(above, BLUE)
    above.set_title(f"{len(sets)} motif set{'s' * (len(sets) != 1)}")
    for number, spans in enumerate(sets):
        shade(above, recording, spans, _COLOURS[number] if number < MOST_PANELS else GREY)
    for number, (ax, average, others) in enumerate(zip(panels, averages, members, strict=True)):
        in_front(ax, PlottedSeries(average, "", recording.channels), others)
        ax.set_title(f"Set {number + 1}: {len(sets[number]):,} stretches", color=_COLOURS[number])
    return figure


def anomalies_figure(
    recording: PlottedSeries,
    scores: np.ndarray,
    spans: np.ndarray,
    shown: np.ndarray,
    matches: list[np.ndarray],
) -> Figure:
    """The recording over its scores, and below, the stretches `shown`, each before its ordinary match."""
    figure, (above, middle), panels = _laid_out(2, len(matches))
    recording.draw(above, BLUE)
    shade(above, recording, spans, RED, numbered=True)
    middle.plot(recording.clock, scores, color=RED, linewidth=1)
    middle.sharex(above)
    middle.set_ylabel("score")
    above.set_xlabel("")
    recording.label(middle.xaxis)
    for rank, (ax, (start, stop), match) in enumerate(zip(panels, shown, matches, strict=True), start=1):
        times = np.arange(start, stop) if recording.times is None else recording.times[start:stop]
        name = "sample" if recording.times is None else recording.time_name
        part = PlottedSeries(recording.values[:, start:stop], "", recording.channels, times, name)
        in_front(ax, part, [match]).set_title(f"{rank}, and in grey its nearest match", fontsize="medium")
        ax.tick_params(axis="x", labelrotation=25)
    return figure


def _laid_out(wide: int, small: int) -> tuple[Figure, list[Axes], list[Axes]]:
    heights = [2, 1][:wide] + [2] * bool(small)
    figure = Figure(figsize=(12, 1 + 1.4 * sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), max(small, 1), height_ratios=heights)
    rows = [axis(figure.add_subplot(grid[row, :])) for row in range(wide)]
    return figure, rows, [axis(figure.add_subplot(grid[-1, column])) for column in range(small)]
