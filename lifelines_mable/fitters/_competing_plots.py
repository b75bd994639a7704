"""The plots of competing risks."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import Note, one_per_cause, read_switch, warn, warn_once
from ..inference._new_data import Subjects
from ..inference.predictions._standardization import averaging_weights
from ..plotting._causes import plot_cause_curves, plot_stacked
from ..plotting._effects import as_list, chosen_coefficients, plot_coefficients
from ..plotting._marginal import plot_answer
from ._base import plot_path_of
from ._competing_predictions import CompetingPredictions


class CompetingPlots(CompetingPredictions):
    """Every plot takes ``ax``, by default the current axes, and returns it."""

    def plot(
        self,
        columns: Iterable[Hashable] | str | None = None,
        cause: Hashable = None,
        ax: Axes | None = None,
        *,
        hazard_ratios: bool = False,
        **errorbar_kwargs: Any,
    ) -> Axes:
        """Plot the coefficients with their confidence intervals.

        Parameters
        ----------
        columns : list of str, optional
            The covariates to show. By default all.
        cause : label, optional
            The cause to show. By default all.
        ax : Axes, optional
        hazard_ratios : bool, default False
            Whether to show ``exp(coef)``, under ``model="ph"``.
        **errorbar_kwargs
            Passed to `matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        Axes
        """
        result, meanings = self._result, self._meanings
        hazard_ratios = read_switch("hazard_ratios", hazard_ratios)
        if hazard_ratios and result.model.link.name != "ph":
            raise ValueError(
                f"hazard_ratios needs model='ph': here exp(coef) is the {meanings[self._block]}. "
                "Leave it out."
            )
        block = None if cause is None else self._chosen(cause)[0]
        order = chosen_coefficients(result, self._block, columns, block)
        return plot_coefficients(
            result, self.alpha, order, meanings, hazard_ratios, ax, errorbar_kwargs
        )

    def plot_cumulative_incidence(
        self,
        df: Subjects | None = None,
        cause: Hashable | list[Hashable] = None,
        times: ArrayLike | None = None,
        *,
        stacked: bool = False,
        ci_show: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the incidence of each cause: as curves with pointwise bands, or as stacked areas.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates, whose index labels the curves. A fit without any needs no
            table. Stacked areas show the mean of the rows, weighted as in `predict_marginal`.
        cause : label or list of labels, optional
            By default all causes.
        times : array-like, optional
            By default the ``timeline`` given to `fit`, or a fine grid over the data.
        stacked : bool, default False
            Whether to stack the causes. The space above all of them is the survival function.
        ci_show : bool, default True
            Whether curves get their bands.
        ax : Axes, optional
        **kwargs
            ``at_risk_counts``, as in `MABLEAFTFitter.plot_survival_function`. The others are passed
            to `pandas.DataFrame.plot`.

        Returns
        -------
        Axes
        """
        causes = self._chosen(cause)
        if not read_switch("stacked", stacked):
            return self._plot_curves("cumulative_incidence", df, causes, ci_show, times, ax, kwargs)
        result, cases = self._result, self._cases(df)
        notes: list[Note] = []
        weights = averaging_weights(result, cases.df, notes)
        with warn_once():
            warn(*one_per_cause(notes))
            return plot_stacked(
                result, cases, weights, causes, result.plot_times(times), ax, kwargs
            )

    def plot_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable | list[Hashable] = None,
        times: ArrayLike | None = None,
        *,
        ci_show: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the hazard of each cause, in the manner of `plot_cumulative_incidence`."""
        return self._plot_curves("hazard", df, self._chosen(cause), ci_show, times, ax, kwargs)

    def plot_survival_function(
        self,
        df: Subjects | None = None,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the chance of being free of every cause, as `plot_cumulative_incidence`."""
        return self._plot_curves("survival_function", df, [None], ci_show, times, ax, kwargs)

    def plot_marginal(
        self,
        df: Subjects | None = None,
        at: Mapping[Any, Any] | None = None,
        contrast: str | None = None,
        *,
        quantity: str | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        t: ArrayLike | None = None,
        ci_show: bool = True,
        ax: Axes | None = None,
        show_progress: bool = False,
        **kwargs: Any,
    ) -> Axes:
        """Plot `predict_marginal`, in the manner of `MABLEAFTFitter.plot_marginal`."""
        asked = quantity, cause, contrast, times, t, self._result.plot_times(), show_progress
        answer = self._average(df, at, alpha := self._read_alpha(None), *asked)
        shown = alpha if read_switch("ci_show", ci_show) else None
        return plot_answer(self._result, answer, shown, ax, kwargs)

    def plot_degree_path(self, ax: Axes | None = None, *, cause: Hashable = None) -> Axes:
        """Plot the fits that the baseline of one ``cause`` was chosen from."""
        return plot_path_of(self._result.parts[self._result.causes.number(cause)], ax)

    def _chosen(self, cause: object) -> list[Any]:
        """Return the labels of one cause, of a list of causes, or by default of all."""
        causes = self._result.causes
        labels = causes.labels.tolist()
        return labels if cause is None else [labels[causes.number(c)] for c in as_list(cause)]

    def _plot_curves(
        self,
        quantity: str,
        df: Subjects | None,
        causes: list[Any],
        ci_show: bool,
        times: object,
        ax: Axes | None,
        style: dict[str, Any],
    ) -> Axes:
        result, alpha = self._result, self.alpha if read_switch("ci_show", ci_show) else None
        cases, at = self._cases(df), result.plot_times(times)
        with warn_once():
            return plot_cause_curves(result, quantity, cases, causes, at, alpha, ax, style)
