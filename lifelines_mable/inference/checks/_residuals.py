"""Residuals of censored rows, from their intervals ``(a, b]`` of cumulative hazard.

Under the model the cumulative hazard at the event is a unit exponential (Cox and Snell).
"""

import numpy as np
from scipy import special

from ..._messages import check_choice
from ..._typing import Floats
from ...engine.likelihood._observations import Observations
from ...engine.model._curves import cumulative_hazard
from ...engine.model._parameters import Model
from ...engine.model._predictors import Effects
from ...engine.model._special import log1mexp
from .._rereading import Rows
from .._result import Result


def residual_columns(result: Result, rows: Rows, kind: str) -> dict[str, Floats]:
    """Return the columns of one kind of residual."""
    if kind in ("schoenfeld", "scaled_schoenfeld", "score", "delta_beta"):
        raise ValueError(
            f"{kind!r} residuals belong to Cox's partial likelihood, which needs exactly "
            "ordered events. Use 'cox_snell', 'martingale' or 'deviance'."
        )
    check_choice("kind", kind, ("cox_snell", "martingale", "deviance"))
    lower, upper = cox_snell(result.model, rows.observations, rows.effects)
    if kind == "cox_snell":
        return {"lower": lower, "upper": upper}
    return {kind: (_martingale if kind == "martingale" else _deviance)(lower, upper)}


@np.errstate(invalid="ignore")
def cox_snell(model: Model, observations: Observations, effects: Effects) -> tuple[Floats, Floats]:
    """Return the hazard that each row accumulates from its entry to each of its bounds."""
    lower, upper, entry = (cumulative_hazard(model, time, effects) for time in observations[:3])
    start = np.maximum(lower - entry, 0.0)
    return start, np.where(np.isinf(observations.upper), np.inf, np.maximum(upper - entry, start))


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
