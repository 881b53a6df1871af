"""Features, distances and classes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from timepoint.inputs.types import Features
from timepoint.plots.canvas import BLUE, GREY, as_typed, axis
from timepoint.plots.plotted_series import PlottedSeries


def plot_keypoints(features: Features, *, ax: Axes | None = None) -> Axes:
    """Draw a series with its keypoints, coloured by score.

    Args:
        features: What `TimePoint.extract` gave.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> ax = timepoint.plots.plot_keypoints(timepoint.load().extract(np.sin(np.arange(300) / 10)))
    """
    return _keypoints(axis(ax), features, PlottedSeries(features.series, ""))


def plot_descriptors(features: Features, *, components: int = 5, ax: Axes | None = None) -> Axes:
    """Draw the leading principal components of a series' descriptors, along time.

    Args:
        features: What `TimePoint.extract` gave.
        components: How many to draw.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> ax = timepoint.plots.plot_descriptors(timepoint.load().extract(np.sin(np.arange(300) / 10)))
    """
    return _descriptors(axis(ax), features, PlottedSeries(features.series, ""), components)


def keypoints_figure(features: Features, shown: PlottedSeries) -> Figure:
    """The keypoints above their descriptors, on the series' own axis."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    above, below = map(axis, figure.subplots(2, sharex=True))
    _keypoints(above, features, shown)
    _descriptors(below, features, shown, 5)
    return figure


def _keypoints(ax: Axes, features: Features, shown: PlottedSeries) -> Axes:
    at = features.keypoints
    for channel in shown.draw(ax, GREY)(shown.values):
        dots = ax.scatter(
            shown.clock[at], channel[at], 18 if len(at) < 500 else 3, features.scores, vmin=0, zorder=3
        )
    ax.figure.colorbar(dots, ax=ax, label="score", pad=0.01)
    ax.set(title=f"{len(at):,} keypoints")
    return ax


def _descriptors(ax: Axes, features: Features, shown: PlottedSeries, components: int) -> Axes:
    centred = features.descriptors - features.descriptors.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2][:components]
    for number, direction in enumerate(directions, start=1):
        ax.plot(shown.clock[features.keypoints], centred @ direction, linewidth=1.2, label=f"PC {number}")
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set(title="Principal components of the descriptors")
    shown.label(ax.xaxis)
    return ax


def plot_distances(distances: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """Draw a distance matrix as a heat map.

    Args:
        distances: An array (rows, columns), as `pairwise` gives.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> ax = timepoint.plots.plot_distances(timepoint.DTW().pairwise(np.eye(5)))
    """
    ax = axis(ax, (5.5, 4.5))
    ax.figure.colorbar(ax.imshow(distances, aspect="auto", interpolation="nearest"), ax=ax, label="distance")
    ax.locator_params(integer=True)
    ax.set(xlabel="reference", ylabel="series")
    return ax


def plot_classes(
    predictions: Sequence[str], labels: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a confusion matrix; or without true labels, the number of series in each predicted class.

    Args:
        predictions: The predicted class of each series (n,).
        labels: Their true classes (n,).
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> ax = timepoint.plots.plot_classes(["walk", "run", "run"], ["walk", "walk", "run"])
    """
    ax = axis(ax, (5.5, 4.5))
    classes, numbers = np.unique([*predictions, *(() if labels is None else labels)], return_inverse=True)
    ticks = range(len(classes)), [as_typed(str(name)) for name in classes]
    if labels is None:
        ax.bar(ticks[0], np.bincount(numbers), color=BLUE)
        ax.set(ylabel="series")
    else:
        counts = np.zeros((len(classes), len(classes)), int)
        np.add.at(counts, (numbers[len(predictions) :], numbers[: len(predictions)]), 1)
        ax.figure.colorbar(ax.imshow(counts, cmap="Blues", vmin=0), ax=ax, label="series")
        ax.set_yticks(*ticks)
        ax.set(ylabel="label")
    ax.set_xticks(*ticks, rotation=90 if len(classes) > 8 else 0)
    ax.set(xlabel="prediction")
    return ax
