"""An average with the set's mean timing, from smooth warps onto each member."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from timepoint.alignment.band import Constraints
from timepoint.alignment.coarse_to_fine import find_posteriors
from timepoint.alignment.cost import feature_costs
from timepoint.alignment.features import KeptPyramids
from timepoint.alignment.settings import AlignmentSettings
from timepoint.alignment.signal import Signal
from timepoint.alignment.warps import without_falls
from timepoint.compute.threads import run_tasks
from timepoint.series import level_and_spread, resample, sample_at, z_normalize

_ROUNDS = 2
_STEP_PENALTY = 0.25  # of `align`'s: freer warps put small features on each other too, so that they survive
_MOST_CANDIDATES = 48  # for the member to start from
_SHORTEST_WARPED = 4


def consensus(
    members: list[Signal],
    length: int,
    settings: AlignmentSettings,
    pairwise: Callable[[list[np.ndarray]], np.ndarray],
) -> np.ndarray:
    """The median shape (channels, length) of the aligned members, at their mean level and spread."""
    # In an order of their own, so that not even rounding depends on the caller's.
    members = sorted(members, key=lambda member: (member.length, member.values.tobytes()))
    steps = mean_length([member.values for member in members])
    warps = np.tile(np.linspace(0, 1, steps), (len(members), 1))
    if len(members) > 1 and steps >= _SHORTEST_WARPED:
        whole = [m for m in members if m.present is None and np.ptp(m.values, axis=1).any()] or members
        candidates = [member.values for member in whole[:: -(-len(whole) // _MOST_CANDIDATES)]]
        template = resample(candidates[int(pairwise(candidates).sum(axis=1).argmin())], steps)
        alone = replace(settings, cost=replace(settings.cost, stiffness=_STEP_PENALTY), threads=1)
        on_grid = [member.normalized().resampled(steps).normalized() for member in members]
        for done in range(_ROUNDS):
            if done:
                template = z_normalize(_aligned(members, warps)).mean(axis=0)
            work = partial(_warp, Signal(template).normalized(), KeptPyramids(), alone)
            warps = centred(np.array(list(run_tasks(work, on_grid, settings.threads, "averaging"))))
    aligned = _aligned(members, warps)
    level, spread = (np.mean(values, axis=0)[:, None] for values in level_and_spread(aligned))
    shapes = z_normalize(aligned)
    # A flat member lowers the spread, and has no say in the shape.
    shape = _median_of(shapes, np.broadcast_to(shapes.any(axis=2, keepdims=True), shapes.shape))
    return resample(level + spread * shape, length)


def mean_length(members: list[np.ndarray]) -> int:
    return round(sum(series.shape[1] for series in members) / len(members))


def centred(warps: np.ndarray) -> np.ndarray:
    """Warps (count, steps) from 0 to a shared end, re-timed so that their mean is the identity."""
    time = np.linspace(0, warps[0, -1], warps.shape[1])
    inverse = np.interp(time, warps.mean(axis=0), time)
    return np.array([np.interp(inverse, time, warp) for warp in warps])


def _warp(template: Signal, kept: KeptPyramids, settings: AlignmentSettings, member: Signal) -> np.ndarray:
    """Where each step of the template lies in a member of its length (steps,), from 0 to 1."""
    costs = feature_costs(*kept.pyramids(template, member, settings), settings)
    finest = find_posteriors(costs, Constraints(), settings)[-1]
    warp = without_falls(finest.centre / (template.length - 1)).clip(0, 1)
    warp[0], warp[-1] = 0, 1
    return warp


def _aligned(members: list[Signal], warps: np.ndarray) -> np.ndarray:
    """(members, channels, steps). A gap is filled from the members that recorded that stretch."""
    pairs = [(member, warp * (member.length - 1)) for member, warp in zip(members, warps, strict=True)]
    values = np.array([sample_at(member.values, positions) for member, positions in pairs])
    recorded = np.ones(values.shape, bool)
    for marks, (member, positions) in zip(recorded, pairs, strict=True):
        if member.present is not None:
            marks[:] = sample_at(member.present.astype(float), positions) > 0.5
    return values if recorded.all() else np.where(recorded, values, _median_of(values, recorded))


def _median_of(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Over the first axis: of the values that count, or of all where none does."""
    return np.nanmedian(np.where(counts | ~counts.any(axis=0), values, np.nan), axis=0)
