"""The predictions of the regression fitters."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from numpy.typing import ArrayLike

from .._messages import check_choice, check_share, warn
from .._typing import Floats
from ..inference._new_data import (
    Subjects,
    read_cases,
    read_conditional_after,
    read_subjects,
    typical_subjects,
)
from ..inference.predictions._groups import limits_of_cases, predict_cases
from ..inference.predictions._quantities import QUANTITIES, one_of_times, predict, unused_arguments
from ..inputs.table._columns import read_times
from ._base import FittedBaseline


class PredictMethods(FittedBaseline):
    """Exact curves, percentiles and means, shaped as lifelines shapes them."""

    @property
    def timeline(self) -> Floats:
        """The default times of predicted curves: those given to `fit`, or all finite bounds."""
        return self._result.times()

    def predict_survival_function(
        self,
        df: Subjects,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict each subject's chance of being event-free.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates and any strata. Other columns are ignored. With the fit's
            ``id_col`` and ``start_col``, rows are episodes, and each subject's path is labelled by
            its id. Its first episode holds from time 0, and its last for ever.
        times : array-like, optional
            By default `timeline`.
        conditional_after : float or array-like of shape (n,), optional
            A time that each subject is known to have survived. ``times`` then count from it,
            and episodes' starts do not. A Series with the subjects' labels or ids is matched by
            label. Anything else goes by position, and paths in order of appearance.
        ancillary : DataFrame, optional
            Covariates of the spread that ``df`` lacks, with the same index.
        frailty : {"marginal", "typical", "group"}, default "marginal"
            In a fit with ``frailty_col``: "marginal" averages over groups, as for a member of a
            new one, and "typical" sets the intercept to 0. "group" is for a new member of a group
            that the fit has seen, which ``df`` names, and averages over that group's posterior.

        Returns
        -------
        DataFrame
            One row for each time and one column for each subject.
        """
        return self._curves("survival_function", df, frailty, times, conditional_after, ancillary)

    def predict_cumulative_hazard(
        self,
        df: Subjects,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict the cumulative hazard, in the manner of `predict_survival_function`."""
        return self._curves("cumulative_hazard", df, frailty, times, conditional_after, ancillary)

    def predict_hazard(
        self,
        df: Subjects,
        *,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict the hazard, in the manner of `predict_survival_function`."""
        return self._curves("hazard", df, frailty, times, conditional_after, ancillary)

    def predict_density(
        self,
        df: Subjects,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict the density, in the manner of `predict_survival_function`."""
        return self._curves("density", df, frailty, times, conditional_after)

    def predict_percentile(
        self,
        df: Subjects,
        p: float = 0.5,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.Series:
        """Predict the time at which survival falls to ``p``.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates.
        p : float, default 0.5
            A survival probability, as in lifelines: 0.9 is an early time.
        conditional_after : float or array-like of shape (n,), optional
            A time that each subject is known to have survived. The result is the time left.
        ancillary : DataFrame, optional
            Covariates of the spread that ``df`` lacks, with the same index.
        frailty : {"marginal", "typical", "group"}, default "marginal"
            As in `predict_survival_function`.

        Returns
        -------
        Series
            Infinite, with a warning, where the curve never falls that far.
        """
        check_share("p", p)
        return self._times("percentile", df, frailty, p, conditional_after, ancillary)

    def predict_median(
        self,
        df: Subjects,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.Series:
        """Predict the median time: `predict_percentile` at ``p=0.5``."""
        return self._times("percentile", df, frailty, 0.5, conditional_after, ancillary)

    def predict_expectation(
        self,
        df: Subjects,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.Series:
        """Predict the mean time. It depends on the tail beyond the last inspection.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates.
        conditional_after : float or array-like of shape (n,), optional
            A time that each subject is known to have survived. The result is the time left.
        ancillary : DataFrame, optional
            Covariates of the spread that ``df`` lacks, with the same index.
        frailty : {"marginal", "typical", "group"}, default "marginal"
            As in `predict_survival_function`.

        Returns
        -------
        Series
            Infinite, with a warning, if some are cured, the tail is too heavy, or some mass lies
            beyond tau.
        """
        sigma, second = self._result.design.sigma, conditional_after
        is_ancillary = sigma and isinstance(second, pd.DataFrame) and set(sigma.names) & set(second)
        if is_ancillary and ancillary is None:
            # In lifelines' AFT fitters, the second argument is ancillary.
            conditional_after, ancillary = None, conditional_after
        return self._times("expectation", df, frailty, np.inf, conditional_after, ancillary)

    def predict_restricted_mean(
        self,
        df: Subjects,
        t: float,
        conditional_after: ArrayLike | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.Series:
        """Predict the mean event-free time up to ``t``: the area under the survival curve.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates.
        t : float
            The horizon.
        conditional_after : float or array-like of shape (n,), optional
            A time that each subject is known to have survived. ``t`` then counts from it.
        frailty : {"marginal", "typical", "group"}, default "marginal"
            As in `predict_survival_function`.

        Returns
        -------
        Series
        """
        horizon = read_times(t, self._result.columns.unit, "t")
        if horizon.size != 1:
            raise ValueError("t must be one time. For several, use `predict_with_confidence`.")
        return self._times("restricted_mean", df, frailty, horizon[0], conditional_after)

    def predict_cure_fraction(
        self, df: Subjects, conditional_after: ArrayLike | None = None, *, frailty: str = "marginal"
    ) -> pd.Series:
        """Predict each subject's chance of never having the event, in a fit with ``cure``.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates.
        conditional_after : float or array-like of shape (n,), optional
            A time that each subject is known to have survived, which raises the chance.
        frailty : {"marginal", "typical", "group"}, default "marginal"
            As in `predict_survival_function`.

        Returns
        -------
        Series
        """
        return self._times("cure_fraction", df, frailty, np.inf, conditional_after)

    def predict_with_confidence(
        self,
        df: Subjects,
        quantity: str,
        times: ArrayLike | None = None,
        p: float | None = None,
        alpha: float | None = None,
        *,
        t: ArrayLike | None = None,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict a quantity with pointwise confidence limits.

        The limits come from the delta method, on a scale that keeps them in the valid range;
        those of a percentile are read off the band of the survival curve.
        They count the uncertainty of the baseline, and follow ``robust`` and ``cluster_col``.
        With ``frailty="group"``, they also count that of the group's own intercept.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates.
        quantity : str
            "survival_function", "cumulative_density", "cumulative_hazard", "hazard",
            "density", "percentile", "expectation", "restricted_mean" or "cure_fraction".
        times, t : float or array-like, optional
            Give either for the times of a curve, or the horizons of a restricted mean. By default
            `timeline`.
        p : float, optional
            The survival probability of a percentile. By default 0.5. An argument that the quantity
            has no use for gives a warning.
        alpha : float, optional
            One minus the confidence level. By default the fitter's.
        frailty : {"marginal", "typical", "group"}, default "marginal"
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            The columns ``subject``, ``time`` (for a curve or a restricted mean), ``estimate``,
            ``lower`` and ``upper``.
        """
        result = self._result
        cases = read_cases(result, read_subjects(result, df).df)
        check_choice("quantity", quantity, QUANTITIES)
        warn(*map(StatisticalWarning, unused_arguments(quantity, {"times": times, "t": t, "p": p})))
        check_share("p", p := 0.5 if p is None else p)
        alpha = self._read_alpha(alpha)
        single = {"percentile": p, "expectation": np.inf, "cure_fraction": np.inf}.get(quantity)
        if single is None:
            at = result.times(one_of_times(times, t))
        else:
            at = np.array([single], dtype=float)
        columns = limits_of_cases(result, quantity, at, cases, frailty, alpha)
        return limits_table(cases.df.index, at if single is None else None, columns)

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """The survival function at ``x0``, by default the mean covariates, over `timeline`.

        With strata, it has a column for each. Any random intercept is 0.
        """
        return self._baseline("survival_function", "baseline survival")

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard that belongs to `baseline_survival_`."""
        return self._baseline("cumulative_hazard", "baseline cumulative hazard")

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The hazard that belongs to `baseline_survival_`."""
        return self._baseline("hazard", "baseline hazard")

    @property
    def baseline_density_(self) -> pd.DataFrame:
        """The density that belongs to `baseline_survival_`."""
        return self._baseline("density", "baseline density")

    @property
    def _central_values(self) -> pd.DataFrame:
        return typical_subjects(self._result)

    def _baseline(self, quantity: str, label: str) -> pd.DataFrame:
        result, times = self._result.conditional, self.timeline
        curves = [predict(part, quantity, times, part.baseline) for part in result.parts]
        labels = [label] if result.strata is None else result.strata.copy()
        return pd.DataFrame(np.hstack(curves), times, labels)

    def _curves(
        self,
        quantity: str,
        df: Subjects,
        frailty: str,
        times: object,
        after: object,
        ancillary: object = None,
    ) -> pd.DataFrame:
        at = self._result.times(times)
        values, labels = self._predict(quantity, df, frailty, at, after, ancillary)
        return self._with_unit(pd.DataFrame(values, at, labels, copy=False))

    def _times(
        self,
        quantity: str,
        df: Subjects,
        frailty: str,
        at: float,
        after: object,
        ancillary: object = None,
    ) -> pd.Series:
        values, labels = self._predict(
            quantity, df, frailty, np.array([at], float), after, ancillary
        )
        return pd.Series(values[0], labels)

    def _predict(
        self,
        quantity: str,
        df: Subjects,
        frailty: str,
        at: Floats,
        after: object,
        ancillary: object,
    ) -> tuple[Floats, pd.Index]:
        result, table = self._result, read_subjects(self._result, df, ancillary)
        cases = read_cases(result, table.df)
        starts = None if after is None else read_conditional_after(result, table, cases, after)
        return predict_cases(result, quantity, at, cases, frailty, starts), cases.df.index


def limits_table(subjects: pd.Index, times: Floats | None, found: Iterable[Floats]) -> pd.DataFrame:
    """Tabulate estimates and their limits, which each have one subject in each column."""
    table = {"subject": subjects.to_flat_index().repeat(1 if times is None else times.size)}
    if times is not None:
        table["time"] = np.tile(times, len(subjects))
    for name, values in zip(("estimate", "lower", "upper"), found, strict=True):
        table[name] = values.T.ravel()
    return pd.DataFrame(table)
