"""Refits with coefficients held: tests of all or of each term, and profile limits."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning
from lifelines.statistics import StatisticalResult

from ..._messages import listing, warn, warn_once
from ..._progress import Advance, counted, progress_bar
from ..._typing import Bools, Floats, Ints
from ...engine._estimator import estimate
from ...engine.model._parameters import Model
from ...engine.model._step_terms import SPIKE, TREND
from ...engine.model._strata import with_coefficients
from ...engine.selection._transitions import maximize_adapting
from ...engine.solvers._newton import maximize, newton
from ...engine.solvers._problem import NoEstimateError, Problem, Solution
from ...engine.solvers._transitions import TransitionProblem
from ...inputs._training import Data
from .._fit import prepare
from .._new_data import read_for_refits, read_terms
from .._refits import along_effects, at_maximum, chosen_settings, computing
from .._result import Result
from ._frailty import frailty_limits
from ._profile import Profile
from ._reference import critical_ratio, p_of_term, wald_statistic
from ._wald import coefficient_errors, widening

# A restricted refit must beat the fit by this much log-likelihood to show that it is no maximum.
_OUTDONE = 0.25
# A refit stops when the next step would gain less than this, which is then added.
_CLOSE = 1e-3
#: The coefficients that each block's terms put to the test.
Tested: TypeAlias = dict[tuple[str, Hashable], Ints]


def likelihood_ratio_test(result: Result) -> StatisticalResult:
    """Test the free coefficients of all covariates against 0: with clusters, as Wald does."""
    tested = np.flatnonzero(_is_tested(result))
    if is_wald := result.clusters is not None and bool(result.few_units and tested.size):
        statistic = wald_statistic(result, tested)
    else:
        statistic = 2 * result.remembered(_loss_under_null) / widening(result, tested)
    df = float(result.coef_df[tested].sum()) if result.options.shrunk.any() else tested.size
    is_f = is_wald or (result.few_units is not None and not result.options.robust)
    return StatisticalResult(
        p_of_term(result, tested, statistic, is_wald) if tested.size else 1.0,
        statistic,
        test_name="robust Wald test" if is_wald else "log-likelihood ratio test",
        degrees_freedom=df,
        null_distribution="F" if is_f else "chi squared",
    )


def _is_tested(result: Result) -> Bools:
    return ~result.options.held & result.design.is_effect & ~result.design.marks_steps(TREND, SPIKE)


def _loss_under_null(result: Result) -> float:
    """Refit the same kind of baseline with every tested coefficient at 0."""
    if not _is_tested(result).any():
        return 0.0
    effects, design, estimated = result.effects, result.design, ~result.options.held
    trend = next((term for term in design.main.steps if term.kind == TREND), None)
    # Without any effect, only trends and spikes need the subjects' episodes.
    histories = effects.histories if trend or design.spikes.size or result.offset else None
    rows = effects.by_episode if histories else effects
    none = rows.with_arrays(np.zeros_like(rows.arrays))
    offset = result.offset.by_episode if result.offset else none
    eta, trends = offset.eta.copy(), None
    if histories is not None:
        # Spikes stay as they were fitted.
        at = histories.spikes[histories.spikes > 0]
        eta[at] += rows.eta[at] - rows.eta[at - 1]
        trends = trend and trend.at(histories, effects.stratum, eta)
    offset = replace(offset, eta=eta).along(histories, effects.stratum)
    problem, coef, _ = along_effects(result, result.observations, offset, trends)
    held = np.ones(coef.size, dtype=bool)
    main, _, cure = problem.extras.places(coef.size)
    held[main][1:], held[cure][:1] = trends is None, ~estimated[design.is_intercept]
    held[problem.is_frailty] = ~estimated[design.is_frailty]
    start = with_coefficients(result.model, coef, problem.extras)
    null = restricted_fit(result, replace(problem, held=held), start)
    # The null model pays nothing for the spikes' ridge, so that is left out of both.
    spared = result.options.ridge * ~_is_tested(result) @ result.model.coef**2
    objective = result.objective + result.observations.weights.sum() * spared / 2
    warn_if_outdone(result, null.value - objective)
    if not null.converged and result.convergence.converged:
        message = (
            "The null model, which has no covariates, did not converge, so the likelihood ratio "
            "test may be too ready to reject. Rely on the p-values in `summary`."
        )
        warn(ConvergenceWarning(message))
    return max(objective - null.value, 0.0)


def restricted_fit(result: Result, problem: Problem, start: Model) -> Solution:
    """Fit the result's kind of baseline to a problem that holds more of the coefficients."""
    if isinstance(problem, TransitionProblem):
        return maximize_adapting(problem, start)[1]
    settings = replace(chosen_settings(result), tau=result.options.settings.tau)
    try:
        null = estimate(problem, settings, start.coef).solution
    except NoEstimateError:
        # Without coefficients to rescale them, the times need a longer support.
        null = estimate(problem, replace(settings, tau=None), start.coef).solution
    if not settings.is_linear and not result.is_smooth:
        again = maximize(problem, start)
        return max(null, again, key=lambda fit: fit.merit)
    if result.is_smooth or null.value <= result.log_likelihood:
        return null
    # The null model won only through its own tau. With the fit's tau, it is nested in the fit.
    start = replace(start, weights=np.full(start.weights.size, 1 / start.weights.size))
    nested = newton(problem, start, problem.free(start, placement=False))
    return nested if nested.converged else null


