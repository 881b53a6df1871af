"""`client=`, on a real cluster of two processes."""

import os
import pickle
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import assert_refused, run_python, walks

import timepoint


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


def test_a_cluster_gives_what_one_machine_does(client, model, rng, cli):
    X = [walks(rng, 1, length) for length in rng.integers(20, 90, 150)]
    X[140] = X[3]
    for matcher, given in (model, [*model.extract_many(X[:40]), *X[40:]]), (timepoint.DTW(window=0.2), X):
        np.testing.assert_array_equal(matcher.pairwise(given, client=client), matcher.pairwise(X))
        np.testing.assert_array_equal(
            matcher.pairwise(X[:70], given, client=client), matcher.pairwise(X[:70], X)
        )
        for k in 2, 60:
            np.testing.assert_array_equal(
                matcher.nearest(X[:70], given, k, client=client), matcher.nearest(X[:70], X, k)
            )
    assert not any(client.run(lambda: "torch" in __import__("sys").modules).values())

    np.save("set", walks(rng, 70, 30))
    address = client.scheduler.address
    assert cli("distances", "set.npy", "--scheduler", address)[:2] == cli("distances", "set.npy")[:2]
    assert_refused(cli("classify", "a", "b", "--method", "ridge", "--scheduler", address), "--scheduler")
    with pytest.raises(ValueError, match="Client, not str"):
        model.pairwise(X, client=address)


def test_each_series_is_encoded_once_and_a_killed_worker_costs_only_time(client, model, rng, monkeypatch):
    X, submitted, submit = walks(rng, 700, 200), [], client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: submitted.append(submit(*a, **k)) or submitted[-1])
    before, was_midway = set(client.run(os.getpid).values()), []

    def kill_one():
        while not any("pairwise" in future.key and future.status != "pending" for future in submitted):
            time.sleep(0.001)
        was_midway.append(any(future.status == "pending" for future in submitted))
        os.kill(min(before), 9)

    (killer := threading.Thread(target=kill_one, daemon=True)).start()
    np.testing.assert_array_equal(model.pairwise(X, client=client), model.pairwise(X))
    killer.join(10)
    assert was_midway == [True]
    assert [sum(kind in future.key for future in submitted) for kind in ("loads", "sequences")] == [1, 8]


def test_a_scheduler_with_no_worker_is_mentioned_and_one_that_goes_away_is_one_line(cli, rng):
    np.save("set", walks(rng, 70, 30))
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    closing = threading.Timer(3, cluster.close)
    closing.start()
    outcome = cli("distances", "set.npy", "--scheduler", cluster.scheduler_address)
    closing.join()
    assert "has no worker" in outcome[2]
    assert_refused(outcome, "scheduler went away")


@pytest.mark.slow
def test_a_pickled_matcher_on_a_processor_with_other_vectors(model, rng, tmp_path):
    pair = walks(rng, 2, 100)
    (tmp_path / "job").write_bytes(pickle.dumps((model, pair)))
    code = "import pickle; model, pair = pickle.load(open('job', 'rb')); print(model.distance(*pair))"
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    found = run_python(code, cwd=tmp_path, env={**os.environ, **narrow})
    assert float(found) == pytest.approx(model.distance(*pair), rel=1e-3)
