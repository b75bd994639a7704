"""The covariance of the estimates, in the order of `Model.places`.

Held coefficients and zero weights count as known. Where the baseline's parameters are
redundant, they enter through the combinations that the data can tell apart. Under a prior on the
weights it is the posterior covariance, which allows for the bias of smoothing too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..._typing import Bools, Floats
from ...engine._estimator import Estimate
from ...engine.model._parameters import Model
from ...engine.selection._evidence import information_on_weights
from ...engine.solvers._information import inverse_root
from ...engine.solvers._problem import Problem, Solution
from ...engine.solvers._strata import StratifiedProblem, profiled
from ._pooling import Candidate, Covariance, Factored
from ._sandwich import Sandwich, outer_product

# A smaller weight is zero, within the solver's tolerance.
_ACTIVE_WEIGHT = 1e-8
# The observed information and the outer product of scores estimate the same matrix. In a
# direction where they differ by more than this factor, the former is not trusted.
_AGREEMENT = 4.0
# Along a ridge, the rows' curvature can cancel the prior's at one point. Nearby it does not, so a
# direction keeps at least this share of the prior's information.
_LEAST_SHARE = 0.25


#: Returns the directions that count as estimated, with the free coefficients first, and the
#: information in those.
Estimated = Callable[[Problem, Solution], tuple[Floats, Floats]]


def candidates_of(
    problem: Problem, found: Estimate, sandwich: Sandwich | None, weights: Floats
) -> tuple[list[Candidate], float]:
    """Return the fits that limits rest on, and the factor in the first one's covariance."""
    if len(found.paths[0].degrees) == 1 or not found.pooled:
        covariance = covariance_of(problem, found.solution, sandwich, loose=found.loose)
        return [Candidate(1.0, found.reported(), covariance)], 1.0
    # A sandwich is corrected by the leverages instead.
    factors = [
        1.0 if sandwich else _degrees_of_freedom_factor(problem, each.n_parameters, weights)
        for _, each in found.pooled
    ]
    return [
        Candidate(
            weight,
            found.reported(each.fit.model),
            covariance_of(problem, each.fit, sandwich, factor, loose=found.loose),
        )
        for (weight, each), factor in zip(found.pooled, factors, strict=True)
    ], factors[0]


def covariance_of(
    problem: Problem,
    solution: Solution,
    sandwich: Sandwich | None,
    factor: float = 1.0,
    fixed_baseline: bool = False,
    loose: Floats | None = None,
) -> Covariance:
    """Return the covariance of one fit, times ``factor``. By default its baseline is estimated.

    ``loose`` is as in `Estimate`.
    """
    model, estimated = solution.model, _with_fixed_baseline if fixed_baseline else _jointly
    if loose is not None:
        l2, information = np.where(loose, loose, problem.l2), solution.objective.information.copy()
        at = np.arange(l2.size)
        information[at, at] += problem.sample.total_weight * (l2 - problem.l2)
        solution = solution._replace(objective=solution.objective._replace(information=information))
        problem = replace(problem, l2=l2)
    if not model.frailty_sd and problem.extras.frailty:
        # A standard deviation of 0 counts as known, as does a weight of 0.
        problem = replace(problem, held=problem.held | problem.is_frailty)
    if isinstance(problem, StratifiedProblem):
        root = _root_over_strata(problem, solution, estimated)
        filling = sparse.eye_array(root.shape[1])
    else:
        directions, information = estimated(problem, solution)
        root = directions @ inverse_root(information, np.eye(len(information)))
        filling = np.eye(root.shape[1])
    if sandwich is not None:
        filling = sandwich.of_scores(problem, model, root)
        if model.prior_size or loose is not None:
            ridges = 0 * problem.l2 if loose is None else problem.sample.total_weight * loose
            filling = filling + root.T @ _variance_of_priors(model, ridges) @ root
    filling = factor * filling
    return Factored.of(root, filling) if sparse.issparse(root) else root @ filling @ root.T


def estimated_weights(model: Model) -> Bools:
    """Mark the weights that are not at their bound of 0."""
    return model.weights > (_ACTIVE_WEIGHT if model.prior is None else 0.0)


def _degrees_of_freedom_factor(problem: Problem, n_parameters: float, weights: Floats) -> float:
    """Return ``n / (n - k)``, as in least squares: a fit of many parameters has too small a spread.

    A weight below 1 does not make a row less than one subject. Penalised coefficients are left out.
    """
    n = max(float(weights.sum()), int(np.count_nonzero(weights)))
    k = n_parameters - np.count_nonzero(~problem.held & (problem.l1 + problem.l2 > 0))
    return float(n / max(n - k, 1.0))


