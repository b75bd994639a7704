"""The plots of the regression fitters."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_choice, read_switch, warn_once
from ..inference._new_data import Subjects, read_possible_rows, read_rows
from ..plotting._effects import chosen_coefficients, plot_coefficients, plot_curves
from ..plotting._goodness_of_fit import plot_fit_by, plot_residuals
from ..plotting._partial_effects import plot_partial_effects, varied_by_stratum
from ._fitted_regression import FittedRegression

_CURVES = ("survival_function", "cumulative_hazard", "hazard", "density")


class PlotMethods(FittedRegression):
    """Every plot takes ``ax``, by default the current axes, and returns it."""

    def plot(
        self,
        columns: Iterable[Hashable] | str | None = None,
        parameter: str | None = None,
        ax: Axes | None = None,
        *,
        hazard_ratios: bool = False,
        **errorbar_kwargs: Any,
    ) -> Axes:
        """Plot the coefficients with their confidence intervals.

        Parameters
        ----------
        columns : list of str, optional
            The covariates to show. By default all, in the order of `summary`.
        parameter : str, optional
            One block of `params_`, such as "cure_". By default all.
        ax : Axes, optional
        hazard_ratios : bool, default False
            Whether to show ``exp(coef)``. For the proportional hazards model's own block only.
        **errorbar_kwargs
            Passed to `matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        Axes
        """
        hazard_ratios = read_switch("hazard_ratios", hazard_ratios)
        if hazard_ratios and self._ratio != "hazard ratio":
            raise ValueError(
                f"hazard_ratios needs MABLEPHFitter: here exp(coef) is the {self._ratio}. Leave "
                "it out."
            )
        if hazard_ratios:
            parameter = self._block if parameter is None else parameter
            check_choice("With hazard_ratios, parameter", parameter, [self._block])
        result, style = self._result, errorbar_kwargs
        order = chosen_coefficients(result, self._block, columns, parameter)
        return plot_coefficients(
            result, self.alpha, order, self._meanings, hazard_ratios, ax, style
        )

    def plot_partial_effects_on_outcome(
        self,
        covariates: Hashable | list[Hashable],
        values: Iterable[Any],
        plot_baseline: bool = True,
        times: ArrayLike | None = None,
        y: str = "survival_function",
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes | list[Axes]:
        """Plot curves as some covariates vary and the others stay at typical values.

        With strata, a new figure has a panel for each, unless ``ax`` is given for all of them, or
        ``covariates`` names the strata's columns too.

        Parameters
        ----------
        covariates : str or list of str
            Columns of the training table.
        values : list
            One value for each curve, or one list of values if there are several covariates.
        plot_baseline : bool, default True
            Whether to add the subject with the median or most common value of every covariate.
        times : array-like, optional
            By default the ``timeline`` given to `fit`, or a fine grid over the data.
        y : {"survival_function", "cumulative_hazard", "hazard", "density"}
        ax : Axes, optional
        **kwargs
            Passed to `pandas.DataFrame.plot`.

        Returns
        -------
        Axes, or a list of the panels
        """
        result, at = self._result, self._result.plot_times(times)
        check_choice("y", y, _CURVES)
        plot_baseline = read_switch("plot_baseline", plot_baseline)
        groups = varied_by_stratum(result, covariates, values)
        with warn_once():
            return plot_partial_effects(result, y, groups, at, plot_baseline, ax, kwargs)

    def plot_survival_function(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        frailty: str = "marginal",
        at_risk_counts: bool = False,
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's survival curve, with its pointwise confidence band.

        Times past the last inspection are shaded, because no data support a curve there. With
        strata, a ring marks where a curve passes the last inspection of its own stratum.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates. The index labels the curves, or the ids those of paths.
        ci_show : bool, default True
            Whether to draw the bands.
        times : array-like, optional
            By default the ``timeline`` given to `fit`, or a fine grid over the data.
        ax : Axes, optional
        frailty : {"marginal", "typical", "group"}, default "marginal"
            As in `predict_survival_function`.
        at_risk_counts : bool, default False
            Whether to count the training subjects still under observation in a table below, by
            stratum if there are any. For other groups, use `add_at_risk_counts`.
        **kwargs
            Passed to `pandas.DataFrame.plot`.

        Returns
        -------
        Axes
        """
        style = kwargs | {"at_risk_counts": at_risk_counts}
        return self._plot_curves("survival_function", df, frailty, ci_show, times, ax, style)

    def plot_hazard(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        frailty: str = "marginal",
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's hazard, in the manner of `plot_survival_function`."""
        return self._plot_curves("hazard", df, frailty, ci_show, times, ax, kwargs)

    def plot_density(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        frailty: str = "marginal",
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's density, in the manner of `plot_survival_function`."""
        return self._plot_curves("density", df, frailty, ci_show, times, ax, kwargs)

    def plot_fit(
        self,
        df: pd.DataFrame,
        by: Hashable = None,
        ax: Axes | None = None,
        *,
        at_risk_counts: bool = False,
    ) -> Axes:
        """Plot each group's mean fitted survival on top of its Turnbull estimate.

        With delayed entry, both are conditional on survival to the group's first entry. Covariates
        that change in time are refused. With right truncation or an uncertain origin, both are of
        the times as they were observed: from the earliest origin, and among the events seen.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        by : str, optional
            A column with up to ten values. By default all rows are one group.
        ax : Axes, optional
        at_risk_counts : bool, default False
            Whether to count each group's subjects still under observation in a table below.

        Returns
        -------
        Axes
        """
        return plot_fit_by(self._result, read_rows(self._result, df), by, ax, at_risk_counts)

    def plot_residuals(self, df: pd.DataFrame, ax: Axes | None = None) -> Axes:
        """Plot the cumulative hazard of the Cox-Snell residuals, by Turnbull's estimate.

        A correct model follows the diagonal. The far right rests on few rows, and wanders.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        return plot_residuals(self._result, read_possible_rows(self._result, df), ax)

    def _plot_curves(
        self,
        quantity: str,
        df: Subjects,
        frailty: str,
        ci_show: bool,
        times: object,
        ax: Axes | None,
        style: Any,
    ) -> Axes:
        at = self._result.plot_times(times)
        alpha = self.alpha if read_switch("ci_show", ci_show) else None
        return plot_curves(self._result, quantity, df, at, alpha, ax, style, frailty)
