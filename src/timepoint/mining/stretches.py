"""For windows of one length, the stretches of the same recording that are nearest to each."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from timepoint.alignment.settings import AlignmentSettings
from timepoint.compute.jit import kernel
from timepoint.mining.cues import Cues
from timepoint.mining.join import Join, Windows

_SHAPE, _LEVEL = 0.8, 1.2  # the cues' shares of the variance
_PENALTY, _FLOOR = 0.005, 0.001
_BASELINE, _DRIFT = 4, 0.6  # the mean over so many lengths is taken out, if it has this share of the variance
_APART = 0.75  # lengths, between the ends of two stretches
_FLAT = 0.02  # of the recording's deviation
_MOST_MISSING = 0.25
_GRAIN = 5  # samples that the network sees for a column. With fewer, descriptors reach far outside a window.
_RIVAL = 0.7  # the quantile, among the nearest stretches of all the parts that are one length long


class Nearest(NamedTuple):
    """Some windows, each with its nearest stretches in order. Columns are numbered as in `Stretches`."""

    firsts: np.ndarray  # (windows,) each one's first step
    contrasts: np.ndarray  # (windows, most) the logarithm of the usual distance over each one; −inf for none
    ends: np.ndarray  # (windows, most) their last columns
    usual: np.ndarray  # (windows, 1) the logarithm of the median distance
    # (windows, 1) the contrast of an ordinary *rival*. It is high where all events look much alike.
    rivals: np.ndarray


class Stretches:
    def __init__(
        self,
        values: np.ndarray,
        recorded: np.ndarray | None,
        length: float,
        steps: int,
        settings: AlignmentSettings,
    ) -> None:
        """`values` (channels, total) are standardised. A window has `length` samples, in that many steps."""
        self.length, self.steps, self._threads = length, steps, settings.threads
        baseline = uniform_filter1d(values, int(_BASELINE * length))
        drifts = baseline.var(axis=1, keepdims=True) > _DRIFT * values.var(axis=1, keepdims=True)
        cues = Cues(values - baseline * drifts, length / steps, settings.describe)
        parts = (cues.descriptors(_GRAIN), _SHAPE), (cues.levels(), _LEVEL)
        scaled = [part * np.sqrt(share / (part.var(axis=0).sum() + 1e-20)) for part, share in parts]
        self._vectors, self.spacing = np.hstack(scaled, dtype=np.float32), cues.spacing
        self._join, self.columns = Join(self._vectors, self._threads), cues.count
        # Of the stretch that ends in each column:
        middles = ((np.arange(cues.count) + 1 - steps) * cues.spacing).astype(int).clip(0)
        mean, square = (uniform_filter1d(power, round(length))[:, middles] for power in (values, values**2))
        self._is_out = (square - mean**2).mean(axis=0) < _FLAT**2
        levels = uniform_filter1d(parts[1][0], 4, axis=0)
        travelled = np.linalg.norm(np.diff(levels, axis=0, prepend=levels[:1]), axis=1).cumsum()
        end, late, early, start = (
            travelled[(np.arange(cues.count) - n * steps // 2).clip(0)] for n in (0, 1, 3, 4)
        )
        self.movement, self.middle_movement = end - start + 1e-9, late - early
        if recorded is not None:
            self._is_out |= uniform_filter1d(1.0 - recorded, round(length))[middles] > _MOST_MISSING

    def last_column(self, firsts: np.ndarray | int) -> np.ndarray:
        return 2 * (np.asarray(firsts) + self.steps - 1)

    def everywhere(self, hop: int, most: int) -> Nearest:
        return self._nearest(self._vectors[::2], hop, np.arange(0, self.columns, hop), most)

    def at(self, firsts: np.ndarray, most: int) -> Nearest:
        return self._nearest(self._rows(firsts), self.steps, firsts, most)

    def spans(self, first: int, ends: np.ndarray) -> np.ndarray:
        """In samples (1 + ends, 2): a window, and then the stretches that end in these columns."""
        backwards, windows = Join(self._vectors[::-1], self._threads), Windows(self.steps, 1, _PENALTY)
        by_start = backwards.run(self._rows(np.array([first]))[::-1], windows, lambda _, found: found)[0][
            0, ::-1
        ]
        options = (ends[:, None] - np.arange(self.steps, 3 * self.steps - 2)).clip(0)
        starts = np.take_along_axis(options, by_start[options].argmin(axis=1)[:, None], 1)[:, 0]
        columns = np.column_stack([np.r_[2 * first, starts], np.r_[self.last_column(first), ends] + 2])
        return np.rint(columns.clip(0, self.columns) * self.spacing).astype(np.int64)

    def _rows(self, firsts: np.ndarray) -> np.ndarray:
        return self._vectors[2 * np.add.outer(firsts, np.arange(self.steps)).ravel()]

    def _nearest(self, rows: np.ndarray, hop: int, firsts: np.ndarray, most: int) -> Nearest:
        sampled = np.flatnonzero(~self._is_out)[self.steps :]
        sampled = sampled[:: 1 + len(sampled) // 256] if len(sampled) else np.array([self.columns - 1])

        def reduce(numbers: np.ndarray, distances: np.ndarray) -> Nearest:
            own = self.last_column(firsts[numbers])
            usual = np.partition(distances[:, sampled], len(sampled) // 2)[:, len(sampled) // 2, None]
            distances[:, self._is_out] = distances[self._is_out[own]] = np.inf
            found, ends, rivals = _least_apart(distances, own, round(2 * _APART * self.steps), most)
            rivals.sort(axis=1)
            ranks = (_RIVAL * (rivals < 1e20).sum(axis=1, keepdims=True)).astype(int)
            rivals = np.minimum(np.take_along_axis(rivals, ranks, 1), usual)
            contrasts = np.where(
                found < 1e20, np.log((usual + _FLOOR) / (found.clip(0, 1e20) + _FLOOR)), -np.inf
            )
            usual, rivals = np.log(usual + _FLOOR), np.log(rivals + _FLOOR)
            return Nearest(firsts[numbers], contrasts, ends, usual, usual - rivals)

        found = self._join.run(rows, Windows(self.steps, hop, _PENALTY), reduce)
        return Nearest(*map(np.concatenate, zip(*found, strict=True)))


@kernel
def _least_apart(
    distances: np.ndarray, own: np.ndarray, apart: int, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's least values and their columns, apart from each other and its own. Rows are spoilt.

    The third result is each row's least value in every part that is one length long.
    """
    found, ends = np.empty((len(own), most), np.float32), np.empty((len(own), most), np.int64)
    total = distances.shape[1]
    minima = np.empty(total // apart + 1, np.float32)  # of each block of columns
    size = round(apart / _APART)
    parts = np.empty((len(own), max(1, (total - size // 2) // size)), np.float32)
    for window in range(len(own)):
        row, at = distances[window], own[window]
        for rank in range(most):
            low, high = max(0, at - apart), min(total, at + apart + 1)
            for j in range(low, high):
                row[j] = np.inf
            for part in range(0 if rank else parts.shape[1]):
                least = np.float32(np.inf)
                for j in range(part * size + size // 2, min(total, (part + 1) * size + size // 2)):
                    least = min(least, row[j])
                parts[window, part] = least
            for block in range(low // apart if rank else 0, high // apart + 1 if rank else len(minima)):
                least = np.float32(np.inf)
                for j in range(block * apart, min(total, (block + 1) * apart)):
                    least = min(least, row[j])
                minima[block] = least
            best = 0
            for block in range(len(minima)):
                best = block if minima[block] < minima[best] else best
            at = min(best * apart, total - 1)
            while row[at] > minima[best]:
                at += 1
            found[window, rank], ends[window, rank] = minima[best], at
    return found, ends, parts
