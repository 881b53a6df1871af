"""What the estimators share."""

from typing import Any

import numpy as np
from aeon.utils.validation import check_n_jobs

from timepoint.series import as_labels, as_named_series, laid_out, members
from timepoint.tables.frame_table import is_frame
from timepoint.tables.frames import NamedSeries
from timepoint.tables.matching import in_one_order

TAGS = {
    "capability:multivariate": True,
    "capability:unequal_length": True,
    "capability:missing_values": True,
    "capability:multithreading": True,
    "X_inner_type": ["np-list", "numpy3D"],
}


class ValidatesInput:
    """Sends input through our own gate, so that the estimators take whatever the matchers take."""

    def _preprocess_collection(self, X: Any, store_metadata: bool = True) -> Any:
        given = {
            f"series {n} of X": laid_out(one, f"series {n} of X") for n, one in enumerate(members(X, "X"))
        }
        if store_metadata and not self.get_tag("fit_is_empty"):  # type: ignore[attr-defined]
            named = (one for one in given.values() if isinstance(one, NamedSeries))
            self._named = next(
                (NamedSeries(np.empty((0, 0)), one.channels, one.samples) for one in named), None
            )
        elif getattr(self, "_named", None) is not None:
            _, *given_in_order = in_one_order({"the training set": self._named, **given}).values()
            given = dict(zip(given, given_in_order, strict=True))
        cleaned, fitted = as_named_series(given), getattr(self, "metadata_", {}).get("n_channels")
        if not store_metadata and fitted not in (None, len(cleaned[0])):
            raise ValueError(
                f"X has series of {len(cleaned[0])} channels, but the training set has {fitted}"
                + ": if X is one recording, wrap it in a list" * is_frame(X)
            )
        return super()._preprocess_collection(cleaned, store_metadata)  # type: ignore[misc]


class Labelled:
    """Takes labels in any container, and keeps them with a frame's series."""

    def score(self, X: Any, y: Any, *args: Any, **kwargs: Any) -> float:
        """The accuracy on X, or any other metric that aeon's `score` takes."""
        return super().score(members(X, "X"), as_labels(X, y, "y"), *args, **kwargs)  # type: ignore[misc]

    def _fit_setup(self, X: Any, y: Any) -> tuple[Any, np.ndarray]:
        return super()._fit_setup(X, as_labels(X, y, "y"))  # type: ignore[misc]


def threads_for(n_jobs: int) -> int | None:
    """At -1 the engine decides, because it heeds the limit that joblib sets in its workers."""
    return None if n_jobs == -1 else check_n_jobs(n_jobs)
