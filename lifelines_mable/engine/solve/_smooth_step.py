"""The Newton step of a model with a prior on its weights.

It does not depend on how the covariates are coded, so neither does the maximum that it leads to.
"""

import numpy as np
from scipy import linalg

from ..._typing import Bools, Floats
from ..model._parameters import Model
from ._problem import Problem

# Location and spread trade off against the weights along a curved ridge. These are the longest
# steps that tend to stay on it: in natural units, and in a log weight.
_MAX_MOVE, _MAX_LOG_CHANGE = 1.0, 4.0


def unit_information(problem: Problem, model: Model, spread: float) -> Floats:
    """Return the prior's information, and elsewhere that of an error of 1 natural unit."""
    layout, matrix = model.layout, np.eye(model.vector.size)
    # Penalised covariates may be collinear.
    matrix[layout.coef, layout.coef] = problem.gram + np.diag(problem.l1 + problem.l2 > 0)
    matrix[layout.main, layout.main] /= model.link.unit(spread) ** 2
    matrix[layout.location, layout.location] /= spread**2
    if model.prior is not None:
        matrix[layout.weights, layout.weights] = model.prior.information
    return matrix


def concave(problem: Problem, model: Model, information: Floats, free: Bools) -> Floats:
    """Return the information, or a positive definite stand-in for its ``free`` part."""
    at = np.ix_(free, free)
    if not linalg.lapack.dpotrf(information[at])[1]:
        return information
    unit = unit_information(problem, model, model.spread)[at]
    curvatures, axes = linalg.eigh(information[at], unit, check_finite=False)
    repaired, axes = information.copy(), unit @ axes
    repaired[at] = axes * np.maximum(np.abs(curvatures), 1.0) @ axes.T
    return repaired


def shortened(problem: Problem, model: Model, step: Floats) -> Floats:
    """Return the step, cut to a length at which the quadratic model may still hold."""
    layout, moves = model.layout, step / model.natural_units
    squared = moves[layout.coef] @ problem.gram @ moves[layout.coef]
    move = max(np.sqrt(abs(squared)), *np.abs(moves[layout.placement]))
    return step / max(1.0, move / _MAX_MOVE, np.abs(step[layout.weights]).max() / _MAX_LOG_CHANGE)
