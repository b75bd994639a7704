"""Predictions for single subjects and their limits, from any kind of fit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ..._messages import Note, check_choice, one_per_cause, refuse_rows, warn
from ..._typing import Floats, Ints
from ...engine.likelihood._posteriors import posterior_moments, posterior_slopes, posteriors
from ...engine.model._strata import members, with_coefficients
from ...inputs.design._variables import locate
from ...inputs.table._frames import get_column
from .._new_data import Cases
from .._random_effects import NO_FRAILTY, training_groups
from .._refits import computing
from .._result import Result
from ..covariance._pooling import Candidate
from ._caveats import caveats
from ._laws import LANDMARKS, SubjectLaw
from ._limits import AREAS, evaluate, limits
from ._quantities import batches, check_prediction_size, predict
from ._questions import Question

# The gradients at one time take about this much of a batch.
_TIME_COST = 32


def predict_cases(result: Result, question: Question, cases: Cases) -> Floats:
    """Return a quantity, with one subject in each column."""
    quantity, at, frailty = question.quantity, question.points, question.frailty
    check_choice("frailty", frailty, ("marginal", "typical", "group"))
    if frailty != "marginal" and result.groups is None:
        raise ValueError(f"frailty={frailty!r} has no meaning here. {NO_FRAILTY}")
    if result.transitions is not None:
        return _predict_transitions(result, question, cases)
    effects = result.effects_of(cases.covariates)
    if frailty == "group" and effects.size:
        chosen, places = _groups_of(result, cases)
        laws = posteriors(*training_groups(result, result.model, chosen))
        effects = replace(effects, group=places, posteriors=laws)
    result = result.conditional if frailty == "typical" else result
    return predict(result, quantity, at, effects, cases.after)


def limits_of_cases(result: Result, question: Question, cases: Cases, alpha: float) -> Floats:
    """Return the estimates, the lower limits and the upper limits, each as `predict_cases` does."""
    quantity, at = question.quantity, question.points
    check_prediction_size(cases.covariates.size, at.size, n_columns=5)
    found = np.array([predict_cases(result, question, cases)] * 3)
    laws = list(_laws(result, question, cases)) if found.size else []
    with computing(result.scale.size):
        for law, rows in laws:
            each = batches(law.cost(at.size + LANDMARKS.size), rows.size)
            if quantity in AREAS or law.is_incidence:
                # Each subject's integrals get panels of their own.
                each = [slice(i, i + 1) for i in range(rows.size)]
            for batch, times in product(each, batches(_TIME_COST, at.size)):
                found[1:, times, rows[batch]] = limits(law[batch], quantity, at[times], alpha)[2:4]
    return np.array([found[0], found[:2].min(axis=0), found[::2].max(axis=0)])


def _laws(result: Result, question: Question, cases: Cases) -> Iterator[tuple[SubjectLaw, Ints]]:
    """Yield the subjects who share a baseline and any known group, with their places."""
    subjects = result.standardized(cases.covariates)
    fits = [result.conditional if question.frailty == "typical" else result]
    groups: list[Ints] = [np.arange(cases.covariates.size)]
    if question.frailty == "group":
        # These limits are for the group's true curve, at its true intercept.
        chosen, places = _groups_of(result, cases)
        subjects = replace(subjects, matrix=subjects.matrix + result.design.is_frailty)
        own = (_with_own_intercepts(result, each, chosen) for each in result.candidates)
        # A group's own rows place its curve, however few the other groups are.
        alone = result if result.options.robust else replace(result, few_units=None)
        fits = [alone.with_candidates(list(each)) for each in zip(*own, strict=True)]
        groups = members(places)
    for fit, rows in zip(fits, groups, strict=True):
        yield from ((law, own) for _, law, own in question.laws(fit, subjects, cases.after, rows))


@np.errstate(all="ignore")
def _predict_transitions(result: Result, question: Question, cases: Cases) -> Floats:
    quantity, at, size = question.quantity, question.points, cases.covariates.size
    check_prediction_size(size, at.size)
    values, notes = np.empty((at.size, size)), list[Note]()
    for law, rows in _laws(result, question, cases) if values.size else ():
        for batch in batches(law.estimated.cost(at.size), rows.size):
            values[:, rows[batch]] = evaluate(law[batch], quantity, at)
        if not question.is_since_onset(result):
            notes += caveats(law.result, quantity, at, law.after, values.T[rows])
    warn(*one_per_cause(notes))
    return values


def _groups_of(result: Result, cases: Cases) -> tuple[Ints, Ints]:
    """Return the fit's groups that the subjects are in, and each subject's place among those."""
    assert result.groups is not None
    column = get_column(cases.df, result.columns.frailty)
    codes, _, found = locate(column, result.groups.labels.tolist())
    fix = 'Only a group of the fit has an intercept of its own. For others, use frailty="marginal".'
    refuse_rows(found[codes] < 0, column, "has a group that the fit has not seen", fix)
    chosen, places = np.unique(found[codes], return_inverse=True)
    return chosen, places


def _with_own_intercepts(result: Result, candidate: Candidate, chosen: Ints) -> Iterator[Candidate]:
    """Yield the candidate for each group, with that group's intercept in the place of the sd.

    The intercept varies about its posterior mean, which moves with all the parameters.
    """
    weight, model, covariance = candidate
    groups, at = training_groups(result, model, chosen), model.layout.frailty
    for mean, variance, slopes in zip(
        *posterior_moments(*groups), posterior_slopes(*groups), strict=True
    ):
        own, shared = covariance.copy(), slopes @ covariance
        own[at] = own[:, at] = shared
        own[at, at] = shared @ slopes + variance
        coef = np.where(result.design.is_frailty, mean, model.coef)
        yield Candidate(weight, with_coefficients(model, coef, model.conditional.extras), own)
