"""Mean and restricted mean life, by adaptive quadrature of the survival function."""

import numpy as np
from scipy import integrate

from ..._typing import Bools, Floats
from ._curves import cumulative_hazard, logit, time_at
from ._parameters import Model
from ._special import INFINITE_LOGIT, softplus

# Panels end where these cumulative hazards are reached, so they follow each subject's scale.
_PANEL_HAZARDS = np.array([1e-3, 0.2, 1.0, 4.0, 30.0])
# Subjects integrated at once. Each takes up to a few thousand nodes.
_BATCH = 256
# At the end of a bounded support or on a plateau, the error estimate needs this many levels.
_MIN_LEVEL = 3
_LOG_LARGEST = 700.0


def has_infinite_mean(model: Model, eta: Floats) -> Bools:
    """Mark the subjects whose survival function does not fall faster than ``1 / t``."""
    if not model.transform.power_tail:
        return np.full(eta.shape, model.tail_mass > 0)
    power = (model.degree + 1 - np.flatnonzero(model.weights)[-1]) / model.spread
    far_out = np.full(eta.shape, INFINITE_LOGIT)
    return np.broadcast_to(
        power * np.exp(model.link.log_hazard_ratio(far_out, eta)) <= 1, eta.shape
    )


def mean_life(model: Model, eta: Floats, start: Floats | float, end: Floats | float) -> Floats:
    """Return the expected time alive between ``start`` and ``end``, given survival to ``start``."""
    eta, start, end = np.broadcast_arrays(eta, start, end)
    # Subjects that differ only in their time scale share one integral.
    scale = np.exp(np.clip(model.link.time_shift(eta), -_LOG_LARGEST, _LOG_LARGEST))
    cases = np.stack([model.link.level_shift(eta), start / scale, end / scale], axis=-1)
    cases, places = np.unique(cases.reshape(-1, 3), axis=0, return_inverse=True)
    means = np.full(len(cases), np.inf)
    finite = np.flatnonzero(np.isfinite(cases[:, 2]) | ~has_infinite_mean(model, cases[:, 0]))
    for first in range(0, finite.size, _BATCH):
        rows = finite[first : first + _BATCH]
        means[rows] = _integrate(model, *cases[rows].T[:, :, None])
    return np.minimum(means[places].reshape(eta.shape) * scale, end - start)


@np.errstate(all="ignore")
def _integrate(model: Model, eta: Floats, start: Floats, end: Floats) -> Floats:
    spent = cumulative_hazard(model, start, eta)
    last = np.clip(np.exp(model.location), start, end) if model.transform.bounded else end
    inner = np.clip(time_at(model, spent + _PANEL_HAZARDS, eta), start, last)
    edges = np.log(np.concatenate([start, inner, last], axis=1))

    def integrand(log_time: Floats, eta: Floats, spent: Floats) -> Floats:
        return np.exp(log_time + spent - softplus(logit(model, log_time, eta)))

    # A panel of a few rounding errors holds no node.
    empty = ~(edges[:, 1:] - edges[:, :-1] > 1e-12)
    panels = integrate.tanhsinh(
        integrand,
        np.where(empty, 0.0, edges[:, :-1]),
        np.where(empty, 0.0, edges[:, 1:]),
        args=(eta, spent),
        rtol=1e-12,
        atol=np.finfo(float).tiny,
        minlevel=_MIN_LEVEL,
        maxlevel=8,
    )
    area = panels.integral.sum(axis=1)
    if model.tail_mass > 0:
        area += ((end - last) * np.exp(spent - cumulative_hazard(model, last, eta)))[:, 0]
    return area
