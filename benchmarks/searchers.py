"""1-NN search by each library, at its best settings. Each takes (n, length) arrays and gives indices."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import timepoint

Search = Callable[[np.ndarray, np.ndarray], np.ndarray]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
BASELINE, DEFAULT, PAPER, RAW = "dtaidistance matrix", "TimePoint", "paper's network", "our DTW"
UNPRUNED = "dtaidistance matrix, no pruning"
PEERS = (BASELINE, UNPRUNED, "dtaidistance search", "aeon", "tslearn")
# Its search has no threads, so it is credited with a perfect speed-up.
SINGLE_THREADED = ("dtaidistance search",)


def paper_weights() -> str:
    """The authors' checkpoint if it is at hand, or else ours with the same architecture."""
    authors = Path(os.environ.get("TIMEPOINT_REFERENCE", "."), "synth_only.pth")
    return str(authors) if authors.is_file() else "paper"


def make_search(name: str, window: float | None, ratio: float | None = None) -> Search:
    if name in PEERS:
        unpruned = partial(_dtaidistance_matrix, prune=False)
        searches: list[Callable[..., np.ndarray]] = [
            _dtaidistance_matrix,
            unpruned,
            _dtaidistance_search,
            _aeon,
            _tslearn,
        ]
        search = searches[PEERS.index(name)]
        return lambda queries, references: search(queries, references, window)
    matcher: timepoint.DTW | timepoint.TimePoint
    if name == RAW:
        matcher = timepoint.DTW(window=window)
    elif name == PAPER:
        matcher = timepoint.load(paper_weights(), ratio=0.2, length="native", window=window)
    else:
        matcher = timepoint.load(ratio=ratio, window=window)
    return lambda queries, references: matcher.nearest(queries, references)[1][:, 0]


def _radius(series: np.ndarray, window: float | None) -> int | None:
    return None if window is None else int(window * series.shape[1])


def _dtaidistance_window(series: np.ndarray, window: float | None) -> int | None:
    radius = _radius(series, window)
    return None if radius is None else radius + 1  # it counts the diagonal


def _dtaidistance_matrix(
    queries: np.ndarray, references: np.ndarray, window: float | None, prune: bool = True
) -> np.ndarray:
    from dtaidistance import dtw

    count = len(queries)
    block = (0, count), (count, count + len(references))
    flat = dtw.distance_matrix_fast(
        np.vstack([queries, references]),
        block=block,
        compact=True,
        parallel=True,
        use_pruning=prune,
        window=_dtaidistance_window(queries, window),
    )
    return np.asarray(flat).reshape(count, -1).argmin(axis=1)


def _dtaidistance_search(queries: np.ndarray, references: np.ndarray, window: float | None) -> np.ndarray:
    from dtaidistance.subsequence.dtw import subsequence_search

    options = {"use_c": True, "window": _dtaidistance_window(queries, window)}
    searches = (
        subsequence_search(query, references, dists_options=dict(options), use_lb=True, use_c=True)
        for query in queries
    )
    return np.array([search.kbest_matches(k=1)[0].idx for search in searches])


def _aeon(queries: np.ndarray, references: np.ndarray, window: float | None) -> np.ndarray:
    from aeon.distances import dtw_pairwise_distance

    return dtw_pairwise_distance(queries[:, None], references[:, None], window=window, n_jobs=CORES).argmin(
        axis=1
    )


def _tslearn(queries: np.ndarray, references: np.ndarray, window: float | None) -> np.ndarray:
    from tslearn.metrics import cdist_dtw

    band = (
        {}
        if window is None
        else {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": _radius(queries, window)}
    )
    return cdist_dtw(queries, references, n_jobs=CORES, **band).argmin(axis=1)
