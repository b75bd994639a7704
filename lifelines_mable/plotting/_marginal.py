"""Predictions that are averaged over a table, and their contrasts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._messages import level
from ..inference._result import Result
from ..inference.predictions._limits import AREAS
from ..inference.predictions._questions import Question
from ..inference.predictions._standardization import Answer
from ..inputs.design._scenarios import describe
from ..inputs.design._subgroups import ALL_ROWS
from ._axes import (
    NO_EFFECT,
    as_text,
    draw_curves,
    draw_intervals,
    drawn_on,
    make_room,
    or_current,
    start_at_zero,
)
from ._counted import like_averages
from ._ratios import draw_forest, mark_ratios
from ._time_axis import Span, annotate_time, split_style

_NAMES = {"cumulative_density": "cumulative incidence"}


def plot_answer(
    result: Result,
    answer: Answer,
    span: Span,
    alpha: float | None,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """Draw curves or, for a single number, intervals. Without ``alpha`` there are no limits."""
    question, scenarios, found, reference, rows = answer
    if not question.points.size:
        raise ValueError("There is nothing to plot: give at least one time.")
    labels = [describe(scenario) or ALL_ROWS for scenario in scenarios]
    name, null, is_ratio = _name(question, span), None, question.contrast == "ratio"
    if reference is not None:
        labels = [f"{label} vs {describe(reference)}" for label in labels]
        null = float(is_ratio)
        name = f"{'ratio of' if is_ratio else 'difference in'} {name}"
    values = found[:3].transpose(2, 0, 1)
    ax = or_current(ax)
    if question.points.size == 1:
        if "at_risk_counts" in style:
            raise ValueError(
                "at_risk_counts needs an axis of time. Leave it out, or give more times."
            )
        shown = values[0, :, ::-1] if alpha is not None else values[0, [0, 0, 0], ::-1]
        name = name if alpha is None else f"{name} ({level(alpha)} CI)"
        if is_ratio:
            return draw_forest(ax, labels[::-1], shown, name, style)
        labels = [label + _remark(*each) for label, each in zip(labels[::-1], shown.T, strict=True)]
        draw_intervals(ax, labels, shown, null, style)
        ax.set_xlabel(name)
        make_room(ax)
        return ax
    estimate, *band = values.swapaxes(0, 1)
    times, limits = question.points + (span.start or 0.0), None if alpha is None else band
    style, at_risk = split_style(result, span, style)
    style = {"ylabel": name} | ({"logy": True} if is_ratio else {}) | style
    side = drawn_on(ax, style)
    lines = draw_curves(ax, times, estimate, limits, labels, is_ratio, style)
    if null is None:
        start_at_zero(side)
    elif is_ratio:
        mark_ratios(side)
    else:
        side.axhline(null, **NO_EFFECT)
    compared = [reference, *scenarios] if reference else scenarios
    groups = like_averages(result, rows, compared) if at_risk else {}
    return annotate_time(ax, result, span, lines, groups, drawn=[question])


def _name(question: Question, span: Span) -> str:
    quantity, points, cause, *_ = question
    name = _NAMES.get(quantity, quantity.replace("_", " "))
    if cause is not None:
        name = as_text(f"{name} {'to' if quantity == 'time_lost' else 'of'} {cause}")
    if question.state is not None:
        name = f"{'mean time' if quantity in AREAS else 'probability of being'} {question.state}"
    if quantity == "percentile":
        name = f"time{' left' * (span.start != 0)} at survival {points[0]:g}"
    elif question.has_times and points.size == 1:
        name += f" at time {span.axis[0]:g}"
    return span.label(name)


def _remark(estimate: float, lower: float, upper: float) -> str:
    """Say what an interval cannot show."""
    if not np.isfinite(estimate):
        return "\n(undefined)" if np.isnan(estimate) else "\n(infinite)"
    open_ends = [name for name, end in (("lower", lower), ("upper", upper)) if np.isinf(end)]
    return f"\n(no {' or '.join(open_ends)} limit)" if open_ends else ""
