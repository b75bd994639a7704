"""Turnbull's nonparametric estimate, as a yardstick for fitted curves.

It takes weights, delayed entry and any number of rows, which lifelines' own does not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceWarning
from scipy import optimize

from ..._messages import warn
from ..._typing import Bools, Floats, Ints
from ...engine.likelihood._observations import Observations

_MAX_ITERATIONS, _SHARING_ROUNDS = 2000, 300
# When an iteration gains less than this per observation, the curve has settled to within a pixel.
_TOLERANCE = 1e-11
# This cumulative hazard stands for a survival of 0.
_CERTAIN = 50.0
# A survival of 0 comes out of the solver as less than this.
_NOBODY = 1e-6


class Turnbull(NamedTuple):
    """Survival falls to ``survival[j]`` somewhere in ``(start[j], end[j]]``."""

    start: Floats
    end: Floats
    survival: Floats
    converged: bool

    def corners(self, origin: float) -> tuple[Floats, Floats]:
        """Return the estimate as a line that slopes where only the size of a drop is known."""
        times = np.append(origin, np.column_stack([self.start, self.end]))
        survival = np.repeat(np.append(1.0, self.survival), 2)[:-1]
        return times[np.isfinite(times)], survival[np.isfinite(times)]


def turnbull(observations: Observations) -> Turnbull:
    """Maximise the likelihood over all distributions, given survival to the first entry."""
    lower, upper, entry, weights, _ = observations.take(np.flatnonzero(observations.weights))
    # An exact time is the interval from the float before it. A residual can be exactly 0.
    lower = np.where(lower == upper, np.nextafter(lower, -1), lower)
    # The first to enter are at risk of an event at that very time.
    entry = np.where(entry > entry.min(), entry, -np.inf)
    ends = np.unique(np.concatenate([upper, entry[np.isfinite(entry)]]))
    starts = np.unique(lower)
    previous = np.searchsorted(starts, ends) - 1
    innermost = (previous >= 0) & (previous > np.append(-1, previous[:-1]))
    start, end = starts[previous[innermost]], ends[innermost]

    first, last, entered = (np.searchsorted(end, t, "right") for t in (lower, upper, entry))
    hazard, converged = _cumulative_hazards(
        first, last, np.minimum(entered, first), weights, end.size
    )
    return Turnbull(start, end, np.append(np.exp(-hazard[1:-1]), 0.0), converged)


def _cumulative_hazards(
    first: Ints, last: Ints, entered: Ints, weights: Floats, size: int
) -> tuple[Floats, bool]:
    """Alternate EM with the iterative convex minorant, both on the cumulative hazard.

    The objective is the weighted log-likelihood of the intervals, which is concave on that scale,
    delayed entry included. The algorithm is the hybrid of Wellner and Zhan (1997).
    """
    weights = weights / weights.sum()
    closed = last < size

    def total(positions: Ints, values: Floats) -> Floats:
        return np.bincount(positions, values, size + 1).astype(float)

    def gaps(hazard: Floats) -> Floats:
        return np.where(closed, hazard[last] - hazard[first], np.inf)

    @np.errstate(divide="ignore")
    def value(hazard: Floats) -> float:
        return float(weights @ (hazard[entered] - hazard[first] + np.log(-np.expm1(-gaps(hazard)))))

    def pulls(hazard: Floats) -> Floats:
        return weights * np.exp(-gaps(hazard)) / -np.expm1(-gaps(hazard))

    survived = total(entered, weights) - total(first, weights)
    at_risk = (total(entered, weights) - total(np.where(closed, last, first), weights)).cumsum()
    hazard = -np.log(1 - np.arange(size + 1) / (size + 1))
    reached = value(hazard)
    for _ in range(_MAX_ITERATIONS * (size > 1)):
        # This is an EM step, which treats the events as unseen jumps of a Poisson process.
        rates = (pulls(hazard) + weights) * closed
        events = np.diff(hazard) * (total(first, rates) - total(last, rates)).cumsum()[:-1]
        steps = np.maximum(events, 0.0) / np.maximum(at_risk[:-1], 1e-12)
        hazard = np.append(0.0, steps.cumsum())

        pull = pulls(hazard)
        bend = pull * (1 + pull / weights)
        gradient = survived + total(last, pull) - total(first, pull)
        curvature = total(last, bend) + total(first, bend) + 1e-12
        goal = optimize.isotonic_regression(
            (hazard + gradient / curvature)[1:], weights=curvature[1:]
        ).x
        step = np.append(0.0, np.clip(goal, 0.0, _CERTAIN)) - hazard
        floor = value(hazard)
        trials = (hazard + step / 2**halvings for halvings in range(20))
        hazard = np.maximum.accumulate(next((t for t in trials if value(t) >= floor), hazard))
        before, reached = reached, value(hazard)
        if reached - before < _TOLERANCE:
            return hazard, True
    return hazard, size == 1


def nonparametric_estimate(observations: Observations) -> Turnbull:
    """Return Turnbull's estimate for a plot, with a warning if it fell short."""
    estimate = turnbull(observations)
    if not estimate.converged:
        message = (
            "Turnbull's estimate had not quite converged when it was drawn, so its steps may be a "
            "little off. No fit depends on it. Rounding the bounds gives it fewer steps."
        )
        if observations.entry.any():
            message = (
                "Turnbull's estimate had not quite converged when it was drawn. With late entry it "
                "can be far off if few subjects are at risk early on. No fit depends on it. Plot "
                "from a later time: keep the rows seen after it, and raise their entries to it."
            )
        warn(ConvergenceWarning(message))
    gone = estimate.end[estimate.survival < _NOBODY].min()
    if ((observations.entry >= gone) & (observations.weights > 0)).any():
        warn(
            f"Turnbull's estimate falls to 0 at time {gone:g}, as all who had entered by then had "
            "the event. It says nothing about those who entered later: plot those rows alone."
        )
    return estimate


def by_cause(estimate: Turnbull, rows: Observations, events: Bools) -> Iterator[Turnbull]:
    """Share each drop among the causes by EM, and yield 1 less each cause's incidence.

    With exact times that is Aalen and Johansen's estimate. ``events`` has a line for each cause.
    """
    size, drops = estimate.end.size, -np.diff(estimate.survival, prepend=1.0)
    causes, known = np.nonzero(events & (rows.weights > 0))
    lower = np.where(rows.lower == rows.upper, np.nextafter(rows.lower, -1), rows.lower)
    first, last = (
        causes * (size + 1) + np.searchsorted(estimate.end, each[known], "right")
        for each in (lower, rows.upper)
    )
    shares = np.ones((len(events), size)) / len(events)
    for _ in range(_SHARING_ROUNDS):
        reached = np.pad((shares * drops).cumsum(axis=1), [(0, 0), (1, 0)]).ravel()
        pulls = rows.weights[known] / np.maximum(reached[last] - reached[first], _NOBODY**2)
        totals = np.bincount(first, pulls, reached.size) - np.bincount(last, pulls, reached.size)
        shares *= totals.reshape(len(events), -1).cumsum(axis=1)[:, :-1].clip(_NOBODY)
        shares /= shares.sum(axis=0)
    return (estimate._replace(survival=1 - (own * drops).cumsum()) for own in shares)
