"""Mean and restricted mean life, by adaptive quadrature of the survival function."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import integrate, special

from ..._typing import Bools, Floats
from ._curves import cumulative_hazard, cure_logit, held_constant, log_survival, time_at
from ._effects import Effects
from ._error_law import TOLERANCE
from ._links import PH
from ._parameters import Model
from ._special import INFINITE_LOGIT
from ._transforms import WEIBULL

# Panels end where these cumulative hazards are reached, so they follow each subject's scale.
_PANEL_HAZARDS = np.array([1e-3, 0.2, 1.0, 4.0, 30.0])
# So many subjects are integrated at once. Each needs up to a few thousand nodes.
_BATCH = 256
# At the end of a bounded support or on a plateau, the error estimate needs this many levels.
_MIN_LEVEL = 3
_LOG_LARGEST = 700.0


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
    return np.broadcast_to(
        power * np.exp(model.link.log_hazard_ratio(far_out, eta)) <= 1, eta.shape
    )


def mean_life(model: Model, effects: Effects, start: Floats | float, end: Floats | float) -> Floats:
    """Return the expected time alive between ``start`` and ``end``, given survival to ``start``."""
    eta, start, end = np.broadcast_arrays(effects.eta, start, end)
    effects = effects.broadcast_to(eta.shape)
    if effects.cure is None:
        mean = _constant_mean if effects.time_varying is None else _time_varying_mean
        return mean(model, effects, start, end)
    means, cured = np.array(end - start), special.expit(cure_logit(model, start, effects))
    some = np.isfinite(end) & (cured < 1)
    others = mean_life(model, effects.susceptible[some], start[some], end[some])
    means[some] = np.minimum(cured[some] * means[some] + (1 - cured[some]) * others, means[some])
    return means


@np.errstate(all="ignore")
def _time_varying_mean(model: Model, effects: Effects, start: Floats, end: Floats) -> Floats:
    """Add up the episodes. Within one, a subject is like one who always had its covariates."""
    assert effects.time_varying is not None
    assert effects.subject is not None
    histories, by_episode = effects.time_varying
    spans, episodes, first, last = histories.overlaps(
        effects.subject.ravel(), start.ravel(), end.ravel()
    )
    subjects, eta = effects[np.unravel_index(spans, start.shape)], by_episode.eta[episodes]
    spent = cumulative_hazard(model, first, subjects)
    reached = np.exp(cumulative_hazard(model, start.ravel()[spans], subjects) - spent)
    so_far = held_constant(model, np.log(first), subjects).eta
    first, width = first * np.exp(model.link.time_shift(eta - so_far)), last - first
    some = reached > 0
    means = _constant_mean(model, subjects.held_at(eta)[some], first[some], (first + width)[some])
    totals = np.bincount(spans[some], reached[some] * means, start.size)
    return np.minimum(totals.reshape(start.shape), end - start)


def _constant_mean(model: Model, effects: Effects, start: Floats, end: Floats) -> Floats:
    eta, *others = _columns(effects)
    # Subjects that differ only in their time scale share one integral.
    scale = np.exp(np.clip(model.link.time_shift(eta), -_LOG_LARGEST, _LOG_LARGEST))
    cases = np.stack([start / scale, end / scale, model.link.level_shift(eta), *others], axis=-1)
    cases, places = np.unique(cases.reshape(-1, cases.shape[-1]), axis=0, return_inverse=True)
    starts, ends, *arrays = cases.T
    shapes, means = _with_columns(effects, arrays), np.full(len(cases), np.inf)
    finite = np.flatnonzero(np.isfinite(ends) | ~has_infinite_mean(model, shapes))
    for first in range(0, finite.size, _BATCH):
        rows = finite[first : first + _BATCH, None]
        means[rows[:, 0]] = _integrate(model, shapes[rows], starts[rows], ends[rows])
    return np.minimum(means[places].reshape(eta.shape) * scale, end - start)


@np.errstate(all="ignore")
def _integrate(model: Model, effects: Effects, start: Floats, end: Floats) -> Floats:
    spent = cumulative_hazard(model, start, effects)
    last = np.clip(np.exp(model.location), start, end) if model.transform.bounded else end
    inner = np.clip(time_at(model, spent + _PANEL_HAZARDS, effects), start, last)
    edges = np.log(np.concatenate([start, inner, last], axis=1))

    def integrand(log_time: Floats, spent: Floats, *arrays: Floats) -> Floats:
        subjects = _with_columns(effects, arrays)
        return np.exp(log_time + spent + log_survival(model, log_time, subjects))

    # A panel that is only a few rounding errors wide has no room for nodes, and is skipped.
    empty = ~(edges[:, 1:] - edges[:, :-1] > 1e-12)
    panels = integrate.tanhsinh(
        integrand,
        np.where(empty, 0.0, edges[:, :-1]),
        np.where(empty, 0.0, edges[:, 1:]),
        args=(spent, *_columns(effects)),
        rtol=10 * TOLERANCE if model.frailty_sd else 1e-12,
        atol=np.finfo(float).tiny,
        minlevel=_MIN_LEVEL,
        maxlevel=8,
    )
    area = panels.integral.sum(axis=1)
    if model.tail_mass > 0:
        area += ((end - last) * np.exp(spent - cumulative_hazard(model, last, effects)))[:, 0]
    return area


def _columns(effects: Effects) -> list[Floats]:
    """Return all that sets a subject's curve, as arrays that SciPy can take apart."""
    return effects.arrays if effects.group is None else [*effects.arrays, 1.0 * effects.group]


def _with_columns(effects: Effects, columns: Sequence[Floats]) -> Effects:
    """Undo `_columns` for other subjects."""
    group = None if effects.group is None else columns[-1].astype(int)
    return replace(effects.with_arrays(columns), group=group, posteriors=effects.posteriors)
