"""What a population's mean curve gives, with limits, and contrasts between populations."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._typing import Floats
from ...engine.model._areas import running_areas
from ...engine.model._special import LOG_LONGEST
from ._bands import AT_HORIZON, around, linear_scale, tightened
from ._population import MeanCurve, Population

# A curve is traced at this many times between a percentile's limits. Two curves' errors are
# combined at these angles.
_TRACED, _ANGLES = 65, np.linspace(0, 2 * np.pi, 360, endpoint=False)


class Linearised(NamedTuple):
    """A quantity in each candidate, along the first axis, and its derivatives along a last one."""

    values: Floats
    slopes: Floats

    def minus(self, other: "Linearised") -> "Linearised":
        """Return the difference."""
        return Linearised(self.values - other.values, self.slopes - other.slopes)

    def mapped(self, values: Floats, derivative: Floats) -> "Linearised":
        """Return a function of the quantity, given its values and its derivative."""
        return Linearised(values, self.slopes * derivative[..., None])

    def scaled(self, factor: Floats) -> "Linearised":
        """Return a multiple."""
        return self.mapped(self.values * factor, factor)


#: Returns the distance from the chosen candidate's values to their limits.
Margins = Callable[[Linearised], Floats]


class Marginal(NamedTuple):
    """A quantity at each of some times, horizons or probabilities."""

    estimate: Floats
    lower: Floats
    upper: Floats
    #: The quantity itself or, for a percentile, the curve at that time.
    linearised: Linearised
    #: The largest value that the quantity can take.
    ceiling: Floats | float
    #: A percentile as a function of the curve's error, from -1 at one limit to 1 at the other.
    trace: Callable[[Floats], Floats] | None = None


def with_limits(
    estimate: Floats, ends: Floats | list[Floats], linearised: Linearised, ceiling: Floats | float
) -> Marginal:
    """Return the estimate with the extremes of ``ends`` as its limits."""
    lower, upper = np.minimum(np.min(ends, 0), estimate), np.maximum(np.max(ends, 0), estimate)
    return Marginal(estimate, lower, upper, linearised, ceiling)


def _symmetric(quantity: Linearised, margins: Margins) -> list[Floats]:
    return around(quantity.values[0], margins(quantity))


def _probability(
    survives: bool, population: Population, times: Floats, margins: Margins
) -> Marginal:
    """Return survival or incidence. The limits are tightened until they move one way with time."""
    log_times, asked = np.append(np.log(times), population.landmarks), slice(times.size)
    curve, scale = population.curve(log_times), linear_scale(population.model)
    if population.model.transform.bounded:
        # Past the last support nothing moves the curve, but that does not make it certain.
        curve.slopes[curve.survival == 0] = np.nan
    lower, upper = _symmetric(_on_linear_scale(population, curve), margins)
    lower, upper = tightened(log_times, lower, np.where(log_times == -np.inf, -np.inf, upper))
    sign, values = (-1, curve.survival) if survives else (1, curve.incidence)
    ends = special.expit(sign * scale.logit(np.array([lower[asked], upper[asked]])))
    found = Linearised(values[:, asked], sign * curve.slopes[:, asked])
    return with_limits(found.values[0], ends, found, 1.0)


def _cure_fraction(population: Population, _: Floats, margins: Margins) -> Marginal:
    curve = population.curve(np.array([np.inf]))
    ends = special.expit(-np.array(_symmetric(_on_linear_scale(population, curve), margins)))
    return with_limits(curve.survival[0], ends, Linearised(curve.survival, -curve.slopes), 1.0)


def _restricted_mean(population: Population, horizons: Floats, margins: Margins) -> Marginal:
    def curves(log_times: Floats) -> Floats:
        _, survival, slopes = population.curve(log_times)
        return np.concatenate(np.dstack([survival, -slopes]), axis=1)

    shape, later = (population.n_candidates, 1 + population.n_parameters), horizons > 0
    areas = np.zeros((horizons.size, *shape))
    if later.any():
        found = running_areas(curves, population.landmarks[0], np.log(horizons[later]))
        areas[later] = found.reshape(-1, *shape)
    mean = Linearised(np.minimum(areas[..., 0].T, horizons), areas[..., 1:].swapaxes(0, 1))
    share = np.minimum(mean.values / horizons, 1 - AT_HORIZON)
    ends = _symmetric(mean.mapped(special.logit(share), 1 / (mean.values * (1 - share))), margins)
    return with_limits(mean.values[0], horizons * special.expit(ends), mean, horizons)


def _percentile(population: Population, p: Floats, margins: Margins) -> Marginal:
    """Return a time with Woodruff's limits, as for a single subject."""
    scale = linear_scale(population.model)
    log_time = _log_time_at(population, -special.logit(p[0]))
    curve = _on_linear_scale(population, population.curve(np.array([log_time])))
    centre, margin = curve.values[0], margins(curve)
    ends = around(scale.inverse_logit(-special.logit(p)), margin)
    times = np.exp([[_log_time_at(population, scale.logit(end)[0])] for end in ends])
    found = with_limits(np.exp([log_time]), times, curve, np.inf)
    if not (np.isfinite(np.log(times)).all() and margin > 0):
        return found
    grid = np.linspace(np.log(times.min()), np.log(times.max()), _TRACED)

    # Only a contrast needs this pass over the subjects.
    @cache
    def errors() -> Floats:
        traced = population.curve(grid, with_slopes=False)
        return (_on_linear_scale(population, traced).values[0] - centre) / margin

    return found._replace(trace=lambda error: np.exp(np.interp(error, errors(), grid)))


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
    difference, ceiling = one.linearised.minus(reference.linearised), one.ceiling
    share = difference.values / ceiling
    margin = margins(difference.mapped(np.arctanh(share), 1 / (ceiling * (1 - share**2))))
    ends = ceiling * np.tanh(around(np.arctanh(share[0]), margin))
    ends = _contrast_ends(np.subtract, one, reference, margins, (ends, margin), (-ceiling, ceiling))
    return with_limits(one.estimate - reference.estimate, ends, difference, ceiling)


