"""The coefficients of a regression fit: their tables, tests and limits."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from scipy import stats

from .._lock import uses_pandas
from .._messages import check_count, level
from .._typing import Floats, Seed
from ..inference._rereading import read_for_refits
from ..inference.checks._scoring import training_concordance
from ..inference.coefficients._bootstrap import BootstrapResult, bootstrap
from ..inference.coefficients._ratios import null_log_likelihood, profile_limits
from ._check_methods import Checks
from ._summary import footer_lines, header_lines, print_tables


class Inference(Checks):
    """What lifelines' ``summary`` reads, and the inference that needs refits."""

    #: The name of the one parameter block, and what ``exp(coef)`` is.
    _block: str
    _ratio: str
    _ll_null_dof = 0

    @property
    def params_(self) -> pd.Series:
        """The regression coefficients, indexed by (param, covariate). There is no intercept."""
        return pd.Series(self._result.coef, self._index)

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of `params_`, robust if the fit was. Held coefficients have zeros."""
        result = self._result
        return pd.DataFrame(
            result.coef_covariance / np.outer(result.scale, result.scale), self._index, self._index
        )

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`: NaN for a held coefficient."""
        result = self._result
        errors = np.sqrt(np.maximum(result.coef_covariance.diagonal(), 0.0)) / result.scale
        return pd.Series(np.where(result.options.held, np.nan, errors), self._index, name="se")

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """Wald limits of `params_`."""
        margins = stats.norm.isf(self.alpha / 2) * self.standard_errors_.to_numpy()
        return self._limits_table(
            self._result.coef[:, None] + np.outer(margins, [-1, 1]), self.alpha
        )

    @property
    @uses_pandas
    def summary(self) -> pd.DataFrame:
        """The coefficients with their errors, limits and tests, as lifelines lays them out."""
        return super().summary  # type: ignore[misc]

    @property
    @uses_pandas
    def _index(self) -> pd.MultiIndex:
        columns = self._result.design.columns
        codes = [[0] * len(columns), range(len(columns))]
        levels = [[self._block], pd.Index(columns, tupleize_cols=False)]
        return pd.MultiIndex(levels, codes, names=["param", "covariate"])

    @property
    def _compare_to_values(self) -> Floats:
        return np.zeros(self._result.scale.size)

    @property
    def _ll_null(self) -> float:
        return self._result.remembered(null_log_likelihood)

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test all free coefficients against 0, at the fit's time transform and degree.

        As in lifelines, the test takes rows as independent even if the fit is robust.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        statistic = 2 * (self.log_likelihood_ - self._ll_null)
        count = int(np.count_nonzero(~self._result.options.held))
        return StatisticalResult(
            stats.chi2.sf(statistic, count) if count else 1.0,
            statistic,
            test_name="log-likelihood ratio test",
            degrees_freedom=count,
            null_distribution="chi squared",
        )

    def print_summary(
        self,
        decimals: int = 2,
        style: str | None = None,
        columns: list[str] | None = None,
        **kwargs: Any,
    ) -> None:
        """Print how the rows were read, the baseline that was chosen, and the coefficients.

        Parameters
        ----------
        decimals : int, default 2
        style : {"ascii", "html", "latex"}, optional
            By default HTML in a notebook, and text elsewhere.
        columns : list of str, optional
            The columns of ``summary`` to show.
        **kwargs
            More lines for the header.
        """
        headers = header_lines(self._result, self._ratio, decimals)
        footers = footer_lines(
            self._result.remembered(training_concordance),
            self.AIC_,
            self.BIC_,
            self.log_likelihood_ratio_test(),
            decimals,
        )
        print_tables(self, headers, footers, decimals, style, columns, kwargs)

    def profile_confidence_intervals(
        self, df: pd.DataFrame, alpha: float | None = None
    ) -> pd.DataFrame:
        """Return likelihood-based limits, which suit small samples better than Wald limits.

        Each coefficient is moved until the refit, at the same time transform and degree,
        has lost the critical amount of log-likelihood.

        Parameters
        ----------
        df : DataFrame
            The training table.
        alpha : float, optional
            One minus the confidence level. By default the fitter's.

        Returns
        -------
        DataFrame
            Shaped like `confidence_intervals_`. A limit that does not exist is infinite, and
            one that cannot be found is NaN. Both come with a warning.
        """
        alpha = self._read_alpha(alpha)
        return self._limits_table(
            profile_limits(self._result, read_for_refits(self._result, df), alpha), alpha
        )

    def bootstrap(
        self,
        df: pd.DataFrame,
        n_resamples: int = 200,
        seed: Seed = None,
        n_jobs: int | None = 1,
        show_progress: bool = False,
    ) -> BootstrapResult:
        """Refit on resampled rows or clusters, choosing the transform and degree anew each time.

        Where weights are counts, the subjects that they stand for are resampled. Rows keep any
        other weights.

        Parameters
        ----------
        df : DataFrame
            The training table.
        n_resamples : int, default 200
        seed : int or Generator, optional
            One seed gives one result, whatever ``n_jobs`` is.
        n_jobs : int, default 1
            The number of joblib workers: -1 for all.
        show_progress : bool, default False

        Returns
        -------
        BootstrapResult
            Resamples that failed are listed there, and counted in a warning.
        """
        data, options = read_for_refits(self._result, df), self._result.options
        check_count("n_resamples", n_resamples, 2)
        return bootstrap(
            data, options, self.params_, self.alpha, n_resamples, seed, n_jobs, show_progress
        )

    def _limits_table(self, limits: Floats, alpha: float) -> pd.DataFrame:
        columns = [f"{level(alpha)} {end}-bound" for end in ("lower", "upper")]
        return pd.DataFrame(limits, self._index, columns)
