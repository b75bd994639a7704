"""Pooling over the candidates of a smooth fit, so that errors allow for the choice among them.

A coefficient's variance is the weighted mean of each candidate's own variance, plus the square of
its distance from the chosen candidate's estimate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...engine.model import _curves as curves
from ...engine.model._effects import Effects
from ...engine.model._parameters import Model
from ...engine.solvers._information import inverse_root
from ...engine.solvers._problem import Problem
from ._factored import Covariance


class Candidate(NamedTuple):
    """A fitted model with its own covariance, and its share of the evidence."""

    weight: float
    model: Model
    covariance: Covariance

    def within(self, stratum: int) -> "Candidate":
        """Return the candidate of one stratum."""
        places = self.model.places[stratum]
        covariance = self.covariance[np.ix_(places, places)]
        return Candidate(self.weight, self.model.strata[stratum], covariance)


def pooled_coef_covariance(problem: Problem, candidates: Sequence[Candidate]) -> Floats:
    """Return the covariance of the first candidate's coefficients."""
    chosen, at = candidates[0].model, np.ix_(*[np.arange(problem.held.size)] * 2)
    pooled = np.zeros((problem.held.size,) * 2)
    for weight, model, covariance in candidates:
        restate = _to_percentile_of(chosen, model, problem)
        distance = restate @ model.coef - chosen.coef
        pooled += weight * (restate @ covariance[at] @ restate.T + np.outer(distance, distance))
    return pooled


def _to_percentile_of(chosen: Model, model: Model, problem: Problem) -> Floats:
    """Return the matrix that gives a model's coefficients the meaning of the chosen model's.

    Where spreads differ, a time ratio holds at one percentile, and each family has its own. At
    another, it gains the change in spread times the distance between the two, to first order.
    """
    matrix = np.eye(model.coef.size)
    if not model.extras.sigma or model.transform is chosen.transform:
        return matrix
    share, origin = chosen.transform.logit(np.zeros(1)), Effects(np.zeros(1))
    distances = [
        np.log(curves.time_at_logit(m, share, origin)) - m.location
        for m in model.conditional.strata
    ]
    main, sigma = problem.free_main & ~problem.is_frailty, model.layout.sigma
    distance, design = problem.shares @ distances, problem.design_covariance[main]
    matrix[main, sigma] = distance * np.linalg.lstsq(design[:, main], design[:, sigma], None)[0]
    return matrix


def stretch(narrow: Floats, wide: Floats) -> Floats:
    """Return the matrix that turns errors of one covariance into errors of the other.

    Of all such matrices, this one does not depend on how the covariates are coded.
    """
    root = inverse_root(narrow, np.eye(len(narrow)), drop_redundant=True)
    ratios, axes = np.linalg.eigh(root.T @ wide @ root)
    return narrow @ (root @ axes * np.sqrt(np.abs(ratios))) @ (root @ axes).T
