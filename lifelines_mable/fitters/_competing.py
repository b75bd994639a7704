"""The fitter of competing risks."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import BaseFitter
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_choice, check_share, read_switch, warn
from ..engine._settings import Settings
from ..engine.model._links import LINKS
from ..inference._new_data import Subjects
from ..inference._result import CompetingResult
from ..inference.diagnostics._scoring import score
from ..inference.predictions._questions import Question, read_question
from ..inference.predictions._standardization import default_times, standardize, tabulate_marginals
from ..inputs._data_checks import check_data
from ..inputs._labels_read import describe_labels
from ..inputs._training import Data, Options, read_training_table
from ..inputs.design._blocks import learn_cause_blocks, read_formulas, read_source
from ..inputs.options._arguments import CauseArguments
from ..inputs.options._coefficients import restraint
from ..inputs.options._combinations import refuse_combinations
from ..inputs.outcome._roles import CensoringKind, OutcomeColumns
from ..plotting._curves import plot_stacked
from ..plotting._effects import as_list, chosen_coefficients, plot_coefficients
from ..plotting._time_axis import read_span
from ._base import plot_path_of
from ._coefficients import FitterWithCoefficients, column_name
from ._signatures import takes, takes_as_in_lifelines

_RATIOS = {
    "ph": "cause-specific hazard ratio",
    "aft": "cause-specific time ratio",
    "po": "cause-specific odds ratio",
}


class MABLECompetingRisksFitter(FitterWithCoefficients, BaseFitter):
    """Competing risks, with a baseline for each cause learnt from censored data.

    A subject has the event of whichever cause comes first. Each cause has its own baseline and
    coefficients, which give its cause-specific hazard. With intervals, the causes cannot be fitted
    one at a time, so this fitter maximises their joint likelihood.

    The coefficients describe hazards among those still free of every cause. For the effect of a
    covariate on a cause's incidence, use `predict_marginal` with a contrast.

    Parameters
    ----------
    model : {"ph", "aft", "po"}, default "ph"
        How covariates act on each cause-specific hazard: as in `MABLEPHFitter`, `MABLEAFTFitter`
        or `MABLEPOFitter`.
    alpha, penalizer, l1_ratio
        As in `MABLEAFTFitter`. An array of penalties follows the order of `params_`.
    degree, degree_selection, time_transform
        As in `MABLEAFTFitter`, apart from the linear transform. Each cause makes its own choice.
    tau, x0, covariance, solver
        Part of the other fitters' signature. ``solver`` has no effect, and the others accept only
        their defaults.

    Examples
    --------
    >>> from scipy import stats
    >>> from lifelines_mable import simulate
    >>> laws = {"relapse": stats.gamma(3), "death": stats.weibull_min(1.5, scale=5)}
    >>> visits = simulate.inspections(6, exact_share=0)
    >>> df = simulate.competing_risks(300, laws, visits, coef=[(0.7,), (0.0,)], seed=1)
    >>> fit = MABLECompetingRisksFitter().fit(df, "left", "right", "cause")
    >>> fit.params_.index.tolist()
    [('death', 'x1'), ('relapse', 'x1')]
    """

    __module__ = "lifelines_mable"
    _block_level = "cause"

    duration_col = column_name("duration")
    event_col = column_name("event")
    cause_col = column_name("cause")

    def __init__(
        self,
        model: str = "ph",
        alpha: float = 0.05,
        penalizer: ArrayLike = 0.0,
        l1_ratio: float = 0.0,
        *,
        degree: int | Iterable[int] | None = None,
        degree_selection: str = "auto",
        time_transform: str = "auto",
        tau: None = None,
        x0: None = None,
        covariance: str = "joint",
        solver: str = "newton",
    ) -> None:
        super().__init__(alpha=alpha)
        self.model = model
        self.penalizer = penalizer
        self.l1_ratio = l1_ratio
        self.degree = degree
        self.degree_selection = degree_selection
        self.time_transform = time_transform
        self.tau = tau
        self.x0 = x0
        self.covariance = covariance
        self.solver = solver
        self._read_settings()

    @takes(CauseArguments)
    def fit(self, arguments: CauseArguments) -> Self:
        """Fit the model to events that lie in ``(lower, upper]``, and their causes.

        Parameters
        ----------
        df : DataFrame
            One row for each subject. It is left unchanged.
        lower_bound_col, upper_bound_col : str
            The bounds of the first event of any cause, as in `MABLEAFTFitter.fit`.
        cause_col : str
            The cause of the event: 2 to 10 labels, each with at least 5 events. It is empty or 0 in
            a row without an event. If a row with an event leaves it empty, the cause is unknown.
            The chance of that must not depend on the cause.
        formula : str or dict, optional
            The covariates of all causes, or a dict with a formula for each. "1" means none. By
            default, all columns not named here are covariates of every cause.
        censored : label or list of labels, optional
            The labels in ``cause_col`` that mean no event, besides 0 and any spelling of
            "censored". ``[]`` says that all others are causes, even if no row is then censored.
        weights_col, weights_type, entry_col, robust, cluster_col, timeline, show_progress
            As in `MABLEAFTFitter.fit`. A subject is free of every cause at entry.
        unit, resolution
            As in `MABLEAFTFitter.fit`.
        fixed_params, initial_point : dict, optional
            Coefficients to hold or to start from, as in ``{("death", "age"): 0.1}``.
        duration_col, event_col : str, optional
            In place of the bounds, these do as `fit_right_censoring`.
        ancillary, cure, strata, id_col, start_col, frailty_col
            Options of the other fitters, which are refused.
        right_truncation_col, origin_cols, growth_rate
            Likewise refused.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For invalid data or arguments. An earlier fit then stays as it was.
        lifelines.exceptions.ConvergenceError
            If a cause has no estimate. An earlier fit then stays too.
        """
        return self._fit_table(arguments, arguments.censoring)

    @takes_as_in_lifelines(CauseArguments, "df", "lower_bound_col", "upper_bound_col", "cause_col")
    def fit_interval_censoring(self, arguments: CauseArguments) -> Self:
        """Do as `fit`, under lifelines' name."""
        return self._fit_table(arguments, "interval")

    @takes_as_in_lifelines(CauseArguments, "df", "duration_col", "cause_col")
    def fit_right_censoring(self, arguments: CauseArguments) -> Self:
        """Do as `fit`, for events at the duration. A row whose cause is empty or 0 is censored.

        So is one whose label is in ``censored``. If some events have an unknown cause, give
        ``event_col`` too: 1 for an event of any cause.
        """
        return self._fit_table(arguments, "right")

    @property
    def causes_(self) -> list[Any]:
        """The causes: sorted, or in the order of a categorical column."""
        return self._result.causes.labels.tolist()

    @property
    def params_(self) -> pd.Series:
        """The regression coefficients, indexed by (cause, covariate)."""
        return super().params_

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """Return the mean log-likelihood of a table.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        scoring_method : {"log_likelihood"}
            A concordance is refused, as each cause puts the subjects in another order.

        Returns
        -------
        float
        """
        if scoring_method == "concordance_index":
            raise ValueError(
                "The concordance cannot be combined with competing risks: each cause puts the "
                "subjects in another order. Use scoring_method='log_likelihood'."
            )
        return score(self._result, df, scoring_method)

    @property
    def _result(self) -> CompetingResult:
        result = super()._result
        assert isinstance(result, CompetingResult)
        return result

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
        return self._predict(
            self._question("cumulative_incidence", cause, times), df, conditional_after
        )

    def predict_survival_function(
        self,
        df: Subjects | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict the chance of being free of every cause, as `predict_cumulative_incidence`."""
        return self._predict(
            self._question("survival_function", None, times), df, conditional_after
        )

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
        return self._predict(self._question("hazard", cause, times), df, conditional_after)

    def predict_cumulative_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict the integral of `predict_hazard`. That of one cause gives no probability."""
        return self._predict(
            self._question("cumulative_hazard", cause, times), df, conditional_after
        )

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
        return self._numbers(
            self._question("time_lost", cause, self._result.time(t, "t")), df, conditional_after
        )

    def predict_restricted_mean(
        self,
        df: Subjects | None = None,
        t: float | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.Series:
        """Predict the mean time free of every cause, in the manner of `predict_time_lost`."""
        return self._numbers(
            self._question("restricted_mean", None, self._result.time(t, "t")),
            df,
            conditional_after,
        )

    def predict_with_confidence(
        self,
        df: Subjects | None = None,
        quantity: str | None = None,
        times: ArrayLike | None = None,
        *,
        cause: Hashable = None,
        t: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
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
        conditional_after : float or array-like of shape (n,), optional
            As in `predict_cumulative_incidence`.
        alpha : float, optional
            One minus the confidence level. By default the fitter's.

        Returns
        -------
        DataFrame
            The columns ``subject``, ``time``, ``estimate``, ``lower`` and ``upper``.
        """
        question = read_question(self._result, quantity, {"times": times, "t": t}, cause=cause)
        return self._predict_with_confidence(question, df, conditional_after, alpha)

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
        conditional_after: ArrayLike | None = None,
        alpha: float | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Average predictions over the rows of a table, as if all had the values in ``at``.

        As in `MABLEAFTFitter.predict_marginal`, the rows' covariates count as fixed, and a contrast
        is a causal effect only if all confounders are in the model.

        Parameters
        ----------
        df, at, contrast, times, t, conditional_after, alpha, show_progress
            As in `MABLEAFTFitter.predict_marginal`.
        quantity, cause
            As in `predict_with_confidence`, apart from the hazards.

        Returns
        -------
        DataFrame
            The columns of ``at``, ``time``, ``estimate``, ``lower`` and ``upper``, and for a
            contrast ``p``.
        """
        result, given, alpha = self._result, {"times": times, "t": t}, self._read_alpha(alpha)
        question = read_question(result, quantity, given, default_times(result), cause, contrast)
        answer = standardize(result, df, at, conditional_after, question, alpha, show_progress)
        return tabulate_marginals(answer)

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
        conditional_after: ArrayLike | None = None,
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
        conditional_after : float or array-like of shape (n,), optional
            As in `MABLEAFTFitter.plot_survival_function`.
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
            return self._plot_curves(
                df,
                ci_show,
                times,
                conditional_after,
                quantity="cumulative_incidence",
                causes=causes,
                ax=ax,
                style=kwargs,
            )
        span = read_span(self._result, times, conditional_after)
        return plot_stacked(self._result, df, causes, span, ax, kwargs)

    def plot_hazard(
        self,
        df: Subjects | None = None,
        cause: Hashable | list[Hashable] = None,
        times: ArrayLike | None = None,
        *,
        conditional_after: ArrayLike | None = None,
        ci_show: bool = True,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the hazard of each cause, in the manner of `plot_cumulative_incidence`."""
        return self._plot_curves(
            df,
            ci_show,
            times,
            conditional_after,
            quantity="hazard",
            causes=self._chosen(cause),
            ax=ax,
            style=kwargs,
        )

    def plot_survival_function(
        self,
        df: Subjects | None = None,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        conditional_after: ArrayLike | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot the chance of being free of every cause, as `plot_cumulative_incidence`."""
        return self._plot_curves(
            df, ci_show, times, conditional_after, quantity="survival_function", ax=ax, style=kwargs
        )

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
        conditional_after: ArrayLike | None = None,
        ci_show: bool = True,
        ax: Axes | None = None,
        show_progress: bool = False,
        **kwargs: Any,
    ) -> Axes:
        """Plot `predict_marginal`, in the manner of `MABLEAFTFitter.plot_marginal`."""
        given: dict[str, object] = {"times": times, "t": t}
        asked: dict[str, Any] = {"quantity": quantity, "cause": cause, "contrast": contrast}
        return self._plot_marginal(
            df, at, conditional_after, given, ci_show, ax, show_progress, kwargs, **asked
        )

    def plot_degree_path(self, ax: Axes | None = None, *, cause: Hashable = None) -> Axes:
        """Plot the fits that the baseline of one ``cause`` was chosen from."""
        return plot_path_of(self._result.parts[self._result.causes.number(cause)], ax)

    def _chosen(self, cause: object) -> list[Any]:
        """Return the labels of one cause, of a list of causes, or by default of all."""
        causes = self._result.causes
        labels = causes.labels.tolist()
        return labels if cause is None else [labels[causes.number(c)] for c in as_list(cause)]

    def _question(self, quantity: str, cause: Hashable, times: object) -> Question:
        return read_question(self._result, quantity, {"times": times}, cause=cause)

    @property
    def _block(self) -> Any:  # type: ignore[override]
        return None if self._stored_result is None else self.causes_[0]

    @property
    def _meanings(self) -> dict[str, str]:
        return dict.fromkeys(self.causes_, _RATIOS[self._result.model.link.name])

    def _read_settings(self) -> Settings:
        check_choice("model", self.model, _RATIOS)
        check_share("l1_ratio", self.l1_ratio)
        if self.covariance != "joint":
            raise ValueError(
                f"covariance={self.covariance!r} cannot be combined with competing risks: the "
                "errors must count every cause's baseline as estimated. Leave it out."
            )
        settings = self._baseline_settings(LINKS[self.model], has_x0=self.x0 is not None)
        refuse_combinations(settings, False, False, OutcomeColumns("interval", cause="cause"))
        if self.x0 is not None:
            raise ValueError(
                "x0 cannot be combined with competing risks. Predict for that subject."
            )
        return settings

    def _fit_table(self, arguments: CauseArguments, censoring: CensoringKind) -> Self:
        read = partial(self._read_fit, arguments, censoring)
        self._fit_data(read, arguments.timeline, arguments.show_progress)
        return self

    def _read_fit(
        self, arguments: CauseArguments, censoring: CensoringKind
    ) -> tuple[Data, Options]:
        settings, columns = self._read_settings(), arguments.columns(censoring)
        sigma, cure = (
            read_source("ancillary", arguments.ancillary),
            read_source("cure", arguments.cure),
        )
        refuse_combinations(settings, sigma is not None, cure is not None, columns)
        df, data = read_training_table(arguments.df, columns, settings.keeps_instants)
        assert data.causes is not None
        matrix, design, messages = learn_cause_blocks(
            df,
            read_formulas(arguments.formula, data.causes),
            data.causes.labels,
            data.columns,
            data.matrix_weights,
            restraint(self.penalizer, arguments.fixed_params),
        )
        options = self._read_options(settings, arguments, design, data)
        messages += self._idle_options(each for _, each in design.by_cause)
        data = data.with_design(matrix, design)
        warn(*map(StatisticalWarning, [*messages, *check_data(df, data, settings)]))
        labels = describe_labels(df, data.columns, design, data.observations)
        return data._replace(labels_read=labels), options
