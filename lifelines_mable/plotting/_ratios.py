"""Ratios on a log axis: a forest with its numbers, or curves with their bands."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from .._messages import level
from ..inference.predictions._ratios import FIGURES
from ..inputs.design._scenarios import Scenario, describe
from ._axes import NO_EFFECT, as_text, draw_curves, draw_intervals, or_current

# A covariate with more values than this is drawn as a curve.
_FEW_VALUES = 6


def plot_ratios(
    table: pd.DataFrame,
    reference: Scenario,
    ratio: str,
    alpha: float,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw a curve along time or along a covariate with many numbers, and otherwise a forest."""
    if table.empty:
        raise ValueError("There is nothing to plot: give at least one time.")
    keys = list(table.columns[: table.columns.get_loc(FIGURES[0])])
    numbers = [key for key in reference if table[key].dtype.kind in "iuf"]
    lines = [key for key in numbers if table[key].nunique() > _FEW_VALUES]
    lines += ["time"] * (
        "time" in table and "time" not in reference and table["time"].nunique() > 1
    )
    shown = [key for key in keys if key not in lines[-1:] and table[key].nunique(dropna=False) > 1]
    shared = {key: table[key].iloc[0] for key in keys if key not in (*shown, *lines[-1:])}
    labels = [
        describe({k: v for k, v in row.items() if pd.notna(v)})
        for row in table[shown].to_dict("records")
    ]
    labels = labels if shown else [describe(shared)] * len(table)
    against = f"{describe(shared) + ' ' if shown and shared else ''}vs {describe(reference)}"
    name, ax = as_text(f"{ratio} ({level(alpha)} CI)\n{against}"), or_current(ax)
    if lines:
        for label, curve in table.groupby(pd.Series(labels), sort=False):
            curve = curve.sort_values(lines[-1])
            estimate, *band = curve[FIGURES[:3]].to_numpy().T[..., None]
            own = {"legend": bool(label), "logy": True} | style
            draw_curves(ax, curve[lines[-1]].to_numpy(), estimate, band, [label], False, own)
        ax.axhline(1.0, **NO_EFFECT)
        ax.set(xlabel=as_text(lines[-1]), ylabel=name)
        return _with_plain_ticks(ax, ax.yaxis)
    values = table[FIGURES[:3]].to_numpy()[::-1]
    ax.set(xscale="log", xlabel=name)
    draw_intervals(ax, labels[::-1], values.T, 1.0, style)
    texts = ["{:.2f} ({:.2f} to {:.2f})".format(*row) for row in values]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(range(len(texts)), texts)
    beside.tick_params(length=0)
    if ax.figure.get_layout_engine() is None:  # type: ignore[union-attr]
        # The labels and the numbers need more room than a default figure leaves.
        ax.figure.tight_layout()  # type: ignore[union-attr]
    return _with_plain_ticks(ax, ax.xaxis)


def _with_plain_ticks(ax: Axes, axis: Axis) -> Axes:
    """Write ratios as plain numbers, at as many round values as their range has room for."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    subs = (1,) if decades > 2.5 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=subs) if decades > 0.5 else ticker.MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
    return ax
