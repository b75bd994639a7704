"""Differences and ratios of two averages, with limits and a test of no difference."""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...engine.numerics._special import softplus
from ._limits import Limits, to_scale
from ._mixture import Mixture, mixture_of

CONTRASTS = {"difference": np.subtract, "ratio": np.divide}
# Each curve is traced at this many times between a percentile's limits. Two curves' errors are
# combined at these angles.
_TRACED, _ANGLES = 65, np.linspace(0, 2 * np.pi, 360, endpoint=False)


class Contrast(NamedTuple):
    """One average against another."""

    estimate: Floats
    lower: Floats
    upper: Floats
    p: Floats


def contrast(
    name: str, one: Limits, other: Limits, ceiling: Floats | float, alpha: float
) -> Contrast:
    """Compare quantities that cannot exceed the ``ceiling``. Only percentiles have none."""
    compare, result = CONTRASTS[name], one.law.result
    if np.isinf(ceiling).any():
        ends, p = _of_percentiles(compare, one, other, alpha)
    elif name == "ratio":
        mixture = mixture_of(result, one.function.log() - other.function.log())
        ends, p = np.exp(mixture.limits(alpha)), mixture.p_value()
        p[np.isinf(mixture.centres[..., 0])] = np.nan
    else:
        mixture = mixture_of(result, one.function - other.function)
        inverse = np.where(ceiling, 1 / np.asarray(ceiling), 0.0)[..., None]
        shares = (mixture.centres * inverse).clip(-1, 1)
        mixture = mixture.mapped(np.arctanh(shares), inverse / (1 - shares**2))
        ends, p = ceiling * np.tanh(mixture.limits(alpha)), mixture.p_value()
    # Where the delta method fails, the two separate intervals still bound the contrast.
    widest = (
        np.fmax(compare(one.lower, other.upper), 0.0 if name == "ratio" else -np.inf),
        np.fmin(compare(one.upper, other.lower), np.inf),
    )
    estimate = compare(one.estimate, other.estimate)
    lower, upper = np.where(np.isnan(p), widest, ends)
    return Contrast(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate), p)


def _of_percentiles(
    compare: np.ufunc, one: Limits, other: Limits, alpha: float
) -> tuple[Floats, Floats]:
    """Go around the ellipse of the two curves' errors, as a percentile is far from linear in those.

    The p-value is that of the smallest ellipse on which the two percentiles meet.
    """
    result, scale = one.law.result, one.law.scale
    difference = mixture_of(result, one.function.log() - other.function.log())
    critical = difference.critical(alpha).item()
    unknown = np.full((2, 1, 1), np.nan), np.full((1, 1), np.nan)
    if not difference.is_known.all():
        return unknown
    units, centres, errors, grids = [], [], [], []
    for law, *_, hazard in (one, other):
        curve = hazard.mapped(*to_scale(scale, hazard.values))
        centres.append(centre := curve.values[0, 0, 0])
        errors.append(error := mixture_of(result, curve).pooled_error.item())
        units.append(curve.mapped(curve.values / error, 1 / np.float64(error)))
        ends = law.time_at(softplus(scale.logit(centre + critical * error * np.array([-1, 1]))))
        grids.append(np.linspace(np.log(ends[0]), np.log(ends[1]), _TRACED))
    if not (
        np.isfinite(grids).all() and np.isfinite(one.estimate + other.estimate) and all(errors)
    ):
        return unknown
    grid = np.ravel([*grids, np.linspace(np.min(grids), np.max(grids), _TRACED)])
    traced = (each.law.estimated.cumulative_hazard(np.exp(grid)[:, None]) for each in (one, other))
    first, second = (
        (to_scale(scale, hazard.values.ravel())[0] - centre) / error
        for hazard, centre, error in zip(traced, centres, errors, strict=True)
    )
    against, along = (
        mixture_of(result, each).pooled_error.item()
        for each in (units[0] - units[1], units[0] + units[1])
    )
    radii = critical * np.cos([_ANGLES, _ANGLES - 2 * np.arctan2(against, along)])
    found = compare(
        np.exp(np.interp(radii[0], first[:_TRACED], grids[0])),
        np.exp(np.interp(radii[1], second[_TRACED:-_TRACED], grids[1])),
    )
    order = np.argsort(grid)
    first, second = (np.linspace(e[order][:-1], e[order][1:], _TRACED) for e in (first, second))
    gaps = np.where(first == second, 0.0, (first - second) / against)
    distance = np.nanmin(np.hypot(gaps, (first + second) / along))
    p = Mixture(
        np.ones(1), np.full((1, 1, 1), distance), np.ones((1, 1, 1)), difference.df
    ).p_value()
    return np.array([[[found.min()]], [[found.max()]]]), p
