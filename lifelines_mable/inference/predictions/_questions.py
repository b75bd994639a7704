"""What a prediction is asked for, and the `Law` that answers it."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from lifelines.exceptions import StatisticalWarning

from ..._messages import check_choice, check_share, warn
from ..._typing import Floats, Ints
from ...engine.model._effects import Covariates
from ...engine.model._strata import members
from ...inputs.table._columns import read_times
from .._result import CompetingResult, Result
from ._contrasts import CONTRASTS
from ._laws import CausesLaw, IncidenceLaw, SubjectLaw
from ._quantities import NO_CURE, QUANTITIES

#: The quantities that a table's rows have no average of.
_NOT_AVERAGED = ("hazard", "cumulative_hazard", "density", "expectation")
#: The arguments of those quantities that are not functions of time.
_TAKEN = {"percentile": ("p",), "expectation": (), "cure_fraction": ()}
#: For each quantity of competing risks: whether it needs a cause, or else whether it may have one.
_TAKES_CAUSE = {
    "cumulative_incidence": "needs",
    "cumulative_density": "may",
    "survival_function": "never",
    "time_lost": "needs",
    "restricted_mean": "never",
    "hazard": "may",
    "cumulative_hazard": "may",
}


class Question(NamedTuple):
    """A quantity, and where it is wanted."""

    quantity: str
    #: Times, horizons, or a percentile's survival probability.
    points: Floats
    #: The cause that the quantity is of, among competing risks.
    cause: Hashable = None
    #: What is known of a random intercept.
    frailty: str = "marginal"
    contrast: str | None = None

    @property
    def has_times(self) -> bool:
        """Whether the points are times."""
        return self.quantity not in _TAKEN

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
        if not isinstance(result, CompetingResult):
            return SubjectLaw(result, subjects, after)
        if self.cause is None and _TAKES_CAUSE[self.quantity] != "needs":
            return CausesLaw(result, subjects, after, counted=tuple(range(len(result.parts))))
        kind = CausesLaw if "hazard" in self.quantity else IncidenceLaw
        return kind(result, subjects, after, counted=(result.causes.number(self.cause),))


def read_question(
    result: Result,
    quantity: str | None,
    given: Mapping[str, object],
    timeline: Floats | None = None,
    cause: Hashable = None,
    contrast: str | None = None,
) -> Question:
    """Check the arguments, of which ``times``, ``t`` and ``p`` are ``given``.

    Only an average has a ``timeline`` of its own. It refuses an argument that it has no use for.
    """
    quantity = _read_quantity(result, quantity, cause, is_average := timeline is not None)
    if contrast is not None:
        check_choice("contrast", contrast, CONTRASTS)
    for message in _unused_arguments(quantity, given):
        if is_average:
            raise ValueError(message)
        warn(StatisticalWarning(message))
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
    if is_area and np.isinf(points).any() and (is_average or result.causes is not None):
        raise ValueError(f"The {quantity} needs a finite horizon. Give one as t.")
    return Question(quantity, points, cause, contrast=contrast)


def _read_quantity(result: Result, quantity: str | None, cause: Hashable, is_average: bool) -> str:
    """Check that a quantity and a cause go together. A cause alone means its incidence."""
    if quantity is None:
        quantity = "survival_function" if cause is None else "cumulative_incidence"
    known = [*QUANTITIES, "cumulative_incidence"] if result.causes is None else _TAKES_CAUSE
    check_choice(
        "quantity", quantity, [q for q in known if not (is_average and q in _NOT_AVERAGED)]
    )
    if result.causes is None:
        return quantity.replace("incidence", "density")
    if cause is not None and _TAKES_CAUSE[quantity] == "never":
        raise ValueError(
            f"The {quantity} is that of staying free of every cause, so it takes no cause. For "
            f"{cause!r}, ask for its cumulative_incidence or its time_lost."
        )
    if cause is not None or _TAKES_CAUSE[quantity] == "needs":
        result.causes.number(cause)
    return quantity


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
