"""One self-contained HTML page, and the same tables in Markdown."""

import base64
import html
import io
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from timepoint import plots
from timepoint.evaluation.dashboard import Dashboard
from timepoint.evaluation.marked_pairs import MARKS, TUNED_DTW
from timepoint.evaluation.results import (
    ALIGNMENT,
    ANOMALIES,
    AVERAGING,
    CENTROIDS,
    CLASSIFICATION,
    CLUSTERING,
    MOTIFS,
    SEARCH,
)
from timepoint.evaluation.significance import against_baseline
from timepoint.evaluation.statistics import Comparison
from timepoint.plots.canvas import figure_of
from timepoint.storage.atomic import write_atomically

_FEWEST_SETS_TO_RANK = 3
_DECIMALS = {"mean rank": 2, "seconds": 2, "wins": 0, "ties": 0, "losses": 0, "seeds": 0, "spread": 4}
_NO_VALUE = "–"
_TESTS = (
    "The spread is the standard deviation, over the seeds, of the mean over the sets. The p over seeds "
    "(Welch's t-test) asks whether other seeds would give the same order; a method with one seed is taken to "
    "have no spread. The p over sets (Wilcoxon's signed-rank test) asks whether other data sets would. Both "
    "are two-sided, with Holm's correction. Trust a difference only if both are small."
)
_JOBS = {
    SEARCH: ("Finding a pattern", "Four series of the pattern's class are hidden among 30 others."),
    AVERAGING: ("Averaging", "Squared error between a series and the average of 20 noisy, warped copies."),
    CENTROIDS: ("Nearest class average", "Each class is the average of up to 20 training series."),
    CLUSTERING: ("Clustering", "Adjusted Rand index on the test split, after fitting on the training split."),
    MOTIFS: ("Motifs", "Each method is given the range of lengths, and the number of sets."),
    ANOMALIES: ("Anomalies", "A hit is a first answer within 100 samples of the anomaly."),
}


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    table: list[list[str]] = field(default_factory=list)  # the first row is the header
    figures: dict[str, Figure] = field(default_factory=dict)


def sections(comparison: Comparison) -> list[Section]:
    """The tests against the baseline follow the first table, if there are seeds or the user chose one."""
    first, *rest = _task_sections(comparison)
    has_seeds = any(len(means) > 1 for means in comparison.by_seed.values())
    if not has_seeds and comparison.baseline != comparison.chosen_baseline:
        return [first, *rest]
    title = f"{first.title}: seeds, and tests against {comparison.baseline}"
    return [first, Section(title, _TESTS, _table(against_baseline(comparison))), *rest]


def _task_sections(comparison: Comparison) -> list[Section]:
    main, baseline = comparison.main, comparison.baseline
    left_out = f" Left out: {', '.join(comparison.left_out)}." if comparison.left_out else ""
    scope = f"Means over the {len(main)} sets that all methods share.{left_out}"
    if MARKS in comparison.scores:
        text = "1 plus the mean of |warp − mark|, in samples: no mark is finer than a sample."
        tuned = f"{TUNED_DTW} is DTW with the penalty that is best for each field, chosen with hindsight."
        shares = _table(comparison.field_shares(), "field")
        return [
            Section(f"Real pairs: error as a share of {baseline}", tuned + left_out, shares),
            Section("Real pairs: error", text, _table(1 + main, "field")),
        ]
    if comparison.task == ALIGNMENT:
        text, by_set = f"Mean of |warp − truth|, in samples. {scope}", comparison.scores.items()
        return [
            Section("Alignment error", text, _table(comparison.by_condition())),
            Section(f"As a share of the error of {baseline}", table=_table(comparison.error_shares())),
            *(Section(f"Error by set: {name}", table=_table(rows, "set")) for name, rows in by_set),
        ]
    if comparison.task != CLASSIFICATION:
        return _job_sections(comparison, scope)
    title = "Accuracy" if any(method.startswith("ridge") for method in main) else "1-NN accuracy"
    parts = [Section(title, f"{scope} Wins and losses are against {baseline}.", _table(comparison.summary()))]
    if len(comparison.scores) > 1:
        parts.append(
            Section("Accuracy by condition", "Averaged over seeds.", _table(comparison.by_condition()))
        )
    count = main.shape[1]
    parts += _ranks("Critical difference", main)
    timing = figure_of(
        partial(plots.plot_accuracy_against_time, main, comparison.seconds), 10, max(4, count / 4)
    )
    parts.append(Section("Accuracy against time", figures={"accuracy against time": timing}))
    others = [method for method in main if method != baseline]
    if others:
        scatters = {
            m: figure_of(partial(plots.plot_accuracy_scatter, main, m, baseline), 3.4, 3.5) for m in others
        }
        parts.append(Section(f"Each method against {baseline}", figures=scatters))
    return [*parts, Section("Accuracy by set", table=_table(main, "set"))]


