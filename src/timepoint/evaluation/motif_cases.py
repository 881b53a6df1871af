"""The motif benchmark of Van Wesenbeeck, Yurtman, Meert and Blockeel (2024): its series, and its score."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from timepoint.io.archive import Split
from timepoint.series import resample, z_normalize

CONDITIONS = ("clean", "stretched")
_STRETCH = 1.25
# A peer's time grows with the square of the length, so a set's series are taken until their squares sum to
# this. The first figure is for choosing its settings, and the second for the score.
_MOST_CELLS = 4e7, 2.5e8
_FEWEST_SERIES, _MADE_SERIES = (1, 6), (5, 20)


class MotifCase(NamedTuple):
    pieces: list[np.ndarray]  # each (channels, length)
    sets: np.ndarray  # (pieces,) each one's motif set, or −1
    lengths: tuple[int, int]  # bounds on a motif's length

    @property
    def recording(self) -> np.ndarray:
        return np.hstack(self.pieces)

    @property
    def truth(self) -> list[np.ndarray]:
        edges = np.cumsum([0, *(piece.shape[1] for piece in self.pieces)])
        spans = np.column_stack([edges[:-1], edges[1:]])
        return [spans[self.sets == number] for number in np.unique(self.sets[self.sets >= 0])]

    def stretched(self, rng: np.random.Generator) -> "MotifCase":
        paces = _STRETCH ** rng.uniform(-1, 1, len(self.pieces))
        pieces = [resample(p, round(p.shape[1] * pace)) for p, pace in zip(self.pieces, paces, strict=True)]
        shortest, longest = round(self.lengths[0] / _STRETCH), round(self.lengths[1] * _STRETCH)
        return MotifCase(pieces, self.sets, (shortest, longest))


class MotifCases(NamedTuple):
    validation: list[MotifCase]
    test: list[MotifCase]


MotifFinder = Callable[[np.ndarray, tuple[int, int], int], list[np.ndarray]]  # a recording, lengths and k


def read_cases(path: Path) -> MotifCases:
    """From a file in the format that `docs/evaluation.md` gives."""
    with np.load(path) as stored:
        pieces = np.split(stored["pool"].T.astype(float), stored["offsets"][1:-1], axis=1)
        lengths, splits = (int(stored["l_min"]), int(stored["l_max"])), []
        for rows, most, fewest in zip(
            (stored["validation"], stored["test"]), _MOST_CELLS, _FEWEST_SERIES, strict=True
        ):
            series = [rows[rows[:, 0] == number] for number in np.unique(rows[:, 0])]
            count = max(fewest, int(np.searchsorted(np.cumsum([own[-1, 3] ** 2.0 for own in series]), most)))
            splits.append(
                [MotifCase([pieces[n] for n in own[:, 1]], own[:, 4], lengths) for own in series[:count]]
            )
    return MotifCases(*splits)


def made_cases(train: Split, test: Split) -> MotifCases:
    """From an archive set: four series of each of two classes, with a random walk between any two."""
    rng = np.random.default_rng(0)

    def cases(split: Split, count: int) -> Iterator[MotifCase]:
        for _ in range(count):
            classes = rng.permutation(np.unique(split.labels))[:2]
            sets = np.full(8 * len(classes) - 1, -1)
            sets[::2] = rng.permutation(np.repeat(range(len(classes)), 4))
            motifs = [split.series[rng.choice(np.flatnonzero(split.labels == classes[n]))] for n in sets[::2]]
            pairs = ((one, z_normalize(rng.standard_normal(one.shape).cumsum(axis=1))) for one in motifs)
            lengths = [one.shape[1] for one in motifs]
            yield MotifCase(
                [piece for pair in pairs for piece in pair][:-1], sets, (min(lengths), max(lengths))
            )

    return MotifCases(*map(list, map(cases, (train, test), _MADE_SERIES)))


def mean_f1(finder: MotifFinder, cases: list[MotifCase]) -> float:
    scores = [prom_f1(finder(case.recording, case.lengths, len(case.truth)), case.truth) for case in cases]
    return float(np.mean(scores))


def prom_f1(found: list[np.ndarray], truth: list[np.ndarray]) -> float:
    """Sets are paired one to one. Spans match if they share over half of their union."""
    matches = np.array([[_matches(own, true) for own in found] for true in truth]).reshape(len(truth), -1)
    rows, columns = linear_sum_assignment(matches, maximize=True)
    return 2 * matches[rows, columns].sum() / (sum(map(len, truth)) + sum(len(found[n]) for n in columns))


def _matches(found: np.ndarray, truth: np.ndarray) -> int:
    starts, stops = (np.array(np.meshgrid(found[:, end], truth[:, end])) for end in (0, 1))
    shared, union = stops.min(axis=0) - starts.max(axis=0), stops.max(axis=0) - starts.min(axis=0)
    return int((2 * shared > union).any(axis=1).sum())
