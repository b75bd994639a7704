"""Scouting for the maxima of the likelihood in location, spread and weights.

There are about as many as the polynomial has components, because a mode of the data can sit on
any of them, and they can differ by tens in log-likelihood. Dozens of climbs on the sample would
be slow, so they run side by side on its life table, and the laggards are dropped as they go.

A climb's position is one row of an array: the location, the log spread, the weights.
"""

from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy import optimize

from ..._typing import Bools, Floats, Ints
from ..model._bernstein import basis, from_logit, triangle
from ..model._parameters import Model
from ..model._transforms import TimeTransform
from ._kernel_table import KernelTable
from ._life_table import LifeTable

Table: TypeAlias = LifeTable | KernelTable

# The climbs that go on after each round, in a quick look and in a wide one.
_QUICK = (24, 14, 10, 8, 6, 6, *[4] * 10)
_WIDE = (39, 39, 28, 20, 16, 12, *[10] * 14)
# The starts: so many places for the median at most, times these changes of the log spread.
_PLACES = 13
_STRETCHES = np.array([-0.5, 0.0, 0.5])
# As a logit of G. Further out, a polynomial has few components left to work with.
_LAST_PLACE = 2.7
# Steps stop a little short. A weight that reached 0 too soon would take many rounds to return.
_SHORT = 0.98
# The longest step, and the distance within which two climbs are one: in spreads, and log spread.
_REACH, _SAME = np.array([1.0, 0.4]), np.array([0.06, 0.04])
# The share of that reach which a climb starts with. Early long steps jump to other maxima.
_FIRST_REACH = 0.15
# What a step of full reach costs in log-likelihood, where the data do not hold it back.
_DAMPING = 1.5
# Scouting ends when no climb hopes to pass the leader by this much.
_SETTLED = 0.02
_RIDGE = 1e-9


# A climb may stray to where the table is impossible. It then turns back, or is dropped.
@np.errstate(all="ignore")
def scout(table: Table, pilot: Model, degree: int, wide: bool) -> list[tuple[Model, float]]:
    """Return the table's highest maxima at one degree of the pilot's family, the best first.

    Each comes with the log-likelihood that it gains over the table's guide.
    """
    points = _starts(table, pilot, degree)
    peaks, heights = points.copy(), np.full(len(points), -np.inf)
    reach = np.full(len(points), _FIRST_REACH)
    for count in _WIDE if wide else _QUICK:
        hazard, slopes = _hazards(table.edges, pilot.transform, points)
        values = table.log_likelihood(hazard) - table.pivot.cost(points[:, 0])
        # A step that loses is not undone: it has cut a bend in a ridge, which the next one mends.
        rose = values > heights
        peaks[rose], heights[rose] = points[rose], values[rose]
        reach = np.where(rose, np.minimum(1.5 * reach, 1.0), reach / 2)

        kept = _leaders(peaks, heights)[:count]
        points, peaks, heights, reach = points[kept], peaks[kept], heights[kept], reach[kept]
        if not kept.size:
            break
        gradient, information = table.gauss_newton(hazard[kept], slopes[kept])
        # Scaling all weights changes nothing, so charge for it.
        information[:, 2:, 2:] += table.events.sum()
        spread = np.exp(points[:, 1])
        gradient[:, 0] -= table.pivot.pull(points[:, 0]) * spread
        information[:, 0, 0] += table.pivot.stiffness * spread**2
        steps, gains = _steps(points[:, 2:], gradient, information, reach[:, None] * _REACH)
        if (values[kept] + 3 * gains < heights[0] + _SETTLED).all():
            break
        steps[:, 0] *= spread
        points = np.where(
            np.isfinite(values[kept] + gains)[:, None], points + _SHORT * steps, peaks
        )
        points[:, 2:] /= points[:, 2:].sum(axis=1, keepdims=True)

    gains = heights - table.log_likelihood(table.guide_hazard)
    return [
        (table.pivot.follow(pilot.with_vector(np.append(table.coef, peak))), float(gain))
        for peak, gain in zip(peaks, gains, strict=True)
    ]


def same_place(one: Floats, other: Floats) -> Bools:
    """Tell whether locations and log spreads, the first two along the last axis, nearly agree."""
    apart = np.abs(one[..., :2] - other[..., :2])
    return (apart[..., 0] < _SAME[0] * np.exp(other[..., 1])) & (apart[..., 1] < _SAME[1])


def _leaders(peaks: Floats, heights: Floats) -> Ints:
    """Rank the climbs, without those that are lost or on the trail of a higher one."""
    order = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > -np.inf)]
    places = peaks[order, :2]
    return order[~np.tril(same_place(places[:, None], places), -1).any(axis=1)]


