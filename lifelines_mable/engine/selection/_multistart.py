"""The highest maximum of the likelihood at one family and degree, without a prior.

There are about as many maxima as the polynomial has components, because a mode of the data can sit
on any of them, and they can differ by tens in log-likelihood. So Newton's method runs from a grid
of locations and spreads, and the starts that fall behind are dropped after each round. A second,
smaller grid then surrounds the best fit.
"""

from collections.abc import Iterator, Sequence
from itertools import count, product

import numpy as np

from ..model._curves import survival
from ..model._effects import Effects
from ..model._parameters import Model
from ..solvers._newton import newton
from ..solvers._problem import Point, Problem, Solution, Solver

# The starts put the median in at most this many places, each with these changes of the log spread.
_PLACES = 13
_STRETCHES = np.array([-0.5, 0.0, 0.5])
# The median is placed no further out than this logit of G, where few components are left.
_LAST_PLACE = 2.7
# This share of a start's weight is spread evenly, so that no row is impossible.
_EVEN = 0.02
# Each pair gives the Newton steps of one round, and the number of starts that are kept after it.
_ROUNDS, _ROUNDS_NEARBY = ((2, 18), (3, 9), (5, 3)), ((3, 4), (4, 2))
# Neighbouring maxima lie about this far apart in natural units, divided by the root of the degree.
_NEARBY = 0.8


def highest_maximum(
    problem: Problem,
    approximation: Problem,
    parametric: Model,
    smooth: Model,
    degree: int,
    solver: Solver,
) -> Solution:
    """Maximise in the parametric fit's family, from starts that resemble the smooth fit.

    The first rounds maximise ``approximation``, which in a large sample is the binned likelihood.
    """

    def finish(start: Model) -> Solution:
        return solver(problem, start, problem.free(start))

    equal = parametric.elevated(degree)
    starts = [_matching(smooth, equal, *placement) for placement in _grid(parametric, degree)]
    # At equal weights the location and spread are nearly redundant, so the weights move first.
    plain = _advance(problem.rough, problem.rough.at(equal), 4, placement=False).model
    best = max(
        map(finish, [*_climb_and_prune(approximation, starts, _ROUNDS), plain]),
        key=lambda fit: fit.merit,
    )

    found, step = best.model, _NEARBY / np.sqrt(degree + 1)
    around = [np.array(each) * step for each in product((-1, 0, 1), repeat=2) if any(each)]
    placements = [(found.location + a * found.spread, found.log_spread + b / 2) for a, b in around]
    starts = [_matching(found, equal, *placement) for placement in placements]
    nearby = map(finish, _climb_and_prune(problem.rough, starts, _ROUNDS_NEARBY))
    return max([best, *nearby], key=lambda fit: fit.merit)


def _climb_and_prune(
    problem: Problem, starts: list[Model], rounds: Sequence[tuple[int, int]]
) -> list[Model]:
    points = [problem.at(start) for start in starts]
    for steps, kept in rounds:
        points = [_advance(problem, point, steps) for point in points]
        points = sorted(points, key=lambda point: -point.objective.value)[:kept]
    return [point.model for point in points]


def _advance(problem: Problem, point: Point, steps: int, placement: bool = True) -> Point:
    taken, free = count(), problem.free(point.model, placement=placement)
    return newton(problem, point, free, lambda *_: next(taken) >= steps).point


def _grid(parametric: Model, degree: int) -> Iterator[tuple[float, float]]:
    """Yield locations and log spreads that put the fitted median on early and late components."""
    family = parametric.transform
    median = parametric.location + parametric.spread * family.inverse_logit(np.zeros(1)).item()
    # This is roughly the logit of the last component's median.
    last = min(np.log(degree + 1.0) + 0.5, _LAST_PLACE)
    places = family.inverse_logit(np.linspace(-last, last, min(2 * degree + 3, _PLACES)))
    for place, log_spread in product(
        places, parametric.log_spread + _STRETCHES * last / _LAST_PLACE
    ):
        yield median - np.exp(log_spread) * place, log_spread


@np.errstate(over="ignore")
def _matching(smooth: Model, form: Model, location: float, log_spread: float) -> Model:
    """Return a model of this form and placement, with the smooth fit's coefficients and curve."""
    counts = np.arange(1, form.degree + 1)
    # Each component gets the smooth fit's probability between two of these times.
    cuts = location + np.exp(log_spread) * form.transform.inverse_logit(
        np.log(counts / counts[::-1])
    )
    left = survival(smooth.conditional, np.exp(cuts), Effects(np.zeros(1)))
    masses = -np.diff(left, prepend=1.0, append=0.0)
    weights = (1 - _EVEN) * masses + _EVEN * form.weights
    return form.with_vector(np.concatenate([smooth.coef, [location, log_spread], weights]))
