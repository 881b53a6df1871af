"""Recognising features that given weights made, whatever settings they were made with.

A fingerprint digests the weights and the settings together, so it cannot tell. The features themselves
can: at the right working length, the network gives their scores and descriptors again.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from timepoint.inputs.types import Features
from timepoint.matching.extractor import Extractor
from timepoint.series import resample, z_normalize

_TOLERANCE = 1e-4
_GRID_STEP, _LONGEST_TRIED = 1.04, 1 << 15
_ALIKE = 0.7  # the mean cosine near the right length; unrelated weights have other axes
_CHECKED_KEYPOINTS = 32


def is_made_by(features: Features, extractor: Extractor) -> bool:
    if features.fingerprint == extractor.fingerprint:
        return True
    if features.descriptors.shape[1] != len(features.series) * extractor.descriptor_dim:
        return False
    series = z_normalize(features.series)
    return any(_fits(features, series, extractor, length) for length in _lengths(features, series, extractor))


def _lengths(features: Features, series: np.ndarray, extractor: Extractor) -> Iterator[int]:
    """Working lengths to try: the weights' own, the native one, and those near the best of a coarse grid."""
    n, least = series.shape[1], len(features.keypoints)
    yield from (extractor.settings.length.working_length(n), n)
    steps = np.arange(max(1, np.log(_LONGEST_TRIED / least) / np.log(_GRID_STEP)))
    grid = np.unique(np.rint(least * _GRID_STEP**steps).astype(int)).tolist()

    def likeness(length: int) -> float:
        positions = features.keypoints * (length - 1) / max(n - 1, 1)
        described = extractor.describe(resample(series, length))(positions)
        return float((described * features.descriptors).sum(axis=1).mean())

    score, best = max((likeness(length), length) for length in grid)
    if score > _ALIKE:
        near = range(max(least, int(best / _GRID_STEP**3) - 8), int(best * _GRID_STEP**3) + 9)
        yield from sorted(
            near, key=lambda length: (length % 100 > 0 and length % 128 > 0, abs(length - best))
        )


def _fits(features: Features, series: np.ndarray, extractor: Extractor, length: int) -> bool:
    logits, descriptors_at = extractor.outputs(resample(series, length))
    # The same rounding as the extractor's, so these are all the places that each keypoint may have had.
    owners = np.rint(np.arange(length) * ((series.shape[1] - 1) / max(length - 1, 1)))
    for index in range(0, len(features.keypoints), 1 + len(features.keypoints) // _CHECKED_KEYPOINTS):
        places = np.flatnonzero(owners == features.keypoints[index])
        errors = np.abs(descriptors_at(places) - features.descriptors[index]).max(axis=1)
        if not (
            np.maximum(errors, np.abs(expit(logits[places]) - features.scores[index])) < _TOLERANCE
        ).any():
            return False
    return True
