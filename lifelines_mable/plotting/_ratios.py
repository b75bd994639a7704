"""Ratios on a log axis: a forest with its numbers, or curves with their bands."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from .._typing import Floats
from ..inference.predictions._ratios import FIGURES
from ..inputs.design._scenarios import Scenario, describe
from ._axes import (
    NO_EFFECT,
    as_text,
    draw_curves,
    draw_intervals,
    drawn_on,
    make_room,
    or_current,
    with_label,
)

# A covariate with more values than this is drawn as a curve.
_FEW_VALUES = 6
# A log axis has no room for a ratio beyond this, or its inverse, so such a limit is drawn as open.
_ENDLESS = 1e12
_NUMBERS = "numbers beside a forest"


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
    if not lines:
        return draw_forest(ax, labels[::-1], table[FIGURES[:3]].to_numpy()[::-1].T, name, style)
    curves = table.groupby(pd.Series(labels), sort=False)
    style = {"legend": any(labels) or "label" in style, "xlabel": as_text(lines[-1])} | style
    for label, (_, curve) in zip(with_label([*dict.fromkeys(labels)], style), curves, strict=True):
        curve = curve.sort_values(lines[-1])
        estimate, *band = curve[FIGURES[:3]].to_numpy().T[..., None]
        own = {"ylabel": name, "logy": True} | style
        draw_curves(ax, curve[lines[-1]].to_numpy(), estimate, band, [label], False, own)
    mark_ratios(drawn_on(ax, style))
    return ax


def mark_ratios(ax: Axes) -> None:
    """Finish a vertical axis of ratios."""
    ax.axhline(1.0, **NO_EFFECT)
    _with_plain_ticks(ax.yaxis)
    make_room(ax)


def draw_forest(
    ax: Axes, labels: list[str], values: Floats, name: str, style: dict[str, Any]
) -> Axes:
    """Do as `draw_intervals` for ratios: on a log axis, and with their numbers beside them."""
    ax.set(xscale="log", xlabel=name)
    shown = np.select([values < 1 / _ENDLESS, values > _ENDLESS], [-np.inf, np.inf], values)
    draw_intervals(ax, labels, shown, 1.0, style)
    texts = list(map(_in_figures, values.T))
    for earlier in [each for each in ax.child_axes if each.get_gid() == _NUMBERS]:  # type: ignore[attr-defined]
        # A second forest on the same rows writes its numbers below those of the first.
        above = [text.get_text() for text in earlier.get_yticklabels()]
        texts[: len(above)] = map("\n".join, zip(above, texts, strict=False))
        earlier.remove()
    beside = ax.secondary_yaxis("right", gid=_NUMBERS)
    beside.set_yticks(range(len(labels)), texts)
    beside.tick_params(length=0)
    _with_plain_ticks(ax.xaxis)
    make_room(ax)
    return ax


@np.errstate(all="ignore")
def _in_figures(figures: Floats) -> str:
    """Write two decimals, or as many as tell the limits from 0 and from each other."""
    estimate, lower, upper = figures
    places = -np.floor(np.log10([estimate, lower, upper - lower]))
    decimals = int(places.max(initial=2, where=places <= 5))
    texts = (f"{x:.{decimals}f}" if 1e-5 < x < 1e5 else f"{x:.2g}" for x in figures)
    return ("{} ({} to {})" if lower < upper else "{}").format(*texts)


def _with_plain_ticks(axis: Axis) -> None:
    """Write ratios as plain numbers, at as many round values as their range has room for."""
    if axis.get_scale() != "log":
        return
    decades = np.ptp(np.log10(axis.get_view_interval()))
    subs = (1,) if decades > 2.5 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    even = ticker.MaxNLocator(5, steps=[1, 2, 5])
    axis.set_major_locator(ticker.LogLocator(subs=subs) if decades > 0.5 else even)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