def _ratio(one: Marginal, reference: Marginal, margins: Margins) -> Marginal:
    """Divide. The limits are symmetric in the logarithm."""
    first, second = (
        each.mapped(np.log(each.values), 1 / each.values)
        for each in (one.linearised, reference.linearised)
    )
    estimate, log_ratio = one.estimate / reference.estimate, first.minus(second)
    ends = np.exp(around(np.log(estimate), margin := margins(log_ratio)))
    ends = _contrast_ends(np.divide, one, reference, margins, (ends, margin), (0.0, np.inf))
    return with_limits(estimate, ends, log_ratio, np.inf)


def _contrast_ends(
    compare: np.ufunc,
    one: Marginal,
    other: Marginal,
    margins: Margins,
    by_delta_method: tuple[Floats, Floats],
    bounds: tuple[Floats | float, Floats | float],
) -> Floats:
    """Return values whose extremes are the limits: the delta method's ends, where those serve."""
    if one.trace and other.trace:
        # Where a curve is flat, a percentile is far from linear in its error. So go all around
        # the ellipse of the two curves' errors.
        first, second = (q.linearised.scaled(1 / margins(q.linearised)) for q in (one, other))
        opposite = second.scaled(-np.ones(1))
        apart = 2 * np.arctan2(margins(first.minus(second)), margins(first.minus(opposite)))
        angles = _ANGLES[:, None]
        return compare(one.trace(np.cos(angles)), other.trace(np.cos(angles - apart)))
    # Where the delta method fails, the two separate intervals still bound the contrast.
    widest = (
        np.fmax(compare(one.lower, other.upper), bounds[0]),
        np.fmin(compare(one.upper, other.lower), bounds[1]),
    )
    ends, margin = by_delta_method
    return np.where(np.isfinite(margin) & np.isfinite(one.ceiling), ends, widest)


CONTRASTS = {"difference": _difference, "ratio": _ratio}


def _on_linear_scale(population: Population, curve: MeanCurve) -> Linearised:
    """Return the curve on the scale of a single subject's limits."""
    scale = linear_scale(population.model)
    values = scale.inverse_logit(np.log(curve.incidence) - np.log(curve.survival))
    return Linearised(values, curve.slopes / np.exp(scale.log_density(values))[..., None])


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
