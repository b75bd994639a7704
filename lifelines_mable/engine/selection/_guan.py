"""Guan's estimator: the linear transform up to tau, free weights, and one chosen degree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ..likelihood._observations import Observations
from ..model._links import Link
from ..model._parameters import Model
from ..model._transforms import LINEAR
from ..solvers._problem import NoEstimateError, Problem, Solution, Solver
from ..solvers._support import inside_support
from ._criteria import DegreePath, Progress, count_parameters, tabulate_fits

#: Guan's simulations choose among these degrees.
PAPER_DEGREES = tuple(range(3, 26))
# The default tau is this multiple of the last rescaled bound, which leaves the coefficients room to
# move.
_TAU_MARGIN = 1.2
# Log-likelihoods closer than this differ by the solver's tolerance alone.
_NO_GAIN = 1e-8


# A diverging parametric fit overflows here, and ends in a likelihood of zero.
@np.errstate(over="ignore", invalid="ignore")
def uniform_start(
    problem: Problem, parametric: Model, tau: float | None, open_ended: bool
) -> tuple[Model, float]:
    """Return the uniform baseline on [0, tau] at the parametric fit's coefficients, and tau."""
    sample, link, coef = problem.sample, parametric.link, parametric.coef
    if open_ended:
        tau = _open_ended_tau(sample.observations, link, tau)
        return Model(link, LINEAR, coef, np.log(tau), 0.0, np.full(2, 0.5), True), tau
    rescaled = sample.observations.last_seen * np.exp(-coef @ sample.covariates)
    tau = tau or _TAU_MARGIN * float(rescaled.max())
    uniform = replace(parametric, transform=LINEAR, location=np.log(tau), log_spread=0.0)
    return inside_support(problem, uniform), tau


def _open_ended_tau(observations: Observations, link: Link, tau: float | None) -> float:
    last = float(observations.last_seen.max())
    at_last = observations.lower == last
    # Unless someone survives past tau, the baseline hazard is infinite there. Under PH or PO, an
    # exact time at tau would then have a density that is not differentiable, or even unbounded.
    all_exact = at_last.any() and (observations.upper[at_last] == last).all()
    on_pole = all_exact and not link.keeps_shape
    tau = tau or (_TAU_MARGIN * last if on_pole else last)
    if tau < last or (on_pole and tau == last):
        raise NoEstimateError(
            f"tau={tau:g} is too small: it must {'exceed' if on_pole else 'be at least'} the "
            f"largest finite bound, {last:g}. Raise it, or leave it out."
        )
    return tau


def fit_degrees(
    problem: Problem, base: Model, degrees: Sequence[int], solver: Solver, progress: Progress
) -> list[Solution]:
    """Fit the increasing ``degrees``, each from the one before it or else from ``base``."""

    def solve(start: Model, coef: bool = True) -> Solution:
        return solver(problem, start, problem.free(start, coef=coef, placement=False))

    fits: list[Solution] = []
    for degree in degrees:
        fit = solve(fits[-1].model.elevated(degree)) if fits and fits[-1].model.degree else None
        if fit is None or not fit.converged or fit.resting:
            # Moving the coefficients at once from equal weights can push a time against tau for
            # good.
            fresh = solve(solve(base.elevated(degree), coef=False).model)
            fit = fresh if fit is None or fresh.value > fit.value else fit
        fits.append(fit)
        name = f"linear transform, degree {degree:3d}"
        progress(name, problem.log_likelihood(fit), fit.converged)
    return fits


def choose_degree(
    problem: Problem, fits: list[Solution], criterion: str
) -> tuple[Solution, DegreePath]:
    """Return the lowest best fit, among the converged ones if there are any, and the table."""
    path = tabulate_fits(problem, fits, [count_parameters(problem, fit.model) for fit in fits])
    path = path._replace(change_point=change_point_statistics(path.degrees, path.log_likelihood))
    merit = {"aic": -path.aic, "bic": -path.bic, "change_point": path.change_point}[criterion]
    is_level = path.log_likelihood.max() <= path.log_likelihood.min() + _NO_GAIN
    if criterion == "change_point" and is_level:
        merit = np.zeros(merit.size)
    eligible = np.flatnonzero(path.converged | (not path.converged.any()))
    return fits[eligible[np.nan_to_num(merit[eligible], nan=-np.inf).argmax()]], path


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
