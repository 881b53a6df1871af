"""Run GIL-free kernels on threads.

The pool lives for one call. Unlike a numba parallel region, it leaves nothing behind that a fork
or a second calling thread could trip over.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numba
import numpy as np

from timepoint.compute.progress import progress_bar

Item = TypeVar("Item")
Value = TypeVar("Value")
Other = TypeVar("Other")

# Work is counted in vector instructions, about a billion a second. Below the first figure a thread
# costs more than it saves; the second keeps progress and Ctrl-C responsive.
_WORK_FOR_A_THREAD = 5e5
_WORK_FOR_A_TASK = 1e9
_TASKS_PER_THREAD = 6


def thread_count(threads: int | None) -> int:
    """The limit, or by default the cores open to this process (`NUMBA_NUM_THREADS` overrides that)."""
    return threads or numba.config.NUMBA_NUM_THREADS


def task_count(work: float, threads: int | None) -> int:
    """How many tasks to cut this much work into."""
    balanced = min(thread_count(threads) * _TASKS_PER_THREAD, work / _WORK_FOR_A_THREAD)
    return int(max(1, balanced, work / _WORK_FOR_A_TASK))


def spans(count: int, parts: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into at most `parts` (start, stop) pairs of nearly equal size."""
    return list(pairwise(np.linspace(0, count, min(parts, count) + 1).astype(int).tolist()))


def overlapping(count: int, size: int, margin: int) -> list[tuple[slice, slice]]:
    """Cut `range(count)` into pieces of about `size`: each with margins, and its own part within it."""
    pieces = []
    for start, stop in spans(count, max(1, count // size)):
        first = max(0, start - margin)
        pieces.append((slice(first, min(count, stop + margin)), slice(start - first, stop - first)))
    return pieces


def run_tasks(
    work: Callable[[Item], Value], tasks: Sequence[Item], threads: int | None, title: str
) -> Iterator[Value]:
    """Yield `work(task)` for each task, in order. The caller is one of the threads, because it is awake."""
    if len(tasks) <= 1:
        yield from (_call(partial(work, task)) for task in tasks)
        return
    helpers = min(thread_count(threads), len(tasks)) - 1
    pool = ThreadPoolExecutor(max(helpers, 1))
    try:
        # With no helper, each future only waits to be claimed.
        futures = {n: pool.submit(work, task) if helpers else Future() for n, task in enumerate(tasks)}
        untried = iter(range(len(tasks)))
        with progress_bar(title, len(tasks)) as bar:
            for due in range(len(tasks)):
                while not futures[due].done() and (n := next(untried, None)) is not None:
                    if n >= due and futures[n].cancel():  # that claims it, unless a helper has started it
                        futures[n] = _outcome(partial(work, tasks[n]))
                bar.update()
                yield futures.pop(due).result()
    finally:
        pool.shutdown(cancel_futures=True)


def side_by_side(
    first: Callable[[], Value], second: Callable[[], Other], threads: int | None
) -> tuple[Value, Other]:
    """Two jobs at once, if the limit allows. The first runs on this thread, so Ctrl-C reaches it."""
    if thread_count(threads) < 2:
        return _call(first), _call(second)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(second)
        return _call(first), other.result()


def _outcome(job: Callable[[], Value]) -> Future[Value]:
    """Run a job on this thread. An error waits for its turn, and Ctrl-C does not."""
    outcome: Future[Value] = Future()
    try:
        outcome.set_result(_call(job))
    except Exception as error:
        outcome.set_exception(error)
    return outcome


def _call(job: Callable[[], Value]) -> Value:
    """A signal that is handled while numba hands back a tuple of arrays comes out inside a SystemError."""
    try:
        return job()
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if cause is None:
            raise
        raise cause from None