def _root_over_strata(
    problem: StratifiedProblem, solution: Solution, estimated: Estimated
) -> sparse.csr_array:
    """Return uncorrelated directions of unit information, as sparse columns.

    The first move the coefficients, with every baseline following. The others move one baseline.
    """
    model, free = solution.model, np.ix_(~problem.held, ~problem.held)
    coef, count = model.layout.coef, int(np.count_nonzero(~problem.held))
    shared, drifts, roots = problem.ridge_information[free], [], []
    for part, alone in zip(problem.parts, problem.baselines(model), strict=True):
        # A stratum alone may say nothing about a coefficient, and would then seem to have no peak.
        rest = solution.objective.information[coef, coef] - profiled(alone)[:, coef]
        information = alone.objective.information.copy()
        information[coef, coef] += rest
        alone = alone._replace(objective=alone.objective._replace(information=information))
        directions, information = estimated(part, alone)
        root = inverse_root(information, np.eye(len(information))[:, count:])
        crossed = information[:count] @ root
        shared = shared + information[:count, :count] - rest[free] - crossed @ crossed.T
        roots.append(directions[coef.stop :] @ root)
        drifts.append(-roots[-1] @ crossed.T)
    moves = np.vstack([np.eye(coef.stop)[:, ~problem.held], *drifts])
    baselines = _block_diagonal([np.empty((coef.stop, 0)), *roots])
    return sparse.csr_array(sparse.hstack([moves @ inverse_root(shared, np.eye(count)), baselines]))


def _variance_of_priors(model: Model, ridges: Floats) -> sparse.csr_array:
    """Return how the priors' scores vary, over all parameters. A sandwich adds it to the rows'."""
    blocks = [np.diag(ridges)]
    for each in model.strata:
        own = np.zeros((each.weights.size,) * 2)
        if (prior := each.prior) is not None:
            own = prior.dispersion * prior.precision / each.weights / each.weights[:, None]
        blocks += [np.zeros((2, 2)), own]
    return _block_diagonal(blocks)


def _block_diagonal(blocks: list[np.ndarray]) -> sparse.csr_array:
    # SciPy 1.18 warns of dense blocks.
    return sparse.block_diag(list(map(sparse.coo_array, blocks)), format="csr")


def _jointly(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """Count the baseline as estimated, apart from weights of 0."""
    model, observed = solution.model, solution.objective.information
    if not model.transform.bounded:
        return _all_free(problem, solution)
    baseline = model.mask(weights=estimated_weights(model))
    baseline[model.layout.weights][model.weights.argmax()] = False
    # With tau taken as known, the support would pin the time scale of the subject at x0.
    baseline[model.layout.location] = not model.has_tail
    axes = np.eye(baseline.size)
    coef, nuisance = axes[:, np.flatnonzero(~problem.held)], axes[:, baseline]

    outer = _outer_information(problem, model)
    directions = np.hstack([coef, inverse_root(outer, nuisance, drop_redundant=True)])
    information = directions.T @ observed @ directions
    if not model.has_tail:
        # The gradient in tau is not zero, so the observed information is distorted in the
        # directions that are nearly redundant.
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


def _all_free(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """Count everything that is free as estimated, with smooth weights as logarithms."""
    model, information = solution.model, solution.objective.information.copy()
    free = problem.free(model)
    directions = np.eye(free.size)
    for own, at in model.baselines:
        if (prior := own.prior) is None:
            continue
        shares, axes = linalg.eigh(information_on_weights(solution, free, at), prior.information)
        lift = prior.information @ axes * np.sqrt(np.maximum(_LEAST_SHARE - shares, 0.0))
        information[at, at] += lift @ lift.T
        directions[at, at] = prior.jacobian(own.weights)
    return directions[:, free], information[np.ix_(free, free)]


def _with_fixed_baseline(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """Count the coefficients alone, as Guan's covariance does."""
    model, information = solution.model, solution.objective.information
    coef = np.eye(len(information))[:, np.flatnonzero(~problem.held)]
    if not _is_definite(coef.T @ information @ coef):
        information = _outer_information(problem, model)
    return coef, coef.T @ information @ coef


def _outer_information(problem: Problem, model: Model) -> Floats:
    outer = outer_product(problem, model)
    outer[model.layout.coef, model.layout.coef] += problem.ridge_information
    return outer


def _is_definite(matrix: Floats) -> bool:
    try:
        linalg.cholesky(matrix)
    except linalg.LinAlgError:
        return False
    return True
