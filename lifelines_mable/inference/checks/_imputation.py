"""Event times drawn from a fit, each within its row's own interval."""

from dataclasses import replace

import numpy as np
from lifelines.exceptions import StatisticalWarning

from ..._messages import check_count, warn
from ..._typing import Floats, Seed
from ...engine.likelihood._observations import Observations
from ...engine.model._curves import cumulative_hazard, time_at
from ...engine.model._parameters import Model
from ...engine.model._predictors import Effects
from .._rereading import Rows
from .._result import Result
from ..predictions._memory import batches, require_room


def draw_event_times(result: Result, rows: Rows, n_draws: int, seed: Seed) -> Floats:
    """Return the draws, with one row for each of the table's."""
    check_count("n_draws", n_draws, 1)
    require_room(rows.effects.size, n_draws, "draws", "Lower n_draws")
    draws = np.random.default_rng(seed).random((n_draws, rows.effects.size))
    for batch in batches(rows.effects.size, n_draws):
        draws[batch] = _time_within(result.model, rows.observations, rows.effects, draws[batch])
    if np.isinf(draws).any():
        cause = "they fall beyond tau, where the data do not reach"
        if rows.effects.cure is not None:
            cause = "in those the subject is cured, and never has the event"
        warn(StatisticalWarning(f"Some draws are infinite: {cause}."))
    return draws.T


@np.errstate(all="ignore")
def _time_within(
    model: Model, observations: Observations, effects: Effects, shares: Floats
) -> Floats:
    """Return the quantiles ``shares`` of each row's event time, given its interval."""
    lower, upper, *_ = observations
    if effects.cure is not None:
        # Whoever has had the event is not cured, and a plateau would cost its time precision.
        effects = replace(effects, cure=np.where(np.isinf(upper), effects.cure, -np.inf))
    start = cumulative_hazard(model, lower, effects)
    width = np.where(np.isinf(upper), np.inf, cumulative_hazard(model, upper, effects) - start)
    times = time_at(model, start - np.log1p(shares * np.expm1(-width)), effects)
    # Rounding must not put a time outside (lower, upper].
    return np.fmin(np.fmax(times, np.nextafter(lower, np.inf)), upper)
