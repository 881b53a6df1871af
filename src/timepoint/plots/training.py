"""Training data, and the course of a run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from timepoint.data import CpabWarps, SynthAlign
from timepoint.inputs.types import SeriesLike
from timepoint.inputs.validation import series_values
from timepoint.plots.canvas import BLUE, GREY, ORANGE, axis
from timepoint.series import sample_at, z_normalize
from timepoint.storage.atomic import PathLike

_TIME = np.linspace(0, 1, 257)


def plot_synthetic(
    synthetic: SynthAlign | None = None, *, count: int = 5, seed: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw SynthAlign series with their keypoints, one above another.

    Args:
        synthetic: The mix of generators. By default, the paper's.
        count: How many series to draw.
        seed: Selects the series.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> ax = timepoint.plots.plot_synthetic(count=3)
    """
    ax, rng, floor = axis(ax, (9, 1.1 * count + 0.5)), np.random.default_rng(seed), 0.0
    for _ in range(count):
        signal, keypoints = (synthetic or SynthAlign()).sample(rng)
        signal = z_normalize(signal)
        signal += floor - signal.min()
        ax.plot(signal, color=BLUE, linewidth=1)
        ax.plot(keypoints, signal[keypoints], "o", color=ORANGE, markersize=4)
        floor = signal.max() + 1
    ax.set(xlabel="sample", yticks=[], title="SynthAlign")
    return ax


def plot_velocity(theta: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """Draw a CPAB warp's velocity field, and the shift that the warp gives.

    Args:
        theta: A warp's parameters θ (cells − 1,), such as a row from `CpabWarps.sample`.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> from timepoint.data import CpabWarps
        >>> (theta,) = CpabWarps().sample(np.random.default_rng(0), 1)
        >>> ax = timepoint.plots.plot_velocity(theta)
    """
    ax, warps = axis(ax, (4.5, 3)), CpabWarps(cells=len(theta) + 1)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(_TIME, warps.velocity(theta[None], _TIME)[0], color=BLUE, label="velocity v(t)")
    ax.plot(_TIME, warps.warp(theta[None], _TIME)[0] - _TIME, color=ORANGE, label="warp T(t) − t")
    ax.set(xlabel="t")
    ax.legend(frameon=False)
    return ax


def plot_warped_series(x: SeriesLike, theta: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """Draw a series' first channel before and after a CPAB warp.

    Args:
        x: A series: an array (length,) or (channels, length), or a data frame.
        theta: A warp's parameters θ (cells − 1,), such as a row from `CpabWarps.sample`.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> from timepoint.data import CpabWarps
        >>> (theta,) = CpabWarps().sample(np.random.default_rng(0), 1)
        >>> ax = timepoint.plots.plot_warped_series(np.sin(np.arange(300) / 10), theta)
    """
    ax, signal = axis(ax), series_values(x)[0]
    warp = CpabWarps(cells=len(theta) + 1).warp(theta[None], np.linspace(0, 1, len(signal)))[0]
    ax.plot(signal, color=BLUE, label="x")
    ax.plot(sample_at(signal, warp * (len(signal) - 1)), color=ORANGE, label="x∘T")
    ax.set(xlabel="sample")
    ax.legend(frameon=False)
    return ax


def plot_warp_prior(
    variances: Sequence[float] = (0.1, 0.5, 1.5), *, count: int = 12, seed: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw warps from the CPAB prior, in one colour for each variance.

    Args:
        variances: Values of the prior's σ_var.
        count: How many warps to draw for each.
        seed: Selects the warps.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> ax = timepoint.plots.plot_warp_prior([0.2, 1.0])
    """
    ax, warps, rng = axis(ax, (4.5, 4)), CpabWarps(), np.random.default_rng(seed)
    for index, variance in enumerate(variances):
        drawn = warps.warp(warps.sample(rng, count, variance), _TIME)
        lines = ax.plot(_TIME, drawn.T, color=f"C{index}", linewidth=0.8, zorder=2 - variance / 100)
        lines[0].set_label(f"σ_var = {variance:g}")
    ax.set(xlabel="t", ylabel="T(t)")
    ax.legend(frameon=False)
    return ax


def plot_training(run: PathLike, *, ax: Axes | None = None) -> Axes:
    """Draw a run's training loss beside its 1-NN accuracy on the validation sets.

    Args:
        run: A run's folder, such as `runs/pretrain/latest`, or its `metrics.csv`.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    Returns:
        The axis.

    Example:
        >>> from pathlib import Path
        >>> rows = "step,train/loss,val/accuracy,val/raw_dtw_accuracy\\n50,2.1,0.8,0.7\\n"
        >>> _ = Path("metrics.csv").write_text(rows)
        >>> ax = timepoint.plots.plot_training("metrics.csv")
    """
    metrics = pd.read_csv(Path(run, "metrics.csv") if Path(run).is_dir() else run, index_col="step")
    ax = axis(ax, (7, 3.5))
    ax.plot(metrics["train/loss"].dropna(), color=BLUE)
    ax.set_xlabel("step")
    ax.set_ylabel("training loss", color=BLUE)
    right = ax.twinx()
    right.spines["top"].set_visible(False)
    right.plot(metrics["val/accuracy"].dropna(), "o-", color=ORANGE, label="TimePoint")
    right.plot(metrics["val/raw_dtw_accuracy"].dropna(), "--", color=GREY, label="raw DTW")
    right.set_ylabel("1-NN accuracy", color=ORANGE)
    right.legend(frameon=False, loc="center right")
    return ax
