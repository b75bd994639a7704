"""The groups' random intercepts in order, each with its interval."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._messages import level
from ..inference.coefficients._wald import wald_limits
from ._axes import NO_EFFECT, as_text, draw_intervals, or_current

# More groups than this have no room for their labels, and are drawn by rank.
_MAX_LABELLED = 30
# Lines this many points wide, shared out among the groups, nearly fill a plot's height.
_INK = 200.0


def plot_random_effects(
    table: pd.DataFrame, alpha: float, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """Draw ``random_effects_`` with the highest on top."""
    table, ax = table.sort_values("mean", kind="stable"), or_current(ax)
    means, name = table["mean"].to_numpy(), as_text(table.index.name)
    lower, upper = wald_limits(means, table["sd"].to_numpy(), alpha).T
    ax.set_xlabel(f"random intercept ({level(alpha)} interval)")
    if len(table) <= _MAX_LABELLED:
        draw_intervals(ax, list(table.index), np.array([means, lower, upper]), 0.0, style)
        ax.set_ylabel(name)
        return ax
    ranks, width = np.arange(1, len(table) + 1), min(_INK / len(table), 1.25)
    marks: dict[str, Any] = {
        "color": "k",
        "marker": ".",
        "linestyle": "",
        "markersize": max(3 * width, 1.5),
    }
    (points,) = ax.plot(means, ranks, **marks | cbook.normalize_kwargs(style, Line2D))
    ax.hlines(ranks, lower, upper, points.get_color(), alpha=0.35, linewidth=width, zorder=1)
    ax.axvline(0.0, **NO_EFFECT)
    ax.set(ylabel=f"{name}, by rank", ylim=(0.5 - len(table) / 50, 0.5 + 1.02 * len(table)))
    return ax
