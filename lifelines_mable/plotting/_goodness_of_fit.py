"""A fit beside Turnbull's nonparametric estimate: its curves, quantiles and residuals."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._typing import Floats, Ints
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import systematic_draw
from ..engine.model._curves import cumulative_hazard, time_at
from ..engine.model._effects import Effects
from ..engine.model._parameters import Model
from ..inference._new_data import Rows
from ..inference._result import Result
from ..inference.diagnostics._residuals import cox_snell, hazard_as_seen
from ..inference.diagnostics._turnbull import Turnbull, nonparametric_estimate
from ..inference.predictions._quantities import mean_survival
from ..inputs.design._subgroups import few_groups
from ..inputs.table._columns import read_labels
from ..inputs.table._frames import get_column
from ..inputs.table._spelling import meant_name
from ._axes import ERROR_BARS, as_text, label_curves, new_panels, or_current

# matplotlib's colours repeat after ten.
_MAX_GROUPS = 10
# One figure can show at most this many small panels.
_MAX_PANELS = 9
# A group's mean curve is taken over this many subjects at most, evenly spaced in their effects.
_MAX_CURVES = 2000
# With uncertain origins each subject needs an integral at every time, so fewer are taken.
_MAX_WINDOWS = 1000
# Smaller steps of Turnbull's estimate are zero to its solver's tolerance.
_NO_MASS = 1e-7


def plot_fit_by(result: Result, rows: Rows, by: Hashable, ax: Axes | None) -> Axes:
    """Draw `plot_fit` for each value of a column, or for all rows."""
    if rows.effects.time_varying is not None:
        raise ValueError(
            "plot_fit cannot be combined with time-varying covariates (id_col and start_col): a "
            "path is known only until the event, so its curve is no prediction. Use plot_residuals."
        )
    codes, labels = np.zeros(len(rows.df), dtype=int), ["all rows"]
    if by is not None:
        codes, levels = read_labels(get_column(rows.df, meant_name(by, rows.df.columns)))
        labels = [f"{by}={level}" for level in levels]
    if len(labels) > _MAX_GROUPS:
        raise ValueError(
            f"Column {by!r} has {len(labels)} values. Bin it into {_MAX_GROUPS} or fewer, "
            "as with `pd.qcut`."
        )
    return _plot_groups(result, rows, codes, labels, or_current(ax))


def plot_fit_by_each(result: Result, rows: Rows, names: list[Hashable]) -> None:
    """Draw a new figure, with a panel of groups for each of the first few columns.

    Subjects whose covariates change have no one curve, so their residuals are drawn instead.
    """
    if rows.effects.time_varying is not None:
        plot_residuals(result, rows, *new_panels(1))
        return
    shown = names[:_MAX_PANELS] or [None]
    for ax, name in zip(new_panels(len(shown)), shown, strict=True):
        if name is None:
            plot_fit_by(result, rows, None, ax)
        else:
            _plot_groups(result, rows, *few_groups(get_column(rows.df, name)), ax)
            ax.set_title(as_text(name))
        ax.legend(fontsize="x-small")


def _plot_groups(result: Result, rows: Rows, codes: Ints, labels: list[str], ax: Axes) -> Axes:
    _, observations, effects = rows
    end = observations.last_seen.max()
    for code, label in enumerate(labels):
        group = np.flatnonzero((codes == code) & (observations.weights > 0))
        if group.size:
            plot_fit(result.model, observations.take(group), effects[group], end, label, ax)
    return ax


def plot_fit(
    model: Model,
    observations: Observations,
    effects: Effects,
    end: float,
    label: str,
    ax: Axes | None,
) -> Axes:
    """Draw the rows' mean survival over their estimate in one colour, from the first entry on."""
    if observations.windows is not None:
        return _plot_as_seen(model, observations, effects, end, label, ax)
    weights = observations.weights
    times = np.linspace(observations.entry[weights > 0].min(), end, 201)
    if effects.size > _MAX_CURVES:
        order = np.lexsort(
            [*effects.arrays, *([] if effects.stratum is None else [effects.stratum])]
        )
        drawn, weights = systematic_draw(weights[order], _MAX_CURVES)
        effects = effects[order[drawn]]
    fitted = mean_survival(model, times, effects, weights)
    return _draw(times, fitted, nonparametric_estimate(observations), label, ax)


