"""The law of a subject's event time. Times and effects broadcast against each other.

Infinite logits are how certainty is written here, so floating-point flags are expected.
"""

from functools import partial

import numpy as np
from scipy import special

from ..._typing import Floats
from ..numerics._bernstein import evaluate
from ..numerics._special import log1mexp, logit_to_cloglog, softplus
from ._cumulative_exposure import CumulativeExposure
from ._effects import Effects
from ._frailty import (
    marginal_log_hazard_ratio,
    marginal_log_survival,
    marginal_logit,
    threshold,
    typical_logit,
)
from ._links import cure_given_survival, to_overall_logit, to_susceptible_logit
from ._mixture import baseline_log_hazard, baseline_logit, baseline_quantile
from ._parameters import Model, cumulative_weights
from ._spikes import Spikes
from ._strata import by_stratum

# A hazard at time 0 or at infinity is a limit, so it is evaluated at this time or at its inverse.
_INSTANT = 1e-300
# A log time this close to the end of a bounded support is at that end, apart from rounding.
_END = 1e-13


@by_stratum
@np.errstate(all="ignore")
def logit(model: Model, log_time: Floats, effects: Effects) -> Floats:
    """Return the logit of the distribution function."""
    spikes, effects = Spikes.of(effects), held_constant(model, log_time, effects)
    linked = _susceptible_logit(model, model.standardize(log_time, effects), effects)
    if spikes is not None:
        added = spikes.cumulative_hazard(np.asarray(log_time))
        linked = np.where(added > 0, _logit_at(softplus(linked) + added), linked)
    return linked if effects.cure is None else to_overall_logit(linked, effects.cure)


@np.errstate(all="ignore")
def log_survival(model: Model, log_time: Floats, effects: Effects) -> Floats:
    """Return ``log S`` under one baseline, for integrals: only to absolute precision near 0."""
    if not model.frailty_sd or effects.time_varying is not None or effects.cure is not None:
        return -softplus(logit(model, log_time, effects))
    thresholds = threshold(model, model.standardize(log_time, effects), effects)
    return marginal_log_survival(model, thresholds, effects)


@np.errstate(all="ignore")
def cumulative_hazard(model: Model, time: Floats, effects: Effects) -> Floats:
    """Return ``-log S``."""
    return softplus(logit(model, np.log(time), effects))


@by_stratum
@np.errstate(all="ignore")
def survival(model: Model, time: Floats, effects: Effects) -> Floats:
    """Return the survival function."""
    if effects.cure is not None:
        cured = special.expit(effects.cure)
        return cured + (1 - cured) * survival(model, time, effects.susceptible)
    log_time = np.log(time)
    if not model.link.keeps_shape or model.frailty_sd or Spikes.of(effects):
        return special.expit(-logit(model, log_time, effects))
    # Under AFT, survival is a single polynomial, which costs a third as much as the logit.
    effects = held_constant(model, log_time, effects)
    values = model.transform.survival(model.standardize(log_time, effects))
    if model.weights.size > 1:
        above = cumulative_weights(model.weights, model.degree)[1]
        values = np.minimum(evaluate(above / above[0], values), 1.0)
        if (far := np.isnan(values)).any():
            rest = np.broadcast_to(log_time, far.shape)[far], effects.broadcast_to(far.shape)[far]
            values[far] = special.expit(-logit(model, *rest))
    return values


@by_stratum
@np.errstate(all="ignore")
def log_hazard(model: Model, time: Floats, effects: Effects) -> Floats:
    """Return the logarithm of the hazard: inf where survival has reached 0."""
    log_time = np.log(np.clip(time, _INSTANT, 1 / _INSTANT))
    if effects.time_varying is not None:
        so_far, now = _exposure(model, effects).until(log_time)
        value = log_hazard(model, time, effects.susceptible.held_at(so_far))
        value = value + model.link.lateness(so_far - now)
        if spikes := Spikes.of(effects):
            value = np.logaddexp(value, spikes.log_hazard(log_time))
        return value if effects.cure is None else value - softplus(cure_logit(model, time, effects))
    z = model.standardize(log_time, effects)
    value = baseline_log_hazard(model, z) - np.log(spread := model.spread_of(effects)) - log_time
    value = value + model.link.log_hazard_ratio(baseline_logit(model, z), effects.eta)
    if model.frailty_sd:
        value += marginal_log_hazard_ratio(model, threshold(model, z, effects), effects)
    if effects.cure is not None:
        value -= softplus(cure_given_survival(_susceptible_logit(model, z, effects), effects.cure))

    power = (np.flatnonzero(model.weights)[0] + 1) / spread - 1 if model.transform.power_head else 1
    return np.where((time == 0) & (power != 0), -np.sign(power) * np.inf, value)


