"""Residuals of censored rows, from their intervals ``(a, b]`` of cumulative hazard.

Under the model the cumulative hazard at the event is a unit exponential (Cox and Snell).
"""

import numpy as np
from scipy import special

from ..._typing import Floats
from ...engine.likelihood._sample import Observations
from ...engine.model._curves import cumulative_hazard
from ...engine.model._parameters import Model
from ...engine.model._special import log1mexp


@np.errstate(invalid="ignore")
def cox_snell(model: Model, observations: Observations, eta: Floats) -> tuple[Floats, Floats]:
    """Return the hazard that each row accumulates from its entry to each of its bounds."""
    lower, upper, entry = (cumulative_hazard(model, time, eta) for time in observations[:3])
    start = np.maximum(lower - entry, 0.0)
    return start, np.where(np.isinf(observations.upper), np.inf, np.maximum(upper - entry, start))


def martingale(a: Floats, b: Floats) -> Floats:
    """Return one minus the expected cumulative hazard at the event, given the interval."""
    return 1.0 / special.exprel(b - a) - a


@np.errstate(all="ignore")
def deviance(a: Floats, b: Floats) -> Floats:
    """Return the signed root of twice what a row would gain from its own multiple of the hazard."""
    width = b - a
    best = np.log1p(width / a) / width
    gain = np.select(
        [np.isinf(b), a == 0, width == 0],
        [a, -log1mexp(b), a - 1 - np.log(a)],
        log1mexp(best * width) - log1mexp(width) + (1 - best) * a,
    )
    return np.sign(martingale(a, b)) * np.sqrt(2 * np.maximum(gain, 0.0))