def profile_limits(result: Result, data: Data, alpha: float, show_progress: bool) -> Floats:
    """Return, for each coefficient, where the likelihood ratio reaches its critical value."""
    if result.options.robust:
        warn(
            "Profile limits ignore robust and cluster_col, so they may be too narrow. Use "
            "confidence_intervals_, which allows for them."
        )
    problem = prepare(data, result.options).problem.adapted_to(result.model)
    settings, top = chosen_settings(result), at_maximum(result, problem)
    coef = result.scaling.to_user(top.model.coef)
    errors = coefficient_errors(result) * result.scale

    limits, shaky, excess = np.full((errors.size, 2), np.nan), np.zeros(errors.size, bool), 0.0
    wanted = ~problem.held & result.design.is_reported
    profiled = np.flatnonzero(wanted).tolist()
    with progress_bar(show_progress, "profile limits", len(profiled), "coefficients") as advance:
        for j in counted(profiled, advance):
            if problem.is_frailty[j]:
                limits[j] = frailty_limits(result, alpha)
                continue
            holding, start, unit = problem, top, top.model.natural_units[j]
            if result.design.is_intercept[j]:
                # The engine centres the covariates, so its intercept is the user's only while it is
                # held. The further they are from 0, the more it must move to have any effect.
                held = problem.held | result.design.is_intercept
                holding, _, _, scaling = prepare(data, result.options._replace(held=held))
                model = replace(top.model, coef=scaling.to_engine(coef))
                start = Solution(*holding.at(model), iterations=0, kkt_residual=0.0)
                unit = np.linalg.norm((result.centre / result.scale)[top.model.layout.cure])
            widened = np.sqrt(critical_ratio(result, j, alpha) * widening(result, np.array([j])))
            with computing(errors.size):
                profile = Profile(holding, settings, start, j)
                moves = [sign * profile.reach(widened, errors[j], sign * unit) for sign in (-1, 1)]
            limits[j] = coef[j] + np.array(moves) / result.scale[j]
            shaky[j], excess = profile.is_shaky, max(excess, profile.excess)

    names = np.array(result.design.columns, dtype=object)
    if (lost := np.isnan(limits).any(axis=1) & wanted).any():
        warn(
            ConvergenceWarning(
                f"A limit of {listing(names[lost])} could not be found, and is NaN: the refits "
                "did not converge. Use confidence_intervals_ or `bootstrap`."
            )
        )
    unbounded = np.isinf(limits).any(axis=1)
    if (shaky := shaky & ~lost & ~unbounded).any():
        message = f"Some refits for {listing(names[shaky])} did not converge, so those limits"
        warn(ConvergenceWarning(f"{message} may be too narrow. Compare with `bootstrap`."))
    if unbounded.any():
        warn(
            f"The likelihood does not bound {listing(names[unbounded])} on both sides: the "
            "data cannot rule out an effect of any size, so a limit is infinite. Report the "
            "other limit alone, or merge rare levels."
        )
    warn_if_outdone(result, excess)
    return limits[result.design.is_reported]


def warn_if_outdone(result: Result, excess: float) -> None:
    """Warn if a refit with coefficients held is this much higher than a fit that seemed sound."""
    is_maximum = result.convergence.converged and result.tau is None
    if is_maximum and excess > _OUTDONE:
        warn(
            ConvergenceWarning(
                f"A refit with coefficients held is {excess:.2g} higher in log-likelihood, so this "
                "fit is a local maximum. Its likelihood ratios are too small, and its limits too "
                "wide. Refit and compare, or use `bootstrap`."
            )
        )


