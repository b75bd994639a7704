"""Pilot fits: degree 0 with location and spread free, which is a parametric model."""

from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ..model._links import Link
from ..model._parameters import Model
from ..model._transforms import FAMILIES, TimeTransform
from ..solve._newton import Stop, newton
from ..solve._problem import Problem, Solution

# A subsample of this size starts a large fit within two or three steps of its optimum.
_SKETCH_ROWS = 8000
# Newton steps that a regular fit stays within. A coefficient that runs off takes about 16.
_PROMPT = 12
# From a sketch's fit, the rest of the climb gains far less than this many times the next step.
_OPTIMISM = 5.0


def fit_pilots(
    problem: Problem, link: Link, families: tuple[TimeTransform, ...], coef: Floats
) -> list[Solution]:
    """Fit each family, starting at ``coef``, and return the fits with the best first.

    In a large sample, a family that is plainly not the best is left short of its maximum.
    """
    if problem.sample.size > 4 * _SKETCH_ROWS:
        sketch = replace(problem, sample=problem.sample.thinned(_SKETCH_ROWS))
        rough = fit_pilots(sketch, link, families, coef)
        # A rare covariate can leave the sketch without a maximum, and its fits far off.
        if all(fit.converged and fit.iterations <= _PROMPT for fit in rough):
            first, *others = (_widened(problem, fit.model) for fit in rough)
            if (leader := refit(problem, first)).converged:

                def is_hopeless(value: float, gain: float) -> bool:
                    return value + _OPTIMISM * (gain + 1) < leader.value

                pilots = [leader, *(refit(problem, start, is_hopeless) for start in others)]
                if max(pilots, key=lambda pilot: pilot.value).converged:
                    return sorted(pilots, key=lambda pilot: -pilot.value)
    robust = refit(problem, _first_guess(problem, link, coef))
    pilots = [
        robust if family is FAMILIES[0] else refit(problem, _recast(problem, robust.model, family))
        for family in families
    ]
    return sorted(pilots, key=lambda pilot: -pilot.value)


def refit(problem: Problem, start: Model, stop: Stop | None = None) -> Solution:
    """Fit the parametric model of ``start``."""
    free = problem.free(start, weights=False)
    return newton(problem, start, free, stop)


def _first_guess(problem: Problem, link: Link, coef: Floats) -> Model:
    """Match a log-logistic baseline to one typical log time for each row."""
    lower, upper, _, weights = problem.sample.observations
    typical = np.where(np.isfinite(upper), lower / 2 + upper / 2, lower)
    known = typical > 0
    eta = coef @ problem.sample.covariates
    residuals = np.log(typical[known]) - link.time_shift(eta[known])
    location = np.average(residuals, weights=weights[known])
    deviation = np.average(np.abs(residuals - location), weights=weights[known])
    log_spread = np.log(deviation) if deviation > 1e-12 else 0.0
    return Model(link, FAMILIES[0], coef, float(location), float(log_spread), np.ones(1))


def _recast(problem: Problem, model: Model, family: TimeTransform) -> Model:
    """Return the member of ``family`` that has the model's quartiles."""
    lower, median, upper = family.inverse_logit(np.log([1 / 3, 1, 3]))
    spread = model.spread * np.log(9) / (upper - lower)
    return _widened(
        problem,
        replace(
            model,
            transform=family,
            location=model.location - spread * median,
            log_spread=np.log(spread),
        ),
    )


def _widened(problem: Problem, model: Model) -> Model:
    """Stretch a start until no row lies deep in a light tail, where Newton's method crawls."""
    lower = problem.sample.observations.lower
    eta = model.coef @ problem.sample.covariates
    furthest = model.standardize(np.log(lower[lower > 0]), eta[lower > 0]).max(initial=0.0)
    # One row may cost as much log-likelihood as all the others together.
    limit = model.transform.inverse_logit(np.array([max(problem.sample.total_weight, 10.0)]))[0]
    return replace(model, log_spread=model.log_spread + np.log(max(furthest / limit, 1.0)))
