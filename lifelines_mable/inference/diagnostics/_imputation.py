"""Event times drawn from a fit, each within its row's own interval."""

from dataclasses import replace

import numpy as np
from lifelines.exceptions import StatisticalWarning

from ..._memory import require_room
from ..._messages import check_count, warn
from ..._typing import Floats, Seed
from ...engine.likelihood._observations import Spans, Windows
from ...engine.likelihood._panel_rule import Rule
from ...engine.likelihood._quadrature import Panels, mean_over_origins, nodes_at
from ...engine.model._curves import cumulative_hazard, time_at
from ...engine.model._effects import Effects
from ...engine.model._parameters import Model
from .._new_data import Rows
from .._result import Result
from ..predictions._batches import batches

# An origin is drawn from a histogram with so many cells to each panel of its quadrature.
_CELLS, _MIDPOINT = 64, Rule(np.array([0.5]), np.ones(1))


def draw_event_times(result: Result, rows: Rows, n_draws: int, seed: Seed) -> Floats:
    """Return the draws, with one row for each of the table's."""
    check_count("n_draws", n_draws, 1)
    request = f"{rows.effects.size:,} subjects with {n_draws:,} draws each"
    fix = "Lower n_draws, or pass the subjects in batches."
    require_room(rows.effects.size * int(n_draws), request, fix)
    model, (_, observations, effects), rng = result.model, rows, np.random.default_rng(seed)
    draws = rng.random((n_draws, effects.size))
    if (windows := observations.windows) is None:
        for batch in batches(effects.size, n_draws):
            draws[batch] = _time_within(model, *observations[:2], effects, draws[batch])
    else:
        for batch in batches(max(n_draws, _CELLS), effects.size):
            origins = rng.random(draws[:, batch].shape)
            bounds = _given_origins(model, windows.take(batch), effects[batch], origins)
            draws[:, batch] = _time_within(model, *bounds, effects[batch], draws[:, batch])
    if np.isinf(draws).any():
        cause = "they fall beyond tau, where the data do not reach"
        if rows.effects.cure is not None:
            cause = "in those the subject is cured, and never has the event"
        warn(StatisticalWarning(f"Some draws are infinite: {cause}."))
    return draws.T


@np.errstate(all="ignore")
def _given_origins(
    model: Model, windows: Windows, effects: Effects, shares: Floats
) -> tuple[Floats, Floats]:
    """Return the bounds of each row's delay, at the quantiles ``shares`` of its origin."""
    lower, upper = (np.tile(bound, (len(shares), 1)) for bound in windows[:2])
    spans = Spans(windows.lower, windows.upper, windows.origin, windows.growth)
    means = mean_over_origins(model, spans, effects)
    groups = [(kind, each.cut(np.full(each.top.size, _CELLS))) for kind, each in means.panels]
    if not groups:
        return lower, upper
    nodes = (nodes_at(model, spans, effects, *group, _MIDPOINT) for group in groups)
    masses = np.concatenate([np.exp(n.log_terms[0] - means.values[n.owners]) for n in nodes])
    cells = Panels._make(map(np.concatenate, zip(*(each for _, each in groups), strict=True)))
    order, totals = np.argsort(cells.owners, kind="stable"), np.bincount(cells.owners, masses)
    cells, uncertain = cells.take(order), np.flatnonzero(totals)
    # The masses of each row add up to 1, so all rows share one running sum.
    reached = np.append(0.0, (masses[order] / totals[cells.owners]).cumsum())
    goals = np.arange(uncertain.size) + shares[:, uncertain]
    first, after = (np.searchsorted(cells.owners, uncertain + i) for i in (0, 1))
    drawn = np.clip(np.searchsorted(reached, goals) - 1, first, after - 1)
    within = np.fmin(np.fmax((goals - reached[drawn]) / np.diff(reached)[drawn], 0.0), 1.0)
    lower[:, uncertain], upper[:, uncertain], _ = cells.take(drawn).rows(within)
    return lower, upper


@np.errstate(all="ignore")
def _time_within(
    model: Model, lower: Floats, upper: Floats, effects: Effects, shares: Floats
) -> Floats:
    """Return the quantiles ``shares`` of each row's event time, given its interval."""
    if effects.cure is not None:
        # Whoever has had the event is not cured, and a plateau would cost its time precision.
        effects = replace(effects, cure=np.where(np.isinf(upper), effects.cure, -np.inf))
    start = cumulative_hazard(model, lower, effects)
    width = np.where(np.isinf(upper), np.inf, cumulative_hazard(model, upper, effects) - start)
    times = time_at(model, start - np.log1p(shares * np.expm1(-width)), effects)
    # Rounding must not put a time outside (lower, upper].
    return np.fmin(np.fmax(times, np.nextafter(lower, np.inf)), upper)
