"""The Newton step: the maximum of a quadratic model, within bounds or under a prior on the weights.

The latter does not depend on how the covariates are coded, so neither does the maximum that it
leads to.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize

from ..._typing import Bools, Floats
from ..likelihood._baseline import Baseline
from ..model._parameters import Model
from ..model._strata import JointModel
from ..numerics._arrays import inner, solve_definite, times_vector, transposed
from ..numerics._bernstein import basis
from ._problem import Point, Problem

# This share of the diagonal is added, because polynomials of a high degree are nearly collinear.
_RIDGE = 1e-11
# Location and spread trade off against the weights along a curved ridge. These are the longest
# steps that tend to stay on it, in natural units and in a log weight.
_MAX_MOVE, _MAX_LOG_CHANGE = 1.0, 4.0
# This many Gauss-Newton steps bring the weights back onto the ridge.
_CORRECTIONS = 2
# Along an almost flat direction, a step moves this many standard deviations of the prior.
_FLAT_MOVE = 0.25
_LEAST_CURVATURE = 1e-9


def constrained_step(gradient: Floats, information: Floats, x: Floats, bounded: Bools) -> Floats:
    """Maximise ``gradient @ step - step @ information @ step / 2``.

    ``x + step`` stays non-negative where ``bounded``. A triangular factor eliminates the
    other variables, which leaves non-negative least squares (Lawson and Hanson, 1974).
    """
    if not bounded.any():
        # A smooth or parametric fit has no bounds, and near its maximum needs no repair either.
        step = solve_definite(information + np.diag(_RIDGE * information.diagonal()), gradient)
        if np.isfinite(step).all():
            return step
    at_bound = bounded & (x == 0)
    order = np.argsort(bounded.astype(int) + at_bound, kind="stable")
    diagonal = np.abs(information.diagonal()[order])
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = information[order][:, order] / (scale[:, None] * scale)
    root = _convex_root(scaled, int(np.count_nonzero(~at_bound)))
    target = _solve(root, gradient[order] / scale, transposed=True)

    split = x.size - np.count_nonzero(bounded)
    step = np.zeros(x.size)
    landed = np.empty(0)
    if split < x.size:
        corner, start = root[split:, split:], (x[order] * scale)[split:]
        landed = optimize.nnls(corner, target[split:] + corner @ start, maxiter=50 * x.size)[0]
        step[split:] = landed - start
    step[:split] = _solve(root[:split, :split], (target - root @ step)[:split])
    step /= scale
    # Written this way, a variable that lands on its bound is exactly zero.
    step[split:] = landed / scale[split:] - x[order[split:]]
    return step[np.argsort(order)]


def _convex_root(matrix: Floats, interior: int) -> Floats:
    """Return an upper-triangular R such that R'R is the matrix, made positive definite.

    The variables off their bounds come first and are repaired on their own. Their block is
    definite near an optimum, so convergence stays quadratic whatever the rest does.
    """
    root = np.zeros_like(matrix)
    head, tail = slice(interior), slice(interior, None)
    root[head, head] = _root(matrix[head, head])
    root[head, tail] = _solve(root[head, head], matrix[head, tail], transposed=True)
    root[tail, tail] = _root(matrix[tail, tail] - root[head, tail].T @ root[head, tail])
    return root


def _root(matrix: Floats) -> Floats:
    try:
        return np.linalg.cholesky(matrix + _RIDGE * np.eye(len(matrix))).T
    except np.linalg.LinAlgError:
        curvatures, axes = np.linalg.eigh(matrix)
        floor = max(_RIDGE, np.finfo(float).eps * np.abs(curvatures).max())
        scaled = axes * np.sqrt(np.abs(curvatures) + floor)
        return linalg.qr(scaled.T, mode="r", check_finite=False)[0]


def _solve(root: Floats, right: Floats, transposed: bool = False) -> Floats:
    # At these sizes, solve_triangular spends most of its time on checking arguments.
    if not right.size:
        return right
    solution, singular = linalg.lapack.dtrtrs(root, right, trans=transposed)
    if singular:
        raise np.linalg.LinAlgError("The factor is singular.")
    return solution


def unit_information(problem: Problem, model: Model, spread: float) -> Floats:
    """Return the prior's information, and elsewhere that of an error of 1 natural unit."""
    layout, matrix = model.layout, np.eye(model.vector.size)
    # Covariates may be collinear if they are penalised, or if these rows are only some of all.
    ridge = np.where(problem.l1 + problem.l2 > 0, 1.0, _LEAST_CURVATURE)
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
    least = np.clip(np.abs(gradient[free] @ axes) / _FLAT_MOVE, _LEAST_CURVATURE, 1.0)
    repaired, axes = information.copy(), unit @ axes
    repaired[at] = axes * np.maximum(np.abs(curvatures), least) @ axes.T
    return repaired


def excess_length(problem: Problem, model: Model, step: Floats) -> Floats:
    """Return the length of a step, relative to the longest that tends to stay on the ridge."""
    layout, moves = model.layout, step / model.natural_units
    of_coef = moves[..., layout.coef]
    by_coef = np.sqrt(np.abs(inner(of_coef @ problem.gram, of_coef)))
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
