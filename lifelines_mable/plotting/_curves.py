"""The curves of subjects: side by side with bands or, for competing risks, stacked."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._messages import Note, one_per_cause, warn, warn_once
from ..inference._new_data import Subjects, read_cases, read_subjects
from ..inference._result import CompetingResult, Result
from ..inference.predictions._questions import Question
from ..inference.predictions._standardization import averaging_weights
from ..inference.predictions._subjects import limits_of_cases, predict_cases
from ._axes import as_text, draw_curves, or_current, require_few_curves, start_at_zero
from ._time_axis import Span, annotate_time, split_style

_LINE_STYLES = ("-", "--", ":", "-.")
_NOTHING = "There is nothing to plot: give at least one subject and one time, and any cause."


def plot_curves(
    result: Result,
    quantity: str,
    df: Subjects | None,
    span: Span,
    alpha: float | None,
    ax: Axes | None,
    style: dict[str, Any],
    frailty: str = "marginal",
    causes: Sequence[Hashable] = (None,),
) -> Axes:
    """Draw a curve for each cause and subject, with its band unless ``alpha`` is None."""
    style, at_risk = split_style(result, span, style)
    cases = read_cases(result, read_subjects(result, df), span.after)
    names = subjects = cases.df.index.tolist()
    require_few_curves(len(subjects) * len(causes))
    if not (subjects and causes and span.times.size):
        raise ValueError(_NOTHING)
    questions = [Question(quantity, span.times, cause, frailty) for cause in causes]
    with warn_once():
        if alpha is None:
            found = [predict_cases(result, each, cases)[None] for each in questions]
        else:
            found = [limits_of_cases(result, each, cases, alpha) for each in questions]
    values, *band = np.concatenate(found, axis=-1)
    if result.causes is not None and causes[0] is not None:
        names = [c if len(subjects) == 1 else f"{c}: {s}" for c in causes for s in subjects]
        is_styled = {"color", "c", "colormap", "style", "linestyle", "ls"} & style.keys()
        if len(causes) > 1 and len(subjects) <= len(_LINE_STYLES) and not is_styled:
            # A cause keeps its colour from one plot to the next, and a subject has its own dashes.
            colours = [f"C{result.causes.number(cause)}" for cause in causes for _ in subjects]
            style |= {"color": colours, "style": list(_LINE_STYLES[: len(subjects)]) * len(causes)}
    (ax := or_current(ax)).set_ylabel(span.label(quantity.replace("_", " ")))
    is_unbounded = quantity not in ("survival_function", "cumulative_incidence")
    lines = draw_curves(ax, span.axis, values, band or None, names, is_unbounded, style)
    return annotate_time(start_at_zero(ax), result, span, lines, at_risk, cases.covariates.strata)


def plot_stacked(
    result: CompetingResult,
    df: Subjects | None,
    causes: Sequence[Any],
    span: Span,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw the subjects' mean incidences on top of each other."""
    (style, at_risk), axis = split_style(result, span, style), span.axis
    cases, notes = read_cases(result, read_subjects(result, df), span.after), list[Note]()
    if not ((count := len(cases.df)) and causes and axis.size):
        raise ValueError(_NOTHING)
    weights = averaging_weights(result, cases.df, notes)
    questions = (Question("cumulative_incidence", span.times, cause) for cause in causes)
    with warn_once():
        warn(*one_per_cause(notes))
        means = [predict_cases(result, each, cases) @ weights / weights.sum() for each in questions]
    defaults = {"linewidth": 0, "alpha": 0.8, "ylim": (0, 1), "xlim": (axis[0], axis[-1])}
    if "colormap" not in style:
        defaults["color"] = [f"C{result.causes.number(cause)}" for cause in causes]
    mean = f", mean of {count:,} rows" * (count > 1)
    (ax := or_current(ax)).set_ylabel(span.label(f"cumulative incidence{mean}"))
    areas = pd.DataFrame(np.array(means).T, axis, list(map(as_text, causes)))
    areas.plot.area(ax=ax, **defaults | style)
    return annotate_time(ax, result, span, ax.lines[-1:], at_risk)
