"""Drawing, in the style of lifelines. Nothing here knows a fitter."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._typing import Floats
from ..inference.checks._turnbull import Turnbull

_MAX_LEGEND = 20
# A band is cut off at this multiple of the highest curve, or it would flatten the curves.
_HEADROOM = 3.0
_FOREST_STYLE: dict[str, Any] = {
    "color": "k",
    "fmt": "s",
    "markerfacecolor": "white",
    "markeredgewidth": 1.25,
    "elinewidth": 1.25,
    "capsize": 3,
}


def as_text(label: object) -> str:
    """Return a label that matplotlib neither reads as mathematics nor hides from a legend."""
    text = str(label)
    text = text.replace("$", r"\$") if text.count("$") > 1 else text
    return f" {text}" if text.startswith("_") else text


def label_curves(ax: Axes, quantity: str) -> Axes:
    """Name the axes of a plot of curves."""
    ax.set(xlabel="timeline", ylabel=quantity.replace("_", " "))
    return ax


def forest(
    names: Sequence[Hashable],
    values: Floats,
    no_effect: float,
    label: str,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw estimates with error bars, one below the other. ``values`` has them and both limits."""
    ax, rows = _or_current(ax), np.arange(len(names))
    margins = np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0.0)
    ax.errorbar(
        values[0], rows, xerr=margins, **_FOREST_STYLE | cbook.normalize_kwargs(style, Line2D)
    )
    ax.axvline(no_effect, linestyle="dashed", linewidth=1, alpha=0.65, color="k")
    ax.set_yticks(rows, [as_text(name) for name in names])
    ax.set(
        xlabel=label,
        ylabel="covariate" if names else "no covariates",
        ylim=(-0.5, max(len(names), 1) - 0.5),
    )
    return ax


def lines(
    curves: pd.DataFrame,
    quantity: str,
    ax: Axes | None,
    style: dict[str, Any],
    band: tuple[Floats, Floats] | None = None,
) -> Axes:
    """Draw one curve for each column, with its band if there is one."""
    if curves.empty:
        raise ValueError("There is nothing to plot: give at least one subject and one time.")
    ax = label_curves(_or_current(ax), quantity)
    drawn = len(ax.lines)
    named = curves.set_axis([as_text(name) for name in curves.columns], axis=1)
    named.plot(ax=ax, **{"legend": curves.shape[1] <= _MAX_LEGEND, "xlabel": "timeline", **style})
    if band is not None:
        highest = np.max(curves.to_numpy(), where=np.isfinite(curves.to_numpy()), initial=0.0)
        top = max(_HEADROOM * highest, ax.get_ylim()[1])
        for line, lower, upper in zip(ax.lines[drawn:], band[0].T, band[1].T, strict=False):
            ax.fill_between(
                curves.index, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0
            )
        if quantity != "survival_function" and ax.get_ylim()[1] > top:
            ax.set_ylim(0, top)
    return ax


def degree_path(path: pd.DataFrame, criterion: str, chosen: int, ax: Axes | None) -> Axes:
    """Draw the log-likelihood, and the criterion on a second scale."""
    ax = _or_current(ax)
    second, label = ax.twinx(), criterion.replace("_", " ")
    handles = [
        *ax.plot(path["log_likelihood"], "o-", color="C0", markersize=4, label="log-likelihood"),
        *second.plot(path[criterion], "s--", color="C1", markersize=4, label=label),
        ax.axvline(chosen, color="k", linestyle=":", label=f"chosen: degree {chosen}"),
    ]
    if len(failed := path.loc[~path["converged"], "log_likelihood"]):
        handles += ax.plot(failed, "x", color="C3", markersize=9, label="not converged")
    ax.set(xlabel="degree", ylabel="log-likelihood")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    second.set_ylabel(label)
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=len(handles),
        frameon=False,
        columnspacing=1,
    )
    return ax


def fit_over_turnbull(groups: Sequence[tuple[pd.Series, Turnbull]], ax: Axes | None) -> Axes:
    """Draw each group's fitted curve over its nonparametric estimate, in one colour."""
    ax = _or_current(ax)
    for fitted, estimate in groups:
        name = as_text(fitted.name)
        (line,) = ax.plot(fitted, linewidth=2, zorder=3, label=f"{name}: fitted")
        times, survival = _corners(estimate, fitted.index[0])
        ax.plot(
            times,
            survival,
            color=line.get_color(),
            linewidth=1,
            alpha=0.7,
            label=f"{name}: Turnbull",
        )
    ax.legend()
    return label_curves(ax, "survival_function")


def residuals(estimate: Turnbull, ax: Axes | None) -> Axes:
    """Draw the residuals' cumulative hazard against the diagonal."""
    ax = _or_current(ax)
    times, survival = _corners(estimate, 0.0)
    times, hazard = times[survival > 0], -np.log(survival[survival > 0])
    ax.plot(times, hazard, label="residuals (Turnbull)")
    end = max(times.max(), hazard.max()) or 1.0
    ax.plot([0, end], [0, end], color="k", linestyle="dashed", linewidth=1, label="right model")
    ax.set(xlabel="Cox-Snell residual", ylabel="cumulative hazard of residuals")
    ax.legend()
    return ax


def quantiles(fitted: Floats, estimate: Turnbull, ax: Axes | None) -> Axes:
    """Draw each step of the nonparametric estimate at its fitted time, as long as it is unsure."""
    ax, shown = _or_current(ax), np.isfinite(estimate.end) & np.isfinite(fitted)
    fitted, start, end = fitted[shown], estimate.start[shown], estimate.end[shown]
    style: dict[str, Any] = _FOREST_STYLE | {"fmt": "o", "markersize": 4, "capsize": 0}
    ax.errorbar(fitted, (start + end) / 2, (end - start) / 2, **style)
    top = max(fitted.max(initial=0.0), end.max(initial=0.0))
    ax.plot([0, top], [0, top], color="k", linestyle="dashed", linewidth=1)
    ax.set(xlabel="fitted quantile", ylabel="Turnbull quantile")
    return ax


def _corners(estimate: Turnbull, origin: float) -> tuple[Floats, Floats]:
    """Return the estimate as a line that slopes where only the size of a drop is known."""
    times = np.append(origin, np.column_stack([estimate.start, estimate.end]))
    survival = np.repeat(np.append(1.0, estimate.survival), 2)[:-1]
    return times[np.isfinite(times)], survival[np.isfinite(times)]


def _or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    # Importing pyplot chooses a backend, which a program that never plots should be spared.
    from matplotlib import pyplot

    return pyplot.gca()