def _starts(table: Table, pilot: Model, degree: int) -> Floats:
    """Put the pilot's median on early and late components, with weights that trace the guide."""
    family = pilot.transform
    # About the logit of the last component's median.
    last = min(np.log(degree + 1.0) + 0.5, _LAST_PLACE)
    logits = np.linspace(-last, last, min(2 * degree + 3, _PLACES))
    stretches = _STRETCHES * last / _LAST_PLACE if degree > 1 else [0.1]
    logits, stretches = (grid.ravel() for grid in np.meshgrid(logits, stretches))
    spread = pilot.spread * np.exp(stretches)
    median = pilot.location + pilot.spread * family.inverse_logit(np.zeros(1))
    location = median - spread * family.inverse_logit(logits)

    counts = np.arange(1, degree + 1)
    cuts = family.inverse_logit(np.log(counts / counts[::-1]))
    cuts = location[:, None] + spread[:, None] * cuts
    above = np.exp(-np.interp(cuts, table.edges[1:], table.guide_hazard[1:]))
    weights = -np.diff(above, prepend=1.0, append=0.0)
    return np.column_stack(
        [location, np.log(spread), _SHORT * weights + (1 - _SHORT) / (degree + 1)]
    )


def _hazards(edges: Floats, family: TimeTransform, points: Floats) -> tuple[Floats, Floats]:
    """Return each climb's cumulative hazard at the edges, and its derivatives.

    The location is in units of the spread.
    """
    weights, size = points[:, None, 2:], points.shape[1] - 2
    z = (edges[1:] - points[:, :1]) / np.exp(points[:, 1:2])
    logit, u, complement = from_logit(family.logit(z))
    polynomials = basis(u.ravel(), complement.ravel(), size)[:-1]
    components = (triangle(size) @ polynomials).reshape(size, *z.shape).swapaxes(0, 1)
    survival = (weights @ components)[:, 0]
    falls = (weights * np.arange(size, 0, -1)) @ polynomials.reshape(size, *z.shape).swapaxes(0, 1)
    by_z = falls[:, 0] * u * family.logit_slope(z, logit) / survival

    hazard = np.zeros((len(points), edges.size))
    slopes = np.zeros((*points.shape, edges.size))
    hazard[:, 1:] = -np.log(survival)
    slopes[:, 0, 1:], slopes[:, 1, 1:] = -by_z, -by_z * z
    slopes[:, 2:, 1:] = 1 - components / survival[:, None]
    return hazard, slopes


def _steps(
    weights: Floats, gradient: Floats, information: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """Return the Newton steps that keep the weights non-negative, and what they hope to gain.

    This is `constrained_step` for a stack of problems. Both are NaN where there is no step.
    """
    count, size = gradient.shape
    on = np.arange(size)
    information[:, on[:2], on[:2]] += 2 * _DAMPING / reach**2
    scale = np.sqrt(information[:, on, on])
    # Bordered by a vector, a Cholesky factor ends in the solution of its own triangular system.
    bordered = np.zeros((count, size + 1, size + 1))
    bordered[:, :-1, :-1] = information / (scale[:, None] * scale[..., None])
    bordered[:, -1, :-1] = (gradient + (information[..., 2:] @ weights[..., None])[..., 0]) / scale
    bordered[:, -1, -1] = 1e300
    bordered[:, on, on] += _RIDGE
    lost = ~np.isfinite(bordered).all(axis=(1, 2))
    bordered[lost] = np.eye(size + 1)
    try:
        factor = np.linalg.cholesky(bordered)
    except np.linalg.LinAlgError:
        # Rounding, where a climb gives some cell next to no chance.
        bordered[:, on, on] -= (
            2 * np.minimum(np.linalg.eigvalsh(bordered[:, :-1, :-1])[:, :1], 0) - _RIDGE
        )
        factor = np.linalg.cholesky(bordered)
    roots, goals = factor[:, :-1, :-1].swapaxes(1, 2), factor[:, -1, :-1]

    steps = np.full(gradient.shape, np.nan)
    for i in np.flatnonzero(~lost):
        with suppress(RuntimeError):
            steps[i, 2:] = optimize.nnls(roots[i, 2:, 2:], goals[i, 2:])[0]
    rest = goals[:, :2, None] - roots[:, :2, 2:] @ steps[:, 2:, None]
    steps[:, :2] = np.linalg.solve(roots[:, :2, :2], rest)[..., 0]
    steps /= scale
    steps[:, 2:] -= weights
    steps /= np.maximum(np.abs(steps[:, :2] / reach).max(axis=1, keepdims=True), 1.0)
    return steps, (steps * (gradient - (information @ steps[..., None])[..., 0] / 2)).sum(axis=1)
