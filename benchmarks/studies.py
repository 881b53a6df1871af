"""Questions that `evaluate` cannot ask. Run `python -m benchmarks.studies` with UCR_ROOT set."""

import argparse
import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np

import timepoint
from benchmarks.measure import Page
from timepoint.cli.main import main as run_command
from timepoint.evaluation.protocol import accuracy
from timepoint.io.archive import Archive


def quick_recipes(page: Page) -> None:
    """What does `make pretrain` reach, from three seeds?"""
    archive, rows = Archive(), []
    datasets = [archive.load(name) for name in archive.expand("validation")]
    for seed in "012":
        with tempfile.TemporaryDirectory() as runs, contextlib.redirect_stdout(sys.stderr):
            options = "--runs", runs, "--seed_everything", seed, "--wandb.mode", "disabled"
            if run_command(["fit", "--config", "pretrain", *options]):
                sys.exit("pretrain failed")
            matcher = timepoint.load(Path(runs, "pretrain/latest/model.safetensors"))
        rows.append([seed, f"{np.mean([accuracy(matcher.nearest, d) for d in datasets]):.3f}"])
    page.table("The quick recipe", [["seed", "validation"], *rows])


def choosing_window_and_penalty(page: Page) -> None:
    """What does the classifier's leave-one-out choice gain?"""
    archive, rows = Archive(), []
    classifiers = [
        timepoint.TimePointClassifier(n_jobs=-1),
        timepoint.TimePointClassifier(window="auto", penalty="auto", n_jobs=-1),
    ]
    for role in ("validation", "test"):
        scores = np.array(
            [
                [
                    c.fit(d.train.series, d.train.labels).score(d.test.series, d.test.labels)
                    for c in classifiers
                ]
                for d in map(archive.load, archive.expand(role))
            ]
        )
        gains = scores[:, 1] - scores[:, 0]
        rows.append(
            [
                role,
                *(f"{mean:.3f}" for mean in scores.mean(axis=0)),
                str((gains > 0).sum()),
                str((gains < 0).sum()),
            ]
        )
    page.table("The classifier", [["sets", "default", "auto", "wins", "losses"], *rows])


if __name__ == "__main__":
    studies = {"quick": quick_recipes, "auto": choosing_window_and_penalty}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(studies), default=list(studies))
    for study in parser.parse_args().only:
        studies[study](Page(Path()))
