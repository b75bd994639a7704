"""How well a regression fit describes a table: scores, residuals and imputed times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import concordance_index

from .._lock import uses_pandas
from .._messages import OutsideRangeError, check_choice, check_count, listing, warn
from .._typing import Floats, Seed
from ..engine.likelihood._log_likelihood import row_log_likelihoods
from ..engine.likelihood._sample import Observations
from ..inference._result import Result
from ..inference.checks import _residuals as residuals
from ..inference.checks._imputation import time_within
from ..inference.predictions._memory import require_room
from ..inference.predictions._quantities import batches
from ..inputs._outcome import read_outcome
from ..metrics import interval_concordance_index
from ._base import FittedBaseline

SCORING_METHODS = ("log_likelihood", "concordance_index")
_COX_RESIDUALS = ("schoenfeld", "scaled_schoenfeld", "score", "delta_beta")


class Rows(NamedTuple):
    """A table as a fit reads it, with its outcomes and linear predictors."""

    df: pd.DataFrame
    observations: Observations
    eta: Floats


@uses_pandas
def read_rows(result: Result, df: pd.DataFrame) -> Rows:
    """Read a table that has the outcome too. Without the weights column, weights are 1."""
    df, columns = result.table(df).df, result.columns
    if columns.weights not in df.columns:
        columns = columns._replace(weights=None)
    return Rows(df, read_outcome(df, columns), result.predictor(df))


def concordance(result: Result, observations: Observations, eta: Floats) -> float:
    """Return the concordance of the linear predictor: NaN if no pair has a certain order."""
    lower, upper, _, weights = observations
    # Every percentile is monotone in eta, which stays finite where a median does not.
    lateness = result.model.link.lateness(eta)
    try:
        if result.columns.censoring == "right" and (weights == 1).all():
            return float(concordance_index(lower, lateness, lower == upper))
        return interval_concordance_index(lower, upper, lateness, weights)
    except ZeroDivisionError:
        return np.nan


def _announced(value: float) -> float:
    if np.isnan(value):
        warn(
            StatisticalWarning(
                "The concordance is undefined: all intervals overlap, so no pair is ordered."
            )
        )
    return value


class Checks(FittedBaseline):
    """Methods that read the outcome as well as the covariates, from the columns of the fit."""

    @property
    def concordance_index_(self) -> float:
        """The share of training pairs with a certain order that the fit puts in that order."""
        return _announced(self._concordance)

    @property
    def _concordance(self) -> float:
        result = self._result
        return result.remembered(concordance, result.observations, result.eta)

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """Score the fit on a table. Higher is better.

        A ``bs`` spline is extended to values beyond its range, with a warning.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used. Without the weights column, weights are 1.
        scoring_method : {"log_likelihood", "concordance_index"}, default "log_likelihood"
            The mean log-likelihood of a row, or the concordance index.

        Returns
        -------
        float
        """
        try:
            df, observations, eta = read_rows(self._result, df)
        except OutsideRangeError as error:
            # lifelines' cross-validation scores held-out rows here, the extremes among them.
            extended = replace(self._result, design=self._result.design.extended())
            df, observations, eta = read_rows(extended, df)
            warn(
                StatisticalWarning(f"The score extends a spline past its range. {error.__cause__}")
            )
        check_choice("scoring_method", scoring_method, SCORING_METHODS)
        if scoring_method == "concordance_index":
            return _announced(concordance(self._result, observations, eta))
        values = row_log_likelihoods(self._result.model, observations, eta)
        used = observations.weights > 0
        if (impossible := np.isinf(values) & used).any():
            warn(StatisticalWarning(f"The score is -inf. {_impossible_rows(df.index[impossible])}"))
        return float(np.average(values[used], weights=observations.weights[used]))

    def compute_residuals(self, df: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Compute a residual for each row.

        Parameters
        ----------
        df : DataFrame
            With the columns that `fit` used.
        kind : {"cox_snell", "martingale", "deviance"}
            "cox_snell" is the cumulative hazard from entry to each bound: under the model, a
            censored sample of the unit exponential. "martingale" is one minus its expected
            value at the event, so a positive one means an early event. "deviance" has the
            same sign, and is more symmetric.

        Returns
        -------
        DataFrame
            Indexed like ``df``. The columns are ``lower`` and ``upper`` for "cox_snell", and
            otherwise one named after the kind.
        """
        df, observations, eta = self._read_possible_rows(df)
        if kind in _COX_RESIDUALS:
            raise ValueError(
                f"{kind!r} residuals belong to Cox's partial likelihood, which needs exactly "
                "ordered events. Use 'cox_snell', 'martingale' or 'deviance'."
            )
        check_choice("kind", kind, ("cox_snell", "martingale", "deviance"))
        lower, upper = residuals.cox_snell(self._result.model, observations, eta)
        if kind == "cox_snell":
            return pd.DataFrame({"lower": lower, "upper": upper}, df.index)
        compute = residuals.martingale if kind == "martingale" else residuals.deviance
        return pd.DataFrame({kind: compute(lower, upper)}, df.index)

    def sample_event_times(self, df: pd.DataFrame, n_draws: int, seed: Seed = None) -> pd.DataFrame:
        """Draw event times from the fitted model, each within its row's own interval.

        The parameters stay at their estimates. For multiple imputation that also carries
        their uncertainty, take each draw from a fit to a bootstrap sample.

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
            Indexed like ``df``, with one column for each draw. Exact times are repeated.
        """
        df, observations, eta = self._read_possible_rows(df)
        check_count("n_draws", n_draws, 1)
        require_room(len(df), n_draws, "draws", "Lower n_draws")
        draws = np.random.default_rng(seed).random((n_draws, len(df)))
        for batch in batches(len(df), n_draws):
            draws[batch] = time_within(self._result.model, observations, eta, draws[batch])
        if np.isinf(draws).any():
            warn(
                StatisticalWarning(
                    "Some draws are infinite: they fall beyond tau, where the data do not reach."
                )
            )
        return pd.DataFrame(draws.T, df.index)

    def _read_possible_rows(self, df: pd.DataFrame) -> Rows:
        df, observations, eta = read_rows(self._result, df)
        impossible = np.isinf(row_log_likelihoods(self._result.model, observations, eta))
        if impossible.any():
            raise ValueError(_impossible_rows(df.index[impossible]))
        return Rows(df, observations, eta)


def _impossible_rows(labels: pd.Index) -> str:
    return (
        f"The model gives no chance to rows {listing(labels, len(labels))}: they lie beyond the "
        "end of its support. Raise tau, or use the default time_transform."
    )
