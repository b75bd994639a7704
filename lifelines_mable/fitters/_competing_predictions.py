"""The predictions of competing risks."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._lock import uses_pandas
from .._typing import Floats
from ..inference._new_data import Cases, Subjects, read_cases, read_conditional_after, read_subjects
from ..inference._result import CompetingResult
from ..inference.predictions._cause_limits import cause_limits, predict_causes, read_target
from ..inference.predictions._quantities import one_of_times
from ..inference.predictions._standardization import (
    Answer,
    default_times,
    read_question,
    standardize,
    tabulate_marginals,
)
from ..inputs.table._columns import read_times
from ._fitted_regression import FittedRegression
from ._predict_methods import limits_table


class CompetingPredictions(FittedRegression):
    """Curves and areas for subjects, shaped as the other fitters shape them."""

    @property
    def _result(self) -> CompetingResult:
        result = super()._result
        assert isinstance(result, CompetingResult)
        return result

    @property
    def timeline(self) -> Floats:
        """The default times of predicted curves: those given to `fit`, or all finite bounds."""
        return self._result.times()

    def predict_cumulative_incidence(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict each subject's chance of having had the event of one cause.

        The incidences of all causes and `predict_survival_function` add up to 1.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates. A fit without any needs no table.
        cause : label
            One of `causes_`.
        times : array-like, optional
            By default `timeline`.
        conditional_after : float or array-like of shape (n,), optional
            A time at which each subject is known to be free of every cause. ``times`` then count
            from it.

        Returns
        -------
        DataFrame
            One row for each time and one column for each subject.
        """
        return self._curves("cumulative_incidence", df, cause, times, conditional_after)

    def predict_survival_function(
        self,
        df: Subjects | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict the chance of being free of every cause, as `predict_cumulative_incidence`."""
        return self._curves("survival_function", df, None, times, conditional_after)

    def predict_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict a cause's hazard among those free of every cause, or else the sum of all.

        The arguments are those of `predict_cumulative_incidence`.
        """
        return self._curves("hazard", df, cause, times, conditional_after)

    def predict_cumulative_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict the integral of `predict_hazard`. That of one cause gives no probability."""
        return self._curves("cumulative_hazard", df, cause, times, conditional_after)

    def predict_time_lost(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        t: float | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.Series:
        """Predict the mean time lost to a cause up to ``t``: the area under its incidence.

        The times lost to all causes and `predict_restricted_mean` add up to ``t``.

        Parameters
        ----------
        df, cause, conditional_after
            As in `predict_cumulative_incidence`.
        t : float
            The horizon.

        Returns
        -------
        Series
        """
        return self._area("time_lost", df, cause, t, conditional_after)

    def predict_restricted_mean(
        self,
        df: Subjects | None = None,
        t: float | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.Series:
        """Predict the mean time free of every cause, in the manner of `predict_time_lost`."""
        return self._area("restricted_mean", df, None, t, conditional_after)

    def predict_with_confidence(
        self,
        df: Subjects | None = None,
        quantity: str | None = None,
        times: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        t: ArrayLike | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Predict a quantity with pointwise confidence limits.

        The limits count the baselines and coefficients of all causes as estimated, and follow
        ``robust`` and ``cluster_col``.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates. A fit without any needs no table.
        quantity : str, optional
            "cumulative_incidence" and "time_lost" are of one cause. "survival_function" and
            "restricted_mean" are of staying free of all. "hazard", "cumulative_hazard" and
            "cumulative_density" are of one cause, or else of all together. By default the
            incidence of the cause or, without one, the survival function.
        times, t : float or array-like, optional
            Give either for the times of a curve, or the horizons of an area. By default `timeline`.
        cause : label, optional
            One of `causes_`.
        alpha : float, optional
            One minus the confidence level. By default the fitter's.

        Returns
        -------
        DataFrame
            The columns ``subject``, ``time``, ``estimate``, ``lower`` and ``upper``.
        """
        result, cases = self._result, self._cases(df)
        target = read_target(result, quantity, cause, at := result.times(one_of_times(times, t)))
        found = cause_limits(result, target, cases.covariates, self._read_alpha(alpha))
        return limits_table(cases.df.index, at, found)

    def predict_marginal(
        self,
        df: Subjects | None = None,
        quantity: str | None = None,
        *,
        cause: Hashable = None,
        at: Mapping[Any, Any] | None = None,
        contrast: str | None = None,
        times: ArrayLike | None = None,
        t: ArrayLike | None = None,
        alpha: float | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Average predictions over the rows of a table, as if all had the values in ``at``.

        As in `MABLEAFTFitter.predict_marginal`, the rows' covariates count as fixed, and a contrast
        is a causal effect only if all confounders are in the model.

        Parameters
        ----------
        df, at, contrast, times, t, alpha, show_progress
            As in `MABLEAFTFitter.predict_marginal`.
        quantity, cause
            As in `predict_with_confidence`, apart from the hazards.

        Returns
        -------
        DataFrame
            The columns of ``at``, ``time``, ``estimate``, ``lower`` and ``upper``.
        """
        asked = quantity, cause, contrast, times, t, default_times(self._result), show_progress
        return tabulate_marginals(self._average(df, at, self._read_alpha(alpha), *asked))

    def _average(
        self,
        df: Subjects | None,
        at: object,
        alpha: float,
        quantity: str | None,
        cause: Hashable,
        contrast: str | None,
        times: object,
        t: object,
        timeline: Floats,
        show_progress: bool,
    ) -> Answer:
        result = self._result
        quantity = read_target(result, quantity, cause, timeline[:0], of_mean=True).quantity
        question = read_question(result, quantity, contrast, times, t, None, timeline)
        question = question._replace(cause=cause)
        return standardize(result, self._table(df), at, question, alpha, show_progress)

    @uses_pandas
    def _table(self, df: Subjects | None) -> Subjects:
        if df is None and (names := self._result.design.names):
            raise ValueError(f"Give a table of subjects as df, with the columns {names}.")
        return pd.DataFrame(index=[0]) if df is None else df

    def _cases(self, df: Subjects | None) -> Cases:
        return read_cases(self._result, read_subjects(self._result, self._table(df)).df)

    def _curves(
        self, quantity: str, df: Subjects | None, cause: Hashable, times: object, after: object
    ) -> pd.DataFrame:
        at = self._result.times(times)
        values, labels = self._predict(quantity, df, cause, at, after)
        return self._with_unit(pd.DataFrame(values, at, labels, copy=False))

    def _area(
        self, quantity: str, df: Subjects | None, cause: Hashable, t: object, after: object
    ) -> pd.Series:
        if t is None or (horizon := read_times(t, self._result.columns.unit, "t")).size != 1:
            raise ValueError("t must be one time. For several, use `predict_with_confidence`.")
        values, labels = self._predict(quantity, df, cause, horizon, after)
        return pd.Series(values[0], labels)

    def _predict(
        self, quantity: str, df: Subjects | None, cause: Hashable, at: Floats, after: object
    ) -> tuple[Floats, pd.Index]:
        result, table = self._result, read_subjects(self._result, self._table(df))
        cases, target = read_cases(result, table.df), read_target(result, quantity, cause, at)
        starts = None if after is None else read_conditional_after(result, table, cases, after)
        return predict_causes(result, target, cases.covariates, starts), cases.df.index
