"""1-NN accuracy on a data set's own splits."""

from collections.abc import Callable

import numpy as np

from timepoint.io.archive import Dataset

# As `Matcher.nearest`: from queries and references, distances and indices (queries, 1).
Nearest = Callable[[list[np.ndarray], list[np.ndarray]], tuple[np.ndarray, np.ndarray]]


def accuracy(nearest: Nearest, dataset: Dataset) -> float:
    """The share of test series whose nearest training series has their label."""
    _, indices = nearest(dataset.test.series, dataset.train.series)
    return float(np.mean(dataset.train.labels[indices[:, 0]] == dataset.test.labels))
