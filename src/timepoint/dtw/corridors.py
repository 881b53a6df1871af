"""Corridors (n, 2): for each row, the start and stop of the columns that a path may visit."""

import numpy as np


def around(first: np.ndarray, last: np.ndarray, radius: int, m: int) -> np.ndarray:
    """The cells within `radius` rows and columns of a path that spans `first` to `last` (n,) in each row."""
    rows = np.arange(len(first))
    starts = first[np.maximum(rows - radius, 0)] - radius
    stops = last[np.minimum(rows + radius, len(rows) - 1)] + radius + 1
    corridor = np.column_stack([starts, stops]).clip(0, m).astype(np.int64)
    corridor[0, 0], corridor[-1, 1] = 0, m
    corridor[:-1, 1] = np.maximum(corridor[:-1, 1], corridor[1:, 0])
    return corridor


def inside(corridor: np.ndarray, band: np.ndarray) -> np.ndarray:
    """A corridor pressed into a band. It still admits a path, even where the two do not overlap."""
    starts = corridor[:, 0].clip(band[:, 0], band[:, 1] - 1)
    stops = corridor[:, 1].clip(starts + 1, band[:, 1])
    starts[1:] = np.minimum(starts[1:], np.maximum(stops[:-1], band[1:, 0]))
    stops[:-1] = np.maximum(stops[:-1], starts[1:])
    return np.column_stack([starts, stops])


def row_spans(path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last column (n,) of a path (steps, 2) in each row."""
    rows = np.arange(path[-1, 0] + 1)
    return path[np.searchsorted(path[:, 0], rows), 1], path[np.searchsorted(path[:, 0], rows, "right") - 1, 1]
