"""Event times drawn from a fit, each within its row's own interval."""

import numpy as np

from ..._typing import Floats
from ...engine.likelihood._sample import Observations
from ...engine.model._curves import cumulative_hazard, time_at
from ...engine.model._parameters import Model


@np.errstate(all="ignore")
def time_within(model: Model, observations: Observations, eta: Floats, shares: Floats) -> Floats:
    """Return the quantiles ``shares`` of each row's event time, given its interval."""
    lower, upper, _, _ = observations
    start = cumulative_hazard(model, lower, eta)
    width = np.where(np.isinf(upper), np.inf, cumulative_hazard(model, upper, eta) - start)
    times = time_at(model, start - np.log1p(shares * np.expm1(-width)), eta)
    # Rounding must not put a time outside (lower, upper].
    return np.fmin(np.fmax(times, np.nextafter(lower, np.inf)), upper)
