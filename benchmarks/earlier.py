"""Timed jobs that use only the public API, so that an earlier release can run them too.

A worker process chooses its release before it imports timepoint, so nothing here imports it at the top.
"""

import sys
import time
from typing import Any

_held: dict[str, Any] = {}


def choose_release(source: str) -> None:
    sys.path.insert(0, source)
    import timepoint

    if not timepoint.__file__.startswith(source):
        raise RuntimeError(f"timepoint came from {timepoint.__file__}, not from {source}")
    _held.update(learned=timepoint.load(), exact=timepoint.DTW(), timepoint=timepoint)


def seconds_of(
    owner: str, method: str, arguments: tuple[Any, ...], options: dict[str, Any], repeats: int
) -> float:
    """The best of some calls. An argument that is text names something that is held."""
    call, times = getattr(_held[owner], method), []
    arguments = tuple(_held[one] if isinstance(one, str) else one for one in arguments)
    for _ in range(repeats):
        start = time.perf_counter()
        call(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def hold_features(series: Any) -> None:
    _held["features"] = _held["learned"].extract_many(series)


def hold_index(name: str, folder: str, parts: list[str]) -> float:
    """Build an index from some `.npy` files, and give the seconds that it took."""
    import numpy as np

    start, _held[name] = time.perf_counter(), _held["timepoint"].Index(folder)
    for part in parts:
        _held[name].add(np.load(part))
    return time.perf_counter() - start


def recall_of(name: str, queries: Any) -> float:
    found = [_held[name].nearest([query])[0].item() for query in queries]
    return float((found == _held[name].nearest(queries, exact=True)[0][:, 0]).mean())


def peak_of_worker() -> float:
    from pathlib import Path

    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else ["VmHWM: nan"]
    return next(float(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1.024e-3
