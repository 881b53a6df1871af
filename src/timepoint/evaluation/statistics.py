"""Tables from results. Every mean is over the sets that all methods share."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from timepoint.evaluation.marked_pairs import MARKS, TUNED_DTW
from timepoint.evaluation.results import SCORES, Result

_TIE = 1e-9


@dataclass(frozen=True)
class Comparison:
    """One task's results, averaged over seeds."""

    task: str
    scores: dict[str, pd.DataFrame]  # by condition: accuracy or error (shared sets, methods)
    seconds: pd.DataFrame  # (shared sets, methods) in the first condition
    left_out: list[str]  # sets that some method lacks

    @property
    def main(self) -> pd.DataFrame:
        """The first condition's scores."""
        return next(iter(self.scores.values()))

    @property
    def baseline(self) -> str:
        return next((name for name in (TUNED_DTW, "mass", "dtw") if name in self.main), self.main.columns[0])

    def summary(self) -> pd.DataFrame:
        """By method: mean score and rank, wins, ties and losses against the baseline, and total time."""
        margins = self.main.sub(self.main[self.baseline], axis=0)
        mean = f"mean {SCORES[self.task]}"
        columns = {
            mean: self.main.mean(),
            "mean rank": self.main.rank(axis=1, ascending=False).mean(),
            "wins": (margins > _TIE).sum(),
            "ties": (margins.abs() <= _TIE).sum(),
            "losses": (margins < -_TIE).sum(),
            "seconds": self.seconds.sum(),
        }
        return pd.DataFrame(columns).sort_values(mean, ascending=False, kind="stable")

    def by_condition(self) -> pd.DataFrame:
        """Mean scores (methods, conditions)."""
        return pd.DataFrame({condition: scores.mean() for condition, scores in self.scores.items()})

    def error_shares(self) -> pd.DataFrame:
        """Mean errors as shares of the baseline's, and their geometric mean over the conditions."""
        shares = self.by_condition() / self.by_condition().loc[self.baseline]
        return shares.assign(**{"geometric mean": np.power(shares.prod(axis=1), 1 / shares.shape[1])})

    def field_shares(self) -> pd.DataFrame:
        """For marked pairs: 1 + error over the baseline's (fields, methods), then the geometric mean."""
        shares = (1 + self.main).div(1 + self.main[self.baseline], axis=0)
        return pd.concat([shares, np.exp(np.log(shares).mean()).to_frame("geometric mean").T])


def compare(results: list[Result]) -> list[Comparison]:
    """A comparison for each task."""
    if not results:
        raise ValueError("there are no results to report")
    frame = pd.DataFrame(map(asdict, results))
    for key, column in (("task", "normalized"), ("method", "options"), ("dataset", "data")):
        mixed = frame.groupby(["task", frame[key].rename("key")])[column].nunique() > 1
        if mixed.any():
            raise ValueError(
                f"the results for {mixed.idxmax()[1]} come from different settings: column {column} differs"
            )
    frame = frame.drop_duplicates(["task", "dataset", "method", "condition", "seed"], keep="last")
    groups = frame.groupby(["task", frame["condition"] == MARKS], sort=False)
    return [_comparison(str(task), rows) for (task, _), rows in groups]


def _comparison(task: str, rows: pd.DataFrame) -> Comparison:
    methods, conditions = rows["method"].unique(), rows["condition"].unique()
    columns = pd.MultiIndex.from_product([conditions, methods])

    def table(value: str) -> pd.DataFrame:
        wide = rows.astype({value: float}).pivot_table(
            value, "dataset", ["condition", "method"], dropna=False
        )
        return wide.reindex(columns=columns)

    scores = table("accuracy" if task in SCORES else "error")
    shared = scores.dropna()
    if shared.empty:
        raise ValueError("no data set has a result for every method and condition")
    seconds = table("seconds").loc[shared.index, conditions[0]]
    left_out = list(scores.index.difference(shared.index))
    return Comparison(task, {name: shared[name] for name in conditions}, seconds, left_out)
