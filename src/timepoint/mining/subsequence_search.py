"""Subsequence search: from the candidates for a pattern to the best matches, which do not overlap."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from timepoint.alignment.settings import AlignmentSettings
from timepoint.checks import check_count, check_number
from timepoint.compute.progress import progress_bar
from timepoint.dtw.engine import Span
from timepoint.inputs.types import CleanSeries
from timepoint.mining.candidates import Candidates, find_candidates
from timepoint.series import resample, z_normalize

Measure = Callable[[list[np.ndarray]], np.ndarray]  # a pattern's distance to each of some series

_SHORTLIST, _SHORTLIST_FOR_A_MATCH = 32, 8
_FEWEST_SOUGHT = 10  # so that asking for fewer matches does not give worse ones
_SPARE_MATCHES = 3  # moving a match's ends may lift it past others
_TRIMMING_ROUNDS = 3
_HOPEFUL = 3  # times `max_distance`: a farther match will not get there by moving its ends
_LEAST_KEPT = 0.7  # of a match that gives way to a better neighbour
_LEAST_BESIDE_TREND = 0.3  # of the pattern's deviation
_SHORT, _ENLARGED = 32, 64  # samples: a shorter pattern has too few keypoints, and noise can mimic it
_QUIET, _ABOVE_NOISE, _EVENT = 1.25, 1.8, 3.0  # deviations of a stretch, in units of the noise
_VALUES_AT_ONCE, _MATCHES_AT_ONCE = 1 << 22, 512
_MOVES = ((-1, 0), (1, 0), (0, -1), (0, 1))


def find_subsequences(
    pattern: CleanSeries,
    recording: CleanSeries,
    k: int | None,
    max_distance: float | None,
    settings: AlignmentSettings,
    distance_from: Callable[[np.ndarray], Measure],
) -> tuple[np.ndarray, np.ndarray]:
    """`find`, for any matcher."""
    if k is not None:
        check_count("k", k)
    elif max_distance is None:
        raise ValueError("k=None gives every place within max_distance, so give that too")
    if max_distance is not None and not (isinstance(max_distance, float) and max_distance == np.inf):
        check_number("max_distance", max_distance, 0)
    x, y = pattern.values[:, 0 if pattern.recorded is None else pattern.recorded.argmax() :], recording.values
    if x.shape[1] < 2:
        raise ValueError("the pattern has one sample, and so no shape")
    if x.shape[1] > 2 * y.shape[1]:
        raise ValueError(
            f"the pattern has {x.shape[1]:,} samples, over twice the recording's {y.shape[1]:,}: "
            "are the two swapped?"
        )
    candidates = find_candidates(x, y, settings.describe, settings.threads)
    count, limit = k and max(int(k), _FEWEST_SOUGHT), np.inf if max_distance is None else float(max_distance)
    distances, spans = _Subsequences(x, recording, distance_from(x)).best(candidates, count, limit)
    return distances[:k], spans[:k]


class _Subsequences:
    """The spans of one recording that have been measured against one pattern."""

    def __init__(self, pattern: np.ndarray, recording: CleanSeries, measure: Measure) -> None:
        self._recording, self._recorded, self._measure = recording.values, recording.recorded, measure
        self._shortest, self._longest = -(-pattern.shape[1] // 2), 2 * pattern.shape[1]
        self._has_shape = not _is_flat(pattern)
        self._pattern, self._noise = z_normalize(pattern), _noise_level(recording.values, pattern.shape[1])
        self._batch = int(np.clip(_VALUES_AT_ONCE // pattern.size, 1, _MATCHES_AT_ONCE))
        self._distances: dict[Span, float] = {}

    def best(
        self, candidates: Candidates, k: int | None, max_distance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Distances (found,) and spans (found, 2), the nearest first."""
        count = k and _SHORTLIST + _SHORTLIST_FOR_A_MATCH * k
        pool = self._shortlist(candidates.spans, count) + self._shortlist(candidates.copies, k and 2 * k)
        hopeful = _HOPEFUL * max_distance
        chosen = self._apart(pool, k and k + _SPARE_MATCHES, hopeful)
        chosen = self._apart(self._polished(chosen, candidates.precision) + pool, k, max_distance)
        return np.array([self._distances[span] for span in chosen]), np.array(chosen, np.int64).reshape(-1, 2)

    def _shortlist(self, spans: np.ndarray, count: int | None) -> list[Span]:
        total = self._recording.shape[1]
        pool: list[Span] = []
        sizes = np.diff(spans)[:, 0].clip(self._shortest, min(self._longest, total))
        starts = np.minimum(spans[:, 0], total - sizes)
        for span in (*zip(starts.tolist(), (starts + sizes).tolist(), strict=True), (0, total)):
            if len(pool) != count and self._is_allowed(span):
                pool.append(span)
        return pool

    def _is_allowed(self, span: Span) -> bool:
        start, stop = span
        return (
            start >= 0
            and stop <= self._recording.shape[1]
            and self._shortest <= stop - start <= self._longest
            and (
                self._recorded is None
                or 2 * int(np.count_nonzero(self._recorded[start:stop])) >= stop - start
            )
            and not (self._has_shape and _is_flat(self._recording[:, start:stop]))
            and not self._is_noise(self._recording[:, start:stop])
        )

    def _is_noise(self, place: np.ndarray) -> bool:
        if self._noise is None or (place.std(axis=1) > _ABOVE_NOISE * self._noise).any():
            return False
        return place.shape != self._pattern.shape or not np.allclose(
            z_normalize(place), self._pattern, atol=1e-3
        )

    def _ranked(self, groups: list[list[Span]]) -> list[list[Span]]:
        """Each group, the nearest first."""
        new = list({span: None for group in groups for span in group if span not in self._distances})
        with progress_bar("measuring", len(new)) as bar:
            for first in range(0, len(new), self._batch):
                batch = new[first : first + self._batch]
                found = self._measure([self._recording[:, start:stop] for start, stop in batch])
                self._distances.update(zip(batch, found.tolist(), strict=True))
                bar.update(len(batch))
        return [sorted(group, key=self._distances.__getitem__) for group in groups]

    def _polished(self, spans: list[Span], reach: float) -> list[Span]:
        """Each end moves by ever smaller steps, wherever that brings its match nearer."""
        for step in (1 << power for power in reversed(range(int(reach).bit_length()))):
            groups = [[(a, b), *((a + step * da, b + step * db) for da, db in _MOVES)] for a, b in spans]
            groups = self._ranked([list(filter(self._is_allowed, group)) for group in groups])
            # If moving each end helped, moving both may help more.
            for (a, b), group in zip(spans, groups, strict=True):
                both = next(s for s, e in group if e == b), next(e for s, e in group if s == a)
                group += [both] * self._is_allowed(both)
            spans = [group[0] for group in self._ranked(groups)]
        return spans

    def _apart(self, pool: list[Span], count: int | None, max_distance: float) -> list[Span]:
        """The nearest that do not overlap. Events often follow at once, so a slight overlap is cut off."""
        for _ in range(_TRIMMING_ROUNDS):  # a match that was cut competes again, with its own distance
            (pool,) = self._ranked([pool])
            (chosen,) = self._ranked([self._fitted_in(pool, count, max_distance)])
            if set(chosen) <= set(pool):
                break
            pool = pool + chosen
        return [span for span in chosen if self._distances[span] <= max_distance]

    def _fitted_in(self, ranked: list[Span], count: int | None, max_distance: float) -> list[Span]:
        chosen: list[Span] = []
        edges: list[int] = []  # the chosen starts and stops, in order of time
        known = set(ranked)
        for start, stop in ranked:
            if len(chosen) == count or self._distances[start, stop] > max_distance:
                break
            after = bisect_right(edges, (start + stop) // 2)
            free = max([start, *edges[max(after - 1, 0) : after]]), min([stop, *edges[after : after + 1]])
            is_new = free not in known and free[1] - free[0] >= _LEAST_KEPT * (stop - start)
            if after % 2 == 0 and (free == (start, stop) or (is_new and self._is_allowed(free))):
                chosen.append(free)
                edges[after:after] = free
        return chosen


def detrender(pattern: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that takes the straight trend out of a series, unless a trend is the pattern's shape."""
    has_more = _detrended(pattern).std(axis=1, keepdims=True) > _LEAST_BESIDE_TREND

    def shape_of(series: np.ndarray) -> np.ndarray:
        series = resample(series, _ENLARGED) if pattern.shape[1] < _SHORT else series
        return np.where(has_more, _detrended(series), series)

    return shape_of


def _noise_level(recording: np.ndarray, length: int) -> np.ndarray | None:
    """The deviation (channels,) of the noise, for a short pattern in a quiet recording with some events."""
    if length >= _SHORT or recording.shape[1] < 4 * length:
        return None
    values = z_normalize(recording)
    noise = np.median(np.abs(np.diff(values, 2)), axis=1) / (0.6745 * 6**0.5)  # as for Gaussian noise
    spread = np.sqrt((uniform_filter1d(values**2, length) - uniform_filter1d(values, length) ** 2).clip(0))
    is_quiet, has_events = np.median(spread, axis=1) <= _QUIET * noise, spread.max(axis=1) > _EVENT * noise
    return noise * recording.std(axis=1) if is_quiet.all() and has_events.any() else None


def _detrended(series: np.ndarray) -> np.ndarray:
    values, line = z_normalize(series), np.arange(series.shape[1]) - (series.shape[1] - 1) / 2
    return values - (values @ line / max(line @ line, 1e-9))[:, None] * line


def _is_flat(series: np.ndarray) -> bool:
    """But for rounding."""
    low, high = series.min(axis=1), series.max(axis=1)
    return bool((high - low <= 1e-15 * np.abs(high)).all())
