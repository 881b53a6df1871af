"""Small calls: one pair in a loop, and a command from a cold start."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np

import timepoint
from benchmarks.measure import Page
from timepoint.evaluation.recordings import warped_recording

_REPEATS = 9
# A child's own figure would include the memory of the process that started it.
_WITH_PEAK = (
    "import sys; from timepoint.cli.main import program; program()\n"
    "print([line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1])"
)


def one_pair(page: Page) -> None:
    from dtaidistance.dtw import distance_fast

    rows, matcher = [["length", "dtaidistance, µs", "our DTW, µs"]], timepoint.DTW()
    for length, target in (100, 2), (1000, 10):
        x, y = np.random.default_rng(0).standard_normal((2, length)).cumsum(axis=1)
        calls = 20_000_000 // length**2
        theirs, ours = (
            min(timeit.repeat(partial(distance, x, y), number=calls, repeat=_REPEATS)) / calls
            for distance in (distance_fast, matcher.distance)
        )
        rows.append([str(length), f"{theirs * 1e6:.1f}", f"{ours * 1e6:.1f}"])
        page.at_least(f"one pair of {length}: times faster than dtaidistance", theirs / ours, target)
    page.table("One raw distance", rows)


def first_calls(page: Page) -> None:
    compileall.compile_dir(Path(timepoint.__file__).parent, quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}

        def run(*arguments: str) -> tuple[float, bytes]:
            start, command = time.perf_counter(), [sys.executable, *arguments]
            done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            return time.perf_counter() - start, done.stdout

        for name, series in zip("ab", warped_recording("smooth noise", 500), strict=False):
            np.savetxt(Path(folder, f"{name}.csv"), series)
        align = "align", "a.csv", "b.csv", "--output", "warp.csv"
        first = run("-m", "timepoint", *align)[0]
        times = [(run("-m", "timepoint", *align)[0], run("-c", "import numba")[0]) for _ in range(_REPEATS)]
        later, numba = np.median(times, axis=0)
        megabytes = int(run("-c", _WITH_PEAK, *align)[1]) * 1.024e-3 if sys.platform == "linux" else np.nan
    header = ["first call, s", "later calls, s", "import numba, s", "peak MB"]
    page.table("timepoint align", [header, [f"{value:.3g}" for value in (first, later, numba, megabytes)]])
    page.at_most("align: time against importing numba", later / numba, 3)
    page.at_most("align: peak MB", megabytes, 250)
