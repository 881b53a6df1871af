"""`pairwise` and `nearest` as tasks on a Dask cluster.

The matcher's core and each block of series are sent once, inside the tasks that unpack or encode them.
The scheduler keeps those tasks, so it can run again what a lost worker held. Scattered data would be lost.
"""

import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any, Self

import numpy as np

from timepoint.checks import warn_caller
from timepoint.compute.progress import progress_bar
from timepoint.compute.threads import spans
from timepoint.dtw.engine import Neighbours, Span, best_of
from timepoint.dtw.problem import Sequences
from timepoint.inputs.types import CleanSeries
from timepoint.matching.core import MatcherCore

Block = tuple[Span, Any]  # some members, and the future of their sequences

_VALUES_IN_A_BLOCK, _MOST_IN_A_BLOCK, _FEWEST_IN_A_BLOCK = 1 << 21, 2048, 32
_BLOCKS_FOR_A_THREAD = 4
_PATIENCE = 2.0  # seconds without a result, after which the cluster is looked at


class DaskJob:
    """A context that leaves nothing on the cluster, however it ends."""

    def __init__(self, core: MatcherCore, client: Any) -> None:
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise ValueError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
        self._client, self._has_warned = client, False
        self._threads = max(1, self._count_threads())
        self._futures: list[Any] = []
        # A worker runs a task on each of its own threads.
        self._core = self._submit(pickle.loads, pickle.dumps(core.on_one_thread()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if (
            isinstance(error, CancelledError | ConnectionError)
            or (isinstance(error, Exception) and self._client.status != "running")
            or type(error).__name__ == "CommClosedError"
        ):
            raise ConnectionError("the Dask scheduler went away, or cancelled the work") from error
        self._client.cancel(self._futures)

    def pairwise(self, queries: list[CleanSeries], references: list[CleanSeries] | None = None) -> np.ndarray:
        rows = self._encoded(queries)
        columns = rows if references is None else self._encoded(references)
        distances, targets = np.empty((rows[-1][0][1], columns[-1][0][1])), {}
        for across, b in columns:
            for down, a in rows:
                if references is not None or down <= across:
                    future = self._submit(MatcherCore.pairwise, self._core, a, None if a is b else b)
                    targets[future.key] = slice(*down), slice(*across)
        for key, found in self._results(targets):
            distances[targets[key]] = found
            if references is None:
                distances[targets[key][::-1]] = found.T
        return distances

    def nearest(self, queries: list[CleanSeries], references: list[CleanSeries], k: int) -> Neighbours:
        rows, columns, targets = self._encoded(queries, share=False), self._encoded(references), {}
        for (first, _), b in columns:
            for down, a in rows:
                targets[self._submit(_neighbours, self._core, a, b, k, first).key] = slice(*down)
        distances, indices = np.full((len(queries), k), np.inf), np.zeros((len(queries), k), np.int64)
        for key, (near, found) in self._results(targets):
            own = targets[key]
            distances[own], indices[own] = best_of(
                np.hstack([distances[own], near]), np.hstack([indices[own], found]), k
            )
        return distances, indices

    def _encoded(self, series: list[CleanSeries], *, share: bool = True) -> list[Block]:
        count, size = len(series), sum(one.values.size for one in series)
        parts = min(self._threads * (_BLOCKS_FOR_A_THREAD if share else 1), count // _FEWEST_IN_A_BLOCK)
        blocks = []
        for span in spans(count, max(1, parts, -(-count // _MOST_IN_A_BLOCK), size // _VALUES_IN_A_BLOCK)):
            blocks.append((span, self._submit(_sequences, self._core, pickle.dumps(series[slice(*span)]))))
        return blocks

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"timepoint-{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._futures.append(self._client.submit(function, *arguments, key=key))
        return self._futures[-1]

    def _results(self, keys: Any) -> Iterator[tuple[str, Any]]:
        futures, finished = [future for future in self._futures if future.key in keys], SimpleQueue[Any]()
        for future in futures:
            future.add_done_callback(finished.put)
        with progress_bar("matching", len(futures)) as bar:
            for _ in futures:
                future = self._next_of(finished)
                yield future.key, future.result()
                future.release()
                bar.update()

    def _next_of(self, finished: SimpleQueue[Any]) -> Any:
        while True:
            try:
                return finished.get(timeout=_PATIENCE)
            except Empty:
                if self._client.status != "running":
                    raise CancelledError from None
                self._count_threads()

    def _count_threads(self) -> int:
        """Waiting is right, since a cluster may be about to start its workers; but it is said, once."""
        count = sum(self._client.nthreads().values())
        if not count and not self._has_warned:
            self._has_warned = True
            warn_caller("the Dask scheduler has no worker: waiting for one to join")
        return count


def _sequences(core: MatcherCore, content: bytes) -> Sequences:
    return core.encode(pickle.loads(content))


def _neighbours(
    core: MatcherCore, queries: Sequences, references: Sequences, k: int, first: int
) -> Neighbours:
    distances, indices = core.nearest(queries, references, min(k, len(references)))
    return distances, indices + first
