"""The candidate degrees, and the criteria that choose among their fits."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..likelihood._sample import Sample
from ..model._parameters import Model
from ..model._transforms import TimeTransform
from ..solvers._problem import Problem, Solution

#: This is called with a description of each fit, its log-likelihood, and whether it converged.
Progress = Callable[[str, float, bool], None]

# High degrees differ so little from their neighbours that steps of a fifth lose nothing.
_LADDER = (*range(11), 12, 14, 17, 21, 25, 30, 36, 43, 50, 60, 72, 85, 100, 120, 144, 170, 200)
#: A search always looks this high, because two modes may gain nothing at low degrees.
FIRST_CEILING = 25
#: Log-likelihoods closer than this differ by the solver's tolerance alone.
NO_GAIN = 1e-8
# This many equal exact times are taken for rounding. Fewer can come from resampling alone.
_HEAP = 8
# On a grid of more than so many steps, a heap has this many times the events of either neighbour.
_FINE_GRID, _TOWERS = 10, 4
# Fitters stored in formats 5 and 6 raised the degree of PH fits of episodes by at most this.
_MOST_ADDED = 8
# A smooth baseline has this degree up to this many rows. It then grows slowly, up to the ceiling.
_SMOOTH_DEGREE, _SMOOTH_ROWS, _SMOOTH_CEILING = 40, 10_000, 100


class Form(NamedTuple):
    """A baseline's family and degree."""

    family: TimeTransform
    degree: int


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


class Search(NamedTuple):
    """How one baseline's degree was chosen."""

    path: DegreePath
    candidates: tuple[int, ...]
    #: Whether tied exact times cut the candidates short.
    capped: bool


def ignore_progress(*_: object) -> None:
    """Report nothing."""


def default_degrees(sample: Sample, step: float) -> tuple[tuple[int, ...], bool]:
    """Return the candidates of the default search, and whether tied exact times cut them short.

    Otherwise they go up to 25, or to twice the root of ``n``.
    """
    ceiling = max(FIRST_CEILING, min(2 * np.sqrt(sample.total_weight), sample.size))
    offered = [degree for degree in _LADDER if degree <= ceiling]
    limit = _degree_that_resolves_ties(sample, step)
    return tuple(degree for degree in offered if degree <= limit), limit < offered[-1]


def smooth_degree(sample: Sample, step: float = 0.0) -> tuple[int, bool]:
    """Return the degree of a smooth baseline, and whether tied exact times cut it short."""
    growth = max(sample.total_weight / _SMOOTH_ROWS, 1.0) ** 0.1
    degree = min(round(_SMOOTH_DEGREE * growth), _SMOOTH_CEILING)
    limit = _degree_that_resolves_ties(sample, step)
    return int(min(degree, limit)), limit < degree


def raised_degree(degree: int, candidates: tuple[int, ...]) -> int:
    """Return the candidate at which little of this degree's lack of fit is left."""
    goal = degree + min(degree, _MOST_ADDED)
    return min(reversed(candidates), key=lambda candidate: abs(candidate - goal))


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


def degree_price(problem: Problem, criterion: str) -> float:
    """Return the log-likelihood that one more degree must gain."""
    return np.log(problem.sample.total_weight) / 2 if criterion == "bic" else 1.0


@np.errstate(invalid="ignore")
def change_point_statistics(degrees: Ints, log_likelihood: Floats) -> Floats:
    """Return Guan's likelihood ratio for a change in the mean gain, at each degree.

    It is NaN at the first degree, and 0 at the last and where nothing has been gained yet.
    """
    statistics = np.append(np.nan, np.zeros(degrees.size - 1))
    steps = degrees - degrees[0]
    gains = np.maximum.accumulate(log_likelihood) - log_likelihood[0]
    inner = np.flatnonzero(gains[:-1] > NO_GAIN)

    def term(count: Ints, gain: Floats) -> Floats:
        return np.log(np.maximum(gain, NO_GAIN) / count) * count

    if inner.size:
        statistics[inner] = (
            term(steps[-1], gains[-1])
            - term(steps[inner], gains[inner])
            - term(steps[-1] - steps[inner], gains[-1] - gains[inner])
        )
    return statistics


def tabulate_path(problem: Problem, fits: Mapping[int, Solution]) -> DegreePath:
    """Tabulate the fits of one time transform."""
    degrees = np.array(sorted(fits))
    counts = np.array([count_parameters(problem, fits[degree].model) for degree in degrees])
    path = tabulate_fits(problem, [fits[degree] for degree in degrees], degrees, counts)
    return path._replace(change_point=change_point_statistics(degrees, path.log_likelihood))


def tabulate_fits(
    problem: Problem, fits: Sequence[Solution], degrees: Ints, counts: Floats
) -> DegreePath:
    """Tabulate any fits, which have these numbers of parameters."""
    log_likelihood = np.array([problem.log_likelihood(fit) for fit in fits])
    return DegreePath(
        degrees,
        log_likelihood,
        aic=2 * counts - 2 * log_likelihood,
        bic=np.log(problem.sample.total_weight) * counts - 2 * log_likelihood,
        change_point=np.full(degrees.size, np.nan),
        converged=np.array([fit.converged for fit in fits]),
    )


def choose_degree(path: DegreePath, criterion: str) -> int:
    """Return the lowest best degree, among the converged fits if there are any."""
    merit = {"aic": -path.aic, "bic": -path.bic, "change_point": path.change_point}[criterion]
    if (
        criterion == "change_point"
        and path.log_likelihood.max() <= path.log_likelihood.min() + NO_GAIN
    ):
        merit = np.zeros(merit.size)
    candidates = np.flatnonzero(path.converged | (not path.converged.any()))
    return int(path.degrees[candidates[np.nan_to_num(merit[candidates], nan=-np.inf).argmax()]])
