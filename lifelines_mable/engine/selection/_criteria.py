"""The degree of a smooth baseline, and the table of the fits that a baseline is chosen from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..likelihood._sample import Sample
from ..model._parameters import Model
from ..solvers._problem import Problem, Solution

#: This is called with a description of each fit, its log-likelihood, and whether it converged.
Progress = Callable[[str, float, bool], None]

# This many equal exact times are taken for rounding. Fewer can come from resampling alone.
_HEAP = 8
# On a grid of more than so many steps, a heap has this many times the events of either neighbour.
_FINE_GRID, _TOWERS = 10, 4
# A smooth baseline has this degree up to this many rows. It then grows slowly, up to the ceiling.
_SMOOTH_DEGREE, _SMOOTH_ROWS, _SMOOTH_CEILING = 40, 10_000, 100


class DegreePath(NamedTuple):
    """The fits that a baseline was chosen from, by increasing degree."""

    degrees: Ints
    log_likelihood: Floats
    aic: Floats
    bic: Floats
    change_point: Floats
    converged: Bools
    #: For a smooth baseline: each fit's family, the size of its prior, and its weight in limits.
    transforms: list[str] | None = None
    sizes: Floats | None = None
    weights: Floats | None = None


def ignore_progress(*_: object) -> None:
    """Report nothing."""


def smooth_degree(sample: Sample, step: float = 0.0) -> tuple[int, bool]:
    """Return the degree of a smooth baseline, and whether tied exact times cut it short."""
    growth = max(sample.total_weight / _SMOOTH_ROWS, 1.0) ** 0.1
    degree = min(round(_SMOOTH_DEGREE * growth), _SMOOTH_CEILING)
    limit = _degree_that_resolves_ties(sample, step)
    return int(min(degree, limit)), limit < degree


def _degree_that_resolves_ties(sample: Sample, step: float) -> float:
    """Return the degree from which the density could follow the heaps of rounded exact times.

    Rescaling would smear the heaps, so they pull the coefficients to 0. A component at
    ``u`` has the variance ``u (1 - u) / degree``, and a heap is as wide as its share.
    """
    lower, upper, _, weights, _ = sample.observations
    exact = upper - lower <= 1.5 * step * (lower > 0)
    times, places = np.unique(upper[exact], return_inverse=True)
    heaps = np.bincount(places, weights[exact])
    shares = heaps / sample.total_weight
    u = shares.cumsum() - shares / 2
    tied = heaps >= _HEAP
    if step and times.size:
        # An interval spreads its own ties. A heap is a step that towers over those beside it.
        touches = np.diff(times) < 1.5 * step
        beside = np.maximum(np.append(0, heaps[:-1] * touches), np.append(heaps[1:] * touches, 0))
        tied &= (heaps > _TOWERS * beside) & (np.ptp(times) > _FINE_GRID * step)
    return float(np.min((u * (1 - u))[tied] / shares[tied] ** 2, initial=np.inf))


def count_parameters(problem: Problem, model: Model) -> int:
    """Count the free coefficients, locations and spreads, and the weights that have no prior."""
    placement = 0 if model.transform.bounded else 2
    weights = sum(each.weights.size - 1 for each in model.strata if each.prior is None)
    return int(np.count_nonzero(~problem.held)) + placement * len(model.strata) + weights


def tabulate_fits(
    problem: Problem, fits: Sequence[Solution], counts: Sequence[float]
) -> DegreePath:
    """Tabulate any fits, which have these numbers of parameters."""
    log_likelihood = np.array([problem.log_likelihood(fit) for fit in fits])
    return DegreePath(
        np.array([fit.model.degree for fit in fits]),
        log_likelihood,
        aic=2 * np.array(counts) - 2 * log_likelihood,
        bic=np.log(problem.sample.total_weight) * np.array(counts) - 2 * log_likelihood,
        change_point=np.full(len(fits), np.nan),
        converged=np.array([fit.converged for fit in fits]),
    )