@np.errstate(all="ignore")
def log_density(model: Model, time: Floats, effects: Effects) -> Floats:
    """Return the logarithm of the density."""
    spent = cumulative_hazard(model, time, effects)
    values = np.where(np.isinf(spent), -np.inf, log_hazard(model, time, effects) - spent)
    if not model.transform.bounded:
        return values
    # A density can be positive at the very end of a bounded support, where survival is already 0.
    at_end = np.isinf(spent) & (model.standardize(np.log(time), effects) < _END)
    if at_end.any():
        values = np.where(
            at_end,
            log_density(model, np.where(at_end, time * (1 - 2 * _END), 0.0), effects),
            values,
        )
    return values


@np.errstate(all="ignore")
def time_at(model: Model, hazard: Floats, effects: Effects) -> Floats:
    """Return the time at which the cumulative hazard is reached: inf if it never is."""
    return time_at_logit(model, _logit_at(hazard), effects)


@by_stratum
@np.errstate(all="ignore")
def time_at_logit(model: Model, logits: Floats, effects: Effects) -> Floats:
    """Return the time at which the distribution function reaches a logit: inf if it never does."""
    if effects.cure is not None:
        logits = to_susceptible_logit(logits, effects.cure)
    times, left = _time_without_spikes(model, logits, effects), softplus(logits)
    spikes = Spikes.of(effects)
    for time, size in np.moveaxis(np.array(spikes), -1, 0) if spikes else ():
        # After each spike, the smooth part has less hazard to reach.
        later = _time_without_spikes(model, _logit_at(left := (left - size).clip(0)), effects)
        times = np.where(size > 0, np.minimum(times, np.maximum(later, time)), times)
    return times


def _logit_at(hazard: Floats) -> Floats:
    return hazard + log1mexp(hazard)


def _time_without_spikes(model: Model, logits: Floats, effects: Effects) -> Floats:
    if model.frailty_sd:
        logits, model = typical_logit(model, logits, effects), model.conditional
    if effects.time_varying is not None:
        exposure = _exposure_at(model, logits, effects)
        effects = effects.held_at(_exposure(model, effects).until_exposure(exposure))
    z = baseline_quantile(model, model.link.logit(logits, -effects.eta))
    return np.where(z == np.inf, np.inf, np.exp(model.log_time(z, effects)))


@np.errstate(all="ignore")
def cure_logit(model: Model, time: Floats | float, effects: Effects) -> Floats:
    """Return the logit of never having the event, for those who are free of it at ``time``."""
    assert effects.cure is not None
    susceptible = logit(model, np.log(np.atleast_1d(time)), effects.susceptible)
    return cure_given_survival(susceptible, effects.cure)


@np.errstate(all="ignore")
def held_constant(model: Model, log_time: Floats, effects: Effects) -> Effects:
    """Return subjects whose covariates never change, and who survive to these times as often.

    They have no spikes.
    """
    if effects.time_varying is None:
        return effects
    return effects.held_at(_exposure(model, effects).until(log_time)[0])


@by_stratum
@np.errstate(all="ignore")
def components_passed(model: Model, log_time: Floats, effects: Effects) -> Floats:
    """Return time on a scale on which every component has a standard deviation of about 1."""
    effects = held_constant(model, log_time, effects)
    u = model.transform.distribution(model.standardize(log_time, effects))
    return 2 * np.sqrt(model.degree + 1) * np.arcsin(np.sqrt(u))


@np.errstate(all="ignore")
def pivot_survival(model: Model) -> float:
    """Return the share of the susceptible who outlive their location, whatever their spread."""
    return special.expit(-baseline_logit(model, np.zeros(1))).item()


def _susceptible_logit(model: Model, z: Floats, effects: Effects) -> Floats:
    if model.frailty_sd:
        return marginal_logit(model, threshold(model, z, effects), effects)
    return model.link.logit(baseline_logit(model, z), effects.eta)


def _exposure(model: Model, effects: Effects) -> CumulativeExposure:
    return CumulativeExposure(model.link, partial(_clock, model.conditional), effects)


def _clock(model: Model, log_time: Floats, sigma: Floats | None) -> Floats:
    """Return the baseline subject's log cumulative exposure at these times."""
    if model.link.keeps_shape:
        return log_time
    return logit_to_cloglog(logit(model, log_time, Effects(np.zeros(1), sigma)))


def _exposure_at(model: Model, logits: Floats, effects: Effects) -> Floats:
    """Return the log cumulative exposure at which susceptible subjects' F has these logits."""
    if model.link.keeps_shape:
        unexposed = effects.susceptible.held_at(np.zeros(effects.eta.shape))
        return np.log(time_at_logit(model, logits, unexposed))
    return logit_to_cloglog(logits)
