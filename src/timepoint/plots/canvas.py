"""What every plot shares."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from timepoint.checks import readable
from timepoint.storage.atomic import PathLike, atomic_writer

BLUE, ORANGE, GREY, GREEN, RED = "#1f6fb4", "#e07b22", "#8a8a8a", "#1b9e5a", "#d62728"


def axis(ax: Axes | None, size: tuple[float, float] = (9, 3)) -> Axes:
    """The given axis, or that of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(draw: Callable[..., object], width: float, height: float) -> Figure:
    """A figure outside pyplot, whose one axis is given to `draw` as `ax`."""
    figure = Figure(figsize=(width, height), layout="constrained")
    draw(ax=figure.subplots())
    return figure


def as_typed(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return readable(text).replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    with atomic_writer(path) as file:
        figure.savefig(file, format=str(path).rpartition(".")[2].lower(), dpi=110)
