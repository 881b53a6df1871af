"""`pairwise` and `nearest` as tasks on a Dask cluster.

The matcher and each block of series are sent once, inside the tasks that unpack or encode them. The scheduler
keeps those tasks, so it can run again what a lost worker held, which it could not do with scattered data.
"""

import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from timepoint.compute.progress import progress_bar
from timepoint.compute.threads import spans
from timepoint.dtw.engine import Neighbours, Span, best_of
from timepoint.dtw.problem import Sequences

Side = tuple[Any, list[np.ndarray]]  # a collection's members, as given and as cleaned
Block = tuple[Span, Any]  # some members, and the future of their sequences

_VALUES_IN_A_BLOCK, _MOST_IN_A_BLOCK, _FEWEST_IN_A_BLOCK = 1 << 21, 2048, 32
_BLOCKS_FOR_A_THREAD = 4


class DaskJob:
    def __init__(self, matcher: Any, client: Any) -> None:
        """The matcher must use one thread: a worker runs a task on each of its own."""
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise ValueError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
        self._client, self._threads = client, max(1, sum(client.nthreads().values()))
        self._futures: list[Any] = []
        self._matcher = self._submit(pickle.loads, pickle.dumps(matcher))

    def pairwise(self, queries: Side, references: Side | None) -> np.ndarray:
        rows = self._encoded(queries)
        columns = rows if references is None else self._encoded(references)
        distances, places = np.empty((rows[-1][0][1], columns[-1][0][1])), {}
        for across, b in columns:
            for down, a in rows:
                if references is not None or down <= across:
                    future = self._submit(_distances, self._matcher, a, None if a is b else b)
                    places[future.key] = slice(*down), slice(*across)
        for key, found in self._results(places):
            distances[places[key]] = found
            if references is None:
                distances[places[key][::-1]] = found.T
        return distances

    def nearest(self, queries: Side, references: Side, k: int) -> Neighbours:
        rows, columns, places = self._encoded(queries, share=False), self._encoded(references), {}
        for (first, _), b in columns:
            for down, a in rows:
                places[self._submit(_neighbours, self._matcher, a, b, k, first).key] = slice(*down)
        distances, indices = np.full((len(queries[1]), k), np.inf), np.zeros((len(queries[1]), k), np.int64)
        for key, (near, found) in self._results(places):
            own = places[key]
            distances[own], indices[own] = best_of(
                np.hstack([distances[own], near]), np.hstack([indices[own], found]), k
            )
        return distances, indices

    def cancel(self) -> None:
        self._client.cancel(self._futures)

    def _encoded(self, side: Side, *, share: bool = True) -> list[Block]:
        given, cleaned = side
        count, size = len(cleaned), sum(series.size for series in cleaned)
        parts = min(self._threads * (_BLOCKS_FOR_A_THREAD if share else 1), count // _FEWEST_IN_A_BLOCK)
        blocks = []
        for span in spans(count, max(1, parts, -(-count // _MOST_IN_A_BLOCK), size // _VALUES_IN_A_BLOCK)):
            # Only features hold more than their clean series does.
            features = [one if hasattr(one, "fingerprint") else None for one in given[slice(*span)]]
            content = pickle.dumps((features, cleaned[slice(*span)]))
            blocks.append((span, self._submit(_sequences, self._matcher, content)))
        return blocks

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"timepoint-{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._futures.append(self._client.submit(function, *arguments, key=key))
        return self._futures[-1]

    def _results(self, keys: Any) -> Iterator[tuple[str, Any]]:
        from distributed import as_completed

        futures = [future for future in self._futures if future.key in keys]
        with progress_bar("matching", len(futures)) as bar:
            for future in as_completed(futures, loop=self._client.loop):
                yield future.key, future.result()
                future.release()
                bar.update()


@contextmanager
def job_on(client: Any, matcher: Any) -> Iterator[DaskJob]:
    """A job that leaves nothing on the cluster, however it ends."""
    job = DaskJob(matcher, client)
    try:
        yield job
    finally:
        job.cancel()


def _sequences(matcher: Any, content: bytes) -> Sequences:
    return matcher._sequences(*pickle.loads(content))


def _distances(matcher: Any, queries: Sequences, references: Sequences | None) -> np.ndarray:
    return matcher._pairwise(queries, references)


def _neighbours(matcher: Any, queries: Sequences, references: Sequences, k: int, first: int) -> Neighbours:
    distances, indices = matcher._nearest(queries, references, min(k, len(references)))
    return distances, indices + first
