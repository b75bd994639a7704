"""Pointwise confidence limits of every quantity, for any `Law`.

Each quantity is a function of a cumulative hazard or a rate. That is taken to an unbounded scale,
where its limits are quantiles of the candidates' `Mixture`.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats
from ...engine.model._transforms import LOGLOGISTIC, TimeTransform
from ...engine.numerics._special import log1mexp, softplus
from ._laws import Law, SubjectLaw
from ._mixture import Linearised, Mixture, mixture_of

#: The quantities that are areas under a curve.
AREAS = ("restricted_mean", "expectation", "time_lost")
_RATES = ("hazard", "density")
# A restricted mean that is within this share of its horizon equals it, apart from rounding.
_AT_HORIZON = 1e-9
# A log rate below this, in events per length of follow-up, is practically no rate at all.
_FADED = -4.0
# A curve's head, in which so few have had the event that no data show it, ends at this logit.
_HEAD = -5.0
# A smaller rate counts as 0, because its variance would underflow.
_NO_RATE = 1e-100
# If a fit has no maximum, an error this large on an unbounded scale comes from a coefficient that
# could be anything. The curvature where the solver stopped then says nothing.
_UNBOUNDED_ERROR = 5.0
# These log cumulative hazards span a whole support, finely enough to interpolate its limits.
_LOG_HAZARDS = np.append(np.arange(-30.0, -5.0), np.linspace(-5, 3, 81))


class Limits(NamedTuple):
    """A quantity of a law, with a row for each time, horizon or probability."""

    law: Law
    estimate: Floats
    lower: Floats
    upper: Floats
    #: The quantity itself or, for a percentile, the cumulative hazard at that time.
    function: Linearised


@np.errstate(all="ignore")
def limits(law: Law, quantity: str, at: Floats, alpha: float) -> Limits:
    """Return a quantity with its limits."""
    times, estimate = at[:, None], None
    if quantity == "percentile":
        function = law.cumulative_hazard(estimate := law.time_at(-np.log(times)))
        ends = _percentile_ends(law, function, -np.log(times), alpha)
    elif quantity in _RATES:
        # On a plateau the logarithm falls as fast as its error grows, so its limit would turn up.
        knee = _FADED - np.log(law.result.last_time) if law.result.model.extras.cure else -np.inf
        ends = _log_ends(law, function := _base(law, quantity, at), alpha, knee)
    elif quantity in AREAS:
        ends = _mean_ends(law, function := _base(law, quantity, at), times, alpha)
    elif quantity == "cure_fraction":
        function = _base(law, quantity, at)
        ends = _hazard_ends(law, function, LOGLOGISTIC, alpha)
    else:
        function, ends = _band(law, times, alpha)
    if law.result.short_follow_up:
        ends, is_unseen = _past_follow_up(law, quantity, times, ends, alpha)
        # Without a gradient, a contrast falls back on the two intervals.
        function.array[is_unseen, :, 1:] = np.nan
    function = function.mapped(*_restated(quantity, function.values, times[..., None]))
    estimate = function.values[..., 0] if estimate is None else estimate
    found = np.array([*_restated(quantity, ends, times)[0], estimate])
    return Limits(law, estimate, found.min(axis=0), found.max(axis=0), function)


def evaluate(law: Law, quantity: str, at: Floats) -> Floats:
    """Return the estimate of a quantity other than a percentile."""
    values = _base(law.estimated, quantity, at).values[..., 0]
    return _restated(quantity, values, at[:, None])[0]


def _past_follow_up(
    law: Law, quantity: str, times: Floats, ends: Floats, alpha: float
) -> tuple[Floats, Bools]:
    """Widen limits where a curve may go on falling or may level off, and mark those places."""
    end = law.known_until[None]
    is_unseen = (ends.max(axis=0) if quantity == "percentile" else times) > end
    if not is_unseen.any():
        return ends, is_unseen
    widest: tuple[Floats | float, Floats | float]
    if quantity == "percentile":
        widest = end, np.inf
    elif quantity in _RATES:
        widest = 0.0, np.inf
    elif quantity in AREAS:
        seen = _mean_ends(law, law.mean(end[0]), end, alpha)
        at_most = (times - end) * np.exp(-_band(law, end, alpha)[1][0])
        widest = seen.min(axis=0), seen.max(axis=0) + at_most
    else:
        widest = _band(law, np.where(np.isinf(end), 0.0, end), alpha)[1][0], np.inf
    wide = np.minimum(ends.min(axis=0), widest[0]), np.maximum(ends.max(axis=0), widest[1])
    return np.where(is_unseen, wide, ends), is_unseen


def _base(law: Law, quantity: str, at: Floats) -> Linearised:
    """Return the rate, the mean or the cumulative hazard that a quantity is a function of."""
    if quantity in _RATES:
        assert isinstance(law, SubjectLaw)
        return law.rate(quantity, at[:, None])
    return law.mean(at) if quantity in AREAS else law.cumulative_hazard(at[:, None])


def _restated(quantity: str, base: Floats, times: Floats) -> tuple[Floats, Floats | float]:
    """Return a quantity from the values of its `_base`, with its derivative in those."""
    if quantity in ("survival_function", "cure_fraction"):
        return np.exp(-base), -np.exp(-base)
    if quantity in ("cumulative_density", "cumulative_incidence"):
        return -np.expm1(-base), np.exp(-base)
    return (times - base, -1.0) if quantity == "time_lost" else (base, 1.0)


def to_scale(scale: TimeTransform, hazards: Floats) -> tuple[Floats, Floats]:
    """Return a family's quantiles at these cumulative hazards, and their derivative."""
    z = scale.inverse_logit(logits := hazards + log1mexp(hazards))
    return z, np.exp(-scale.log_hazard(z, logits))


