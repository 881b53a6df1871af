"""What an alignment shows about being right: the inputs of the placing and confidence heads."""

from typing import NamedTuple

import numpy as np

from timepoint.alignment.coarse_to_fine import Level
from timepoint.alignment.signal import Signal
from timepoint.network.heads import Heads
from timepoint.series import resample, sample_at, z_normalize


class Question(NamedTuple):
    """A head's inputs (..., inputs), and the default (...) that it corrects."""

    inputs: np.ndarray
    default: np.ndarray | float

    def answer(self, heads: Heads, head: str) -> np.ndarray:
        return self.default + heads(head, self.inputs.astype(np.float32))[..., 0]


class Extent(NamedTuple):
    """Of an overlap. Each is 0 where it says nothing."""

    log_share: float  # of the signal that it covers more of
    unevenness: float  # of the two rates: beyond a factor of two, one ratio is as likely as another
    sameness: float  # of the raw values, with no gain or offset between them: up to 3, for copies


def unevenness(rate: float) -> float:
    return min(1.0, abs(float(np.log2(rate))))


def evidence_of(levels: list[Level], x: Signal, extent: Extent) -> np.ndarray:
    """From the passes over two signals. A smooth x, with few turns, fits almost anything."""
    start, stop = levels[-1].span(x.length)
    outline = z_normalize(resample(x.values[:, start:stop], min(stop - start, 512)))
    turns = np.log1p(np.abs(np.diff(outline)).sum(axis=1).mean()) - 3.5
    return np.concatenate([levels[1].statistics, levels[-1].statistics, levels[-1].context, extent, [turns]])


def sameness(x: Signal, y: Signal, rows: np.ndarray, columns: np.ndarray) -> float:
    """See `Extent`. Position `rows[k]` of x is matched with `columns[k]` of y."""
    first, second = sample_at(x.values, rows), sample_at(y.values, columns)
    with np.errstate(all="ignore"):
        scale = np.ptp(first, axis=1, keepdims=True)
        shares = np.square((first - second) / scale).mean(axis=1) / (first / scale).var(axis=1)
    return float(-np.log(np.nan_to_num(shares, nan=1).clip(1e-4, 1)).mean() / 3)
