"""The score of a fit on a table: its mean log-likelihood, or its concordance."""

from dataclasses import replace

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import concordance_index

from ..._messages import OutsideRangeError, check_choice, warn
from ..._typing import Floats
from ...engine.likelihood._log_likelihood import row_log_likelihoods
from ...engine.likelihood._sample import Observations
from ...metrics import interval_concordance_index
from .._rereading import no_chance_message, read_rows
from .._result import Result

SCORING_METHODS = ("log_likelihood", "concordance_index")


def score(result: Result, df: pd.DataFrame, method: str) -> float:
    """Score the fit on a table, with its splines extended if the table needs that."""
    try:
        df, observations, eta = read_rows(result, df)
    except OutsideRangeError as error:
        # lifelines' cross-validation scores held-out rows here, the extremes among them.
        df, observations, eta = read_rows(replace(result, design=result.design.extended()), df)
        warn(StatisticalWarning(f"The score extends a spline past its range. {error.__cause__}"))
    check_choice("scoring_method", method, SCORING_METHODS)
    if method == "concordance_index":
        return warn_if_undefined(_concordance(result, observations, eta))
    values, used = row_log_likelihoods(result.model, observations, eta), observations.weights > 0
    if (impossible := np.isinf(values) & used).any():
        warn(StatisticalWarning(f"The score is -inf. {no_chance_message(df.index[impossible])}"))
    return float(np.average(values[used], weights=observations.weights[used]))


def training_concordance(result: Result) -> float:
    """Return the concordance of the training rows: NaN if no pair has a certain order."""
    return _concordance(result, result.observations, result.eta)


def warn_if_undefined(concordance: float) -> float:
    """Return a concordance, with a warning if it is NaN."""
    if np.isnan(concordance):
        message = "The concordance is undefined: all intervals overlap, so no pair is ordered."
        warn(StatisticalWarning(message))
    return concordance


def _concordance(result: Result, observations: Observations, eta: Floats) -> float:
    lower, upper, _, weights = observations
    # Every percentile is monotone in eta, which stays finite where a median does not.
    lateness = result.model.link.lateness(eta)
    try:
        if result.columns.censoring == "right" and (weights == 1).all():
            return float(concordance_index(lower, lateness, lower == upper))
        return interval_concordance_index(lower, upper, lateness, weights)
    except ZeroDivisionError:
        return np.nan
