"""Pointwise confidence limits: symmetric on an unbounded scale, and mapped back."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import special, stats

from ..._typing import Floats
from ...engine.model import _curves as curves
from ...engine.model._effects import Covariates, Effects
from ...engine.model._means import has_infinite_mean, mean_life
from ...engine.model._parameters import Model
from ...engine.model._special import softplus
from .._result import Result
from ..covariance._pooling import pooled_errors
from ._bands import AT_HORIZON, around, linear_scale, tightened
from ._batches import batches_by_stratum
from ._delta_method import Curve, Mean, PredictionSlopes, slopes, with_errors
from ._quantities import predict, require_room_for_times

# A log rate below this, in events per length of follow-up, is practically no rate at all.
_FADED = -4.0
# These log cumulative hazards span a whole support, finely enough to interpolate its limits.
_LOG_HAZARDS = np.append(np.arange(-30.0, -5.0), np.linspace(-5, 3, 81))
# A band is tightened at these logits of G, which are a few for each component of degree 200.
_LANDMARKS = np.sinh(np.linspace(-4.5, 4.5, 225))

#: The curves that restate the distribution function, from its logit.
_FROM_LOGIT: dict[str, Callable[[Floats], Floats]] = {
    "survival_function": lambda logit: special.expit(-logit),
    "cumulative_density": special.expit,
    "cumulative_hazard": softplus,
}


def _log_odds_of_mean(model: Model, horizons: Floats, effects: Effects) -> Floats:
    mean = np.minimum(mean_life(model, effects, 0.0, horizons), horizons * (1 - AT_HORIZON))
    return np.log(mean) - np.log1p(-np.nan_to_num(mean / horizons))


def _mean_from_log_odds(log_odds: Floats, horizons: Floats) -> Floats:
    return 1 / (np.exp(-log_odds) + 1 / horizons)


def _cure_logit(model: Model, at: Floats, effects: Effects) -> Floats:
    return curves.cure_logit(model, np.zeros_like(at), effects)


#: The other quantities on an unbounded scale, and the way back from there. Both are told ``at``.
_SCALES: dict[str, tuple[Callable[..., Floats], Callable[[Floats, Floats], Floats]]] = {
    "hazard": (curves.log_hazard, lambda log, _: np.exp(log)),
    "density": (curves.log_density, lambda log, _: np.exp(log)),
    "expectation": (_log_odds_of_mean, _mean_from_log_odds),
    "restricted_mean": (_log_odds_of_mean, _mean_from_log_odds),
    "cure_fraction": (_cure_logit, lambda logit, _: special.expit(logit)),
}


@np.errstate(all="ignore")
def limits(
    result: Result, name: str, at: Floats, subjects: Covariates, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """Return a quantity and its lower and upper limits, with one subject in each column."""
    subjects = result.standardized(subjects)
    # Memory is needed for the three results, their intermediates, and the caller's table.
    require_room_for_times(subjects.size, at.size, kept=8, working=6 * result.model.vector.size)
    estimate = predict(result, name, at, subjects.effects(result.model))
    critical, ends = stats.norm.isf(alpha / 2), np.empty((2, *estimate.shape))
    band_of = cache(lambda stratum: _band(result.parts[stratum], at[:, None], critical))
    width = at.size + _LANDMARKS.size * (name in _FROM_LOGIT)
    for stratum, batch in batches_by_stratum(width, subjects.size, subjects.strata):
        part, own = result.parts[stratum], subjects[batch]
        if name in _FROM_LOGIT:
            ends[..., batch] = _FROM_LOGIT[name](band_of(stratum)(own))
        elif name == "percentile":
            ends[..., batch] = _percentile_ends(
                part, at[:, None], estimate[:, batch], own, critical
            )
        else:
            ends[..., batch] = _delta_ends(part, name, at[:, None], own, critical)
    return estimate, np.minimum(ends.min(axis=0), estimate), np.maximum(ends.max(axis=0), estimate)


def _delta_ends(
    result: Result, name: str, at: Floats, subjects: Covariates, critical: float
) -> list[Floats]:
    """Return limits that are symmetric on the quantity's own scale."""
    there, back = _SCALES[name]
    if result.model.extras.cure and name in ("hazard", "density"):
        there, back = _fading(there, _FADED - np.log(result.last_time))

    def scale(model: Model, effects: Effects) -> Floats:
        return there(model, at, effects)

    prediction = Mean(at, there) if there is _log_odds_of_mean else scale
    centre, errors = with_errors(prediction, result.candidates, subjects)
    if name == "expectation":
        # An infinite estimate does not show that the true mean is infinite.
        errors[np.isinf(centre)] = np.inf
    ends = around(centre, critical * errors)
    if name == "expectation":
        # An infinite mean has no error to pool. If enough candidates have one, the limit is
        # infinite.
        heavy = sum(w * has_infinite_mean(m, subjects.effects(m)) for w, m, _ in result.candidates)
        ends[1] = np.where(heavy > special.ndtr(-critical), np.inf, ends[1])
    return [back(end, at) for end in ends]


