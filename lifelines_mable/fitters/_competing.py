"""The fitter of competing risks."""

from collections.abc import Hashable
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from ..inference._new_data import Subjects
from ..inputs.options._arguments import CauseArguments, LongCauseArguments
from ._coefficients import column_name
from ._signatures import takes, takes_as_in_lifelines
from ._transitions import TransitionFitter


class MABLECompetingRisksFitter(TransitionFitter):
    """Competing risks, with a baseline for each cause learnt from censored data.

    A subject has the event of whichever cause comes first. Each cause has its own baseline and
    coefficients, which give its cause-specific hazard. With intervals, the causes cannot be fitted
    one at a time, so this fitter maximises their joint likelihood.

    The coefficients describe hazards among those still free of every cause. For the effect of a
    covariate on a cause's incidence, use `predict_marginal` with a contrast. If one event can come
    unseen before another, as an illness before a death, use `MABLEIllnessDeathFitter`.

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
    >>> laws = {"seal": stats.gamma(3), "bearing": stats.weibull_min(1.5, scale=5)}
    >>> visits = simulate.inspections(6, exact_share=0)
    >>> df = simulate.competing_risks(300, laws, visits, coef=[(0.7,), (0.0,)], seed=1)
    >>> fit = MABLECompetingRisksFitter().fit(df, "left", "right", "cause")
    >>> fit.params_.index.tolist()
    [('bearing', 'x1'), ('seal', 'x1')]
    """

    __module__ = "lifelines_mable"
    _block_level = "cause"

    duration_col = column_name("duration")
    event_col = column_name("event")
    cause_col = column_name("cause")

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
            The cause of the event: up to 10 labels. It is empty or 0 in a row without an event. If
            a row with an event leaves it empty, the cause is unknown. The chance of that must not
            depend on the cause. A cause with fewer than 5 events gets a parametric baseline.
        formula : str or dict, optional
            The covariates of all causes, or a dict with a formula for each. "1" means none. By
            default, all columns not named here are covariates of every cause.
        censored : label or list of labels, optional
            The labels in ``cause_col`` that mean no event, besides 0 and any spelling of
            "censored". ``[]`` says that all others are causes, even if no row is then censored.
        weights_col, weights_type, entry_col, robust, cluster_col, timeline, show_progress
            As in `MABLEAFTFitter.fit`. A subject is free of every cause at entry.
        strata, id_col, start_col, unit, resolution
            As in `MABLEAFTFitter.fit`. Each cause has a baseline in each stratum, up to 60 in all.
        origin_cols : pair of str, optional
            The same column twice, with each subject's date of origin. The times are then dates.
        fixed_params, initial_point : dict, optional
            Coefficients to hold or to start from, as in ``{("seal", "age"): 0.1}``.
        duration_col, event_col : str, optional
            In place of the bounds, these do as `fit_right_censoring`.
        ancillary, cure, frailty_col, entry_by, right_truncation_col, growth_rate
            Options of the other fitters, which do not combine with this one.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            For invalid data or arguments. An earlier fit then stays as it was.
        lifelines.exceptions.ConvergenceError
            If a cause, or a coefficient of a rare one, has no estimate.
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

    @takes_as_in_lifelines(LongCauseArguments, "df", "cause_col")
    def fit_time_varying(self, arguments: LongCauseArguments) -> Self:
        """Do as `MABLEAFTFitter.fit_time_varying`. A subject's last episode names any cause."""
        return self._fit_table(arguments, "right")

    @property
    def causes_(self) -> list[Any]:
        """The causes: sorted, or in the order of a categorical column."""
        return self._labels()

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
        question = self._question("time_lost", self._result.time(t, "t"), cause=cause)
        return self._numbers(question, df, conditional_after)
