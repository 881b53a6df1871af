"""The kernel cache is only a speed-up, and other code never notices this package."""

import os
import sys

import pytest
from support import run_python

_KERNEL = """
import numpy as np
from timepoint.compute.rows import normalize_rows
values = np.array([[1.0, 3.0]])
normalize_rows(values)
print(values.tolist(), len(normalize_rows.stats.cache_hits))
"""


def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    assert run_python(_KERNEL, env=environment) == "[[-1.0, 1.0]] 0\n"
    for suffix, content in ("nbi", b""), ("nbc", b"\x80\x04junk"):
        (path,) = tmp_path.rglob(f"*normalize_rows*.{suffix}")
        path.write_bytes(content)
        assert [run_python(_KERNEL, env=environment)[-2] for _ in range(2)] == ["0", "1"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_cache(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    assert run_python(full + _KERNEL, env=environment) == "[[-1.0, 1.0]] 0\n"


def test_another_librarys_kernels_logs_and_warnings_are_left_alone():
    code = """
import logging, warnings, numba, numpy as np
from numba.core import event
def state():
    listeners = {kind: list(own) for kind, own in event._registered.items() if own}
    return listeners, logging.root.manager.disable, np.geterr(), np.random.get_state()[1].tolist()
before = state()
import timepoint
timepoint.DTW().distance([1, 2], [1, 3])
assert state() == before
scope = {}
exec("def double(x): return 2 * x", scope)
scope["double"].__module__ = None
print(numba.njit(scope["double"])(4))
"""
    assert run_python(code) == "8\n"
