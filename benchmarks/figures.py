"""Draw the manual's figures of the calibration study's results."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import study
from calibration import BASELINES, PERCENTILES
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
MARKERS = {"aft": "o", "ph": "s", "po": "^"}


def dot_plot(cells: pd.DataFrame, panels: dict[str, list[str]], label: str) -> Figure:
    """Draw a row for each baseline, and in each panel a dot for each cell and column."""
    rows = list(dict.fromkeys([*BASELINES, *cells["baseline"]]))
    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplots(1, len(panels), sharex=True, sharey=True)
    for ax, (title, columns) in zip(axes, panels.items(), strict=True):
        for i, (link, marker) in enumerate(MARKERS.items()):
            dots = cells[cells["link"] == link]
            heights = np.repeat([rows.index(name) for name in dots["baseline"]], len(columns))
            style = {"markersize": 4, "alpha": 0.7, "label": link.upper()}
            ax.plot(dots[columns].to_numpy().ravel(), heights + 0.25 * (i - 1), marker, **style)
        ax.set_title(title)
        ax.set_yticks(np.arange(len(rows)) + 0.5, minor=True)
        ax.grid(axis="y", which="minor", color="0.85")
        ax.tick_params(axis="y", which="both", length=0)
    axes[0].set_yticks(range(len(rows)), rows)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    figure.supxlabel(label)
    figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=3, frameon=False)
    return figure


def coverage_figure(cells: pd.DataFrame) -> Figure:
    """Draw the coverages in 200 rows or more, around the nominal 95%."""
    panels = {"coefficients": ["coverage x1", "coverage x2"]}
    panels |= {f"survival at the\n{p}th percentile": [f"coverage {p}th"] for p in PERCENTILES}
    label = "coverage of 95% limits, % (shaded: 92 to 98)"
    figure = dot_plot(cells[cells["n"] >= 200], panels, label)
    for ax in figure.axes:
        ax.axvspan(92, 98, color="0.93", zorder=0)
        ax.axvline(95, color="0.4", linewidth=0.8, zorder=1)
    return figure


def error_figure(cells: pd.DataFrame) -> Figure:
    """Draw the errors relative to a parametric model's."""
    label = "RMSE over that of the true parametric model, or else of a Weibull fit"
    figure = dot_plot(cells, {x: [f"over parametric {x}"] for x in ("x1", "x2")}, label)
    for ax in figure.axes:
        ax.axvline(1, color="0.4", linewidth=0.8, zorder=1)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="draw, but save nothing")
    quick = parser.parse_args().quick
    results = pd.read_csv(study.RESULTS / "calibration.csv")
    figures = {"coverage": coverage_figure(results), "error": error_figure(results)}
    for name, drawn in figures.items():
        if not quick:
            drawn.savefig(DOCS / "images" / f"{name}.png", dpi=100)
