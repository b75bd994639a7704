"""Inference from refits with coefficients held: the null model, and profile limits."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy import optimize, stats

from .._typing import Floats
from ..engine._estimator import estimate
from ..engine._newton import newton
from ..engine._problem import NoEstimateError, Problem
from ..engine._sample import arrange
from ..inputs._columns import listing
from ._diagnosis import warn
from ._fitting import Prepared, chosen_settings, prepare, solve
from ._result import Data, Result

# In natural units. A limit this far out is no limit.
_FURTHEST = 30.0
# Stands for the likelihood ratio at a value that makes some row impossible.
_IMPOSSIBLE = 1e6


def null_log_likelihood(result: Result) -> float:
    """Fit the same transform and degree with every free coefficient at 0."""
    if result.options.held.all():
        return result.log_likelihood
    offset = np.zeros(result.eta.size) if result.offset is None else result.offset
    sample, _ = arrange(result.observations, offset[:, None])
    problem, coef = Problem(sample, np.zeros(1), np.zeros(1), np.ones(1, dtype=bool)), np.ones(1)
    settings = replace(chosen_settings(result), tau=result.options.settings.tau, solver="newton")
    try:
        null = estimate(problem, settings, coef).solution
    except NoEstimateError:
        # Without coefficients to rescale them, the times need a longer support.
        null = estimate(problem, replace(settings, tau=None), coef).solution
    if null.value > result.log_likelihood:
        # Its own pilot gave the null an edge. With the fit's, it is strictly nested.
        start = replace(result.model, coef=coef)
        start = replace(start, weights=np.full(start.weights.size, 1 / start.weights.size))
        nested = newton(
            problem, start, problem.free(start, coef=False, transform=False, weights=True)
        )
        null = nested if nested.converged else null
    if not null.converged and result.convergence.converged:
        warn(
            ConvergenceWarning(
                "The null model did not converge: its likelihood ratio may be too large."
            )
        )
    return min(null.value, result.log_likelihood)


def profile_limits(result: Result, data: Data, alpha: float) -> Floats:
    """Return, for each coefficient, where the likelihood ratio reaches its critical value."""
    if result.options.robust:
        warn(
            StatisticalWarning(
                "Profile limits ignore robust and cluster_col. Use `bootstrap` for those."
            )
        )
    prepared, critical = prepare(data, result.options), stats.norm.isf(alpha / 2)
    units = result.model.natural_units[: result.scale.size] / result.scale
    errors = np.sqrt(result.coef_covariance.diagonal()) / result.scale
    limits, failed = np.full((units.size, 2), np.nan), set[int]()
    for j in np.flatnonzero(~result.options.held).tolist():
        for side, sign in enumerate((-1, 1)):
            root = _root_of_ratio(result, prepared, j, sign, failed)
            step = min(critical * errors[j], units[j]) or units[j]
            limits[j, side] = result.coef[j] + sign * _reach(
                root, critical, step, _FURTHEST * units[j]
            )

    names = np.array(result.design.columns, dtype=object)
    if failed:
        message = f"Some refits for {listing(names[sorted(failed)])} did not converge"
        warn(ConvergenceWarning(f"{message}, so those limits may be too narrow."))
    if (unbounded := np.isinf(limits).any(axis=1)).any():
        warn(
            StatisticalWarning(
                f"The likelihood does not bound {listing(names[unbounded])} on both sides."
            )
        )
    return limits


def _root_of_ratio(
    result: Result, prepared: Prepared, j: int, sign: int, failed: set[int]
) -> Callable[[float], float]:
    """Return the root of the likelihood-ratio statistic, by distance from the estimate."""
    best = result.log_likelihood - prepared.problem.penalty(result.model)
    only = np.arange(result.scale.size) == j
    held = prepared._replace(problem=replace(prepared.problem, held=result.options.held | only))
    options = result.options._replace(settings=replace(chosen_settings(result), solver="newton"))

    @cache
    def root(distance: float) -> float:
        if distance == 0:
            return 0.0
        try:
            refit = solve(
                held, options._replace(start=result.coef + sign * distance * only)
            ).solution
        except ConvergenceError:
            return _IMPOSSIBLE
        if not refit.converged:
            failed.add(j)
        return float(np.sqrt(np.clip(2 * (best - refit.value), 0.0, _IMPOSSIBLE)))

    return root


def _reach(root: Callable[[float], float], critical: float, step: float, furthest: float) -> float:
    near, far = 0.0, step
    while root(far) < critical:
        if far > furthest:
            return np.inf
        near, far = far, 1.5 * far
    return float(
        optimize.brentq(lambda distance: root(distance) - critical, near, far, xtol=1e-6 * step)
    )
