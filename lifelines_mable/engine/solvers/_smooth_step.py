"""The Newton step of a model with a prior on its weights.

It does not depend on how the covariates are coded, so neither does the maximum that it leads to.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import linalg

from ..._typing import Bools, Floats
from ..likelihood._baseline import Baseline
from ..model._bernstein import basis
from ..model._parameters import Model
from ..model._stacking import inner, solve_definite, times_vector, transposed
from ..model._strata import JointModel
from ._problem import Point, Problem

# Location and spread trade off against the weights along a curved ridge. These are the longest
# steps that tend to stay on it, in natural units and in a log weight.
_MAX_MOVE, _MAX_LOG_CHANGE = 1.0, 4.0
# This many Gauss-Newton steps bring the weights back onto the ridge.
_CORRECTIONS = 2
# Along an almost flat direction, a step moves this many standard deviations of the prior.
_FLAT_MOVE = 0.25
_RIDGE = 1e-9


def unit_information(problem: Problem, model: Model, spread: float) -> Floats:
    """Return the prior's information, and elsewhere that of an error of 1 natural unit."""
    layout, matrix = model.layout, np.eye(model.vector.size)
    # Covariates may be collinear if they are penalised, or if these rows are only some of all.
    ridge = np.where(problem.l1 + problem.l2 > 0, 1.0, _RIDGE)
    matrix[layout.coef, layout.coef] = problem.gram + np.diag(ridge)
    matrix[layout.main, layout.main] /= model.link.unit(spread) ** 2
    for own, weights in model.baselines:
        location = weights.start - 2
        matrix[location, location] /= spread**2
        if own.prior is not None:
            matrix[weights, weights] = own.prior.information
    return matrix


def concave(problem: Problem, point: Point, free: Bools) -> Floats:
    """Return the information, with its ``free`` part made positive definite if it is not."""
    (model, (_, gradient, information)), at = point, np.ix_(free, free)
    if not linalg.lapack.dpotrf(information[at])[1]:
        return information
    unit = unit_information(problem, model, model.spread)[at]
    curvatures, axes = linalg.eigh(information[at], unit, check_finite=False)
    # A small slope gets a small least curvature, or the fit would leave a saddle point very slowly.
    least = np.clip(np.abs(gradient[free] @ axes) / _FLAT_MOVE, _RIDGE, 1.0)
    repaired, axes = information.copy(), unit @ axes
    repaired[at] = axes * np.maximum(np.abs(curvatures), least) @ axes.T
    return repaired


def excess_length(problem: Problem, model: Model, step: Floats) -> Floats:
    """Return the length of a step, relative to the longest that tends to stay on the ridge."""
    layout, moves = model.layout, step / model.natural_units
    by_coef = np.sqrt(
        np.abs(inner(moves[..., layout.coef] @ problem.gram, moves[..., layout.coef]))
    )
    move = np.maximum(by_coef, np.abs(moves[..., layout.placement]).max(axis=-1))
    change = np.abs(step[..., layout.weights]).max(axis=-1)
    return np.maximum(move / _MAX_MOVE, change / _MAX_LOG_CHANGE)


@np.errstate(all="ignore")
def along_ridge(total_weight: Floats | float, model: Model, step: Floats) -> Model:
    """Take a step, with the weights corrected so that the density changes as the step predicts.

    A new location and spread with new weights can give nearly the old density. That ridge in the
    likelihood is curved, and a straight step would fall off it.
    """
    if isinstance(model, JointModel):
        strata, share = zip(model.strata, model.places, strict=True), 1 / len(model.strata)
        moved = [along_ridge(share * total_weight, own, step[places]) for own, places in strata]
        # Each stratum has its own idea of a negligible random intercept, and they must agree.
        return JointModel.of([replace(each, coef=moved[0].coef) for each in moved])
    layout, trial, prior = model.layout, model.moved(step), model.prior
    if prior is None or not step[..., layout.placement].any():
        return trial
    logits, widths, densities = _grid(model.degree)
    z_after = model.transform.inverse_logit(logits)
    z = (trial.location - model.location + trial.spread * z_after) / model.spread
    before = Baseline(model).log_density(z)
    change = times_vector(prior.jacobian(model.weights), step[..., layout.weights])
    by_weights = times_vector(transposed(before.slopes.basis), change) * before.slopes.scale
    move = step[..., [layout.location]] / model.spread + step[..., [layout.log_spread]] * z
    goal = before.value + by_weights - before.slope * move - model.transform.log_density(z_after)

    weights, is_sound = trial.weights, np.array(True)
    for _ in range(_CORRECTIONS):
        density = weights @ densities
        slopes = transposed(prior.jacobian(weights)) @ densities / density[..., None, :]
        loaded = slopes * (total_weight * widths * density)[..., None, :]
        normal_matrix = loaded @ transposed(slopes) + prior.information
        change = solve_definite(normal_matrix, times_vector(loaded, goal - np.log(density)))
        is_sound = is_sound & (np.abs(change).max(axis=-1, keepdims=True) < _MAX_LOG_CHANGE)
        if not is_sound.any():
            break
        corrected = prior.weights(np.where(is_sound, np.log(weights) + change, 0.0))
        weights = np.where(is_sound, corrected, weights)
    return replace(trial, weights=weights)


@lru_cache(8)
def _grid(degree: int) -> tuple[Floats, Floats, Floats]:
    """Return two points for each component, as logits, their cells' widths, and the densities."""
    angles = np.linspace(0, np.pi / 2, 4 * degree + 5)
    u, complement = np.sin(angles[1::2]) ** 2, np.cos(angles[1::2]) ** 2
    widths = np.diff(np.sin(angles[::2]) ** 2)
    return np.log(u / complement), widths, (degree + 1) * basis(u, complement, degree)
