"""Real processes that are killed, resumed, and spread over ranks."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from support import TIMEPOINT, TINY_RUN, rows_of, run_python, wandb_records

from timepoint.network.weights import load_checkpoint
from timepoint.training.run.folder import RunFolder

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these signal process groups")

STEPS = 120
FIT = [
    "fit",
    "--config",
    "pretrain",
    *TINY_RUN,
    "--trainer.max_steps",
    str(STEPS),
    "--trainer.val_check_interval",
    "20",
    "--trainer.log_every_n_steps",
    "10",
]
QUIET = ["--wandb.mode", "disabled"]
RUN = Path("runs/pretrain/latest")


def start(command, folder):
    folder.mkdir(exist_ok=True)
    log = (folder / "log").open("a")
    with log:
        return subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)


def finish(folder, *processes, status=0):
    try:
        assert [process.wait(300) for process in processes] == [status] * len(processes), (
            folder / "log"
        ).read_text()
    finally:
        for process in processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def logged_steps(folder):
    path = folder / RUN / "metrics.csv"
    return [int(row["step"]) for row in rows_of(path.read_text())] if path.exists() else []


def signal_at(step, number, process, folder):
    """Signal the whole group, as a terminal or a scheduler does, once the run has logged a step."""
    deadline = time.monotonic() + 300
    while step not in logged_steps(folder):
        assert process.poll() is None and time.monotonic() < deadline, (folder / "log").read_text()
        time.sleep(0.005)
    os.killpg(process.pid, number)


def assert_same_run(first, second):
    states = [
        load_checkpoint(folder / RUN / "checkpoints/last.ckpt")["state_dict"] for folder in (first, second)
    ]
    torch.testing.assert_close(*states, rtol=0, atol=0)
    assert (first / RUN / "model.safetensors").read_bytes() == (
        second / RUN / "model.safetensors"
    ).read_bytes()
    scores = [
        [
            (row["step"], row["val/accuracy"], row["val/loss"])
            for row in rows_of((folder / RUN / "metrics.csv").read_text())
        ]
        for folder in (first, second)
    ]
    assert scores[0] == scores[1] and len(list((second / RUN).parent.iterdir())) == 2


def torchrun_nodes(arguments, folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nnodes=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    return [
        start([*launcher, f"--node-rank={rank}", "-m", "timepoint", *arguments], folder) for rank in (0, 1)
    ]


@pytest.fixture(autouse=True)
def _on_loopback(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")


@pytest.mark.slow
def test_a_run_killed_three_ways_ends_as_an_unbroken_one(tmp_path):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    finish(whole, start([*TIMEPOINT, *FIT, *QUIET], whole))
    resume = []
    for step, number, workers, status in (
        (30, signal.SIGKILL, 2, -9),
        (50, signal.SIGTERM, 1, 143),
        (80, signal.SIGINT, 2, 130),
    ):
        process = start([*TIMEPOINT, *FIT, *resume, "--data.num_workers", str(workers)], broken)
        signal_at(step, number, process, broken)
        finish(broken, process, status=status)
        saved = load_checkpoint(broken / RUN / "checkpoints/last.ckpt")["global_step"]
        assert (20 if number == signal.SIGKILL else step) <= saved < STEPS
        resume = ["--ckpt_path", "last"]
    finish(broken, start([*TIMEPOINT, "fit", "--ckpt_path", RUN / "checkpoints/last.ckpt"], broken))
    assert_same_run(whole, broken)
    assert "Traceback" not in (broken / "log").read_text()
    ids = [record.run.run_id for record in wandb_records(broken / RUN) if record.HasField("run")]
    assert len(ids) >= 3 and len(set(ids)) == 1
    assert sum(record.HasField("preempting") for record in wandb_records(broken / RUN)) == 1


@pytest.mark.slow
def test_two_processes_and_two_nodes_train_alike_and_resume(tmp_path):
    local, nodes = tmp_path / "local", tmp_path / "nodes"
    on_cpus = ["--config", "multi_gpu", "--trainer.accelerator", "cpu", "--trainer.sync_batchnorm", "false"]
    fit = [
        *FIT,
        *QUIET,
        "--validation.sets",
        "GunPoint,ArrowHead,ItalyPowerDemand",
    ]
    command = [*TIMEPOINT, *fit, *on_cpus, "--trainer.devices", "2"]
    process = start(command, local)
    signal_at(30, signal.SIGTERM, process, local)
    finish(local, process, status=143)
    finish(local, start([*command, "--ckpt_path", "last"], local))
    finish(nodes, *torchrun_nodes(fit, nodes))
    assert_same_run(nodes, local)
    assert (nodes / "log").read_text().count("Best model") == 1
    # The ranks shared out the sets, and still scored the very model that was saved.
    last = rows_of((nodes / RUN / "metrics.csv").read_text())[-1]
    weights = nodes / RUN / "checkpoints/last.ckpt"
    evaluate = [
        "evaluate",
        "--datasets",
        "GunPoint,ArrowHead,ItalyPowerDemand",
        "--methods",
        "timepoint",
        "--weights",
        weights,
    ]
    for row in rows_of(
        subprocess.run([*TIMEPOINT, *evaluate], capture_output=True, text=True, check=True).stdout
    ):
        assert float(last[f"val/accuracy/{row['dataset']}"]) == pytest.approx(
            float(row["accuracy"]), abs=1e-5
        )


@pytest.mark.slow
def test_split_or_killed_evaluation_gives_the_unsplit_table(tmp_path):
    evaluate = ["evaluate", "--methods", "euclidean,dtw,dtw:window=0.1", "--output"]
    finish(tmp_path, start([*TIMEPOINT, *evaluate, "whole.csv"], tmp_path))
    finish(tmp_path, *torchrun_nodes([*evaluate, "split.csv"], tmp_path))
    process = start([*TIMEPOINT, *evaluate, "killed.csv"], tmp_path)
    while not (tmp_path / "killed.csv").exists() and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    process.wait()
    early = rows_of((tmp_path / "killed.csv").read_text())
    finish(tmp_path, start([*TIMEPOINT, *evaluate, "killed.csv"], tmp_path))
    tables = [rows_of((tmp_path / f"{name}.csv").read_text()) for name in ("whole", "split", "killed")]
    assert 0 < len(early) < len(tables[0]) == 18 and tables[2][: len(early)] == early
    whole, split, killed = ([{**row, "seconds": None} for row in table] for table in tables)
    assert whole == split == killed


def test_runs_started_together_get_their_own_folders(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: RunFolder(tmp_path).path, range(8)))) == 8


def test_a_live_run_cannot_be_resumed(tmp_path):
    folder = RunFolder(tmp_path).path
    (folder / "config.yaml").touch()
    code = f"""
from pathlib import Path
from timepoint.training.run.folder import RunFolder
try:
    RunFolder(Path("."), Path({str(folder)!r}, "checkpoints/last.ckpt")).path
except ValueError as error:
    print(error)
"""
    assert "still running" in run_python(code)


def test_a_kill_during_a_save_leaves_the_previous_file(tmp_path):
    (tmp_path / "file").write_text("old")
    code = """
import os
from timepoint.storage.atomic import atomic_writer
with atomic_writer("file") as file:
    file.write(b"new"), file.flush(), os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -9
    assert (tmp_path / "file").read_text() == "old"
