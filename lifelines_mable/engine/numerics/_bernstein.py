"""Bernstein polynomials of an argument ``u``, kept precise near both 0 and 1."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._typing import Floats

# A number this small, and its inverse, are still far enough from underflow to keep all digits.
_SAFE = 1e-280
# This stands for the logarithm of 0, so that 0 to the power 0 comes out as 1.
_LOG_ZERO = -1e4
# Beyond this logit one basis polynomial outweighs all others, even with a weight of 1e-100.
_DOMINANT_LOGIT = 300.0


@cache
def binomials(degree: int) -> Floats:
    """Return the binomial coefficients of one degree."""
    return special.binom(degree, np.arange(degree + 1))


@lru_cache(8)
def triangle(rows: int, columns: int | None = None, offset: int = 0) -> Floats:
    """Return `numpy.tri`, which takes running sums of weights, and is slow to build."""
    return np.tri(rows, columns, offset)


def clipped_logit(logit: Floats) -> Floats:
    """Return the logit, clipped to the range that the basis resolves."""
    return np.minimum(np.maximum(logit, -_DOMINANT_LOGIT), _DOMINANT_LOGIT)


def from_logit(logit: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the `clipped_logit`, ``u`` and ``1 - u``."""
    inner = clipped_logit(logit)
    odds = np.exp(inner)
    complement = 1.0 / (1.0 + odds)
    return inner, odds * complement, complement


def basis(u: Floats, complement: Floats, degree: int) -> Floats:
    """Return the basis polynomials at ``u``, one in each row.

    ``complement`` is ``1 - u``, which the caller knows more precisely than that.
    """
    logs = np.ones((*u.shape[:-1], 3, u.shape[-1]))
    with np.errstate(divide="ignore"):
        np.log([u, complement], out=logs.swapaxes(0, -2)[:2])
    # One product and one exponential take half the time of the powers.
    values = _exponents(degree) @ np.maximum(logs, _LOG_ZERO)
    return np.exp(values, out=values)


@lru_cache(64)
def _exponents(degree: int) -> Floats:
    orders = np.arange(degree + 1.0)
    return np.column_stack([orders, degree - orders, np.log(binomials(degree))])


def elevate(weights: Floats, degree: int) -> Floats:
    """Return the weights of the same beta mixture at a higher degree."""
    old = weights.size - 1
    raised = np.convolve(weights * binomials(old), binomials(degree - old)) / binomials(degree)
    return raised * (old + 1) / (degree + 1)


def evaluate(coefficients: Floats, complement: Floats) -> Floats:
    """Evaluate a polynomial at ``1 - complement`` quickly: NaN where only `factor` can."""
    degree = coefficients.size - 1
    power = complement**degree
    value = _horner((coefficients * binomials(degree))[::-1], 1.0 / complement - 1.0) * power
    value[power < _SAFE] = np.nan
    return value


def log_ratio(top: Floats, bottom: Floats, logit: Floats) -> Floats:
    """Divide two polynomials of one degree quickly: NaN where only `factor` can."""
    odds, scale = np.exp(logit), binomials(top.size - 1)
    above, below = (_horner((each * scale)[::-1], odds) for each in (top, bottom))
    ratio = above / below
    return np.where((above > _SAFE) & (ratio > _SAFE) & (ratio < 1 / _SAFE), np.log(ratio), np.nan)


class Factored(NamedTuple):
    """A polynomial written as ``u**left * (1 - u)**right * exp(log_rest)``."""

    left: int
    right: int
    log_rest: Floats


def factor(coefficients: Floats, logit: Floats) -> Factored:
    """Evaluate a polynomial with non-negative coefficients, free of underflow.

    With its zeros at 0 and 1 factored out, the rest is positive on all of [0, 1].
    """
    degree = coefficients.size - 1
    first, last = np.flatnonzero(coefficients)[[0, -1]]
    scaled = (coefficients * binomials(degree))[first : last + 1]
    odds = np.exp(-np.abs(logit))
    late = logit > 0
    rest = np.empty_like(odds)
    rest[late] = _horner(scaled, odds[late])
    rest[~late] = _horner(scaled[::-1], odds[~late])
    return Factored(first, degree - last, np.log(rest) - (last - first) * np.log1p(odds))


def _horner(coefficients: Floats, x: Floats) -> Floats:
    # numpy.polyval allocates two arrays for each coefficient.
    value = np.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        value *= x
        value += coefficient
    return value
