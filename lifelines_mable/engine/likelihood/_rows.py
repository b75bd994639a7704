"""The log-likelihood of a single row, and its derivatives from autograd.

A row depends on the parameters through a few inputs: one or two baseline terms, and the
predictors that do not act through ``z``. Autograd differentiates in those, a chunk at once.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ..model._cure import log_chance_of_event, log_survival
from ..model._layout import DIRECT, Predictor
from ..model._links import Link
from ..model._parameters import Model
from ..model._special import log1mexp, softplus
from ._autodiff import Elementwise, SecondOrder
from ._baseline import BaselineTerms, Term
from ._observations import Chunk, Kind


def _rescaled_exact(link: Link, eta: Floats, log_density: Floats) -> Floats:
    return log_density


def _exact(link: Link, eta: Floats, log_density: Floats, logit: Floats) -> Floats:
    log_hazard = log_density + softplus(logit) + link.log_hazard_ratio(logit, eta)
    return log_hazard - softplus(link.logit(logit, eta))


def _one_sided(link: Link, eta: Floats, logit: Floats, side: Floats) -> Floats:
    return -softplus(side * link.logit(logit, eta))


def _interval(link: Link, eta: Floats, lower: Floats, upper: Floats) -> Floats:
    # F(R) - F(L) = F(R) S(L) (1 - odds(L) / odds(R)), which cancels in neither tail.
    lower, upper = link.logit(lower, eta), link.logit(upper, eta)
    return log1mexp(upper - lower) - softplus(lower) - softplus(-upper)


class _Formula(NamedTuple):
    """A row's log-likelihood, from its terms, the ``direct`` predictors and any side."""

    susceptible: Elementwise
    link: Link
    n_terms: int
    direct: tuple[Predictor, ...]

    def evaluate(self, *arguments: Any) -> Floats:
        terms, rest = arguments[: self.n_terms], arguments[self.n_terms :]
        given, side = dict(zip(self.direct, rest, strict=False)), rest[len(self.direct) :]
        value = self.susceptible(self.link, given.get(Predictor.LINK, 0.0), *terms, *side)
        if (cure := given.get(Predictor.CURE)) is None:
            return value
        event = log_chance_of_event(value, cure)
        if not side:
            return event
        # A trace cannot branch on the side, so a factor of 0 or 1 picks.
        survived = (1 + side[0]) / 2
        return survived * log_survival(value, cure) + (1 - survived) * event


@cache
def _second_order(formula: _Formula, n_arguments: int) -> SecondOrder:
    return SecondOrder(formula.evaluate, n_arguments, formula.n_terms + len(formula.direct))


class RowFunction(NamedTuple):
    """The log-likelihood of a chunk's rows. Its arguments begin with ``terms``, taken at ``z``."""

    formula: _Formula
    arguments: tuple[Floats | float, ...]
    terms: list[Term]
    z: Floats
    spread: Floats | float
    constant: Floats | float

    def values(self) -> Floats:
        """Return each row's log-likelihood."""
        return self.formula.evaluate(*self.arguments) + self.constant

    def differentiate(self) -> tuple[Floats, Floats, Floats]:
        """Return each row's log-likelihood, and its gradient and Hessian in its inputs."""
        value, gradient, hessian = _second_order(self.formula, len(self.arguments))(*self.arguments)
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
    direct = model.layout.predictors[DIRECT]
    arguments = (*(term.value for term in terms), *(predictors[each] for each in direct), *side)
    formula = _Formula(function, model.link, len(terms), direct)
    return RowFunction(formula, arguments, terms, z, spread, constant)
