"""The fitter of competing risks: its arguments, its ways to fit, and its coefficients."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import BaseFitter
from numpy.typing import ArrayLike

from .._lock import uses_pandas
from .._messages import check_choice, check_share, warn
from ..engine._settings import Settings
from ..engine.model._links import LINKS
from ..inference.coefficients._wald import coefficient_table
from ..inference.diagnostics._scoring import score
from ..inputs._data_checks import check_data
from ..inputs._labels_read import describe_labels
from ..inputs._training import Data, Options, read_training_table
from ..inputs.design._blocks import read_source
from ..inputs.design._causes import learn_cause_blocks, read_formulas
from ..inputs.options._arguments import CauseArguments
from ..inputs.options._coefficients import restraint
from ..inputs.options._combinations import refuse_combinations
from ..inputs.outcome._roles import CensoringKind, OutcomeColumns
from ._coefficient_methods import CoefficientMethods
from ._competing_plots import CompetingPlots
from ._fitted_regression import column_name
from ._signatures import takes, takes_as_in_lifelines

_RATIOS = {
    "ph": "cause-specific hazard ratio",
    "aft": "cause-specific time ratio",
    "po": "cause-specific odds ratio",
}


class MABLECompetingRisksFitter(CoefficientMethods, CompetingPlots, BaseFitter):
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
        Part of the other fitters' signature. Only the defaults are accepted.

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

    lower_bound_col = column_name("lower")
    upper_bound_col = column_name("upper")
    duration_col = column_name("duration")
    event_col = column_name("event")
    cause_col = column_name("cause")
    weights_col = column_name("weights")
    entry_col = column_name("entry")
    cluster_col = column_name("cluster")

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

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficients with their errors, limits and tests, as lifelines lays them out."""
        return coefficient_table(self.params_, self.standard_errors_.to_numpy(), self.alpha)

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

    @uses_pandas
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
