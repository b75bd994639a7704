"""Fitting a range of degrees without a prior, for a criterion to choose among."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..model._parameters import Model
from ..model._transforms import TimeTransform
from ..solvers._problem import Problem, Solution, Solver
from ._binned_likelihood import binned, is_worth_binning
from ._criteria import FIRST_CEILING, NO_GAIN, Progress, choose_degree, degree_price, tabulate_path
from ._multistart import highest_maximum
from ._parametric import refit
from ._smoothing import smooth_fit


@dataclass(frozen=True, eq=False)
class DegreeSearch:
    """The fits of one problem at several degrees, with location and spread free."""

    problem: Problem
    parametric_fits: list[Solution]
    solver: Solver
    criterion: str
    progress: Progress

    def best_family(
        self, families: Sequence[TimeTransform], degrees: Sequence[int], in_full: bool
    ) -> dict[int, Solution]:
        """Return the fits of the best family: at all the increasing ``degrees`` if ``in_full``."""
        starts = [each for each in self.parametric_fits if each.model.transform in families]
        fits = (self._fit_family(parametric, degrees, in_full) for parametric in starts)
        return max(fits, key=self._best_score)

    def _fit_family(
        self, parametric: Solution, degrees: Sequence[int], in_full: bool
    ) -> dict[int, Solution]:
        fits: dict[int, Solution] = {}
        for lower, degree in zip((None, *degrees), degrees, strict=False):
            if lower is not None and not in_full:
                # A degree holds all lower ones, so the fit at a high degree bounds what those can
                # reach.
                high = max(FIRST_CEILING, 2 * self._choice(fits))
                top = next((each for each in degrees if each >= max(high, degree)), degrees[-1])
                fits[top] = fits.get(top) or self.fit(parametric, top)
                bound = self.problem.log_likelihood(fits[top]) - self._price * degree
                is_high = top >= min(2 * self._choice(fits), degrees[-1])
                if is_high and bound < self._best_score(fits):
                    break
            fits[degree] = fits.get(degree) or self.fit(parametric, degree)
        for lower, degree in pairwise(sorted(fits)):
            if fits[degree].value < fits[lower].value - NO_GAIN:
                start = fits[lower].model.elevated(degree)
                fit = self.solver(self.problem, start, self.problem.free(start))
                fits[degree] = max(fits[degree], fit, key=lambda each: each.merit)
        return fits

    def fit(self, parametric: Solution, degree: int) -> Solution:
        """Return the highest maximum at one degree of the parametric fit's family."""
        if degree == 0:
            fit = parametric if parametric.converged else refit(self.problem, parametric.model)
        else:
            starts = self._approximation, parametric.model, self._smooth_fit, degree
            fit = highest_maximum(self.problem, *starts, self.solver)
        _report(self.problem, fit, self.progress)
        return fit

    def _choice(self, fits: dict[int, Solution]) -> int:
        return choose_degree(tabulate_path(self.problem, fits), self.criterion)

    def _best_score(self, fits: dict[int, Solution]) -> float:
        """Return the chosen fit's log-likelihood, less the price of its degree."""
        fit = fits[degree := self._choice(fits)]
        return self.problem.log_likelihood(fit) - self._price * degree if fit.converged else -np.inf

    @property
    def _price(self) -> float:
        return degree_price(self.problem, self.criterion)

    @cached_property
    def _smooth_fit(self) -> Model:
        return smooth_fit(self.problem, self.parametric_fits)

    @cached_property
    def _approximation(self) -> Problem:
        return (
            binned(self.problem, self._smooth_fit)
            if is_worth_binning(self.problem)
            else self.problem.rough
        )


def fit_degrees(
    problem: Problem, base: Model, degrees: Sequence[int], solver: Solver, progress: Progress
) -> dict[int, Solution]:
    """Fit the increasing ``degrees`` with the transform of ``base`` held, as Guan does."""

    def solve(start: Model, coef: bool = True) -> Solution:
        return solver(problem, start, problem.free(start, coef=coef, placement=False))

    fits: dict[int, Solution] = {}
    for lower, degree in zip((0, *degrees), degrees, strict=False):
        fit = solve(fits[lower].model.elevated(degree)) if lower else None
        if fit is None or not fit.converged or fit.resting:
            start = base.elevated(degree)
            if start.transform.bounded:
                # Moving the coefficients at once from equal weights can push a time against tau for
                # good.
                start = solve(start, coef=False).model
            fresh = solve(start)
            fit = fresh if fit is None or fresh.value > fit.value else fit
        fits[degree] = fit
        _report(problem, fit, progress)
    return fits


def _report(problem: Problem, fit: Solution, progress: Progress) -> None:
    name = f"{fit.model.transform.name} transform, degree {fit.model.degree:3d}"
    progress(name, problem.log_likelihood(fit), fit.converged)
