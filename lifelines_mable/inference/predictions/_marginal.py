"""What a population's mean curve gives, with limits, and contrasts between populations."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._typing import Floats
from ...engine.model._areas import running_areas
from ._limits import AT_HORIZON, around, linear_scale
from ._population import LOG_LONGEST, MeanCurve, Population

# The times at which a curve is traced between a percentile's limits, and the ways that two can err.
_TRACED, _ANGLES = 65, np.linspace(0, 2 * np.pi, 360, endpoint=False)

#: Given derivatives in all parameters as rows, returns the distance to each one's limits.
Margins = Callable[[Floats], Floats]


class Marginal(NamedTuple):
    """A quantity at each of some times, horizons or probabilities."""

    estimate: Floats
    lower: Floats
    upper: Floats
    slopes: Floats
    #: The largest value that the quantity can take.
    ceiling: Floats | float
    #: A percentile as a function of the curve's error, from -1 at one limit to 1 at the other.
    course: Callable[[Floats], Floats] | None = None


def _with_limits(
    estimate: Floats, ends: Floats | list[Floats], slopes: Floats, ceiling: Floats | float
) -> Marginal:
    lower, upper = np.minimum(np.min(ends, 0), estimate), np.maximum(np.max(ends, 0), estimate)
    return Marginal(estimate, lower, upper, slopes, ceiling)


def _probability(
    survives: bool, population: Population, times: Floats, margins: Margins
) -> Marginal:
    """Return survival or incidence. The limits are tightened until they move one way with time."""
    log_times, asked = np.append(np.log(times), population.landmarks), slice(times.size)
    curve, scale = population.curve(log_times), linear_scale(population.model)
    if population.model.transform.bounded:
        # Past the last support nothing moves the curve, but that does not make it certain.
        curve.slopes[curve.survival == 0] = np.nan
    lower, upper = around(*_on_linear_scale(population, curve, margins))
    order, upper = np.argsort(log_times), np.where(log_times == -np.inf, -np.inf, upper)
    lower[order] = np.maximum.accumulate(lower[order])
    upper[order[::-1]] = np.minimum.accumulate(upper[order[::-1]])
    sign, estimate = (-1, curve.survival) if survives else (1, curve.incidence)
    ends = special.expit(sign * scale.logit(np.array([lower[asked], upper[asked]])))
    return _with_limits(estimate[asked], ends, sign * curve.slopes[asked], 1.0)


def _cure_fraction(population: Population, _: Floats, margins: Margins) -> Marginal:
    curve = population.curve(np.array([np.inf]))
    ends = special.expit(-np.array(around(*_on_linear_scale(population, curve, margins))))
    return _with_limits(curve.survival, ends, -curve.slopes, 1.0)


def _restricted_mean(population: Population, horizons: Floats, margins: Margins) -> Marginal:
    def curves(log_times: Floats) -> Floats:
        _, survival, slopes = population.curve(log_times)
        return np.column_stack([survival, -slopes])

    areas, later = np.zeros((horizons.size, 1 + population.n_parameters)), horizons > 0
    if later.any():
        areas[later] = running_areas(curves, population.landmarks[0], np.log(horizons[later]))
    mean, slopes = np.minimum(areas[:, 0], horizons), areas[:, 1:]
    share = np.minimum(mean / horizons, 1 - AT_HORIZON)
    ends = around(special.logit(share), margins(slopes / (mean * (1 - share))[:, None]))
    return _with_limits(mean, horizons * special.expit(ends), slopes, horizons)


def _percentile(population: Population, p: Floats, margins: Margins) -> Marginal:
    """Return a time with Woodruff's limits, as for a single subject."""
    scale = linear_scale(population.model)
    log_time = _log_time_at(population, -special.logit(p[0]))
    curve = population.curve(np.array([log_time]))
    centre, margin = _on_linear_scale(population, curve, margins)
    ends = around(scale.inverse_logit(-special.logit(p)), margin)
    times = np.exp([[_log_time_at(population, scale.logit(end)[0])] for end in ends])
    # A contrast of percentiles needs only the direction of their slopes.
    found = _with_limits(np.exp([log_time]), times, -curve.slopes, np.inf)
    if not (np.isfinite(np.log(times)).all() and margin > 0):
        return found
    grid = np.linspace(np.log(times.min()), np.log(times.max()), _TRACED)

    # Only a contrast needs this pass over the subjects.
    @cache
    def errors() -> Floats:
        traced = population.curve(grid, with_slopes=False)
        return (_on_linear_scale(population, traced, margins)[0] - centre) / margin

    return found._replace(course=lambda error: np.exp(np.interp(error, errors(), grid)))


