"""Residuals of censored rows, from their intervals ``(a, b]`` of cumulative hazard.

Under the model the cumulative hazard at the event is a unit exponential (Cox and Snell).
"""

import numpy as np
from scipy import special

from ..._messages import check_choice, listing, warn
from ..._typing import Floats
from ...engine.likelihood._log_likelihood import row_log_likelihoods
from ...engine.likelihood._observations import Windows
from ...engine.model._effects import Effects
from ...engine.model._parameters import Model
from ...engine.numerics._special import log1mexp
from .._new_data import Rows
from .._random_effects import given_entries
from .._result import Result


def residual_columns(result: Result, rows: Rows, kind: str) -> dict[str, Floats]:
    """Return the columns of one kind of residual."""
    if kind in ("schoenfeld", "scaled_schoenfeld", "score", "delta_beta"):
        raise ValueError(
            f"{kind!r} residuals belong to Cox's partial likelihood, which needs exactly "
            "ordered events. Use 'cox_snell', 'martingale' or 'deviance'."
        )
    check_choice("kind", kind, ("cox_snell", "martingale", "deviance"))
    lower, upper = cox_snell(result, rows)
    if (endless := np.isinf(lower)).any():
        warn(
            f"The residuals of rows {listing(rows.df.index[endless], endless.sum())} are infinite: "
            "their events are exactly at their truncation. Give rounded times as intervals."
        )
    if kind == "cox_snell":
        return {"lower": lower, "upper": upper}
    values = (_martingale if kind == "martingale" else _deviance)(lower, upper)
    return {kind: np.where(np.isinf(lower), -np.inf, values)}


def cox_snell(result: Result, rows: Rows) -> tuple[Floats, Floats]:
    """Return the hazard that each row accumulates from its entry to each of its bounds."""
    model, windows, effects = result.model, rows.observations.as_windows, rows.effects
    if model.frailty_sd and windows.entry.any():
        intercepts, shares = given_entries(result, rows)
        at_nodes = [
            [hazard_as_seen(model.conditional, windows, effects.shifted(b), t) for t in windows[:2]]
            for b in intercepts.T
        ]
        start, end = -special.logsumexp(-np.array(at_nodes), 0, shares.T[:, None]).clip(max=0)
    else:
        start, end = (hazard_as_seen(model, windows, effects, time) for time in windows[:2])
    return start, np.maximum(start, end)


def hazard_as_seen(model: Model, windows: Windows, effects: Effects, times: Floats) -> Floats:
    """Return each row's cumulative hazard at a time of its calendar, given that it is seen.

    That is minus the log-likelihood which the row would have if it were right-censored there.
    """
    hazards, rows = np.full(times.size, np.inf), np.flatnonzero(times < windows.limit)
    censored = windows._replace(lower=np.maximum(times, windows.entry), upper=windows.limit)
    observations = censored.take(rows).observed(np.ones(rows.size))
    hazards[rows] = np.maximum(-row_log_likelihoods(model, observations, effects[rows]), 0.0)
    return hazards


@np.errstate(invalid="ignore")
def _martingale(a: Floats, b: Floats) -> Floats:
    """Return one minus the expected cumulative hazard at the event, given the interval."""
    return 1.0 / special.exprel(b - a) - a


@np.errstate(all="ignore")
def _deviance(a: Floats, b: Floats) -> Floats:
    """Return the signed root of twice what a row would gain from its own multiple of the hazard."""
    width = b - a
    best = np.log1p(width / a) / width
    gain = np.select(
        [np.isinf(b), a == 0, width == 0],
        [a, -log1mexp(b), a - 1 - np.log(a)],
        log1mexp(best * width) - log1mexp(width) + (1 - best) * a,
    )
    return np.sign(_martingale(a, b)) * np.sqrt(2 * np.maximum(gain, 0.0))
