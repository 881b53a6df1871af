"""Maps of labelled series, on which near points are near series."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from timepoint.plots.canvas import as_typed, axis

_COLOURS, _MARKERS, _MOST_IN_LEGEND = 10, "os^Dv<>", 20


def class_maps_figure(distances: Mapping[str, np.ndarray], labels: np.ndarray, title: str) -> Figure:
    """Side by side, a t-SNE map for each titled matrix (n, n) of the same series."""
    figure = Figure(figsize=(4.6 * len(distances) + 1, 4.6), layout="constrained")
    classes = np.unique(labels)
    for ax, (name, matrix) in zip(
        figure.subplots(1, len(distances), squeeze=False)[0], distances.items(), strict=True
    ):
        points = _mapped(matrix)
        dots = [
            axis(ax).scatter(
                points[labels == label, 0],
                points[labels == label, 1],
                s=16,
                color=f"C{number % _COLOURS}",
                marker=_MARKERS[number // _COLOURS % len(_MARKERS)],
            )
            for number, label in enumerate(classes)
        ]
        ax.set(title=name, xticks=[], yticks=[])
    if len(classes) <= _MOST_IN_LEGEND:
        names = [as_typed(str(label)) for label in classes]
        figure.legend(dots, names, title="class", frameon=False, loc="outside right center")
    figure.suptitle(f"{title}, placed by t-SNE on the matcher's distance")
    return figure


def _mapped(distances: np.ndarray) -> np.ndarray:
    """Points (n, 2)."""
    from sklearn.manifold import TSNE  # slow to import

    if len(distances) < 3:
        return np.eye(2)[: len(distances)]
    perplexity = min(30, max(1, len(distances) // 4))
    tsne = TSNE(metric="precomputed", init="random", perplexity=perplexity, max_iter=500, random_state=0)
    return tsne.fit_transform(np.sqrt(distances.clip(min=0) / max(distances.mean(), 1e-300)))
