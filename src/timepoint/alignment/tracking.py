"""Rivals for the finest pass over a long signal that repeats.

Coarse levels cannot see its beats, and may settle some beats off, above all after an outage. A path that is
tracked from one end can see them. Wherever the two part, the cheaper is kept.
"""

import numpy as np

from timepoint.alignment.band import Constraints, PriorPath, band_around
from timepoint.alignment.cost import FeatureCost, WeightedFeatures
from timepoint.alignment.features import DETAIL
from timepoint.alignment.pair_hmm import Penalties
from timepoint.alignment.posterior import LEAST_CHANCE, Posterior, decode, marginals_by_row, posterior_from
from timepoint.alignment.settings import AlignmentSettings, TrackingSettings
from timepoint.alignment.signal import Signal, runs
from timepoint.compute.jit import kernel
from timepoint.dtw.long_path import tracked_path
from timepoint.dtw.pair import subsequence_dtw
from timepoint.dtw.problem import Recurrence

_EDGE = 128  # steps before an outage that are not tracked: the width of the tracker's window
_MOST_UNEQUAL = 2  # between the steps that the two sides may take up to the next outage


def challenge_by_tracking(
    cost: FeatureCost, posteriors: list[Posterior], constraints: Constraints, settings: AlignmentSettings
) -> Posterior:
    """The last posterior, which is of this cost, with the stretches that a tracked path does better."""
    known, table, limits = posteriors[-1], cost.table, settings.tracking
    if table.rows < limits.min_steps_with_outage:
        return known
    has_outage = not (cost.x.presence.all() and cost.y.presence.all())
    if table.rows < limits.min_steps and not has_outage:
        return known
    for way in (1, -1) if has_outage else (1,):
        columns = _track_overlap(cost, known, way, constraints.is_free, limits)
        if np.abs(columns - known.centre / known.spacing).max() >= limits.apart:
            fitted = cost.fitted_to(
                posteriors[-2].as_prior(table)
            )  # all paths are judged at the same weights
            known = keep_cheaper(
                known, _decode_near(columns, fitted, known, constraints, settings), fitted.penalties, limits
            )
    return known


def _track_overlap(
    cost: FeatureCost, known: Posterior, way: int, free: bool, limits: TrackingSettings
) -> np.ndarray:
    """The column for each row, tracked from the start if `way` is 1, and from the end if it is −1."""
    columns, (top, bottom) = known.centre / known.spacing, known.span(cost.x.steps)
    left, right = (round(columns[top]), round(columns[bottom - 1]) + 1) if free else (0, cost.y.steps)
    if right - left > 1:
        x, y = (
            Signal(level.values[DETAIL, :, part][:, ::way], level.presence[part][::way] > 0)
            for level, part in ((cost.x, slice(top, bottom)), (cost.y, slice(left, right)))
        )
        columns[top:bottom] = (left if way > 0 else right - 1) + way * _track(x, y, limits)[::way]
    return columns


def _track(x: Signal, y: Signal, limits: TrackingSettings) -> np.ndarray:
    """From one outage to the next. The path crosses each straight, and then finds its beat again."""
    first, second = np.ascontiguousarray(x.values.T), np.ascontiguousarray(y.values.T)
    recurrence, lengths = (
        Recurrence(penalty=limits.step_penalty * len(x.values)),
        np.array([x.length, y.length]),
    )
    outages = [_Outages(one) for one in (x, y)]
    at, paths = np.zeros(2, int), []
    while (at < lengths).all():
        room = np.array([side.next_start(step) - step for side, step in zip(outages, at, strict=True)])
        if room.min() > 0:
            is_last = (at + room == lengths).all()
            room = room if is_last else np.minimum(room, _MOST_UNEQUAL * room.min())
            path = tracked_path(first[at[0] : at[0] + room[0]], second[at[1] : at[1] + room[1]], recurrence)
            if not is_last:  # the side that goes on would make the path wait near the other's edge
                path = path[: (path >= room - 1 - _EDGE).any(axis=1).argmax() + 1]
            edge = at + path[-1] + (room - path[-1]).min()
            paths += [at + path, edge[None] - 1]
            at = edge
            continue
        lost = max(side.next_stop(step) - step for side, step in zip(outages, at, strict=True))
        reach = min(int(limits.drift * lost), limits.max_reach)
        at = at + lost
        if reach >= limits.min_reach:
            at = _find_beat(first, second, at + reach, reach, outages, limits)
    rows, columns = np.vstack([[0, 0], *paths, lengths - 1]).T
    tracked, counts = np.unique(rows), np.bincount(rows)
    return np.interp(np.arange(x.length), tracked, np.bincount(rows, columns)[tracked] / counts[tracked])


class _Outages:
    """Of one signal."""

    def __init__(self, signal: Signal) -> None:
        assert signal.present is not None
        self._starts, self._stops = np.vstack([runs(~signal.present), [signal.length, signal.length + 1]]).T

    def next_start(self, step: int) -> int:
        """The first step from this one on that is missing, or beyond the end."""
        return max(
            step, int(self._starts[min(np.searchsorted(self._stops, step, "right"), len(self._stops) - 1)])
        )

    def next_stop(self, step: int) -> int:
        """The first step from this one on that is not in an outage."""
        index = np.searchsorted(self._stops, step, "right")
        return int(self._stops[index]) if self._starts[index] <= step else step


