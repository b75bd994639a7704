"""Parametric fits: at degree 0, the baseline is a Weibull, log-logistic or log-normal law."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._typing import Floats
from ..likelihood._sample import Sample
from ..likelihood._transitions import TransitionSample
from ..model import _curves as curves
from ..model._links import Link
from ..model._parameters import Model
from ..model._strata import join_strata, with_coefficients
from ..model._transforms import FAMILIES, TimeTransform
from ..solvers._newton import Stop, newton
from ..solvers._problem import Problem, Solution

# A subsample of this size starts a large fit within two or three steps of its optimum.
_SUBSAMPLE_ROWS = 2000
# Episodes count as rows, but a subsample needs at least this many subjects.
_SUBSAMPLE_SUBJECTS = 1000
# From a subsample's fit, all remaining steps gain far less than this multiple of the next one.
_OPTIMISM = 5.0
# A large fit stops when the next step would gain less than this, so that the candidates that start
# from it do not depend on the subsample. The second is for a quadrature whose error exceeds that.
_NEAR, _NEAR_IF_ROUGH = 1e-6, 0.05
# A first cure fraction need only be rough, and away from the ends, where the likelihood is flat.
_PLATEAU_ROUNDS, _LEAST_SHARE = 5, 0.02
# A random intercept starts at this many natural units, where its likelihood is seldom flat.
_FIRST_FRAILTY = 0.8


def fit_parametric(
    problem: Problem, link: Link, families: tuple[TimeTransform, ...], coef: Floats
) -> list[Solution]:
    """Fit each family, starting at ``coef``, and return the fits with the best first.

    In a large sample, a family that is plainly not the best is left short of its maximum.
    """
    sample = problem.sample
    size = max(_SUBSAMPLE_ROWS * sample.size // sample.n_terms, _SUBSAMPLE_SUBJECTS)
    if sample.size > 4 * size and len(problem.parts) == 1:
        rough = fit_parametric(replace(problem, sample=sample.thinned(size)), link, families, coef)
        # A rare covariate can leave the subsample without a maximum.
        if all(fit.converged for fit in rough) and (fits := _from_subsample(problem, rough)):
            return fits
    guess = first_guess(problem, link, coef)
    if isinstance(sample, TransitionSample):
        # If other paths can explain a transition's events, the likelihood levels off as its hazard
        # goes to 0. From a rough guess, Newton's method could step onto that plateau.
        guess = refit(problem.with_samples(Sample.as_plain), guess, lambda _, gain: gain < 1).model
    robust = refit(problem, guess)
    start = robust.model if np.isfinite(robust.value) or len(problem.parts) == 1 else guess
    fits = [
        robust if family is FAMILIES[0] else refit(problem, recast(problem, start, family))
        for family in families
    ]
    if problem.extras.cure or (problem.extras.sigma and not robust.converged):
        fits = [_restarted(problem, guess, fit) for fit in fits]
    return _ranked(fits)


def _from_subsample(problem: Problem, rough: list[Solution]) -> list[Solution] | None:
    """Go on from a subsample's fits, best first. Returns None unless the best one settles."""
    fits, near = list[Solution](), _NEAR if problem.rough is problem else _NEAR_IF_ROUGH

    def is_enough(value: float, gain: float) -> bool:
        return gain < near or any(value + _OPTIMISM * (gain + 1) < fit.value for fit in fits)

    for start in rough:
        fits.append(refit(problem.rough, _widened(problem, start.model), is_enough))
    ranked = _ranked(fits)
    return ranked if ranked[0].is_settled else None


def refit(problem: Problem, start: Model, stop: Stop | None = None) -> Solution:
    """Fit the parametric model of ``start``."""
    point = problem.at(start)
    if not all(fit.converged for fit in problem.baselines(point.model)):
        # One stratum has no maximum here, and every Newton step would search for it again.
        return Solution(point.model, point.objective._replace(value=-np.inf), 0, np.inf)
    return newton(problem, point, problem.free(start, weights=False), stop)


def _ranked(parametric_fits: list[Solution]) -> list[Solution]:
    return sorted(parametric_fits, key=lambda fit: -fit.value)


