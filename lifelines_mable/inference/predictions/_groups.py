"""Predictions under each choice of ``frailty``: for a new group, a typical one, or a known one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._lock import uses_pandas
from ..._messages import check_choice, refuse_rows
from ..._typing import Floats, Ints
from ...engine.likelihood._posteriors import posterior_moments, posterior_slopes, posteriors
from ...engine.model._strata import members, with_coefficients
from ...inputs.design._variables import locate
from ...inputs.table._frames import get_column
from .._new_data import Cases
from .._random_effects import NO_FRAILTY, training_groups
from .._result import Result
from ..covariance._pooling import Candidate
from ._limits import limits
from ._quantities import predict


def predict_cases(
    result: Result, name: str, at: Floats, cases: Cases, frailty: str, after: Floats | None = None
) -> Floats:
    """Do as `predict`, with the random intercept that ``frailty`` asks for."""
    _check(result, frailty)
    effects = result.effects_of(cases.covariates)
    if frailty == "group" and effects.size:
        chosen, places = _groups_of(result, cases)
        laws = posteriors(*training_groups(result, result.model, chosen))
        effects = replace(effects, group=places, posteriors=laws)
    return predict(result.conditional if frailty == "typical" else result, name, at, effects, after)


def limits_of_cases(
    result: Result, name: str, at: Floats, cases: Cases, frailty: str, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """Do as `limits`. A known group's limits are for its true curve, at its true intercept."""
    _check(result, frailty)
    if frailty != "group" or not cases.covariates.size:
        own = result.conditional if frailty == "typical" else result
        return limits(own, name, at, cases.covariates, alpha)
    estimate, (chosen, places) = (
        predict_cases(result, name, at, cases, frailty),
        _groups_of(result, cases),
    )
    subjects = replace(cases.covariates, matrix=cases.covariates.matrix + result.design.is_frailty)
    lower, upper = np.empty((2, *estimate.shape))
    by_candidate = [_with_own_intercepts(result, each, chosen) for each in result.candidates]
    for rows, *candidates in zip(members(places), *by_candidate, strict=True):
        own = result.with_candidates(candidates)
        _, lower[:, rows], upper[:, rows] = limits(own, name, at, subjects[rows], alpha)
    return estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)


def _check(result: Result, frailty: str) -> None:
    check_choice("frailty", frailty, ("marginal", "typical", "group"))
    if frailty != "marginal" and result.groups is None:
        raise ValueError(f"frailty={frailty!r} has no meaning here. {NO_FRAILTY}")


@uses_pandas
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
