"""The score of a fit on a table: its mean log-likelihood, or its concordance."""

import numpy as np
import pandas as pd

from ..._messages import check_choice, warn
from ..._typing import Floats
from ...engine.likelihood._observations import Observations
from ...engine.likelihood._sample import weighted_quantiles
from ...engine.model import _curves as curves
from ...engine.model._effects import Effects
from ...engine.model._strata import members
from ...inputs.outcome._observations import read_recorded
from ...inputs.outcome._roles import TRANSITIONS
from ...inputs.outcome._transitions import log_widths, read_transitions
from .._new_data import extending_splines, no_chance_message, read_rows
from .._random_effects import mean_log_likelihood
from .._refits import log_likelihoods
from .._result import Result
from ._concordance import count_pairs

# With a cure fraction or steps in time, subjects are ranked by their survival at this many times.
_RANKING_TIMES = 32

SCORING_METHODS = ("log_likelihood", "concordance_index")
NO_ORDER = (
    "The concordance cannot be combined with time-varying covariates (id_col and start_col): the "
    "subjects then have no one order, and a path's length gives its outcome away. Score by the "
    "log-likelihood."
)


def score(result: Result, df: pd.DataFrame, method: str) -> float:
    """Score the fit on a table, with its splines extended if the table needs that."""
    rows = extending_splines(result, lambda each: read_rows(each, df), "score")
    df, observations, effects = rows
    recorded = observations
    if result.recorded is not None:
        recorded = read_recorded(df, result.columns._replace(weights=None))
        recorded = recorded._replace(weights=observations.weights)
    check_choice("scoring_method", method, SCORING_METHODS)
    if method == "concordance_index" and result.transitions:
        raise ValueError(
            f"The concordance cannot be combined with {TRANSITIONS}: each transition puts the "
            "subjects in another order. Use scoring_method='log_likelihood'."
        )
    if method == "concordance_index":
        return warn_if_undefined(_concordance(result, recorded, effects))
    known = result.transitions and result.transitions.labels
    transitions = read_transitions(df, result.columns, observations, known)
    transitions = transitions and result.design.for_transitions(transitions, observations)
    widths = log_widths(result.columns, recorded, transitions) / recorded.weights.sum()
    if result.model.extras.frailty:
        return mean_log_likelihood(result, rows) - widths
    values = log_likelihoods(result, observations, effects, transitions)
    used = observations.weights > 0
    if (impossible := np.isinf(values) & used).any():
        warn(f"The score is -inf. {no_chance_message(df.index[impossible])}")
    return float(np.average(values[used], weights=observations.weights[used])) - widths


def training_concordance(result: Result) -> float:
    """Return the concordance of the training rows: NaN if no pair has a certain order."""
    return _concordance(result, result.as_recorded, result.effects)


def warn_if_undefined(concordance: float) -> float:
    """Return a concordance, with a warning if it is NaN."""
    if np.isnan(concordance):
        message = "The concordance is undefined: all intervals overlap, so no pair is ordered."
        message += " Compare models by AIC_, or by score(df)."
        warn(message)
    return concordance


def _concordance(result: Result, observations: Observations, effects: Effects) -> float:
    if effects.time_varying is not None and result.columns.id is not None:
        raise ValueError(NO_ORDER)
    lower, upper, _, weights, _ = observations
    lateness = lateness_of(result, effects)
    # As in lifelines, only subjects of one stratum are compared.
    strata = np.zeros(lower.size, dtype=int) if effects.stratum is None else effects.stratum
    groups = (rows for rows in members(strata) if weights[rows].any())
    counts = [count_pairs(lower[r], upper[r], lateness[r], weights[r]) for r in groups]
    concordant, _, tied = totals = np.sum(counts, axis=0)
    return float((concordant + tied / 2) / totals.sum()) if totals.any() else np.nan


def lateness_of(result: Result, effects: Effects) -> Floats:
    """Return numbers that put the subjects in the order in which the fit expects their events."""
    model = result.model
    is_steady = effects.cure is None and not result.design.steps
    if is_steady and effects.sigma is None:
        # Every percentile is monotone in eta, which stays finite where a median does not.
        return model.link.lateness(effects.eta)
    if is_steady:
        return curves.time_at_logit(model, np.zeros(1), effects)
    # Medians may be infinite or tied, so rank by the chance of outliving a random training event.
    lower, upper, _, weights, _ = result.observations
    closed, shares = np.isfinite(upper), (np.arange(_RANKING_TIMES) + 0.5) / _RANKING_TIMES
    middles = lower[closed] / 2 + upper[closed] / 2
    times = weighted_quantiles(middles, weights[closed], shares)
    return np.sum([curves.survival(model, time, effects) for time in times[:, None]], axis=0)
