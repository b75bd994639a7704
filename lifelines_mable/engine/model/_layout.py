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


#: The places in `Layout.predictors` of the predictors that are inputs of a row's formula.
DIRECT = slice(Predictor.LINK.value, None)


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
    #: The predictors that have a block, with the two of ``z`` first.
    predictors: tuple[Predictor, ...]

    @property
    def frailty(self) -> int:
        """The place of the random intercept's standard deviation, in a model that has one."""
        return self.main.stop - 1


@cache
def lay_out(main: Predictor, n_coef: int, extras: Extras) -> Layout:
    """Return the layout of a model whose link's coefficients feed ``main``."""
    others = (Predictor.LOG_SPREAD, extras.sigma), (Predictor.CURE, extras.cure)
    present = [each for each in others if each[1]]
    regressions = [(main, n_coef - extras.sigma - extras.cure), *present]
    sizes = [*regressions, (Predictor.LOCATION, 1), (Predictor.LOG_SPREAD, 1)]
    predictors, blocks, end = tuple(sorted(dict(sizes))), [], 0
    for i, (predictor, size) in enumerate(sizes):
        place, end = slice(end, end + size), end + size
        blocks.append(Block(predictor, predictors.index(predictor), place, i >= len(regressions)))
    location, log_spread = end - 2, end - 1
    return Layout(
        slice(location),
        *extras.places(n_coef),
        location=location,
        log_spread=log_spread,
        weights=slice(end, None),
        placement=slice(location, end),
        linear=slice(end),
        blocks=tuple(blocks),
        predictors=predictors,
    )