def _job_sections(comparison: Comparison, scope: str) -> list[Section]:
    (title, text), main, baseline = _JOBS[comparison.task], comparison.main, comparison.baseline
    if comparison.task == AVERAGING:
        parts = [
            Section(title, f"{text} {scope}", _table(comparison.by_condition())),
            Section(
                f"{title}: as a share of the error of {baseline}", table=_table(comparison.error_shares())
            ),
        ]
    else:
        text = f"{text} {scope} Wins and losses are against {baseline}."
        parts = [Section(title, text, _table(comparison.summary())), *_ranks(f"{title}: ranks", main)]
        if len(comparison.scores) > 1:
            parts.append(Section(f"{title}: by condition", table=_table(comparison.by_condition())))
    return [*parts, Section(f"{title}: by set", table=_table(main, "set"))]


def _ranks(title: str, scores: pd.DataFrame) -> list[Section]:
    """A critical-difference diagram, if there is enough to rank."""
    if scores.shape[1] < 2 or len(scores) < _FEWEST_SETS_TO_RANK:
        return []
    diagram = figure_of(partial(plots.plot_critical_difference, scores), 10, 1.8 + scores.shape[1] / 7)
    text = "Mean ranks. A bar joins methods that one-sided Wilcoxon tests (Holm, 5%) do not separate."
    return [Section(title, text, figures={title.lower(): diagram})]


def write_report(parts: list[Section], folder: Path) -> None:
    """Write `report.html` and `report.md`."""
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    write_atomically(
        folder / "report.html", templates.get_template("report.html").render(sections=parts, embed=_embed)
    )
    blocks = ["# TimePoint results"]
    for part in (part for part in parts if part.table):
        blocks += filter(None, [f"## {_escape(part.title)}", _escape(part.text), markdown_table(part.table)])
    write_atomically(folder / "report.md", "\n\n".join(blocks) + "\n")


def log_report(parts: list[Section], dashboard: Dashboard) -> None:
    def key(title: str) -> str:
        return re.sub(r"[^A-Za-z0-9.=]+", "_", title)

    for part in parts:
        if part.table:
            header, *rows = part.table
            numbers = [
                [name, *(None if v == _NO_VALUE else float(v) for v in values)] for name, *values in rows
            ]
            dashboard.log_table(key(part.title), header, numbers, 0)
        if part.figures:
            dashboard.log_figures({key(name): figure for name, figure in part.figures.items()}, 0)


def markdown_table(rows: list[list[str]]) -> str:
    header, *body = ([_escape(cell) for cell in row] for row in rows)
    return "\n".join(
        f"| {' | '.join(row)} |" for row in (header, ["---", *["---:"] * (len(header) - 1)], *body)
    )


def _escape(text: str) -> str:
    return re.sub(r"([\\`*\[\]|$])", r"\\\1", html.escape(" ".join(text.split()), quote=False))


def _table(frame: pd.DataFrame, first: str = "method") -> list[list[str]]:
    rows = [
        [str(name), *(f"{v:.{_DECIMALS.get(str(c), 3)}f}" if v == v else _NO_VALUE for c, v in row.items())]
        for name, row in frame.iterrows()
    ]
    return [[first, *map(str, frame.columns)], *rows]


def _embed(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
