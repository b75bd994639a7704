"""A fit's marginal likelihood by Laplace's approximation, and its effective parameters."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Bools, Floats
from ..model._parameters import Model
from ..solvers._problem import Problem, Solution
from ..solvers._steps import unit_information


class Complexity(NamedTuple):
    """What a fit's flexibility amounts to."""

    #: What integrating over the parameters takes off the maximum of the objective.
    log_occam_factor: float
    #: The effective number of parameters in the weights.
    shape_df: float


def complexity(problem: Problem, fit: Solution, spread: float) -> Complexity:
    """Measure a fit. ``spread`` sets the unit of log time, and must be the same for its rivals."""
    free = problem.free(fit.model)
    # A cure fraction or a random intercept that runs to 0 can have no curvature, which would count
    # as evidence for it.
    free[fit.model.layout.cure] = False
    free[fit.model.layout.coef] &= ~problem.is_frailty
    strata = zip(problem.parts, problem.baselines(fit.model), strict=False)
    blocks = [(problem, fit, free)]
    blocks += [(part, own, part.free(own.model, coef=False)) for part, own in strata]
    volume = sum(_log_determinant(*block, spread) for block in blocks)
    shares = (
        _shape_df(own, free, *each) for _, own, free in blocks for each in own.model.baselines
    )
    return Complexity(-volume / 2, sum(shares))


def shape_df(problem: Problem, fit: Solution) -> float:
    """Return the effective number of parameters in the weights that have a prior."""
    return complexity(problem, fit, fit.model.spread).shape_df if fit.model.prior_size else 0.0


def information_on_weights(fit: Solution, free: Bools, at: slice) -> Floats:
    """Return what is left of it ``at`` a baseline, with the other ``free`` blocks estimated."""
    information = fit.objective.information
    others = np.flatnonzero(free & ~fit.model.mask(weights=True))
    shared, known = information[others, at], information[np.ix_(others, others)]
    return information[at, at] - shared.T @ np.linalg.lstsq(known, shared, rcond=None)[0]


def _log_determinant(problem: Problem, fit: Solution, free: Bools, spread: float) -> float:
    """Return the log determinant of the information, relative to `unit_information`.

    No direction counts as flatter than that: a likelihood that levels off is no evidence for a fit.
    """
    at = np.ix_(free, free)
    shares = _ratios(
        fit.objective.information[at], unit_information(problem, fit.model, spread)[at]
    )
    return float(np.log(np.maximum(np.abs(shares), 1.0)).sum())


def _shape_df(fit: Solution, free: Bools, model: Model, at: slice) -> float:
    """Add up the shares of the information on the weights that come from the data.

    This leaves out the part of the Hessian whose expectation is 0, as it can be negative.
    """
    if (prior := model.prior) is None:
        return 0.0
    slope = fit.objective.gradient[at] + prior.pull(model.weights)
    information = information_on_weights(fit, free, at) + prior.curvature(model.weights, slope)
    ratios = _ratios(information, prior.information)
    return float((1 - 1 / np.maximum(ratios, 1)).sum())


def _ratios(matrix: Floats, unit: Floats) -> Floats:
    # At these sizes, SciPy's own function spends a third of its time on checks.
    return linalg.lapack.dsygv(matrix, unit, jobz="N")[0] if matrix.size else np.empty(0)
