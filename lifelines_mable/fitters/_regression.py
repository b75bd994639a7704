"""The regression fitters' arguments and ways to fit."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricRegressionFitter
from numpy.typing import ArrayLike

from .._lock import uses_pandas
from .._messages import check_choice, check_share, read_switch, warn
from ..engine._settings import Settings
from ..engine.model._links import Link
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
from ._check_methods import CheckMethods
from ._coefficient_methods import CoefficientMethods
from ._fitted_regression import column_name
from ._frailty_methods import FrailtyMethods
from ._marginal_methods import MarginalMethods
from ._plot_methods import PlotMethods
from ._predict_methods import PredictMethods
from ._signatures import takes, takes_as_in_lifelines


class RegressionFitter(
    CoefficientMethods,
    PredictMethods,
    MarginalMethods,
    CheckMethods,
    PlotMethods,
    FrailtyMethods,
    ParametricRegressionFitter,
):
    """A regression model with a Bernstein baseline. Subclasses name its link."""

    _link: Link
    fit_intercept = True
    model_ancillary = False

    lower_bound_col = column_name("lower")
    upper_bound_col = column_name("upper")
    weights_col = column_name("weights")
    entry_col = column_name("entry")
    cluster_col = column_name("cluster")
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
            Labels of groups of dependent rows. It implies ``robust``.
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
            smooth baselines, whereas AIC and BIC choose a family and a degree for each stratum.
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
            members of one group, and predictions average over groups unless asked otherwise. With
            ``entry_col``, a group is taken to be seen only if all its members survive to their
            entries.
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

    @uses_pandas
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
