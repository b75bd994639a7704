"""Event times drawn from a fit, each within its row's own interval."""

import numpy as np
from lifelines.exceptions import StatisticalWarning

from ..._messages import check_count, warn
from ..._typing import Floats, Seed
from ...engine.likelihood._sample import Observations
from ...engine.model._curves import cumulative_hazard, time_at
from ...engine.model._parameters import Model
from .._rereading import Rows
from .._result import Result
from ..predictions._memory import batches, require_room


def draw_event_times(result: Result, rows: Rows, n_draws: int, seed: Seed) -> Floats:
    """Return the draws, with one row for each of the table's."""
    check_count("n_draws", n_draws, 1)
    require_room(rows.eta.size, n_draws, "draws", "Lower n_draws")
    draws = np.random.default_rng(seed).random((n_draws, rows.eta.size))
    for batch in batches(rows.eta.size, n_draws):
        draws[batch] = _time_within(result.model, rows.observations, rows.eta, draws[batch])
    if np.isinf(draws).any():
        message = "Some draws are infinite: they fall beyond tau, where the data do not reach."
        warn(StatisticalWarning(message))
    return draws.T


@np.errstate(all="ignore")
def _time_within(model: Model, observations: Observations, eta: Floats, shares: Floats) -> Floats:
    """Return the quantiles ``shares`` of each row's event time, given its interval."""
    lower, upper, _, _ = observations
    start = cumulative_hazard(model, lower, eta)
    width = np.where(np.isinf(upper), np.inf, cumulative_hazard(model, upper, eta) - start)
    times = time_at(model, start - np.log1p(shares * np.expm1(-width)), eta)
    # Rounding must not put a time outside (lower, upper].
    return np.fmin(np.fmax(times, np.nextafter(lower, np.inf)), upper)
