"""What a prediction is asked for, and the `Law` that answers it."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._messages import check_choice, check_share, listing, warn
from ..._typing import Floats, Ints
from ...engine.model._effects import Covariates
from ...engine.model._strata import members
from ...inputs.outcome._transitions import STATES
from ...inputs.table._columns import read_times
from .._result import Result
from ._contrasts import CONTRASTS
from ._laws import SubjectLaw
from ._quantities import NO_CURE, QUANTITIES
from ._transitions import DeadLaw, IllLaw, IncidenceLaw, TransitionsLaw

#: The quantities that a table's rows have no average of.
_NOT_AVERAGED = ("hazard", "cumulative_hazard", "density", "expectation")
#: The arguments of those quantities that are not functions of time.
_TAKEN = {"percentile": ("p",), "expectation": (), "cure_fraction": ()}
#: For each quantity of transitions: whether it needs one of them, or else whether it may have one.
_TAKES_ONE = {
    "cumulative_incidence": "needs",
    "cumulative_density": "may",
    "survival_function": "never",
    "time_lost": "needs",
    "restricted_mean": "never",
    "hazard": "may",
    "cumulative_hazard": "may",
}
#: What each quantity of a state is computed as: for the first state, and for the others.
_OF_STATES = {
    "state_probability": ("survival_function", "cumulative_incidence"),
    **dict.fromkeys(("time_in_state", "restricted_mean"), ("restricted_mean", "time_lost")),
}


class Question(NamedTuple):
    """A quantity, and where it is wanted."""

    quantity: str
    #: Times, horizons, or a percentile's survival probability.
    points: Floats
    #: The cause or the transition that the quantity is of.
    transition: Hashable = None
    #: What is known of a random intercept.
    frailty: str = "marginal"
    contrast: str | None = None
    state: str | None = None

    @property
    def has_times(self) -> bool:
        """Whether the points are times."""
        return self.quantity not in _TAKEN

    def is_since_onset(self, result: Result) -> bool:
        """Tell whether the quantity is a hazard on a clock that is reset."""
        own = result.transitions if self.transition is not None else None
        return bool(own and "hazard" in self.quantity and own.is_reset(own.number(self.transition)))

    def laws(
        self, result: Result, subjects: Covariates, after: Floats | None, rows: Ints
    ) -> Iterator[tuple[int, SubjectLaw, Ints]]:
        """Yield each stratum that has some of these rows, with their law and their places."""
        if subjects.strata is None:
            yield 0, self.law(result, subjects, after)[rows], rows
            return
        for stratum, own in enumerate(rows[each] for each in members(subjects.strata[rows])):
            if own.size:
                yield stratum, self.law(result.parts[stratum], subjects, after)[own], own

    def law(self, result: Result, subjects: Covariates, after: Floats | None) -> SubjectLaw:
        """Return the law of subjects on the model's scale, under a fit without strata."""
        after = np.zeros(subjects.size) if after is None else after
        if (transitions := result.transitions) is None:
            return SubjectLaw(result, subjects, after)
        kind, counted = TransitionsLaw, transitions.firsts
        if self.transition is not None:
            counted = (transitions.number(self.transition),)
            is_later = counted[0] not in transitions.firsts
            if "hazard" not in self.quantity:
                kind = DeadLaw if is_later else IncidenceLaw
            elif is_later and self.quantity != "hazard" and not (transitions.resets or after.all()):
                raise ValueError(
                    f"The cumulative hazard of {self.transition!r} from time 0 means nothing, as "
                    "nobody is ill then. Give a later start as conditional_after."
                )
        elif transitions.has_later and self.state != "healthy":
            kind = IllLaw if self.state == "ill" else DeadLaw
        return kind(result, subjects, after, counted=counted)


