"""Draw the manual's figures of the calibration study's results, and of average curves."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import study
from calibration import BASELINES, CENSORING, PLATEAUS
from lifelines.datasets import load_gbsg2
from matplotlib.figure import Figure

from lifelines_mable import MABLEAFTFitter

PANELS = (("aft", 50), ("aft", 200), ("aft", 1000), ("ph", 200), ("po", 200))
MARKERS = dict(zip((*CENSORING, "daily"), "os^Dv", strict=True))
ROWS = (*BASELINES, *PLATEAUS)


def dot_plot(cells: pd.DataFrame, column: str, label: str) -> Figure:
    """Draw a panel for each link and size, a row for each baseline, a dot for each coefficient."""
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    axes = figure.subplots(1, len(PANELS), sharex=True, sharey=True)
    for ax, (link, n) in zip(axes, PANELS, strict=True):
        panel = cells[(cells["link"] == link) & (cells["n"] == n)]
        for i, (censoring, marker) in enumerate(MARKERS.items()):
            dots = panel[panel["censoring"] == censoring]
            shift = 0.2 * (i - 1.5) * (censoring in CENSORING)
            heights = np.repeat([ROWS.index(name) + shift for name in dots["baseline"]], 2)
            values = dots[[f"{column} x1", f"{column} x2"]].to_numpy().ravel()
            ax.plot(values, heights, marker, markersize=4, alpha=0.8, label=censoring)
        ax.set_title(f"{link.upper()}, n = {n:,}")
        ax.set_yticks(np.arange(len(ROWS)) + 0.5, minor=True)
        ax.grid(axis="y", which="minor", color="0.85")
        ax.tick_params(axis="y", which="both", length=0)
    axes[0].set_yticks(range(len(ROWS)), ROWS)
    axes[0].set_ylim(len(ROWS) - 0.5, -0.5)
    figure.supxlabel(label)
    figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=5, frameon=False)
    return figure


def coverage_figure(cells: pd.DataFrame) -> Figure:
    """Draw the coverages against their target."""
    figure = dot_plot(cells, "coverage", "coverage of 95% intervals, % (shaded: 92 to 98)")
    for ax in figure.axes:
        ax.axvspan(92, 98, color="0.93", zorder=0)
        ax.axvline(95, color="0.4", linewidth=0.8, zorder=1)
    return figure


def error_figure(cells: pd.DataFrame) -> Figure:
    """Draw the errors relative to a parametric model's."""
    label = "RMSE over that of the true parametric model, or else of a Weibull fit (dashed: 1.10)"
    figure = dot_plot(cells, "over parametric", label)
    for ax in figure.axes:
        ax.axvline(1, color="0.4", linewidth=0.8, zorder=1)
        ax.axvline(1.1, color="0.4", linewidth=0.8, linestyle="--", zorder=1)
    return figure


def marginal_figure() -> Figure:
    """Draw the example of average curves and their difference."""
    trial, figure = load_gbsg2(), Figure(figsize=(10, 4), layout="constrained")
    model = MABLEAFTFitter().fit_right_censoring(trial, "time", "cens")
    for ax, contrast in zip(figure.subplots(1, 2), (None, "difference"), strict=True):
        model.plot_marginal(trial, {"horTh": ["no", "yes"]}, contrast, ax=ax).set_xlabel("days")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="draw, but save nothing")
    quick = parser.parse_args().quick
    results = pd.read_csv(study.RESULTS / "calibration.csv")
    figures = {"coverage": coverage_figure(results), "error": error_figure(results)}
    for name, drawn in (figures | {"marginal": marginal_figure()}).items():
        if not quick:
            drawn.savefig(Path(__file__).parents[1] / "docs" / "images" / f"{name}.png", dpi=100)
