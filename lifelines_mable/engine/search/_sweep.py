"""Fitting a range of degrees under a time transform that does not move, as Guan's does not."""

from collections.abc import Sequence

from ..model._parameters import Model
from ..solve._problem import Problem, Solution, Solver
from ._criteria import Progress


def fit_degrees(
    problem: Problem, base: Model, degrees: Sequence[int], solver: Solver, progress: Progress
) -> dict[int, Solution]:
    """Fit the increasing ``degrees``, each from the one before or else from ``base``."""

    def solve(start: Model, coef: bool = True) -> Solution:
        return solver(problem, start, problem.free(start, coef=coef, placement=False))

    fits: dict[int, Solution] = {}
    for lower, degree in zip((0, *degrees), degrees, strict=False):
        fit = solve(fits[lower].model.elevated(degree)) if lower else None
        if fit is None or not fit.converged or fit.resting:
            start = base.elevated(degree)
            if start.transform.bounded:
                # A joint step from uniform weights can run a time into tau and stay there.
                start = solve(start, coef=False).model
            fresh = solve(start)
            fit = fresh if fit is None or fresh.value > fit.value else fit
        fits[degree] = fit
        name = f"{base.transform.name} transform, degree {degree:3d}"
        progress(name, problem.log_likelihood(fit), fit.converged)
    return fits
