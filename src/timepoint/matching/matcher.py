"""The public methods that `DTW` and `TimePoint` share. Each validates its input, and calls the core."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from timepoint.alignment.result import Alignment
from timepoint.checks import check_count
from timepoint.clocks.result import Synchronization
from timepoint.clocks.synchronize import Duration, synchronize
from timepoint.inputs.types import CollectionLike, SeriesLike
from timepoint.inputs.validation import validate, validate_collections
from timepoint.matching.alignment import Times, checked_times, clocks_for
from timepoint.matching.batch import align_many
from timepoint.matching.batch_checks import find_partial_members
from timepoint.matching.core import MatcherCore
from timepoint.matching.on_dask import DaskJob
from timepoint.mining.anomalies import oddest_spans, oddness
from timepoint.mining.consensus import mean_length
from timepoint.mining.lengths import Length
from timepoint.mining.motifs import find_motifs
from timepoint.mining.subsequence_search import find_subsequences

if TYPE_CHECKING:
    from distributed import Client

_LONGEST_AVERAGE = 100_000_000


class Matcher(ABC):
    """DTW over the sequences that a core makes of series."""

    _core: MatcherCore
    _can_refine = False  # whether a warp is finer than the DTW path

    def distance(self, x: SeriesLike, y: SeriesLike) -> float:
        """Measure the distance between two series, in memory linear in their length.

        Args:
            x: A series: an array (length,) or (channels, length), a data frame, or `Features`.
            y: Another, of any length, with the same channels.

        Returns:
            The distance. It is 0 between equal series, except under SoftDTW without `divergence`.

        Example:
            >>> timepoint.load().distance([0, 1, 4, 2, 0], [0, 1, 4, 2, 0])
            0.0
        """
        return self._core.distance(self._core.encode(self._core.validate({"x": x, "y": y})))

    @abstractmethod
    def align(
        self,
        x: SeriesLike,
        y: SeriesLike,
        *,
        ends: str = "fixed",
        times: Times | None = None,
        ties: ArrayLike | None = None,
    ) -> Alignment:
        """Where each sample of x goes in y."""

    def align_many(self, X: CollectionLike, reference: SeriesLike | int | None = None) -> list[Alignment]:
        """Put every series of a collection on one axis, in time linear in their number.

        All must start and stop at the same events. A warning names any that seems to cover only a part.

        Args:
            X: An array (n, length) or (n, channels, length), a list of series, or a data frame.
            reference: What gives the axis: a series, or the index of one in X. By default, X's `average`.

        Returns:
            For each series, the `Alignment` of the reference to it. So `alignments[i].apply(X[i])` is on the
            common axis, and `alignments[i].inverse().map(places)` takes places in X[i] there.

        Example:
            >>> X = [np.exp(-(((np.arange(100) - peak) / 5) ** 2)) for peak in (40, 50, 60)]
            >>> alignments = timepoint.load().align_many(X, reference=0)
            >>> [int(one.apply(series).argmax()) for one, series in zip(alignments, X)]
            [40, 40, 40]
        """
        (series,) = self._core.validate_collections({"X": X})
        return align_many(self._core, series, reference, refine=self._can_refine)

    def sync(
        self, x: SeriesLike, y: SeriesLike, *, times: Times | None = None, max_offset: Duration | None = None
    ) -> Synchronization:
        """Find the offset and the drift between the clocks of two devices that recorded the same event.

        The devices may differ in rate, in their number of channels, in how they are turned, and in what they
        measure. This uses cross-correlation and no network, so every matcher gives the same result.

        Args:
            x: One device's series: an array (length,) or (channels, length), or a data frame.
            y: The other device's.
            times: The stamps of x and of y, each (length,), as numbers in one unit or as dates. Without them,
                both have one rate, and the unit is the sample.
            max_offset: The largest size of offset to consider, in the stamps' unit. By default, any.

        Returns:
            A `Synchronization`: an `Alignment` that also has `offset`, `drift`, and the errors of both.

        Example:
            >>> motion = np.random.default_rng(0).standard_normal(6000).cumsum()
            >>> times = np.arange(6000) / 100, np.arange(1000) / 25  # at 100 Hz; at 25 Hz, from 12 s on
            >>> found = timepoint.load().sync(motion, motion[1200:5200:4], times=times)
            >>> round(found.offset, 2), found.confidence > 0.5
            (-12.0, True)
        """
        times = checked_times(times)
        first, second = (
            validate({name: one}, stamped=[name] * (stamps is not None))[0]
            for name, one, stamps in zip("xy", (x, y), times, strict=True)
        )
        return synchronize(first, second, clocks_for(first, second, times), max_offset, self._core.threads)

    def pairwise(
        self, X: CollectionLike, Y: CollectionLike | None = None, *, client: "Client | None" = None
    ) -> np.ndarray:
        """Measure the distance from each series of one collection to each of another.

        Args:
            X: An array (n, length) or (n, channels, length), a list of series or of `Features`, or a data
                frame.
            Y: Another collection, in any of the same forms. By default, X is compared with itself.
            client: A Dask client, to spread the work over its cluster.

        Returns:
            The distances (len(X), len(Y)).

        Example:
            >>> timepoint.DTW().pairwise([[1, 2, 3], [1, 2, 2, 3], [1, 2, 5]])
            array([[0., 0., 4.],
                   [0., 0., 4.],
                   [4., 4., 0.]])
        """
        groups = self._core.validate_collections({"X": X} if Y is None else {"X": X, "Y": Y})
        if client is not None:
            with DaskJob(self._core, client) as job:
                return job.pairwise(*groups)
        return self._core.pairwise(*self._core.encode_groups(groups))

    def nearest(
        self, Q: CollectionLike, X: CollectionLike, k: int = 1, *, client: "Client | None" = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find each query's nearest series. The search is exact.

        Args:
            Q: The queries: an array (n, length) or (n, channels, length), a list of series or of `Features`,
                or a data frame.
            X: The series to search, in any of the same forms. A list of 500 or more `Features` stays packed
                for the next search, and their arrays become read-only.
            k: How many neighbours to return for each query.
            client: A Dask client, to spread the work over its cluster.

        Returns:
            Distances and indices into X, each (len(Q), k), nearest first. Ties go to the lower index.

        Example:
            >>> timepoint.DTW().nearest([[0, 5, 0]], [[5, 0, 5], [0, 0, 4, 0]])
            (array([[1.]]), array([[1]]))
        """
        if client is None and (found := self._core.nearest_in_kept(Q, X, k)):
            return found
        groups = self._core.validate_collections({"Q": Q, "X": X})
        check_count(f"k, for {len(groups[1])} references,", k, 1, len(groups[1]))
        if client is not None:
            with DaskJob(self._core, client) as job:
                return job.nearest(groups[0], groups[1], int(k))
        return self._core.search(groups[0], groups[1], int(k))

    def find(
        self, pattern: SeriesLike, recording: SeriesLike, k: int | None = 5, max_distance: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find where a pattern occurs in a recording, by subsequence DTW.

        A match can be up to twice as fast or as slow as the pattern, and at any level and scale.

        Args:
            pattern: A short series: an array (length,) or (channels, length), or a data frame.
            recording: A long series, with the same channels.
            k: The most matches to return. With None, all within `max_distance`.
            max_distance: Matches that are farther than this are left out.

        Returns:
            Distances (found,) and spans (found, 2), nearest first. A span is `[start, stop)` in the
            recording, and no two overlap.

        Example:
            >>> recording = np.random.default_rng(0).standard_normal(2000).cumsum()
            >>> distances, spans = timepoint.load().find(recording[700:800], recording, k=1)
            >>> spans
            array([[700, 800]])
        """
        x, y = validate({"the pattern": pattern, "the recording": recording})
        settings, distance_from = self._core.alignment_settings, self._core.shape_distance
        return find_subsequences(x, y, k, max_distance, settings, distance_from)

    def motifs(self, recording: SeriesLike, length: Length = None, k: int = 3) -> list[np.ndarray]:
        """Find the stretches that recur in a recording, each at its own pace.

        Args:
            recording: A long series: an array (length,) or (channels, length), or a data frame.
            length: A motif's number of samples, or a pair (shortest, longest). By default, the recording's
                period if it has one, and otherwise any from 16 to 1,024.
            k: The most sets to return.

        Returns:
            A list of motif sets, the best first. Each is spans (count, 2) in order of time, and a span is
            `[start, stop)`. The list is empty if nothing recurs more than it would in noise.

        Example:
            >>> recording = np.random.default_rng(0).standard_normal(2000) / 10
            >>> for start in (300, 900, 1500):
            ...     recording[start : start + 100] += np.sin(np.linspace(0, 4, 100) ** 2)
            >>> timepoint.load().motifs(recording, length=100)[0].round(-2).tolist()
            [[300, 400], [900, 1000], [1500, 1600]]
        """
        check_count("k", k)
        (clean,) = validate({"the recording": recording})
        return find_motifs(clean, length, int(k), self._core.alignment_settings)

    def anomalies(
        self, recording: SeriesLike, length: Length = None, k: int = 3, normal: SeriesLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the stretches of a recording that are least like anything ordinary.

        An odd shape, a pause, a spike and a change of size count. A slightly different pace does not.

        Args:
            recording: A long series: an array (length,) or (channels, length), or a data frame.
            length: An anomaly's number of samples, or a pair (shortest, longest). By default, any from 16 to
                512, or to the recording's period if that is longer.
            k: The most anomalies to return.
            normal: A recording with the same channels that is known to be ordinary. By default, the recording
                is judged against the rest of itself.

        Returns:
            Scores (k,) and spans (k, 2), the oddest first. A span is `[start, stop)`, and no two overlap.
            A score says how far a stretch stands out from the recording's others.

        Example:
            >>> recording = np.sin(np.arange(3000) / 10)
            >>> recording[2000:2040] = 0
            >>> scores, spans = timepoint.load().anomalies(recording, k=1)
            >>> bool(1980 < spans[0].mean() < 2060)
            True
        """
        check_count("k", k)
        clean, *usual = validate(
            {"the recording": recording} | ({} if normal is None else {"normal": normal})
        )
        found = oddness(clean, usual[0] if usual else None, length, self._core.alignment_settings)
        return oddest_spans(found, int(k))

    def average(self, X: CollectionLike, length: int | None = None) -> np.ndarray:
        """Find the typical series of a collection, by aligning its series before combining them.

        `DTW` uses DTW barycentre averaging (DBA). `TimePoint` takes the median shape at the mean timing.

        Args:
            X: An array (n, length) or (n, channels, length), a list of series, or a data frame.
            length: The average's number of samples. By default, the mean length of the series.

        Returns:
            The average, in the series' own units: (length,) if they came that way, or (channels, length).

        Example:
            >>> timepoint.DTW().average([[0, 4, 0, 0], [0, 0, 6, 0]]).max()
            np.float64(5.0)
        """
        if length is not None:
            check_count("length", length, 1, _LONGEST_AVERAGE)
        (series,) = validate_collections({"X": X})
        find_partial_members(self._core, series)
        length = int(length or mean_length([one.values for one in series]))
        return series[0].shaped_as_given(self._core.average(series, length))


def core_of(matcher: Matcher) -> MatcherCore:
    """A matcher's internal interface. This is not a method, so that users do not meet it."""
    return matcher._core
