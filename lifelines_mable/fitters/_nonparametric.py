"""Turnbull's estimate of a group: lifelines' where that holds up, and the engine's elsewhere."""

import numpy as np
from lifelines.exceptions import ConvergenceWarning
from lifelines.fitters.npmle import npmle

from ..engine._sample import Observations
from ..engine._turnbull import Turnbull, turnbull
from ._diagnosis import warn

# lifelines' estimate loops over rows in Python, and takes seconds beyond this.
_MAX_LIFELINES_ROWS = 100


def nonparametric_estimate(observations: Observations) -> Turnbull:
    """Return the estimate, conditional on survival to the first entry."""
    lower, upper, entry, weights = observations
    all_overlap = lower.max() <= upper.min()
    if lower.size > _MAX_LIFELINES_ROWS or all_overlap or entry.any() or (weights != 1).any():
        estimate = turnbull(observations)
        if not estimate.converged:
            warn(
                ConvergenceWarning("Turnbull's estimate had not quite converged when it was drawn.")
            )
        return estimate
    # lifelines reads intervals as closed on both sides.
    masses, intervals = npmle(
        np.where(lower < upper, np.nextafter(lower, np.inf), lower), upper, tol=1e-7
    )
    start, end = np.array(intervals, dtype=float).T
    return Turnbull(start, end, np.append(masses[:0:-1].cumsum()[::-1], 0.0), True)
