"""The paper's noise experiment: conditions such as `blur-1` and `jitter-0.5`."""

import re
from dataclasses import replace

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

    def change(split: Split) -> Split:
        if kind == "blur":
            return replace(split, series=[gaussian_filter1d(series, sigma) for series in split.series])
        return replace(
            split, series=[series + sigma * rng.standard_normal(series.shape) for series in split.series]
        )

    return dataset if kind == CLEAN else Dataset(dataset.name, change(dataset.train), change(dataset.test))
