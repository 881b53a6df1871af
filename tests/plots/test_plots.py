"""Every plot draws on the axis that it is given, or on a new one, and returns it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from timepoint import plots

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
