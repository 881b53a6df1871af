"""The two benchmarks of averaging: recovering a series from its copies, and classifying by class averages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from timepoint.evaluation.known_warps import random_warp
from timepoint.io.archive import Dataset, Split
from timepoint.mining.consensus import centred
from timepoint.series import sample_at, z_normalize

ORIGINALS_PER_SET, MEMBERS = 2, 20
_NOISE = 0.1

Averager = Callable[[list[np.ndarray]], np.ndarray]  # from series (channels, length), one more


def recovery_error(averager: Averager, dataset: Dataset, seed: int) -> float:
    """The mean squared error between test series and the averages of their noisy, warped copies."""
    errors = []
    for number in range(ORIGINALS_PER_SET):
        rng = np.random.default_rng([seed, number, *dataset.name.encode()])
        original = z_normalize(dataset.test.series[rng.integers(len(dataset.test.series))])
        errors.append(np.square(averager(noisy_copies(rng, original, MEMBERS)) - original).mean())
    return float(np.mean(errors))


def noisy_copies(rng: np.random.Generator, series: np.ndarray, count: int) -> list[np.ndarray]:
    """Warped copies whose mean timing is that of the series: otherwise nothing could recover it."""
    time = np.arange(series.shape[1])
    warps = centred(np.array([random_warp(rng, len(time), number) for number in range(count)]))
    copies = [sample_at(series, np.interp(time, warp, time)) for warp in warps]
    return [copy + rng.normal(0, _NOISE, series.shape) for copy in copies]


def with_class_averages(averager: Averager, dataset: Dataset, seed: int) -> Dataset:
    """The set with one training series for each class: the average of some of its own."""
    rng, train = np.random.default_rng([seed, *dataset.name.encode()]), dataset.train
    classes = np.unique(train.labels)
    groups = (rng.permutation(np.flatnonzero(train.labels == label))[:MEMBERS] for label in classes)
    averages = [averager([train.series[row] for row in rows]) for rows in groups]
    return replace(dataset, train=Split(averages, classes))
