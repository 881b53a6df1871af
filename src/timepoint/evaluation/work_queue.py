"""The processes that `torchrun` started, sharing out jobs through its key-value store."""

import json
import os
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any

from timepoint.compute.threads import thread_count

_LONGEST_WAIT = timedelta(days=7)


class WorkQueue:
    """One process, or several. Each takes the next free job, and rank 0 receives every outcome."""

    def __init__(self) -> None:
        self.rank, self._store = 0, None
        self.threads: int | None = None
        if int(os.environ.get("WORLD_SIZE", "1")) > 1:
            from torch import distributed

            store, self.rank, _ = next(distributed.rendezvous("env://", timeout=_LONGEST_WAIT))
            self._store = distributed.PrefixStore(
                f"evaluate/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}", store
            )
            self.threads = max(1, thread_count(None) // int(os.environ.get("LOCAL_WORLD_SIZE", "1")))

    def share(self, jobs: list[Any], work: Callable[[Any], Any]) -> Iterator[Any]:
        """On rank 0, the outcomes of its jobs as they finish; elsewhere, nothing. Both must be JSON data."""
        store = self._store
        if store is None:
            yield from map(work, jobs)
            return
        if self.rank == 0:
            store.set("jobs", json.dumps(jobs))
        jobs, received = json.loads(store.get("jobs")), 0
        while (index := store.add("taken", 1) - 1) < len(jobs):
            outcome = json.dumps(work(jobs[index]))
            store.set(f"outcome/{store.add('finished', 1) - 1}", outcome)
            while self.rank == 0 and store.check([f"outcome/{received}"]):
                yield json.loads(store.get(f"outcome/{received}"))
                received += 1
        if self.rank == 0:
            for number in range(received, len(jobs)):
                yield json.loads(store.get(f"outcome/{number}"))
