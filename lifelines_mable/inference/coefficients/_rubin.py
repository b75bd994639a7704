"""Rubin's rules, which pool estimates and tests over the fits of multiply imputed tables."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._typing import Floats


class Pooled(NamedTuple):
    """Pooled limits and tests against 0."""

    lower: Floats
    upper: Floats
    p: Floats
    df: Floats
    #: The share of the variance that is due to the missing values.
    share: Floats


@np.errstate(all="ignore")
def rubins_rules(
    centre: Floats, fits: Floats, alpha: float, own_df: Floats | float, full_df: Floats | float
) -> Pooled:
    """Pool ``fits``: the estimates, lower limits and upper limits, each with a line for each fit.

    Each side takes its error from those limits, which had ``own_df``, so a skew is kept. The
    degrees of freedom are Barnard and Rubin's (1999), given the ``full_df`` of complete data.
    """
    m, errors = fits.shape[1], (fits[1:] - fits[0]) / stats.t.isf(alpha / 2, own_df)
    within, between = (errors**2).mean(axis=1), (1 + 1 / m) * fits[0].var(axis=0, ddof=1)
    share = np.nan_to_num(between / (between + within.mean(axis=0)))
    observed = np.nan_to_num(_inverse_df(full_df) / (1 - share))
    df, (below, above) = 1 / (share**2 / (m - 1) + observed), np.sqrt(within + between)
    p = 2 * stats.t.sf(np.abs(centre) / np.where(centre > 0, below, above), df)
    critical = stats.t.isf(alpha / 2, df)
    return Pooled(centre - critical * below, centre + critical * above, p, df, share)


@np.errstate(divide="ignore")
def pooled_wald_test(coef: Floats, covariances: Floats, full_df: float) -> tuple[float, ...]:
    """Return the F statistic D1 of Li, Raghunathan and Rubin (1991), its two df, and its p."""
    (m, k), mean = coef.shape, coef.mean(axis=0)
    if not np.isfinite(covariances).all():
        return _f_test(0.0, k, full_df)
    precision = np.linalg.pinv(covariances.mean(axis=0), hermitian=True)
    rise, t = (1 + 1 / m) * (np.cov(coef.T) * precision).sum() / k, k * (m - 1)
    # One coefficient takes the second form, which is Rubin's own.
    df = t * (1 + 1 / k) * (1 + 1 / rise) ** 2 / 2
    df = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2 if t > 4 and k > 1 else df
    observed = _inverse_df(full_df) * (1 + rise)
    return _f_test(mean @ precision @ mean / k / (1 + rise), k, 1 / (1 / df + observed))


@np.errstate(divide="ignore")
def pooled_p_values(p: Floats, k: float) -> tuple[float, ...]:
    """Do as `pooled_wald_test` for tests on ``k`` df, by D2 of Li, Meng et al. (1991)."""
    m, statistics = p.size, stats.chi2.isf(p.clip(np.finfo(float).tiny), k)
    rise = (1 + 1 / m) * np.sqrt(statistics).var(ddof=1)
    statistic = (statistics.mean() / k - (m + 1) / (m - 1) * rise) / (1 + rise)
    return _f_test(max(statistic, 0.0), k, np.power(k, -3 / m) * (m - 1) * (1 + 1 / rise) ** 2)


def _inverse_df(full_df: Floats | float) -> Floats | float:
    """Return 1 over Barnard and Rubin's df where nothing is missing: 0 for a normal law."""
    return (1 + 2 / (full_df + 1)) / full_df


def _f_test(statistic: float, k: float, df: float) -> tuple[float, ...]:
    # SciPy's F law takes no infinite df.
    return statistic, k, df, stats.f.sf(statistic, k, min(df, 1e9))
