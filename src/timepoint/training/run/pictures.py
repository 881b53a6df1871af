"""The pictures that a run sends to W&B."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from timepoint import plots
from timepoint.io.archive import Dataset, Split
from timepoint.matching.learned import TimePoint
from timepoint.plots.canvas import figure_of
from timepoint.plots.classes import class_maps_figure

_MOST_SHOWN = 400


def matching_pictures(matcher: TimePoint, datasets: list[Dataset]) -> dict[str, Figure]:
    """One series' keypoints, and its alignment with another of its class."""
    train = min(datasets, key=lambda dataset: abs(dataset.train.series[0].size - 300)).train
    same_class = np.flatnonzero(train.labels == train.labels[0])
    x, y = train.series[0], train.series[same_class[-1]]
    keypoints, alignment = matcher.extract(x), matcher.align(x, y, refine=False)
    return {
        "val/keypoints": figure_of(partial(plots.plot_keypoints, keypoints), 8, 3),
        "val/alignment": figure_of(partial(plots.plot_alignment, x, y, alignment), 8, 3),
    }


def class_pictures(before: TimePoint, after: TimePoint, split: Split, what: str) -> dict[str, Figure]:
    """A map of labelled series under each matcher's distance."""
    shown = split.subset(np.random.default_rng(0).permutation(len(split.labels))[:_MOST_SHOWN])
    distances = {"Before tuning": before.pairwise(shown.series), "After": after.pairwise(shown.series)}
    return {"val/classes": class_maps_figure(distances, shown.labels, f"{len(shown.labels)} {what}")}
