"""The covariance of the estimates, in the order of `Model.vector`.

Held coefficients and zero weights count as known. Where the baseline's parameters are
redundant, they enter through the combinations that the data can tell apart.
"""

import numpy as np
from scipy import linalg

from .._typing import Floats, Ints
from ..engine._estimator import Estimate
from ..engine.model._parameters import Model
from ..engine.solve._problem import Problem, Solution
from ..inputs._training import Data, Options
from ._sandwich import Sandwich, outer_product, sandwich_of

#: Smaller weights are zero to the solver's tolerance.
ACTIVE_WEIGHT = 1e-8
# With a unit diagonal, smaller eigenvalues of the baseline's information are redundancy.
_REDUNDANT = 1e-9
# Likewise, the solver's tolerance alone can give a flat ridge this much observed information.
_FLAT = 1e-7
# The observed information and the outer product of scores estimate the same matrix. In a
# direction where they differ by more than this factor, the former is not trusted.
_AGREEMENT = 4.0
# From this many on, simulated intervals cover well without a correction.
_EVENTS_PER_PARAMETER = 10


def covariances(
    problem: Problem, found: Estimate, data: Data, options: Options, places: Ints
) -> tuple[Floats, Floats, float]:
    """Return the joint covariance, that of the coefficients, and the small-sample factor."""
    model, sandwich = found.solution.model, sandwich_of(data, options, places)
    # Other weights have a scale that says nothing about the number of events.
    has_size = data.has_counts or data.columns.is_sampled
    inflation = _small_sample_factor(problem) if len(found.candidates) > 1 and has_size else 1.0
    joint = inflation * _joint(problem, found.solution, sandwich)
    is_joint = options.covariance == "joint"
    chosen = joint if is_joint else _with_fixed_baseline(problem, found.solution, sandwich)
    return joint, chosen[model.layout.coef, model.layout.coef], inflation


def _joint(problem: Problem, solution: Solution, sandwich: Sandwich | None) -> Floats:
    """Count the non-zero weights, and the transform's location and spread, as estimated."""
    model, observed = solution.model, solution.objective.information
    baseline = problem.free(model, coef=False, placement=not model.transform.bounded)
    # With tau taken as known, the support would pin the time scale of the subject at x0.
    baseline[model.layout.location] = not model.has_tail
    baseline[model.layout.weights] &= model.weights > ACTIVE_WEIGHT
    baseline[model.layout.weights][model.weights.argmax()] = False
    coef, nuisance = (
        np.eye(baseline.size)[:, np.flatnonzero(~problem.held)],
        np.eye(baseline.size)[:, baseline],
    )

    if not model.transform.bounded and (model.degree == 0 or _is_peak(observed, coef, nuisance)):
        root = _inverse_root(observed, np.hstack([coef, nuisance]))
        return _assemble(problem, model, root, sandwich)

    outer = outer_product(problem, model)
    on_coef = np.arange(model.coef.size)
    outer[on_coef, on_coef] += problem.sample.total_weight * problem.l2
    directions = np.hstack([coef, _inverse_root(outer, nuisance, drop_redundant=True)])
    information = directions.T @ observed @ directions
    if not model.has_tail:
        # The gradient in tau is not zero, nor quite that along a ridge. It bends the observed
        # information in the nearly redundant directions.
        free = slice(coef.shape[1], None)
        ratios, axes = np.linalg.eigh(information[free, free])
        directions[:, free] = directions[:, free] @ axes
        trusted = np.append(
            np.ones(coef.shape[1], bool), (ratios > 1 / _AGREEMENT) & (ratios < _AGREEMENT)
        )
        first, second = (directions.T @ matrix @ directions for matrix in (observed, outer))
        information = np.where(np.outer(trusted, trusted), first, second)
    if solution.resting or not _is_definite(information):
        information = directions.T @ outer @ directions
    root = directions @ _inverse_root(information, np.eye(len(information)))
    return _assemble(problem, model, root, sandwich)


def _with_fixed_baseline(problem: Problem, solution: Solution, sandwich: Sandwich | None) -> Floats:
    """Return Guan's covariance of the coefficients, which takes the baseline as known."""
    model, information = solution.model, solution.objective.information
    coef = np.eye(len(information))[:, np.flatnonzero(~problem.held)]
    if not _is_definite(coef.T @ information @ coef):
        information = outer_product(problem, model)
    return _assemble(problem, model, _inverse_root(information, coef), sandwich)


def _small_sample_factor(problem: Problem) -> float:
    """Return what the covariance is multiplied by when the degree was chosen from the data.

    With few events for each parameter, the fitted spread is too small and the choice of
    model is noisy. Events count only as far as rows were also seen event-free.
    """
    lower, upper, _, weights = problem.sample.observations
    events = min(float(weights @ np.isfinite(upper)), float(weights @ (lower > 0)))
    parameters = 2 + int(np.count_nonzero(~problem.held & (problem.l1 + problem.l2 == 0)))
    return float(1 + 2 * max(min(parameters / events, 1.0) - 1 / _EVENTS_PER_PARAMETER, 0.0))


def _assemble(problem: Problem, model: Model, root: Floats, sandwich: Sandwich | None) -> Floats:
    """Return the covariance whose model-based form is ``root @ root.T``."""
    if sandwich is None:
        return root @ root.T
    return root @ sandwich.of_scores(problem, model, root) @ root.T


def _inverse_root(information: Floats, directions: Floats, drop_redundant: bool = False) -> Floats:
    """Return combinations of ``directions`` that have unit information and are uncorrelated.

    One without any information is dropped, or else made as long as rounding allows.
    """
    matrix = directions.T @ information @ directions
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale < np.finfo(float).eps] = 1.0
    values, axes = np.linalg.eigh(matrix / np.outer(scale, scale))
    kept = values > _REDUNDANT if drop_redundant else slice(None)
    return (
        (directions / scale)
        @ axes[:, kept]
        / np.sqrt(np.maximum(values[kept], np.finfo(float).eps))
    )


def _is_peak(information: Floats, *directions: Floats) -> bool:
    """Tell whether the likelihood falls off along every combination of the directions."""
    matrix = np.hstack(directions).T @ information @ np.hstack(directions)
    return _is_definite(matrix - _FLAT * np.diag(matrix.diagonal()))


def _is_definite(matrix: Floats) -> bool:
    try:
        linalg.cholesky(matrix)
    except linalg.LinAlgError:
        return False
    return True
