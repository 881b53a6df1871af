"""The notebooks, the examples in the docs, the layout and the package."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from support import ROOT, TINY_RUN, rows_of, run_python

import timepoint
from timepoint.io.archive import Archive

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = [
    pytest.param(path, marks=[pytest.mark.slow] * (path.stem[0] not in "13"))
    for path in sorted((ROOT / "notebooks").glob("*.ipynb"))
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("NOTEBOOK_STEPS", "4")
    notebook = NotebookClient(
        nbformat.read(path, 4), timeout=400, resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


def test_command_examples_run(cli):
    """Blocks marked `console` run as they stand. Those marked `sh` train, or need the archive."""
    for name, series in zip("ab", Archive().load("ArrowHead").train.series, strict=False):
        np.savetxt(
            f"{name}.csv",
            np.column_stack([np.arange(251) / 50, series[0]]),
            delimiter=",",
            header="time,value",
            comments="",
        )
    Path("ties.csv").write_text("a,b\n1.2,1.3\n")
    Path("events.csv").write_text("time,event\n2.5,tip\n")
    for split in ("train", "test"):
        data = getattr(Archive().load("GunPoint"), split)
        np.savetxt(
            f"{split}.csv", np.column_stack([data.labels.astype(int), np.vstack(data.series)]), "%g", ","
        )
        for number, (series, label) in enumerate(zip(data.series[:6], data.labels, strict=False)):
            Path(split, label).mkdir(parents=True, exist_ok=True)
            np.savetxt(Path(split, label, f"take{number}.csv"), series[0])
    commands = [
        line
        for page in PAGES
        for block in blocks(page, "console")
        for line in block.splitlines()
        if line.startswith("$ ")
    ]
    assert len(commands) > 5
    for command in commands:
        status, _, stderr = cli(*shlex.split(command, comments=True)[2:])
        assert status == 0, (command, stderr)


@pytest.mark.slow
def test_the_map_from_other_libraries_holds(rng):
    from tslearn import metrics

    x, y = rng.standard_normal((2, 60)).cumsum(axis=1)
    banded = metrics.dtw(x, y, global_constraint="sakoe_chiba", sakoe_chiba_radius=7)
    assert timepoint.DTW(window=7.5 / 60).distance(x, y) ** 0.5 == pytest.approx(banded)
    assert timepoint.DTW(gamma=0.5).distance(x, y) == pytest.approx(metrics.soft_dtw(x, y, 0.5))
    assert list(map(tuple, timepoint.DTW().align(x, y).matches.tolist())) == metrics.dtw_path(x, y)[0]


def test_links_in_the_docs_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


@pytest.mark.slow
def test_the_site_builds_without_a_warning_and_has_every_public_name(tmp_path):
    """Another test runs the notebooks."""
    options = "--quiet --conf-dir docs --fail-on-warning --define nb_execution_mode=off ."
    subprocess.run(
        [sys.executable, "-m", "sphinx", *options.split(), tmp_path / "site"], cwd=ROOT, check=True
    )
    pages = {path.stem: path.read_text() for path in (tmp_path / "site/docs/reference").glob("*.html")}
    names = [*timepoint.__all__, "TimePoint.nearest", "DTW.motifs", "Alignment.map", "Index.add"]
    assert all(f'id="timepoint.{name}"' in pages["python"] for name in names)
    assert "--max-offset" in pages["commands"] and (tmp_path / "site/index.html").is_file()


def test_the_architecture_page_lists_the_layers_that_the_import_check_enforces():
    contract, _ = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    rows = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text().split("\n## ")[1], re.MULTILINE
    )
    assert [" | ".join(re.findall(r"`(\w+)", row)) for row in rows] == contract["layers"][::-1]


def test_importing_is_light_and_the_public_names_exist():
    heavy = "{'torch', 'lightning', 'wandb', 'aeon', 'matplotlib'}"
    assert (
        run_python(f"import sys, timepoint; timepoint.load(); print({heavy} & set(sys.modules))") == "set()\n"
    )
    assert all(getattr(timepoint, name).__name__ == name for name in timepoint.__all__)


@pytest.mark.parametrize("source", [pytest.param("wheel", marks=pytest.mark.slow), "git"])
def test_the_package_installs_and_works_outside_the_checkout(tmp_path, source):
    copy, site, empty = tmp_path / "copy", tmp_path / "site", tmp_path / "empty"
    shutil.copytree(ROOT / "src", copy / "src", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "configs", copy / "configs")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        subprocess.run(
            [sys.executable, "-m", "build", "--no-isolation", copy], check=True, capture_output=True
        )
        (target,) = copy.glob("dist/*.whl")
    else:
        for command in (
            "init -q",
            "add .",
            "-c user.name=test -c user.email=test@example.com commit -qm copy",
        ):
            subprocess.run(["git", *command.split()], cwd=copy, check=True)
        target = f"git+{copy.as_uri()}"
    install = [
        "install",
        "--quiet",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        target,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    files = [
        {p.relative_to(root) for p in (root / "timepoint").rglob("*.*") if "__pycache__" not in p.parts}
        for root in (site, copy / "src")
    ]
    files[1] |= {Path("timepoint", p.relative_to(copy)) for p in (copy / "configs").rglob("*.yaml")}
    assert files[0] == files[1] and Path("timepoint/py.typed") in files[0]
    # -S keeps the checkout's editable install off the path; the dependencies stay on it.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")])}
    empty.mkdir()

    def installed(*arguments):
        command = [sys.executable, "-S", site / "bin/timepoint", *arguments]
        done = subprocess.run(command, cwd=empty, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert installed("export", "default") == "" and (empty / "model.safetensors").is_file()
    if source == "wheel":  # both hold the same files, and a new install compiles its kernels afresh
        np.savetxt(empty / "a.csv", np.sin(np.arange(50) / 3))
        assert len(rows_of(installed("align", "a.csv", "a.csv"))) == 50
        np.savetxt(empty / "b.csv", np.random.default_rng(0).standard_normal(500))
        assert abs(float(rows_of(installed("sync", "b.csv", "b.csv"))[0]["offset"])) < 0.01
        assert rows_of(installed("find", "a.csv", "a.csv"))[0]["stop"] == "50"
        assert "Best model" in installed(
            "fit", "--config", "pretrain", *TINY_RUN, "--trainer.max_steps", "2", "--wandb.mode", "disabled"
        )
