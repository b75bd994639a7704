"""The methods that the AFT, PH and PO fitters have, and those of transitions lack."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.fitters import ParametricRegressionFitter
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_choice, check_share, read_switch, warn_once
from .._typing import Seed
from ..engine._settings import Settings
from ..engine.model._links import Link
from ..inference._new_data import Subjects, extending_splines, read_possible_rows, typical_subjects
from ..inference._random_effects import NO_FRAILTY
from ..inference._result import Result
from ..inference.coefficients._intercepts import tabulate_random_effects
from ..inference.diagnostics._calibration import own_predictions, read_horizon
from ..inference.diagnostics._imputation import draw_event_times
from ..inference.diagnostics._residuals import residual_columns
from ..inference.diagnostics._scoring import NO_ORDER, training_concordance, warn_if_undefined
from ..inference.predictions._quantities import predict
from ..inference.predictions._questions import Question
from ..inputs.options._arguments import (
    LifelinesTableArguments,
    LongFormatArguments,
    TableArguments,
    refuse_unsupported,
)
from ..inputs.options._combinations import refuse_combinations
from ..plotting._calibration import draw_calibration
from ..plotting._effects import plot_random_effects
from ..plotting._goodness_of_fit import plot_residuals
from ..plotting._partial_effects import plot_partial_effects, varied_by_stratum
from ..plotting._time_axis import read_span
from ._base import UnavailableError
from ._coefficients import column_name
from ._predictions import PredictingFitter
from ._signatures import takes, takes_as_in_lifelines

_CURVES = ("survival_function", "cumulative_hazard", "hazard", "density")


class RegressionFitter(PredictingFitter, ParametricRegressionFitter):
    """A regression model with a Bernstein baseline. Subclasses name its link."""

    _link: Link
    fit_intercept = True
    frailty_col = column_name("frailty")

    def __init__(
        self,
        alpha: float = 0.05,
        penalizer: ArrayLike = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        model_ancillary: bool = False,
        *,
        degree: int | Iterable[int] | None = None,
        degree_selection: str = "auto",
        time_transform: str = "auto",
        tau: float | None = None,
        x0: Mapping[Any, Any] | pd.Series | None = None,
        covariance: str = "joint",
        solver: str = "newton",
    ) -> None:
        refuse_unsupported(fit_intercept)
        super().__init__(alpha=alpha, penalizer=penalizer, l1_ratio=l1_ratio)
        self.model_ancillary = model_ancillary
        self.degree = degree
        self.degree_selection = degree_selection
        self.time_transform = time_transform
        self.tau = tau
        self.x0 = x0
        self.covariance = covariance
        self.solver = solver
        refuse_combinations(self._read_settings(), model_ancillary, cure=False)

    @property
    def duration_col(self) -> Hashable:
        """The column of durations: in a fit of exact and right-censored bounds, the lower one."""
        return self._right_censored_columns[0]

    @property
    def event_col(self) -> Hashable:
        """The column of event flags: in a fit of exact and right-censored bounds, the upper one."""
        return self._right_censored_columns[1]

    @property
    def _right_censored_columns(self) -> tuple[Hashable, Hashable]:
        # lifelines' calibration plot hands these two columns to the fit of a spline.
        columns, (lower, upper, *_) = self._result.columns, self._result.as_recorded
        is_plain = not (columns.unit or columns.windows or columns.id is not None)
        has_intervals = (np.isfinite(upper) & (lower < upper)).any()
        if columns.censoring == "interval" and is_plain and not has_intervals:
            return columns.lower, columns.upper
        return columns.duration, columns.event

    @takes(TableArguments)
    def fit(self, arguments: TableArguments) -> Self:
        """Fit the model to events that lie in ``(lower, upper]``.

        Parameters
        ----------
        df : DataFrame
            One row for each subject or, with ``id_col``, for each episode. It is left unchanged.
            Here and in all other methods, it may be a polars or pyarrow table.
        lower_bound_col : str
            The last time seen without the event: 0, -inf or missing if there is none.
        upper_bound_col : str
            The first time seen with it: inf or missing if there is none. Equal bounds are an
            exact time. Timedeltas are counted in ``unit``.
        formula : str, optional
            The covariates, in formulaic's language. ``s(age)`` is a smooth effect, as are
            ``s(age, k=20)`` and ``s(age, by=sex)``. A formula is code: never take one from an
            untrusted source. By default, all columns not named here are covariates.
        weights_col : str, optional
            Case weights.
        weights_type : {"auto", "counts", "sampling"}, default "auto"
            A count stands for that many equal rows. Sampling weights, as from a survey or a
            propensity model, imply ``robust``, and no result depends on their scale. "auto"
            reads whole numbers as counts, and any others as sampling weights.
        entry_col : str, optional
            The time at which a subject came under observation, free of the event.
        robust : bool, default False
            Whether to use a sandwich covariance.
        cluster_col : str, optional
            Labels of groups of dependent rows. It implies ``robust``. Limits and tests allow for
            their number.
        fixed_params : dict, optional
            Coefficients to hold, as in ``{"age": 0.1, ("cure_", "age"): 0}``. A bare name is
            that of the first block to have it. With all held, the fit is Guan's maximum
            approximate profile likelihood estimate.
        initial_point : dict or array-like, optional
            Starting coefficients.
        timeline : array-like, optional
            The default times of predicted curves.
        show_progress : bool, default False
            Whether to show a progress bar, and then list the candidate baselines.
        duration_col, event_col : str, optional
            In place of the bounds, these mean right censoring, as in lifelines.
        ancillary : bool, str or DataFrame, optional
            The covariates that act on the spread of log time, in the AFT model: True for the
            main ones, a formula, or a table with the index of ``df``. They make the block
            ``sigma_``. Later tables must hold these columns too.
        cure : bool or str, optional
            Lets a share never have the event, by a logistic model: True for the main covariates,
            a formula, or "1" for one fraction. It makes the block ``cure_``, and the other
            blocks then describe the subjects who are not cured. With episodes, the covariates of
            ``cure`` and ``ancillary`` must not change within a subject.
        strata : str or list of str, optional
            Columns whose values, up to 200 combinations, each get a baseline of their own. The
            coefficients are shared, a cure's intercept too. So are the family and the prior of
            the baselines.
        id_col, start_col : str, optional
            For covariates that change, in the AFT and PH models: the subject of each row, and the
            time after which its covariates hold, until the subject's next start. Bounds, entry,
            weights, cluster, group and strata are repeated in a subject's rows. The first episode
            must start by entry, and the AFT model takes it to have held since time 0. Episodes that
            start at or after the last finite bound have no effect. With ``origin_cols``, the starts
            are on its calendar, and each origin must be one date or one instant.
        right_truncation_col : str, optional
            The time by which the event had to come for the row to be seen: inf if there is none.
            An interval is cut there. Predictions are free of truncation.
        origin_cols : pair of str, optional
            The earliest and the latest time of the origin, such as an exposure. The bounds, entry
            and truncation are then on its calendar, and predictions are of the delay from the
            origin. These columns may all be dates or Periods, also as text such as "31/01/2024".
            A date without a time of day stands for that whole day, and so does midnight in a column
            that has no other time. A row without an event has outlasted its last date.
        growth_rate : float, default 0.0
            Within its window, the origin has a density proportional to ``exp(growth_rate * t)``.
            For dates and timedeltas, the rate is per ``unit``.
        unit : str or Timedelta, default "D"
            What dates and timedeltas are counted in, such as ``"h"``, ``"weeks"`` or ``"years"``.
        frailty_col : str, optional
            Labels of groups that each add a normal random intercept to the linear predictor. Its
            standard deviation makes the block ``frailty_``. The other coefficients then compare
            members of one group, and predictions average over groups unless asked otherwise.
        entry_by : {"member", "group"}, default "member"
            With ``frailty_col`` and late entry, who had to survive to be in the table: each member
            by itself, as in clinics or recurrent events, or all of a group, as in pairs of twins.
        resolution : "auto", float or Timedelta, default "auto"
            The step ``h`` in which exact times were recorded, or 0 for instants. An event at ``t``
            then lies in ``(t - h, t]`` or, if some event is at 0, in ``(t, t + h]``. "auto" takes
            the step of times that have ties and lie on a grid. With ``degree=0`` or the linear
            transform it keeps instants, as other software does.
        time_varying_effects : str, optional
            A formula of terms that are in the model, whose effects may change with time, under AFT
            and PH. `params_` then holds their averages over the events, and `predict_ratio` their
            course. Of a smooth term, the straight part changes.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For invalid data or arguments. An earlier fit then stays as it was.
        lifelines.exceptions.ConvergenceError
            If there is no estimate, as when ``tau`` is too small, or the data do not determine
            a spread or a cure fraction. An earlier fit then stays too.
        """
        return self._fit_table(arguments, arguments.censoring)

    @takes_as_in_lifelines(LifelinesTableArguments, "df", "lower_bound_col", "upper_bound_col")
    def fit_interval_censoring(self, arguments: TableArguments) -> Self:
        """Do as `fit`, under lifelines' signature. ``event_col`` marks the exact rows."""
        return self._fit_table(arguments, "interval")

    @takes_as_in_lifelines(LifelinesTableArguments, "df", "duration_col")
    def fit_right_censoring(self, arguments: TableArguments) -> Self:
        """Do as `fit`, for events at the duration or, where ``event_col`` is 0, after it."""
        return self._fit_table(arguments, "right")

    @takes_as_in_lifelines(LifelinesTableArguments, "df", "duration_col")
    def fit_left_censoring(self, arguments: TableArguments) -> Self:
        """Do as `fit`, for events at the duration or, where ``event_col`` is 0, before it."""
        return self._fit_table(arguments, "left")

    @takes_as_in_lifelines(LongFormatArguments, "df", "event_col")
    def fit_time_varying(self, arguments: TableArguments) -> Self:
        """Do as `fit`, for the table of `lifelines.CoxTimeVaryingFitter` and exact events.

        Parameters
        ----------
        df : DataFrame
            One row for each episode ``(start, stop]``, as from `lifelines.utils.to_long_format`.
            A subject's episodes must follow each other without gaps or overlaps.
        event_col : str
            Whether the event came at the stop, which only a subject's last episode may have.
        start_col, stop_col : str, default "start" and "stop"
            Unless ``entry_col`` gives a later one, a subject's first start is its entry. The AFT
            model takes that episode's covariates to have held since time 0.
        id_col : str, optional
            The subject. Without it, each row is a subject of its own.

        Returns
        -------
        self
        """
        return self._fit_table(arguments, "right")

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
        question = self._question("cumulative_hazard", times, frailty)
        return self._predict(question, df, conditional_after, ancillary)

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
        question = self._question("hazard", times, frailty)
        return self._predict(question, df, conditional_after, ancillary)

    def predict_density(
        self,
        df: Subjects,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict the density, in the manner of `predict_survival_function`."""
        return self._predict(self._question("density", times, frailty), df, conditional_after)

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
        question = Question("percentile", np.array([p], float), frailty=frailty)
        return self._numbers(question, df, conditional_after, ancillary)

    def predict_median(
        self,
        df: Subjects,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.Series:
        """Predict the median time: `predict_percentile` at ``p=0.5``."""
        return self.predict_percentile(df, 0.5, conditional_after, ancillary, frailty=frailty)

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
        question = Question("expectation", np.array([np.inf], float), frailty=frailty)
        return self._numbers(question, df, conditional_after, ancillary)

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
        question = Question("cure_fraction", np.array([np.inf], float), frailty=frailty)
        return self._numbers(question, df, conditional_after)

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

    @property
    def concordance_index_(self) -> float:
        """The share of training pairs with a certain order that the fit puts in that order.

        With strata, pairs lie within one. There is none if covariates change in time.
        """
        if self._result.has_paths:
            raise UnavailableError(NO_ORDER)
        return warn_if_undefined(self._result.remembered(training_concordance))

    def compute_residuals(self, df: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Compute a residual for each subject.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        kind : {"cox_snell", "martingale", "deviance"}
            "cox_snell" is the cumulative hazard from entry to each bound: under the model, a
            censored sample of the unit exponential. "martingale" is one minus its expected
            value at the event, so a positive one means an early event. "deviance" has the
            same sign, and is more symmetric. With right truncation or an uncertain origin, the
            hazard is that of the event's time on the calendar, given that it is seen. With
            ``frailty_col``, it is the marginal hazard, so a group's residuals are correlated.

        Returns
        -------
        DataFrame
            Indexed like ``df``, or by id if that holds episodes. The columns are ``lower`` and
            ``upper`` for "cox_snell", and otherwise one named after the kind.
        """
        rows = read_possible_rows(self._result, df)
        return pd.DataFrame(residual_columns(self._result, rows, kind), rows.df.index)

    def sample_event_times(self, df: pd.DataFrame, n_draws: int, seed: Seed = None) -> pd.DataFrame:
        """Draw event times from the fitted model, each within its row's own interval.

        The parameters stay at their estimates. For multiple imputation that also carries
        their uncertainty, take each draw from a fit to a bootstrap sample.

        With ``frailty_col``, each draw first takes an intercept for each group, given that group's
        rows in ``df``. So the draws keep the dependence within groups.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        n_draws : int
            The number of draws for each row.
        seed : int or Generator, optional
            Passed to `numpy.random.default_rng`.

        Returns
        -------
        DataFrame
            Indexed like ``df``, or by id if that holds episodes, with one column for each draw.
            Exact times are repeated. With ``origin_cols``, the draws are delays from an origin that
            is drawn too.
        """
        rows = read_possible_rows(self._result, df, whole=True)
        return pd.DataFrame(draw_event_times(self._result, rows, n_draws, seed), rows.df.index)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Hashable | list[Hashable],
        values: Iterable[Any],
        plot_baseline: bool = True,
        times: ArrayLike | None = None,
        y: str = "survival_function",
        ax: Axes | None = None,
        *,
        conditional_after: float | None = None,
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
        conditional_after : float, optional
            As in `plot_survival_function`.
        **kwargs
            Passed to `pandas.DataFrame.plot`.

        Returns
        -------
        Axes, or a list of the panels
        """
        result, span = self._result, read_span(self._result, times, conditional_after)
        check_choice("y", y, _CURVES)
        plot_baseline = read_switch("plot_baseline", plot_baseline)
        groups = varied_by_stratum(result, covariates, values)
        with warn_once():
            return plot_partial_effects(result, y, groups, span, plot_baseline, ax, kwargs)

    def plot_hazard(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        conditional_after: ArrayLike | None = None,
        frailty: str = "marginal",
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's hazard, in the manner of `plot_survival_function`."""
        question = self._question("hazard", [], frailty)
        return self._plot_curves([question], df, ci_show, times, conditional_after, ax, kwargs)

    def plot_density(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        conditional_after: ArrayLike | None = None,
        frailty: str = "marginal",
        **kwargs: Any,
    ) -> Axes:
        """Plot each subject's density, in the manner of `plot_survival_function`."""
        question = self._question("density", [], frailty)
        return self._plot_curves([question], df, ci_show, times, conditional_after, ax, kwargs)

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

    def plot_calibration(
        self, df: pd.DataFrame, t: float, ax: Axes | None = None, **kwargs: Any
    ) -> Axes:
        """Plot the observed risk by a horizon against the predicted one, with a pointwise band.

        The observed risk is that of `metrics.calibration`. It is drawn from the first to the 99th
        percentile of the predictions, which are marked along the axis. A good fit follows the
        diagonal. The training rows flatter it, so give new ones, or pass the risks from
        `cross_val_predict` to `metrics.plot_calibration`.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used. Covariates that change in time are refused.
        t : float
            The horizon. Risks count from time 0, also for those who enter late.
        ax : Axes, optional
        **kwargs
            Passed to `pandas.DataFrame.plot`.

        Returns
        -------
        Axes
        """
        t = read_horizon(t, self._result.columns.unit)
        data, risk = extending_splines(self._result, partial(own_predictions, df, t), "plot")
        return draw_calibration(data, risk, t, self._read_alpha(None), ax, kwargs)

    @property
    def frailty_sd_(self) -> float:
        """The standard deviation of the random intercept, in the units of the main coefficients.

        0 is a possible estimate. The block ``frailty_`` of `summary` has its limits and its test.
        """
        return self._with_frailty.model.frailty_sd

    @property
    def random_effects_(self) -> pd.DataFrame:
        """For each group, the posterior ``mean`` and ``sd`` of its intercept, and its ``n_rows``.

        ``sd`` counts the uncertainty of the other parameters, so ``mean`` plus or minus 1.96 ``sd``
        are 95% limits. A count of rows counts in full, and episodes count once.
        """
        return tabulate_random_effects(self._with_frailty)

    def plot_random_effects(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the groups in order of their intercepts, with intervals from `random_effects_`.

        Up to 30 groups are labelled. More are shown by their rank.

        Parameters
        ----------
        ax : Axes, optional
        **kwargs
            The style of the points, such as ``color``.

        Returns
        -------
        Axes
        """
        return plot_random_effects(self.random_effects_, self.alpha, ax, kwargs)

    @property
    def _with_frailty(self) -> Result:
        if self._result.groups is None:
            raise UnavailableError(NO_FRAILTY)
        return self._result

    def _read_settings(self) -> Settings:
        check_choice("covariance", self.covariance, ("joint", "fixed_baseline"))
        check_share("l1_ratio", self.l1_ratio)
        return self._baseline_settings(
            self._link, has_x0=self.x0 is not None, open_ended=not self._link.moves_support
        )
