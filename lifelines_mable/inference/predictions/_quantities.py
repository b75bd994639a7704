"""The quantities that a fit predicts, as arrays with one subject in each column."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from ..._memory import require_room
from ..._messages import Note, listing, one_per_cause, warn
from ..._typing import Floats, Ints
from ...engine.model import _curves as curves
from ...engine.model._effects import Effects
from ...engine.model._means import mean_life
from ...engine.model._parameters import Model
from ...engine.model._strata import members
from ...inputs.design._strata import in_stratum
from .._result import Result
from .._truncation import FEW_CASES, describe_tail, thinly_seen_share, unseen_tail
from ._batches import batches, batches_by_stratum

#: The cause of a `Note` that says why a mean or a percentile is infinite.
INFINITE = "infinite"
NO_CURE = "This fit has no cure fraction. Fit with cure=True to estimate one."

#: The arguments of those quantities that are not functions of time.
_TAKEN = {"percentile": ("p",), "expectation": (), "cure_fraction": ()}
# A prediction gets a warning if more than this share of events may fall where hardly any were seen.
_UNSEEN_SHARE = 0.05
# It also gets one if the time before the first entry is this share of the typical time observed.
_UNSEEN_SPAN = 0.2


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


def require_room_for_times(n_subjects: int, n_times: int, kept: int, working: int) -> None:
    """Refuse too large a prediction, given the floats that each time takes.

    So many are ``kept`` for each subject, and so many more are needed while one is computed.
    """
    require_room(
        n_times * (kept * n_subjects + working),
        f"{n_subjects:,} subjects with {n_times:,} times each",
        "Choose fewer with `times=`, or pass the subjects in batches.",
    )


def unused_arguments(quantity: str, given: Mapping[str, object]) -> Iterator[str]:
    """Yield what to say of those among ``times``, ``t`` and ``p`` that a quantity does not take."""
    taken = _TAKEN.get(quantity, ("times", "t"))
    for name in (name for name, value in given.items() if value is not None and name not in taken):
        hint = f"It takes {' or '.join(taken)}." if taken else "Leave that out."
        if name == "p":
            hint += ' For the time at which survival falls to p, ask for "percentile".'
        elif quantity == "expectation":
            hint = 'For the mean up to a time, ask for "restricted_mean".'
        yield f"The quantity {quantity!r} has no use for {name}. {hint}"


def one_of_times(times: object, t: object) -> object:
    """Return whichever of the two names for the times of a prediction was given."""
    if times is not None and t is not None:
        raise ValueError("times and t both say when to predict. Give one of them.")
    return t if times is None else times


@np.errstate(all="ignore")
def predict(
    result: Result, name: str, at: Floats, effects: Effects, after: Floats | None = None
) -> Floats:
    """Return a quantity at each of ``at``, given survival to ``after``, which becomes time 0."""
    require_room_for_times(effects.size, at.size, kept=1, working=16)
    if name == "cure_fraction" and effects.cure is None:
        raise ValueError(NO_CURE)
    if after is not None:
        ended = np.isinf(curves.cumulative_hazard(result.model, after, effects)) | np.isinf(after)
        if ended.any():
            raise ValueError(
                "The model gives no chance of surviving to conditional_after="
                f"{listing(after[ended])}. Use an earlier time, or the default time_transform."
            )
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
        if (own := values[rows]).size:
            notes += caveats(part, name, at, None if after is None else after[rows], own)
    warn(*one_per_cause(notes))
    return values.T


def median_time_left(result: Result, times: Floats) -> Floats:
    """Return the baseline's median time left after each of ``times``: 0 where nobody is left."""
    alive, left = curves.survival(result.model, times, result.baseline) > 0, np.zeros(times.size)
    subjects = result.baseline.broadcast_to(left[alive].shape)
    left[alive] = predict(result, "percentile", np.array([0.5]), subjects, times[alive])[0]
    return left


@np.errstate(all="ignore")
def mean_survival(model: Model, times: Floats, effects: Effects, weights: Floats) -> Floats:
    """Return the weighted mean of the subjects' curves, given survival to the first time."""
    effects, places = effects.distinct()
    shares, mean = np.bincount(places, weights) / weights.sum(), np.zeros(times.size)
    effects, shares = effects[shares > 0], shares[shares > 0]
    for batch in batches(times.size, effects.size):
        mean += shares[batch] @ _survival(model, times - times[0], effects[batch, None], times[:1])
    return mean


