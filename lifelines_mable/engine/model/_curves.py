"""The law of a subject's event time. Times and predictors broadcast against each other.

Infinite logits are how certainty is written here, so floating-point flags are expected.
"""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ..._typing import Floats
from ._bernstein import evaluate, factor
from ._parameters import Model, cumulative_weights
from ._special import log1mexp, softplus

# Stands for time 0 and, inverted, for infinite time, where a hazard is a limit.
_INSTANT = 1e-300
# In log time, the rounding error around the end of a bounded support.
_END = 1e-13


@np.errstate(all="ignore")
def logit(model: Model, log_time: Floats, eta: Floats) -> Floats:
    """Return the logit of the distribution function."""
    position = model.transform.logit(model.standardize(log_time, eta))
    baseline = _mixture_logit(model.weights, model.degree, position)
    return model.link.logit(baseline, eta)


@np.errstate(all="ignore")
def cumulative_hazard(model: Model, time: Floats, eta: Floats) -> Floats:
    """Return ``-log S``."""
    return softplus(logit(model, np.log(time), eta))


@np.errstate(all="ignore")
def survival(model: Model, time: Floats, eta: Floats) -> Floats:
    """Return the survival function."""
    log_time = np.log(time)
    if not model.link.keeps_shape:
        return special.expit(-logit(model, log_time, eta))
    # Without a link to apply, one polynomial does, at a third of the logit's cost.
    values = model.transform.survival(model.standardize(log_time, eta))
    if model.weights.size > 1:
        above = cumulative_weights(model.weights, model.degree)[1]
        values = np.minimum(evaluate(above / above[0], values), 1.0)
        if (far := np.isnan(values)).any():
            rest = (np.broadcast_to(array, far.shape)[far] for array in (log_time, eta))
            values[far] = special.expit(-logit(model, *rest))
    return values


@np.errstate(all="ignore")
def log_hazard(model: Model, time: Floats, eta: Floats) -> Floats:
    """Return the logarithm of the hazard: inf where survival has reached 0."""
    degree, transform = model.degree, model.transform
    log_time = np.log(np.clip(time, _INSTANT, 1 / _INSTANT))
    z = model.standardize(log_time, eta)
    position = transform.logit(z)
    density = factor(model.weights[: degree + 1], position)
    beyond = factor(cumulative_weights(model.weights, degree)[1], position)

    value = density.log_rest - beyond.log_rest + _log_power(density.left, position)
    if model.tail_mass > 0:
        value += transform.log_density(z) + _log_power(density.right, -position)
    else:
        # The powers of 1 - u cancel, all but the one in the transform's own hazard.
        ended = transform.bounded & (position == np.inf)
        value += np.where(ended, np.inf, transform.log_hazard(z, position))
    value += np.log(degree + 1) - model.log_spread - log_time
    baseline = _mixture_logit(model.weights, degree, position)
    value = value + model.link.log_hazard_ratio(baseline, eta)

    power = (density.left + 1) / model.spread - 1 if transform.power_head else 1.0
    return value if power == 0 else np.where(time == 0, -np.sign(power) * np.inf, value)


@np.errstate(all="ignore")
def log_density(model: Model, time: Floats, eta: Floats) -> Floats:
    """Return the logarithm of the density."""
    spent = cumulative_hazard(model, time, eta)
    values = np.where(np.isinf(spent), -np.inf, log_hazard(model, time, eta) - spent)
    if not model.transform.bounded:
        return values
    # A bounded density need not fade out, and its last point belongs to it.
    at_end = np.isinf(spent) & (model.standardize(np.log(time), eta) < _END)
    if at_end.any():
        values = np.where(
            at_end, log_density(model, np.where(at_end, time * (1 - 2 * _END), 0.0), eta), values
        )
    return values


@np.errstate(all="ignore")
def time_at(model: Model, hazard: Floats, eta: Floats) -> Floats:
    """Return the time at which the cumulative hazard is reached: inf if it never is."""
    return time_at_logit(model, hazard + log1mexp(hazard), eta)


@np.errstate(all="ignore")
def time_at_logit(model: Model, logits: Floats, eta: Floats) -> Floats:
    """Return the time at which the distribution function reaches a logit: inf if it never does."""
    target = model.link.logit(logits, -eta)
    body = model.weights[: model.degree + 1]
    if model.tail_mass > 0:
        remaining = np.maximum(special.expit(-target) - model.tail_mass, 0.0)
        target = -softplus(-target) - np.log(remaining)
    position = _mixture_position(body / body.sum(), target)
    time = np.exp(model.log_time(model.transform.inverse_logit(position), eta))
    return np.where((target == np.inf) & (model.tail_mass > 0), np.inf, time)


def _log_power(exponent: int, position: Floats) -> Floats | float:
    """Return ``log(u ** exponent)``, given the logit of ``u``."""
    return -exponent * softplus(-position) if exponent else 0.0


def _mixture_logit(weights: Floats, degree: int, position: Floats) -> Floats:
    if weights.size == 1:
        return position
    below, above = (factor(side, position) for side in cumulative_weights(weights, degree))
    powers = _log_power(below.left, position) - _log_power(above.right, -position)
    return below.log_rest - above.log_rest + powers


def _mixture_position(weights: Floats, target: Floats) -> Floats:
    """Invert `_mixture_logit`."""
    position = np.array(target, dtype=float)
    finite = np.isfinite(position)
    if weights.size > 1 and finite.any():
        goal = position[finite]
        # The mixture's density is at most its size, which brackets the root.
        slack = np.log(weights.size) + 1
        position[finite] = elementwise.find_root(
            lambda y, goal: _mixture_logit(weights, weights.size - 1, y) - goal,
            (-softplus(-goal) - slack, softplus(goal) + slack),
            args=(goal,),
            tolerances={"xatol": 1e-15},
        ).x
    return position
