"""How well a regression fit describes a table: checks, scores, residuals and imputed times."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from .._messages import check_share, collected_warnings, read_switch, warn
from .._typing import Seed
from ..inference._new_data import has_spare_columns, read_possible_rows, read_rows
from ..inference.diagnostics._advice import advise
from ..inference.diagnostics._assumptions import check_terms, suspects, tabulate_findings
from ..inference.diagnostics._imputation import draw_event_times
from ..inference.diagnostics._next_call import Call
from ..inference.diagnostics._residuals import residual_columns
from ..inference.diagnostics._scoring import (
    NO_ORDER,
    score,
    training_concordance,
    warn_if_undefined,
)
from ..plotting._goodness_of_fit import plot_fit_by_each
from ._base import FittedBaseline, UnavailableError
from ._signatures import or_in_order


class CheckMethods(FittedBaseline):
    """Methods that read the outcome as well as the covariates, from the columns of the fit."""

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


def _aic_of(df: pd.DataFrame, call: Call) -> float:
    """Make a call that may be advised, and return its AIC: NaN if it has no estimate."""
    # The fitters are built on this module, so they cannot be imported before it.
    from . import _aft_ph_po

    # The user sees its warnings on making the call. A ConvergenceError is a ValueError.
    with collected_warnings(), suppress(ValueError):
        fitter = getattr(_aft_ph_po, call.fitter)(**call.settings)
        getattr(fitter, call.method)(df, *call.columns, **call.arguments)
        if fitter._result.convergence.converged:
            return fitter.AIC_
    return np.nan
