"""The ridge classifier beside published ones: their means, and a critical-difference plot."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from timepoint.evaluation.results import read_results
from timepoint.plots import plot_critical_difference
from timepoint.plots.canvas import save_figure


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.published", description=__doc__)
    parser.add_argument("results", type=Path, help="what evaluate --config ridge wrote")
    parser.add_argument(
        "published", type=Path, help="a CSV with a row for each set and a column for each classifier"
    )
    parser.add_argument("plot", type=Path)
    options = parser.parse_args()
    own = pd.Series(
        {row.dataset: row.accuracy for row in read_results(options.results) if row.method == "ridge"}
    )
    table = pd.read_csv(options.published, index_col=0).join(own.rename("ridge"), how="inner")
    table = table.dropna(axis=1).round(4)  # as they were published, so that ties stay ties
    print(f"Means over {len(table)} sets", table.mean().to_string(), sep="\n")
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    plot_critical_difference(table, ax=figure.subplots())
    save_figure(figure, options.plot)


if __name__ == "__main__":
    main()
