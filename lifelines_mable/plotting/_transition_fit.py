"""A fit of transitions beside the curves that have a nonparametric estimate."""

import numpy as np
from matplotlib.axes import Axes

from .._typing import Bools, Floats
from ..engine.likelihood._observations import Observations
from ..engine.likelihood._sample import systematic_draw
from ..inference._new_data import Cases, Rows, read_cases, read_subjects
from ..inference._result import Result
from ..inference.diagnostics._turnbull import by_cause, nonparametric_estimate
from ..inference.predictions._questions import Question
from ..inference.predictions._standardization import mean_curve
from ..inputs.outcome._transitions import read_transitions
from ._axes import draw_beside
from ._time_axis import Span, time_label

# The hazard of those at risk is a mean over this many subjects at most.
_MAX_SUBJECTS = 400


def followed(result: Result, rows: Rows) -> tuple[Observations, Bools]:
    """Return the rows up to their final state, and their events."""
    known = result.transitions and result.transitions.labels
    transitions = read_transitions(rows.df, result.columns, rows.observations, known)
    assert transitions is not None
    return transitions.until_end(rows.observations), transitions.events


def plot_transition_fit(result: Result, rows: Rows, label: str, ax: Axes, start: float) -> None:
    """Draw overall survival, or else each cause's incidence, given no event by ``start``."""
    assert result.transitions is not None
    ended, events = followed(result, rows)
    first, estimate = ended.entry[ended.weights > 0].min(), nonparametric_estimate(ended)
    if (start := max(start, first)) >= (end := ended.last_seen.max()):
        raise ValueError(f"conditional_after={start:g} is past the last inspection of {label}.")
    times, (corners, alive) = np.linspace(start, end, 101), estimate.corners(first)
    cases = read_cases(result, read_subjects(result, rows.df), start or None)
    reached, later = np.interp(start, corners, alive), corners > start
    if result.transitions.has_later:
        quantity, method = "overall survival", "Kaplan-Meier"
        fitted = _among_those_at_risk(result, cases, ended, times)
        curves = {label: (fitted, np.append(1.0, alive[later] / reached))}
    else:
        quantity, method, curves = "cumulative incidence", "nonparametric", {}
        each = by_cause(estimate, ended, events)
        for cause, own in zip(result.transitions.labels, each, strict=True):
            question = Question("cumulative_incidence", times - start, cause)
            left = own.corners(first)[1]
            seen = np.append(0.0, np.interp(start, corners, left) - left[later]) / reached
            curves[f"{cause}, {label}"] = mean_curve(result, question, cases, ended.weights), seen
    for name, (fitted, seen) in curves.items():
        draw_beside(ax, name, (times, fitted), method, (np.append(start, corners[later]), seen))
    ax.set(xlabel=time_label(result.columns), ylabel=Span(start, times, start).label(quantity))


@np.errstate(all="ignore")
def _among_those_at_risk(result: Result, cases: Cases, rows: Observations, times: Floats) -> Floats:
    """Return survival at the mean fitted hazard of death of those at risk (Ederer's second method).

    Late entrants are healthy, so Kaplan and Meier's curve is not that of any one cohort.
    """
    order = np.lexsort((rows.entry, rows.last_seen))
    drawn, counts = systematic_draw(rows.weights[order], _MAX_SUBJECTS)
    rows, subjects = rows.take(order[drawn]), result.standardized(cases.covariates[order[drawn]])
    spent = times[:, None].clip(rows.entry, rows.last_seen) - rows.entry
    hazards, question = np.zeros(spent.shape), Question("survival_function", times)
    for _, law, own in question.laws(result, subjects, rows.entry, np.arange(drawn.size)):
        hazards[:, own] = law.estimated.cumulative_hazard(spent[:, own]).values[..., 0]
    rates = np.nan_to_num(np.diff(hazards @ counts) / np.diff(spent @ counts))
    return np.exp(-np.append(0.0, rates * np.diff(times)).cumsum())
