"""Ridge regression on pooled activations."""

from typing import Any, ClassVar

import numpy as np
from aeon.classification import BaseClassifier
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from sklearn.linear_model import Ridge, RidgeCV

from timepoint.estimators.base import TAGS, Labelled, ValidatesInput, already_clean, threads_for
from timepoint.matching.learned import TimePoint, load, weights_of
from timepoint.network.pooling import IS_SEGMENT
from timepoint.series import level_and_spread

_PENALTIES = np.logspace(-4, 1, 11)  # where a row has a mean squared length of 1
_SEGMENT_WEIGHT = 0.4  # four segments would otherwise outvote what is free of order
_LEVEL_SHARE, _LEVEL_NOISE, _LEVEL_RANGE = 0.05, 1e-3, 10.0
_LEVEL_BOOSTS = (1.0, 5.0)
_MOST_LEFT_OUT = 2048  # leave-one-out needs memory for every pair of series
_VALUES_AT_ONCE = 1 << 25
_SHARPNESS = (0.5, 50.0)


class TimePointRidgeClassifier(ValidatesInput, Labelled, BaseClassifier):
    """Ridge regression on `TimePoint.embed`, and on each channel's own level and spread.

    X is an array (n, length) or (n, channels, length), a list of series of any lengths, or a data frame.

    Parameters
    ----------
    weights : str or TimePoint, default="default"
        A shipped name, a file or a matcher, as for `timepoint.load`. A matcher's options hold.
    n_jobs : int, default=1
        Threads for the network. -1 uses every core.

    Attributes
    ----------
    alpha_ : float
        The ridge penalty, chosen by leave-one-out.

    Examples
    --------
    >>> X = [[0, 1, 2, 3], [0, 2, 3, 4], [3, 2, 1, 0], [4, 3, 1, 0]]
    >>> y = ["up", "up", "down", "down"]
    >>> timepoint.TimePointRidgeClassifier().fit(X, y).predict([[1, 2, 3, 5]]).tolist()
    ['up']
    """

    _tags: ClassVar[dict[str, Any]] = {**TAGS, "algorithm_type": "convolution"}

    def __init__(self, weights: str | TimePoint = "default", *, n_jobs: int = 1) -> None:
        self.weights = weights
        self.n_jobs = n_jobs
        super().__init__()

    def _fit(self, X: Any, y: np.ndarray) -> "TimePointRidgeClassifier":
        self._matcher = load(self.weights, threads=threads_for(self.n_jobs))
        features, classes = self._learn_scaling(X), np.searchsorted(self.classes_, y)
        targets = np.where(classes[:, None] == np.arange(len(self.classes_)), 1.0, -1.0)
        chosen, levels = np.sort(np.random.default_rng(0).permutation(len(X))[:_MOST_LEFT_OUT]), 2 * len(X[0])
        # Where the level carries the class, a few columns have to outvote thousands.
        boosts = _LEVEL_BOOSTS if features[:, -levels:].any() else _LEVEL_BOOSTS[:1]
        fits = {boost: _left_out(features[chosen], targets[chosen], levels, boost) for boost in boosts}
        boost, ridge = max(fits.items(), key=lambda fit: fit[1].best_score_)
        self.alpha_ = float(ridge.alpha_)
        left_out = ridge.cv_results_[:, :, np.abs(_PENALTIES - self.alpha_).argmin()]
        self._sharpness = _likeliest_sharpness(left_out, classes[chosen])
        if len(chosen) < len(X):
            features[:, -levels:] *= boost
            ridge = Ridge(self.alpha_, solver="lsqr", copy_X=False).fit(features, targets)
        self._coefficients, self._intercepts = ridge.coef_.T.astype(np.float32), ridge.intercept_
        self._coefficients[-levels:] *= boost
        return self

    def _predict_proba(self, X: Any) -> np.ndarray:
        size = max(1, _VALUES_AT_ONCE // len(self._centre))
        parts = (self._scaled(*self._features(X[start : start + size])) for start in range(0, len(X), size))
        scores = np.vstack([part @ self._coefficients + self._intercepts for part in parts])
        return softmax(self._sharpness * scores.astype(float), axis=1)

    def _features(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Roots of the long-tailed embeddings (n, E), and means and log spreads (n, 2 · channels)."""
        embeddings = self._matcher.embed(already_clean(X))
        return np.sqrt(embeddings, out=embeddings), np.array([_level_features(series) for series in X])

    def _learn_scaling(self, X: Any) -> np.ndarray:
        """Set each column's centre and factor, and give the scaled features (n, E + 2 · channels)."""
        (embeddings, levels), channels = self._features(X), len(X[0])
        width = sum(weights_of(self._matcher).snapshot.architecture["widths"])
        weights = np.resize(np.repeat(np.where(IS_SEGMENT, _SEGMENT_WEIGHT, 1.0), width), embeddings.shape[1])
        spread = embeddings.std(axis=0)
        weights *= spread > 1e-4
        weights /= max(np.linalg.norm(weights), 1.0) * np.maximum(spread, 1e-4)
        # Series that were normalised already differ in these by rounding alone.
        noise = _LEVEL_NOISE * np.r_[np.exp(np.median(levels[:, channels:], axis=0)), np.ones(channels)]
        own = levels.std(axis=0)
        own = (own > noise) * np.sqrt(_LEVEL_SHARE / len(own)) / np.maximum(own, noise)
        self._centre, self._scale = np.r_[embeddings.mean(axis=0), levels.mean(axis=0)], np.r_[weights, own]
        return self._scaled(embeddings, levels)

    def _scaled(self, embeddings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        count, reach = embeddings.shape[1], _LEVEL_RANGE * np.sqrt(_LEVEL_SHARE / levels.shape[1])
        embeddings -= self._centre[:count].astype(np.float32)
        embeddings *= self._scale[:count].astype(np.float32)
        levels = ((levels - self._centre[count:]) * self._scale[count:]).clip(-reach, reach)
        return np.hstack([embeddings, levels.astype(np.float32)])


def _left_out(features: np.ndarray, targets: np.ndarray, levels: int, boost: float) -> RidgeCV:
    """Ridge regression with leave-one-out, after multiplying the last `levels` columns."""
    features = features.astype(float)
    features[:, -levels:] *= boost
    ridge = RidgeCV(_PENALTIES, scoring="neg_mean_squared_error", gcv_mode="eigen", store_cv_results=True)
    return ridge.fit(features, targets)


def _level_features(series: np.ndarray) -> np.ndarray:
    """Each channel's mean, then the logarithm of its deviation (2 · channels,)."""
    mean, spread = level_and_spread(series)
    return np.r_[mean, np.log(np.maximum(spread, 1e-30))]


def _likeliest_sharpness(scores: np.ndarray, classes: np.ndarray) -> float:
    """The factor on left-out scores (n, classes) whose softmax gives the true classes the most likelihood."""
    n, count = scores.shape
    # One imagined mistake keeps a perfectly separated set from claiming certainty.
    truth = (np.eye(count)[classes] * n + 1 / count) / (n + 1)

    def loss(sharpness: float) -> float:
        return float(-(truth * log_softmax(sharpness * scores, axis=1)).sum())

    return float(minimize_scalar(loss, bounds=_SHARPNESS, method="bounded").x)