def term_tests(
    result: Result, df: pd.DataFrame, main: str, level: str, show_progress: bool
) -> pd.DataFrame:
    """Test each term against 0, with the others kept.

    ``main`` names the link's block, and ``level`` the level of the index that holds the blocks.
    """
    data, tested = read_for_refits(result, df), droppable(result, df, main)
    options = result.options
    if not result.convergence.converged:
        message = "This fit did not converge, so its tests may be far off, or NaN."
        warn(ConvergenceWarning(f"{message} The end of print_summary() says what to change."))
    is_free = result.design.is_reported & ~options.held
    is_wald = options.robust or bool(options.is_penalised[is_free].any())
    curves, order = penalised_rows(result, tested, main), list(tested)
    tested = {key: places for key, places in tested.items() if key not in curves}
    with warn_once(), progress_bar(show_progress, "term tests", len(tested), "terms") as advance:
        if is_wald:
            statistics = _wald_statistics(result, tested, advance)
        else:
            statistics = _likelihood_ratios(result, data, tested, advance)
    test = "Wald" if is_wald else "likelihood ratio"
    rows = curves | {
        key: (statistic, places.size, p_of_term(result, places, statistic, is_wald), test)
        for (key, places), statistic in zip(tested.items(), statistics, strict=True)
    }
    table = pd.DataFrame([rows[key] for key in order], columns=["statistic", "df", "p", "test"])
    return table.set_axis(term_index(order, level)).astype({"statistic": float, "p": float})


def penalised_rows(result: Result, tested: Tested, main: str) -> dict[Any, tuple[Any, ...]]:
    """Return the rows of terms that bend or change. The clearest curve stands for its term."""
    rows, terms = {}, zip(result.design.penalised(main), result.term_statistics, strict=True)
    own = [(t, *row) for (_, t), row in terms if t.kind != SPIKE]
    for key, places in tested.items():
        if found := [each for each in own if np.isin(each[0].plain, places).any()]:
            _, statistic, p, _ = min(found, key=lambda each: each[2])
            df = result.coef_df[np.union1d(places, [j for t, *_ in found for j in t.bends])].sum()
            rows[key] = statistic, df, min(p * len(found), 1.0), "penalised score"
    return rows


def droppable(result: Result, df: pd.DataFrame, main: str) -> Tested:
    """Leave out what is held, and the terms within an interaction of their block."""
    is_free, terms = ~result.options.held, read_terms(result, df, main)
    acts = is_free | (result.coef != 0)
    present = [(block, term.factors) for block, term in terms if acts[term.places].any()]
    return {
        (block, term.name): np.array(term.places)[is_free[term.places]]
        for block, term in terms
        if is_free[term.places].any()
        and not any(block == other and term.factors < factors for other, factors in present)
    }


def _wald_statistics(result: Result, tested: Tested, advance: Advance) -> Floats:
    found = np.array([wald_statistic(result, at) for at in counted(tested.values(), advance)])
    if failed := list(compress(tested, np.isnan(found))):
        warn(
            f"The tests of {listing(failed)} are NaN: the data are too few for them, as when a "
            "term has as many columns as there are clusters. Merge its levels."
        )
    return found


def _likelihood_ratios(result: Result, data: Data, tested: Tested, advance: Advance) -> Floats:
    with computing(result.scale.size):
        problem = prepare(data, result.options).problem.adapted_to(result.model)
        nulls = [_without(result, problem, places) for places in counted(tested.values(), advance)]
    losses = result.objective - np.array([np.nan if fit is None else fit.peak for fit in nulls])
    warn_if_outdone(result, -np.nanmin(losses, initial=0.0))
    failed = list(compress(tested, (fit is None or not fit.is_settled for fit in nulls)))
    if failed and result.convergence.converged:
        warn(
            ConvergenceWarning(
                f"The refits without {listing(failed)} did not converge, so those statistics are "
                "NaN or may be too large. Use the p-values in `summary` for those terms."
            )
        )
    return 2 * np.maximum(losses, 0.0) / [widening(result, places) for places in tested.values()]


def _without(result: Result, problem: Problem, places: Ints) -> Solution | None:
    """Return the better of a fit from scratch and one that starts at the full model."""
    dropped = np.isin(np.arange(problem.held.size), places)
    problem = replace(problem, held=problem.held | dropped)
    start, fits = replace(result.model, coef=result.model.coef * ~dropped), []
    if result.tau is None:
        fits.append(maximize(problem, start, _CLOSE))
    # With transitions, a fit from scratch takes as long as the fit did.
    if not (result.transitions and fits[0].is_settled):
        with suppress(NoEstimateError):
            scratch = replace(start, coef=start.coef * problem.held)
            fits.append(restricted_fit(result, problem, scratch))
    return max((f for f in fits if np.isfinite(f.value)), key=lambda fit: fit.merit, default=None)


def term_index(keys: list[tuple[str, Hashable]], level: str) -> pd.MultiIndex:
    """Return the index of a table of terms, whose blocks are in the ``level`` of this name."""
    parts = (pd.Index([key[i] for key in keys], dtype=object, tupleize_cols=False) for i in (0, 1))
    codes, levels = zip(*(part.factorize() for part in parts), strict=True)
    return pd.MultiIndex(levels, codes, names=[level, "term"])
