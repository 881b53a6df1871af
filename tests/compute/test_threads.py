"""Tasks shared between the caller and its helpers."""

import signal
import sys
import threading
import time

import pytest
from support import walks

import timepoint
from timepoint.compute.threads import run_tasks


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_task_runs_once_and_results_keep_their_order(rng, threads):
    pauses, ran = rng.uniform(0, 0.002, 60), []

    def work(n):
        time.sleep(pauses[n])
        ran.append((n, threading.get_ident()))
        return n

    assert list(run_tasks(work, range(60), threads, "")) == sorted(n for n, _ in ran) == list(range(60))
    assert min(threads, 2) <= len({thread for _, thread in ran}) <= threads


def test_the_first_tasks_error_is_the_one_raised():
    def work(n):
        time.sleep(0.1 * (n == 0))
        raise ValueError(f"task {n}")

    with pytest.raises(ValueError, match="task 0"):
        list(run_tasks(work, range(3), 2, ""))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a timer's signal")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_inside_a_kernel_is_a_keyboard_interrupt(rng, threads):
    matcher, series = timepoint.DTW(threads=threads), walks(rng, 300, 300)
    matcher.nearest(series[:40], series[:40])
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
            for _ in range(100):
                matcher.nearest(series[:150], series[150:])
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
