"""Predictions of competing risks with their limits, for single subjects and for their mean.

The delta method on the joint covariance gives a variance. Pooling would widen that of each cause
with the others held, and the joint variance is widened by the same factor.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special, stats

from ..._messages import Note, check_choice, listing, one_per_cause, warn
from ..._typing import Floats
from ...engine._threads import serial_blas
from ...engine.likelihood._sample import systematic_draw, weighted_quantiles
from ...engine.model import _curves as curves
from ...engine.model._effects import Covariates
from .._result import CompetingResult
from ..covariance._pooling import pooled_errors
from ._bands import AT_HORIZON, around, tightened
from ._batches import batches
from ._cause_curves import AREAS, RATES, CauseCurves, Target
from ._marginal import Linearised, Marginal, Margins, with_limits
from ._quantities import caveats, require_room_for_times

#: For each quantity: whether it needs a cause, or else whether it may have one.
_TAKES_CAUSE = {
    "cumulative_incidence": "needs",
    "cumulative_density": "may",
    "survival_function": "never",
    "time_lost": "needs",
    "restricted_mean": "never",
    "hazard": "may",
    "cumulative_hazard": "may",
}
# A band is tightened at these quantiles of the times at which subjects were last seen.
_LANDMARKS = np.linspace(0, 1, 21)
# The grid of an integral has about this many times, besides those that are asked for.
_GRID = 150
# How far pooling widens the limits of a mean is measured on this many of its subjects.
_POOLING_ROWS = 300


def read_target(
    result: CompetingResult,
    quantity: str | None,
    cause: object,
    times: Floats,
    of_mean: bool = False,
) -> Target:
    """Check that a quantity and a cause go together. A cause alone means its incidence."""
    if quantity is None:
        quantity = "survival_function" if cause is None else "cumulative_incidence"
    check_choice("quantity", quantity, [q for q in _TAKES_CAUSE if not (of_mean and q in RATES)])
    if cause is not None and _TAKES_CAUSE[quantity] == "never":
        raise ValueError(
            f"The {quantity} is that of staying free of every cause, so it takes no cause. For "
            f"{cause!r}, ask for its cumulative_incidence or its time_lost."
        )
    if quantity in AREAS and np.isinf(times).any():
        raise ValueError(f"The {quantity} needs a finite horizon. Give one as t.")
    counted = np.ones(len(result.parts), dtype=bool)
    if cause is not None or _TAKES_CAUSE[quantity] == "needs":
        counted = np.arange(counted.size) == result.causes.number(cause)
    return Target(quantity, counted, times)


@np.errstate(all="ignore")
def predict_causes(
    result: CompetingResult, target: Target, subjects: Covariates, after: Floats | None = None
) -> Floats:
    """Return a quantity, with one subject in each column."""
    require_room_for_times(subjects.size, target.times.size, 1, 40 * len(result.parts))
    matrix, values = (
        result.standardized(subjects).matrix,
        np.empty((target.times.size, subjects.size)),
    )
    if after is not None:
        _require_survivors(result, matrix, after)
    for batch in batches(target.times.size + _GRID, subjects.size) if values.size else ():
        own = _curves(result, target, matrix[batch])
        values[:, batch] = (own if after is None else replace(own, after=after[batch])).values()
    warn(*one_per_cause(cause_caveats(result, target, values, after)))
    return values


@np.errstate(all="ignore")
def cause_limits(
    result: CompetingResult, target: Target, subjects: Covariates, alpha: float
) -> Floats:
    """Return a quantity and its lower and upper limits, each with one subject in each column."""
    count, margins = target.times.size, cause_margins(result, stats.norm.isf(alpha / 2))
    require_room_for_times(subjects.size, count, 8, 5 * slope_count(result))
    matrix, found = result.standardized(subjects).matrix, np.empty((3, count, subjects.size))
    wide = _with_landmarks(result, target)
    with serial_blas(result.scale.size):
        for batch in batches((count + _GRID) * len(result.parts), subjects.size) if count else ():
            own = _curves(result, wide, matrix[batch])
            quantity = _linearised(result, [own], [own])
            ends = _ends(wide, quantity, margins)[:, :count]
            estimate = quantity.values[0, :count]
            found[..., batch] = with_limits(estimate, ends, quantity, np.inf)[:3]
    warn(*one_per_cause(cause_caveats(result, target, found[0])))
    return found


def cause_marginal(
    result: CompetingResult, target: Target, subjects: Covariates, weights: Floats, margins: Margins
) -> Marginal:
    """Return the weighted mean of a quantity over the subjects."""
    # In sorted order, the same subjects are drawn whatever the table's order and scenario.
    matrix = np.c_[result.standardized(subjects).matrix, np.zeros(subjects.size)]
    matrix, places = np.unique(matrix[weights > 0], axis=0, return_inverse=True)
    shares = np.bincount(places.ravel(), weights[weights > 0] / weights.sum()).astype(float)
    wide, count = _with_landmarks(result, target), target.times.size

    def in_batches(matrix: Floats, shares: Floats) -> Iterator[CauseCurves]:
        for batch in batches(wide.times.size + _GRID, shares.size):
            yield replace(_curves(result, wide, matrix[batch]), shares=shares[batch])

    everyone = some = list(in_batches(matrix, shares)) if shares.size <= _POOLING_ROWS else None
    if some is None:
        rows, counts = systematic_draw(shares, _POOLING_ROWS)
        some = list(in_batches(matrix[rows], counts / counts.sum()))
    quantity = _linearised(result, everyone or in_batches(matrix, shares), some)
    ends = _ends(wide, quantity, margins)[:, :count, 0]
    asked = Linearised(quantity.values[:, :count, 0], quantity.slopes[:, :count, 0])
    return with_limits(
        asked.values[0], ends, asked, target.times if target.quantity in AREAS else 1.0
    )


def cause_margins(result: CompetingResult, critical: float) -> Margins:
    """Return the function that gives the margins of a quantity from `_linearised`."""

    def variance(slopes: Floats, covariance: Floats) -> Floats:
        slopes = slopes[..., : len(covariance)]
        return (slopes @ covariance * slopes).sum(axis=-1)

    def margins(quantity: Linearised) -> Floats:
        (alone, pooled), first = np.zeros((2, *quantity.values.shape[1:])), 1
        for part in result.parts:
            own = slice(first, first := first + len(part.candidates))
            pairs = zip(quantity.slopes[own], part.candidates, strict=True)
            variances = [variance(slopes, candidate.covariance) for slopes, candidate in pairs]
            alone += variances[0] / part.inflation
            pooled += pooled_errors(part.candidates, list(quantity.values[own]), variances) ** 2
        joint = np.maximum(variance(quantity.slopes[0], result.covariance), 0.0)
        return critical * np.sqrt(np.where(alone > 0, joint / alone * pooled, joint + pooled))

    return margins


def slope_count(result: CompetingResult) -> int:
    """Return the number of derivatives that the limits take at each time."""
    return _width(result) * (1 + sum(len(part.candidates) for part in result.parts))


def cause_caveats(
    result: CompetingResult, target: Target, values: Floats, after: Floats | None = None
) -> Iterator[Note]:
    """Say where a prediction goes beyond what the data can support."""
    name = "hazard" if target.quantity == "hazard" else "survival_function"
    for part in result.parts if values.size else ():
        yield from caveats(part, name, target.times, after, values)


def _curves(result: CompetingResult, target: Target, matrix: Floats) -> CauseCurves:
    return CauseCurves(target, result.models, [matrix[:, at] for at in result.design.places])


def _require_survivors(result: CompetingResult, matrix: Floats, after: Floats) -> None:
    for model, at in zip(result.models, result.design.places, strict=True):
        ended = np.isinf(curves.cumulative_hazard(model, after, model.effects(matrix[:, at].T)))
        if ended.any():
            raise ValueError(
                "The model gives no chance of surviving to conditional_after="
                f"{listing(after[ended])}. Use an earlier time."
            )


def _with_landmarks(result: CompetingResult, target: Target) -> Target:
    if target.quantity in ("hazard", *AREAS):
        return target
    rows = result.observations
    seen = rows.weights > 0
    landmarks = weighted_quantiles(rows.last_seen[seen], rows.weights[seen], _LANDMARKS)
    return target._replace(times=np.append(target.times, landmarks))


def _width(result: CompetingResult) -> int:
    sizes = (each.model.vector.size for part in result.parts for each in part.candidates)
    return max(result.model.vector.size, *sizes)


def _linearised(
    result: CompetingResult, everyone: Iterable[CauseCurves], some: Sequence[CauseCurves]
) -> Linearised:
    """Return the quantity in the joint fit and then, for ``some``, in each cause's candidates."""
    candidates = [(k, c.model) for k, part in enumerate(result.parts) for c in part.candidates]
    shape = some[0].target.times.size, len(some[0].covariates[0]) if some[0].shares is None else 1
    values = np.zeros((1 + len(candidates), *shape))
    slopes, coef = np.zeros((*values.shape, _width(result))), np.arange(result.scale.size)
    for batch in everyone:
        values[0] += batch.values()
        by_cause = batch.moved(range(len(result.parts))).slopes
        for own, at, places in zip(
            by_cause, result.design.places, result.model.places, strict=True
        ):
            slopes[0][..., np.append(coef[at], places[coef.size :])] += own
    for batch in some:
        for row, (cause, model) in enumerate(candidates, 1):
            moved = batch.moved([cause], model)
            values[row] += moved.values
            slopes[row, ..., : model.vector.size] += moved.slopes[0]
    return Linearised(values, slopes)


def _ends(target: Target, quantity: Linearised, margins: Margins) -> Floats:
    """Return limits that are symmetric on an unbounded scale."""
    name, values, times = target.quantity, quantity.values, target.times[:, None]
    if name in AREAS:
        share = np.minimum(values / times, 1 - AT_HORIZON)
        scaled = quantity.mapped(special.logit(share), 1 / (values * (1 - share)))
        return times * special.expit(around(scaled.values[0], margins(scaled)))
    if name in RATES:
        scaled = quantity.mapped(np.log(values), 1 / values)
    else:
        # A probability has the limits of the log of its cumulative hazard.
        spent = -np.log(values) if name == "survival_function" else -np.log1p(-values)
        scaled = quantity.mapped(np.log(spent), np.exp(spent) / spent)
    # At time 0 nothing has happened, and a hazard is only a limit.
    lower, upper = around(scaled.values[0], np.where(times > 0, margins(scaled), 0.0))
    if name != "hazard":
        lower, upper = tightened(np.broadcast_to(times, lower.shape), lower, upper)
    ends = np.exp([lower, upper])
    if name in RATES:
        return ends
    return np.exp(-ends) if name == "survival_function" else -np.expm1(-ends)