def _plot_as_seen(
    model: Model,
    observations: Observations,
    effects: Effects,
    end: float,
    label: str,
    ax: Axes | None,
) -> Axes:
    """Draw the times as the table has them, and what the fit expects of rows with those windows."""
    *_, weights, windows = observations
    assert windows is not None
    order, times = np.lexsort([*effects.arrays, *windows[2:]]), np.linspace(0, end, 101)
    drawn, weights = systematic_draw(weights[order], _MAX_WINDOWS)
    rows = np.tile(order[drawn], times.size)
    hazards = hazard_as_seen(model, windows.take(rows), effects[rows], times.repeat(drawn.size))
    fitted = np.exp(-hazards).reshape(times.size, -1) @ weights / weights.sum()
    as_seen = observations.as_given._replace(entry=np.zeros(effects.size))
    ax = _draw(times, fitted, nonparametric_estimate(as_seen), label, ax)
    ax.set(xlabel="time since the earliest origin" if windows.origin.any() else "timeline")
    ax.set(ylabel="share of the observed events still to come")
    return ax


def _draw(times: Floats, fitted: Floats, estimate: Turnbull, label: str, ax: Axes | None) -> Axes:
    ax, name = or_current(ax), as_text(label)
    (line,) = ax.plot(times, fitted, linewidth=2, zorder=3, label=f"{name}: fitted")
    style: dict[str, Any] = {"color": line.get_color(), "linewidth": 1, "alpha": 0.7}
    ax.plot(*_corners(estimate, times[0]), label=f"{name}: Turnbull", **style)
    ax.legend()
    return label_curves(ax, "survival_function")


def plot_residuals(result: Result, rows: Rows, ax: Axes | None) -> Axes:
    """Draw the cumulative hazard of the Cox-Snell residuals against the diagonal."""
    lower, upper = cox_snell(result, rows)
    # An event exactly at its truncation outlasts all others.
    lower = np.minimum(lower, lower.max(where=np.isfinite(lower), initial=0.0))
    residuals = Observations(lower, upper, np.zeros(lower.size), rows.observations.weights)
    times, survival = _corners(nonparametric_estimate(residuals), 0.0)
    ax, times, hazard = or_current(ax), times[survival > 0], -np.log(survival[survival > 0])
    ax.plot(times, hazard, label="residuals (Turnbull)")
    end = max(times.max(), hazard.max()) or 1.0
    ax.plot([0, end], [0, end], color="k", linestyle="dashed", linewidth=1, label="right model")
    ax.set(xlabel="Cox-Snell residual", ylabel="cumulative hazard of residuals")
    ax.legend()
    return ax


def plot_quantiles(result: Result, ax: Axes | None) -> Axes:
    """Draw each step of a one-sample estimate at its fitted time, as long as it is unsure."""
    if windows := result.columns.windows:
        raise ValueError(
            f"plot_qq cannot be combined with {windows[0]}: Turnbull's estimate is then not that "
            "of the delay. Use plot_fit."
        )
    estimate = nonparametric_estimate(result.observations)
    visible = -np.diff(estimate.survival, prepend=1.0) > _NO_MASS
    start, end, survival = (values[visible] for values in estimate[:3])
    halfway = (np.append(1.0, survival[:-1]) + survival) / 2
    spent = cumulative_hazard(result.model, np.array([result.first_entry]), result.baseline)
    fitted = time_at(result.model, spent - np.log(halfway), result.baseline)
    ax, shown = or_current(ax), np.isfinite(end) & np.isfinite(fitted)
    fitted, start, end = fitted[shown], start[shown], end[shown]
    style: dict[str, Any] = ERROR_BARS | {"fmt": "o", "markersize": 4, "capsize": 0}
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
