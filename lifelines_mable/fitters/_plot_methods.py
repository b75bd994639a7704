"""The plots of the regression fitters: what to draw. `_plotting` knows how."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like

from .._messages import MissingColumnError, check_choice, level, listing
from .._typing import Floats
from ..engine.likelihood._sample import Observations, systematic_draw
from ..engine.model import _curves as curves
from ..inference._rereading import Subjects, read_possible_rows, read_rows, read_subjects
from ..inference.checks._residuals import cox_snell
from ..inference.checks._turnbull import nonparametric_estimate
from ..inference.predictions._limits import limits
from ..inputs._columns import read_labels
from ..inputs._per_coefficient import column_positions
from ..inputs._spelling import meant_name
from ..inputs._table import get_column
from ..plotting import _axes as plotting
from ._predict_methods import Predictions

_CURVES = ("survival_function", "cumulative_hazard", "hazard", "density")
# matplotlib's colours repeat after ten.
_MAX_GROUPS = 10
# A group's mean curve is taken over this many quantiles of its linear predictor at most.
_MAX_CURVES = 2000


class Plots(Predictions):
    """Every plot takes ``ax``, by default the current axes, and returns it."""

    params_: pd.Series
    confidence_intervals_: pd.DataFrame
    _block: str
    _ratio: str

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
            The covariates to show. By default all, sorted by their coefficients.
        parameter : str, optional
            lifelines' choice of parameter block. There is only one here.
        ax : Axes, optional
        hazard_ratios : bool, default False
            Whether to show ``exp(coef)``. For the proportional hazards model only.
        **errorbar_kwargs
            Passed to `matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        Axes
        """
        design, coef = self._result.design, self._result.coef
        if parameter is not None:
            check_choice("parameter", parameter, [self._block])
        if hazard_ratios and self._ratio != "hazard ratio":
            raise ValueError(
                f"hazard_ratios needs MABLEPHFitter: here exp(coef) is the {self._ratio}. Leave "
                "it out."
            )
        order = np.argsort(coef).tolist()
        if columns is not None:
            order = []
            for name in _as_list(columns):
                if not (positions := column_positions(name, design)):
                    raise MissingColumnError(f"{name!r} is not among {listing(design.columns)}.")
                order += positions
        values, quantity = np.c_[coef, self.confidence_intervals_][order].T, f"log({self._ratio})"
        if hazard_ratios:
            with np.errstate(over="ignore"):
                values, quantity = np.exp(values), self._ratio
        label = f"{quantity} ({level(self.alpha)} CI)"
        names = [design.columns[i] for i in order]
        return plotting.forest(names, values, float(hazard_ratios), label, ax, errorbar_kwargs)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Hashable | list[Hashable],
        values: Iterable[Any],
        plot_baseline: bool = True,
        times: ArrayLike | None = None,
        y: str = "survival_function",
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot curves as some covariates vary and the others stay at typical values.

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
        Axes
        """
        typical, at = self._central_values, self._plot_times(times)
        check_choice("y", y, _CURVES)
        names = [meant_name(name, typical.columns) for name in _as_list(covariates)]
        if unknown := [name for name in names if name not in typical.columns]:
            known = listing(typical.columns) or "none"
            raise MissingColumnError(
                f"The fit has no covariate {listing(unknown)}. It has {known}."
            )
        rows = [_as_list(row) for row in _as_list(values)]
        if not rows or any(len(row) != len(names) for row in rows):
            raise ValueError(f"Each entry of values needs one value for each of {listing(names)}.")

        labels = [
            ", ".join(f"{name}={value}" for name, value in zip(names, row, strict=True))
            for row in rows
        ]
        subjects = typical.iloc[[0] * len(rows)].set_axis(labels)
        for name, column in zip(names, zip(*rows, strict=True), strict=True):
            subjects[name] = list(column)
        ax = plotting.lines(self._curves(y, subjects, at, None), y, ax, kwargs)
        if plot_baseline:
            plotting.lines(self._curves(y, typical, at, None), y, ax, {"ls": ":", "color": "k"})
        return ax

    def plot_survival_function(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's survival curve, with its pointwise confidence band.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates. The index labels the curves.
        ci_show : bool, default True
            Whether to draw the bands.
        times : array-like, optional
            By default the ``timeline`` given to `fit`, or a fine grid over the data.
        ax : Axes, optional
        **kwargs
            Passed to `pandas.DataFrame.plot`.

        Returns
        -------
        Axes
        """
        return self._plot_curves("survival_function", df, ci_show, times, ax, kwargs)

    def plot_hazard(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's hazard, in the manner of `plot_survival_function`."""
        return self._plot_curves("hazard", df, ci_show, times, ax, kwargs)

    def plot_density(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's density, in the manner of `plot_survival_function`."""
        return self._plot_curves("density", df, ci_show, times, ax, kwargs)

    def plot_fit(self, df: pd.DataFrame, by: Hashable = None, ax: Axes | None = None) -> Axes:
        """Plot each group's mean fitted survival on top of its Turnbull estimate.

        With delayed entry, both are conditional on survival to the group's first entry.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        by : str, optional
            A column with up to ten values. By default all rows are one group.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        df, observations, eta = read_rows(self._result, df)
        codes, labels = np.zeros(len(df), dtype=int), ["all rows"]
        if by is not None:
            codes, levels = read_labels(get_column(df, meant_name(by, df.columns)))
            labels = [f"{by}={level}" for level in levels]
        if len(labels) > _MAX_GROUPS:
            raise ValueError(
                f"Column {by!r} has {len(labels)} values. Bin it into {_MAX_GROUPS} or fewer, "
                "as with `pd.qcut`."
            )
        groups = []
        for code, label in enumerate(labels):
            rows = np.flatnonzero((codes == code) & (observations.weights > 0))
            if rows.size:
                group = observations.take(rows)
                times = np.linspace(group.entry.min(), observations.last_seen.max(), 201)
                fitted = pd.Series(
                    self._mean_survival(times, eta[rows], group.weights), times, name=label
                )
                groups.append((fitted, nonparametric_estimate(group)))
        return plotting.fit_over_turnbull(groups, ax)

    def plot_residuals(self, df: pd.DataFrame, ax: Axes | None = None) -> Axes:
        """Plot the cumulative hazard of the Cox-Snell residuals, by Turnbull's estimate.

        A right model follows the diagonal. The far right rests on few rows, and wanders.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        df, observations, eta = read_possible_rows(self._result, df)
        lower, upper = cox_snell(self._result.model, observations, eta)
        residuals = Observations(lower, upper, np.zeros(len(df)), observations.weights)
        return plotting.residuals(nonparametric_estimate(residuals), ax)

    def _plot_times(self, times: ArrayLike | None) -> Floats:
        return self._result.plot_times() if times is None else np.unique(self._read_times(times))

    def _plot_curves(
        self,
        quantity: str,
        df: Subjects,
        ci_show: bool,
        times: ArrayLike | None,
        ax: Axes | None,
        style: dict[str, Any],
    ) -> Axes:
        result, df, at = self._result, read_subjects(self._result, df).df, self._plot_times(times)
        if not ci_show:
            return plotting.lines(self._curves(quantity, df, at, None), quantity, ax, style)
        estimate, lower, upper = limits(result, quantity, at, result.standardized(df), self.alpha)
        return plotting.lines(
            pd.DataFrame(estimate, at, df.index), quantity, ax, style, (lower, upper)
        )

    def _mean_survival(self, times: Floats, eta: Floats, weights: Floats) -> Floats:
        if eta.size > _MAX_CURVES:
            order = np.argsort(eta)
            rows, weights = systematic_draw(weights[order], _MAX_CURVES)
            eta = eta[order[rows]]
        hazards = curves.cumulative_hazard(self._result.model, times[:, None], eta)
        return np.average(np.exp(hazards[0] - hazards), axis=1, weights=weights)


def _as_list(value: Any) -> list[Any]:
    return list(value) if is_list_like(value) else [value]
