"""The laws that tests of several coefficients refer to: chi-squared or, with few units, F."""

from contextlib import suppress

import numpy as np
from scipy import linalg, stats

from ..._typing import Ints
from .._result import Result
from ._wald import is_untestable


def wald_statistic(result: Result, places: Ints) -> float:
    """Test coefficients against 0: NaN if their covariance is singular."""
    used = result.observations.weights > 0
    # The clusters' scores sum to 0, so their covariance has this rank at most.
    rank = np.inf if result.clusters is None else np.unique(result.clusters[used]).size - 1
    with suppress(linalg.LinAlgError, ValueError):
        if result.coef_df[places].sum() <= rank:
            root = linalg.cholesky(result.coef_covariance[np.ix_(places, places)], lower=True)
            z = linalg.solve_triangular(root, result.model.coef[places], lower=True)
            return float(z @ z)
    return np.nan


def p_of_term(result: Result, places: Ints, statistic: float, is_wald: bool) -> float:
    """Return the p-value of a Wald statistic, or of a likelihood ratio."""
    law, count, is_robust = result.few_units, result.coef_df[places].sum(), result.options.robust
    if is_untestable(result)[places].all() and not np.isnan(statistic):
        return 1.0
    if law is None or (is_robust and not is_wald):
        return float(stats.chi2.sf(statistic, count))
    df, size = _sizes(result, places)
    if is_robust:
        # A sandwich estimates every entry of the covariance, so this is Hotelling's law.
        left = df - count + 1
        if left <= 0 or law.unsupported[places].any():
            return np.nan if np.isnan(statistic) else 1.0
        return float(stats.f.sf(statistic * left / df / count, count, left))
    with np.errstate(over="ignore"):
        # This is how a normal model's likelihood ratio and its F are related.
        statistic = df * (statistic / size if is_wald else np.expm1(statistic / size))
    return float(stats.f.sf(statistic / count, count, df))


def critical_ratio(result: Result, j: int, alpha: float) -> float:
    """Return the likelihood ratio at which `p_of_term` is ``alpha``, for one coefficient."""
    if result.few_units is None or result.options.robust:
        return float(stats.chi2.isf(alpha, 1))
    df, size = _sizes(result, np.array([j]))
    return size * float(np.log1p(stats.t.isf(alpha / 2, df) ** 2 / df))


def _sizes(result: Result, places: Ints) -> tuple[float, float]:
    """Return the degrees of freedom of a term's variance, and what the maximum takes them for."""
    law = result.few_units
    assert law is not None
    between = np.sqrt(np.mean(law.between[places] ** 2))
    df = float(law.df_at(between))
    return df, df * float(law.scale_at(between)) ** 2
