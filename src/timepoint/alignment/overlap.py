"""Free ends, second stage: the places that a survey proposes are aligned, and ranked by a head.

A rough outline often fits in several places, so the best few get a second and finer look.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from timepoint.alignment import constants
from timepoint.alignment.coarse_to_fine import Line, coarse_to_fine
from timepoint.alignment.evidence import Extent, Question, evidence_of, sameness, unevenness
from timepoint.alignment.prices import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.survey import (
    LEAST_SHARE,
    MOST_OCTAVES,
    Surveyed,
    corners,
    distinct,
    lines_through,
    propose_lines,
)
from timepoint.compute.threads import run_tasks


class Overlap(NamedTuple):
    """Parts of x and y that hold what they share, and a margin."""

    rows: slice
    columns: slice
    line: Line  # within those parts
    ties: np.ndarray  # so too

    def parts(self, x: Signal, y: Signal) -> tuple[Signal, Signal]:
        return x.part(self.rows.start, self.rows.stop), y.part(self.columns.start, self.columns.stop)


class Place(NamedTuple):
    """A candidate, once aligned."""

    merit: float  # as log odds against the others
    line: Line
    path: np.ndarray  # (2, points) positions in x and in y
    extent: Extent
    question: Question
    likeness: float  # the path's cost, as a share of chance
    is_pinned: bool  # whether its ends must stay where they are

    def warp_at(self, rows: np.ndarray) -> np.ndarray:
        """NaN outside the overlap."""
        return np.interp(rows, self.path[0], self.path[1], left=np.nan, right=np.nan)


class Search(NamedTuple):
    looks: list[list[Place]]  # the places of each look, the best first; none, if no overlap is long enough

    @property
    def best(self) -> Place | None:
        return self.looks[-1][0] if self.looks else None

    def runner_up(self) -> Place | None:
        return _runner_up(self.looks[-1]) if self.looks else None


def find_overlap(
    x: Surveyed, y: Surveyed, settings: AlignmentSettings, ties: np.ndarray, effort: constants.Effort
) -> Search:
    """The likeliest overlaps of two signals of at least two samples, in their own units."""
    n, m, (first_look, second_look) = x.signal.length, y.signal.length, constants.LOOKS
    judged = partial(_judged, x.signal, y.signal, replace(settings, threads=1), ties)

    def ranked(look: tuple[float, int, int], lines: list[Line], known: list[Place]) -> list[Place]:
        found = run_tasks(partial(judged, look), lines, settings.threads, "placing")
        return sorted(filter(None, [*known, *found]), key=lambda place: -place.merit)

    places = ranked(first_look, lines_through(ties, n, m), []) if len(ties) else []
    tried: list[Line] = []
    for survey in () if len(ties) else effort.surveys:
        lines = propose_lines(x, y, settings, survey, tried)
        tried += lines
        places = ranked(first_look, lines, places)
        if (other := _runner_up(places)) and places[0].merit - other.merit >= survey.clear_lead:
            break
    if not places:
        return Search([])
    other, least = _runner_up(places), places[0].merit - constants.FINALIST_MARGIN
    hopeful = [place.line for place in places if place.merit >= least or place is other]
    finalists = ranked(second_look, distinct(hopeful, [], n, m)[: effort.finalists], [])
    return Search([places, finalists] if finalists else [places])


def _runner_up(places: list[Place]) -> Place | None:
    """The best place whose path is mostly somewhere else than the first's."""
    return next((one for one in places[1:] if _are_apart(places[0], one)), None)


def overlap_around(line: Line, n: int, m: int, margin: float, ties: np.ndarray) -> Overlap:
    """The margin is a share of the overlap's length."""
    points = np.vstack([corners(line, n, m).reshape(2, 2), ties])
    (top, left), (bottom, right) = points.min(axis=0), points.max(axis=0)
    rows, columns = (
        slice(int(np.clip(first - room, 0, size - 2)), int(np.clip(last + room + 1, 2, size)))
        for first, last, size in ((top, bottom, n), (left, right, m))
        for room in [margin * (last - first) + (2 if margin else 0)]
    )
    rate = (line.last - line.first) / (n - 1)
    first = line.first + rows.start * rate - columns.start
    within = np.minimum(ties, [rows.stop - 1, columns.stop - 1]) - [rows.start, columns.start]
    return Overlap(rows, columns, Line(first, first + (rows.stop - rows.start - 1) * rate), within)


def _are_apart(place: Place, other: Place) -> bool:
    rows, columns = place.path
    gaps = np.nan_to_num(np.abs(other.warp_at(rows) - columns), nan=np.inf)
    return bool(np.quantile(gaps, 0.5, method="lower") > constants.SAME_PLACE * np.ptp(columns) + 1)


def _judged(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    ties: np.ndarray,
    look: tuple[float, int, int],
    line: Line,
) -> Place | None:
    """A candidate after aligning the parts that it names. None if too little of them overlaps."""
    place, ends = _aligned(x, y, settings, ties, look, line, pinned=False), corners(line, x.length, y.length)
    # A smooth curve slides along itself, and so away from the one place at which its values are the same.
    rows, columns = np.linspace(ends[:2], ends[2:], constants.SAMPLED_ROWS).T
    straight = sameness(x, y, rows, columns.clip(0, y.length - 1))
    if straight > constants.CLEARLY_SAME + (place.extent.sameness if place else 0):
        return _aligned(x, y, settings, ties, (0.0, *look[1:]), line, pinned=True)
    return place


def _aligned(
    x: Signal,
    y: Signal,
    settings: AlignmentSettings,
    ties: np.ndarray,
    look: tuple[float, int, int],
    line: Line,
    *,
    pinned: bool,
) -> Place | None:
    (n, m), (margin, coarsest, finest) = (x.length, y.length), look
    overlap = overlap_around(line, n, m, margin, ties)
    (a, b), levels = overlap.parts(x, y), []
    # Steps much finer than the coarser signal's samples would set the other's detail against nothing.
    coarsest, finest = (min(steps, 2 * min(a.length, b.length)) for steps in (coarsest, finest))
    for level in coarse_to_fine(
        a.normalized(),
        b.normalized(),
        settings,
        None if pinned else overlap.line,
        ties=overlap.ties,
        coarsest=coarsest,
    ):
        levels.append(level)
        if len(levels) > 1 and 2 * len(level.centre) > finest:
            break
    start, stop = level.span(len(level.centre))
    rows = np.linspace(0, a.length - 1, len(level.centre))[start:stop] + overlap.rows.start
    columns = level.centre[start:stop] + overlap.columns.start
    height, width = rows[-1] - rows[0], columns[-1] - columns[0]
    share = max((height + 1) / n, (width + 1) / m)
    is_short = share < LEAST_SHARE and not len(ties)
    if min(height, width) <= 0 or is_short or abs(np.log2(width / height)) > MOST_OCTAVES + 1:
        return None
    rate, recorded = width / height, np.average(level.presence, weights=level.visited + 1e-9) + 1e-3
    extent = Extent(float(np.log(share * recorded)), unevenness(rate), sameness(x, y, rows, columns))
    likeness = [one.likeness for one in levels[1:]]
    cost = np.log(likeness[-1] * np.mean(likeness) + 1e-5) / 2
    question = Question(evidence_of(levels, a, extent), float(np.dot(constants.MERITS, [cost, *extent])))
    first = columns[0] - rows[0] * rate
    line, merit = Line(first, first + (n - 1) * rate), float(question.answer(settings.heads, "placing"))
    return Place(merit, line, np.array([rows, columns]), extent, question, min(likeness), pinned)
