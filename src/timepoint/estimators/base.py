"""What the estimators share."""

from typing import Any

import numpy as np
from aeon.utils.validation import check_n_jobs

from timepoint.series import as_collection

TAGS = {
    "capability:multivariate": True,
    "capability:unequal_length": True,
    "capability:missing_values": True,
    "capability:multithreading": True,
    "X_inner_type": ["np-list", "numpy3D"],
}


class Gated:
    """Sends input through our own gate, so that the estimators take whatever the matchers take."""

    def _preprocess_collection(self, X: Any, store_metadata: bool = True) -> Any:
        is_aeon_frame = hasattr(X, "index") and getattr(X.index, "nlevels", 1) > 1
        cleaned = X if is_aeon_frame else as_collection(X, "X")
        return super()._preprocess_collection(cleaned, store_metadata)  # type: ignore[misc]


class Labelled:
    """Takes labels as a plain list too."""

    def _check_y(self, y: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        labels = np.asarray(y) if isinstance(y, list | tuple) else y
        return super()._check_y(labels, *args, **kwargs)  # type: ignore[misc]


def threads_for(n_jobs: int) -> int | None:
    """At -1 the engine decides, because it heeds the limit that joblib sets in its workers."""
    return None if n_jobs == -1 else check_n_jobs(n_jobs)
