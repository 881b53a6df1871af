"""Fixtures for the tests, and for the examples in docstrings."""

import os
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest

# Two test processes share the cores, and no test may reach a W&B account.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg", NETRC=os.devnull)
os.environ["TIMEPOINT_COMPILE_ALONE"] = "1"
for name in [name for name in os.environ if name.startswith("WANDB_")]:
    del os.environ[name]
os.environ.update(WANDB_ERROR_REPORTING="false", WANDB_CONFIG_DIR=tempfile.mkdtemp())

_FOLDERS = {
    name: os.environ.get(name)
    for name in ("UCR_ROOT", "TIMEPOINT_REFERENCE", "TIMEPOINT_SAMPLES", "TIMEPOINT_JOBS")
}


def _folder(name):
    if not _FOLDERS[name]:
        pytest.skip(f"{name} is not set")
    return Path(_FOLDERS[name]).resolve()


@pytest.fixture(scope="session", autouse=True)
def _without_the_archive():
    """Tests that do not ask for it run as on a machine that lacks it.

    This cannot happen at import, because pytest's worker processes would not inherit the variable.
    """
    os.environ.pop("UCR_ROOT", None)


@pytest.fixture(scope="session")
def ucr_root():
    return _folder("UCR_ROOT")


@pytest.fixture(scope="session")
def reference():
    return _folder("TIMEPOINT_REFERENCE")


@pytest.fixture(scope="session")
def samples():
    return _folder("TIMEPOINT_SAMPLES")


@pytest.fixture(scope="session")
def jobs():
    return _folder("TIMEPOINT_JOBS")


@pytest.fixture
def always_pruned(monkeypatch):
    """A small search would otherwise measure every pair."""
    monkeypatch.setattr("timepoint.dtw.engine._FEWEST_PRUNED", 0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def model():
    import timepoint

    return timepoint.load()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder: (status, stdout, stderr)."""
    from timepoint.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        stdout, stderr = capsys.readouterr()
        # Whichever test first meets a cold cache gets this line.
        return status, stdout, re.sub("timepoint: compiling for this machine.*\n", "", stderr)

    return run


@pytest.fixture(autouse=True)
def _docstring_examples(request, doctest_namespace):
    """They use `np` and `timepoint`, and may write files and open figures."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    from matplotlib import pyplot

    import timepoint

    doctest_namespace.update(np=np, timepoint=timepoint)
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    pyplot.close("all")
