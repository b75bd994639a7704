"""Pooling over the candidates of a smooth fit, so that errors allow for the choice among them.

A coefficient's variance is the weighted mean of each candidate's own variance, plus the square of
its distance from the chosen candidate's estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ...engine.model import _curves as curves
from ...engine.model._effects import Effects
from ...engine.model._parameters import Model
from ...engine.solvers._information import inverse_root
from ...engine.solvers._problem import Problem

# A slope is measured over this many standard errors, and 95% limits lie this many out.
_NUDGE, _CRITICAL = 1e-3, 1.96


@dataclass(frozen=True, eq=False)
class Factored:
    """``root @ filling @ root.T``, with the two operations of a matrix that limits need."""

    root: sparse.csr_array
    filling: sparse.csr_array

    # This makes NumPy leave ``array @ self`` to `__rmatmul__`.
    __array_ufunc__ = None

    @classmethod
    def of(cls, root: object, filling: object) -> "Factored":
        """Return the product of factors in any format."""
        return cls(sparse.csr_array(root), sparse.csr_array(filling))

    def __getitem__(self, mesh: tuple[Ints, ...]) -> Floats:
        """Return the block at the rows and columns of `numpy.ix_`."""
        rows, columns = (self.root[places.ravel()] for places in mesh)
        return (rows @ self.filling @ columns.T).toarray()

    def __rmatmul__(self, slopes: Floats) -> Floats:
        return slopes @ self.root @ self.filling @ self.root.T


#: A matrix or, for all strata together, a `Factored`.
Covariance: TypeAlias = Any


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
    return pooled + _variance_of_pivot(problem, *candidates[0][1:])


def _variance_of_pivot(problem: Problem, model: Model, covariance: Covariance) -> Floats | float:
    """Return what the delta method misses of the percentile at which time ratios hold.

    Beside a gap between two modes, that percentile may lie across the gap. So its error is read
    off the curve, as in Woodruff's limits.
    """
    if not (model.extras.sigma and model.prior_size):
        return 0.0
    origin, missed = Effects(np.zeros(1)), []
    for own, places in zip(model.conditional.strata, model.places, strict=True):
        at = places[[own.layout.location]]
        error = np.sqrt(covariance[np.ix_(at, at)].item())
        below, logit, above = curves.logit(
            own, own.location + _NUDGE * error * np.arange(-1, 2), origin
        )
        reach = _CRITICAL * (above - below) / (2 * _NUDGE)
        ends = np.log(curves.time_at_logit(own, logit + np.array([-reach, reach]), origin))
        missed.append(max(np.abs(ends - own.location).max() ** 2 / _CRITICAL**2 - error**2, 0.0))
    change = _spread_as_location(problem, model) @ model.coef
    return np.outer(change, change) * np.nan_to_num(problem.shares**2 @ missed, posinf=0.0)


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
    return matrix + problem.shares @ distances * _spread_as_location(problem, model)


def _spread_as_location(problem: Problem, model: Model) -> Floats:
    """Return the matrix that regresses the log spread on the main covariates."""
    matrix = np.zeros((model.coef.size,) * 2)
    main, sigma = problem.free_main & ~problem.is_frailty, model.layout.sigma
    design = problem.design_covariance[main]
    matrix[main, sigma] = np.linalg.lstsq(design[:, main], design[:, sigma], None)[0]
    return matrix


def stretch(narrow: Floats, wide: Floats) -> Floats:
    """Return the matrix that turns errors of one covariance into errors of the other.

    Of all such matrices, this one does not depend on how the covariates are coded.
    """
    root = inverse_root(narrow, np.eye(len(narrow)), drop_redundant=True)
    ratios, axes = np.linalg.eigh(root.T @ wide @ root)
    return narrow @ (root @ axes * np.sqrt(np.abs(ratios))) @ (root @ axes).T
