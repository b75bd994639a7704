"""Limits and a test for a random intercept's standard deviation, from likelihood ratios.

Wald's method fails near 0, which is a boundary. The refits need no table, as the fit keeps its own.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceWarning
from scipy import stats

from ..._messages import warn
from ..._typing import Floats, Ints
from ...engine._estimator import estimate
from ...engine.model._parameters import Model
from ...engine.model._strata import with_coefficients
from ...engine.solvers._assembly import make_problem
from ...engine.solvers._newton import maximize
from ...engine.solvers._problem import NoEstimateError, Problem, Solution
from .._refits import at_maximum, chosen_settings, computing
from .._result import Result
from ..covariance._dispersion import score_design_effect
from ..covariance._sandwich import Sandwich
from ._profile import Profile

# Limits and likelihood ratios are found to this relative error.
_PRECISION = 1e-3
# A refit that starts far from its maximum takes its first steps on this many rows.
_START_ROWS = 4000
# At 0 every score is 0. At this many natural units, they are proportional to the variance's.
_SMALL = 0.05


class FrailtyTest(NamedTuple):
    """The likelihood ratio against a standard deviation of 0. Both are NaN if that is held."""

    statistic: float
    p: float


def frailty_test(result: Result) -> FrailtyTest:
    """Test against independent rows. Under that null, half of all samples gain nothing."""
    if _is_held(result):
        return FrailtyTest(np.nan, np.nan)
    if not result.model.frailty_sd:
        return FrailtyTest(0.0, 1.0)
    problem, top = _training_problem(result)[0], result.remembered(_maximum)
    with computing(result.scale.size):
        gain = top.peak - _null_value(result, problem)
        if len(result.degree_paths[0].degrees) > 1:
            gain = min(gain, _gain_at_nulls_baseline(result, problem, gain))
    statistic = 2 * max(gain, 0.0) / result.remembered(_design_effect)
    return FrailtyTest(statistic, float(stats.chi2.sf(statistic, 1)) / 2 if statistic else 1.0)


def frailty_limits(result: Result, alpha: float) -> Floats:
    """Return the profile limits, widened for the other candidates and any design effect."""
    found = result.remembered(_limits_by_level)
    if alpha not in found:
        with computing(result.scale.size):
            found[alpha] = np.full(2, np.nan) if _is_held(result) else _limits(result, alpha)
    return found[alpha]


def _maximum(result: Result) -> Solution:
    return at_maximum(result, _training_problem(result)[0], _PRECISION)


def _limits_by_level(_: Result) -> dict[float, Floats]:
    return {}


def _limits(result: Result, alpha: float) -> Floats:
    sd, critical = result.model.frailty_sd, stats.norm.isf(alpha / 2)
    root = critical * np.sqrt(result.inflation * result.remembered(_design_effect))
    at, problem = result.model.layout.frailty, _training_problem(result)[0]
    profile = Profile(problem, chosen_settings(result), result.remembered(_maximum), at, _PRECISION)
    unit, error = result.model.natural_units[at], np.sqrt(result.coef_covariance[at, at])
    # Near 0 the standard error can be anything.
    error, unit = min(error or np.inf, unit / 6), unit / 2
    reaches = [profile.reach(root, error, -unit, sd), profile.reach(root, error, unit)]
    between = sum(weight * (model.frailty_sd - sd) ** 2 for weight, model, _ in result.candidates)
    distances = np.hypot(reaches, critical * np.sqrt(between))
    if profile.is_shaky and result.convergence.converged:
        message = "Some refits for the random intercept's sd did not converge"
        warn(ConvergenceWarning(f"{message}, so its limits may be too narrow. Use `bootstrap`."))
    return np.maximum(sd + distances * [-1, 1], 0.0)


def _null_value(result: Result, problem: Problem) -> float:
    """Refit the same kind of baseline to independent rows: from scratch, and from the fit."""
    plain, start = problem.independent(), with_sd(result.model, 0.0)
    fits = [maximize(plain, start, _PRECISION)]
    with suppress(NoEstimateError):
        fits.append(estimate(plain, chosen_settings(result), start.coef * plain.held).solution)
    if not any(fit.is_settled for fit in fits) and result.convergence.converged:
        message = "The fit without the random intercept did not converge"
        message += ", so the test of its sd may be too ready to reject. Judge by the limits of sd."
        warn(ConvergenceWarning(message))
    return max(fit.peak for fit in fits)


def _gain_at_nulls_baseline(result: Result, problem: Problem, own: float) -> float:
    """Return what the intercept gains under the kind of baseline that independent rows choose.

    The fit's kind was chosen to suit the intercept, which may stand in for a part of its shape.
    Under that kind it gains ``own``.
    """
    plain = problem.independent()
    start = with_sd(result.model, 0.0).coef * plain.held
    try:
        null = estimate(plain, result.options.settings, start).solution
    except NoEstimateError:
        return np.inf
    kinds = {(m.transform, m.prior_size): m for _, m, _ in reversed(result.candidates)}
    kind, enough = (null.model.transform, null.model.prior_size), _PRECISION * max(own, 1.0)
    if kinds.get(kind) is result.model:
        return result.remembered(_maximum).peak - null.value
    model = kinds.get(kind) or with_sd(null.model, result.model.frailty_sd)
    if kind not in kinds and problem.sample.size > 2 * _START_ROWS and len(problem.parts) == 1:
        # The baseline of independent rows is far too wide, and some rows suffice to narrow it.
        some = problem.rough.with_samples(lambda sample: sample.thinned(_START_ROWS))
        some, model = replace(some, held=some.held | True), replace(model, coef=result.model.coef)
        model = maximize(some, model, enough * _START_ROWS / problem.sample.size).model
    rough = maximize(problem.rough, model, enough)
    return maximize(problem, rough.model, enough).peak - null.value


def _design_effect(result: Result) -> float:
    """Return the factor by which clusters or weights overstate the likelihood ratio."""
    if not result.options.robust:
        return 1.0
    (problem, places), model = _training_problem(result), result.model
    has_counts = result.columns.reads_counts(result.observations)
    rows = Sandwich(result.observations.weights, has_counts, result.clusters, places)
    model = with_sd(model, max(model.frailty_sd, _SMALL * model.link.unit(model.spread)))
    return score_design_effect(problem, model, problem.is_frailty, rows.by_group(result.groups))


def _training_problem(result: Result) -> tuple[Problem, Ints]:
    assert result.covariates is not None
    assert result.groups is not None
    terms = *result.options.penalties, result.options.held, result.model.extras
    return make_problem(result.observations, result.covariates, terms, None, result.groups.numbered)


def with_sd(model: Model, sd: float) -> Model:
    """Return the model with another standard deviation of the random intercept."""
    coef = np.where(model.extras.marks_frailty(model.coef.size), sd, model.coef)
    return with_coefficients(model, coef, model.extras)


def _is_held(result: Result) -> bool:
    return bool(result.options.held[result.design.is_frailty].any())