def _mixture(law: Law, positive: Linearised) -> Mixture:
    """Return the law of a rate. The transitions' rates add up, but they multiply an incidence."""
    if not law.is_incidence:
        found = mixture_of(law.result, positive)
    else:
        found = mixture_of(law.result, positive.log())
        found = found.mapped(values := np.exp(found.centres), values)
    return found._replace(centres=np.where(found.centres < _NO_RATE, 0.0, found.centres))


def _ends(law: Law, mixture: Mixture, alpha: float, knee: Floats | float) -> Floats:
    """Return limits on a scale that takes the logarithm of any distance below the ``knee``."""
    if not law.result.convergence.converged:
        errors = np.where(mixture.errors > _UNBOUNDED_ERROR, np.inf, mixture.errors)
        mixture = mixture._replace(errors=errors)
    distance = np.nan_to_num(mixture.centres - knee, posinf=0, neginf=-np.inf)
    below = np.minimum(distance, 0.0) / _FADED
    bent = np.where(below > 0, knee + _FADED * np.log1p(below), mixture.centres)
    ends = mixture.mapped(bent, 1 / (1 + below)).limits(alpha)
    return np.where(ends < knee, knee + _FADED * np.expm1((ends - knee) / _FADED), ends)


def _log_ends(law: Law, function: Linearised, alpha: float, knee: float = -np.inf) -> Floats:
    rate = _mixture(law, function)
    return np.exp(_ends(law, rate.mapped(np.log(rate.centres), 1 / rate.centres), alpha, knee))


def _hazard_ends(
    law: Law, hazard: Linearised, scale: TimeTransform, alpha: float, head: float = -np.inf
) -> Floats:
    found, knee = _mixture(law, hazard), scale.inverse_logit(np.array([head])).item()
    ends = _ends(law, found.mapped(*to_scale(scale, found.centres)), alpha, knee)
    return softplus(scale.logit(ends))


