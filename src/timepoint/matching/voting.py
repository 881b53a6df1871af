"""From nearest neighbours to a class."""

import numpy as np


def vote(neighbour_classes: np.ndarray, class_count: int) -> np.ndarray:
    """Class shares (queries, classes) from the neighbours' class numbers (queries, k), nearest first.

    Of classes with equal votes, the one with the nearest neighbour leads by a hair, so that the largest
    share is always the prediction.
    """
    count, k = neighbour_classes.shape
    rows, votes, lead = np.arange(count), np.zeros((count, class_count)), np.zeros((count, class_count))
    for rank in reversed(range(k)):
        votes[rows, neighbour_classes[:, rank]] += 1
        lead[rows, neighbour_classes[:, rank]] = k - rank
    tied = votes == votes.max(axis=1, keepdims=True)
    votes[rows, (lead * tied).argmax(axis=1)] += 1e-12 * k * (tied.sum(axis=1) > 1)
    return votes / votes.sum(axis=1, keepdims=True)
