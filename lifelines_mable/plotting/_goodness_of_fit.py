"""A fit beside Turnbull's nonparametric estimate: its curves, quantiles and residuals."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._messages import warn_once
from .._typing import Floats, Ints
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import systematic_draw
from ..engine.model._curves import cumulative_hazard, time_at
from ..engine.model._effects import Effects
from ..engine.model._parameters import Model
from ..inference._new_data import NO_PREDICTION, Rows
from ..inference._random_effects import given_own_groups, groups_of
from ..inference._result import Result
from ..inference.diagnostics._residuals import cox_snell, hazard_as_seen
from ..inference.diagnostics._turnbull import nonparametric_estimate
from ..inputs.design._subgroups import few_groups, rows_by, rows_in
from ..inputs.table._frames import get_column
from ._at_risk import draw_at_risk_counts, read_at_risk_counts
from ._axes import ERROR_BARS, as_text, draw_beside, new_panels, or_current
from ._legend import keeping_legend
from ._time_axis import Span, time_label
from ._transition_fit import followed, plot_transition_fit

# One figure can show at most this many small panels.
_MAX_PANELS = 9
# A group's mean curve is taken over this many subjects at most, evenly spaced in their effects.
_MAX_CURVES = 2000
# With uncertain origins each subject needs an integral at every time, so fewer are taken.
_MAX_WINDOWS = 1000
_STILL_TO_COME = "share of the observed events still to come"
_NO_CURVE = f"plot_fit {NO_PREDICTION}"


def plot_fit_by(
    result: Result,
    rows: Rows,
    by: Hashable,
    ax: Axes | None,
    at_risk_counts: bool = False,
    start: float = 0.0,
) -> Axes:
    """Draw `plot_fit` for each value of a column, or for all rows."""
    if rows.effects.time_varying is not None and result.columns.id is not None:
        raise ValueError(_NO_CURVE + " Use plot_residuals." * (result.transitions is None))
    at_risk = read_at_risk_counts(at_risk_counts, result.columns)
    groups = rows_by(rows.df, by, rows.observations.weights)
    ax = _plot_groups(result, rows, groups, or_current(ax), start)
    if at_risk:
        ended = followed(result, rows)[0] if result.transitions else rows.observations
        counted = {label: ended.take(group) for label, group in groups.items()}
        draw_at_risk_counts(ax, counted, result.columns)
    return ax


def plot_fit_by_each(result: Result, rows: Rows, names: list[Hashable]) -> None:
    """Draw a new figure, with a panel of groups for each of the first few columns.

    Subjects whose covariates change have no one curve, so their residuals are drawn instead.
    """
    if rows.effects.time_varying is not None and result.columns.id is not None:
        if result.transitions is not None:
            raise ValueError(f"{_NO_CURVE} Leave show_plots out.")
        plot_residuals(result, rows, *new_panels(1))
        return
    shown = names[:_MAX_PANELS] or [None]
    for ax, name in zip(new_panels(len(shown)), shown, strict=True):
        if name is None:
            plot_fit_by(result, rows, None, ax)
        else:
            groups = rows_in(*few_groups(get_column(rows.df, name)), rows.observations.weights)
            _plot_groups(result, rows, groups, ax)
            ax.set_title(as_text(name))
        ax.legend(fontsize="x-small")


def _plot_groups(
    result: Result, rows: Rows, groups: dict[str, Ints], ax: Axes, start: float = 0.0
) -> Axes:
    df, observations, effects = rows
    has_groups = result.groups is not None and result.columns.frailty in df
    codes = groups_of(result, rows).codes if has_groups else None
    with warn_once():
        for label, group in groups.items():
            own = Rows(df.take(group), observations.take(group), effects[group])
            if result.transitions is not None:
                plot_transition_fit(result, own, label, ax, start)
                continue
            # Rows that share a random intercept follow their own curve, and not the marginal one.
            is_one = codes is not None and not np.ptp(codes[group])
            subjects = given_own_groups(result, own) if is_one else own.effects
            plot_fit(result, own.observations, subjects, label, ax, start)
    return ax


def plot_fit(
    result: Result, rows: Observations, effects: Effects, label: str, ax: Axes | None, start: float
) -> Axes:
    """Draw the rows' mean survival over their estimate in one colour, as long as they were seen.

    Both are conditional on survival to ``start``, or to the first entry if that is later.
    """
    if start >= (end := rows.last_seen.max()) and start:
        raise ValueError(f"conditional_after={start:g} is past the last inspection of {label}.")
    name, ax, quantity = time_label(result.columns), or_current(ax), "survival function"
    first = 0.0 if rows.windows else rows.entry[rows.weights > 0].min()
    times = np.append(first, np.linspace(max(start, first), end, 101 if rows.windows else 201))
    if rows.windows is None:
        fitted = _mean_curve(result.model, rows.weights, effects, times)
    else:
        name = name.replace(
            "the origin", "the earliest origin" if rows.windows.origin.any() else "the origin"
        )
        fitted, quantity = _as_seen(result.model, rows, effects, times), _STILL_TO_COME
        rows = rows.as_given._replace(entry=np.zeros(effects.size))
    corners, survival = nonparametric_estimate(rows).corners(first)
    if start > first:
        reached, later = np.interp(start, corners, survival), corners > start
        corners = np.append(start, corners[later])
        survival = np.append(1, survival[later] / reached)
    ax.set(xlabel=name, ylabel=Span(start, times, start).label(quantity))
    return draw_beside(
        ax, label, (times[1:], fitted[1:] / fitted[1]), "Turnbull", (corners, survival)
    )


def _mean_curve(model: Model, weights: Floats, effects: Effects, times: Floats) -> Floats:
    """Return the mean of the subjects' curves, given survival to the first time."""
    if effects.size > _MAX_CURVES:
        order = np.lexsort(
            [*effects.arrays, *([] if effects.stratum is None else [effects.stratum])]
        )
        drawn, weights = systematic_draw(weights[order], _MAX_CURVES)
        effects = effects[order[drawn]]
    hazards = cumulative_hazard(model, times[:, None], effects[weights > 0])
    return np.exp(hazards[0] - hazards) @ weights[weights > 0]


