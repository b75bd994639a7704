"""Event times drawn from a fit, each within its row's own interval."""

from dataclasses import replace

import numpy as np

from ..._messages import check_count, check_size, warn
from ..._typing import Floats, Seed
from ...engine.likelihood._quadrature import CELLS, given_drawn_origins
from ...engine.model._curves import cumulative_hazard, time_at
from ...engine.model._effects import Effects
from ...engine.model._parameters import Model
from .._new_data import Rows
from .._random_effects import given_own_groups
from .._result import Result
from ..predictions._quantities import batches


def draw_event_times(result: Result, rows: Rows, n_draws: int, seed: Seed) -> Floats:
    """Return the draws, with one row for each of the table's."""
    check_count("n_draws", n_draws, 1)
    request = f"{rows.effects.size:,} subjects with {n_draws:,} draws each"
    fix = "Lower n_draws, or pass the subjects in batches."
    check_size(rows.effects.size * int(n_draws), request, fix)
    model, (_, observations, effects), rng = result.model, rows, np.random.default_rng(seed)
    draws = rng.random((n_draws, effects.size))
    cells = CELLS * bool(observations.as_windows.origin.any())
    intercepts = _drawn_intercepts(result, rows, n_draws, rng) if model.frailty_sd else None
    for batch in batches(max(n_draws, cells), effects.size):
        origins, subjects = rng.random(draws[:, batch].shape), effects[batch]
        bounds = given_drawn_origins(model, observations.take(batch), subjects, origins)
        if intercepts is not None:
            subjects = subjects.shifted(intercepts[:, batch])
        draws[:, batch] = _time_within(model.conditional, *bounds, subjects, draws[:, batch])
    if np.isinf(draws).any():
        cause = "they fall beyond tau, where the data do not reach"
        if rows.effects.cure is not None:
            cause = "in those the subject is cured, and never has the event"
        fix = "Treat those as censored, as with `draws.clip(upper=horizon)`."
        warn(f"Some draws are infinite: {cause}. {fix}")
    return draws.T


def _drawn_intercepts(result: Result, rows: Rows, n_draws: int, rng: np.random.Generator) -> Floats:
    """Return a row of the subjects' intercepts for each draw. A group's members share theirs."""
    effects = given_own_groups(result, rows)
    assert effects.posteriors is not None
    laws = zip(*effects.posteriors, strict=True)
    return np.column_stack([rng.choice(nodes, n_draws, p=p) for nodes, p in laws])[:, effects.group]


@np.errstate(all="ignore")
def _time_within(
    model: Model, lower: Floats, upper: Floats, effects: Effects, shares: Floats
) -> Floats:
    """Return the quantiles ``shares`` of each row's event time, given its interval."""
    if effects.cure is not None:
        # A subject who had the event is not cured. Saying so keeps late event times precise.
        effects = replace(effects, cure=np.where(np.isinf(upper), effects.cure, -np.inf))
    start = cumulative_hazard(model, lower, effects)
    width = np.where(np.isinf(upper), np.inf, cumulative_hazard(model, upper, effects) - start)
    times = time_at(model, start - np.log1p(shares * np.expm1(-width)), effects)
    # Rounding must not put a time outside (lower, upper].
    return np.fmin(np.fmax(times, np.nextafter(lower, np.inf)), upper)
