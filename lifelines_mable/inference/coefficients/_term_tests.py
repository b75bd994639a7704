"""One test for each term of a fit, with all of its columns together."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import TypeAlias

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy import linalg, stats

from ..._messages import listing, warn, warn_once
from ..._progress import Advance, counted, progress_bar
from ..._typing import Floats, Ints
from ...engine.solvers._newton import newton
from ...engine.solvers._problem import NoEstimateError, Problem, Solution
from ...inputs._training import Data
from .._fit import prepare
from .._new_data import read_for_refits, read_terms
from .._refits import computing
from .._result import Result
from ._ratios import restricted_fit, warn_if_outdone
from ._wald import widening

#: The coefficients that each block's terms put to the test.
Tested: TypeAlias = dict[tuple[str, Hashable], Ints]


def term_tests(
    result: Result, df: pd.DataFrame, main: str, level: str, show_progress: bool
) -> pd.DataFrame:
    """Test each term against 0, with the others kept.

    ``main`` names the link's block, and ``level`` the level of the index that holds the blocks.
    """
    data, tested = read_for_refits(result, df), _droppable(result, df, main)
    options = result.options
    if not result.convergence.converged:
        message = "This fit did not converge, so its tests may be far off, or NaN."
        warn(ConvergenceWarning(f"{message} The end of print_summary() says what to change."))
    is_wald = options.robust or options.penalizer[~options.held].any()
    with warn_once(), progress_bar(show_progress, "term tests", len(tested), "terms") as advance:
        if is_wald:
            statistics = _wald_statistics(result, tested, advance)
        else:
            statistics = _likelihood_ratios(result, data, tested, advance)
    return _tabulate(tested, statistics, "Wald" if is_wald else "likelihood ratio", level)


def _droppable(result: Result, df: pd.DataFrame, main: str) -> Tested:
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
    # The clusters' scores sum to 0, so their covariance has this rank at most.
    rank = (
        np.inf
        if result.clusters is None
        else np.unique(result.clusters[result.observations.weights > 0]).size - 1
    )

    def statistic(places: Ints) -> float:
        with suppress(linalg.LinAlgError, ValueError):
            if places.size <= rank:
                root = linalg.cholesky(result.coef_covariance[np.ix_(places, places)], lower=True)
                z = linalg.solve_triangular(root, result.model.coef[places], lower=True)
                return float(z @ z)
        return np.nan

    found = np.array([statistic(places) for places in counted(tested.values(), advance)])
    if failed := list(compress(tested, np.isnan(found))):
        warn(
            StatisticalWarning(
                f"The tests of {listing(failed)} are NaN: the data are too few for them, as when a "
                "term has as many columns as there are clusters. Merge its levels."
            )
        )
    return found


def _likelihood_ratios(result: Result, data: Data, tested: Tested, advance: Advance) -> Floats:
    with computing(result.scale.size):
        problem = prepare(data, result.options).problem.adapted_to(result.model)
        nulls = [_without(result, problem, places) for places in counted(tested.values(), advance)]
    losses = result.objective - np.array([np.nan if fit is None else fit.value for fit in nulls])
    warn_if_outdone(result, -np.nanmin(losses, initial=0.0))
    failed = list(compress(tested, (fit is None or not fit.converged for fit in nulls)))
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
    with suppress(NoEstimateError):
        fits.append(restricted_fit(result, problem, replace(start, coef=start.coef * problem.held)))
    if result.tau is None:
        fits.append(newton(problem, start, problem.free(start)))
    return max((f for f in fits if np.isfinite(f.value)), key=lambda fit: fit.merit, default=None)


def _tabulate(tested: Tested, statistics: Floats, test: str, level: str) -> pd.DataFrame:
    counts = np.array([places.size for places in tested.values()], dtype=int)
    parts = (
        pd.Index([key[i] for key in tested], dtype=object, tupleize_cols=False) for i in (0, 1)
    )
    codes, levels = zip(*(part.factorize() for part in parts), strict=True)
    columns = {"statistic": statistics, "df": counts, "p": stats.chi2.sf(statistics, counts)}
    index = pd.MultiIndex(levels, codes, names=[level, "term"])
    return pd.DataFrame(columns | {"test": test}, index)
