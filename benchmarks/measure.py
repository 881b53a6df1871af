"""Timing, peak memory, and the page that they are written to."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from timepoint.evaluation.report import markdown_table

_REPEAT_SECONDS = 1.0
_MOST_REPEATS = 50


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The best time of a second's worth of runs, and the result."""
    times: list[float] = []
    while sum(times) < _REPEAT_SECONDS and len(times) < _MOST_REPEATS:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_megabytes() -> float:
    """The whole process's peak resident memory since the last call. Off Linux, its present memory."""
    status = Path("/proc/self/status")
    if not status.exists():
        return psutil.Process().memory_info().rss / 1e6
    kilobytes = next(line.split()[1] for line in status.read_text().splitlines() if line.startswith("VmHWM"))
    Path("/proc/self/clear_refs").write_text("5")
    return int(kilobytes) * 1024 / 1e6


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """Keeps one library's imports, threads and memory out of another's figures."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


@dataclass
class Page:
    """Markdown that is printed as it is made, and the targets checked along the way."""

    folder: Path
    blocks: list[str] = field(default_factory=list)
    targets: list[list[str]] = field(default_factory=list)

    def table(self, title: str, rows: list[list[str]]) -> None:
        self.blocks.append(f"## {title}\n\n{markdown_table(rows)}\n")
        print(self.blocks[-1], flush=True)

    def at_least(self, name: str, value: float, target: float) -> None:
        self.targets.append(
            [name, f"{value:,.3f}", f"at least {target:g}", "met" if value >= target else "MISSED"]
        )

    def at_most(self, name: str, value: float, target: float) -> None:
        self.targets.append(
            [name, f"{value:,.3f}", f"at most {target:g}", "met" if value <= target else "MISSED"]
        )
