"""Fitting a range of degrees, and choosing among them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from ._model import Model
from ._problem import Problem, Solution
from ._sample import Sample

Solver = Callable[[Problem, Model, Bools], Solution]
#: Told the time transform, the degree, the log-likelihood and the convergence of each fit.
Progress = Callable[[str, int, float, bool], None]

#: The candidates of Guan's simulations.
PAPER_DEGREES = tuple(range(3, 26))
# High degrees differ so little from their neighbours that steps of a fifth lose nothing.
_LADDER = (*range(11), 12, 14, 17, 21, 25, 30, 36, 43, 50, 60, 72, 85, 100, 120, 144, 170, 200)
# High enough to show two modes, where the path is still flat at low degrees.
_FIRST_CEILING = 25
# The climb ends after this many degrees in a row that do not beat the best.
_PATIENCE = 2
# Log-likelihoods closer than this differ by the solver's tolerance alone.
_NO_GAIN = 1e-8
# This many equal exact times are rounding. Fewer arise by resampling alone.
_HEAP = 8
#: The log-likelihood that a fit is taken to have missed at most, if it did not converge.
UNCONVERGED_SLACK = 2.0


class DegreePath(NamedTuple):
    """The fitted degrees, in increasing order."""

    degrees: Ints
    log_likelihood: Floats
    aic: Floats
    bic: Floats
    change_point: Floats
    converged: Bools


def default_degrees(sample: Sample) -> tuple[int, ...]:
    """Return the candidates of the default search: up to 25, or twice the root of ``n``."""
    ceiling = max(_FIRST_CEILING, min(2 * np.sqrt(sample.total_weight), sample.size))
    ceiling = min(ceiling, _degree_that_resolves_ties(sample))
    return tuple(degree for degree in _LADDER if degree <= ceiling)


def _degree_that_resolves_ties(sample: Sample) -> float:
    """Return the degree from which the density could follow the heaps of rounded exact times.

    Rescaling would smear the heaps, so they pull the coefficients to 0. A component at
    ``u`` has the variance ``u (1 - u) / degree``, and a heap is as wide as its share.
    """
    lower, upper, _, weights = sample.observations
    exact = lower == upper
    heaps = np.bincount(np.unique(lower[exact], return_inverse=True)[1], weights[exact])
    shares = heaps / sample.total_weight
    u = shares.cumsum() - shares / 2
    tied = heaps >= _HEAP
    return float(np.min((u * (1 - u))[tied] / shares[tied] ** 2, initial=np.inf))


def count_parameters(problem: Problem, model: Model) -> int:
    """Count the free coefficients, the free weights and the pilot's two parameters."""
    pilot = 0 if model.transform.bounded else 2
    return int(np.count_nonzero(~problem.held)) + model.weights.size - 1 + pilot


@np.errstate(invalid="ignore")
def change_point_statistics(degrees: Ints, log_likelihood: Floats) -> Floats:
    """Return Guan's likelihood ratio for a change in the mean gain, at each degree.

    It is NaN at the first degree, and 0 at the last and where nothing has been gained yet.
    """
    statistics = np.append(np.nan, np.zeros(degrees.size - 1))
    steps = degrees - degrees[0]
    gains = np.maximum.accumulate(log_likelihood) - log_likelihood[0]
    inner = np.flatnonzero(gains[:-1] > _NO_GAIN)

    def term(count: Ints, gain: Floats) -> Floats:
        return np.log(np.maximum(gain, _NO_GAIN) / count) * count

    if inner.size:
        statistics[inner] = (
            term(steps[-1], gains[-1])
            - term(steps[inner], gains[inner])
            - term(steps[-1] - steps[inner], gains[-1] - gains[inner])
        )
    return statistics