def _find_beat(
    x: np.ndarray,
    y: np.ndarray,
    cell: np.ndarray,
    reach: int,
    outages: list[_Outages],
    limits: TrackingSettings,
) -> np.ndarray:
    """A cell near this one: x's next steps are sought in y, within `reach`. Both are (steps, channels)."""
    row, left = cell[0], cell[1] - reach
    count = min(
        limits.sought_steps, outages[0].next_start(row) - row, outages[1].next_start(left) - cell[1] - reach
    )
    if count < limits.min_sought_steps:
        return cell - reach
    start, _, _ = subsequence_dtw(
        x[row : row + count],
        y[left : cell[1] + reach + count],
        Recurrence(penalty=limits.step_penalty * x.shape[1]),
    )
    return np.array([row, left + start])


def _decode_near(
    columns: np.ndarray,
    cost: WeightedFeatures,
    known: Posterior,
    constraints: Constraints,
    settings: AlignmentSettings,
) -> Posterior:
    table, free = FeatureCost(cost.x, cost.y, settings).table, constraints.is_free
    prior = PriorPath(columns, np.full(table.rows, settings.tracking.deviation), cost.prior.matched)
    cost, band = cost._replace(prior=prior), band_around(prior, table, constraints, settings)
    if free or table.rows < settings.long.min_steps:
        return decode(cost, table, band, settings, free=free)
    return posterior_from(_decode_where_disputed(cost, band, known, settings), cost, table, free=False)


def keep_cheaper(
    known: Posterior, rival: Posterior, penalties: Penalties, limits: TrackingSettings
) -> Posterior:
    """The cheapest path that follows one or the other. To change over, it pays for the steps across."""
    step, apart = penalties.step / (penalties.chance + LEAST_CHANCE), np.abs(known.centre - rival.centre)
    # Nothing shows the pace in an outage. At the full penalty, a slip would pay for a straighter crossing.
    steps = [step * np.maximum(one.presence, limits.blind_stiffness) for one in (known, rival)]
    first, second = (
        one.costs + own * np.abs(np.gradient(one.centre) / known.spacing - 1)
        for one, own in zip((known, rival), steps, strict=True)
    )
    switching = np.maximum(*steps) * (apart >= known.spacing) * apart / known.spacing
    wins, is_blind = _first_is_cheaper(first, second, switching), known.presence + rival.presence == 0
    merged = {
        name: np.where(wins, getattr(known, name), getattr(rival, name))
        for name in ("centre", "deviation", "skipped", "costs", "presence")
    }
    is_blind[[0, -1]] = False
    merged["centre"][is_blind] = np.interp(
        np.flatnonzero(is_blind), np.flatnonzero(~is_blind), merged["centre"][~is_blind]
    )
    return known._replace(**merged)  # type: ignore[arg-type]


@kernel
def _first_is_cheaper(first: np.ndarray, second: np.ndarray, switching: np.ndarray) -> np.ndarray:
    """Viterbi's algorithm for two states: for each row, whether the cheapest sequence is in the first."""
    leads, lead = np.empty(len(first)), 0.0  # of the first state over the second
    for i in range(len(first)):
        leads[i] = lead = min(max(lead, -switching[i]), switching[i]) + second[i] - first[i]
    wins, is_first = np.empty(len(first), np.bool_), lead >= 0
    for i in range(len(first) - 1, -1, -1):
        wins[i] = is_first
        if i and abs(leads[i - 1]) >= switching[i]:
            is_first = leads[i - 1] >= 0
    return wins


def _decode_where_disputed(
    cost: WeightedFeatures, band: np.ndarray, known: Posterior, settings: AlignmentSettings
) -> tuple[np.ndarray, ...]:
    """A known posterior by row, with the cost's own wherever its prior is on another beat.

    A tracked path that has merely lost its way shows that in the values, which spares most of a long pass.
    """
    limits, margin = settings.tracking, settings.long.margin_rows
    found = np.array([known.centre / known.spacing, known.deviation / known.spacing, *known[2:5]])
    apart, x, y = np.abs(cost.prior.columns - found[0]), cost.x.values[:DETAIL], cost.y.values[:DETAIL]
    tracked, other = (
        np.square(x - y[..., np.rint(path).astype(int).clip(0, cost.y.steps - 1)]).sum(axis=(0, 1))
        for path in (cost.prior.columns, found[0])
    )
    is_disputed, parted = np.zeros(len(apart), bool), runs(apart >= limits.together)
    for start, stop in parted[np.maximum.reduceat(apart, parted[:, 0]) >= limits.apart].tolist():
        if tracked[start:stop].sum() < limits.lost_ratio * other[start:stop].sum():
            is_disputed[max(0, start - 2 * margin) : stop + 2 * margin] = True
    for start, stop in runs(is_disputed).tolist():
        part = np.array(marginals_by_row(cost, band[start:stop], start, settings, free=False))
        first, end = start + margin * (start > 0), stop - margin * (stop < len(apart))
        found[:, first:end] = part[:, first - start : end - start]
    return tuple(found)
