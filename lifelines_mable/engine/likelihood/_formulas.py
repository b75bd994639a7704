"""The log probability of one interval, or the log density of one time, as a formula.

A fit evaluates the formulas on a few inputs, in which autograd differentiates them: one or two
quantities of the baseline, and the predictors of the link and the cure. For new data they are
evaluated on a subject's predicted curves, which are exact however far out in a tail.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ..model import _curves as curves
from ..model._effects import Effects
from ..model._layout import Predictor
from ..model._links import Link, log_chance_of_event, log_survival
from ..model._parameters import Model
from ..numerics._autodiff import SecondOrder
from ..numerics._special import log1mexp, softplus
from ._observations import Kind


def one_sided(logit: Floats, side: Floats) -> Floats:
    """Return log S where ``side`` is 1, and log F where it is -1, given the logit of F."""
    return -softplus(side * logit)


def between(lower: Floats, upper: Floats) -> Floats:
    """Return the log probability of an interval, given the logits of F at its bounds."""
    # F(R) - F(L) = F(R) S(L) (1 - odds(L) / odds(R)), which loses digits in neither tail.
    return log1mexp(upper - lower) - softplus(lower) - softplus(-upper)


class Formula(NamedTuple):
    """One kind of row under one link, as a function of inputs that autograd can follow.

    The arguments are the baseline's quantities, then the ``predictors``, then any side.
    """

    kind: Kind
    link: Link
    n_quantities: int
    predictors: tuple[Predictor, ...]
    #: Whether to ignore any cure fraction, as for a subject who is known to be susceptible.
    is_susceptible: bool

    def evaluate(self, *arguments: Any) -> Floats:
        """Return the log probability of each row."""
        quantities, rest = arguments[: self.n_quantities], arguments[self.n_quantities :]
        given, side = dict(zip(self.predictors, rest, strict=False)), rest[len(self.predictors) :]
        value = self._if_susceptible(given.get(Predictor.LINK, 0.0), *quantities, *side)
        if self.is_susceptible or (cure := given.get(Predictor.CURE)) is None:
            return value
        event = log_chance_of_event(value, cure)
        if not side:
            return event
        # A recorded function cannot branch on the side, so a factor of 0 or 1 chooses.
        survived = (1 + side[0]) / 2
        return survived * log_survival(value, cure) + (1 - survived) * event

    def differentiate(self, *arguments: Any) -> tuple[Floats, Floats, Floats]:
        """Return the values, with their gradients and Hessians in all arguments but the side."""
        return _second_order(self, len(arguments))(*arguments)

    def _if_susceptible(self, eta: Floats, first: Floats, second: Any = None) -> Floats:
        link = self.link
        if self.kind is Kind.INTERVAL:
            return between(link.logit(first, eta), link.logit(second, eta))
        if self.kind is Kind.ONE_SIDED:
            return one_sided(link.logit(first, eta), second)
        if link.keeps_shape:
            return first
        log_hazard = first + softplus(second) + link.log_hazard_ratio(second, eta)
        return log_hazard - softplus(link.logit(second, eta))


@cache
def _second_order(formula: Formula, n_arguments: int) -> SecondOrder:
    n_inputs = formula.n_quantities + len(formula.predictors)
    return SecondOrder(formula.evaluate, n_arguments, n_inputs)


def predicted_log_probabilities(
    model: Model, kind: Kind, lower: Floats, upper: Floats, effects: Effects
) -> Floats:
    """Evaluate rows of one kind on the subjects' predicted curves: -inf if one is impossible."""
    susceptible, is_open = effects.susceptible, np.isinf(upper)
    if kind is Kind.DENSITY:
        values = curves.log_density(model, lower, susceptible)
    elif kind is Kind.INTERVAL:
        values = between(*curves.logit(model, np.log([lower, upper]), susceptible))
    elif kind is Kind.ONE_SIDED:
        logits = curves.logit(model, np.log(np.where(is_open, lower, upper)), susceptible)
        values = one_sided(logits, np.where(is_open, 1.0, -1.0))
    else:
        return np.zeros(lower.shape)
    if (cure := effects.cure) is not None:
        values = np.where(is_open, log_survival(values, cure), log_chance_of_event(values, cure))
    return np.fmax(values, -np.inf)
