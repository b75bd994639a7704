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
    #: The predictor's index in `Layout.predictors`.
    feeds: int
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
    fed = [*regressions, (Predictor.LOCATION, 1), (Predictor.LOG_SPREAD, 1)]
    predictors, blocks, end = tuple(sorted(dict(fed))), [], 0
    for i, (predictor, size) in enumerate(fed):
        place, end = slice(end, end + size), end + size
        blocks.append(Block(predictor, predictors.index(predictor), place, i >= len(regressions)))
    location, log_spread = end - 2, end - 1
    return Layout(
        coef=slice(location),
        location=location,
        log_spread=log_spread,
        weights=slice(end, None),
        placement=slice(location, end),
        linear=slice(end),
        blocks=tuple(blocks),
        predictors=predictors,
    )
