"""The three regression models. Each is a link and a name for its coefficients."""

import numpy as np
import pandas as pd

from ..engine.model._effects import Covariates
from ..engine.model._links import AFT, PH, PO
from ..inference._new_data import Subjects, read_subjects
from ._regression import RegressionFitter


class MABLEAFTFitter(RegressionFitter):
    """An accelerated failure time model with a baseline learnt from censored data.

    The model is ``S(t | x) = S0(t * exp(-coef @ (x - x0)))``, so a positive coefficient
    means a longer life, and ``exp(coef)`` is a time ratio. ``S0`` is a Bernstein polynomial
    of a time transform. By default it is *smooth*: a Weibull, log-logistic or log-normal law,
    bent as far as the data support, with errors and limits pooled over all baselines that fit.

    A ``penalizer`` takes from the log-likelihood
    ``n * sum(penalizer * (l1_ratio * abs(b) + (1 - l1_ratio) * b**2 / 2))``, where ``b`` are
    the coefficients of covariates scaled to unit variance.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level of confidence intervals.
    penalizer : float, array-like or "auto", default 0.0
        One penalty for all coefficients or one for each, on lifelines' scale. One for all
        spares the intercept of a cure fraction. "auto" estimates a ridge for each block.
    l1_ratio : float, default 0.0
        From 0 for a ridge penalty to 1 for a lasso.
    fit_intercept : bool, default True
        Part of lifelines' signature. False is refused.
    model_ancillary : bool, default False
        Whether a fit without ``ancillary`` takes ``ancillary=True``, as in lifelines.
    degree : int or sequence of int, optional
        The polynomial's degree, up to 500: by default 40, or more past 10,000 rows. Of several, a
        smooth baseline takes the largest, and the linear transform chooses one, by default from 3
        to 25. 0 is the parametric model, fitted by plain maximum likelihood.
    degree_selection : {"auto", "smooth", "aic", "bic", "change_point"}, default "auto"
        What chooses and weighs the smooth candidates: "smooth" is their marginal likelihood. Under
        the linear transform, what chooses the degree: "change_point" is Guan's rule, and selects
        that transform. "auto" is "change_point" there, and otherwise "smooth".
    time_transform : {"auto", "weibull", "loglogistic", "lognormal", "linear"}, default "auto"
        The distribution function that maps time onto [0, 1]; at degree 0 it is the baseline.
        "linear" is Guan's estimator. "auto" is "linear" if ``tau`` or ``x0`` is given, and
        otherwise the family that fits best.
    tau : float, optional
        The end of the baseline's support under the linear transform. By default 1.2 times
        the largest finite bound, after rescaling to the baseline subject.
    x0 : dict, optional
        The baseline subject, as in ``{"treat": "RCT"}``. Covariates left out are at their mean.
    covariance : {"joint", "fixed_baseline"}, default "joint"
        Whether standard errors count the baseline as estimated or, as Guan's do, as known. The
        latter are not pooled.
    solver : {"newton", "em"}, default "newton"
        Newton steps on all parameters or, under the linear transform alone, Guan's slower
        alternating algorithm. Both reach the same maximum.

    References
    ----------
    Z. Guan (2019), Maximum approximate likelihood estimation in accelerated failure time
    model for interval-censored data, arXiv:1911.07087.

    Examples
    --------
    >>> from lifelines_mable.datasets import load_breast_cosmesis
    >>> aft = MABLEAFTFitter().fit(load_breast_cosmesis(), "left", "right")
    >>> aft.summary["coef"].round(2).tolist()
    [-0.59]
    """

    # Pickles name a class by its module, and the public one will never move.
    __module__ = "lifelines_mable"
    _link, _block, _ratio = AFT, "gamma_", "time ratio"


class MABLEPHFitter(RegressionFitter):
    """A proportional hazards model with a baseline learnt from censored data.

    The model is ``S(t | x) = S0(t) ** exp(coef @ (x - x0))``. As in `lifelines.CoxPHFitter`,
    a positive coefficient means earlier events, and ``exp(coef)`` is a hazard ratio.

    It has the parameters and methods of `MABLEAFTFitter`, and the partial hazards of a Cox model.
    Under the linear transform one more weight holds the mass beyond ``tau``, which is by default
    the largest finite bound: 1.2 times that, if it is an exact time that nobody outlived.
    """

    __module__ = "lifelines_mable"
    _link, _block, _ratio = PH, "beta_", "hazard ratio"

    @property
    def hazard_ratios_(self) -> pd.Series:
        """``exp(coef)``, indexed by covariate as in `lifelines.CoxPHFitter`."""
        main = self.params_.iloc[: len(self._result.design.main.columns)]
        return np.exp(main).droplevel("param").rename("exp(coef)")

    def predict_log_partial_hazard(self, df: Subjects) -> pd.Series:
        """Predict the log of each subject's hazard over the baseline's: ``coef @ (x - x0)``.

        Parameters
        ----------
        df : DataFrame or Series
            The subjects' covariates. Episodes get a value each.

        Returns
        -------
        Series
            0 at ``x0``, which is by default the mean of the training rows. With a cure fraction,
            both hazards are those of the susceptible.
        """
        result, df = self._result, read_subjects(self._result, df).df
        return pd.Series(result.effects_of(Covariates(result.matrix(df))).eta, df.index)

    def predict_partial_hazard(self, df: Subjects) -> pd.Series:
        """Predict the exponential of `predict_log_partial_hazard`."""
        return np.exp(self.predict_log_partial_hazard(df))


class MABLEPOFitter(RegressionFitter):
    """A proportional odds model with a baseline learnt from censored data.

    The odds of an event by time ``t`` are the baseline's times ``exp(coef @ (x - x0))``. A
    positive coefficient means earlier events, and ``exp(coef)`` is an odds ratio.

    The parameters and methods are those of `MABLEAFTFitter`, and ``tau`` is as in `MABLEPHFitter`.
    Covariates cannot change in time.
    """

    __module__ = "lifelines_mable"
    _link, _block, _ratio = PO, "beta_", "odds ratio of the event"
