"""What the fitters with coefficients share: their tables, tests and limits."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from numpy.typing import ArrayLike

from .._messages import level
from .._typing import Bools, Floats, Seed
from ..engine.model._step_terms import EFFECT
from ..inference._new_data import read_for_refits
from ..inference._result import Result
from ..inference.coefficients._bootstrap import BootstrapResult, resample, tabulate_resamples
from ..inference.coefficients._frailty import frailty_limits, frailty_test
from ..inference.coefficients._penalised import penalised_table
from ..inference.coefficients._ratios import (
    likelihood_ratio_test,
    profile_limits,
    term_index,
    term_tests,
)
from ..inference.coefficients._wald import (
    coefficient_covariance,
    coefficient_errors,
    coefficient_limits,
    coefficient_table,
)
from ..inputs.design._blocks import CURE, SIGMA
from ..inputs.design._matrix import SMOOTH
from ._base import FittedBaseline
from ._summary import Summary, regression_summary


def column_name(field: str) -> Any:
    """Return the attribute that names one of the fit's `OutcomeColumns`."""
    return property(
        lambda fitter: getattr(fitter._result.columns, field),
        doc=f"The {field} column of the fit, or None.",
    )


class FitterWithCoefficients(FittedBaseline):
    """The tables of coefficients, and the inference that needs refits."""

    #: The name of the link's block, and what its ``exp(coef)`` is.
    _block: str
    _ratio: str
    _block_level = "param"
    penalizer: ArrayLike
    l1_ratio: float

    weights_col = column_name("weights")
    entry_col = column_name("entry")
    cluster_col = column_name("cluster")
    lower_bound_col = column_name("lower")
    upper_bound_col = column_name("upper")

    @property
    def timeline(self) -> Floats:
        """The default times of predicted curves: those given to `fit`, or all finite bounds."""
        return self._result.times()

    @property
    def params_(self) -> pd.Series:
        """The regression coefficients, indexed by (param, covariate), or by cause or transition.

        ``gamma_`` or ``beta_`` is the link's block, and ``sigma_`` that of the log spread. Only
        ``cure_``, the logit of never having the event, has an intercept. ``frailty_`` holds the
        standard deviation of a random intercept. A smooth fit's are corrected for their bias.
        """
        return pd.Series(self._result.coef[self._reported], self._index)

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of `params_`, robust if the fit was. Held coefficients have zeros."""
        covariance = coefficient_covariance(self._result)[np.ix_(self._reported, self._reported)]
        return pd.DataFrame(covariance, self._index, self._index)

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`: NaN if held, and infinite if one cluster sets it."""
        return pd.Series(coefficient_errors(self._result)[self._reported], self._index, name="se")

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """Wald limits of `params_`, and profile limits of a random intercept's ``sd``."""
        result = self._result
        ends = coefficient_limits(result, self.alpha)
        if result.groups is not None:
            ends[result.design.is_frailty] = frailty_limits(result, self.alpha)
        return self._limits_table(ends[self._reported], self.alpha)

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficients with their errors, limits and tests, as lifelines lays them out.

        In a robust fit, or with a random intercept, ``z`` is referred to the t law that
        `print_summary` names. For that intercept's ``sd``, ``z`` is the root of the likelihood
        ratio against 0, and ``p`` allows for that being a boundary.
        """
        result = self._result
        table = coefficient_table(result, self.alpha)[self._reported].set_axis(self._index)
        if result.groups is not None:
            cells = _frailty_cells(result, self.alpha)
            table.loc[result.design.is_frailty[self._reported], list(cells)] = list(cells.values())
        return table

    @property
    def smooth_terms_(self) -> pd.DataFrame:
        """A row for each curve of an ``s()`` in a formula, indexed as `term_tests` is.

        ``effective_df`` is 1 for a straight line. ``p`` tests against no effect, and ``p_linear``
        against a straight line. `predict_ratio` gives the curve itself.
        """
        return self._penalised_table(SMOOTH, "p_linear")

    @property
    def time_varying_effects_(self) -> pd.DataFrame:
        """As `smooth_terms_`, for ``time_varying_effects``. ``p_constant`` tests for a change."""
        return self._penalised_table(EFFECT, "p_constant")

    def _penalised_table(self, kind: str, plain: str) -> pd.DataFrame:
        rows = penalised_table(self._result, self._block, kind)
        index = term_index(list(rows), self._block_level)
        return pd.DataFrame(list(rows.values()), index, ["effective_df", "p", plain], float)

    @property
    def penalizer_(self) -> pd.Series:
        """Each coefficient's penalizer, which ``penalizer="auto"`` estimates for each block."""
        options = self._result.options
        return pd.Series((options.penalizer + options.ridge)[self._reported], self._index)

    @property
    def _index(self) -> pd.MultiIndex:
        keys = list(compress(self._result.design.keys(self._block), self._reported))
        blocks = list(dict.fromkeys([self._block, *(block for block, _ in keys)]))
        names = dict.fromkeys(name for _, name in keys)
        places = {name: i for i, name in enumerate(names)}
        codes = [[blocks.index(block) for block, _ in keys], [places[name] for _, name in keys]]
        levels = [blocks, pd.Index(list(names), tupleize_cols=False)]
        return pd.MultiIndex(levels, codes, names=[self._block_level, "covariate"])

    @property
    def _reported(self) -> Bools:
        return self._result.design.is_reported

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test all free coefficients against 0, at the fit's time transform, degree and prior.

        In a smooth fit, the statistic includes the prior, and is scaled down as far as pooling
        widens the coefficients' errors. The intercept of a cure fraction stays free, and so does a
        random intercept. As in lifelines, the test ignores ``robust``. A likelihood ratio is not
        valid with ``cluster_col``, so such a fit gets the Wald test of `term_tests`.

        Returns
        -------
        lifelines.statistics.StatisticalResult

        Raises
        ------
        ValueError
            If the fit has no free coefficient. To compare strata, use `logrank_test`.
        """
        if not (test := likelihood_ratio_test(self._result)).degrees_freedom:
            groups = next(iter(self._result.columns.strata), "group")
            raise ValueError(
                "This fit has no free coefficient to test, and strata have none. To compare "
                f"groups, use logrank_test(df, 'left', 'right', {groups!r}), or fit them as a "
                "covariate."
            )
        return test

    def term_tests(self, df: pd.DataFrame, *, show_progress: bool = False) -> pd.DataFrame:
        """Test each term of each block against 0, with a factor's or a spline's columns together.

        The test is a likelihood ratio, made as in `log_likelihood_ratio_test`. In a robust fit,
        as with sampling weights or clusters, and in a penalised one, it is a Wald test on
        `variance_matrix_`. A term that bends or changes with time has the test of `smooth_terms_`.

        As in R's ``drop1``, a term that is part of an interaction in its block has no row: its
        test would depend on how the other factor is coded. Nor has the cure's intercept, or a
        term that ``fixed_params`` holds in full.

        Parameters
        ----------
        df : DataFrame
            The training table.
        show_progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        DataFrame
            Indexed by (param, term), with the ``statistic``, its ``df`` and ``p``, and which
            ``test`` it is: "likelihood ratio", "Wald" or "penalised score". In a robust fit, or
            with a random intercept, ``p`` comes from an F law in place of chi-squared.
        """
        return term_tests(self._result, df, self._block, self._block_level, show_progress)

    def profile_confidence_intervals(
        self, df: pd.DataFrame, alpha: float | None = None, *, show_progress: bool = False
    ) -> pd.DataFrame:
        """Return likelihood-based limits, which suit small samples better than Wald limits.

        Each coefficient is moved until a likelihood ratio, made as in
        `log_likelihood_ratio_test`, rejects its value.

        Parameters
        ----------
        df : DataFrame
            The training table.
        alpha : float, optional
            One minus the confidence level. By default the fitter's.
        show_progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        DataFrame
            Shaped like `confidence_intervals_`. A limit that does not exist is infinite, and
            one that cannot be found is NaN. Both come with a warning.
        """
        alpha, data = self._read_alpha(alpha), read_for_refits(self._result, df)
        return self._limits_table(profile_limits(self._result, data, alpha, show_progress), alpha)

    def bootstrap(
        self,
        df: pd.DataFrame,
        n_resamples: int = 200,
        seed: Seed = None,
        n_jobs: int | None = None,
        show_progress: bool = False,
    ) -> BootstrapResult:
        """Refit on resampled rows, groups or clusters, choosing the baseline anew each time.

        Clusters are resampled whole, and without them so are the groups of ``frailty_col``.
        Otherwise, where weights are counts, the subjects that they stand for are resampled. Rows
        keep any other weights. A subject keeps all its episodes. Each stratum is resampled by
        itself, unless clusters or groups cut across strata.

        Parameters
        ----------
        df : DataFrame
            The training table.
        n_resamples : int, default 200
        seed : int or Generator, optional
            One seed gives one result, whatever ``n_jobs`` is.
        n_jobs : int, optional
            The number of joblib workers: -1 for all. By default one, or as
            `joblib.parallel_config` says.
        show_progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        BootstrapResult
            Resamples that failed are listed there, and counted in a warning.
        """
        result, data = self._result, read_for_refits(self._result, df)
        outcomes = resample(result, data, n_resamples, seed, n_jobs, show_progress)
        return tabulate_resamples(result, outcomes, self.params_, self.alpha)

    def _describe(self, decimals: int) -> Summary:
        return regression_summary(
            self._result, type(self).__name__, self._meanings, self.alpha, decimals
        )

    def _printed_table(self) -> pd.DataFrame:
        return self.summary

    def _limits_table(self, limits: Floats, alpha: float) -> pd.DataFrame:
        columns = [f"{level(alpha)} {end}-bound" for end in ("lower", "upper")]
        return pd.DataFrame(limits, self._index, columns)

    @property
    def robust(self) -> bool:
        """Whether the fit has a sandwich covariance."""
        return self._result.options.robust

    @property
    def _meanings(self) -> dict[str, str]:
        """What ``exp(coef)`` is in each block of the fit."""
        ratios = {self._block: self._ratio, SIGMA: "ratio of spreads", CURE: "odds ratio of cure"}
        return {block: ratios[block] for block, _, _ in self._result.design.parts(self._block)}


@np.errstate(divide="ignore", over="ignore")
def _frailty_cells(result: Result, alpha: float) -> dict[str, float]:
    """Return what likelihood ratios put in the place of Wald's figures for the ``sd``."""
    statistic, p = result.remembered(frailty_test)
    cells = {"z": np.sqrt(statistic), "p": p, "-log2(p)": abs(np.log2(p))}
    for side, end in zip(("lower", "upper"), frailty_limits(result, alpha), strict=True):
        cells[f"coef {side} {level(alpha)}"] = end
        cells[f"exp(coef) {side} {level(alpha)}"] = np.exp(end)
    return cells