def caveats(
    result: Result,
    name: str,
    at: Floats,
    after: Floats | None,
    values: Floats,
    whose: str = "some subjects",
) -> Iterator[Note]:
    """Say where a prediction from one baseline goes beyond what the data can support."""
    model, where = result.model, in_stratum(result.strata)
    furthest, tail = (
        at.max() + (0.0 if after is None else after.max()),
        result.remembered(unseen_tail),
    )
    is_infinite = QUANTITIES[name] in (_percentile, _mean) and np.isinf(values[:, at > 0]).any()
    if np.isnan(values).any():
        text = (
            f"The {name} is NaN for some subjects: their covariates are so extreme that the "
            "prediction overflows. Check those values and their units."
        )
        yield Note("overflow", text)
    if tail and tail.is_unidentified:
        also = f" That is why the {name} is infinite for {whose}." * bool(is_infinite)
        yield Note(INFINITE if is_infinite else "tail", describe_tail(result, tail) + also, where)
    elif is_infinite:
        cause = "the fitted tail is too heavy"
        if model.tail_mass > 0:
            cause = f"the data end at tau={result.tau:g} with survivors, and do not reach it"
        if model.extras.cure:
            cause = "survival levels off at their cure fraction"
        text = (
            f"The {name} is infinite for {whose}: {cause}. Use a restricted mean, as in "
            f"predict_restricted_mean(df, t={result.last_time:.3g}), or survival at a given time."
        )
        yield Note(INFINITE, text)
    elif tail and _rests_on_few_cases(result, name, at):
        text = (
            f"Under right truncation, the fit's last {result.remembered(thinly_seen_share):.1%} of "
            f"events{where} rest on fewer than {FEW_CASES} cases. This {name} depends on them, and "
            "so on the assumed shape of the tail. Report its limits, and compare fits with "
            "time_transform='weibull', 'lognormal' and 'loglogistic'."
        )
        yield Note("few cases", text, where)
    is_past_tau = name != "percentile" and furthest > (result.tau or np.inf)
    if model.tail_mass > 0 and is_past_tau and not is_infinite:
        text = (
            f"The model does not say when events happen after tau={result.tau:g}. Beyond it, "
            "survival is held at its last value, which is an upper bound. Ask for earlier times, "
            "or fit with the default time_transform."
        )
        yield Note("tau", text)
    if _rests_on_unseen_times(result, name, values if name == "percentile" else at, after):
        text = (
            f"Nobody was observed before time {result.first_entry:g}{where}. The data cannot tell "
            "how many events happen earlier, and this prediction depends on it. Condition on "
            f"survival to a later time, as with conditional_after={result.first_entry:g} in a "
            "regression fitter's predict_survival_function."
        )
        yield Note("late entry", text, where)


def _rests_on_few_cases(result: Result, name: str, at: Floats) -> bool:
    """Tell whether a percentile lies in a thinly seen tail, or a mean takes enough from one."""
    if name not in ("percentile", "expectation"):
        return False
    share = at.min() if name == "percentile" else _UNSEEN_SHARE
    return bool(result.remembered(thinly_seen_share) > share)


def _rests_on_unseen_times(result: Result, name: str, times: Floats, after: Floats | None) -> bool:
    """Tell whether a prediction is for a time before the first entry, or crosses enough of it."""
    model, entry = result.model, result.first_entry
    start = 0.0 if after is None else float(after.min())
    if start >= entry:
        return False
    if ((times > 0) & (times < entry - start)).any():
        return True
    if name == "hazard":
        return False
    # A fitted law may put little there, and be wrong. So the length of the stretch counts too.
    span = np.array([start, entry])
    room = -np.diff(model.transform.survival(model.standardize(np.log(span), result.baseline)))[0]
    mass = -np.diff(curves.survival(model, span, result.baseline))[0]
    seen = result.observations.last_seen[result.observations.weights > 0]
    return bool(max(room, mass) > _UNSEEN_SHARE or entry - start > _UNSEEN_SPAN * np.median(seen))
