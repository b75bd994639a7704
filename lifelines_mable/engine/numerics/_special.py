"""Autograd primitives for probabilities held as logits.

A logit keeps full precision in both tails, so no probability needs a floor.
"""

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from ..._typing import Floats

# Below this, log(1 + exp(x)) and exp(x) are the same double.
_LINEAR_TAIL = -40.0
#: This stands for an infinite logit, whose derivatives would be NaN.
INFINITE_LOGIT = 1e100
#: No time is longer than the exponential of this, or shorter than its inverse.
LOG_LONGEST = 650.0


@primitive
def expit(x: Floats) -> Floats:
    """Return the probability whose logit is ``x``."""
    # SciPy's function is slower, because it does not use vector instructions.
    return 1.0 / (1.0 + np.exp(-x))


@primitive
def softplus(x: Floats) -> Floats:
    """Return ``log(1 + exp(x))``: the cumulative hazard, if ``x`` is the logit of F."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


@primitive
def log1mexp(x: Floats) -> Floats:
    """Return ``log(1 - exp(-x))`` for positive ``x``, to absolute precision."""
    return np.log(-np.expm1(-x))


@primitive
def _inverse_expm1(x: Floats) -> Floats:
    return 1.0 / np.expm1(x)


@primitive
def logit_to_cloglog(logit: Floats) -> Floats:
    """Return the log cumulative hazard that belongs to a logit of F."""
    inside = np.maximum(logit, _LINEAR_TAIL)
    return np.log(softplus(inside)) + np.minimum(logit - _LINEAR_TAIL, 0.0)


@primitive
def cloglog_to_logit(cloglog: Floats) -> Floats:
    """Return the logit of F that belongs to a log cumulative hazard."""
    hazard = np.exp(np.maximum(cloglog, _LINEAR_TAIL))
    return hazard + log1mexp(hazard) + np.minimum(cloglog - _LINEAR_TAIL, 0.0)


defvjp(expit, lambda ans, x: lambda g: g * ans * expit(-x))
defvjp(softplus, lambda ans, x: lambda g: g * expit(x))
defvjp(log1mexp, lambda ans, x: lambda g: g * _inverse_expm1(x))
defvjp(_inverse_expm1, lambda ans, x: lambda g: -g * ans * (1.0 + ans))
defvjp(logit_to_cloglog, lambda ans, x: lambda g: g * anp.exp(-softplus(-x) - ans))
defvjp(cloglog_to_logit, lambda ans, x: lambda g: g * anp.exp(x + softplus(-ans)))
