"""Pointwise confidence limits: symmetric on an unbounded scale, and mapped back."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from .._typing import Floats
from ..engine import _curves as curves
from ..engine._bands import standard_errors
from ..engine._means import mean_life
from ..engine._model import Model
from ..engine._special import logit_to_cloglog
from ._quantities import batches, predict
from ._result import Result

# Closer to its horizon than this share, a restricted mean's distance from it is rounding error.
_AT_HORIZON = 1e-9
# From the start of a support to its end, finely enough to interpolate limits.
_LOG_HAZARDS = np.append(np.arange(-30.0, -5.0), np.linspace(-5, 3, 81))


def _log_cumulative_hazard(times: Floats, model: Model, eta: Floats) -> Floats:
    return logit_to_cloglog(curves.logit(model, np.log(times), eta))


def _log_odds_of_mean(horizons: Floats, model: Model, eta: Floats) -> Floats:
    mean = np.minimum(mean_life(model, eta, 0.0, horizons), horizons * (1 - _AT_HORIZON))
    return np.log(mean) - np.log1p(-np.nan_to_num(mean / horizons))


def _mean_from_log_odds(values: Floats, horizons: Floats) -> Floats:
    return 1 / (np.exp(-values) + 1 / horizons)


def _exp(values: Floats, times: Floats) -> Floats:
    return np.exp(values)


#: For each quantity, its unbounded scale and the way back.
_SCALES: dict[
    str, tuple[Callable[[Floats, Model, Floats], Floats], Callable[[Floats, Floats], Floats]]
] = {
    "survival_function": (_log_cumulative_hazard, lambda values, _: np.exp(-np.exp(values))),
    "cumulative_density": (_log_cumulative_hazard, lambda values, _: -np.expm1(-np.exp(values))),
    "cumulative_hazard": (_log_cumulative_hazard, _exp),
    "hazard": (lambda times, model, eta: curves.log_hazard(model, times, eta), _exp),
    "density": (lambda times, model, eta: curves.log_density(model, times, eta), _exp),
    "expectation": (_log_odds_of_mean, _mean_from_log_odds),
    "restricted_mean": (_log_odds_of_mean, _mean_from_log_odds),
}


@np.errstate(all="ignore")
def limits(
    result: Result, name: str, at: Floats, design: Floats, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """Return a quantity and its lower and upper limits, with one subject in each column."""
    estimate = predict(result, name, at, design @ result.model.coef)
    critical, ends = stats.norm.isf(alpha / 2), np.empty((2, *estimate.shape))
    for batch in batches(*estimate.shape):
        if name == "percentile":
            ends[..., batch] = _percentile_ends(
                result, at[:, None], estimate[:, batch], design[batch], critical
            )
        else:
            ends[..., batch] = _delta_ends(result, name, at[:, None], design[batch], critical)
    return estimate, np.minimum(ends.min(axis=0), estimate), np.maximum(ends.max(axis=0), estimate)


def _delta_ends(
    result: Result, name: str, at: Floats, design: Floats, critical: float
) -> list[Floats]:
    scale, back = _SCALES[name]
    centre = scale(at, result.model, design @ result.model.coef)
    margin = critical * standard_errors(partial(scale, at), result.model, result.covariance, design)
    if name == "expectation":
        # An infinite estimate does not show that the true mean is infinite.
        margin[np.isinf(centre)] = np.inf
    lower, upper = _around(centre, margin)
    has_end = result.model.transform.bounded and not result.model.has_tail
    if has_end and name in ("survival_function", "cumulative_density", "cumulative_hazard"):
        lower = _least_log_hazard(result, at[:, 0], design, critical)
    return [back(lower, at), back(upper, at)]


def _least_log_hazard(result: Result, times: Floats, design: Floats, critical: float) -> Floats:
    """Return the lower limit of the log cumulative hazard, from the upper ones of quantiles.

    Where a support ends, the curve's height has no finite error, but its position has.
    """

    def log_quantiles(model: Model, eta: Floats) -> Floats:
        return np.log(curves.time_at(model, np.exp(_LOG_HAZARDS[:, None]), eta))

    errors = standard_errors(log_quantiles, result.model, result.covariance, design)
    latest = log_quantiles(result.model, design @ result.model.coef) + critical * errors
    # No quantile comes after a higher one, so a limit of that is also a limit of this.
    edges = np.minimum.accumulate(latest[::-1])[::-1].T
    return np.column_stack(
        [np.interp(np.log(times), edge, _LOG_HAZARDS, -np.inf, np.inf) for edge in edges]
    )


def _percentile_ends(
    result: Result, p: Floats, estimate: Floats, design: Floats, critical: float
) -> list[Floats]:
    """Return the percentiles at the limits of the survival probability (Woodruff's method).

    Unlike limits for log time, these widen where the curve is flat, as between two modes.
    """
    model = result.model
    times = np.minimum(estimate, np.exp(model.location)) if model.has_tail else estimate
    errors = standard_errors(
        partial(_log_cumulative_hazard, times), model, result.covariance, design
    )
    ends = _around(np.log(-np.log(p)), critical * errors)
    return [curves.time_at(model, np.exp(end), design @ model.coef) for end in ends]


def _around(centre: Floats, margin: Floats) -> list[Floats]:
    return [
        np.where(np.isfinite(margin), centre + sign * margin, sign * np.inf) for sign in (-1, 1)
    ]
