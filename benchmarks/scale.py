"""Windows of real series, and two Dask workers against one."""

import time

import numpy as np

import timepoint
from benchmarks.measure import Page, timed
from timepoint.io.archive import ROLES, Archive

_WINDOW = 256
_JOB_SECONDS, _JOB_REFERENCES = 60, 8000


def windows(split: str, count: int, roles: tuple[str, ...] = ROLES) -> np.ndarray:
    """(count, 256) in random order: from random places in the series of every set that is long enough."""
    archive, rng = Archive(), np.random.default_rng(0)
    series = [
        one[0]
        for name in archive.expand(roles)
        for one in archive.split(name, split).series
        if one.shape[1] >= _WINDOW
    ]
    firsts = np.cumsum([0, *map(len, series)])
    starts = np.concatenate(
        [first + np.arange(len(one) - _WINDOW + 1) for first, one in zip(firsts, series, strict=False)]
    )
    return np.lib.stride_tricks.sliding_window_view(np.concatenate(series), _WINDOW)[
        rng.choice(starts, count, replace=False)
    ]


def two_workers(page: Page) -> None:
    from distributed import Client, LocalCluster

    stored, matcher, seconds = windows("TRAIN", 4 * _JOB_REFERENCES), timepoint.load(threads=1), {}
    references, queries = stored[:_JOB_REFERENCES], stored[_JOB_REFERENCES:]
    each = timed(lambda: matcher.pairwise(queries[:200], references[:2000]))[0] / 200 / 2000
    queries = queries[: int(_JOB_SECONDS / each / len(references))]
    for workers in 1, 2:
        cluster = LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None)
        with cluster, Client(cluster) as client:
            matcher.pairwise(references[:500], references[:500], client=client)
            start = time.perf_counter()
            matcher.pairwise(queries, references, client=client)
            seconds[workers] = time.perf_counter() - start
    header = ["one worker, s", "two workers, s"]
    page.table(
        f"Dask: {len(queries):,} × {len(references):,} distances",
        [header, [f"{s:.1f}" for s in seconds.values()]],
    )
    page.at_least("Dask: two workers against one", seconds[1] / seconds[2], 1.7)
