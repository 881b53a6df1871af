"""Tables from results. Every mean is over the sets that all methods share."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from timepoint.checks import check_choice
from timepoint.evaluation.marked_pairs import MARKS, TUNED_DTW
from timepoint.evaluation.results import SCORES, Job, Result

TIE = 1e-9
_NO_RUN = -1  # in place of the `run_seed` of a method that is no folder of runs
_OF_ONE_MODEL = r"\b(model|aligner)=\S+"  # the parts of an identity that differ between seeds


@dataclass(frozen=True)
class Comparison:
    """One task's results, averaged over seeds."""

    task: str
    scores: dict[str, pd.DataFrame]  # by condition: accuracy or error (shared sets, methods)
    seconds: pd.DataFrame  # (shared sets, methods) in the first condition
    left_out: list[str]  # sets that some method lacks
    by_seed: dict[str, np.ndarray]  # by method: each seed's mean over the shared sets, in the first condition
    chosen_baseline: str | None = None

    @property
    def main(self) -> pd.DataFrame:
        """The first condition's scores."""
        return next(iter(self.scores.values()))

    @property
    def baseline(self) -> str:
        names = self.chosen_baseline or "", TUNED_DTW, "mass", "dtw"
        return next((name for name in names if name in self.main), self.main.columns[0])

    def summary(self) -> pd.DataFrame:
        """By method: mean score and rank, wins, ties and losses against the baseline, and total time."""
        margins = self.main.sub(self.main[self.baseline], axis=0)
        mean = f"mean {SCORES[self.task]}"
        columns = {
            mean: self.main.mean(),
            "mean rank": self.main.rank(axis=1, ascending=False).mean(),
            "wins": (margins > TIE).sum(),
            "ties": (margins.abs() <= TIE).sum(),
            "losses": (margins < -TIE).sum(),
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


def compare(results: list[Result], baseline: str | None = None) -> list[Comparison]:
    """A comparison for each task. Of two rows for one job, the later holds."""
    if not results:
        raise ValueError("there are no results to report")
    frame = pd.DataFrame(map(asdict, results))
    frame["run_seed"] = frame["run_seed"].astype(float).fillna(_NO_RUN).astype(int)
    if baseline is not None:
        check_choice("the baseline", baseline, frame["method"].unique())
    _require_one_setting(frame)
    frame = frame.drop_duplicates(["task", *Job._fields], keep="last")
    groups = frame.groupby(["task", frame["condition"] == MARKS], sort=False)
    return [_comparison(str(task), rows, baseline) for (task, _), rows in groups]


def _require_one_setting(frame: pd.DataFrame) -> None:
    beside_the_model = frame["options"].str.replace(_OF_ONE_MODEL, "", regex=True)
    for keys, values in (
        (["task"], frame["normalized"]),
        (["method", "run_seed"], frame["options"]),
        (["method"], beside_the_model),
        (["dataset"], frame["data"]),
    ):
        mixed = values.groupby([frame[key].to_numpy() for key in ["task", *keys]]).nunique() > 1
        if mixed.any():
            raise ValueError(
                f"the results for {mixed.idxmax()[1]} come from different settings: "
                f"column {values.name} differs"
            )


def _comparison(task: str, rows: pd.DataFrame, baseline: str | None) -> Comparison:
    methods, conditions = list(rows["method"].unique()), rows["condition"].unique()
    models = list(dict.fromkeys(zip(rows["method"], rows["run_seed"], strict=True)))
    columns = pd.MultiIndex.from_tuples([(condition, *model) for condition in conditions for model in models])
    value = "accuracy" if task in SCORES else "error"
    rows = rows.astype({value: float, "seconds": float})

    def by_model(column: str) -> pd.DataFrame:
        return rows.pivot_table(column, "dataset", ["condition", "method", "run_seed"]).reindex(
            columns=columns
        )

    def by_method(table: pd.DataFrame) -> pd.DataFrame:
        return table.T.groupby(level=0).mean().T[methods]

    scores = by_model(value)
    shared = scores.dropna()
    if shared.empty:
        raise ValueError("no data set has a result for every method and condition")
    first = rows[(rows["condition"] == conditions[0]) & rows["dataset"].isin(shared.index)]
    return Comparison(
        task,
        {name: by_method(shared[name]) for name in conditions},
        by_method(by_model("seconds").loc[shared.index, conditions[0]]),
        list(scores.index.difference(shared.index)),
        {method: _means_by_seed(first[first["method"] == method], value) for method in methods},
        baseline,
    )


def _means_by_seed(rows: pd.DataFrame, value: str) -> np.ndarray:
    """A method's seeds are those of its runs. If it has one model, they are those of a random condition."""
    table = rows.pivot_table(value, "dataset", "run_seed" if rows["run_seed"].nunique() > 1 else "seed")
    whole = table.dropna(axis=1)
    return whole.mean().to_numpy() if whole.size else np.array([table.mean(axis=1).mean()])
