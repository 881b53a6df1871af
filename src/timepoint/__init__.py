"""Fast, accurate time series alignment: DTW on learned keypoints and descriptors.

`load()` gives a matcher with trained weights, and `DTW()` one for the raw samples. Both can `align` two
series or many, `sync` two devices' clocks, search a collection for the `nearest`, `find` a pattern in a
recording or its `motifs` and `anomalies`, and `average` a set. `align_costs` aligns by a cost of your own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from timepoint.alignment.from_costs import align_costs
    from timepoint.alignment.result import Alignment
    from timepoint.clocks.result import Synchronization
    from timepoint.estimators import (
        TimePointAnomalyDetector,
        TimePointClassifier,
        TimePointClusterer,
        TimePointRidgeClassifier,
        TimePointTransformer,
    )
    from timepoint.index import Index
    from timepoint.inputs.types import Features
    from timepoint.matching.feature_files import load_features, save_features
    from timepoint.matching.learned import TimePoint, load
    from timepoint.matching.raw import DTW
    from timepoint.training.finetune import finetune

__all__ = [
    "DTW",
    "Alignment",
    "Features",
    "Index",
    "Synchronization",
    "TimePoint",
    "TimePointAnomalyDetector",
    "TimePointClassifier",
    "TimePointClusterer",
    "TimePointRidgeClassifier",
    "TimePointTransformer",
    "align_costs",
    "finetune",
    "load",
    "load_features",
    "save_features",
]

# Each name loads its module on first use, so that nobody waits for torch or aeon who does not need them.
_MODULES = {
    "DTW": "matching.raw",
    "Alignment": "alignment.result",
    "Features": "inputs.types",
    "Index": "index",
    "Synchronization": "clocks.result",
    "TimePoint": "matching.learned",
    "TimePointAnomalyDetector": "estimators",
    "TimePointClassifier": "estimators",
    "TimePointClusterer": "estimators",
    "TimePointRidgeClassifier": "estimators",
    "TimePointTransformer": "estimators",
    "align_costs": "alignment.from_costs",
    "finetune": "training.finetune",
    "load": "matching.learned",
    "load_features": "matching.feature_files",
    "save_features": "matching.feature_files",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in ("audio", "plots"):
        return import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
