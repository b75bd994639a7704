"""The predictions, checks and plots that all fitters with coefficients have."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import check_choice, check_share, collected_warnings, level, read_switch, warn
from ..inference._new_data import Subjects, has_spare_columns, read_rows
from ..inference.diagnostics._advice import Call, advise
from ..inference.diagnostics._assumptions import check_terms, suspects, tabulate_findings
from ..inference.diagnostics._scoring import score
from ..inference.predictions._questions import Question, one_transition, read_question
from ..inference.predictions._ratios import ratios
from ..inference.predictions._standardization import default_times, standardize, tabulate_marginals
from ..plotting._curves import plot_curves, plot_stacked
from ..plotting._effects import chosen_coefficients, plot_coefficients
from ..plotting._goodness_of_fit import plot_fit_by, plot_fit_by_each
from ..plotting._marginal import plot_answer
from ..plotting._ratios import plot_ratios
from ..plotting._time_axis import read_span
from ._signatures import or_in_order
from ._training import TableFitter


class PredictingFitter(TableFitter):
    """Predicts survival, gives any quantity its limits or its average, and checks the model."""

    def predict_survival_function(
        self,
        df: Subjects | None = None,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        ancillary: Subjects | None = None,
        *,
        frailty: str = "marginal",
    ) -> pd.DataFrame:
        """Predict each subject's chance of being event-free.

        Among competing risks that is free of every cause. With illness and death it is alive, ill
        or not: overall survival.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates and any strata. Other columns are ignored. With the fit's
            ``id_col`` and ``start_col``, rows are episodes, and each subject's path is labelled by
            its id. Its first episode holds from time 0, and its last for ever. A fit without
            covariates needs no table.
        times : array-like, optional
            By default `timeline`.
        conditional_after : float or array-like of shape (n,), optional
            A time that each subject is known to have survived. ``times`` then count from it,
            and episodes' starts do not. A Series with the subjects' labels or ids is matched by
            label. Anything else goes by position, and paths in order of appearance. With
            illness and death, the subject is known to be healthy then.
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
        question = self._question("survival_function", times, frailty)
        return self._predict(question, df, conditional_after, ancillary)

    def predict_restricted_mean(
        self,
        df: Subjects | None = None,
        t: float | None = None,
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
        question = self._question("restricted_mean", self._result.time(t, "t"), frailty)
        return self._numbers(question, df, conditional_after)

    def predict_with_confidence(
        self,
        df: Subjects | None = None,
        quantity: str | None = None,
        times: ArrayLike | None = None,
        p: float | None = None,
        alpha: float | None = None,
        *,
        t: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
        frailty: str = "marginal",
        cause: Hashable = None,
        transition: Hashable = None,
        state: str | None = None,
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
        quantity : str, optional
            "survival_function", which is the default, "cumulative_density", "cumulative_hazard",
            "hazard" or "restricted_mean". For one kind of event, also "density", "percentile",
            "expectation" or "cure_fraction".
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
        cause, transition : label, optional
            Give either for one of the competing risks, or one transition of illness and death. The
            quantity is then its "cumulative_incidence", which is the default, its "time_lost", its
            "hazard" or its "cumulative_hazard".
        state : {"healthy", "ill", "dead"}, optional
            With illness and death, the quantity is then that "state_probability", which is the
            default, or the mean "time_in_state". "healthy" is progression-free survival.

        Returns
        -------
        DataFrame
            The columns ``subject``, ``time`` (for a curve or a restricted mean), ``estimate``,
            ``lower`` and ``upper``.
        """
        given, of = {"times": times, "t": t, "p": p}, (cause, transition, state)
        question = read_question(self._result, quantity, given, None, None, *of)
        question = question._replace(frailty=frailty)
        return self._predict_with_confidence(question, df, conditional_after, alpha)

    def predict_marginal(
        self,
        df: Subjects | None = None,
        quantity: str | None = None,
        *,
        at: Mapping[Any, Any] | None = None,
        contrast: str | None = None,
        times: ArrayLike | None = None,
        t: ArrayLike | None = None,
        p: float | None = None,
        conditional_after: ArrayLike | None = None,
        alpha: float | None = None,
        show_progress: bool = False,
        cause: Hashable = None,
        transition: Hashable = None,
        state: str | None = None,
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
        quantity, cause, transition, state
            As in `predict_with_confidence`, apart from the hazards, the density and the
            expectation. A percentile is that of the averaged curve.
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
        result, of = self._result, (cause, transition, state)
        given, alpha = {"times": times, "t": t, "p": p}, self._read_alpha(alpha)
        question = read_question(result, quantity, given, default_times(result), contrast, *of)
        answer = standardize(result, df, at, conditional_after, question, alpha, show_progress)
        return tabulate_marginals(answer)

    def predict_ratio(
        self,
        df: Subjects,
        at: Mapping[Any, Any],
        by: Hashable | Sequence[Hashable] = None,
        times: ArrayLike | None = None,
        *,
        alpha: float | None = None,
        cause: Hashable = None,
        transition: Hashable = None,
    ) -> pd.DataFrame:
        """Compare values of covariates by their time, hazard or odds ratio, straight or not.

        The log ratio is the change in the link's linear predictor, averaged over the rows. It means
        what ``exp(coef)`` does: with ``cure`` it is among the uncured, and with ``frailty_col``
        within a group. Spikes have no part in it.

        Parameters
        ----------
        df : DataFrame or Series
            The rows to average over, as in `predict_marginal`.
        at : dict
            Covariates and their values, as in ``{"age": [50, *range(30, 80)]}``. Each value, or
            combination, is compared with the first, which has no row.
        by : str or list of str, optional
            Columns whose levels, one column at a time, make subgroups of the rows. Many numbers are
            cut into thirds. The formula needs their interactions with ``at``.
        times : array-like, optional
            When to compare. By default an effect that changes is averaged over the events.
        alpha : float, optional
            One minus the confidence level. By default the fitter's.
        cause, transition : label, optional
            Give either for one of the competing risks, or one transition. By default all that have
            a covariate of ``at``.

        Returns
        -------
        DataFrame
            The ``cause`` or ``transition``, the columns of ``at`` and ``by``, and ``time``, as far
            as they apply. Then ``estimate``, its pointwise limits ``lower`` and ``upper``, and
            ``p`` against a ratio of 1. With ``by``, ``p_interaction`` tests that all levels of that
            column have one ratio.

        Examples
        --------
        >>> from lifelines_mable import MABLEPHFitter, datasets
        >>> df = datasets.load_breast_cosmesis()
        >>> ph = MABLEPHFitter().fit(df, "left", "right")
        >>> ph.predict_ratio(df, at={"treat": ["RT", "RCT"]}).round(1)
          treat  estimate  lower  upper    p
        0   RCT       2.4    1.4    4.3  0.0
        """
        label = one_transition(self._result, cause, transition)
        return ratios(self._result, df, at, by, times, label, self._read_alpha(alpha))[0]

    def plot_ratio(
        self,
        df: Subjects,
        at: Mapping[Any, Any],
        by: Hashable | Sequence[Hashable] = None,
        times: ArrayLike | None = None,
        *,
        alpha: float | None = None,
        cause: Hashable = None,
        transition: Hashable = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot `predict_ratio` on a log axis.

        Several times, or more than six numbers in ``at``, make curves with their bands. Anything
        else makes a forest, with its numbers beside it.

        Parameters
        ----------
        df, at, by, times, alpha, cause, transition
            As in `predict_ratio`.
        ax : Axes, optional
        **kwargs
            Passed to `pandas.DataFrame.plot`, or for a forest to `matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        Axes
        """
        label, alpha = one_transition(self._result, cause, transition), self._read_alpha(alpha)
        name = f"{next(iter(self._meanings.values()))} ({level(alpha)} CI)"
        return plot_ratios(*ratios(self._result, df, at, by, times, label, alpha), name, ax, kwargs)

    def plot(
        self,
        columns: Iterable[Hashable] | str | None = None,
        parameter: Hashable = None,
        ax: Axes | None = None,
        *,
        hazard_ratios: bool = False,
        cause: Hashable = None,
        transition: Hashable = None,
        **errorbar_kwargs: Any,
    ) -> Axes:
        """Plot the coefficients with their confidence intervals.

        Parameters
        ----------
        columns : list of str, optional
            The covariates to show. By default all, in the order of `summary`.
        parameter, cause, transition : label, optional
            Give any for one block of `params_`, such as "cure_" or "illness". By default all.
        ax : Axes, optional
        hazard_ratios : bool, default False
            Whether to show ``exp(coef)`` on a log axis, with its numbers beside it. For the
            proportional hazards model's own block only.
        **errorbar_kwargs
            Passed to `matplotlib.axes.Axes.errorbar`.

        Returns
        -------
        Axes
        """
        result, main, meanings = self._result, self._block, self._meanings
        as_ratios = read_switch("hazard_ratios", hazard_ratios)
        if as_ratios and result.model.link.name != "ph":
            needed = "model='ph'" if result.transitions else "MABLEPHFitter"
            problem = f"hazard_ratios needs {needed}: here exp(coef) is the {meanings[main]}"
            raise ValueError(f"{problem}. Leave it out.")
        block = parameter if (label := one_transition(result, cause, transition)) is None else label
        if result.transitions and block is not None:
            block = result.transitions.labels.tolist()[result.transitions.number(block)]
        elif as_ratios and not result.transitions:
            check_choice("With hazard_ratios, parameter", block := block or main, [main])
        order = chosen_coefficients(result, main, columns, block)
        return plot_coefficients(
            result, self.alpha, order, meanings, as_ratios, ax, errorbar_kwargs
        )

    def plot_marginal(
        self,
        df: Subjects | None = None,
        at: Mapping[Any, Any] | None = None,
        contrast: str | None = None,
        *,
        quantity: str | None = None,
        times: ArrayLike | None = None,
        t: ArrayLike | None = None,
        p: float | None = None,
        conditional_after: ArrayLike | None = None,
        ci_show: bool = True,
        ax: Axes | None = None,
        show_progress: bool = False,
        cause: Hashable = None,
        transition: Hashable = None,
        state: str | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot `predict_marginal`: curves with pointwise bands, or single numbers with intervals.

        As there, the rows' covariates count as fixed, and a causal reading needs all confounders.

        Parameters
        ----------
        df, at, contrast, quantity, p, show_progress, cause, transition, state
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
            Curves also take ``at_risk_counts``, which counts the subjects of the fit who really
            have each value of ``at``.

        Returns
        -------
        Axes
        """
        result, alpha, of = self._result, self._read_alpha(None), (cause, transition, state)
        span = read_span(result, t if times is None else times, conditional_after)
        times, t = (None if each is None else span.times for each in (times, t))
        given = {"times": times, "t": t, "p": p}
        question = read_question(result, quantity, given, span.times, contrast, *of)
        answer = standardize(result, df, at, span.after, question, alpha, show_progress)
        return plot_answer(result, answer, span, self._alpha_if(ci_show), ax, kwargs)

    def plot_survival_function(
        self,
        df: Subjects | None = None,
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
            Whether to count the training subjects still under observation in a table below. Each
            curve counts those in its arm: by the factors in which the curves differ, and by
            stratum. For other groups, use `add_at_risk_counts`.
        **kwargs
            Passed to `pandas.DataFrame.plot`. ``label`` names one curve, precedes the names of
            several, or lists them. It may be mathtext.

        Returns
        -------
        Axes
        """
        style = kwargs | {"at_risk_counts": at_risk_counts}
        question = self._question("survival_function", [], frailty)
        return self._plot_curves([question], df, ci_show, times, conditional_after, ax, style)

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
            Competing risks, and illness and death, have no concordance.

        Returns
        -------
        float
        """
        return score(self._result, df, scoring_method)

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
        """Test the model against a spread, a cure and a change with time for each term, and links.

        The check "time" is a score test of the term times a rank of time. Under PH it is the test
        of proportional hazards. The other tests are likelihood ratios at the fit's family, degree
        and prior. In a robust fit, as with clusters or sampling weights, all are divided by their
        design effect. A covariate that changes in time cannot act on the spread or the cure. Under
        right truncation no cure is tested. A smooth term is tested by its straight part.

        With competing risks, or illness and death, each term is tested in each transition that has
        it. The advice for a spread is then to stratify. No cure is tested, and no transition with
        fewer than 5 events.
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
            One row for each ``check`` ("spread", "cure", "time" or "link") and ``term`` that the
            model lacks, with its ``statistic``, ``df``, ``p`` and ``AIC_change``. A negative
            change favours the alternative over this fit. The cure's "Intercept" is one fraction
            for all, and its other terms are tested against that. A link has an AIC change alone.
            With transitions, a last column names the ``cause`` or the ``transition``.
        """
        result = self._result
        check_share("p_value_threshold", p_value_threshold)
        advice, show_plots = read_switch("advice", advice), read_switch("show_plots", show_plots)
        if not advice and p_value_threshold != 0.01:
            warn("p_value_threshold has no effect with advice=False: the table has all rows.")
        show_progress = read_switch("show_progress", show_progress)
        report = check_terms(result, df, p_value_threshold, show_progress)
        if advice:
            spare, aic_of = has_spare_columns(result, df), partial(_aic_of, df)
            lines = advise(result, report, p_value_threshold, spare, aic_of, show_progress)
            print(*lines, sep="\n")
        if show_plots:
            plot_fit_by_each(result, read_rows(result, df), suspects(result, report.findings))
        return tabulate_findings(result, report.findings)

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

        Competing risks get each cause's incidence, on top of an estimate that is Aalen and
        Johansen's if times are exact. Illness and death get overall survival, on top of Kaplan and
        Meier's estimate: no other curve has a nonparametric one.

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

    def _question(
        self, quantity: str, times: object, frailty: str = "marginal", **of: Any
    ) -> Question:
        question = read_question(self._result, quantity, {"times": times}, **of)
        return question._replace(frailty=frailty)

    def _numbers(
        self, question: Question, df: Subjects | None, after: object, ancillary: object = None
    ) -> pd.Series:
        curves = self._predict(question, df, after, ancillary)
        return pd.Series(curves.to_numpy()[0], curves.columns)

    def _plot_curves(
        self,
        questions: list[Question],
        df: Subjects | None,
        ci_show: bool,
        times: object,
        after: object,
        ax: Axes | None,
        style: dict[str, Any],
        stacked: bool = False,
    ) -> Axes:
        span, alpha = read_span(self._result, times, after), self._alpha_if(ci_show)
        questions = [each._replace(points=span.times) for each in questions]
        if read_switch("stacked", stacked):
            return plot_stacked(self._result, questions, df, span, ax, style)
        return plot_curves(self._result, questions, df, span, alpha, ax, style)

    def _alpha_if(self, ci_show: bool) -> float | None:
        return self._read_alpha(None) if read_switch("ci_show", ci_show) else None


def _aic_of(df: pd.DataFrame, call: Call) -> float:
    """Make a call that may be advised, and return its AIC: NaN if it has no estimate."""
    kind = getattr(import_module(__name__.partition(".")[0]), call.fitter)
    # The user sees its warnings on making the call. A ConvergenceError is a ValueError.
    with collected_warnings(), suppress(ValueError):
        fitter = kind(**call.settings)
        getattr(fitter, call.method)(df, *call.columns, **call.arguments)
        if fitter._result.convergence.converged:
            return fitter.AIC_
    return np.nan
