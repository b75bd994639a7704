"""How far clustered or weighted rows overstate their information, on a shape or in a test."""

from dataclasses import replace

import numpy as np
from scipy import stats

from ..._typing import Bools, Floats
from ...engine._estimator import estimate
from ...engine._settings import Settings
from ...engine.likelihood._log_likelihood import row_scores
from ...engine.model._parameters import Model
from ...engine.model._transforms import LOGLOGISTIC
from ...engine.solvers._information import inverse_root, net_directions
from ...engine.solvers._problem import NoEstimateError, Problem
from ._information import estimated_weights
from ._sandwich import Sandwich, loss_of_precision, outer_product

# The scores of a polynomial of this degree represent the broad features of the baseline's shape.
_DEGREE = 4
# A design effect counts only if it is significant at this level.
_LEVEL = 0.01


def dispersion(problem: Problem, settings: Settings, coef: Floats, sandwich: Sandwich) -> float:
    """Return the design effect of the scores for the shape, at a parametric fit: 1 or more."""
    if sandwich.clusters is None and sandwich.has_counts:
        return 1.0
    # The log-logistic family is the least sensitive to outliers.
    parametric = replace(settings, transform=LOGLOGISTIC, degrees=(0,))
    try:
        found = estimate(problem, parametric, coef)
    except NoEstimateError:
        return 1.0
    if not found.converged:
        return 1.0
    effects = [
        _design_effect(part, model.elevated(_DEGREE), sandwich, first)
        for part, model, first in problem.each_stratum(found.solution.model)
    ]
    effect = float(problem.shares @ effects)
    units = (
        problem.sample.unit_weights.size
        if sandwich.clusters is None
        else sandwich.clusters.max() + 1
    )
    return effect if effect * units > stats.chi2.isf(_LEVEL, units) else 1.0


def _design_effect(problem: Problem, model: Model, sandwich: Sandwich, first: int) -> float:
    """Compare the net scores of the weights, in a stratum whose places begin at ``first``.

    The scores are centred: if the parametric shape is wrong, their mean is no sign of dependence.
    """
    weights = problem.sample.unit_weights
    chunks = [
        (rows, np.column_stack([scores, np.ones(rows.size)]))
        for rows, scores in row_scores(problem.sample, model)
    ]
    outer = np.sum([(values.T * weights[rows]) @ values for rows, values in chunks], axis=0)
    is_weight = np.append(model.mask(weights=True), False)
    directions = inverse_root(outer, net_directions(outer, is_weight, ~is_weight), True)
    if not directions.size:
        return 1.0
    robust = sandwich.filling(((first + r, v @ directions) for r, v in chunks), directions.shape[1])
    return float(robust.diagonal().mean())


def score_design_effect(problem: Problem, fitted: Model, added: Bools, sandwich: Sandwich) -> float:
    """Compare how the added scores vary between units with how they would in independent rows.

    The scores are net of what those of the stratum's other parameters explain.
    """
    independent, chunks = np.zeros((added.sum(),) * 2), []
    for part, model, first in problem.each_stratum(fitted):
        outer, tested = outer_product(part, model), model.mask(coef=added)
        others = part.free(model) & ~tested
        others[model.layout.weights] &= estimated_weights(model)
        directions = net_directions(outer, tested, others)
        independent += directions.T @ outer @ directions
        chunks += [(first + rows, scores) for rows, scores in part.scores(model, directions)]
    return loss_of_precision(independent, sandwich.filling(chunks, len(independent)))