def _as_seen(model: Model, observations: Observations, effects: Effects, times: Floats) -> Floats:
    """Return what the fit expects of the times as the table has them, in rows with its windows."""
    windows = observations.as_windows
    order = np.lexsort([*effects.arrays, *windows[2:]])
    drawn, weights = systematic_draw(observations.weights[order], _MAX_WINDOWS)
    rows = np.tile(order[drawn], times.size)
    hazards = hazard_as_seen(model, windows.take(rows), effects[rows], times.repeat(drawn.size))
    return np.exp(-hazards).reshape(times.size, -1) @ weights


def plot_residuals(result: Result, rows: Rows, ax: Axes | None) -> Axes:
    """Draw the cumulative hazard of the Cox-Snell residuals against the diagonal."""
    lower, upper = cox_snell(result, rows)
    # An event exactly at its truncation outlasts all others.
    lower = np.minimum(lower, lower.max(where=np.isfinite(lower), initial=0.0))
    residuals = Observations(lower, upper, np.zeros(lower.size), rows.observations.weights)
    times, survival = nonparametric_estimate(residuals).corners(0.0)
    ax, times, hazard = or_current(ax), times[survival > 0], -np.log(survival[survival > 0])
    ax.plot(times, hazard, label="residuals (Turnbull)")
    end = max(times.max(), hazard.max()) or 1.0
    ax.plot([0, end], [0, end], color="k", linestyle="dashed", linewidth=1, label="a correct model")
    ax.set(xlabel="Cox-Snell residual", ylabel="cumulative hazard of residuals")
    with keeping_legend(ax):
        ax.legend()
    return ax


def plot_quantiles(result: Result, ax: Axes | None) -> Axes:
    """Draw each step of a one-sample estimate at its fitted time, as long as it is unsure."""
    if windows := result.columns.windows:
        raise ValueError(
            f"plot_qq cannot be combined with {windows[0]}: Turnbull's estimate is then not that "
            "of the delay. Use plot_fit."
        )
    start, end, drops, survival = nonparametric_estimate(result.observations).steps
    halfway = survival + drops / 2
    spent = cumulative_hazard(result.model, np.array([result.first_entry]), result.baseline)
    fitted = time_at(result.model, spent - np.log(halfway), result.baseline)
    ax, shown = or_current(ax), np.isfinite(end) & np.isfinite(fitted)
    fitted, start, end = fitted[shown], start[shown], end[shown]
    style: dict[str, Any] = ERROR_BARS | {"fmt": "o", "markersize": 4, "capsize": 0}
    ax.errorbar(fitted, (start + end) / 2, (end - start) / 2, **style)
    top = max(fitted.max(initial=0.0), end.max(initial=0.0))
    ax.plot([0, top], [0, top], color="k", linestyle="dashed", linewidth=1)
    name = time_label(result.columns)
    ax.set(xlabel=f"fitted quantile of {name}", ylabel=f"Turnbull's quantile of {name}")
    return ax
