"""The regression fitters' arguments and ways to fit."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import ParametricRegressionFitter
from numpy.typing import ArrayLike

from .._lock import uses_pandas
from .._messages import check_choice, check_share, warn
from ..engine._estimator import Settings
from ..engine.model._links import Link
from ..inputs._baseline_choice import read_settings, reusable_degree
from ..inputs._design import learn_design
from ..inputs._outcome import OutcomeColumns, read_clusters, read_outcome, with_unit
from ..inputs._per_coefficient import read_penalizer, read_start, read_x0, restraint
from ..inputs._table import read_table
from ..inputs._training import Data, Options, check_weights_type
from ._base import refuse_fit_options
from ._coefficient_methods import Inference
from ._plot_methods import Plots
from ._predict_methods import refuse_ancillary

Coefficients: TypeAlias = Mapping[Any, Any] | pd.Series


def _column_name(field: str) -> Any:
    return property(
        lambda self: getattr(self._result.columns, field),
        doc=f"The {field} column of the fit, or None.",
    )


class RegressionFitter(Inference, Plots, ParametricRegressionFitter):
    """A regression model with a Bernstein baseline. Subclasses name its link."""

    _link: Link
    fit_intercept = True

    lower_bound_col = _column_name("lower")
    upper_bound_col = _column_name("upper")
    duration_col = _column_name("duration")
    event_col = _column_name("event")
    weights_col = _column_name("weights")
    entry_col = _column_name("entry")
    cluster_col = _column_name("cluster")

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
        _refuse_unsupported(model_ancillary, fit_intercept)
        super().__init__(alpha=alpha, penalizer=penalizer, l1_ratio=l1_ratio)
        self.degree = degree
        self.degree_selection = degree_selection
        self.time_transform = time_transform
        self.tau = tau
        self.x0 = x0
        self.covariance = covariance
        self.solver = solver
        self._read_settings()

    @property
    def robust(self) -> bool:
        """Whether the fit has a sandwich covariance."""
        return self._result.options.robust

    def fit(
        self,
        df: pd.DataFrame,
        lower_bound_col: Hashable = None,
        upper_bound_col: Hashable = None,
        *,
        formula: str | None = None,
        weights_col: Hashable = None,
        weights_type: str = "auto",
        entry_col: Hashable = None,
        robust: bool = False,
        cluster_col: Hashable = None,
        fixed_params: Coefficients | None = None,
        initial_point: Coefficients | ArrayLike | None = None,
        timeline: ArrayLike | None = None,
        show_progress: bool = False,
        duration_col: Hashable = None,
        event_col: Hashable = None,
        ancillary: None = None,
    ) -> Self:
        """Fit the model to events that lie in ``(lower, upper]``.

        Parameters
        ----------
        df : DataFrame
            One row for each subject. It is left unchanged.
        lower_bound_col : str
            The last time seen without the event: 0, -inf or missing if there is none.
        upper_bound_col : str
            The first time seen with it: inf or missing if there is none. Equal bounds are an
            exact time. Timedeltas are read as days.
        formula : str, optional
            The covariates, in formulaic's language. A formula is code: never take one from
            an untrusted source. By default, all columns not named here are covariates.
        weights_col : str, optional
            Case weights.
        weights_type : {"auto", "counts", "sampling"}, default "auto"
            A count stands for that many equal rows. Sampling weights, as from a survey or a
            propensity model, imply ``robust``, and no result depends on their scale. "auto"
            reads whole numbers as counts, and takes other weights on the scale that they have.
        entry_col : str, optional
            The time at which a subject came under observation, free of the event.
        robust : bool, default False
            Whether to use a sandwich covariance.
        cluster_col : str, optional
            Labels of groups of dependent rows. It implies ``robust``.
        fixed_params : dict, optional
            Coefficients to hold, as in ``{"age": 0.1}``. With all held, the fit is Guan's
            maximum approximate profile likelihood estimate.
        initial_point : dict or array-like, optional
            Starting coefficients.
        timeline : array-like, optional
            The default times of predicted curves.
        show_progress : bool, default False
            Whether to print each degree as it is fitted.
        duration_col, event_col : str, optional
            In place of the bounds, these mean right censoring, as in lifelines.
        ancillary : None
            Part of lifelines' signature. Any other value is refused.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For invalid data or arguments. An earlier fit then stays as it was.
        lifelines.exceptions.ConvergenceError
            If there is no estimate, as when ``tau`` is too small.
        """
        given = [name is not None for name in (lower_bound_col, upper_bound_col, duration_col)]
        if given not in ([True, True, False], [False, False, True]):
            raise ValueError(
                "fit takes two columns of bounds: fit(df, lower_bound_col, upper_bound_col). For "
                "durations, use fit_right_censoring(df, duration_col, event_col)."
            )
        columns = OutcomeColumns(
            "interval" if duration_col is None else "right",
            lower_bound_col,
            upper_bound_col,
            duration_col,
            event_col,
            weights_col,
            entry_col,
            cluster_col,
            weights_type,
        )
        _refuse_unsupported(ancillary)
        return self._fit_table(
            df, columns, formula, robust, fixed_params, initial_point, timeline, show_progress
        )

    def fit_interval_censoring(
        self,
        df: pd.DataFrame,
        lower_bound_col: Hashable,
        upper_bound_col: Hashable,
        event_col: Hashable = None,
        ancillary: None = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Coefficients | ArrayLike | None = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: None = None,
        *,
        weights_type: str = "auto",
        cluster_col: Hashable = None,
        fixed_params: Coefficients | None = None,
    ) -> Self:
        """Do as `fit`, under lifelines' signature. ``event_col`` marks the exact rows."""
        _refuse_unsupported(ancillary, fit_intercept, fit_options)
        columns = OutcomeColumns(
            "interval",
            lower_bound_col,
            upper_bound_col,
            None,
            event_col,
            weights_col,
            entry_col,
            cluster_col,
            weights_type,
        )
        return self._fit_table(
            df, columns, formula, robust, fixed_params, initial_point, timeline, show_progress
        )

    def fit_right_censoring(
        self,
        df: pd.DataFrame,
        duration_col: Hashable,
        event_col: Hashable = None,
        ancillary: None = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Coefficients | ArrayLike | None = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: None = None,
        *,
        weights_type: str = "auto",
        cluster_col: Hashable = None,
        fixed_params: Coefficients | None = None,
    ) -> Self:
        """Do as `fit`, for events at the duration or, where ``event_col`` is 0, after it."""
        _refuse_unsupported(ancillary, fit_intercept, fit_options)
        columns = OutcomeColumns(
            "right",
            None,
            None,
            duration_col,
            event_col,
            weights_col,
            entry_col,
            cluster_col,
            weights_type,
        )
        return self._fit_table(
            df, columns, formula, robust, fixed_params, initial_point, timeline, show_progress
        )

    def fit_left_censoring(
        self,
        df: pd.DataFrame,
        duration_col: Hashable,
        event_col: Hashable = None,
        ancillary: None = None,
        fit_intercept: bool | None = None,
        show_progress: bool = False,
        timeline: ArrayLike | None = None,
        weights_col: Hashable = None,
        robust: bool = False,
        initial_point: Coefficients | ArrayLike | None = None,
        entry_col: Hashable = None,
        formula: str | None = None,
        fit_options: None = None,
        *,
        weights_type: str = "auto",
        cluster_col: Hashable = None,
        fixed_params: Coefficients | None = None,
    ) -> Self:
        """Do as `fit`, for events at the duration or, where ``event_col`` is 0, before it."""
        _refuse_unsupported(ancillary, fit_intercept, fit_options)
        columns = OutcomeColumns(
            "left",
            None,
            None,
            duration_col,
            event_col,
            weights_col,
            entry_col,
            cluster_col,
            weights_type,
        )
        return self._fit_table(
            df, columns, formula, robust, fixed_params, initial_point, timeline, show_progress
        )

    def _read_settings(self) -> Settings:
        check_choice("covariance", self.covariance, ("joint", "fixed_baseline"))
        check_share("l1_ratio", self.l1_ratio)
        self.degree = reusable_degree(self.degree)
        return read_settings(
            self._link,
            self.degree,
            self.degree_selection,
            self.time_transform,
            self.tau,
            self.solver,
            has_x0=self.x0 is not None,
            open_ended=not self._link.moves_support,
        )

    def _fit_table(
        self,
        df: pd.DataFrame,
        columns: OutcomeColumns,
        formula: str | None,
        robust: bool,
        fixed_params: object,
        initial_point: object,
        timeline: object,
        show_progress: bool,
    ) -> Self:
        data, options = self._read_fit(df, columns, formula, robust, fixed_params, initial_point)
        self._fit_data(data, options, timeline, show_progress)
        return self

    @uses_pandas
    def _read_fit(
        self,
        df: pd.DataFrame,
        columns: OutcomeColumns,
        formula: str | None,
        robust: bool,
        fixed_params: object,
        initial_point: object,
    ) -> tuple[Data, Options]:
        settings = self._read_settings()
        check_weights_type(columns)
        df, blank = read_table(df, columns.names)
        columns = with_unit(df, columns)
        observations = read_outcome(df, columns)
        clusters = read_clusters(df, columns)
        matrix, design, doubts = learn_design(
            df, formula, columns, observations.weights, restraint(self.penalizer, fixed_params)
        )
        options = Options(
            settings,
            read_penalizer(self.penalizer, design.columns),
            float(self.l1_ratio),
            *read_start(initial_point, fixed_params, design, self._block),
            x0=read_x0(self.x0, df, design, observations.weights),
            covariance=self.covariance,
            robust=bool(robust) or clusters is not None or columns.weights_type == "sampling",
        )
        data = Data(
            observations, matrix, design, columns, df.index.copy(), clusters, int(blank.sum())
        )
        warn(*map(StatisticalWarning, doubts))
        return data, options


def _refuse_unsupported(
    ancillary: object, fit_intercept: bool | None = None, fit_options: object = None
) -> None:
    refuse_ancillary(ancillary)
    refuse_fit_options(fit_options)
    if fit_intercept is not None and not fit_intercept:
        raise ValueError(
            "fit_intercept=False is not supported: the baseline always holds the intercept."
        )