def _band(law: Law, times: Floats, alpha: float) -> tuple[Linearised, Floats]:
    """Return the cumulative hazard, and limits that rise with time as it does.

    Where the data run out, the error can grow faster than the curve moves. But a lower limit also
    holds at all later times, and an upper limit at all earlier ones. That is applied at the law's
    landmarks. Other limits are held between those of the two nearest, so that no time depends on
    the others that are asked for.
    """
    # After an illness, each landmark takes an integral for each subject.
    marks, model = law.landmarks[:: 1 if law.result.columns.last is None else 4], law.result.model
    every = np.vstack([np.broadcast_to(times, (len(times), marks.shape[1])), marks])
    hazard = law.cumulative_hazard(every)
    # In its head a curve's error is mostly that of the spread, which is a factor.
    is_linear = law.scale is model.transform and not law.result.is_smooth
    ends = _hazard_ends(law, hazard, law.scale, alpha, -np.inf if is_linear else _HEAD)
    if not law.is_monotone:
        return hazard[: len(times)], ends[:, : len(times)]
    if model.transform.bounded:
        # Past the end of a support nothing moves the curve, but that does not make it certain.
        ends[0][np.isinf(hazard.values[..., 0])] = 0.0
    (lower, upper), asked = ends[:, len(times) :], ends[:, : len(times)]
    tight = np.array([np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]])
    tight = np.pad(tight, [(0, 0), (1, 1), (0, 0)], constant_values=(0, np.inf))
    cells = (marks <= times[:, None]).sum(axis=1)[None]
    asked = asked.clip(*(np.take_along_axis(tight, cells + side, axis=1) for side in (0, 1)))
    if model.transform.bounded and not model.has_tail and isinstance(law, SubjectLaw):
        asked[0] = _least_hazard(law, times[:, 0], alpha)
    return hazard[: len(times)], asked


def _least_hazard(law: SubjectLaw, times: Floats, alpha: float) -> Floats:
    """Return the lower limit of the cumulative hazard, from the upper ones of quantiles.

    Where a support ends, the curve's height has no finite error, but its position has.
    """
    quantiles = law.time_at(np.exp(_LOG_HAZARDS[:, None]))
    mixture = mixture_of(law.result, law.cumulative_hazard(quantiles))
    errors = np.where(mixture.is_known, mixture.pooled_error, np.inf)
    errors /= quantiles * law.estimated.rate("hazard", quantiles).values[..., 0]
    latest = np.log(quantiles) + mixture.critical(alpha) * errors
    # No quantile comes after a higher one, so a limit of that is also a limit of this.
    edges = np.fmin.accumulate(latest[::-1])[::-1].T
    found = [np.interp(np.log(times), edge, _LOG_HAZARDS, -np.inf, np.inf) for edge in edges]
    return np.exp(found).T


def _mean_ends(law: Law, mean: Linearised, horizons: Floats, alpha: float) -> Floats:
    """Return the limits of a mean, from the logit of its share of the horizon."""
    inverse = 1 / horizons[..., None]
    rates = np.maximum(1 / mean.values - inverse, _AT_HORIZON * inverse)
    ends = _log_ends(law, mean.mapped(rates, -(mean.values**-2)), alpha)
    # An estimate at the horizon proves nothing if that is infinite, or if the fit has no maximum.
    is_unproven = np.isinf(horizons) | (not law.result.convergence.converged)
    ends[1][is_unproven & (rates <= _AT_HORIZON * inverse)[..., 0]] = np.inf
    return np.where(horizons > 0, np.minimum(1 / (ends + inverse[..., 0]), horizons), 0.0)


def _percentile_ends(law: Law, hazard: Linearised, goals: Floats, alpha: float) -> Floats:
    """Return when the curve is as far from its goal as from its limits (Woodruff's method).

    Unlike limits for log time, these widen where the curve is flat, as between two modes.
    """
    found = _mixture(law, hazard)
    found = found.mapped(*to_scale(law.scale, found.centres))
    ends, centre = _ends(law, found, alpha, -np.inf), found.centres[..., 0]
    ends = to_scale(law.scale, goals)[0] - np.where(ends == centre, 0.0, ends - centre)
    return np.array([law.time_at(softplus(law.scale.logit(end))) for end in ends])
