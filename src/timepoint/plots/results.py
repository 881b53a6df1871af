"""Comparisons of methods. Accuracies and seconds are tables (data sets, methods)."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from timepoint.plots.canvas import BLUE, GREY, ORANGE, as_typed, axis

_ALPHA = 0.05


def plot_accuracy_scatter(
    accuracies: pd.DataFrame, method: str, baseline: str, *, ax: Axes | None = None
) -> Axes:
    """Draw one method against another, with a dot for each set. Above the line, `method` wins.

    Args:
        accuracies: A table (data sets, methods) of accuracies.
        method: The column on the vertical axis.
        baseline: The column on the horizontal axis.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> import pandas as pd
        >>> accuracies = pd.DataFrame({"dtw": [0.7, 0.8, 0.9], "mine": [0.8, 0.9, 0.85]})
        >>> ax = timepoint.plots.plot_accuracy_scatter(accuracies, "mine", "dtw")
    """
    ax, margin = axis(ax, (3.6, 3.6)), accuracies[method] - accuracies[baseline]
    low = max(0.0, min(accuracies[[method, baseline]].min()) - 0.05)
    ax.axline((1, 1), slope=1, color=GREY, linewidth=0.8)
    ax.scatter(
        accuracies[baseline],
        accuracies[method],
        14,
        [BLUE if m > 0 else ORANGE if m < 0 else GREY for m in margin],
    )
    ax.set(xlim=(low, 1.02), ylim=(low, 1.02), aspect="equal", xlabel=as_typed(baseline))
    ax.set_title(
        f"{as_typed(method)}\n{(margin > 0).sum()} wins, {(margin < 0).sum()} losses", fontsize="small"
    )
    return ax


def plot_accuracy_against_time(
    accuracies: pd.DataFrame, seconds: pd.DataFrame, *, ax: Axes | None = None
) -> Axes:
    """Draw each method's mean accuracy against its total time.

    Args:
        accuracies: A table (data sets, methods) of accuracies.
        seconds: A table of times, with the same columns.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> import pandas as pd
        >>> accuracies = pd.DataFrame({"dtw": [0.7, 0.8, 0.9], "mine": [0.8, 0.9, 0.85]})
        >>> seconds = pd.DataFrame({"dtw": [4, 9, 2], "mine": [1, 2, 1]})
        >>> ax = timepoint.plots.plot_accuracy_against_time(accuracies, seconds)
    """
    ax = axis(ax, (9, 4.5))
    for index, method in enumerate(accuracies.mean().sort_values(ascending=False).index):
        style: dict[str, Any] = {"color": f"C{index % 10}", "marker": "os^D"[index // 10 % 4]}
        ax.scatter(
            max(seconds[method].sum(), 1e-5), accuracies[method].mean(), label=as_typed(method), **style
        )
    ax.set(xscale="log", xlabel="seconds, all sets", ylabel="mean accuracy")
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_runtime(seconds: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each method's time against the length of the series.

    Args:
        seconds: A table (lengths, methods) of times, whose index is the length.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> import pandas as pd
        >>> ax = timepoint.plots.plot_runtime(pd.DataFrame({"dtw": [0.1, 10]}, index=[100, 1000]))
    """
    ax = axis(ax, (8, 4))
    for method, times in seconds.items():
        ax.plot(times.dropna(), "o-", markersize=4, label=as_typed(str(method)))
    ax.set(yscale="log", xlabel="length", ylabel="seconds")
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_critical_difference(accuracies: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the methods' mean ranks.

    A bar joins methods that one-sided Wilcoxon tests, with Holm's correction, do not tell apart.

    Args:
        accuracies: A table (data sets, methods) of accuracies.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> import pandas as pd
        >>> accuracies = pd.DataFrame({"dtw": [0.7, 0.8, 0.9], "mine": [0.8, 0.9, 0.85]})
        >>> ax = timepoint.plots.plot_critical_difference(accuracies)
    """
    with warnings.catch_warnings(action="ignore"):  # scipy warns of every tie
        if accuracies.shape[1] == 2:
            return _two_ranks(accuracies, axis(ax, (8, 1.8)))
        pixels = _aeons_diagram(accuracies)
    ax = axis(ax, (10, 10 * pixels.shape[0] / pixels.shape[1]))
    ax.imshow(pixels)
    ax.set_axis_off()
    return ax


def _aeons_diagram(accuracies: pd.DataFrame) -> np.ndarray:
    """As pixels, because aeon draws only on a figure of its own."""
    from aeon.visualisation import plot_critical_difference as draw  # slow to import
    from matplotlib import pyplot

    labels, picture = [as_typed(method) for method in accuracies], io.BytesIO()
    figure = draw(accuracies.to_numpy(), labels, test="wilcoxon", correction="holm", alpha=_ALPHA, width=8)[0]
    figure.savefig(picture, format="png", dpi=160, bbox_inches="tight")
    pyplot.close(figure)
    picture.seek(0)
    return pyplot.imread(picture)


def _two_ranks(accuracies: pd.DataFrame, ax: Axes) -> Axes:
    """aeon's diagram starts with Friedman's test, which needs three methods."""
    from scipy.stats import wilcoxon

    ranks = accuracies.rank(axis=1, ascending=False).mean().sort_values()
    p_value = wilcoxon(
        *(accuracies[name] for name in ranks.index), zero_method="zsplit", alternative="greater"
    ).pvalue
    ax.plot(ranks, [0, 0], "o-" if p_value >= _ALPHA else "o", color="black", linewidth=4)
    for (name, rank), side in zip(ranks.items(), ("left", "right"), strict=True):
        ax.text(rank, 0.3, f" {as_typed(str(name))} {rank:.2f} ", horizontalalignment=side)
    ax.set(xlim=(2.2, 0.8), ylim=(-0.5, 1), yticks=[], xlabel=f"mean rank (p = {p_value:.2g})")
    ax.spines["left"].set_visible(False)
    return ax
