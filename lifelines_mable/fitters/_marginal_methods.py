"""Predictions of the regression fitters that are averaged over a table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._messages import read_switch
from ..inference._new_data import Subjects
from ..inference.predictions._standardization import (
    default_times,
    read_question,
    standardize,
    tabulate_marginals,
)
from ..plotting._marginal import plot_answer
from ._base import FittedBaseline


class MarginalMethods(FittedBaseline):
    """Standardised curves, and their contrasts."""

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
        alpha : float, optional
            One minus the confidence level. By default the fitter's.
        show_progress : bool, default False
            Whether to show a progress bar, with a step for each combination of values in ``at``.

        Returns
        -------
        DataFrame
            The columns of ``at``, ``time`` (for a curve or a restricted mean), ``estimate``,
            ``lower`` and ``upper``.

        Examples
        --------
        >>> from lifelines_mable import MABLEAFTFitter, datasets
        >>> df = datasets.load_breast_cosmesis()
        >>> aft = MABLEAFTFitter().fit(df, "left", "right")
        >>> arms = {"treat": ["RT", "RCT"]}
        >>> aft.predict_marginal(df, at=arms, contrast="difference", times=[24]).round(2)
          treat  time  estimate  lower  upper
        0   RCT  24.0     -0.29  -0.46   -0.1
        """
        result = self._result
        question = read_question(result, quantity, contrast, times, t, p, default_times(result))
        answer = standardize(result, df, at, question, self._read_alpha(alpha), show_progress)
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
        result, alpha = self._result, self._read_alpha(None)
        question = read_question(result, quantity, contrast, times, t, p, result.plot_times())
        answer = standardize(result, df, at, question, alpha, show_progress)
        shown = alpha if read_switch("ci_show", ci_show) else None
        return plot_answer(result, answer, shown, ax, kwargs)
