"""`Index`."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from timepoint.checks import check_count, warn_caller
from timepoint.compute.progress import progress_bar
from timepoint.compute.threads import spans
from timepoint.dtw.engine import Neighbours, best_of
from timepoint.dtw.problem import Sequences
from timepoint.index import keys
from timepoint.index.folder import ENDS, KEYS, MANIFEST, NOTES, SERIES, WEIGHTS, Folder, IndexState, Manifest
from timepoint.index.inverted_file import assigned, centroids_of, list_count
from timepoint.inputs.types import CleanSeries, CollectionLike
from timepoint.inputs.validation import validate_collections, validate_like
from timepoint.matching.learned import TimePoint, load, weights_of
from timepoint.matching.matcher import core_of
from timepoint.network.weights import ALIASES, PREDECESSORS
from timepoint.storage.atomic import PathLike

# For the nearest neighbour: the sketches pick this many, and their keys at most this many for the true
# distance. Those are measured in rounds, until the next one's estimate, even at the most hopeful ratio of
# distance to estimate so far and with this share of that, would not beat the nearest.
_SKETCHED, _RANKED, _ROUNDS, _HOPE = 1280, 384, 6, 0.8
_FEWEST_SKETCHED = 4096  # series: the keys of fewer are all read
_RANKED_FOR_A_NEIGHBOUR = 16
_VALUES_AT_ONCE, _FEWEST_VALUES = 1 << 21, 256
_KEY_VALUES_AT_ONCE = 1 << 25


class Index:
    """Series in a folder, for nearest-neighbour search among millions. It is made if it does not exist.

    Args:
        folder: Where it lives.
        weights: As for `timepoint.load`. An index keeps a copy, and always uses that, with the default
            options of DTW. A file cannot hold a custom network's code, so give its `TimePoint` each time.
        threads: The most threads to use. None uses every core.

    Example:
        >>> index = timepoint.Index("walks.index")
        >>> index.add(np.random.default_rng(0).standard_normal((50, 100)).cumsum(axis=1))
        >>> len(timepoint.Index("walks.index"))
        50
    """

    def __init__(
        self, folder: PathLike, weights: PathLike | TimePoint = "default", *, threads: int | None = None
    ) -> None:
        keys.faiss()
        self._folder = Folder(Path(folder).absolute())
        if not self._folder.is_index():
            self._create(weights)
        self._matcher = _stored_matcher(self._folder.path / WEIGHTS, weights, threads)
        self._state = self._opened()
        if self._matcher.fingerprint != self._state.manifest.fingerprint:
            raise ValueError(f"the index {folder} is damaged: {WEIGHTS} is not the one that it was made with")
        if weights != "default" and not isinstance(weights, TimePoint):
            former = PREDECESSORS.get(ALIASES.get(str(weights), ""), ())
            if all(load(name).fingerprint != self._matcher.fingerprint for name in (weights, *former)):
                raise ValueError(f"the index {folder} has other weights than {weights}: leave `weights` out")

    def __len__(self) -> int:
        return self._folder.manifest().count

    def __repr__(self) -> str:
        return f"Index({str(self._folder.path)!r}, {len(self):,} series)"

    def add(self, X: CollectionLike) -> None:
        """Append a collection. If the call fails or is killed, nothing of it is added.

        Args:
            X: An array (n, length) or (n, channels, length), a list of series, or a data frame. Its series
                get the next positions, counted from 0.

        Example:
            >>> timepoint.Index("shapes.index").add([[0, 1, 4, 2, 0], [3, 1, 0, 0, 2, 5]])
        """
        self._add(X, None)

    def nearest(self, Q: CollectionLike, k: int = 1, exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Find each query's nearest series in the index.

        Args:
            Q: The queries: an array (n, length) or (n, channels, length), a list of series, or a data frame.
            k: How many neighbours to return for each query.
            exact: Compare with every series. Otherwise a large index compares with a shortlist, from which a
                nearer series may be missing.

        Returns:
            Distances and positions, each (len(Q), k), nearest first. The distances are always true ones.

        Example:
            >>> index, X = timepoint.Index("noise.index"), np.random.default_rng(0).standard_normal((50, 100))
            >>> index.add(X)
            >>> index.nearest(X[7:8])[1]
            array([[7]])
        """
        state = self._current()
        count = state.manifest.count
        if not count:
            raise ValueError(f"the index {self._folder.path} is empty: add series first")
        check_count(f"k, for {count} series,", k, 1, count)
        queries = self._encoded([one.values for one in _validated(Q, "Q", state.manifest)])
        ranked = _RANKED + _RANKED_FOR_A_NEIGHBOUR * (int(k) - 1)
        if exact or ranked * len(queries) >= count:  # encoding all once is then the cheaper way
            return self._among(queries, state, np.arange(count), int(k))
        found = []
        with progress_bar("searching", len(queries)) as bar:
            for query in (queries.span(n, n + 1) for n in range(len(queries))):
                found.append(self._in_rounds(query, state, *_shortlist(query, state, ranked), int(k)))
                bar.update()
        distances, positions = map(np.vstack, zip(*found, strict=True))
        return distances, positions

    def _create(self, source: PathLike | TimePoint) -> None:
        matcher, path = load(source), self._folder.path / WEIGHTS
        # Weights alone are left by a creation that was killed, or they are the user's own.
        may_be_the_users = path.exists() and not self._folder.was_locked()
        if may_be_the_users and not _holds(path, matcher) and not self._folder.is_index():
            raise ValueError(f"{path.parent} holds other files and no {MANIFEST}: name a new or empty folder")
        with self._folder.locked():
            if not self._folder.is_index():
                if not may_be_the_users:
                    matcher.save(path)
                self._folder.commit(Manifest(matcher.fingerprint))

    def _opened(self) -> IndexState:
        while True:
            manifest = self._folder.manifest()
            try:
                return IndexState(self._folder.path, manifest)
            except FileNotFoundError as error:
                if manifest == self._folder.manifest():  # and not replaced by a writer just now
                    raise ValueError(
                        f"the index {self._folder.path} is damaged: {error.filename} is missing"
                    ) from None

    def _current(self) -> IndexState:
        if self._state.manifest != self._folder.manifest():
            self._state = self._opened()
        return self._state

    def _encoded(self, series: list[np.ndarray]) -> Sequences:
        return core_of(self._matcher).encode(list(map(CleanSeries, series)))

    def _in_rounds(
        self, query: Sequences, state: IndexState, positions: np.ndarray, estimates: np.ndarray, k: int
    ) -> Neighbours:
        distances, size = np.empty(0), -(-len(positions) // _ROUNDS)
        for start in range(0, len(positions), size):
            if (
                start >= k
                and _HOPE * estimates[start] * (distances / estimates[:start]).min()
                >= np.sort(distances)[k - 1]
            ):
                break
            references = self._encoded(state.series(positions[start : start + size]))
            distances = np.r_[distances, core_of(self._matcher).pairwise(query, references)[0]]
        return best_of(distances[None], positions[None, : len(distances)], k)

    def _among(self, queries: Sequences, state: IndexState, positions: np.ndarray, k: int) -> Neighbours:
        distances, found = np.empty((len(queries), 0)), np.empty((len(queries), 0), np.int64)
        size = state.manifest.series_bytes // 8 // state.manifest.count
        with progress_bar("ranking", len(positions)) as bar:
            for part in (positions[start:stop] for start, stop in _chunks(len(positions), size)):
                references = self._encoded(state.series(part))
                near, own = core_of(self._matcher).nearest(queries, references, min(k, len(part)))
                distances, found = best_of(np.hstack([distances, near]), np.hstack([found, part[own]]), k)
                bar.update(len(part))
        return distances, found

    def _add(self, X: CollectionLike, notes: Sequence[dict[str, str]] | None) -> None:
        with self._folder.locked():
            state = self._current()
            clean = _validated(X, "X", state.manifest)
            series = [one.values for one in clean]
            names = next((list(c.channels) for c in clean if c.channels), None)
            try:
                manifest = self._appended(state, series, notes or [{}] * len(series))
                if manifest.count > max(_FEWEST_SKETCHED, 2 * manifest.fitted):
                    manifest = self._sketched_afresh(manifest)
                if not manifest.lists and list_count(manifest.count):
                    manifest = self._with_lists(manifest)
                self._folder.commit(replace(manifest, channel_names=manifest.channel_names or names))
            except OSError as error:
                raise OSError(
                    error.errno, f"{error.strerror}; nothing was added", str(self._folder.path)
                ) from error
            finally:
                self._folder.tidy()

    def _appended(
        self, state: IndexState, series: list[np.ndarray], notes: Sequence[dict[str, str]]
    ) -> Manifest:
        old, size = state.manifest, sum(one.size for one in series) // len(series)
        with self._folder.appending(old.sizes()) as files, progress_bar("indexing", len(series)) as bar:
            for start, stop in _chunks(len(series), size):
                found, ends = keys.keys_of(self._encoded(series[start:stop])), []
                for one, note in zip(series[start:stop], notes[start:stop], strict=True):
                    files[SERIES].write(one.astype("<f8", copy=False).tobytes())
                    files[NOTES].write(json.dumps(note).encode() + b"\n" if note else b"")
                    ends.append((files[SERIES].tell(), files[NOTES].tell()))
                files[ENDS].write(np.array(ends, "<i8").tobytes())
                files[KEYS].write(found.tobytes())
                if old.fitted:
                    sketches = keys.sketches_of(found, state.projection)
                    files[old.sketches].write(sketches.tobytes())
                    if old.lists:
                        files[old.assignments].write(assigned(sketches, state.centroids).tobytes())
                bar.update(stop - start)
        grown = replace(old, count=old.count + len(series), channels=len(series[0]), key_size=found.shape[1])
        return replace(grown, series_bytes=ends[-1][0], note_bytes=ends[-1][1])

    def _sketched_afresh(self, manifest: Manifest) -> Manifest:
        """Each time that the index doubles, so the projection fits what it holds, at a bounded cost."""
        state, count = IndexState(self._folder.path, replace(manifest, fitted=0, lists=0)), manifest.count
        rows = max(1, _KEY_VALUES_AT_ONCE // manifest.key_size)
        sample = np.sort(np.random.default_rng(0).permutation(count)[:rows])
        projection = keys.projection_of(state.keys(sample))
        manifest = replace(manifest, fitted=count, lists=0, sketch_size=projection.shape[1])
        with self._folder.appending({manifest.projection: 0, manifest.sketches: 0}) as files:
            files[manifest.projection].write(projection.tobytes())
            for span in spans(count, -(-count // rows)):
                files[manifest.sketches].write(
                    keys.sketches_of(state.keys(np.arange(*span)), projection).tobytes()
                )
        return manifest

    def _with_lists(self, manifest: Manifest) -> Manifest:
        sketches = IndexState(self._folder.path, manifest).sketches
        centroids = centroids_of(sketches)
        manifest = replace(manifest, lists=len(centroids))
        with self._folder.appending({manifest.centroids: 0, manifest.assignments: 0}) as files:
            files[manifest.centroids].write(centroids.tobytes())
            files[manifest.assignments].write(assigned(sketches, centroids).tobytes())
        return manifest


def add_with_notes(index: Index, X: CollectionLike, notes: Sequence[dict[str, str]]) -> None:
    """As `Index.add`, and keep what the command line says of each series."""
    index._add(X, notes)


def notes_at(index: Index, positions: np.ndarray) -> list[dict[str, str]]:
    return index._current().notes(positions)


def _validated(collection: CollectionLike, name: str, manifest: Manifest) -> list[CleanSeries]:
    """With their channels in the index's order."""
    if not manifest.count:
        return validate_collections({name: collection})[0]
    known = CleanSeries(np.empty((manifest.channels, 0)), tuple(manifest.channel_names or ()))
    return validate_like(known, "the index", collection, name)


def _stored_matcher(path: Path, given: PathLike | TimePoint, threads: int | None) -> TimePoint:
    """Of an index's own weights. A matcher that is given must have the same."""
    if not isinstance(given, TimePoint):
        return load(path, threads=threads)
    if not _holds(path, given):
        raise ValueError(f"the index {path.parent} has other weights or settings than this TimePoint")
    matcher = TimePoint(weights_of(given), device=core_of(given).device, threads=threads)
    if core_of(matcher).recurrence != core_of(given).recurrence:
        warn_caller(
            "an index uses the default options of DTW, and not this TimePoint's window, penalty or cost"
        )
    return matcher


def _holds(path: Path, matcher: TimePoint) -> bool:
    try:
        return load(path, network=weights_of(matcher).snapshot.custom).fingerprint == matcher.fingerprint
    except ValueError:
        return False


def _shortlist(query: Sequences, state: IndexState, ranked: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions and their estimates (ranked,), the likeliest first."""
    key, sketched, count = keys.keys_of(query), _SKETCHED + 4 * (ranked - _RANKED), state.manifest.count
    if state.manifest.fitted and count > sketched:
        positions = state.inverted_file.nearest(keys.sketches_of(key, state.projection), sketched)
    else:
        positions = np.arange(count)
    parts = np.array_split(positions, 1 + 64 * len(positions) * key.size // _KEY_VALUES_AT_ONCE)
    dim = query.values.shape[1]
    estimates = np.concatenate([keys.estimates(key, state.keys(part), dim) for part in parts if len(part)])
    likeliest = estimates.argsort(kind="stable")[:ranked]
    return positions[likeliest], estimates[likeliest]


def _chunks(count: int, values_each: int) -> list[tuple[int, int]]:
    return spans(count, 1 + count * max(values_each, _FEWEST_VALUES) // _VALUES_AT_ONCE)
