"""`anomalies` as an aeon anomaly detector."""

from typing import Any, ClassVar

import numpy as np
from aeon.anomaly_detection.series.base import BaseSeriesAnomalyDetector

from timepoint.estimators.base import threads_for
from timepoint.inputs.validation import validate
from timepoint.matching.learned import TimePoint, load
from timepoint.matching.matcher import core_of
from timepoint.mining.anomalies import oddness


class TimePointAnomalyDetector(BaseSeriesAnomalyDetector):
    """Scores each sample by how unlike the normal recording its surroundings are, as `anomalies` does.

    `fit` takes a recording that is known to be ordinary. `fit_predict` judges a recording against the rest of
    itself. A recording is (length,) or (channels, length); with `axis=0`, time runs down the rows.

    Parameters
    ----------
    length : int, a pair of ints or None, default=None
        An anomaly's number of samples, or the shortest and the longest. By default, several are tried.
    weights : str or TimePoint, default="default"
        A shipped name, a file or a matcher, as for `timepoint.load`. A matcher's options hold.
    n_jobs : int, default=1
        Threads. -1 uses every core.

    Examples
    --------
    >>> recording = np.sin(np.arange(3000) / 10)
    >>> recording[2500:2530] = 0
    >>> scores = timepoint.TimePointAnomalyDetector().fit(recording[:1000]).predict(recording[1000:])
    >>> bool(1480 < scores.argmax() < 1550)
    True
    """

    _tags: ClassVar[dict[str, Any]] = {
        "capability:univariate": True,
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:multithreading": True,
        "fit_is_empty": False,
        "anomaly_output_type": "anomaly_scores",
        "learning_type:unsupervised": True,
        "learning_type:semi_supervised": True,
    }

    def __init__(
        self,
        length: int | tuple[int, int] | None = None,
        weights: str | TimePoint = "default",
        *,
        n_jobs: int = 1,
    ) -> None:
        self.length = length
        self.weights = weights
        self.n_jobs = n_jobs
        super().__init__(axis=1)

    def _fit(self, X: np.ndarray, y: Any = None) -> "TimePointAnomalyDetector":
        self._normal = X.copy()
        return self

    def _predict(self, X: np.ndarray) -> np.ndarray:
        is_same = np.array_equal(X, self._normal, equal_nan=True)
        recording, *normal = validate({"the recording": X} | ({} if is_same else {"normal": self._normal}))
        settings = core_of(load(self.weights, threads=threads_for(self.n_jobs))).alignment_settings
        scores = oddness(recording, normal[0] if normal else None, self.length, settings).scores
        return np.pad(scores, (0, X.shape[1] - len(scores)))  # missing samples at the end were dropped
