"""Features, alignments and distances."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from timepoint.matching.alignment import Alignment
from timepoint.matching.features import Features
from timepoint.plots.canvas import BLUE, GREY, ORANGE, as_typed, axis
from timepoint.series import as_named_series, sample_at, z_normalize

_MOST_LINKS = 120


def plot_keypoints(features: Features, *, ax: Axes | None = None) -> Axes:
    """A series with its keypoints, coloured by score."""
    ax = axis(ax)
    ax.plot(features.series.T, color=GREY, linewidth=1)
    size = 18 if len(features.keypoints) < 500 else 3
    for channel in features.series:
        dots = ax.scatter(
            features.keypoints, channel[features.keypoints], size, features.scores, vmin=0, zorder=3
        )
    ax.figure.colorbar(dots, ax=ax, label="score", pad=0.01)
    ax.set(xlabel="sample", title=f"{len(features.keypoints):,} keypoints")
    return ax


def plot_descriptors(features: Features, *, components: int = 5, ax: Axes | None = None) -> Axes:
    """The leading principal components of a series' descriptors, along time."""
    ax = axis(ax)
    centred = features.descriptors - features.descriptors.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2][:components]
    for number, direction in enumerate(directions, start=1):
        ax.plot(features.keypoints, centred @ direction, linewidth=1.2, label=f"PC {number}")
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set(xlabel="sample", title="Principal components of the descriptors")
    return ax


def plot_alignment(
    x: Any, y: Any, alignment: Alignment, *, names: tuple[str, str] = ("x", "y"), ax: Axes | None = None
) -> Axes:
    """The two series' first channels, one above the other, with a line for each match (120 at most)."""
    ax = axis(ax, (9, 3.5))
    top, bottom = (z_normalize(series[0]) for series in as_named_series({"x": x, "y": y}))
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


def plot_warp(alignment: Alignment, *, ax: Axes | None = None) -> Axes:
    """The matches, and the warp through them."""
    ax = axis(ax, (4.5, 4))
    ax.plot(*alignment.matches.T, ".", color=GREY, markersize=3, label="matches")
    ax.plot(alignment.warp, color=BLUE, label="warp")
    ax.set(xlabel="sample of x", ylabel="position in y")
    ax.legend(frameon=False, loc="upper left")
    return ax


def plot_distances(distances: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """A distance matrix (rows, columns) as a heat map."""
    ax = axis(ax, (5.5, 4.5))
    ax.figure.colorbar(ax.imshow(distances, aspect="auto", interpolation="nearest"), ax=ax, label="distance")
    ax.locator_params(integer=True)
    ax.set(xlabel="reference", ylabel="series")
    return ax


def plot_overlay(
    x: Any, y: Any, alignment: Alignment, *, names: tuple[str, str] = ("x", "y"), ax: Axes | None = None
) -> Axes:
    """The first channel of x, with that of y moved onto its time axis. Both are z-normalised."""
    ax = axis(ax)
    first, second = (z_normalize(series[0]) for series in as_named_series({"x": x, "y": y}))
    lines = ax.plot(first, color=BLUE) + ax.plot(alignment.apply(second), color=ORANGE, linewidth=1)
    ax.legend(lines, [f" {as_typed(names[0])}", f" {as_typed(names[1])}, aligned"], frameon=False)
    ax.set(xlabel="sample")
    return ax


def plot_classes(
    predictions: Sequence[str], labels: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """A confusion matrix; without true labels, the number of series in each predicted class."""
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
