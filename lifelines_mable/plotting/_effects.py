"""Estimates with their intervals: the coefficients, and the groups' random intercepts."""

from collections.abc import Hashable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from pandas.api.types import is_list_like

from .._messages import MissingColumnError, check_choice, level, listing
from ..inference._result import Result
from ..inference.coefficients._wald import coefficient_limits, wald_limits
from ..inputs.design._blocks import FRAILTY_SD
from ..inputs.options._coefficients import coefficient_positions
from ._axes import NO_EFFECT, as_text, draw_intervals, make_room, or_current
from ._ratios import draw_forest

# More groups than this have no room for their labels, and are drawn by rank.
_MAX_LABELLED = 30
# Lines this many points wide, shared out among the groups, nearly fill a plot's height.
_INK = 200.0


def chosen_coefficients(
    result: Result, main: str, columns: object, parameter: Hashable
) -> list[int]:
    """Return the coefficients to plot from the bottom up: by default, the summary's in reverse."""
    design, owners = result.design, [block for block, _ in result.design.keys(main)]
    if parameter is not None and result.transitions is None:
        check_choice("parameter", parameter, [block for block, _, _ in design.parts(main)])
    if columns is None:
        shown = np.flatnonzero(design.is_reported & ~design.is_frailty)[::-1].tolist()
        return [i for i in shown if parameter in (None, owners[i])]
    order = []
    for name in as_list(columns):
        found = coefficient_positions(name, design, main)
        if FRAILTY_SD[0] in found:
            raise ValueError(
                "The random intercept's sd is no covariate's effect. Use plot_random_effects."
            )
        if not (positions := [i for b, at in found.items() if parameter in (None, b) for i in at]):
            known = compress(design.columns, (parameter in (None, block) for block in owners))
            raise MissingColumnError(
                f"The fit has no coefficient {name!r}. Use one of {listing(known)}."
            )
        order += positions
    return order


def plot_coefficients(
    result: Result,
    alpha: float,
    order: list[int],
    meanings: dict[str, str],
    as_ratios: bool,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw coefficients, or their ratios, one below the other. ``meanings`` has each block's."""
    keys = result.design.keys(main := next(iter(meanings)))
    blocks = {keys[i][0] for i in order} or {main}
    labels = [": ".join(map(str, keys[i][len(blocks) == 1 :])) for i in order]
    ratios = {meanings[block] for block in blocks}
    ratio = ratios.pop() if len(ratios) == 1 else None
    ends = coefficient_limits(result, alpha)
    values = np.c_[result.coef, ends][order].T
    quantity = "coef" if ratio is None else ratio if as_ratios else f"log({ratio})"
    name, ax = f"{quantity} ({level(alpha)} CI)", or_current(ax)
    ax.set(xlabel=name, ylabel="covariate" if order else "no covariates")
    if as_ratios:
        with np.errstate(over="ignore"):
            return draw_forest(ax, labels, np.exp(values), name, style)
    draw_intervals(ax, labels, values, 0.0, style)
    make_room(ax)
    return ax


def as_list(value: Any) -> list[Any]:
    """Return one value or several as a list."""
    return list(value) if is_list_like(value) else [value]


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
