"""A pair of quadrature rules on [0, 1], and the error that their points together reveal."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats

#: The points of a Gauss rule, at which derivatives are taken. Those of a finer rule follow, from 0
#: to 1: with both ends, it misses no edge.
COARSE = 6
_FINE = 9


class Rule(NamedTuple):
    """Points and their weights."""

    points: Floats
    weights: Floats


def _gauss_and_lobatto() -> Rule:
    points, weights = legendre.leggauss(COARSE)
    polynomial = legendre.Legendre.basis(_FINE - 1)
    more = np.r_[-1.0, polynomial.deriv().roots(), 1.0]
    weights = np.append(weights / 2, 1 / (_FINE * (_FINE - 1) * polynomial(more) ** 2))
    return Rule((np.append(points, more) + 1) / 2, weights)


def _null_rules(rule: Rule) -> Floats:
    """Return sums of weighted terms that are 0 for all polynomials that both rules get right.

    Their norm bounds the difference of the rules, and unlike that is not small by chance.
    """
    vandermonde = legendre.legvander(2 * rule.points - 1, rule.points.size - 1)
    unseen = np.linalg.qr(vandermonde)[0].T[2 * COARSE :]
    return unseen * np.linalg.norm(rule.weights) / rule.weights


PAIR = _gauss_and_lobatto()
_NULL_RULES = _null_rules(PAIR)


def integral_and_error(log_terms: Floats) -> tuple[Floats, Floats]:
    """Return, as logarithms, each column's sum by the fine rule and the error of the coarse one."""
    peak = np.maximum(log_terms.max(axis=0), -np.finfo(float).max)
    terms = np.exp(log_terms - peak)
    squares = np.square(_NULL_RULES @ terms).sum(axis=0)
    return peak + np.log(terms[COARSE:].sum(axis=0)), peak + np.log(squares) / 2