def read_question(
    result: Result,
    quantity: str | None,
    given: Mapping[str, object],
    timeline: Floats | None = None,
    contrast: str | None = None,
    cause: Hashable = None,
    transition: Hashable = None,
    state: str | None = None,
) -> Question:
    """Check the arguments, of which ``times``, ``t`` and ``p`` are ``given``.

    Only an average has a ``timeline`` of its own. It refuses an argument that it has no use for.
    """
    transition, is_average = one_transition(result, cause, transition), timeline is not None
    if state is None:
        quantity = _read_quantity(result, quantity, transition, is_average)
    else:
        quantity = _of_state(result, quantity, transition, state)
    if contrast is not None:
        check_choice("contrast", contrast, CONTRASTS)
    for message in _unused_arguments(quantity, given):
        if is_average:
            raise ValueError(message)
        warn(message)
    times, t, p = (given.get(name) for name in ("times", "t", "p"))
    check_share("p", p := 0.5 if p is None else p)
    if quantity == "cure_fraction" and not result.model.extras.cure:
        raise ValueError(NO_CURE)
    if quantity == "percentile" and is_average and p in (0, 1):
        raise ValueError(f"p must lie above 0 and below 1, not at {p!r}.")
    if quantity in _TAKEN:
        points = np.array([p if quantity == "percentile" else np.inf], dtype=float)
    elif times is not None and t is not None:
        raise ValueError("times and t both say when to predict. Give one of them.")
    elif times is not None or t is not None:
        name = "times" if t is None else "t"
        points = read_times(given[name], result.columns.unit, name)
    else:
        points = result.times() if timeline is None else timeline
        points = points[(points > 0) | (contrast != "ratio") | (quantity == "survival_function")]
    is_area = quantity in ("restricted_mean", "time_lost")
    if is_area and np.isinf(points).any() and (is_average or result.transitions):
        raise ValueError(f"The {quantity} needs a finite horizon. Give one as t.")
    return Question(quantity, points, transition, contrast=contrast, state=state)


def one_transition(result: Result, cause: Any, transition: Any) -> Any:
    """Return what either of the two names of that argument holds."""
    if sum(each is not None for each in (cause, transition)) > (result.transitions is not None):
        raise ValueError(
            "cause and transition are two names for one argument, which only competing risks and "
            "the illness-death model take. Leave one out."
        )
    return cause if transition is None else transition


def _read_quantity(result: Result, quantity: str | None, label: Hashable, is_average: bool) -> str:
    """Check that a quantity and a transition go together. One alone means its incidence."""
    if quantity is None:
        quantity = "survival_function" if label is None else "cumulative_incidence"
    if "state" in str(quantity) and result.columns.last is not None:
        raise ValueError(f"The {quantity} needs a state: one of {listing(STATES)}.")
    known = _TAKES_ONE if result.transitions else [*QUANTITIES, "cumulative_incidence"]
    check_choice(
        "quantity", quantity, [q for q in known if not (is_average and q in _NOT_AVERAGED)]
    )
    if (transitions := result.transitions) is None:
        return quantity.replace("incidence", "density")
    if label is not None and _TAKES_ONE[quantity] == "never":
        raise ValueError(
            f"The {quantity} depends on all {transitions.labels.name}s, so it takes no "
            f"{transitions.labels.name}. For {label!r}, ask for its cumulative_incidence or its "
            "time_lost."
        )
    needs_one = _TAKES_ONE[quantity] == "needs" or (transitions.has_later and "hazard" in quantity)
    if label is not None or needs_one:
        transitions.number(label)
    return quantity


def _of_state(result: Result, quantity: str | None, transition: Hashable, state: str) -> str:
    """Return the quantity that a state's chance, or the time in it, is computed as."""
    if result.columns.last is None or transition is not None:
        raise ValueError("Only an illness-death fit takes a state, and then no transition.")
    check_choice("state", state, STATES)
    computed = {name: each[state != "healthy"] for name, each in _OF_STATES.items()}
    computed |= {"survival_function": "survival_function"} if state == "healthy" else {}
    check_choice("With this state, quantity", quantity := quantity or "state_probability", computed)
    return computed[quantity]


def _unused_arguments(quantity: str, given: Mapping[str, object]) -> Iterator[str]:
    """Yield what to say of those among ``times``, ``t`` and ``p`` that a quantity does not take."""
    taken = _TAKEN.get(quantity, ("times", "t"))
    for name in (name for name, value in given.items() if value is not None and name not in taken):
        hint = f"It takes {' or '.join(taken)}." if taken else "Leave that out."
        if name == "p":
            hint += ' For the time at which survival falls to p, ask for "percentile".'
        elif quantity == "expectation":
            hint = 'For the mean up to a time, ask for "restricted_mean".'
        yield f"The quantity {quantity!r} has no use for {name}. {hint}"
