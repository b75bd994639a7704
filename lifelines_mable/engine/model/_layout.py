"""The named blocks of the parameter vector, and the predictor that each of them feeds."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple


class Predictor(IntEnum):
    """A number that each row has. It is the sum of what its blocks give, and 0 without any."""

    #: These two act through ``z = (log t - location) / spread``.
    LOCATION = 0
    LOG_SPREAD = 1
    #: This and any further one is an input of the row's likelihood.
    LINK = 2


class Block(NamedTuple):
    """An intercept, or the coefficients of the covariates that have this place in the design."""

    predictor: Predictor
    place: slice
    is_intercept: bool


class Layout(NamedTuple):
    """Where the parameters lie: the coefficients, the location, the log spread, the weights."""

    coef: slice
    location: int
    log_spread: int
    weights: slice
    #: The location and the log spread.
    placement: slice
    #: All but the weights, as a whole and as blocks.
    linear: slice
    blocks: tuple[Block, ...]
    #: The predictors that have a block, with the two of ``z`` first.
    predictors: tuple[Predictor, ...]


@cache
def lay_out(*regressions: tuple[Predictor, int]) -> Layout:
    """Return the layout in which each of these predictors has so many coefficients."""
    blocks, n_coef = [], 0
    for predictor, size in regressions:
        blocks.append(Block(predictor, slice(n_coef, n_coef + size), False))
        n_coef += size
    location, log_spread, first_weight = range(n_coef, n_coef + 3)
    blocks.append(Block(Predictor.LOCATION, slice(location, log_spread), True))
    blocks.append(Block(Predictor.LOG_SPREAD, slice(log_spread, first_weight), True))
    return Layout(
        coef=slice(n_coef),
        location=location,
        log_spread=log_spread,
        weights=slice(first_weight, None),
        placement=slice(location, first_weight),
        linear=slice(first_weight),
        blocks=tuple(blocks),
        predictors=tuple(p for p in Predictor if any(b.predictor is p for b in blocks)),
    )
