"""Files of features."""

from collections.abc import Iterable

import numpy as np

from timepoint.inputs.types import Features
from timepoint.storage.atomic import PathLike
from timepoint.storage.container import Format

FEATURES = Format("features", 2)
_UNIT_TOLERANCE = 1e-3


def save_features(path: PathLike, features: Features | Iterable[Features]) -> None:
    """Write features to one file, atomically, so that a collection need not be encoded again.

    Args:
        path: The file to write.
        features: What `TimePoint.extract` or `TimePoint.extract_many` gave.

    Example:
        >>> features = timepoint.load().extract_many([[0, 1, 4, 2, 0], [3, 1, 0, 0, 2, 5]])
        >>> timepoint.save_features("series.features", features)
    """
    items = [features] if isinstance(features, Features) else list(features)
    if not items or not all(isinstance(item, Features) for item in items):
        raise ValueError("save_features takes a list of one or more Features, as extract_many gives")
    arrays = {
        field: np.concatenate([getattr(item, field).ravel() for item in items])
        for field in ("series", "keypoints", "scores", "descriptors")
    }
    arrays["shapes"] = np.array([(*item.series.shape, *item.descriptors.shape) for item in items], np.int64)
    fingerprints, arrays["fingerprint_index"] = np.unique(
        [item.fingerprint for item in items], return_inverse=True
    )
    profiles = [np.empty(0, np.float32) if item.profile is None else item.profile for item in items]
    arrays["profiles"], arrays["profile_sizes"] = (
        np.concatenate(profiles),
        np.array(list(map(len, profiles)), np.int64),
    )
    namings = {names: index for index, names in enumerate(dict.fromkeys(item.channels for item in items))}
    arrays["channels_index"] = np.array([namings[item.channels] for item in items], np.int64)
    FEATURES.write(path, arrays, fingerprints=fingerprints.tolist(), channels=list(namings))


def load_features(path: PathLike) -> list[Features]:
    """Read a file of features.

    Args:
        path: A file that `save_features` wrote, in this release or an earlier one.

    Returns:
        The features, in the order in which they were saved.

    Example:
        >>> timepoint.save_features("series.features", timepoint.load().extract([0, 1, 4, 2, 0]))
        >>> timepoint.load_features("series.features")[0].series
        array([[0., 1., 4., 2., 0.]])
    """
    with FEATURES.opening(path):
        header, arrays = FEATURES.read(path)
        shapes = arrays["shapes"].tolist()
        if header["format_version"] == 1:  # it had neither profiles nor names
            none = np.zeros(len(shapes), np.int64)
            arrays.update(profiles=np.empty(0, np.float32), profile_sizes=none, channels_index=none)
            header["channels"] = [None]
        namings = [None if names is None else tuple(map(str, names)) for names in header["channels"]]

        def parts(field: str, dtype: type, sizes: list[int], least: int = 1) -> list[np.ndarray]:
            values = arrays[field]
            if (
                min(sizes) < least
                or values.shape != (sum(sizes),)
                or values.dtype != dtype
                or not np.isfinite(values).all()
            ):
                raise ValueError(f"its {field} are damaged")
            return np.split(values, np.cumsum(sizes)[:-1])

        counts = [count for _, _, count, _ in shapes]
        columns = zip(
            shapes,
            parts("series", np.float64, [channels * length for channels, length, _, _ in shapes]),
            parts("keypoints", np.int64, counts),
            parts("scores", np.float32, counts),
            parts("descriptors", np.float32, [count * dim for _, _, count, dim in shapes]),
            arrays["fingerprint_index"].tolist(),
            parts("profiles", np.float32, arrays["profile_sizes"].tolist(), least=0),
            arrays["channels_index"].tolist(),
            strict=True,
        )
        return [
            _checked(
                Features(
                    series.reshape(shape[:2]),
                    keypoints,
                    scores,
                    descriptors.reshape(shape[2:]),
                    str(header["fingerprints"][index]),
                    profile if len(profile) else None,
                    namings[naming],
                )
            )
            for shape, series, keypoints, scores, descriptors, index, profile, naming in columns
        ]


def _checked(features: Features) -> Features:
    keypoints = features.keypoints
    if keypoints[0] < 0 or keypoints[-1] >= features.series.shape[1] or (np.diff(keypoints) < 0).any():
        raise ValueError("its keypoints are damaged")
    if np.abs(np.linalg.norm(features.descriptors, axis=1) - 1).max() > _UNIT_TOLERANCE:
        raise ValueError("its descriptors are damaged")
    if features.profile is not None and np.linalg.norm(features.profile) > 1 + _UNIT_TOLERANCE:
        raise ValueError("its profiles are damaged")
    if features.channels is not None and len(features.channels) != len(features.series):
        raise ValueError("its channels' names are damaged")
    return features
