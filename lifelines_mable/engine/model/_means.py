"""Mean and restricted mean life, by adaptive quadrature of the survival function."""

from dataclasses import replace

import numpy as np
from scipy import integrate, special

from ..._typing import Bools, Floats
from ..numerics._special import INFINITE_LOGIT, LOG_LONGEST
from ._curves import cumulative_hazard, cure_logit, held_constant, log_survival, time_at
from ._effects import Effects
from ._error_law import TOLERANCE
from ._links import PH
from ._parameters import Model
from ._transforms import WEIBULL

# Panels end where these cumulative hazards are reached, so they follow each subject's scale.
_PANEL_HAZARDS = np.array([1e-3, 0.2, 1.0, 4.0, 30.0])
# So many subjects are integrated at once. Each needs up to a few thousand nodes.
_BATCH = 256
# At the end of a bounded support or on a plateau, the error estimate needs this many levels.
_MIN_LEVEL = 3


def has_infinite_mean(model: Model, effects: Effects) -> Bools:
    """Mark the susceptible subjects whose survival function does not fall faster than ``1 / t``."""
    eta = effects.eta
    if effects.time_varying is not None and effects.subject is not None:
        # The tail belongs to the last episode.
        histories, episodes = effects.time_varying
        eta = episodes.eta[histories.offsets[effects.subject + 1] - 1]
    if model.frailty_sd and effects.group is None and model.link is PH:
        # A normal intercept can make the hazard ratio arbitrarily small, and only a Weibull tail
        # keeps the mean finite then.
        return np.full(eta.shape, model.transform is not WEIBULL)
    if effects.group is not None and effects.posteriors is not None:
        intercepts, shares = effects.posteriors
        eta = eta + intercepts.min(axis=1, where=shares > 0, initial=np.inf)[effects.group]
    if not model.transform.power_tail:
        return np.full(eta.shape, model.tail_mass > 0)
    power = (model.degree + 1 - np.flatnonzero(model.weights)[-1]) / model.spread_of(effects)
    far_out = np.full(eta.shape, INFINITE_LOGIT)
    powers = power * np.exp(model.link.log_hazard_ratio(far_out, eta))
    return np.broadcast_to(powers <= 1, eta.shape)


def mean_life(model: Model, effects: Effects, start: Floats | float, end: Floats | float) -> Floats:
    """Return the expected time alive between ``start`` and ``end``, given survival to ``start``."""
    eta, start, end = np.broadcast_arrays(effects.eta, start, end)
    effects = effects.broadcast_to(eta.shape)
    if effects.cure is None:
        means = _susceptible_means(model, effects.ravel(), start.ravel(), end.ravel())
        return np.minimum(means.reshape(eta.shape), end - start)
    means, cured = np.array(end - start), special.expit(cure_logit(model, start, effects))
    some = np.isfinite(end) & (cured < 1)
    others = mean_life(model, effects.susceptible[some], start[some], end[some])
    means[some] = np.minimum(cured[some] * means[some] + (1 - cured[some]) * others, means[some])
    return means


@np.errstate(all="ignore")
def _susceptible_means(model: Model, effects: Effects, start: Floats, end: Floats) -> Floats:
    if effects.time_varying is None or effects.subject is None:
        return _constant_means(model, effects, start, end)
    # Add up the episodes. Within one, a subject is like one who always had its covariates.
    histories, by_episode = effects.time_varying
    spans, episodes, first, last = histories.overlaps(effects.subject, start, end)
    subjects, eta = effects[spans], by_episode.eta[episodes]
    spent = cumulative_hazard(model, first, subjects)
    reached = np.exp(cumulative_hazard(model, start[spans], subjects) - spent)
    so_far = held_constant(model, np.log(first), subjects).eta
    first, width = first * np.exp(model.link.time_shift(eta - so_far)), last - first
    some = reached > 0
    means = _constant_means(model, subjects.held_at(eta)[some], first[some], (first + width)[some])
    return np.bincount(spans[some], reached[some] * means, start.size).astype(float)


def _constant_means(model: Model, effects: Effects, start: Floats, end: Floats) -> Floats:
    # Subjects that differ only in their time scale share one integral.
    scale = np.exp(np.clip(model.link.time_shift(effects.eta), -LOG_LONGEST, LOG_LONGEST))
    shapes = replace(effects, eta=model.link.level_shift(effects.eta))
    spans = [start / scale, end / scale]
    cases = np.array([*spans, *shapes.arrays, *([] if shapes.group is None else [shapes.group])])
    cases, kept, places = np.unique(cases, axis=1, return_index=True, return_inverse=True)
    shapes, means = shapes[kept], np.full(kept.size, np.inf)
    finite = np.flatnonzero(np.isfinite(cases[1]) | ~has_infinite_mean(model, shapes))
    for rows in (finite[first : first + _BATCH] for first in range(0, finite.size, _BATCH)):
        means[rows] = _integrate(model, shapes[rows], cases[0, rows, None], cases[1, rows, None])
    return means[places.ravel()] * scale


def _integrate(model: Model, effects: Effects, start: Floats, end: Floats) -> Floats:
    spent = cumulative_hazard(model, start, subjects := effects[:, None])
    last = np.clip(np.exp(model.location), start, end) if model.transform.bounded else end
    inner = np.clip(time_at(model, spent + _PANEL_HAZARDS, subjects), start, last)
    edges = np.log(np.concatenate([start, inner, last], axis=1))

    def integrand(log_time: Floats, spent: Floats, rows: Floats) -> Floats:
        return np.exp(log_time + spent + log_survival(model, log_time, effects[rows.astype(int)]))

    # A panel that is only a few rounding errors wide has no room for nodes, and is skipped.
    empty = ~(edges[:, 1:] - edges[:, :-1] > 1e-12)
    panels = integrate.tanhsinh(
        integrand,
        np.where(empty, 0.0, edges[:, :-1]),
        np.where(empty, 0.0, edges[:, 1:]),
        args=(spent, np.arange(float(effects.size))[:, None]),
        rtol=10 * TOLERANCE if model.frailty_sd else 1e-12,
        atol=np.finfo(float).tiny,
        minlevel=_MIN_LEVEL,
        maxlevel=8,
    )
    area = panels.integral.sum(axis=1)
    if model.tail_mass > 0:
        area += ((end - last) * np.exp(spent - cumulative_hazard(model, last, subjects)))[:, 0]
    return area
