"""`timepoint compile`, and the process that helps a first call."""

import os
import subprocess
import sys

import pytest
from support import assert_refused, run_python

from timepoint.cli import warm_up

JOBS = """
import sys; sys.stderr = sys.stdout
import numpy as np, timepoint
X = np.random.default_rng(1).standard_normal((700, 333)).cumsum(axis=1)
tp, dtw = timepoint.load(), timepoint.DTW()
tp.align(X[0, 50:200], X[0], ends="free"), tp.sync(X[:9].ravel(), X[2:7].ravel()), tp.distance(X[0], X[1])
tp.nearest(X[:50], X), tp.nearest(X[:1], tp.extract_many(X)), tp.pairwise(X[:9]), tp.find(X[0], X[:9].ravel())
tp.average(X[:5]), tp.motifs(X[:5].ravel()), tp.anomalies(X[:5].ravel()), tp.embed(X[:2])
dtw.nearest(X[:20], X[:50]), dtw.average(X[:5]), dtw.align(X[0], X[1]), dtw.find(X[0], X[:9].ravel())
timepoint.load(penalty=0.5, window=0.1).nearest(X[:50], X), timepoint.DTW(gamma=1).pairwise(X[:3])
"""


@pytest.mark.slow
def test_after_it_no_job_compiles(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "timepoint", "compile"], env=environment, check=True)
    assert run_python(JOBS, env=environment) == ""


def test_every_job_is_in_a_group():
    assert {job for group in warm_up._GROUPS for job in group} == set(warm_up._JOBS)


def test_a_failure_is_named(cli, monkeypatch):
    monkeypatch.setattr(warm_up, "_GROUPS", [("no such job",)])
    assert_refused(cli("compile"), "compiling failed: KeyError")
    assert_refused(cli("compile", "--threads", 0), "--threads")


@pytest.mark.parametrize(("alone", "threads", "helpers"), [("", "2", 1), ("1", "2", 0), ("", "1", 0)])
def test_a_first_call_has_a_helper_that_ends_with_it(tmp_path, alone, threads, helpers):
    import psutil

    variables = {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "TIMEPOINT_COMPILE_ALONE": alone,
        "NUMBA_NUM_THREADS": threads,
    }
    code = (
        "import numpy as np, psutil; from timepoint.series import z_normalize; z_normalize(np.arange(5.0))\n"
        "print(*[child.pid for child in psutil.Process().children()])"
    )
    started = run_python(code, env=os.environ | variables).split()
    assert len(started) == helpers and not any(psutil.pid_exists(int(pid)) for pid in started)
