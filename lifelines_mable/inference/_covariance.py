"""The covariance of the estimates, in the order of `Model.places`.

Held coefficients and zero weights count as known. Where the baseline's parameters are
redundant, they enter through the combinations that the data can tell apart.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._typing import Floats, Ints
from ..engine._estimator import Estimate
from ..engine.model._parameters import Model
from ..engine.solve._information import inverse_root
from ..engine.solve._problem import Problem, Quadratic, Solution
from ..engine.solve._strata_profile import StratifiedProblem, profile
from ..inputs._training import Data, Options
from ._sandwich import outer_product, sandwich_of

#: Smaller weights are zero to the solver's tolerance.
ACTIVE_WEIGHT = 1e-8
# With a unit diagonal, the solver's tolerance alone can give a flat ridge this much information.
_FLAT = 1e-7
# The observed information and the outer product of scores estimate the same matrix. In a
# direction where they differ by more than this factor, the former is not trusted.
_AGREEMENT = 4.0
# From this many on, simulated intervals cover well without a correction.
_EVENTS_PER_PARAMETER = 10


#: Returns the directions that count as estimated, with the free coefficients first, and the
#: information in those.
Estimated = Callable[[Problem, Solution], tuple[Floats, Floats]]


def covariances(
    problem: Problem, found: Estimate, data: Data, options: Options, places: Ints
) -> tuple[Floats, Floats, float]:
    """Return the joint covariance, that of the coefficients, and the small-sample factor."""
    model, sandwich = found.solution.model, sandwich_of(data, options, places)
    # Other weights have a scale that says nothing about the number of events.
    has_size = data.has_counts or data.columns.is_sampled
    is_chosen = any(len(search.candidates) > 1 for search in found.searches)
    inflation = _small_sample_factor(problem) if is_chosen and has_size else 1.0

    def covariance(estimated: Estimated) -> Floats:
        directions, information = _over_strata(problem, found.solution, estimated)
        root = directions @ inverse_root(information, np.eye(len(information)))
        if sandwich is None:
            return root @ root.T
        return root @ sandwich.of_scores(problem, model, root) @ root.T

    joint = inflation * covariance(_jointly)
    chosen = joint if options.covariance == "joint" else covariance(_with_fixed_baseline)
    return joint, chosen[model.layout.coef, model.layout.coef], inflation


def _over_strata(
    problem: Problem, solution: Solution, estimated: Estimated
) -> tuple[Floats, Floats]:
    """Do as ``estimated`` for each stratum, and add up. Strata share only the coefficients."""
    if not isinstance(problem, StratifiedProblem):
        return estimated(problem, solution)
    model, free = solution.model, np.ix_(~problem.held, ~problem.held)
    coef, count = model.layout.coef, np.count_nonzero(~problem.held)
    found, shared = [], problem.outside_information[free]
    for part, own in zip(problem.parts, model.strata, strict=True):
        # A stratum alone may say nothing about a coefficient, and would then seem to have no peak.
        alone = solution._replace(model=own, objective=part.derivatives(own))
        rest = solution.objective.information[coef, coef] - profile(alone).information
        part = replace(part, others=Quadratic(own.coef, np.zeros(own.coef.size), rest))
        alone.objective.information[coef, coef] += rest
        found.append(estimated(part, alone))
        shared = shared - rest[free]
    size = count + sum(len(each) - count for _, each in found)
    directions, information = np.zeros((model.places[-1][-1] + 1, size)), np.zeros((size, size))
    information[:count, :count], first = shared, count
    for places, (own_directions, own_information) in zip(model.places, found, strict=True):
        columns = np.r_[:count, first : first + len(own_information) - count]
        directions[np.ix_(places, columns)] = own_directions
        information[np.ix_(columns, columns)] += own_information
        first += columns.size - count
    return directions, information


def _jointly(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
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
        directions = np.hstack([coef, nuisance])
        return directions, directions.T @ observed @ directions

    outer = _outer_information(problem, model)
    directions = np.hstack([coef, inverse_root(outer, nuisance, drop_redundant=True)])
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
    return directions, information


def _with_fixed_baseline(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """Count the coefficients alone, as Guan's covariance does."""
    model, information = solution.model, solution.objective.information
    coef = np.eye(len(information))[:, np.flatnonzero(~problem.held)]
    if not _is_definite(coef.T @ information @ coef):
        information = _outer_information(problem, model)
    return coef, coef.T @ information @ coef


def _outer_information(problem: Problem, model: Model) -> Floats:
    outer = outer_product(problem, model)
    outer[model.layout.coef, model.layout.coef] += problem.outside_information
    return outer


def _small_sample_factor(problem: Problem) -> float:
    """Return what the covariance is multiplied by when the degree was chosen from the data.

    With few events for each parameter, the fitted spread is too small and the choice of
    model is noisy. Events count only as far as rows were also seen event-free.
    """
    lower, upper, _, weights, _ = problem.sample.observations.as_given
    events = min(float(weights @ np.isfinite(upper)), float(weights @ (lower > 0)))
    unpenalised = np.count_nonzero(~problem.held & (problem.l1 + problem.l2 == 0))
    parameters = 2 * len(problem.parts) + int(unpenalised)
    return float(1 + 2 * max(min(parameters / events, 1.0) - 1 / _EVENTS_PER_PARAMETER, 0.0))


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
