"""Ratios on a log axis: a forest with its numbers, or curves with their bands."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from ..inference.predictions._ratios import FIGURES
from ..inputs.design._scenarios import Scenario, describe
from ._axes import NO_EFFECT, as_text, draw_curves, draw_intervals, or_current

# A covariate with more values than this is drawn as a curve.
_FEW_VALUES = 6


def plot_ratios(
    table: pd.DataFrame, reference: Scenario, name: str, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """Draw a curve along time or along a covariate with many numbers, and otherwise a forest."""
    if table.empty:
        raise ValueError("There is nothing to plot: give at least one time.")
    keys = table.iloc[:, : table.columns.get_loc(FIGURES[0])]
    counts, numbers = keys.nunique(dropna=False), keys.select_dtypes("number")
    lines = [key for key in numbers if key in reference and counts[key] > _FEW_VALUES]
    lines += ["time"] * int("time" not in reference and counts.get("time", 0) > 1)
    keys, ax = keys.drop(columns=lines[-1:]), or_current(ax)
    # What all rows share is said once, on the axis.
    shared = keys.loc[:, (counts == 1) & bool(lines or counts.max() > 1)]
    rows = (row.dropna() for _, row in keys.drop(columns=shared.columns).astype(object).iterrows())
    labels = [describe(row.to_dict()) for row in rows]
    name = as_text(f"{name}\n{describe(shared.astype(object).iloc[0])} vs {describe(reference)}")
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
    if (figure := ax.figure.figure).get_layout_engine() is None:
        # The labels and the numbers need more room than a default figure leaves.
        figure.tight_layout()
    return _with_plain_ticks(ax, ax.xaxis)


def _with_plain_ticks(ax: Axes, axis: Axis) -> Axes:
    """Write ratios as plain numbers, at as many round values as their range has room for."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    subs = (1,) if decades > 2.5 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=subs) if decades > 0.5 else ticker.MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
    return ax