def first_guess(problem: Problem, link: Link, coef: Floats) -> Model:
    """Return log-logistic baselines and a cure fraction that roughly match the data."""
    model = join_strata([_matched(part, link, coef) for part in problem.parts])
    if (unset := problem.is_frailty & ~problem.held & (coef == 0)).any():
        sd = _FIRST_FRAILTY * model.natural_units[model.layout.coef]
        model = with_coefficients(model, np.where(unset, sd, coef), model.extras)
    if not problem.extras.cure:
        return model
    shares = [_plateau(part, own) for part, own, _ in problem.each_stratum(model)]
    return with_cure_at(problem, model, special.logit(problem.shares @ shares))


def _matched(problem: Problem, link: Link, coef: Floats) -> Model:
    """Match a log-logistic baseline to one typical log time for each row."""
    lower, upper, _, weights, _ = problem.sample.observations
    typical = np.where(np.isfinite(upper), lower / 2 + upper / 2, lower)
    known = np.isfinite(upper) if problem.extras.cure else typical > 0
    model = Model(link, FAMILIES[0], coef, 0.0, 0.0, np.ones(1), extras=problem.extras)
    eta = model.effects(problem.sample.covariates).eta
    residuals = np.log(typical[known]) - link.time_shift(eta[known])
    location = np.average(residuals, weights=weights[known])
    deviation = np.average(np.abs(residuals - location), weights=weights[known])
    log_spread = np.log(deviation) if deviation > 1e-12 else 0.0
    return replace(model, location=float(location), log_spread=float(log_spread))


def _plateau(problem: Problem, model: Model) -> float:
    """Return the cure fraction that suits the model's law of the susceptible, by EM."""
    lower, upper, _, weights, _ = problem.sample.observations
    is_open, effects = np.isinf(upper), model.effects(problem.sample.covariates).susceptible
    waiting, share = curves.survival(model, lower[is_open], effects[is_open]), 0.5
    for _ in range(_PLATEAU_ROUNDS):
        cured = weights[is_open] @ (share / (share + (1 - share) * waiting))
        share = float(np.clip(cured / problem.sample.total_weight, _LEAST_SHARE, 1 - _LEAST_SHARE))
    return share


def with_cure_at(problem: Problem, model: Model, logits: Floats | float) -> Model:
    """Return the model whose rows come closest to these logits of cure, by what is not held."""
    cure, coef = model.layout.cure, model.coef.copy()
    covariates, free = problem.sample.covariates[cure], ~problem.held[cure]
    coef[cure][free] = 0.0
    coef[cure][free] = problem.sample.regress(covariates[free], logits - coef[cure] @ covariates)
    return replace(model, coef=coef)


def _restarted(problem: Problem, guess: Model, fit: Solution) -> Solution:
    """Fit a family again, from the first guess, and return the better fit.

    Newton's method cannot recover if the log-logistic fit that it started from has a collapsed
    spread, or has a heavy tail in place of a cure fraction.
    """
    if (family := fit.model.transform) is guess.transform:
        return fit
    return max(fit, refit(problem, recast(problem, guess, family)), key=lambda each: each.merit)


def recast(problem: Problem, model: Model, family: TimeTransform) -> Model:
    """Return the members of ``family`` that have the quartiles of log-logistic baselines."""
    lower, median, upper = family.inverse_logit(np.log([1 / 3, 1, 3]))
    strata = []
    for part, own, _ in problem.each_stratum(model):
        spread = own.spread * np.log(9) / (upper - lower)
        placement = {"location": own.location - spread * median, "log_spread": np.log(spread)}
        strata.append(_widened(part, replace(own, transform=family, coef=model.coef, **placement)))
    return join_strata(strata)


def _widened(problem: Problem, model: Model) -> Model:
    """Stretch a start until no row lies deep in a light tail, where Newton's method crawls."""
    lower, upper, *_ = problem.sample.observations
    # With a cure fraction, even a very long survivor is plausible.
    rows = (lower > 0) & (np.isfinite(upper) | (not problem.extras.cure))
    effects = model.effects(problem.sample.covariates)[rows]
    furthest = model.standardize(np.log(lower[rows]), effects).max(initial=0.0)
    # No row should cost more log-likelihood than all the others together.
    limit = model.transform.inverse_logit(np.array([max(problem.sample.total_weight, 10.0)]))[0]
    return replace(model, log_spread=model.log_spread + np.log(max(furthest / limit, 1.0)))
