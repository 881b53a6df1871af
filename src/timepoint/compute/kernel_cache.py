"""Compiled kernels on disk, and a second process that helps to fill an empty cache."""

import atexit
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache

ALONE = "TIMEPOINT_COMPILE_ALONE"  # an environment variable: if it is set, a first call starts no process
_LOCK_SECONDS = 10


class ForgivingCache(NullCache):
    """numba's disk cache, as only a speed-up: if it is damaged, full or read-only, kernels compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._disk = FunctionCache(function)
        except (RuntimeError, OSError):  # neither the install folder nor the user's cache folder is writable
            self._disk = NullCache()

    @property
    def cache_path(self) -> str | None:
        return self._disk.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self._disk.load_overload(signature, context)
        except Exception:
            found = None
            with suppress(Exception):
                self._disk.flush()  # a new index, so that the next run finds the kernel
        if found is None:
            _explain_the_pause()
            if self.cache_path:
                _start_a_helper()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self.cache_path:
            return
        from filelock import FileLock  # a warm start should not wait for it

        # numba numbers a kernel's files without a lock, so two processes could give two variants one file.
        with suppress(OSError), FileLock(Path(self.cache_path, "timepoint.lock"), _LOCK_SECONDS):
            try:
                self._disk.save_overload(signature, compiled)
            except Exception:
                with suppress(Exception):
                    self._disk.flush()  # or the index might name an older kernel's file


def compiler_process(*jobs: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Start a process that compiles some of the jobs in `timepoint.cli.warm_up`."""
    paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    environment = {**os.environ, ALONE: "1", "PYTHONPATH": os.pathsep.join(paths), "NUMBA_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", "timepoint.cli.warm_up", *jobs]
    return subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, **options)


@cache
def _explain_the_pause() -> None:
    if sys.stderr is not None:
        print("timepoint: compiling for this machine; later runs reuse the result", file=sys.stderr)


@cache
def _start_a_helper() -> None:
    """numba compiles on one thread. A helper compiles the usual kernels meanwhile, and ends with us."""
    is_python = "python" in Path(sys.executable or "").name.lower() and not getattr(sys, "frozen", False)
    is_worker = "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process()
    if is_python and not is_worker and numba.config.NUMBA_NUM_THREADS > 1 and not os.environ.get(ALONE):
        with suppress(OSError):
            helper = compiler_process(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            atexit.register(_stop, helper, os.getpid())


def _stop(helper: "subprocess.Popen[bytes]", owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        helper.kill()
        helper.wait()