class DegreeSearch:
    """Fits of one problem at several degrees, each started from its neighbours."""

    def __init__(self, problem: Problem, base: Model, solver: Solver, progress: Progress) -> None:
        self._problem, self._base, self._solver, self._progress = problem, base, solver, progress
        self.fits: dict[int, Solution] = {}

    def fit_all(self, degrees: Sequence[int]) -> None:
        """Fit every one of the increasing ``degrees``."""
        for degree in degrees:
            self._fit(degree)

    def fit_contenders(self, degrees: Sequence[int], criterion: str) -> None:
        """Fit those of the increasing ``degrees`` that could have the best AIC or BIC.

        The models are nested, so one fit bounds the likelihood of all lower degrees. Jump
        to 25 and climb while that pays, then come down, skipping what the bound rules out.
        """
        price = 1.0 if criterion == "aic" else np.log(self._problem.sample.total_weight) / 2

        def score(degree: int) -> float:
            return self._log_likelihood(degree) - price * degree

        def best_score() -> float:
            return max(map(score, self.fits))

        top = max(degree for degree in degrees if degree <= _FIRST_CEILING)
        self.fit_all(sorted({degrees[0], top}))
        for higher in degrees[degrees.index(top) + 1 :]:
            still_gaining = max(self.fits, key=score) in sorted(self.fits)[-_PATIENCE:]
            if not still_gaining or score(top) < score(degrees[0]):
                break
            self._fit(top := higher)

        bound = -np.inf
        for degree in reversed(degrees[: degrees.index(top) + 1]):
            if degree not in self.fits and bound - price * degree > best_score():
                self._fit(degree)
            if degree in self.fits:
                slack = 0.0 if self.fits[degree].converged else UNCONVERGED_SLACK
                bound = self._log_likelihood(degree) + slack

        # A fit below a lower degree's has found a local maximum.
        for lower, higher in pairwise(sorted(self.fits)):
            if self.fits[higher].value < self.fits[lower].value - _NO_GAIN:
                self._fit(higher)

    def path(self) -> DegreePath:
        """Tabulate the fits."""
        degrees = np.array(sorted(self.fits))
        log_likelihood = np.array([self._log_likelihood(degree) for degree in degrees])
        counts = np.array([count_parameters(self._problem, self.fits[d].model) for d in degrees])
        return DegreePath(
            degrees,
            log_likelihood,
            aic=2 * counts - 2 * log_likelihood,
            bic=np.log(self._problem.sample.total_weight) * counts - 2 * log_likelihood,
            change_point=change_point_statistics(degrees, log_likelihood),
            converged=np.array([self.fits[degree].converged for degree in degrees]),
        )

    def _log_likelihood(self, degree: int) -> float:
        fit = self.fits[degree]
        return fit.value + self._problem.penalty(fit.model)

    def _fit(self, degree: int) -> None:
        start = self._warm_start(degree)
        fit = None if start is None else self._solve(start)
        if fit is None or not fit.converged or fit.resting:
            fresh = self._solve_from_base(degree)
            fit = fresh if fit is None or fresh.value > fit.value else fit
        self.fits[degree] = fit
        name = self._base.transform.name
        self._progress(name, degree, self._log_likelihood(degree), fit.converged)

    def _warm_start(self, degree: int) -> Model | None:
        lower = max((fitted for fitted in self.fits if fitted < degree), default=0)
        higher = min((fitted for fitted in self.fits if fitted > degree), default=None)
        below = self.fits.get(lower)
        if below is not None and higher is not None:
            reduced = _reduced(self.fits[higher].model, degree)
            if self._problem.value(reduced) > below.value:
                return reduced
        return below.model.elevated(degree) if below is not None and lower > 0 else None

    def _solve_from_base(self, degree: int) -> Solution:
        start = self._base.elevated(degree)
        if start.transform.bounded:
            # A joint step from uniform weights can run a time into tau and stay there.
            start = self._solve(start, coef=False).model
        return self._solve(start)

    def _solve(self, start: Model, coef: bool = True) -> Solution:
        free = self._problem.free(start, coef=coef, transform=False, weights=True)
        return self._solver(self._problem, start, free)


def _reduced(model: Model, degree: int) -> Model:
    """Approximate a model by one of lower degree, by pooling its weights."""
    body, tail = np.split(model.weights, [model.degree + 1])
    cumulative = np.append(0.0, body.cumsum())
    pooled = np.interp(np.linspace(0, 1, degree + 2), np.linspace(0, 1, body.size + 1), cumulative)
    return replace(model, weights=np.append(np.maximum(np.diff(pooled), 0.0), tail))


def choose_degree(path: DegreePath, criterion: str) -> int:
    """Return the lowest best degree, among the converged fits if there are any."""
    merit = {"aic": -path.aic, "bic": -path.bic, "change_point": path.change_point}[criterion]
    if (
        criterion == "change_point"
        and path.log_likelihood.max() <= path.log_likelihood.min() + _NO_GAIN
    ):
        merit = np.zeros(merit.size)
    candidates = np.flatnonzero(path.converged | (not path.converged.any()))
    return int(path.degrees[candidates[np.nan_to_num(merit[candidates], nan=-np.inf).argmax()]])
