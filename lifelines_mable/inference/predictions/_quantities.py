"""The quantities that a fit predicts, as arrays with one subject in each column."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import special

from ..._messages import Note, check_size, listing, one_per_cause, warn
from ..._typing import Floats, Ints
from ...engine.model import _curves as curves
from ...engine.model._effects import Effects
from ...engine.model._means import mean_life
from ...engine.model._parameters import Model
from ...engine.model._strata import members
from .._result import Result
from ._caveats import caveats

NO_CURE = "This fit has no cure fraction. Fit with cure=True to estimate one."
_BATCH = 2**16


def _survival(model: Model, times: Floats, effects: Effects, after: Floats | None) -> Floats:
    if after is None:
        return curves.survival(model, times, effects)
    return np.exp(-_cumulative_hazard(model, times, effects, after))


def _cumulative_hazard(
    model: Model, times: Floats, effects: Effects, after: Floats | None
) -> Floats:
    if after is None:
        return curves.cumulative_hazard(model, times, effects)
    later = curves.cumulative_hazard(model, times + after, effects)
    return np.maximum(later - curves.cumulative_hazard(model, after, effects), 0.0)


def _cumulative_density(
    model: Model, times: Floats, effects: Effects, after: Floats | None
) -> Floats:
    return -np.expm1(-_cumulative_hazard(model, times, effects, after))


def _hazard(model: Model, times: Floats, effects: Effects, after: Floats | None) -> Floats:
    return np.exp(curves.log_hazard(model, times if after is None else times + after, effects))


def _density(model: Model, times: Floats, effects: Effects, after: Floats | None) -> Floats:
    if after is None:
        return np.exp(curves.log_density(model, times, effects))
    spent = curves.cumulative_hazard(model, after, effects)
    return np.exp(curves.log_density(model, times + after, effects) + spent)


def _percentile(model: Model, p: Floats, effects: Effects, after: Floats | None) -> Floats:
    if after is None:
        return curves.time_at(model, -np.log(p), effects)
    spent = curves.cumulative_hazard(model, after, effects)
    return np.maximum(curves.time_at(model, spent - np.log(p), effects) - after, 0.0) * (p < 1)


def _mean(model: Model, horizons: Floats, effects: Effects, after: Floats | None) -> Floats:
    start = 0.0 if after is None else after
    return mean_life(model, effects, start, start + horizons)


def _cure_fraction(model: Model, _: Floats, effects: Effects, after: Floats | None) -> Floats:
    return special.expit(curves.cure_logit(model, 0.0 if after is None else after, effects))


QUANTITIES: dict[str, Callable[[Model, Floats, Effects, Floats | None], Floats]] = {
    "survival_function": _survival,
    "cumulative_density": _cumulative_density,
    "cumulative_hazard": _cumulative_hazard,
    "hazard": _hazard,
    "density": _density,
    "percentile": _percentile,
    "expectation": _mean,
    "restricted_mean": _mean,
    "cure_fraction": _cure_fraction,
}


def check_prediction_size(n_subjects: int, n_times: int, n_columns: int = 1) -> None:
    """Refuse too large a prediction."""
    fix = "Choose fewer with `times=`, or pass the subjects in batches."
    request = f"{n_subjects:,} subjects with {n_times:,} times each"
    check_size(n_subjects * n_times * n_columns, request, fix)


def require_survivors(model: Model, after: Floats, effects: Effects) -> None:
    """Refuse to condition on a time that nobody reaches."""
    if (ended := np.isinf(curves.cumulative_hazard(model, after, effects) + after)).any():
        raise ValueError(
            "The model gives no chance of surviving to conditional_after="
            f"{listing(after[ended])}. Use an earlier time, or the default time_transform."
        )


@np.errstate(all="ignore")
def predict(
    result: Result, name: str, at: Floats, effects: Effects, after: Floats | None = None
) -> Floats:
    """Return a quantity at each of ``at``, given survival to ``after``, which becomes time 0."""
    check_prediction_size(effects.size, at.size)
    if name == "cure_fraction" and effects.cure is None:
        raise ValueError(NO_CURE)
    if after is not None:
        require_survivors(result.model, after, effects)

    # Each subject's curve is contiguous, as pandas stores it and as special functions like it.
    values = np.empty((effects.size, at.size))
    for stratum, batch in batches_by_stratum(at.size, effects.size, effects.stratum):
        model, start = result.model.strata[stratum], None if after is None else after[batch, None]
        values[batch] = QUANTITIES[name](model, at, effects[batch, None], start)
    notes: list[Note] = []
    groups: Sequence[Ints | slice] = (
        [slice(None)] if effects.stratum is None else members(effects.stratum)
    )
    for part, rows in zip(result.parts, groups, strict=False):
        notes += caveats(part, name, at, None if after is None else after[rows], values[rows])
    warn(*one_per_cause(notes))
    return values.T


def median_time_left(result: Result, times: Floats) -> Floats:
    """Return the baseline's median time left after each of ``times``: 0 where nobody is left."""
    alive, left = curves.survival(result.model, times, result.baseline) > 0, np.zeros(times.size)
    subjects = result.baseline.broadcast_to(left[alive].shape)
    left[alive] = predict(result, "percentile", np.array([0.5]), subjects, times[alive])[0]
    return left


def batches(item_size: int, n_items: int) -> list[slice]:
    """Split items, such as subjects, into groups whose arrays fit the cache."""
    width = max(_BATCH // max(item_size, 1), 1)
    return [slice(first, first + width) for first in range(0, n_items, width)]


def batches_by_stratum(
    item_size: int, n_subjects: int, strata: Ints | None
) -> Iterator[tuple[int, Ints | slice]]:
    """Yield `batches` of subjects, each with the one stratum that they are in."""
    if strata is None:
        yield from ((0, batch) for batch in batches(item_size, n_subjects))
        return
    for stratum, rows in enumerate(members(strata)):
        yield from ((stratum, rows[batch]) for batch in batches(item_size, rows.size))
