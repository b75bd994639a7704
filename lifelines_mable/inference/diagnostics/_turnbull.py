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
# Smaller steps are zero to the solver's tolerance.
_NO_MASS = 1e-9


class Turnbull(NamedTuple):
    """Survival falls to ``survival[j]`` somewhere in ``(start[j], end[j]]``."""

    start: Floats
    end: Floats
    survival: Floats

    def corners(self, origin: float) -> tuple[Floats, Floats]:
        """Return the estimate as a line that slopes where only the size of a drop is known."""
        times = np.append(origin, np.column_stack([self.start, self.end]))
        survival = np.repeat(np.append(1.0, self.survival), 2)[:-1]
        return times[np.isfinite(times)], survival[np.isfinite(times)]

    @property
    def steps(self) -> Floats:
        """The start, the end, the drop and the survival of the steps that have any mass."""
        drops = -np.diff(self.survival, prepend=1.0)
        start = np.where(self.start < np.nextafter(self.end, -1), self.start, self.end)
        return np.array([start, self.end, drops, self.survival])[:, drops > _NO_MASS]


def turnbull(observations: Observations) -> Turnbull:
    """Maximise the likelihood over all distributions, given survival to the first entry."""
    rows = observations.take(np.flatnonzero(observations.weights))
    lower, upper, entry = _open_bounds(rows)
    ends = np.unique(np.concatenate([upper, entry[np.isfinite(entry)]]))
    starts = np.unique(lower)
    previous = np.searchsorted(starts, ends) - 1
    innermost = (previous >= 0) & (previous > np.append(-1, previous[:-1]))
    start, end = starts[previous[innermost]], ends[innermost]

    hazard, converged = _cumulative_hazards(*steps_before(end, rows), rows.weights, end.size)
    if not converged:
        fix = "Its steps may be a little off. Rounding the bounds gives it fewer."
        if rows.entry.any():
            fix = (
                "With late entry it can be far off if few subjects are at risk early on. Start "
                "from a later time: keep the rows seen after it, and raise their entries to it."
            )
        problem = "Turnbull's estimate has not quite converged. No fit depends on it."
        warn(ConvergenceWarning(f"{problem} {fix}"))
    return Turnbull(start, end, np.append(np.exp(-hazard[1:-1]), 0.0))


def steps_before(ends: Floats, rows: Observations) -> tuple[Ints, Ints, Ints]:
    """Count the steps that have ended by each row's lower bound, upper bound and entry."""
    first, last, entered = (np.searchsorted(ends, times, "right") for times in _open_bounds(rows))
    return first, last, np.minimum(entered, first)


def _open_bounds(rows: Observations) -> tuple[Floats, Floats, Floats]:
    lower, upper, entry, *_ = rows
    # An exact time is the interval from the float before it. A residual can be exactly 0.
    lower = np.where(lower == upper, np.nextafter(lower, -1), lower)
    # The first to enter are at risk of an event at that very time.
    return lower, upper, np.where(entry > entry.min(), entry, -np.inf)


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

    @np.errstate(divide="ignore", invalid="ignore")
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
    """Return Turnbull's estimate for users to see, with a warning if it ends too soon."""
    estimate = turnbull(observations)
    gone = estimate.end[estimate.survival < _NOBODY].min()
    if ((observations.entry >= gone) & (observations.weights > 0)).any():
        warn(
            f"Turnbull's estimate falls to 0 at time {gone:g}, as all who had entered by then had "
            "the event. It says nothing about those who entered later: take those rows alone."
        )
    return estimate


def by_cause(estimate: Turnbull, rows: Observations, events: Bools) -> Iterator[Turnbull]:
    """Share each drop among the causes by EM, and yield 1 less each cause's incidence.

    With exact times that is Aalen and Johansen's estimate. ``events`` has a line for each cause.
    """
    size, drops = estimate.end.size, -np.diff(estimate.survival, prepend=1.0)
    causes, known = np.nonzero(events & (rows.weights > 0))
    first, last, _ = (causes * (size + 1) + at[known] for at in steps_before(estimate.end, rows))
    shares = np.ones((len(events), size)) / len(events)
    for _ in range(_SHARING_ROUNDS):
        reached = np.pad((shares * drops).cumsum(axis=1), [(0, 0), (1, 0)]).ravel()
        pulls = rows.weights[known] / np.maximum(reached[last] - reached[first], _NOBODY**2)
        totals = np.bincount(first, pulls, reached.size) - np.bincount(last, pulls, reached.size)
        shares *= totals.reshape(len(events), -1).cumsum(axis=1)[:, :-1].clip(_NOBODY)
        shares /= shares.sum(axis=0)
    return (estimate._replace(survival=1 - (own * drops).cumsum()) for own in shares)
