"""Turnbull's estimate of a group: lifelines' where that holds up, and the engine's elsewhere."""

import warnings

import numpy as np
from lifelines.exceptions import ConvergenceWarning
from lifelines.fitters.npmle import npmle

from ..engine._sample import Observations
from ..engine._turnbull import Turnbull, turnbull
from ._diagnosis import warn

# lifelines' estimate loops in Python, and can spin for minutes on a few hundred exact times.
_MAX_ROWS = 100
_MAX_ITERATIONS = 500


def nonparametric_estimate(observations: Observations) -> Turnbull:
    """Return the estimate, conditional on survival to the first entry."""
    estimate = _from_lifelines(observations) or turnbull(observations)
    if not estimate.converged:
        warn(ConvergenceWarning("Turnbull's estimate had not quite converged when it was drawn."))
    return estimate


def _from_lifelines(observations: Observations) -> Turnbull | None:
    lower, upper, entry, weights = observations
    all_overlap = lower.max() <= upper.min()
    if lower.size > _MAX_ROWS or all_overlap or entry.any() or (weights != 1).any():
        return None
    # lifelines reads intervals as closed on both sides.
    closed = np.where(lower < upper, np.nextafter(lower, np.inf), lower)
    try:
        with warnings.catch_warnings(action="error"):
            masses, intervals = npmle(closed, upper, tol=1e-7, max_iter=_MAX_ITERATIONS)
    except Warning:
        return None
    start, end = np.array(intervals, dtype=float).T
    return Turnbull(start, end, np.append(masses[:0:-1].cumsum()[::-1], 0.0), True)
