"""The named blocks of the parameter vector, and the predictor that each of them feeds."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._typing import Bools


class Predictor(IntEnum):
    """A number that each row has. It is the sum of what its blocks give, and 0 without any."""

    #: These two act through ``z = (log t - location) / spread``.
    LOCATION = 0
    LOG_SPREAD = 1
    #: This predictor and the later ones are inputs of a row's formula.
    LINK = 2
    #: The logit of never having the event.
    CURE = 3


class Extras(NamedTuple):
    """The number of coefficients that follow the link's own: of the log spread, and of the cure.

    The first of the cure's is its intercept, whose covariate is 1 in every row.
    """

    sigma: int = 0
    cure: int = 0
    #: Whether the last of the link's own coefficients is the standard deviation of a random
    #: intercept. Its covariate is 0 in a design, and a standard normal node in the likelihood.
    frailty: bool = False

    def marks_frailty(self, n_coef: int) -> Bools:
        """Mark the random intercept's standard deviation among so many coefficients."""
        return (np.arange(n_coef) == n_coef - self.sigma - self.cure - 1) & self.frailty

    def places(self, n_coef: int) -> tuple[slice, slice, slice]:
        """Return where the link's, the spread's and the cure's lie among so many coefficients."""
        sigma, cure = n_coef - self.sigma - self.cure, n_coef - self.cure
        return slice(0, sigma), slice(sigma, cure), slice(cure, n_coef)


#: A model whose covariates act through its link alone.
NO_EXTRAS = Extras()


class Block(NamedTuple):
    """An intercept, or the coefficients of the covariates that have this place in the design."""

    predictor: Predictor
    #: The predictor's index in `Layout.predictors`.
    feeds: int
    place: slice
    is_intercept: bool


class Layout(NamedTuple):
    """Where the parameters lie: the coefficients, the location, the log spread, the weights."""

    coef: slice
    #: The parts of ``coef``. Any may be empty.
    main: slice
    sigma: slice
    cure: slice
    location: int
    log_spread: int
    weights: slice
    #: The location and the log spread.
    placement: slice
    #: All parameters but the weights, first as one slice and then block by block.
    linear: slice
    blocks: tuple[Block, ...]
    #: The predictors that have a block, with those of ``z`` first.
    predictors: tuple[Predictor, ...]

    @property
    def frailty(self) -> int:
        """The place of the random intercept's standard deviation, in a model that has one."""
        return self.main.stop - 1


@cache
def lay_out(main: Predictor, n_coef: int, extras: Extras, has_intercepts: bool = True) -> Layout:
    """Return the layout of a model whose link's coefficients feed ``main``.

    Without intercepts, the location and the log spread count among the weights.
    """
    own, sigma, cure = extras.places(n_coef)
    fed = [(main, own), (Predictor.LOG_SPREAD, sigma), (Predictor.CURE, cure)]
    fed = fed[:1] + [(predictor, at) for predictor, at in fed[1:] if at.stop > at.start]
    fed += [(Predictor(i), slice(n_coef + i, n_coef + i + 1)) for i in range(2 * has_intercepts)]
    predictors, end = tuple(sorted(dict(fed))), n_coef + 2 * has_intercepts
    blocks = tuple(Block(p, predictors.index(p), at, at.stop > n_coef) for p, at in fed)
    baseline = n_coef, n_coef + 1, slice(end, None), slice(n_coef, n_coef + 2)
    return Layout(slice(n_coef), own, sigma, cure, *baseline, slice(end), blocks, predictors)