def _fading(
    log_rate: Callable[..., Floats], knee: float
) -> tuple[Callable[..., Floats], Callable[[Floats, Floats], Floats]]:
    """Return a scale that is the logarithm down to ``knee``, and below it takes another.

    On a plateau the logarithm falls as fast as its error grows, so its upper limit would turn up.
    """

    def there(*arguments: object) -> Floats:
        above = log_rate(*arguments) - knee
        return np.where(above < 0, _FADED * np.log1p(above / _FADED), above)

    def back(value: Floats, _: Floats) -> Floats:
        return np.exp(knee + np.where(value < 0, _FADED * np.expm1(value / _FADED), value))

    return there, back


def _band(result: Result, times: Floats, critical: float) -> Callable[[Covariates], Floats]:
    """Return a function from subjects to the two limits of their logit of F."""
    model, log_times, scale = result.model, np.log(times), linear_scale(result.model)
    at_landmarks = _landmark_limits(result, critical)

    def band(subjects: Covariates) -> Floats:
        centre, errors = with_errors(Curve(log_times, scale), result.candidates, subjects)
        lower, upper = around(centre, critical * errors)
        if not model.transform.bounded:
            asked = np.broadcast_arrays(log_times, lower, upper)
            both = map(np.vstack, zip(at_landmarks(subjects), asked, strict=True))
            lower, upper = (each[_LANDMARKS.size :] for each in tightened(*both))
        elif not model.has_tail:
            lower = _least_log_hazard(result, times[:, 0], subjects, critical)
        return scale.logit(np.array([lower, upper]))

    return band


def _landmark_limits(result: Result, critical: float) -> Callable[[Covariates], Sequence[Floats]]:
    """Return a function from subjects to their log times at `_LANDMARKS`, and the limits there."""
    model, candidates = result.model, result.candidates

    def at_landmarks(effects: Effects) -> Curve:
        z = model.transform.inverse_logit(_LANDMARKS[:, None])
        return Curve(model.log_time(z, effects), linear_scale(model))

    # Subjects who differ by a shift on the linear scale have the same slopes at the same z.
    @cache
    def shared(number: int) -> tuple[Floats, PredictionSlopes]:
        (_, own, covariance), baseline = candidates[number], result.baseline
        curve = at_landmarks(baseline)
        return curve(own, baseline), slopes(curve, own, covariance.diagonal() != 0, baseline)

    def shifted(number: int, subjects: Covariates, eta: Floats) -> tuple[Floats, Floats]:
        (_, own, covariance), (centre, found) = candidates[number], shared(number)
        shift = model.link.level_shift(eta)
        if number:
            # Another candidate has slightly different coefficients.
            shift = shift + found.by_effect[0][1] * (subjects.effects(own).eta - eta)
        return centre + shift, found.variances(covariance, subjects.matrix)

    # Under PH or PO, the mean over a random intercept bends each subject's curve in its own way.
    sigma, cure, frailty = model.extras
    is_shifted = not (sigma or cure or (frailty and not model.link.keeps_shape))

    def limits_of(subjects: Covariates) -> Sequence[Floats]:
        curve = at_landmarks(effects := subjects.effects(model))
        if not is_shifted or subjects.histories is not None:
            centre, errors = with_errors(curve, candidates, subjects)
        else:
            each = (shifted(number, subjects, effects.eta) for number in range(len(candidates)))
            centres, variances = zip(*each, strict=True)
            centre, errors = centres[0], pooled_errors(candidates, centres, variances)
        return np.broadcast_arrays(curve.log_times, *around(centre, critical * errors))

    return limits_of


def _least_log_hazard(
    result: Result, times: Floats, subjects: Covariates, critical: float
) -> Floats:
    """Return the lower limit of the log cumulative hazard, from the upper ones of quantiles.

    Where a support ends, the curve's height has no finite error, but its position has.
    """

    def log_quantiles(model: Model, effects: Effects) -> Floats:
        return np.log(curves.time_at(model, np.exp(_LOG_HAZARDS[:, None]), effects))

    centre, errors = with_errors(log_quantiles, result.candidates, subjects)
    latest = centre + critical * errors
    # No quantile comes after a higher one, so a limit of that is also a limit of this.
    edges = np.minimum.accumulate(latest[::-1])[::-1].T
    return np.column_stack(
        [np.interp(np.log(times), edge, _LOG_HAZARDS, -np.inf, np.inf) for edge in edges]
    )


def _percentile_ends(
    result: Result, p: Floats, estimate: Floats, subjects: Covariates, critical: float
) -> list[Floats]:
    """Return the percentiles at the limits of the survival probability (Woodruff's method).

    Unlike limits for log time, these widen where the curve is flat, as between two modes.
    """
    model = result.model
    times = np.minimum(estimate, np.exp(model.location)) if model.has_tail else estimate
    scale = linear_scale(model)
    _, errors = with_errors(Curve(np.log(times), scale), result.candidates, subjects)
    ends = around(scale.inverse_logit(-special.logit(p)), critical * errors)
    return [curves.time_at_logit(model, scale.logit(end), subjects.effects(model)) for end in ends]
