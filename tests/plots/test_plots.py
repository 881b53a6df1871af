"""Every plot draws on the axis that it is given, or on a new one, and returns it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import timepoint
from timepoint import plots
from timepoint.plots.alignment_figure import alignment_figure
from timepoint.plots.plotted_series import PlottedSeries

X, Y = np.sin(np.arange(100) / 7), np.sin(np.arange(80) / 5)
TABLE = pd.DataFrame({"a": [0.5, 0.6, 0.9], "b": [0.6, 0.8, 0.7], "c": [0.1, 0.2, 0.3]})


@pytest.mark.parametrize("name", plots.__all__)
def test_plot(name, model, tmp_path):
    (tmp_path / "metrics.csv").write_text(
        "step,train/loss,val/accuracy,val/raw_dtw_accuracy\n0,,0.5,0.6\n9,1,0.7,0.6\n"
    )
    alignment, features, theta = model.align(X, Y), model.extract(X), np.linspace(0, 0.1, 15)
    arguments = {
        "plot_accuracy_against_time": (TABLE, TABLE),
        "plot_accuracy_scatter": (TABLE, "a", "b"),
        "plot_alignment": (X, Y, alignment),
        "plot_average": (X, [X, Y]),
        "plot_places": (X, [[10, 30]]),
        "plot_classes": (["a", "b"], ["a", "a"]),
        "plot_critical_difference": (TABLE,),
        "plot_descriptors": (features,),
        "plot_distances": (np.eye(3),),
        "plot_keypoints": (features,),
        "plot_overlay": (X, Y, alignment),
        "plot_runtime": (TABLE,),
        "plot_training": (tmp_path,),
        "plot_velocity": (theta,),
        "plot_warp": (alignment,),
        "plot_warped_series": (X, theta),
    }.get(name, ())
    ax, open_figures = Figure().subplots(), pyplot.get_fignums()
    assert getattr(plots, name)(*arguments, ax=ax) is ax and ax.has_data()
    assert pyplot.get_fignums() == open_figures
    assert getattr(plots, name)(*arguments).has_data()
    pyplot.close("all")


def test_stacked_channels_stay_in_their_lanes_and_no_offset_is_printed(rng):
    values = rng.standard_normal((3, 500))
    values[1, 100] = 60
    for times in np.datetime64("2026-01-01T10:00") + np.arange(500).astype("m8[s]"), 1.7e9 + np.arange(500):
        ax = Figure().subplots()
        PlottedSeries(values, "a", "xyz", times).draw(ax, "red")
        ax.figure.draw_without_rendering()
        upper, middle, lower = (line.get_ydata() for line in ax.lines)
        assert upper.min() > middle.max() and middle.min() > lower.max()
        assert not ax.xaxis.get_offset_text().get_text()


def test_a_short_overlap_is_shown_within_the_whole():
    found = timepoint.Alignment(0.0, np.zeros((1, 2), int), 700.0 + np.arange(50), 2000)
    x, y = (PlottedSeries(np.sin(np.arange(n))[None], name) for n, name in ((50, "x"), (2000, "y")))
    spans = [np.ptp(ax.get_xlim()) for ax in alignment_figure(x, y, found).axes[1:3]]
    assert spans[0] > 1999 and spans[1] < 100
