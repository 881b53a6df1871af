"""The search benchmark: series of one class, hidden in a recording made of others. MASS is its baseline."""

from collections.abc import Callable, Iterator

import numpy as np

from timepoint.io.archive import Dataset
from timepoint.mining.candidates import sliding_correlation
from timepoint.series import resample, z_normalize

SEARCHES_PER_SET = 10
_HIDDEN, _OTHERS, _ASKED_FOR = 4, 30, 10
_STRETCH, _GAIN = (0.7, 1.4), (0.5, 2.0)

Finder = Callable[[np.ndarray, np.ndarray, int], np.ndarray]  # from a pattern, a recording and k: spans


def search_precision(finder: Finder, dataset: Dataset, seed: int) -> float:
    """The mean average precision over a set's searches."""
    cases = searches(dataset, seed)
    return float(np.mean([average_precision(finder(x, y, _ASKED_FOR), truth) for x, y, truth in cases]))


def searches(dataset: Dataset, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """(pattern, recording, true spans). Each piece starts where the last ended, so no jump marks it."""
    train, test = dataset.train, dataset.test
    eligible = [n for n, label in enumerate(train.labels) if 0 < np.mean(test.labels == label) < 1]
    if not eligible:
        raise ValueError("a search needs test series of the pattern's class, and of another")
    for number in range(SEARCHES_PER_SET):
        rng = np.random.default_rng([seed, number, *dataset.name.encode()])
        chosen = rng.choice(eligible)
        is_same = test.labels == train.labels[chosen]
        groups = (np.flatnonzero(is_same), _HIDDEN), (np.flatnonzero(~is_same), _OTHERS)
        rows = rng.permutation(np.concatenate([np.resize(rng.permutation(g), count) for g, count in groups]))
        pieces: list[np.ndarray] = []
        for series in map(test.series.__getitem__, rows):
            length = max(2, round(series.shape[1] * rng.uniform(*_STRETCH)))
            piece = resample(z_normalize(series), length) * np.exp(rng.uniform(*np.log(_GAIN)))
            pieces.append(piece - piece[:, :1] + (pieces[-1][:, -1:] if pieces else 0))
        edges = np.cumsum([0, *(piece.shape[1] for piece in pieces)])
        yield train.series[chosen], np.hstack(pieces), np.column_stack([edges[:-1], edges[1:]])[is_same[rows]]


def average_precision(spans: np.ndarray, truth: np.ndarray) -> float:
    """For spans (found, 2), the best first. A hit shares over half of its union with a new true span."""
    left, total = np.ones(len(truth), bool), 0.0
    for rank, (start, stop) in enumerate(spans, start=1):
        shared = np.minimum(stop, truth[:, 1]) - np.maximum(start, truth[:, 0])
        hits = left & (2 * shared > np.maximum(stop, truth[:, 1]) - np.minimum(start, truth[:, 0]))
        left &= ~hits
        total += hits.any() * np.count_nonzero(~left) / rank
    return total / len(truth)


def mass(pattern: np.ndarray, recording: np.ndarray, k: int) -> np.ndarray:
    """The k windows with the least z-normalised Euclidean distance, at least half a window apart."""
    length, likeness = pattern.shape[1], sliding_correlation(pattern, recording)
    starts: list[int] = []
    while len(starts) < k and likeness.max(initial=-np.inf) > -np.inf:
        starts.append(start := int(likeness.argmax()))
        likeness[max(0, start - length // 2) : start + length // 2 + 1] = -np.inf
    return np.add.outer(starts, [0, length])
