"""Reading large CSV files, beside `pandas.read_csv`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Page, in_fresh_process, peak_megabytes, timed
from timepoint.io.reader import read_collection, read_recording

_ROWS, _LENGTH = 1_000_000, 500
_KINDS = ("recording", "recording with dates", "long table", "long table, shuffled")


def _frame(kind: str, rows: int) -> pd.DataFrame:
    rng, steps = np.random.default_rng(0), np.arange(rows)
    values = rng.standard_normal((3, rows)).cumsum(axis=1).round(6)
    if kind.startswith("recording"):
        time = pd.Timestamp("2026-01-01") + pd.to_timedelta(steps, "s") if "dates" in kind else steps / 100
        return pd.DataFrame({"time": time, **dict(zip("xyz", values, strict=True))})
    owners = steps // _LENGTH
    ids, labels = "s" + owners.astype(str), np.array(["up", "down"])[owners % 2]
    frame = pd.DataFrame({"id": ids, "time": steps % _LENGTH, "value": values[0], "label": labels})
    return frame.sample(frac=1, random_state=0) if "shuffled" in kind else frame


def _measured(kind: str, path: Path) -> tuple[float, float, float]:
    """Our seconds and added megabytes, and pandas' seconds."""

    def read() -> None:
        read_recording(path) if kind.startswith("recording") else read_collection(path, labelled=True)

    before = peak_megabytes()
    read()
    megabytes = peak_megabytes() - before
    ours, theirs = np.min([[timed(read)[0], timed(lambda: len(pd.read_csv(path)))[0]] for _ in range(2)], 0)
    return ours, megabytes, theirs


def against_pandas(page: Page) -> None:
    rows = [["", "rows", "seconds", "MB", "pandas, seconds"]]
    with tempfile.TemporaryDirectory() as folder:
        for kind in _KINDS:
            found = []
            for count in _ROWS, 10 * _ROWS:
                _frame(kind, count).to_csv(path := Path(folder) / "table.csv", index=False)
                found.append(in_fresh_process(_measured, kind, path))
                rows.append([kind, f"{count:,}", *(f"{value:.4g}" for value in found[-1])])
            page.at_most(f"{kind}: time against pandas", found[0][0] / found[0][2], 3)
            page.at_most(f"{kind}: time for ten times the rows", found[1][0] / found[0][0], 12)
            page.at_most(f"{kind}: memory for ten times the rows", found[1][1] / found[0][1], 12)
    page.table("Reading a CSV of four columns", rows)
