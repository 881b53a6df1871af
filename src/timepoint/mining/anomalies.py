"""Anomalies: the windows that are farthest from their nearest match, by several cues and at several scales.

A *view* is one cue at one scale. Most views see only ordinary variation, whose highest peaks are about level.
So each view counts by how far a window stands above the view's other peaks.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from timepoint.alignment.settings import AlignmentSettings
from timepoint.compute.jit import kernel
from timepoint.inputs.types import CleanSeries
from timepoint.mining.cues import Cues, standardized
from timepoint.mining.join import Join, Windows
from timepoint.mining.lengths import Length, Lengths, checked_lengths, typical_period

_STEPS, _HOP = 8, 2  # of a window
_SHORTEST, _LONGEST = 16, 512  # samples in a window, if no length is given and no period is longer
_FINER = 4  # a given length is also looked at this many times more finely
_SCREEN_PIECES, _SCREEN_COLUMNS = 8, 128
_SURE, _MEASURED_AT_ONCE, _MOST_ROUNDS = 32, 48, 5  # of the farthest windows
_EDGE = 12  # steps from either end, within which descriptors see that end
_DETAIL = 0.5  # the weight of that cue, which noise sets off most easily
_FLOOR = 1e-3  # of a cue's variance: smaller distances are all alike
# The weight of standing above the second, third and fifth peak, and above the median.
_PEAKS, _WEIGHTS, _LEAD = [1, 2, 4], np.array([1.0, 0.2, 0.05, 0.005]), 0.05
_APART = 150  # samples between two peaks, if the recording has room for 20 such


class Oddness(NamedTuple):
    scores: np.ndarray  # (length,)
    lengths: Lengths  # of the spans


class _Measured(NamedTuple):
    middles: np.ndarray  # (windows,) in the recording
    distances: np.ndarray  # NaN where there is none
    weight: float


def oddness(
    recording: CleanSeries, normal: CleanSeries | None, length: Length, settings: AlignmentSettings
) -> Oddness:
    """A score for each sample."""
    lengths = checked_lengths(
        length, ({} if normal is None else {"normal": normal}) | {"the recording": recording}
    )
    total, parts = recording.values.shape[1], [recording] if normal is None else [normal, recording]
    room = min(part.values.shape[1] for part in parts)
    edges = np.cumsum([part.values.shape[1] for part in parts])
    values = np.split(standardized(np.hstack([part.values for part in parts])), edges[:-1], axis=1)
    if lengths is None:
        longest = min(max(_LONGEST, typical_period(values[0]) or 0), max(room // 4, _STEPS // 2))
        lengths = Lengths(min(_SHORTEST, longest), longest)
        sizes = lengths.shortest * 2.0 ** np.arange(int(np.log2(longest / lengths.shortest)) + 1)
    else:
        finest = max(lengths.shortest / _FINER, min(lengths.shortest, _SHORTEST))
        sizes = lengths.longest / 2.0 ** np.arange(int(np.log2(lengths.longest / finest)) + 1)
    scores = np.zeros(total)
    for size in sizes:
        for view in _views(values, parts, size / _STEPS, settings):
            prominence = _prominence(view.distances, size / _STEPS, total)
            scores += view.weight * np.interp(np.arange(total), view.middles, prominence)
    return Oddness(scores if recording.recorded is None else scores * recording.recorded, lengths)


def oddest_spans(found: Oddness, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Scores (k,) and spans (k, 2) that do not overlap. A span is where its peak is over half its height."""
    (shortest, longest), total = found.lengths, len(found.scores)
    left, is_taken, peaks = found.scores.copy(), np.zeros(total, bool), []
    spans: list[tuple[int, int]] = []
    while len(spans) < k and left[peak := int(left.argmax())] >= 0:
        height = left[peak]
        start, stop = _run_around(left >= height / 2, peak)
        low, high = _run_around(~is_taken, peak)
        size = int(np.clip(stop - start, shortest, longest))
        if high - low >= size:
            middle = np.clip((start + stop) // 2, peak - size // 4, peak + size // 4)
            first = int(np.clip(middle - size // 2, low, high - size))
            peaks.append(height)
            spans.append((first, first + size))
            is_taken[first : first + size] = True
            start, stop = min(start, first - size // 2), max(stop, first + size + size // 2)
        # What falls away from a peak belongs to it, so a shoulder counts only by its own rise.
        for side in left[peak::-1], left[peak + 1 :]:
            side -= np.minimum.accumulate(side).clip(0)
        left[max(start, 0) : stop] = -1
    return np.array(peaks, float), np.array(spans, np.int64).reshape(-1, 2)


def _run_around(mask: np.ndarray, place: int) -> tuple[int, int]:
    before, after = np.r_[mask[place::-1], False].argmin(), np.r_[mask[place:], False].argmin()
    return place + 1 - int(before), place + int(after)


def _views(
    values: list[np.ndarray], parts: list[CleanSeries], step: float, settings: AlignmentSettings
) -> Iterator[_Measured]:
    # One series holds both parts, so that they are described alike. Mirrored ends keep them apart.
    pad = int(2 * _EDGE * step) + 2
    cues = Cues(
        np.hstack([np.pad(part, ((0, 0), (pad, pad)), "reflect") for part in values]), step, settings.describe
    )
    lengths = [part.shape[1] for part in values]
    starts = pad + np.cumsum([0, *(length + 2 * pad for length in lengths[:-1])])
    ends = [
        np.rint(np.array([start, start + length]) / cues.spacing)
        for start, length in zip(starts, lengths, strict=True)
    ]
    columns = [np.arange(*own.astype(int)) for own in ends]
    rows = columns[-1][::2]
    count = (len(rows) - _STEPS) // _HOP + 1
    middles = (rows[0] + 2 * _HOP * np.arange(count) + _STEPS - 0.5) * cues.spacing - starts[-1]
    in_gap = np.zeros(count, bool)
    if (recorded := parts[-1].recorded) is not None:
        missing = uniform_filter1d(1.0 - recorded, int(_EDGE * step) + 1)
        in_gap = missing[middles.astype(int).clip(0, lengths[-1] - 1)] > 1e-6
    room = np.minimum(middles, lengths[-1] - middles) / step
    detail = partial(cues.detail, 2 * _STEPS)
    for cue, weight, edge in (cues.descriptors, 1.0, _EDGE), (detail, _DETAIL, 8), (cues.sizes, 1.0, 5):
        is_out = in_gap | (room < edge)  # nearer an end, the cue would see the mirror
        if np.count_nonzero(~is_out) > 2:
            vectors = cue().astype(np.float32)[np.concatenate(columns)]
            distances = _distances(vectors, len(vectors) - len(columns[-1]), is_out, settings.threads)
            floor = _FLOOR * vectors.var(axis=0).sum() + 1e-20
            yield _Measured(middles, np.where(is_out, np.nan, np.sqrt(distances + floor)), weight)


def _distances(vectors: np.ndarray, normal: int, is_out: np.ndarray, threads: int | None) -> np.ndarray:
    """Each window's distance (windows,), from the columns of any normal part, and then the recording's.

    A few pieces screen out what is plainly ordinary. Only the farthest windows meet every column.
    """
    steps, pool = vectors[normal::2], normal or len(vectors)

    def measured(
        join: Join, rows: np.ndarray, hop: int, numbers: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        def reduce(own: np.ndarray, distances: np.ndarray) -> np.ndarray:
            return _nearest(distances, normal + 2 * (_HOP * numbers[own] + _STEPS - 1), places, normal)

        return np.concatenate(join.run(rows, Windows(_STEPS, hop, 0.0), reduce))

    everything, whole = np.arange(len(vectors)), Join(vectors, threads)
    if len(vectors) <= 2 * _SCREEN_PIECES * _SCREEN_COLUMNS:
        return measured(whole, steps, _HOP, np.arange(len(is_out)), everything)
    pieces = np.linspace(0, max(pool - _SCREEN_COLUMNS, 0), _SCREEN_PIECES).astype(int)
    some = np.unique(np.add.outer(pieces, np.arange(min(_SCREEN_COLUMNS, pool))))
    distances = measured(Join(vectors[some], threads), steps, _HOP, np.arange(len(is_out)), some)
    distances[is_out], is_known = 0, is_out.copy()
    for _ in range(_MOST_ROUNDS):
        order = np.argsort(-distances, kind="stable")
        if is_known[order[:_SURE]].all():
            break
        numbers = order[~is_known[order]][:_MEASURED_AT_ONCE]
        rows = steps[np.add.outer(_HOP * numbers, np.arange(_STEPS)).ravel()]
        distances[numbers], is_known[numbers] = measured(whole, rows, _STEPS, numbers, everything), True
    least_sure = np.sort(distances[is_known & ~is_out])[-_SURE:][0]
    return np.where(is_known, distances, np.minimum(distances, least_sure))


def _nearest(distances: np.ndarray, ends: np.ndarray, places: np.ndarray, normal: int) -> np.ndarray:
    """From distances (windows, columns) at some places, and the place where each window itself ends.

    In the recording, the second nearest match counts, so that an oddity is not excused by one twin. Beside a
    normal part, such a match excuses a window by half: what is common in the recording is less odd.
    """
    split = int(np.searchsorted(places, normal))
    usual = distances[:, :split].min(axis=1, initial=np.inf)
    if split == len(places):
        return usual
    first, second = _two_nearest(distances[:, split:], ends, places[split:], 2 * _STEPS)
    own = np.where(second < 1e20, second, np.where(first < 1e20, first, 0))
    return np.sqrt(usual * np.minimum(usual, own)) if normal else own


@kernel
def _two_nearest(distances: np.ndarray, ends: np.ndarray, places: np.ndarray, apart: int) -> np.ndarray:
    """(2, windows): the least distances that are apart from a window's own place, and from each other."""
    found = np.empty((2, len(distances)), np.float32)
    for window in range(len(distances)):
        taken = -2 * apart
        for rank in range(2):
            least, at = np.float32(np.inf), 0
            for j in range(distances.shape[1]):
                if (
                    distances[window, j] < least
                    and min(abs(places[j] - ends[window]), abs(places[j] - taken)) > apart
                ):
                    least, at = distances[window, j], places[j]
            found[rank, window], taken = least, at
    return found


def _prominence(distances: np.ndarray, step: float, total: int) -> np.ndarray:
    """How far each window stands above the view's other peaks."""
    median = np.nanmedian(distances)
    left, peaks = np.nan_to_num(distances), []
    apart = max(_STEPS + 1, int(min(_APART, total / 20) / step / _HOP))
    for _ in range(_PEAKS[-1] + 1):
        peaks.append(max(left[peak := int(left.argmax())], median))
        left[max(0, peak - apart) : peak + apart + 1] = 0
    above = (
        np.log(np.nan_to_num(distances, nan=median / 2)[:, None] / [*np.array(peaks)[_PEAKS], median]) + _LEAD
    )
    return np.square(above.clip(0)) @ _WEIGHTS
