"""The paper's baselines, on our engine. Each is a `Nearest` function over clean series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from timepoint.checks import check_choice
from timepoint.dtw import engine
from timepoint.dtw.engine import Neighbours
from timepoint.dtw.pair import exact_path
from timepoint.dtw.problem import Recurrence, Sequences
from timepoint.matching.leave_one_out import leave_one_out
from timepoint.matching.raw import DTW

_SHAPE_WIDTH = 30  # ShapeDTW's settings are the defaults of sktime, which the paper ran
_HOG_INTERVALS, _HOG_BINS, _HOG_SCALE = 2, 8, 0.1
_MOST_ALTERNATIONS = 30


def euclidean_nearest(
    queries: list[np.ndarray], references: list[np.ndarray], threads: int | None = None
) -> Neighbours:
    """Squared Euclidean distance. Shorter series are padded with zeros."""
    longest = max(series.shape[1] for series in (*queries, *references))
    padded = [np.pad(series, ((0, 0), (0, longest - series.shape[1]))) for series in (*queries, *references)]
    return DTW(window=0, threads=threads).nearest(padded[: len(queries)], padded[len(queries) :])


def learn_window(series: list[np.ndarray], labels: np.ndarray, threads: int | None = None) -> float:
    """The narrowest window, from 0% to 100% in steps of 1%, with the best leave-one-out accuracy."""
    if len(series) < 2:
        return 0.0
    distances, neighbours = np.empty((101, len(series))), np.empty((101, len(series)), np.int64)

    def search(percent: int, rows: np.ndarray) -> None:
        found = leave_one_out(DTW(window=percent / 100, threads=threads), series, rows)
        distances[percent, rows], neighbours[percent, rows] = found

    def fill_between(narrow: int, wide: int) -> None:
        # A wider band never raises a distance, so what two windows agree on holds for all between them.
        if wide - narrow > 1:
            middle = (narrow + wide) // 2
            distances[middle], neighbours[middle] = distances[narrow], neighbours[narrow]
            differing = np.flatnonzero(
                (distances[narrow] != distances[wide]) | (neighbours[narrow] != neighbours[wide])
            )
            if len(differing):
                search(middle, differing)
            fill_between(narrow, middle)
            fill_between(middle, wide)

    for percent in (0, 100):
        search(percent, np.arange(len(series)))
    fill_between(0, 100)
    return int((labels[neighbours] == labels).sum(axis=1).argmax()) / 100


def _slopes(windows: np.ndarray) -> np.ndarray:
    """Keogh and Pazzani's derivative of windows (..., width). The ends repeat their neighbours."""
    inner = (windows[..., 1:-1] - windows[..., :-2]) / 2 + (windows[..., 2:] - windows[..., :-2]) / 4
    return np.concatenate([inner[..., :1], inner, inner[..., -1:]], axis=-1)


def _slope_histograms(windows: np.ndarray) -> np.ndarray:
    """From windows (..., width): each half's counts of slope angles, (..., intervals · bins)."""
    halves = windows.reshape(*windows.shape[:-1], _HOG_INTERVALS, -1)
    padded = np.concatenate([halves[..., :1], halves, halves[..., -1:]], axis=-1)
    angles = np.arctan(_HOG_SCALE * (padded[..., 2:] - padded[..., :-2]) / 2)
    bins = np.ceil(angles / np.pi * _HOG_BINS) + _HOG_BINS // 2 - 1
    return (
        (bins[..., None] == np.arange(_HOG_BINS)).sum(axis=-2, dtype=float).reshape(*windows.shape[:-1], -1)
    )


_SHAPE_DESCRIPTORS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "raw": np.asarray,
    "derivative": _slopes,
    "hog1d": _slope_histograms,
}


@dataclass(frozen=True)
class ShapeDTW:
    """DTW over a descriptor of the window around each sample (Zhao and Itti, 2018).

    `along="descriptor"` warps along the descriptor, with time as channels. sktime does that, so it gives
    the paper's figures. It needs series of equal length.
    """

    descriptor: str = "raw"
    along: str = "time"
    window: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("descriptor", self.descriptor, _SHAPE_DESCRIPTORS)
        check_choice("along", self.along, ("time", "descriptor"))

    def describe(self, series: np.ndarray) -> np.ndarray:
        """(length, dim) from (channels, length)."""
        padded = np.pad(series, ((0, 0), (_SHAPE_WIDTH // 2, (_SHAPE_WIDTH - 1) // 2)), mode="edge")
        windows = sliding_window_view(padded, _SHAPE_WIDTH, axis=1).transpose(1, 0, 2)
        described = _SHAPE_DESCRIPTORS[self.descriptor](windows).reshape(len(windows), -1)
        return described if self.along == "time" else described.T

    def nearest(self, queries: list[np.ndarray], references: list[np.ndarray]) -> Neighbours:
        if self.along != "time" and len({series.shape for series in (*queries, *references)}) > 1:
            raise ValueError("along=descriptor needs series of equal length")
        described = (Sequences.pack(list(map(self.describe, side))) for side in (queries, references))
        return engine.nearest(
            next(described), next(described), 1, Recurrence(window=self.window), self.threads
        )


def invariant_distance(x: np.ndarray, y: np.ndarray) -> float:
    """DTW-GI (Vayer et al., 2020): alternate a path with the best orthogonal map of y's channels onto x's."""
    x, y, rotation = np.ascontiguousarray(x.T), y.T, np.eye(len(x))
    for _ in range(_MOST_ALTERNATIONS):
        path, distance = exact_path(x, np.ascontiguousarray(y @ rotation), Recurrence())
        left, _, right = np.linalg.svd(y[path[:, 1]].T @ x[path[:, 0]])
        if np.allclose(left @ right, rotation):
            break
        rotation = left @ right
    return distance


def invariant_nearest(
    queries: list[np.ndarray], references: list[np.ndarray], threads: int | None = None
) -> Neighbours:
    """1-NN under DTW-GI."""
    distances = DTW(threads=threads).pairwise(queries, references)
    # With one channel the map is a sign. It flips only if Σ x·y along the path is negative, and that
    # needs a distance above the two series' energies. All other pairs have converged already.
    energies = np.add.outer(*([np.square(series).sum() for series in side] for side in (queries, references)))
    for row, column in np.argwhere((distances > energies) | (len(queries[0]) > 1)):
        distances[row, column] = invariant_distance(queries[row], references[column])
    return distances.min(axis=1, keepdims=True), distances.argmin(axis=1)[:, None]
