"""Helpers that several test files use."""

import csv
import io
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
TIMEPOINT = [sys.executable, "-m", "timepoint"]
TINY_RUN = [
    *("--model.network.init_args.widths", "[8, 8, 8, 8]"),
    *("--model.network.init_args.descriptor_dim", "8"),
    *("--model.compile", "false"),
    *("--data.batch_size", "4"),
    *("--data.pairs.length", "64"),
    *("--validation.sets", "GunPoint"),
]


def in_band(i, j, n, m, window):
    """The band as documented: a radius in steps of the shorter side, around the line between the corners."""
    if n > m:
        return in_band(j, i, m, n, window)
    if window is None or m == 1:
        return True
    return abs(i - Fraction(j * (n - 1), m - 1)) <= max(int(window * n), Fraction(1, 2))


def plain_dtw(costs, window=None, penalty=0.0, gamma=None):
    """The textbook recurrence on a cost matrix."""
    n, m = costs.shape
    table = [[math.inf] * (m + 1) for _ in range(n + 1)]
    table[0][0] = 0.0
    for i in range(n):
        for j in range(m):
            if in_band(i, j, n, m, window):
                moves = table[i][j], table[i][j + 1] + penalty, table[i + 1][j] + penalty
                least = min(moves)
                if gamma:
                    least -= gamma * math.log(sum(math.exp((least - move) / gamma) for move in moves))
                table[i + 1][j + 1] = float(costs[i, j]) + least
    return table[n][m]


def assert_is_path(path, n, m):
    assert path[0].tolist() == [0, 0] and path[-1].tolist() == [n - 1, m - 1]
    assert {tuple(step) for step in np.diff(path, axis=0).tolist()} <= {(0, 1), (1, 0), (1, 1)}


def assert_is_warp(warp, n, m):
    assert warp.shape == (n,) and warp[0] == 0 and (np.diff(warp) >= 0).all()
    assert warp[-1] == (m - 1 if n > 1 else 0)


def assert_refused(outcome, *words):
    """A command failed with one line that names the cause."""
    status, _, stderr = outcome
    assert status not in (0, None) and "Traceback" not in stderr
    errors = [line for line in stderr.splitlines() if "error:" in line]
    assert len(errors) == 1 and stderr.rstrip().endswith(errors[0]), stderr
    assert all(str(word) in errors[0] for word in words), stderr


def walks(rng, count, length):
    return rng.standard_normal((count, length)).cumsum(axis=1)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def run_python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def write_set(root, name, train, test):
    """An archive set from (series, labels) splits."""
    (root / name).mkdir(parents=True, exist_ok=True)
    for split, (series, labels) in {"TRAIN": train, "TEST": test}.items():
        lines = ["\t".join(map(str, [label, *row])) for label, row in zip(labels, series, strict=True)]
        (root / name / f"{name}_{split}.tsv").write_text("\n".join(lines) + "\n")


def wandb_records(folder):
    """The records of the offline W&B runs below a folder: a 7-byte header, then LevelDB's 32 KiB blocks."""
    from wandb.proto.wandb_internal_pb2 import Record

    for path in sorted(folder.glob("wandb/offline-run-*/run-*.wandb")):
        data, place, pending = path.read_bytes(), 7, b""
        while place + 7 <= len(data):
            if 32768 - place % 32768 < 7:
                place += 32768 - place % 32768
                continue
            size, kind = int.from_bytes(data[place + 4 : place + 6], "little"), data[place + 6]
            pending += data[place + 7 : place + 7 + size]
            place += 7 + size
            if kind in (1, 4) and place <= len(data):  # a whole record, or the last part of one
                yield Record.FromString(pending)
                pending = b""


def wandb_keys(folder):
    return {
        item.key or item.nested_key[0] for record in wandb_records(folder) for item in record.history.item
    }
