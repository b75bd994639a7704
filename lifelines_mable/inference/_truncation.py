"""What right truncation hides: the events that come after its largest limit."""

from typing import NamedTuple

import numpy as np

from ..engine.model import _curves as curves
from ..engine.numerics._special import log1mexp, softplus
from ..inputs.design._strata import in_stratum
from ._result import Result

#: A result rests on an unseen tail if more than this share of the events lie in that tail.
UNSEEN = 0.1
#: Events are still coming if this last part of the observed time holds more than this share of
#: them, which is half of their mean rate.
LAST_PART, LATE_EVENTS = 0.2, 0.1
#: Fewer cases than this cannot tell the families' tails apart.
FEW_CASES = 5


class Tail(NamedTuple):
    """The largest limit, and the fit's shares of events: after it, and just before it."""

    limit: float
    unseen: float
    late: float
    #: The largest share of events after the limit that any one row has.
    most_unseen: float

    @property
    def is_unidentified(self) -> bool:
        """Whether the events have not died out by the limit."""
        return self.unseen > UNSEEN or self.late > LATE_EVENTS


@np.errstate(all="ignore")
def unseen_tail(result: Result) -> Tail | None:
    """Return the tail of one baseline, if all of its rows are truncated."""
    *_, weights, windows = result.observations
    used = weights > 0
    if windows is None or np.isinf(limit := float(windows.limit[used].max())):
        return None
    effects, shares = result.effects[used], weights[used] / weights.sum()
    logits = curves.logit(result.model, np.log([[limit * (1 - LAST_PART)], [limit]]), effects)
    unseen, (before, by_limit) = np.exp(-softplus(logits[1])), -softplus(-logits)
    late = -np.expm1(before - by_limit)
    return Tail(limit, float(shares @ unseen), float(shares @ late), float(unseen.max()))


@np.errstate(all="ignore")
def thinly_seen_share(result: Result) -> float:
    """Return the fit's share of events that fewer than `FEW_CASES` rows may have reached."""
    rows = result.observations
    counts = result.columns.subjects_in(rows)
    shares = curves.survival(result.model, rows.last_seen, result.effects)
    order = np.argsort(shares)
    return float(shares[order][counts[order].cumsum() >= FEW_CASES].min(initial=1.0))


@np.errstate(all="ignore")
def describe_tail(result: Result, tail: Tail) -> str:
    """Say that a tail is unidentified, and what is not."""
    model, subject, limit = result.model, result.baseline, f"{tail.limit:g}"
    half = softplus(-curves.logit(model, np.log([tail.limit]), subject)) + np.log(2)
    median = curves.time_at_logit(model, -half - log1mexp(half), subject).item()
    whose = "for the baseline subject, " * bool(model.coef.size)
    return (
        f"Right truncation leaves the tail unidentified{in_stratum(result.strata)}: events are "
        f"still coming at the truncation's largest limit, {limit}, and the data cannot tell how "
        f"many come later. This fit puts {tail.unseen:.0%} there, so do not report its curves, "
        "percentiles or mean. Still determined is the distribution among those with an event by "
        f"{limit}, which is F(t) / F({limit}): {whose}its median is {median:.3g}."
    )
