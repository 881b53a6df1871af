"""`align`, for any matcher."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from timepoint.alignment.coarse_to_fine import AlignmentSettings
from timepoint.alignment.estimate import Estimate, estimate_warp
from timepoint.alignment.result import Alignment, warp_through
from timepoint.alignment.signal import Signal
from timepoint.alignment.time_grid import TimeGrid, grid_of
from timepoint.checks import check_choice
from timepoint.compute.threads import side_by_side
from timepoint.series import as_named_series, laid_out, sample_at
from timepoint.tables.frames import NamedSeries

ENDS = ("fixed", "free")
MOST_ALIGNED_VALUES = 20_000_000  # samples × channels, in one series


class Path(NamedTuple):
    matches: np.ndarray  # (M, 2)
    distance: float
    rows: slice  # the parts of x and of y that it joins
    columns: slice


# A matcher's own DTW, from two series (channels, length) and the parts of them that overlap.
Trace = Callable[[np.ndarray, np.ndarray, slice, slice], Path]


def align(
    x: Any, y: Any, settings: AlignmentSettings, trace: Trace, *, ends: str, times: Any, refine: bool
) -> Alignment:
    """The estimated warp if `refine`, or else the matcher's path, between what the estimate says overlaps."""
    check_choice("ends", ends, ENDS)
    pair, clocks = _series_and_clocks(x, y, times)
    a, b = (clock.signal(series) for clock, series in zip(clocks, pair, strict=True))
    estimate, path = _estimate_and_path(a, b, settings, trace, free=ends == "free", refine=refine)
    matches = _matches_in_samples(path.matches + np.array([path.rows.start, path.columns.start]), *clocks)
    warp = _in_samples(_warp_of(path, a.length) if estimate is None else estimate.warp, *clocks)
    m = pair[1].shape[1]
    if ends == "fixed":  # repeated stamps at an end share a place, which is not quite the end
        warp[-1], warp[0] = m - 1, 0
    if estimate is None:
        return Alignment(path.distance, matches, warp, m)
    return Alignment(path.distance, matches, warp, m, _interval_in_samples(estimate, *clocks), estimate.score)


def _estimate_and_path(
    x: Signal, y: Signal, settings: AlignmentSettings, trace: Trace, *, free: bool, refine: bool
) -> tuple[Estimate | None, Path]:
    """The path needs the estimate only to find an overlap or to fill an outage. It is kept if `refine`."""
    whole = slice(0, x.length), slice(0, y.length)
    needs_estimate = free or x.present is not None or y.present is not None
    if not (refine or needs_estimate):
        return None, trace(x.values, y.values, *whole)
    check_size(x.values, y.values)
    estimated = partial(estimate_warp, x, y, settings, free=free, scored=refine)
    if not needs_estimate:
        return side_by_side(estimated, partial(trace, x.values, y.values, *whole), settings.threads)
    estimate = estimated()
    path = trace(*_without_outages(x, y, estimate.warp), *(_overlap(estimate.warp) if free else whole))
    return estimate if refine else None, path


def check_size(x: np.ndarray, y: np.ndarray) -> None:
    if (size := max(x.size, y.size)) > MOST_ALIGNED_VALUES:
        raise ValueError(
            f"a series of {size:,} values is over align's limit of {MOST_ALIGNED_VALUES:,}: "
            "downsample both series, or cut them at a shared event and align the parts"
        )


def _series_and_clocks(x: Any, y: Any, times: Any) -> tuple[list[np.ndarray], list[TimeGrid]]:
    times = (None, None) if times is None else times
    if not isinstance(times, tuple | list | np.ndarray) or len(times) != 2:
        raise ValueError("times must be a pair, (x's stamps, y's stamps), of which either may be None")
    given = {"x": laid_out(x, "x"), "y": laid_out(y, "y")}
    for (name, values), stamps in zip(given.items(), times, strict=True):
        if stamps is not None and isinstance(values, NamedSeries):  # the caller's stamps replace the frame's
            given[name] = replace(values, dates=None)
    pair = as_named_series(given)
    return pair, [
        grid_of(stamps, series, f"the times of {name}", values)
        for stamps, series, (name, values) in zip(times, pair, given.items(), strict=True)
    ]


def _overlap(warp: np.ndarray) -> tuple[slice, slice]:
    first, last = np.flatnonzero(~np.isnan(warp))[[0, -1]].tolist()
    return slice(first, last + 1), slice(round(warp[first]), round(warp[last]) + 1)


def _without_outages(x: Signal, y: Signal, warp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both signals' values, with each outage filled from the other signal, so that it pulls on no path."""
    if x.present is None and y.present is None:
        return x.values, y.values
    rows = np.flatnonzero(~np.isnan(warp))
    back = np.interp(np.arange(y.length), warp[rows], rows, left=np.nan, right=np.nan)
    return _filled(x, y, warp), _filled(y, x, back)


def _filled(signal: Signal, other: Signal, warp: np.ndarray) -> np.ndarray:
    if signal.present is None:
        return signal.values
    placed, moved = ~np.isnan(warp), sample_at(other.values, np.nan_to_num(warp))
    if not (shared := placed & signal.present).any():
        return signal.values
    own, others = signal.values[:, shared], moved[:, shared]
    gain = own.std(axis=1, keepdims=True) / np.maximum(others.std(axis=1, keepdims=True), 1e-300)
    moved = (moved - others.mean(axis=1, keepdims=True)) * gain + own.mean(axis=1, keepdims=True)
    return np.where(placed & ~signal.present, moved, signal.values)


def _warp_of(path: Path, n: int) -> np.ndarray:
    warp, sizes = np.full(n, np.nan), (part.stop - part.start for part in (path.rows, path.columns))
    warp[path.rows] = path.columns.start + warp_through(path.matches, *sizes)
    return warp


def _in_samples(warp: np.ndarray, x: TimeGrid, y: TimeGrid) -> np.ndarray:
    """A warp between the two grids, as one between the callers' samples."""
    return y.samples_at(x.read(warp))


def _interval_in_samples(estimate: Estimate, x: TimeGrid, y: TimeGrid) -> np.ndarray:
    if y.is_even:
        return x.read(estimate.uncertainty)
    low, high = (_in_samples(estimate.warp + sign * estimate.uncertainty, x, y) for sign in (-1, 1))
    return (high - low) / 2


def _matches_in_samples(matches: np.ndarray, x: TimeGrid, y: TimeGrid) -> np.ndarray:
    """The nearest samples to the matches that are in no outage."""
    if all(clock.is_even and clock.present is None for clock in (x, y)):
        return matches
    kept = np.ones(len(matches), bool)
    for steps, clock in zip(matches.T, (x, y), strict=True):
        kept &= True if clock.present is None else clock.present[steps]
    matches = matches[kept] if kept.any() else matches
    nearest = np.rint([x.samples_at(matches[:, 0]), y.samples_at(matches[:, 1])]).astype(np.int64).T
    return nearest[np.diff(nearest, axis=0, prepend=-1).any(axis=1)]
