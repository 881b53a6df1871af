"""The paper's noise experiment: conditions such as `blur-1` and `jitter-0.5`."""

import re

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timepoint.io.archive import Dataset, Split

CLEAN = "clean"


def parse_condition(condition: str) -> tuple[str, float]:
    """The kind of noise, and its σ: in samples for blur, in the series' units for jitter."""
    if condition == CLEAN:
        return CLEAN, 0.0
    match = re.fullmatch(r"(blur|jitter)-(\d+\.?\d*)", condition)
    if not match or float(match[2]) == 0:
        raise ValueError(f"a condition must be {CLEAN}, blur-<sigma> or jitter-<sigma>, not {condition!r}")
    return match[1], float(match[2])


def is_random(condition: str) -> bool:
    return parse_condition(condition)[0] == "jitter"


def perturbed(dataset: Dataset, condition: str, seed: int) -> Dataset:
    """Both splits under a condition. Every method gets the same noise."""
    kind, sigma = parse_condition(condition)
    rng = np.random.default_rng([seed, *dataset.name.encode()])

    def noisy(series: np.ndarray) -> np.ndarray:
        if kind == "blur":
            return gaussian_filter1d(series, sigma)
        return series + sigma * rng.standard_normal(series.shape)

    splits = (Split(list(map(noisy, split.series)), split.labels) for split in (dataset.train, dataset.test))
    return dataset if kind == CLEAN else Dataset(dataset.name, *splits)
