"""Recordings with one known anomaly each, scored as in the UCR Anomaly Archive (Wu and Keogh, 2021)."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from timepoint.io.archive import Split

_SLACK = 100  # samples
_MADE_RECORDINGS, _MADE_SERIES = 10, 20


class AnomalyCase(NamedTuple):
    normal: np.ndarray  # (channels, length)
    recording: np.ndarray
    span: tuple[int, int]  # in the recording


Detector = Callable[[np.ndarray, np.ndarray], float]  # from a recording and a normal one: a position


def listed_cases(folder: Path) -> dict[str, tuple[int, ...]]:
    """Each recording's number of normal samples, and its anomaly's start and end."""
    with (folder / "anomalies.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        f"x{int(row['id']):03}": tuple(int(row[key]) for key in ("train", "start", "end")) for row in rows
    }


def read_case(folder: Path, name: str) -> AnomalyCase:
    train, start, end = listed_cases(folder)[name]
    with np.load(folder / "anomalies.npz") as stored:
        values = np.atleast_2d(stored[name]).astype(float)
    return AnomalyCase(values[:, :train], values[:, train:], (start - train, end - train))


def planted_cases(train: Split, test: Split) -> list[AnomalyCase]:
    """From an archive set: series of one class end to end, and among them one of another."""
    rng, cases = np.random.default_rng(0), []
    for label in rng.choice(np.intersect1d(train.labels, test.labels), _MADE_RECORDINGS):
        normal, pieces = (
            [split.series[n] for n in rng.permutation(np.flatnonzero(split.labels == label))[:_MADE_SERIES]]
            for split in (train, test)
        )
        odd, place = (
            test.series[rng.choice(np.flatnonzero(test.labels != label))],
            rng.integers(len(pieces)) + 1,
        )
        start = sum(piece.shape[1] for piece in pieces[:place])
        recording = np.hstack([*pieces[:place], odd, *pieces[place:]])
        cases.append(AnomalyCase(np.hstack(normal), recording, (start, start + odd.shape[1])))
    return cases


def hit_rate(detector: Detector, cases: list[AnomalyCase]) -> float:
    places = [(detector(case.recording, case.normal), *case.span) for case in cases]
    return float(np.mean([start - _SLACK <= place <= end + _SLACK for place, start, end in places]))
