"""The curves of subjects: side by side with bands or, for transitions and states, stacked."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._messages import Note, one_per_cause, warn, warn_once
from ..inference._new_data import Cases, Subjects, read_cases, read_subjects
from ..inference._result import Result
from ..inference.predictions._questions import Question
from ..inference.predictions._standardization import averaging_weights, mean_curve
from ..inference.predictions._subjects import limits_of_cases, predict_cases
from ..inputs.outcome._transitions import STATES
from ._axes import (
    as_text,
    draw_curves,
    drawn_on,
    or_current,
    require_few_curves,
    start_at_zero,
    with_label,
)
from ._counted import like_averages, like_subjects
from ._legend import keeping_legend
from ._time_axis import Span, annotate_time, split_style

_LINE_STYLES = ("-", "--", ":", "-.")


def plot_curves(
    result: Result,
    questions: list[Question],
    df: Subjects | None,
    span: Span,
    alpha: float | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw a curve for each question and subject, with its band unless ``alpha`` is None."""
    style, at_risk = split_style(result, span, style)
    cases, quantity, labels, colours = _read(result, questions, df, span)
    names = subjects = cases.df.index.tolist()
    require_few_curves(len(subjects) * len(questions))
    with warn_once():
        if alpha is None:
            found = [predict_cases(result, each, cases)[None] for each in questions]
        else:
            found = [limits_of_cases(result, each, cases, alpha) for each in questions]
    values, *band = np.concatenate(found, axis=-1)
    if labels:
        names = [c if len(subjects) == 1 else f"{c}: {s}" for c in labels for s in subjects]
        is_styled = {"color", "c", "colormap", "style", "linestyle", "ls"} & style.keys()
        if len(labels) > 1 and len(subjects) <= len(_LINE_STYLES) and not is_styled:
            # A subject has its own dashes.
            style["color"] = [colour for colour in colours for _ in subjects]
            style["style"] = list(_LINE_STYLES[: len(subjects)]) * len(labels)
    style, ax = {"ylabel": span.label(quantity), **style}, or_current(ax)
    is_unbounded, names = quantity in ("hazard", "density"), with_label(names, style)
    lines = draw_curves(ax, span.axis, values, band or None, names, is_unbounded, style)
    start_at_zero(drawn_on(ax, style))
    strata = cases.covariates.strata
    strata = None if strata is None else np.tile(strata, len(questions))
    own = names if len(questions) == 1 else subjects
    groups = like_subjects(result, cases.df, own) if at_risk else {}
    return annotate_time(ax, result, span, lines, groups, strata, questions)


def plot_stacked(
    result: Result,
    questions: list[Question],
    df: Subjects | None,
    span: Span,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw the subjects' mean incidences, or chances of the states, on top of each other."""
    (style, at_risk), axis, notes = split_style(result, span, style), span.axis, list[Note]()
    cases, quantity, labels, colours = _read(result, questions, df, span)
    weights = averaging_weights(result, cases.df, notes)
    with warn_once():
        warn(*one_per_cause(notes))
        means = [mean_curve(result, each, cases, weights) for each in questions]
    defaults = {"linewidth": 0, "alpha": 0.8, "ylim": (0, 1), "xlim": (axis[0], axis[-1])}
    if "colormap" not in style:
        defaults["color"] = colours
    mean = f", mean of {weights.size:,} rows" * (weights.size > 1)
    (side := drawn_on(ax := or_current(ax), style)).set_ylabel(span.label(quantity + mean))
    areas = pd.DataFrame(np.array(means).T, axis, list(map(as_text, with_label(labels, style))))
    with keeping_legend(ax):
        areas.plot.area(ax=ax, **defaults | style)
    groups = like_averages(result, cases.df) if at_risk else {}
    return annotate_time(ax, result, span, side.lines[-1:], groups, drawn=questions)


def _read(
    result: Result, questions: list[Question], df: Subjects | None, span: Span
) -> tuple[Cases, str, list[Any], list[str]]:
    """Return the subjects, the quantity's name, and any labels with their lasting colours."""
    cases = read_cases(result, read_subjects(result, df), span.after)
    if not (len(cases.df) and questions and span.times.size):
        raise ValueError(
            "There is nothing to plot: give at least one subject and one time, and any cause."
        )
    if states := [each.state for each in questions if each.state]:
        return cases, "probability", states, [f"C{STATES.index(each)}" for each in states]
    labels = [each.transition for each in questions if each.transition is not None]
    colours = [f"C{result.transitions.number(each)}" for each in labels if result.transitions]
    return cases, questions[0].quantity.replace("_", " "), labels, colours
