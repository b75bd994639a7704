"""The methods of the AFT, PH and PO fitters: to fit, to predict, to check and to plot."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricRegressionFitter
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_choice, check_share, collected_warnings, read_switch, warn, warn_once
from .._typing import Seed
from ..engine._settings import Settings
from ..engine.model._links import Link
from ..inference._new_data import (
    Subjects,
    has_spare_columns,
    read_possible_rows,
    read_rows,
    typical_subjects,
)
from ..inference._random_effects import NO_FRAILTY
from ..inference._result import Result
from ..inference.coefficients._intercepts import tabulate_random_effects
from ..inference.diagnostics._advice import Call, advise
from ..inference.diagnostics._assumptions import check_terms, suspects, tabulate_findings
from ..inference.diagnostics._imputation import draw_event_times
from ..inference.diagnostics._residuals import residual_columns
from ..inference.diagnostics._scoring import (
    NO_ORDER,
    score,
    training_concordance,
    warn_if_undefined,
)
from ..inference.predictions._quantities import predict
from ..inference.predictions._questions import Question, read_question
from ..inference.predictions._standardization import default_times, standardize, tabulate_marginals
from ..inputs._data_checks import check_data
from ..inputs._labels_read import describe_labels
from ..inputs._training import Data, Options, read_training_table, with_shared_trends, with_terms
from ..inputs.design._blocks import learn_blocks, read_source
from ..inputs.options._arguments import (
    LifelinesTableArguments,
    LongFormatArguments,
    TableArguments,
    refuse_unsupported,
)
from ..inputs.options._coefficients import read_x0, restraint
from ..inputs.options._combinations import refuse_combinations
from ..inputs.outcome._roles import CensoringKind
from ..plotting._effects import chosen_coefficients, plot_coefficients, plot_random_effects
from ..plotting._goodness_of_fit import plot_fit_by, plot_fit_by_each, plot_residuals
from ..plotting._partial_effects import plot_partial_effects, varied_by_stratum
from ..plotting._time_axis import read_span
from ._base import UnavailableError
from ._coefficients import FitterWithCoefficients, column_name
from ._signatures import or_in_order, takes, takes_as_in_lifelines

_CURVES = ("survival_function", "cumulative_hazard", "hazard", "density")


class RegressionFitter(FitterWithCoefficients, ParametricRegressionFitter):
    """A regression model with a Bernstein baseline. Subclasses name its link."""

    _link: Link
    fit_intercept = True
    model_ancillary = False

    frailty_col = column_name("frailty")
    id_col = column_name("id")
    start_col = column_name("start")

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

    @property
    def strata(self) -> list[Hashable] | None:
        """The columns that the fit is stratified by, or None."""
        result = self._stored_result
        return None if result is None else list(result.columns.strata) or None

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
            The covariates, in formulaic's language. A formula is code: never take one from
            an untrusted source. By default, all columns not named here are covariates.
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
        return self._predict(
            self._question("survival_function", times, frailty), df, conditional_after, ancillary
        )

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
        return self._predict(
            self._question("cumulative_hazard", times, frailty), df, conditional_after, ancillary
        )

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
        return self._predict(
            self._question("hazard", times, frailty), df, conditional_after, ancillary
        )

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
        return self._numbers(
            Question("percentile", np.array([p], float), frailty=frailty),
            df,
            conditional_after,
            ancillary,
        )

    def predict_median(
        self,
        df: Subjects,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.Series:
        """Predict the median time: `predict_percentile` at ``p=0.5``."""
        return self._numbers(
            Question("percentile", np.array([0.5], float), frailty=frailty),
            df,
            conditional_after,
            ancillary,
        )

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
        return self._numbers(
            Question("expectation", np.array([np.inf], float), frailty=frailty),
            df,
            conditional_after,
            ancillary,
        )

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
        horizon = self._result.time(t, "t")
        return self._numbers(
            Question("restricted_mean", np.array([horizon]), frailty=frailty), df, conditional_after
        )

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
        return self._numbers(
            Question("cure_fraction", np.array([np.inf], float), frailty=frailty),
            df,
            conditional_after,
        )

    def predict_with_confidence(
        self,
        df: Subjects,
        quantity: str,
        times: ArrayLike | None = None,
        p: float | None = None,
        alpha: float | None = None,
        *,
        t: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict a quantity with pointwise confidence limits.

        The limits are quantiles of the candidate baselines' mixture, on a scale that keeps them in
        the valid range. Those of a percentile are read off the band of the survival curve.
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
        conditional_after, frailty
            As in `predict_survival_function`.

        Returns
        -------
        DataFrame
            The columns ``subject``, ``time`` (for a curve or a restricted mean), ``estimate``,
            ``lower`` and ``upper``.
        """
        question = read_question(self._result, quantity, {"times": times, "t": t, "p": p})
        question = question._replace(frailty=frailty)
        return self._predict_with_confidence(question, df, conditional_after, alpha)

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

    def predict_marginal(
        self,
        df: Subjects,
        quantity: str = "survival_function",
        *,
        at: Mapping[Any, Any] | None = None,
        contrast: str | None = None,
        times: ArrayLike | None = None,
        t: ArrayLike | None = None,
        p: float | None = None,
        conditional_after: ArrayLike | None = None,
        alpha: float | None = None,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Average predictions over the rows of a table, as if all had the values in ``at``.

        The pointwise limits count the baseline and every block of `params_` as estimated, and
        follow ``robust`` and ``cluster_col``. The rows' covariates count as fixed, not as sampled:
        the limits are for these rows. For a population that they were drawn from, the limits of
        a level are too narrow, while those of a contrast change little.

        A contrast is a causal effect only if all confounders are in the model, and it is right.

        Parameters
        ----------
        df : DataFrame or Series
            The rows to average over, often the training table. They are weighted by the fit's
            ``weights_col``. If that is missing they count equally, with a warning. Episodes make
            one subject, whose whole path gets the values in ``at``.
        quantity : str, default "survival_function"
            Or "cumulative_density" (also "cumulative_incidence"), "restricted_mean",
            "cure_fraction" or "percentile". A percentile is that of the averaged curve.
        at : dict, optional
            Covariates or strata and their values, as in ``{"treat": ["RT", "RCT"]}``. Several give
            all combinations. By default the rows keep their own values.
        contrast : {"difference", "ratio"}, optional
            Compares each value, or combination, with the first, which then has no rows.
        times, t : float or array-like, optional
            Give either for the times of a curve, or the horizons of a restricted mean. By default
            `timeline`, of which at most 1,000 bounds are taken.
        p : float, optional
            The survival probability of a percentile. By default 0.5.
        conditional_after : float or array-like of shape (n,), optional
            A time that each row is known to have survived, as in `predict_survival_function`. The
            rows' conditional curves are averaged.
        alpha : float, optional
            One minus the confidence level. By default the fitter's.
        show_progress : bool, default False
            Whether to show a progress bar, with a step for each combination of values in ``at``.

        Returns
        -------
        DataFrame
            The columns of ``at``, ``time`` (for a curve or a restricted mean), ``estimate``,
            ``lower`` and ``upper``. A contrast also has ``p``, the two-sided p-value of no
            difference, which is below ``alpha`` just where the limits exclude that.

        Examples
        --------
        >>> from lifelines_mable import MABLEAFTFitter, datasets
        >>> df = datasets.load_breast_cosmesis()
        >>> aft = MABLEAFTFitter().fit(df, "left", "right")
        >>> arms = {"treat": ["RT", "RCT"]}
        >>> aft.predict_marginal(df, at=arms, contrast="difference", times=[24]).round(2)
          treat  time  estimate  lower  upper    p
        0   RCT  24.0     -0.29  -0.47  -0.11  0.0
        """
        result = self._result
        given, alpha = {"times": times, "t": t, "p": p}, self._read_alpha(alpha)
        question = read_question(result, quantity, given, default_times(result), None, contrast)
        answer = standardize(result, df, at, conditional_after, question, alpha, show_progress)
        return tabulate_marginals(answer)

    def plot_marginal(
        self,
        df: Subjects,
        at: Mapping[Any, Any] | None = None,
        contrast: str | None = None,
        *,
        quantity: str = "survival_function",
        times: ArrayLike | None = None,
        t: ArrayLike | None = None,
        p: float | None = None,
        conditional_after: ArrayLike | None = None,
        ci_show: bool = True,
        ax: Axes | None = None,
        show_progress: bool = False,
        **kwargs: Any,
    ) -> Axes:
        """Plot `predict_marginal`: curves with pointwise bands, or single numbers with intervals.

        As there, the rows' covariates count as fixed, and a causal reading needs all confounders.

        Parameters
        ----------
        df, at, contrast, quantity, p, show_progress
            As in `predict_marginal`.
        times, t : float or array-like, optional
            By default the ``timeline`` given to `fit`, or a fine grid over the data.
        conditional_after : float or array-like of shape (n,), optional
            As in `plot_survival_function`.
        ci_show : bool, default True
            Whether to draw the limits.
        ax : Axes, optional
        **kwargs
            Passed to `pandas.DataFrame.plot`, or for intervals to `matplotlib.axes.Axes.errorbar`.
            Curves also take ``at_risk_counts``, as in `plot_survival_function`.

        Returns
        -------
        Axes
        """
        given: dict[str, object] = {"times": times, "t": t, "p": p}
        shown = ci_show, ax, show_progress, kwargs
        return self._plot_marginal(
            df, at, conditional_after, given, *shown, quantity=quantity, contrast=contrast
        )

    @property
    def concordance_index_(self) -> float:
        """The share of training pairs with a certain order that the fit puts in that order.

        With strata, pairs lie within one. There is none if covariates change in time.
        """
        if self._result.effects.time_varying is not None:
            raise UnavailableError(NO_ORDER)
        return warn_if_undefined(self._result.remembered(training_concordance))

    @or_in_order("advice", "show_plots", "p_value_threshold")
    def check_assumptions(
        self,
        df: pd.DataFrame,
        p_value_threshold: float = 0.01,
        advice: bool = True,
        show_plots: bool = False,
        *,
        show_progress: bool = False,
    ) -> pd.DataFrame:
        """Test the model against a spread and a cure fraction for each term, and the other links.

        The tests are likelihood ratios at the fit's family, degree and prior. In a robust fit, as
        with clusters or sampling weights, they are divided by their design effect. A term that
        changes in time cannot act on the spread or the cure, and has no row. Under right truncation
        no cure is tested.

        lifelines' order of arguments, ``(df, advice, show_plots, p_value_threshold)``, works too.

        Parameters
        ----------
        df : DataFrame
            The training table.
        p_value_threshold : float, default 0.01
            The level at which each check counts as failed.
        advice : bool, default True
            Whether to print what was found, and the call to try next. That call has been made, and
            has a lower AIC than this fit.
        show_plots : bool, default False
            Whether to draw `plot_fit` in a new figure, for up to nine covariates: those with
            the smallest p-values. One with many values is cut into thirds. If covariates change in
            time, it draws `plot_residuals`.
        show_progress : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        DataFrame
            One row for each ``check`` ("spread", "cure" or "link") and ``term`` that the model
            lacks, with its ``statistic``, ``df``, ``p`` and ``AIC_change``. A negative change
            favours the alternative over this fit. The cure's "Intercept" is one fraction for
            all, and its other terms are tested against that. A link has an AIC change alone.
        """
        result = self._result
        check_share("p_value_threshold", p_value_threshold)
        advice, show_plots = read_switch("advice", advice), read_switch("show_plots", show_plots)
        if not advice and p_value_threshold != 0.01:
            message = "p_value_threshold has no effect with advice=False: the table has all rows."
            warn(StatisticalWarning(message))
        show_progress = read_switch("show_progress", show_progress)
        report = check_terms(result, df, p_value_threshold, show_progress)
        if advice:
            spare, aic_of = has_spare_columns(result, df), partial(_aic_of, df)
            lines = advise(result, report, p_value_threshold, spare, aic_of, show_progress)
            print(*lines, sep="\n")
        if show_plots:
            plot_fit_by_each(result, read_rows(result, df), suspects(result, report.findings))
        return tabulate_findings(report.findings)

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """Score the fit on a table. Higher is better.

        A ``bs`` spline is extended to values beyond its range, with a warning.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used. Without the weights column, weights are 1.
        scoring_method : {"log_likelihood", "concordance_index"}, default "log_likelihood"
            The mean log-likelihood of a subject, or the concordance index. With ``frailty_col``,
            the table's groups count as new ones, and the log-likelihood is that of whole groups.

        Returns
        -------
        float
        """
        return score(self._result, df, scoring_method)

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

    def plot_survival_function(
        self,
        df: Subjects,
        ci_show: bool = True,
        times: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        conditional_after: ArrayLike | None = None,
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
        conditional_after : float or array-like of shape (n,), optional
            As in `predict_survival_function`, so ``times`` count from it. The curves start there on
            the axis or, if it differs between subjects, at 0. Where everyone enters late, the
            default is the first entry. ``times`` are then those of the axis, and must not be
            earlier. Give 0 for curves from time 0.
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
        return self._plot_curves(
            df,
            ci_show,
            times,
            conditional_after,
            quantity="survival_function",
            frailty=frailty,
            ax=ax,
            style=style,
        )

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
        return self._plot_curves(
            df,
            ci_show,
            times,
            conditional_after,
            quantity="hazard",
            frailty=frailty,
            ax=ax,
            style=kwargs,
        )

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
        return self._plot_curves(
            df,
            ci_show,
            times,
            conditional_after,
            quantity="density",
            frailty=frailty,
            ax=ax,
            style=kwargs,
        )

    def plot_fit(
        self,
        df: pd.DataFrame,
        by: Hashable = None,
        ax: Axes | None = None,
        *,
        conditional_after: float = 0.0,
        at_risk_counts: bool = False,
    ) -> Axes:
        """Plot each group's mean fitted survival on top of its Turnbull estimate.

        With delayed entry, both are conditional on survival to the group's first entry. Covariates
        that change in time are refused. With right truncation or an uncertain origin, both are of
        the times as they were observed: from the earliest origin, and among the events seen.
        Rows that all share one random intercept get that group's own curve.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        by : str, optional
            A column with up to ten values. By default all rows are one group.
        ax : Axes, optional
        conditional_after : float, default 0.0
            A later time than the first entry, on survival to which both are conditional.
        at_risk_counts : bool, default False
            Whether to count each group's subjects still under observation in a table below.

        Returns
        -------
        Axes
        """
        result, start = self._result, self._result.time(conditional_after, "conditional_after")
        return plot_fit_by(result, read_rows(result, df), by, ax, at_risk_counts, start)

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

    def _question(self, quantity: str, times: object, frailty: str) -> Question:
        return Question(quantity, self._result.times(times), frailty=frailty)

    def _read_settings(self) -> Settings:
        check_choice("covariance", self.covariance, ("joint", "fixed_baseline"))
        check_share("l1_ratio", self.l1_ratio)
        return self._baseline_settings(
            self._link, has_x0=self.x0 is not None, open_ended=not self._link.moves_support
        )

    def _fit_table(self, arguments: TableArguments, censoring: CensoringKind) -> Self:
        read = partial(self._read_fit, arguments, censoring)
        self._fit_data(read, arguments.timeline, arguments.show_progress)
        return self

    def _read_fit(
        self, arguments: TableArguments, censoring: CensoringKind
    ) -> tuple[Data, Options]:
        settings, held = self._read_settings(), arguments.fixed_params
        by_default = read_switch("model_ancillary", self.model_ancillary)
        sigma = read_source("ancillary", arguments.ancillary, default=by_default)
        cure = read_source("cure", arguments.cure)
        columns = arguments.columns(censoring)
        refuse_combinations(settings, sigma is not None, cure is not None, columns)
        main = arguments.df.columns if arguments.formula is None else arguments.formula
        df, data = read_training_table(
            arguments.table, columns, settings.keeps_instants, (main, sigma, cure)
        )
        weights = data.matrix_weights
        matrix, design, messages = learn_blocks(
            df, main, (sigma, cure), data.columns, weights, restraint(self.penalizer, held)
        )
        options = self._read_options(settings, arguments, design, data)
        x0 = read_x0(self.x0, df, design, weights)
        options = options._replace(x0=x0, covariance=self.covariance)
        data = data.with_design(matrix, design)
        data = data._replace(
            labels_read=describe_labels(df, data.columns, design, data.observations)
        )
        messages += [*check_data(df, data, settings), *self._idle_options([design.main])]
        if self.model_ancillary and arguments.ancillary is False:
            messages += [
                "ancillary=False has no effect beside model_ancillary=True. Leave one out."
            ]
        warn(*map(StatisticalWarning, messages))
        subjects = df if data.histories is None else df.take(data.histories.firsts)
        data, options = with_shared_trends(data, options)
        return with_terms(data, subjects), options


def _aic_of(df: pd.DataFrame, call: Call) -> float:
    """Make a call that may be advised, and return its AIC: NaN if it has no estimate."""
    kind = next(each for each in RegressionFitter.__subclasses__() if each.__name__ == call.fitter)
    # The user sees its warnings on making the call. A ConvergenceError is a ValueError.
    with collected_warnings(), suppress(ValueError):
        fitter = kind(**call.settings)
        getattr(fitter, call.method)(df, *call.columns, **call.arguments)
        if fitter._result.convergence.converged:
            return fitter.AIC_
    return np.nan
