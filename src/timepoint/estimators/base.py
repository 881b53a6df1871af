"""What the estimators share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from aeon.utils.validation import check_n_jobs

from timepoint.inputs.conversion import as_labels
from timepoint.inputs.types import CleanSeries, CollectionLike, Labels
from timepoint.inputs.validation import series_of, validate_collections, validate_like

TAGS = {
    "capability:multivariate": True,
    "capability:unequal_length": True,
    "capability:missing_values": True,
    "capability:multithreading": True,
    "X_inner_type": ["np-list", "numpy3D"],
}


class ValidatesInput:
    """Validates input as the matchers do. aeon then hands the estimator clean arrays: see `already_clean`."""

    _known: CleanSeries | None = None  # the training set's channels, and the names of its columns

    def _preprocess_collection(self, X: CollectionLike, store_metadata: bool = True) -> Any:
        learns = store_metadata and not self.get_tag("fit_is_empty")  # type: ignore[attr-defined]
        if learns or self._known is None:
            (clean,) = validate_collections({"X": X})
        else:
            clean = validate_like(self._known, "the training set", X, "X")
        if learns:
            names = ((one.channels, one.samples) for one in clean if one.channels or one.samples)
            self._known = CleanSeries(np.empty((len(clean[0].values), 0)), *next(names, (None, None)))
        return super()._preprocess_collection([one.values for one in clean], store_metadata)  # type: ignore[misc]


def already_clean(X: Iterable[np.ndarray]) -> list[CleanSeries]:
    """The arrays (channels, length) that `ValidatesInput` gave to aeon, so that none is validated again."""
    return list(map(CleanSeries, X))


class Labelled:
    """Takes labels in any container, and keeps them with a frame's series."""

    def score(self, X: CollectionLike, y: Labels, *args: object, **kwargs: object) -> float:
        """Score the predictions for some labelled series.

        Args:
            X: An array (n, length) or (n, channels, length), a list of series, or a data frame.
            y: Their true labels (n,).
            args: Passed on to aeon's `score`.
            kwargs: Passed on too, such as `metric`.

        Returns:
            The accuracy, or the metric that was asked for.

        Example:
            >>> X, y = [[0, 1, 2, 3], [0, 2, 3, 4], [3, 2, 1, 0], [4, 3, 1, 0]], ["up", "up", "down", "down"]
            >>> timepoint.TimePointClassifier().fit(X, y).score([[1, 2, 4], [5, 3, 2]], ["up", "down"])
            1.0
        """
        return super().score(series_of(X, "X"), as_labels(X, y, "y"), *args, **kwargs)  # type: ignore[misc]

    def _predict(self: Any, X: Any) -> np.ndarray:
        return self.classes_[self._predict_proba(X).argmax(axis=1)]

    def _fit_setup(self, X: Any, y: Any) -> tuple[Any, np.ndarray]:
        return super()._fit_setup(X, as_labels(X, y, "y"))  # type: ignore[misc]


def threads_for(n_jobs: int) -> int | None:
    """At -1 the engine decides, because it heeds the limit that joblib sets in its workers."""
    return None if n_jobs == -1 else check_n_jobs(n_jobs)
