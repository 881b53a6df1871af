"""Training data, and the course of a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from timepoint.data import CpabWarps, SynthAlign
from timepoint.plots.canvas import BLUE, GREY, ORANGE, axis
from timepoint.series import as_series, sample_at, z_normalize
from timepoint.storage.atomic import PathLike

_TIME = np.linspace(0, 1, 257)


def plot_synthetic(
    synthetic: SynthAlign | None = None, *, count: int = 5, seed: int = 0, ax: Axes | None = None
) -> Axes:
    """SynthAlign series with their keypoints, one above another."""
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
    """The velocity field with parameters θ (cells − 1,), and the shift that its warp gives."""
    ax, warps = axis(ax, (4.5, 3)), CpabWarps(cells=len(theta) + 1)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(_TIME, warps.velocity(theta[None], _TIME)[0], color=BLUE, label="velocity v(t)")
    ax.plot(_TIME, warps.warp(theta[None], _TIME)[0] - _TIME, color=ORANGE, label="warp T(t) − t")
    ax.set(xlabel="t")
    ax.legend(frameon=False)
    return ax


def plot_warped_series(x: Any, theta: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """A series' first channel before and after the warp with parameters θ (cells − 1,)."""
    ax, signal = axis(ax), as_series(x)[0]
    warp = CpabWarps(cells=len(theta) + 1).warp(theta[None], np.linspace(0, 1, len(signal)))[0]
    ax.plot(signal, color=BLUE, label="x")
    ax.plot(sample_at(signal, warp * (len(signal) - 1)), color=ORANGE, label="x∘T")
    ax.set(xlabel="sample")
    ax.legend(frameon=False)
    return ax


def plot_warp_prior(
    variances: Sequence[float] = (0.1, 0.5, 1.5), *, count: int = 12, seed: int = 0, ax: Axes | None = None
) -> Axes:
    """Warps drawn from the prior, for each σ_var."""
    ax, warps, rng = axis(ax, (4.5, 4)), CpabWarps(), np.random.default_rng(seed)
    for index, variance in enumerate(variances):
        drawn = warps.warp(warps.sample(rng, count, variance), _TIME)
        lines = ax.plot(_TIME, drawn.T, color=f"C{index}", linewidth=0.8, zorder=2 - variance / 100)
        lines[0].set_label(f"σ_var = {variance:g}")
    ax.set(xlabel="t", ylabel="T(t)")
    ax.legend(frameon=False)
    return ax


def plot_training(run: PathLike, *, ax: Axes | None = None) -> Axes:
    """Training loss beside 1-NN accuracy on unseen sets, from a run's folder or its `metrics.csv`."""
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