#: Each takes a population, the times, horizons or probability, and the `Margins`.
MARGINALS: dict[str, Callable[[Population, Floats, Margins], Marginal]] = {
    "survival_function": partial(_probability, True),
    "cumulative_density": partial(_probability, False),
    "restricted_mean": _restricted_mean,
    "cure_fraction": _cure_fraction,
    "percentile": _percentile,
}


def _difference(one: Marginal, reference: Marginal, margins: Margins) -> Marginal:
    """Subtract. The limits are symmetric in the inverse tanh of the share of the ceiling."""
    estimate, slopes = one.estimate - reference.estimate, one.slopes - reference.slopes
    margin, ceiling = margins(slopes), one.ceiling
    share = estimate / ceiling
    ends = ceiling * np.tanh(around(np.arctanh(share), margin / (ceiling * (1 - share**2))))
    ends = _contrast_ends(np.subtract, one, reference, margins, (ends, margin), (-ceiling, ceiling))
    return _with_limits(estimate, ends, slopes, ceiling)


def _ratio(one: Marginal, reference: Marginal, margins: Margins) -> Marginal:
    """Divide. The limits are symmetric in the logarithm."""
    estimate = one.estimate / reference.estimate
    first, second = (each.slopes / each.estimate[:, None] for each in (one, reference))
    ends = np.exp(around(np.log(estimate), margin := margins(first - second)))
    ends = _contrast_ends(np.divide, one, reference, margins, (ends, margin), (0.0, np.inf))
    return _with_limits(estimate, ends, estimate[:, None] * (first - second), np.inf)


def _contrast_ends(
    compare: np.ufunc,
    one: Marginal,
    other: Marginal,
    margins: Margins,
    by_delta_method: tuple[Floats, Floats],
    bounds: tuple[Floats | float, Floats | float],
) -> Floats:
    """Return values whose extremes are the limits: the delta method's ends, where those serve."""
    if one.course and other.course:
        # Where a curve is flat, a percentile is far from linear in its error. So go all around
        # the ellipse of the two curves' errors.
        first, second = (each.slopes / margins(each.slopes) for each in (one, other))
        apart = 2 * np.arctan2(margins(first - second), margins(first + second))
        angles = _ANGLES[:, None]
        return compare(one.course(np.cos(angles)), other.course(np.cos(angles - apart)))
    # Without a derivative, or for a percentile without a course, the two intervals still bound it.
    widest = (
        np.fmax(compare(one.lower, other.upper), bounds[0]),
        np.fmin(compare(one.upper, other.lower), bounds[1]),
    )
    ends, margin = by_delta_method
    return np.where(np.isfinite(margin) & np.isfinite(one.ceiling), ends, widest)


CONTRASTS = {"difference": _difference, "ratio": _ratio}


def _on_linear_scale(
    population: Population, curve: MeanCurve, margins: Margins
) -> tuple[Floats, Floats]:
    """Return the curve and its margins, on the scale of a single subject's limits."""
    scale = linear_scale(population.model)
    centre = scale.inverse_logit(np.log(curve.incidence) - np.log(curve.survival))
    return centre, margins(curve.slopes / np.exp(scale.log_density(centre))[:, None])


def _log_time_at(population: Population, logit: float) -> float:
    """Return where the mean incidence reaches a logit: inf if it never does."""

    def excess(log_time: float) -> float:
        incidence, survival, _ = population.curve(np.array([log_time]), with_slopes=False)
        return (incidence * special.expit(-logit) - survival * special.expit(logit)).item()

    if excess(-LOG_LONGEST) >= 0:
        return -np.inf
    if not excess(LOG_LONGEST) > 0:
        return np.inf
    return optimize.brentq(excess, -LOG_LONGEST, LOG_LONGEST, xtol=1e-13, maxiter=200)
