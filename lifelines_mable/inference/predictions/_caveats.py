"""Where a prediction goes beyond what the data can support."""

from collections.abc import Iterator

import numpy as np

from ..._messages import Note
from ..._typing import Floats
from ...engine.model import _curves as curves
from ...inputs.design._strata import in_stratum
from .._result import Result
from .._truncation import FEW_CASES, describe_tail, thinly_seen_share, unseen_tail

#: The cause of a `Note` that says why a mean or a percentile is infinite.
INFINITE = "infinite"
_TIMES = ("percentile", "expectation", "restricted_mean")
# A prediction gets a warning if more than this share of events may fall where hardly any were seen.
_UNSEEN_SHARE = 0.05
# It also gets one if the time before the first entry is this share of the typical time observed.
_UNSEEN_SPAN = 0.2


def caveats(
    result: Result,
    name: str,
    at: Floats,
    after: Floats | None,
    values: Floats,
    whose: str = "some subjects",
) -> Iterator[Note]:
    """Say where a prediction from one baseline goes beyond what the data can support."""
    if result.transitions:
        for k in result.transitions.firsts:
            yield from caveats(result.by_transition[k], name, at, after, values, whose)
    if result.transitions or not values.size:
        return
    model, where = result.model, in_stratum(result.strata)
    furthest = at.max() + (0.0 if after is None else after.max())
    tail = result.remembered(unseen_tail)
    is_infinite = name in _TIMES and np.isinf(values[:, at > 0]).any()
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
            f"survival to a later time, as with conditional_after={result.first_entry:g}."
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
