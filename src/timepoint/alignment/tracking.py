"""A rival for the finest pass over a long signal that repeats.

Coarse levels cannot see its beats, and may settle some beats off. A path that is tracked from the start can
see them. Between each two rows at which both agree, the cheaper is kept.
"""

import numpy as np

from timepoint.alignment.band import Constraints, PriorPath, band_around
from timepoint.alignment.cost import FeatureCost, WeightedFeatures
from timepoint.alignment.features import DETAIL, Level
from timepoint.alignment.posterior import Posterior, decode, marginals_by_row, posterior_from
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import runs
from timepoint.dtw import corridors
from timepoint.dtw.long_path import cheaper_stretches, tracked_path
from timepoint.dtw.problem import Recurrence


def challenge_by_tracking(
    cost: FeatureCost, posteriors: list[Posterior], constraints: Constraints, settings: AlignmentSettings
) -> Posterior:
    """The last posterior, which is of this cost, with the stretches that a tracked path does better."""
    known, table, free = posteriors[-1], cost.table, constraints.is_free
    if table.rows < settings.tracking.min_steps:
        return known
    centres = known.centre / known.spacing
    columns, (top, bottom) = centres.copy(), known.span(table.rows)
    left, right = (round(centres[top]), round(centres[bottom - 1]) + 1) if free else (0, table.columns)
    if right - left > 1:
        columns[top:bottom] = _track(cost.x, cost.y, slice(top, bottom), slice(left, right), settings)
    if np.abs(columns - centres).max() < settings.tracking.apart:
        return known

    fitted = cost.fitted_to(posteriors[-2].as_prior(table))  # both paths are judged at the same weights
    prior = PriorPath(columns, np.full(table.rows, settings.tracking.deviation), fitted.prior.matched)
    fitted, band = fitted._replace(prior=prior), band_around(prior, table, constraints, settings)
    if free or table.rows < settings.long.min_steps:
        rival = decode(fitted, table, band, settings, free=free)
    else:
        rival = posterior_from(
            _decode_where_disputed(fitted, band, known, settings), fitted, table, free=False
        )

    stretch = np.cumsum(np.abs(known.centre - rival.centre) < known.spacing)
    step = fitted.penalties.step / (fitted.penalties.chance + 1e-3)
    costs = [one.costs + step * np.abs(np.gradient(one.centre) / known.spacing - 1) for one in (known, rival)]
    wins, _ = cheaper_stretches([stretch, stretch], costs)
    merged = {
        name: np.where(wins, getattr(known, name), getattr(rival, name))
        for name in ("centre", "deviation", "skipped", "costs", "presence")
    }
    return known._replace(**merged)  # type: ignore[arg-type]


def _track(x: Level, y: Level, rows: slice, columns: slice, settings: AlignmentSettings) -> np.ndarray:
    """The column for each of some rows."""
    first, second = (
        np.ascontiguousarray(one.values[DETAIL, :, part].T) for one, part in ((x, rows), (y, columns))
    )
    path = tracked_path(first, second, Recurrence(penalty=settings.tracking.step_penalty * first.shape[1]))
    return columns.start + np.mean(corridors.row_spans(path), axis=0)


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
