"""Inference from refits with coefficients held: the null model, and profile limits."""

from dataclasses import replace

import numpy as np
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from lifelines.statistics import StatisticalResult
from scipy import stats

from ..._messages import listing, warn
from ..._typing import Floats
from ...engine._estimator import estimate
from ...engine._threads import serial_blas
from ...engine.solve._newton import newton
from ...engine.solve._problem import NoEstimateError
from ...inputs._training import Data
from .._pipeline import fit, prepare
from .._refits import along_effects, chosen_settings
from .._result import Result
from ._profile import Profile
from ._wald import coefficient_errors

# In log-likelihood. A fit that a restricted refit beats by less is as good as the maximum.
_OUTDONE = 0.25


def likelihood_ratio_test(result: Result) -> StatisticalResult:
    """Test all free coefficients but the cure's intercept against 0."""
    statistic = 2 * (result.log_likelihood - result.remembered(_null_log_likelihood))
    count = int(np.count_nonzero(~result.options.held & ~result.design.is_intercept))
    return StatisticalResult(
        stats.chi2.sf(statistic, count) if count else 1.0,
        statistic,
        test_name="log-likelihood ratio test",
        degrees_freedom=count,
        null_distribution="chi squared",
    )


def _null_log_likelihood(result: Result) -> float:
    """Fit the same transform and degree with every tested coefficient at 0."""
    estimated = ~result.options.held
    if not (estimated & ~result.design.is_intercept).any():
        return result.log_likelihood
    offset = result.offset or result.effects.with_arrays(np.zeros_like(result.effects.arrays))
    problem, coef, _ = along_effects(result.observations, offset)
    held = np.ones(coef.size, dtype=bool)
    held[problem.extras.places(coef.size)[-1]][:1] = ~estimated[result.design.is_intercept]
    problem = replace(problem, held=held)
    settings = replace(chosen_settings(result), tau=result.options.settings.tau, solver="newton")
    try:
        null = estimate(problem, settings, coef).solution
    except NoEstimateError:
        # Without coefficients to rescale them, the times need a longer support.
        null = estimate(problem, replace(settings, tau=None), coef).solution

    excess = null.value - result.log_likelihood
    if settings.moves_transform:
        if excess > _OUTDONE and result.convergence.converged:
            _warn_outdone(excess)
    elif excess > 0:
        # Its own transform gave the null an edge. With the fit's, it is strictly nested.
        start = replace(result.model, coef=coef)
        start = replace(start, weights=np.full(start.weights.size, 1 / start.weights.size))
        nested = newton(problem, start, problem.free(start, coef=False, placement=False))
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
    result = _at_maximum(result, data)
    problem, critical = prepare(data, result.options).problem, stats.norm.isf(alpha / 2)
    settings = replace(chosen_settings(result), solver="newton")
    top = result.log_likelihood - problem.penalty(result.model)
    errors = coefficient_errors(result) * result.scale

    limits, shaky, excess = np.full((errors.size, 2), np.nan), np.zeros(errors.size, bool), 0.0
    for j in np.flatnonzero(~problem.held).tolist():
        holding, model, unit = problem, result.model, result.model.natural_units[j]
        if result.design.is_intercept[j]:
            # The engine's intercept is the user's only while it is held. The further their
            # origins lie apart, the more it takes to move the subjects.
            held = problem.held | result.design.is_intercept
            holding, _, _, scaling = prepare(data, result.options._replace(held=held))
            model = replace(model, coef=scaling.to_engine(result.coef))
            unit = np.linalg.norm((result.centre / result.scale)[model.layout.cure])
        for side, sign in enumerate((-1, 1)):
            profile = Profile(holding, settings, model, top, j, sign * unit)
            with serial_blas(errors.size):
                distance = profile.reach(critical, critical * errors[j])
            limits[j, side] = result.coef[j] + sign * distance / result.scale[j]
            shaky[j] |= profile.shaky
            excess = max(excess, profile.highest - top)

    names = np.array(result.design.columns, dtype=object)
    if (lost := np.isnan(limits).any(axis=1) & ~problem.held).any():
        warn(
            ConvergenceWarning(
                f"A limit of {listing(names[lost])} could not be found, and is NaN: the refits "
                "did not converge. Try a lower degree, or use `bootstrap`."
            )
        )
    if (shaky & ~lost).any():
        message = f"Some refits for {listing(names[shaky & ~lost])} did not converge"
        warn(ConvergenceWarning(f"{message}, so those limits may be too narrow."))
    if (unbounded := np.isinf(limits).any(axis=1)).any():
        warn(
            StatisticalWarning(
                f"The likelihood does not bound {listing(names[unbounded])} on both sides."
            )
        )
    if excess > _OUTDONE and settings.moves_transform and result.convergence.converged:
        _warn_outdone(excess)
    return limits


def _at_maximum(result: Result, data: Data) -> Result:
    """Refit a fitter that was stored with its location and spread frozen."""
    settings = replace(chosen_settings(result), frozen=False)
    if not (result.options.settings.frozen and settings.moves_transform and result.model.degree):
        return result
    refit, notes = fit(data, result.options._replace(settings=settings))
    gain = refit.log_likelihood - result.log_likelihood
    warn(
        *notes,
        StatisticalWarning(
            f"An earlier release left this fit {gain:.2g} below the maximum of the log-likelihood. "
            "These limits lie around the maximum. Refit to get its estimates."
        ),
    )
    return refit


def _warn_outdone(excess: float) -> None:
    warn(
        ConvergenceWarning(
            f"A refit with coefficients held is {excess:.2g} higher in log-likelihood, so this fit "
            "is a local maximum. Its likelihood ratios are too small, and its limits too wide. "
            "Compare with a lower degree, or use `bootstrap`."
        )
    )
