"""The end of the support, where a linear transform meets a link that rescales time.

There a subject's support ends at ``tau * exp(eta)``. An exact time or a lower bound beyond
it is impossible, and the likelihood has a kink where an upper bound crosses it.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ..._typing import Floats
from ..likelihood._sample import Sample
from ..model._parameters import Model
from ._problem import NoEstimateError, Problem

# A step stops this far short of the end, in log time. Any closer, rounding would swamp the Hessian.
_CLEARANCE = 1e-6
#: A shift of this much log time takes a row at the end clear of it, on either side.
ESCAPE = 8 * _CLEARANCE


def _can_rest(model: Model) -> bool:
    # With no weight on the last component the density fades out, and there is no edge.
    return model.transform.bounded and model.link.moves_support and model.weights[-1] > 0


def _overshoots(sample: Sample, model: Model) -> Floats:
    """Return ``z`` at each finite upper bound; the support ends at 0."""
    return model.standardize(np.log(sample.observations.upper), model.effects(sample.covariates))


def touching(sample: Sample, model: Model) -> Floats:
    """Return the distinct covariate rows whose upper bound lies at the end of the support."""
    if not (_can_rest(model) and model.coef.size):
        return np.empty((0, model.coef.size))
    rows = np.abs(_overshoots(sample, model)) < 2 * _CLEARANCE
    return np.unique(sample.covariates[:, rows].T, axis=0)


def crossings(sample: Sample, model: Model, coef_step: Floats) -> Floats:
    """Return the fractions of a step at which upper bounds reach the end of the support."""
    if not _can_rest(model):
        return np.empty(0)
    z, shift = _overshoots(sample, model), coef_step @ sample.covariates
    rows = np.isfinite(z) & (np.abs(z) >= 2 * _CLEARANCE) & (np.sign(z) == np.sign(shift))
    return (z[rows] - np.sign(z[rows]) * _CLEARANCE) / shift[rows]


def inside_support(problem: Problem, model: Model) -> Model:
    """Return the model with coefficients at which every row is possible.

    Raises
    ------
    NoEstimateError
        If there are none, with the smallest tau that would do.
    """
    lower = problem.sample.observations.lower
    covariates = problem.sample.covariates[:, lower > 0]
    z = model.standardize(np.log(lower[lower > 0]), model.effects(covariates))
    worst = z.max(initial=-np.inf)
    if worst < -2 * _CLEARANCE:
        return model

    # This minimises the furthest that a row lies beyond the end. A margin of 1 is more than enough.
    bounds = [(0.0, 0.0) if held else (None, None) for held in problem.held]
    best = optimize.linprog(
        np.append(np.zeros(model.coef.size), 1.0),
        A_ub=-np.column_stack([covariates.T, np.ones(z.size)]),
        b_ub=-z,
        bounds=[*bounds, (-1.0, None)],
    )
    assert best.x is not None, "the linear program is feasible and bounded"
    move, least = best.x[:-1], best.x[-1]
    if least >= -4 * _CLEARANCE:
        tau = np.exp(model.location)
        raise NoEstimateError(
            f"tau={tau:g} is too small: whatever the coefficients, some times lie beyond the end "
            f"of the support. It must exceed {tau * np.exp(least):g}; about "
            f"{1.2 * tau * np.exp(worst):.3g} suits these data. Or leave tau out."
        )
    goal = max(least / 2, -0.05)
    return replace(model, coef=model.coef + move * (worst - goal) / (worst - least))
