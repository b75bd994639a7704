"""The curves of competing risks: side by side with bands, or stacked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._typing import Floats
from ..inference._new_data import Cases
from ..inference._result import CompetingResult
from ..inference.predictions._cause_limits import cause_limits, predict_causes, read_target
from ._axes import (
    as_text,
    draw_curves,
    label_quantity,
    or_current,
    require_few_curves,
    start_at_zero,
)
from ._time_axis import annotate_time, split_style

_DASHES = ("-", "--", ":", "-.")


def plot_cause_curves(
    result: CompetingResult,
    quantity: str,
    cases: Cases,
    causes: Sequence[Any],
    at: Floats,
    alpha: float | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw a curve for each cause and subject, with its band unless ``alpha`` is None."""
    style, at_risk = split_style(result, style)
    subjects, covariates = cases.df.index.tolist(), cases.covariates
    require_few_curves(len(subjects) * len(causes))
    _require_something(subjects, causes, at)
    targets = [read_target(result, quantity, cause, at) for cause in causes]
    if alpha is None:
        found = [predict_causes(result, target, covariates)[None] for target in targets]
    else:
        found = [cause_limits(result, target, covariates, alpha) for target in targets]
    values, *band = np.concatenate(found, axis=-1)
    names = subjects
    if causes[0] is not None:
        names = [c if len(subjects) == 1 else f"{c}: {s}" for c in causes for s in subjects]
    is_styled = {"color", "c", "colormap", "style", "linestyle", "ls"} & style.keys()
    if len(causes) > 1 and len(subjects) <= len(_DASHES) and not is_styled:
        # A cause keeps its colour from one plot to the next, and a subject has its own dashes.
        colours = [f"C{result.causes.number(cause)}" for cause in causes for _ in subjects]
        style = style | {"color": colours, "style": list(_DASHES[: len(subjects)]) * len(causes)}
    ax = label_quantity(or_current(ax), quantity)
    lines = draw_curves(ax, at, values, band or None, names, quantity == "hazard", style)
    return annotate_time(start_at_zero(ax), result, lines, at_risk)


def plot_stacked(
    result: CompetingResult,
    cases: Cases,
    weights: Floats,
    causes: Sequence[Any],
    at: Floats,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw the subjects' mean incidences on top of each other."""
    style, at_risk = split_style(result, style)
    _require_something(cases.df, causes, at)
    targets = (read_target(result, "cumulative_incidence", cause, at) for cause in causes)
    means = [predict_causes(result, t, cases.covariates) @ weights / weights.sum() for t in targets]
    colours = [f"C{result.causes.number(cause)}" for cause in causes]
    defaults = {"linewidth": 0, "alpha": 0.8, "ylim": (0, 1), "xlim": (at[0], at[-1])}
    defaults |= {} if "colormap" in style else {"color": colours}
    mean = f", mean of {weights.size:,} rows" * (weights.size > 1)
    ax = label_quantity(or_current(ax), f"cumulative incidence{mean}")
    pd.DataFrame(np.array(means).T, at, list(map(as_text, causes))).plot.area(
        ax=ax, **defaults | style
    )
    return annotate_time(ax, result, ax.lines[-1:], at_risk)


def _require_something(*collections: Any) -> None:
    if not all(map(len, collections)):
        raise ValueError("There is nothing to plot: give at least one subject, cause and time.")
