"""From a sparse path's warp to one that is accurate below a sample.

DTW at full resolution, in a corridor around the sparse path, finds which features belong together.
A smooth fit then places them. The constants were chosen on known warps of `validation` and `finetune` sets.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from timepoint.compute.threads import run_tasks
from timepoint.dtw import corridors
from timepoint.dtw.long_path import cheaper_parts, tracked_path
from timepoint.dtw.pair import corridor_path
from timepoint.dtw.problem import Recurrence, band_corridor
from timepoint.matching.alignment import smoothed, warp_through
from timepoint.matching.smooth_warp import fit_smooth_warp
from timepoint.series import resample, sample_at, z_normalize

_CORRIDOR_CELLS, _LEAST_RADIUS = 1_000_000, 24
_BLURS = (8, 5, 3, 2, 2, 1.5, 1, 1)
_SHORTEST_FITTED = 8
_MOST_UNEQUAL = 1.5


def refine_warp(
    x: np.ndarray, y: np.ndarray, warp: np.ndarray, window: float | None, threads: int | None
) -> np.ndarray:
    """A better warp (n,) from x (channels, n) to y (channels, m), inside the window."""
    n, m = x.shape[1], y.shape[1]
    if min(n, m) < 2:
        return warp
    # Both stages compare sample with sample, so a much shorter series is stretched first.
    sizes = (max(n, m),) * 2 if max(n, m) > _MOST_UNEQUAL * min(n, m) else (n, m)
    x, y = (
        np.ascontiguousarray(resample(z_normalize(s), size)) for s, size in zip((x, y), sizes, strict=True)
    )
    warp = _dense_warp(x, y, _rescaled(warp, *sizes), window, threads)
    if min(sizes) >= _SHORTEST_FITTED:
        warp = fit_smooth_warp(x, y, warp, np.minimum(_BLURS, _coarsest_useful_blur(x)))
    warp = _rescaled(warp, n, m)
    if window is not None:
        band = band_corridor(n, m, float(window))
        warp = warp.clip(band[:, 0], band[:, 1] - 1)
    warp = np.maximum.accumulate(warp.clip(0, m - 1))
    warp[0], warp[-1] = 0, m - 1
    return warp


def _dense_warp(
    x: np.ndarray, y: np.ndarray, warp: np.ndarray, window: float | None, threads: int | None
) -> np.ndarray:
    (channels, n), m = x.shape, y.shape[1]
    noise = max(_noise_level(x), _noise_level(y))
    radius = max(_LEAST_RADIUS, min(n // 8, _CORRIDOR_CELLS // (4 * n)))
    corridor = corridors.around(np.floor(warp).astype(int), np.ceil(warp).astype(int), radius, m)
    if window is not None:
        corridor = corridors.inside(corridor, band_corridor(n, m, float(window)))
    recurrence = Recurrence(penalty=(0.1 + 0.4 * noise) * channels)
    a, b = _level_and_detail(x, noise), _level_and_detail(y, noise)
    searches = [lambda: corridor_path(a, b, corridor, recurrence)[0]]
    if radius < n // 8:
        # Keypoints can leave a long quasi-periodic signal a whole beat off, beyond so narrow a corridor.
        searches.append(lambda: tracked_path(a, b, recurrence))
    path, *tracked = run_tasks(lambda search: search(), searches, threads, "aligning")
    if tracked:
        path = cheaper_parts(a, b, path, tracked[0], recurrence)
    return smoothed(warp_through(path, n, m), min(3, n / 16))


def _level_and_detail(series: np.ndarray, noise: float) -> np.ndarray:
    """(length, 2 · channels): each channel denoised, and again without its slow part, which may drift."""
    level = gaussian_filter1d(series, 0.5 + 2 * noise)
    width = int(np.clip(0.2 * series.shape[1], 3, 256)) | 1
    detail = level - uniform_filter1d(uniform_filter1d(level, width), width)
    return np.ascontiguousarray(np.vstack([0.5 * level, 0.7 * z_normalize(detail)]).T)


def _noise_level(series: np.ndarray) -> float:
    """The deviation of white noise, from the median second difference."""
    return float(np.median(np.abs(np.diff(series, 2))) * 1.4826 / np.sqrt(6)) if series.shape[1] > 2 else 0.0


def _coarsest_useful_blur(series: np.ndarray) -> float:
    """A blur that wipes out a fast signal would undo the dense path."""
    sample = series[:, :20_000]
    return next(
        (blur for blur in _BLURS if gaussian_filter1d(sample, blur).var() >= 0.2 * sample.var()), _BLURS[-1]
    )


def _rescaled(warp: np.ndarray, n: int, m: int) -> np.ndarray:
    """The same warp between series resampled to n and m."""
    return sample_at(warp, np.linspace(0, len(warp) - 1, n)) * ((m - 1) / warp[-1])
