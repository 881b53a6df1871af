"""TimePoint as aeon estimators, which also work in scikit-learn's pipelines and searches."""

from timepoint.estimators.anomaly_detector import TimePointAnomalyDetector
from timepoint.estimators.clusterer import TimePointClusterer
from timepoint.estimators.neighbours import TimePointClassifier
from timepoint.estimators.ridge import TimePointRidgeClassifier
from timepoint.estimators.transformer import TimePointTransformer

__all__ = [
    "TimePointAnomalyDetector",
    "TimePointClassifier",
    "TimePointClusterer",
    "TimePointRidgeClassifier",
    "TimePointTransformer",
]
