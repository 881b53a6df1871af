"""Plots. Each takes an optional matplotlib axis, `ax`, and returns the axis that it drew on."""

from timepoint.plots.alignment import plot_alignment, plot_overlay, plot_warp
from timepoint.plots.matching import plot_classes, plot_descriptors, plot_distances, plot_keypoints
from timepoint.plots.mining import plot_average, plot_places
from timepoint.plots.results import (
    plot_accuracy_against_time,
    plot_accuracy_scatter,
    plot_critical_difference,
    plot_runtime,
)
from timepoint.plots.training import (
    plot_synthetic,
    plot_training,
    plot_velocity,
    plot_warp_prior,
    plot_warped_series,
)

__all__ = [
    "plot_accuracy_against_time",
    "plot_accuracy_scatter",
    "plot_alignment",
    "plot_average",
    "plot_classes",
    "plot_critical_difference",
    "plot_descriptors",
    "plot_distances",
    "plot_keypoints",
    "plot_overlay",
    "plot_places",
    "plot_runtime",
    "plot_synthetic",
    "plot_training",
    "plot_velocity",
    "plot_warp",
    "plot_warp_prior",
    "plot_warped_series",
]
