"""The baseline's law as a function of ``z``: a beta mixture on the scale of the time transform."""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ..._typing import Floats
from ..numerics._bernstein import factor, log_ratio
from ..numerics._special import softplus
from ._parameters import Model, cumulative_weights


def baseline_logit(model: Model, z: Floats) -> Floats:
    """Return the logit of the distribution function."""
    return _mixture_logit(model.weights, model.degree, model.transform.logit(z))


def baseline_quantile(model: Model, logits: Floats) -> Floats:
    """Undo `baseline_logit`: inf where the mass beyond tau keeps the logit from being reached."""
    body = model.weights[: model.degree + 1]
    if model.tail_mass > 0:
        remaining = np.maximum(special.expit(-logits) - model.tail_mass, 0.0)
        logits = -softplus(-logits) - np.log(remaining)
    z = model.transform.inverse_logit(_mixture_position(body / body.sum(), logits))
    return np.where((logits == np.inf) & (model.tail_mass > 0), np.inf, z)


def baseline_log_hazard(model: Model, z: Floats) -> Floats:
    """Return the log hazard of ``z``: inf where survival has reached 0."""
    degree, transform = model.degree, model.transform
    position = transform.logit(z)
    density = factor(model.weights[: degree + 1], position)
    beyond = factor(cumulative_weights(model.weights, degree)[1], position)
    value = density.log_rest - beyond.log_rest + _log_power(density.left, position)
    if model.tail_mass > 0:
        value += transform.log_density(z) + _log_power(density.right, -position)
    else:
        # All powers of 1 - u cancel, except the one in the transform's own hazard.
        ended = transform.bounded & (position == np.inf)
        value += np.where(ended, np.inf, transform.log_hazard(z, position))
    return value + np.log(degree + 1)


def _log_power(exponent: int, position: Floats) -> Floats | float:
    """Return ``log(u ** exponent)``, given the logit of ``u``."""
    return -exponent * softplus(-position) if exponent else 0.0


def _mixture_logit(weights: Floats, degree: int, position: Floats) -> Floats:
    if weights.size == 1:
        return position
    sides = cumulative_weights(weights, degree)
    values = log_ratio(*sides, position)
    if (far := np.isnan(values)).any():
        position = position[far]
        below, above = (factor(side, position) for side in sides)
        powers = _log_power(below.left, position) - _log_power(above.right, -position)
        values[far] = below.log_rest - above.log_rest + powers
    return values


def _mixture_position(weights: Floats, target: Floats) -> Floats:
    """Invert `_mixture_logit`."""
    position = np.array(target, dtype=float)
    finite = np.isfinite(position)
    if weights.size > 1 and finite.any():
        goal = position[finite]
        # The mixture's density is at most its number of weights, which gives a bracket for the
        # root.
        slack = np.log(weights.size) + 1
        position[finite] = elementwise.find_root(
            lambda y, goal: _mixture_logit(weights, weights.size - 1, y) - goal,
            (-softplus(-goal) - slack, softplus(goal) + slack),
            args=(goal,),
            tolerances={"xatol": 1e-15},
        ).x
    return position
