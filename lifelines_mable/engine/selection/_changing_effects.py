"""The steps on which an effect may change with time."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..._typing import Floats
from ..likelihood._observations import Observations
from ..likelihood._sample import weighted_quantiles
from ..model._step_terms import EFFECT, StepTerm
from ..solvers._information import inverse_root

#: An effect that changes is constant between so many quantiles of the event times.
STEPS = 12


def event_steps(rows: Observations, count: int) -> tuple[Floats, Floats]:
    """Return the starts of steps that hold about equally many events, and their shares of those."""
    lower, upper, _, weights, _ = rows.take(np.flatnonzero(np.isfinite(rows.upper) * rows.weights))
    if not weights.size:
        return np.zeros(1), np.ones(1)
    # An event is spread over its interval, so that a schedule of visits has steps between them too.
    times = (lower + (upper - lower) * np.arange(1, 8, 2)[:, None] / 8).ravel()
    cuts = weighted_quantiles(times, weights := np.tile(weights, 4), np.arange(1, count) / count)
    starts = np.union1d(0, cuts[cuts < times.max()])
    return starts, np.bincount(starts.searchsorted(times) - 1, weights) / weights.sum()


def changing_effect(name: Hashable, steps: tuple[Floats, Floats], loadings: Floats) -> StepTerm:
    """Return the changes of an effect from step to step. They average to 0 over the events."""
    starts, shares = steps
    is_after = np.tri(starts.size, starts.size - 1, -1)
    return StepTerm(EFFECT, (name,), starts, (is_after - shares @ is_after)[None], loadings)


def whitened(matrix: Floats, weights: Floats, places: Sequence[int]) -> Floats:
    """Return loadings that centre some columns, and make them uncorrelated with unit variance.

    A ridge on those does not depend on how the covariates are coded.
    """
    mean = np.average(columns := matrix[:, places], 0, weights)
    covariance = ((centred := columns - mean).T * weights) @ centred / weights.sum()
    root = inverse_root(covariance, np.eye(len(places)), drop_redundant=True)
    return np.vstack([-mean @ root, np.eye(matrix.shape[1])[:, places] @ root])
