"""The log-likelihood of a single row, and its derivatives from autograd.

A row depends on the parameters through a few inputs: one or two baseline terms, and the
predictors that do not act through ``z``. Autograd differentiates in those, a chunk at once.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..model._layout import Predictor
from ..model._links import Link
from ..model._parameters import Model
from ..model._special import log1mexp, softplus
from ._sample import Chunk, Kind
from ._tape import Elementwise, SecondOrder
from ._terms import BaselineTerms, Term


def _rescaled_exact(link: Link, log_density: Floats, eta: Floats) -> Floats:
    return log_density


def _exact(link: Link, log_density: Floats, logit: Floats, eta: Floats) -> Floats:
    log_hazard = log_density + softplus(logit) + link.log_hazard_ratio(logit, eta)
    return log_hazard - softplus(link.logit(logit, eta))


def _one_sided(link: Link, logit: Floats, eta: Floats, side: Floats) -> Floats:
    return -softplus(side * link.logit(logit, eta))


def _interval(link: Link, lower: Floats, upper: Floats, eta: Floats) -> Floats:
    # F(R) - F(L) = F(R) S(L) (1 - odds(L) / odds(R)), which cancels in neither tail.
    lower, upper = link.logit(lower, eta), link.logit(upper, eta)
    return log1mexp(upper - lower) - softplus(lower) - softplus(-upper)


@cache
def _second_order(
    function: Elementwise, link: Link, n_arguments: int, n_inputs: int
) -> SecondOrder:
    return SecondOrder(partial(function, link), n_arguments, n_inputs)


class RowFunction(NamedTuple):
    """The log-likelihood of a chunk's rows. Its arguments begin with ``terms``, taken at ``z``."""

    function: Elementwise
    link: Link
    arguments: tuple[Floats | float, ...]
    terms: list[Term]
    z: Floats
    spread: Floats | float
    constant: Floats | float

    def values(self) -> Floats:
        """Return each row's log-likelihood."""
        return self.function(self.link, *self.arguments) + self.constant

    def differentiate(self, n_inputs: int) -> tuple[Floats, Floats, Floats]:
        """Return each row's log-likelihood, gradient and Hessian in its first arguments."""
        derive = _second_order(self.function, self.link, len(self.arguments), n_inputs)
        value, gradient, hessian = derive(*self.arguments)
        return value + self.constant, gradient, hessian


def row_function(chunk: Chunk, model: Model, baseline: BaselineTerms) -> RowFunction:
    """Set up the log-likelihood of one chunk at one model."""
    predictors = model.predictors(chunk.covariates)
    spread = np.exp(predictors[Predictor.LOG_SPREAD])
    z = (chunk.log_times - predictors[Predictor.LOCATION]) / spread
    function: Elementwise
    constant: Floats | float = 0.0
    if chunk.kind is Kind.DENSITY:
        function, terms = _rescaled_exact, [baseline.log_density(z[0])]
        constant = chunk.offset - predictors[Predictor.LOG_SPREAD]
        if not model.link.keeps_shape:
            function, terms, z = _exact, [*terms, baseline.logit(z[0])], z[[0, 0]]
    else:
        function = _interval if chunk.kind is Kind.INTERVAL else _one_sided
        terms = [baseline.logit(bound) for bound in z]
    side = (chunk.side,) if chunk.kind is Kind.ONE_SIDED else ()
    arguments = (*(term.value for term in terms), predictors[Predictor.LINK], *side)
    return RowFunction(function, model.link, arguments, terms, z, spread, constant)
