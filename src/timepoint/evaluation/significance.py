"""Whether a method differs from the baseline by more than its seeds, or the choice of sets, would explain."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from timepoint.evaluation.statistics import TIE, Comparison


def against_baseline(comparison: Comparison) -> pd.DataFrame:
    """By method: its seeds, their mean and deviation, and two tests. What cannot be worked out is NaN."""
    main, by_seed, baseline = comparison.main, comparison.by_seed, comparison.baseline
    others = [method for method in main if method != baseline]
    over_seeds = {method: _p_over_seeds(by_seed[method], by_seed[baseline]) for method in others}
    over_sets = {method: _p_over_sets((main[method] - main[baseline]).to_numpy()) for method in others}
    columns = {
        "seeds": pd.Series({method: len(means) for method, means in by_seed.items()}),
        "mean": main.mean(),
        "spread": pd.Series({method: pd.Series(means).std() for method, means in by_seed.items()}),
        "difference": main.mean()[others] - main.mean()[baseline],
        "p over seeds": holm(pd.Series(over_seeds, dtype=float)),
        "p over sets": holm(pd.Series(over_sets, dtype=float)),
    }
    return pd.DataFrame(columns).loc[[baseline, *others]]


def holm(p_values: pd.Series) -> pd.Series:
    """Corrected for the number of methods that are tested (Holm, 1979)."""
    ordered = p_values.dropna().sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)


def _p_over_seeds(own: np.ndarray, baseline: np.ndarray) -> float:
    """Welch's t-test. A method with one value is taken to have no spread."""
    if max(np.ptp(own), np.ptp(baseline)) <= TIE:
        return np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a side whose seeds all agree
        if min(len(own), len(baseline)) > 1:
            return float(stats.ttest_ind(own, baseline, equal_var=False).pvalue)
        return float(stats.ttest_1samp(own - baseline, 0).pvalue)


def _p_over_sets(margins: np.ndarray) -> float:
    """Wilcoxon's signed-rank test, two-sided."""
    untied = margins[np.abs(margins) > TIE]
    if len(margins) < 2:
        return np.nan
    return float(stats.wilcoxon(untied).pvalue) if len(untied) else 1.0
